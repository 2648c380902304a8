"""An analyser's settings and traces on the wire. Analysers clamp, snap and restart silently."""

import asyncio
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import dropwhile
from typing import NamedTuple, TypeVar

import numpy as np

from hal.devices import Detector, Floats, ReceiverAbilities
from hal.scpi import replies
from hal.scpi.session import Session, Value

Parsed = TypeVar("Parsed")

SWEEP_TIME = "SWE:TIME"
_HEALTH = ("INIT:CONT?", "*ESR?")
_POWER_ON = 128
_ERROR_BITS = 4 | 8 | 16 | 32
_SWEEPING = 8
_UNCALIBRATED, _OVERLOAD_BITS, _STALE = 8, 16 | 32, 4096
# What stands in a trace where nothing was measured; far under any real noise.
_BLANK_DBM = -170.0
_FLAT_DB = 0.05
_SETTING_S = 0.1
_MODE_S = 10.0
_POLL_S = 0.01
_REREAD_S = 0.05
# A sweep is given up after this many times its set time, and a second.
_SLOWNESS = 3.0
# A set time beyond this many times the one asked for, and these seconds, is not believed.
_MOST_STRETCH, _MOST_EXTRA_S = 10.0, 300.0


@dataclasses.dataclass(frozen=True)
class Dialect:
    """What one instrument, with its options, can do and how it is told."""

    abilities: ReceiverAbilities
    # Made first, in this order: mode, units, corrections off, trace format.
    basics: Mapping[str, Value]
    # The settings that choose each detector.
    detectors: Mapping[Detector, Mapping[str, Value]]
    points: tuple[int, int]
    reference_header: str
    trace_query: str
    bandwidth_header: str = "BAND:RES"
    video_header: str = "BAND:VID"
    # The most that it lets the reference level stand for at the mixer.
    mixer_dbm: float = -10.0
    # True where "av" is only a linear average, which still has to pass through the meter.
    linear_average: bool = True
    qp_dwell_header: str = ""
    has_error_queue: bool = True
    # What else a keyword may read back as.
    synonyms: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    # True for compound lines, binary traces, an *OPC? that waits, and the integrity register.
    full_scpi: bool = False
    # Otherwise: how much longer than its set time a sweep is left alone, as a share and in seconds,
    wait_share: float = 0.0
    wait_s: float = 0.0
    # and whether the operation register then shows its end.
    shows_sweeping: bool = False
    # The time that a segment of a scan takes beyond its sweep, until that has been measured.
    overhead_s: float = 0.05


class Trace(NamedTuple):
    """The sweep lies between `began_s` and `ended_s`. `time_s` is its set time, as read back."""

    level_dbm: Floats
    time_s: float
    began_s: float
    ended_s: float
    overload: bool


def now_s() -> float:
    return asyncio.get_running_loop().time()


class Panel:
    """After an error or a cancellation nothing counts as set, so the next call starts over."""

    def __init__(self, session: Session, dialect: Dialect) -> None:
        self._session, self.dialect = session, dialect
        self._known: dict[str, Value] = {}
        self._time_s = 0.0
        self._last_dbm: Floats | None = None

    async def configure(self, settings: Mapping[str, Value], afresh: bool = False) -> None:
        """A setting can move those after it, so all from the first change on are made again."""
        known, self._known = {} if afresh else self._known, {}
        headers = list(dropwhile(lambda header: known.get(header) == settings[header], settings))
        if headers:
            commands = [] if known else ["*CLS"]
            commands += [f"{header} {_written(settings[header])}" for header in headers]
            takes_s = _SETTING_S * len(headers) + (0.0 if known else _MODE_S)
            found = await self._checked([*commands, *(f"{h}?" for h in headers)], takes_s)
            for header, field in zip(headers, found, strict=True):
                self._verify(header, settings[header], field)
        self._known = dict(settings)

    async def trace(self, settings: Mapping[str, Value], points: int) -> Trace:
        last_dbm, self._last_dbm = self._last_dbm, None
        await self.configure(settings)
        known, self._known = self._known, {}
        if self.dialect.full_scpi:
            trace = await self._sweep_and_block(points)
        else:
            trace = await self._sweep_and_wait(points, last_dbm)
        if trace.level_dbm.max() <= _BLANK_DBM:
            raise self._session.doubt("its trace is blank")
        self._known, self._last_dbm = known, trace.level_dbm
        return trace

    async def _sweep_and_block(self, points: int) -> Trace:
        # The event register latches only the onset of an overload, so the condition is read too.
        began_s = now_s()
        await self._ask(["STAT:QUES:INT?", "INIT:IMM", "*OPC?"], self._time_s * _SLOWNESS)
        ended_s = now_s()
        data, *registers = await self._checked(
            [self.dialect.trace_query, "STAT:QUES:INT?", "STAT:QUES:INT:COND?"]
        )
        event, condition = (self._parse(int, field) for field in registers)
        if condition & _STALE:
            raise self._session.doubt("it calls its trace stale")
        if condition & _UNCALIBRATED:
            raise self._session.error("it calls the measurement uncalibrated. See its screen.")
        try:
            level_dbm = replies.floats(data, points, ">f4")
        except ValueError as error:
            raise self._session.doubt(str(error)) from error
        overload = bool((event | condition) & _OVERLOAD_BITS)
        return Trace(level_dbm, self._time_s, began_s, ended_s, overload)

    async def _sweep_and_wait(self, points: int, last_dbm: Floats | None) -> Trace:
        """*OPC? may answer at once, and the trace is then wholly or partly the last sweep's."""
        dialect, time_s, began_s = self.dialect, self._time_s, now_s()
        await self._ask(["INIT:IMM", "*OPC?"], time_s * _SLOWNESS)
        spare_s = time_s * dialect.wait_share
        await asyncio.sleep(began_s + time_s + spare_s + dialect.wait_s - now_s())
        deadline_s = now_s() + time_s * _SLOWNESS + 1.0
        while dialect.shows_sweeping and await self._sweeping():
            if now_s() > deadline_s:
                raise self._session.doubt("its sweep does not end")
            await asyncio.sleep(_POLL_S)
        ended_s = now_s()
        level_dbm = await self._text_trace(points)
        # Noise makes each sweep differ, so an unchanged last point may not have been reached.
        while level_dbm[-1] <= _BLANK_DBM or (
            not dialect.shows_sweeping and (last_dbm is None or level_dbm[-1] == last_dbm[-1])
        ):
            await asyncio.sleep(max(time_s / 4, _REREAD_S))
            asked_s, before_dbm = now_s(), level_dbm
            level_dbm = await self._text_trace(points)
            old = last_dbm is not None and np.array_equal(level_dbm, last_dbm)
            if not np.array_equal(level_dbm, before_dbm):
                ended_s = asked_s
            elif not old and level_dbm[-1] > _BLANK_DBM:
                break
            if asked_s > deadline_s:
                # Only a strong, steady carrier gives the very same trace twice.
                if old and np.ptp(level_dbm) < _FLAT_DB:
                    break
                raise self._session.doubt("its trace is blank or is not renewed")
        return Trace(level_dbm, time_s, began_s, ended_s - spare_s, False)

    async def _sweeping(self) -> bool:
        (condition,) = await self._ask(["STAT:OPER:COND?"])
        return bool(self._parse(int, condition) & _SWEEPING)

    async def _text_trace(self, points: int) -> Floats:
        (data,) = await self._checked([self.dialect.trace_query])
        try:
            values = np.array(data.rstrip(b", ").split(b","), dtype=np.float64)
            return replies.floats(values.tobytes(), points, "=f8")
        except ValueError as error:
            raise self._session.doubt(f"its trace is garbled: {str(error)[:80]}") from error

    async def _checked(self, commands: Sequence[str], takes_s: float = 0.0) -> list[bytes]:
        """Give the answers only if the analyser has neither restarted nor refused anything."""
        *found, continuous, events = await self._ask([*commands, *_HEALTH], takes_s)
        status = self._parse(int, events)
        if status & _POWER_ON or replies.text(continuous).upper() not in ("0", "OFF"):
            raise self._session.doubt("it has restarted or was preset, and has lost its settings")
        if status & _ERROR_BITS:
            if self.dialect.has_error_queue:
                await self._session.check_errors("being set up or measuring")
            raise self._session.error(
                f"it refused a command (*ESR? gave {status}). Check its model and options."
            )
        return found

    async def _ask(self, commands: Sequence[str], takes_s: float = 0.0) -> list[bytes]:
        rooted = [command if command[0] == "*" else f":{command}" for command in commands]
        found: list[bytes] = []
        for line in [";".join(rooted)] if self.dialect.full_scpi else rooted:
            if "?" not in line:
                await self._session.write(line)
                continue
            reply = await self._session.query(line, takes_s)
            try:
                fields = replies.fields(reply)
            except ValueError as error:
                raise self._session.doubt(str(error)) from error
            if len(fields) != line.count("?"):
                raise self._session.doubt(
                    f"{len(fields)} answers came to {line.count('?')} questions"
                )
            found += fields
        return found

    def _verify(self, header: str, wanted: Value, field: bytes) -> None:
        found = replies.text(field).upper()
        if isinstance(wanted, str):
            # Some give a keyword's long form, or add to it: QPEAK, ASC,8.
            same = found.startswith(wanted) or found in self.dialect.synonyms.get(wanted, ())
        elif isinstance(wanted, bool):
            same = found in (("1", "ON") if wanted else ("0", "OFF"))
        elif header == SWEEP_TIME:
            # A slower sweep than was asked for is as good.
            self._time_s = self._parse(replies.number, field)
            same = wanted * (1 - 1e-6) <= self._time_s <= wanted * _MOST_STRETCH + _MOST_EXTRA_S
        else:
            same = math.isclose(self._parse(replies.number, field), wanted, rel_tol=1e-9)
        if not same:
            raise self._session.error(
                f"{header} reads {found[:40]!r} after being set to {_written(wanted)}. "
                "Check that the analyser has this value, and the option that it needs."
            )

    def _parse(self, parser: Callable[[str], Parsed], field: bytes) -> Parsed:
        try:
            return parser(replies.text(field))
        except ValueError as error:
            raise self._session.doubt(
                f"{replies.text(field)[:40]!r} is not a valid number"
            ) from error


def _written(value: Value) -> str:
    return ("OFF", "ON")[value] if isinstance(value, bool) else str(value).removesuffix(".0")
