"""The tinySA and the tinySA Ultra. Neither is a CISPR receiver, so results are indicative."""

import contextlib
import math
import re
from collections.abc import AsyncIterator
from dataclasses import replace

import numpy as np

from hal.devices import (
    DBUV_AT_0_DBM,
    Detector,
    Envelope,
    Floats,
    Identity,
    Reading,
    ReceiverAbilities,
    Sweep,
)
from hal.receivers.checks import check_input, check_tuning
from hal.receivers.tinysa_shell import Shell
from hal.scpi import replies
from hal.wiring import Driver, Settings, Wiring

_ULTRA_KHZ = (0.2, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 600.0, 850.0)
_BASIC_KHZ = (3.0, 9.0, 30.0, 100.0, 120.0, 300.0, 600.0)
_VALUE = re.compile(r"(-?\d{1,6}(?:\.\d+)?) ?(k?)(?:Hz|dBm)?", re.A)

_MOST_TIME_S = 600.0
_MOST_POINTS = 1_000_000
# A scan cannot be interrupted, so work goes in pieces that a cancelled call soon gets past.
_PIECE_S = 0.5
# From this dwell on, it stays on each point in turn: passes could keep missing a burst.
_STAY_S = 0.02
_EXCHANGE_S = 0.002
_SLOWNESS = 10.0


class TinySaSettings(Settings):
    ultra_mode: bool = True


def _point_s(rbw_hz: float) -> float:
    """About how long it spends on a point: tuning, then the filter's settling."""
    return 3e-4 + 12 / rbw_hz


def _pieces(start_hz: float, stop_hz: float, rbw_hz: float) -> list[range]:
    """The last piece is the stop frequency alone, which whole steps may not land on."""
    start, stop = round(start_hz), round(stop_hz)
    steps = range(start, stop, max(1, min(int(rbw_hz / 2), stop - start)))
    size = math.ceil(_PIECE_S / _point_s(rbw_hz))
    return [*(steps[at : at + size] for at in range(0, len(steps), size)), range(stop, stop + 1)]


class TinySa:
    def __init__(self, wiring: Wiring, settings: TinySaSettings) -> None:
        self._link = wiring.needed_link()
        self._shell = Shell(wiring.name, self._link)
        self._ultra_mode = settings.ultra_mode
        self._start_up: list[str] = []
        # What to ask for, in kHz, to get each bandwidth that it has.
        self._requests_khz: dict[float, float] = {}
        self._attenuation_db = 10.0
        self._rbw_hz = self._zero_dbuv = 0.0
        # The link's count of losses when it was set up; None while its settings are in doubt.
        self._set_up_at: int | None = None
        self.abilities = ReceiverAbilities(
            min_hz=100e3,
            max_hz=5.3e9 if settings.ultra_mode else 800e6,
            bandwidths_hz=tuple(khz * 1e3 for khz in _ULTRA_KHZ),
            detectors=("peak",),
            attenuations_db=tuple(float(db) for db in range(32)),
            has_preamp=False,
            flags_overload=False,
            cispr_compliant=False,
        )

    async def connect(self) -> Identity:
        version = "".join((await self._shell.open())[:1])
        model, _, firmware = version.partition("_")
        if model not in ("tinySA", "tinySA4") or not version.isprintable():
            raise self._shell.error(
                f"its version is {version[:40]!r}, not a tinySA's. "
                "Check the port: a NanoVNA has the same USB identity."
            )
        ultra = model == "tinySA4"
        if ultra:
            mode = f"ultra {'on' if self._ultra_mode else 'off'}"
            self._start_up = ["mode input", mode, "lna off", "spur auto"]
        else:
            self._start_up = ["mode low input", "spur off"]
            self.abilities = replace(self.abilities, max_hz=350e6)
        await self._set_up()
        # It rounds a bandwidth up without a word, to filters that differ with the firmware.
        self._requests_khz = {}
        for khz in _ULTRA_KHZ if ultra else _BASIC_KHZ:
            await self._shell.tell(f"rbw {khz:g}")
            self._requests_khz[await self._value("rbw")] = khz
        await self._confirm()
        self.abilities = replace(self.abilities, bandwidths_hz=tuple(sorted(self._requests_khz)))
        return replies.identity(f"tinySA,{'tinySA Ultra' if ultra else 'tinySA'},{firmware}")

    async def close(self) -> None:
        await self._shell.close()

    async def set_input(self, attenuation_db: float, preamp: bool) -> None:
        check_input(self.abilities, self._shell.error, attenuation_db, preamp)
        self._attenuation_db = attenuation_db
        losses, self._set_up_at = self._set_up_at, None
        if losses != self._link.losses:
            await self._set_up()
            return
        await self._shell.tell(f"attenuate {attenuation_db:g}")
        await self._confirm()
        self._set_up_at = losses

    def sweep_time_s(self, start_hz: float, stop_hz: float, rbw_hz: float, dwell_s: float) -> float:
        pieces = _pieces(start_hz, stop_hz, rbw_hz)
        points = sum(map(len, pieces))
        passes = max(1, math.ceil(dwell_s / _point_s(rbw_hz)))
        scans = (
            points * math.ceil(dwell_s / _PIECE_S) if dwell_s >= _STAY_S else len(pieces) * passes
        )
        return points * passes * _point_s(rbw_hz) + (scans + 3) * _EXCHANGE_S

    async def sweep(
        self, start_hz: float, stop_hz: float, rbw_hz: float, detector: Detector, dwell_s: float
    ) -> Sweep:
        self._check(start_hz, rbw_hz, detector, dwell_s)
        self._check(stop_hz, rbw_hz, detector, dwell_s)
        if not 0 < round(stop_hz) - round(start_hz) <= _MOST_POINTS * rbw_hz / 2:
            raise self._shell.error(
                f"it cannot scan from {start_hz / 1e6:g} to {stop_hz / 1e6:g} MHz. "
                f"Choose a rising span of at most {_MOST_POINTS} steps."
            )
        pieces = _pieces(start_hz, stop_hz, rbw_hz)
        async with self._measuring(rbw_hz):
            if dwell_s >= _STAY_S:
                held = np.array([await self._stay(hz, dwell_s) for each in pieces for hz in each]).T
            else:
                held = np.hstack([await self._hold(each, dwell_s) for each in pieces])
        frequency_hz = np.concatenate(
            [np.arange(p.start, p.stop, p.step, dtype=float) for p in pieces]
        )
        return Sweep(frequency_hz, held[0], held[1], overload=False)

    async def read(
        self, frequency_hz: float, rbw_hz: float, detector: Detector, dwell_s: float
    ) -> Reading:
        self._check(frequency_hz, rbw_hz, detector, dwell_s)
        async with self._measuring(rbw_hz):
            level_dbuv, time_s = await self._stay(round(frequency_hz), dwell_s)
        return Reading(level_dbuv, time_s, overload=False)

    async def watch(self, frequency_hz: float, rbw_hz: float, duration_s: float) -> Envelope:
        self._check(frequency_hz, rbw_hz, "peak", duration_s)
        points = max(2, math.ceil(duration_s / _point_s(rbw_hz)))
        async with self._measuring(rbw_hz):
            # In one scan, as pieces would leave gaps; and again if it was quicker than expected.
            while True:
                levels_dbuv, from_s, to_s = await self._scan(round(frequency_hz), 0, points)
                if to_s - from_s >= duration_s:
                    return Envelope(levels_dbuv, (to_s - from_s) / points, overload=False)
                points = math.ceil(points * 1.1 * duration_s / max(to_s - from_s, duration_s / 10))

    def _check(self, frequency_hz: float, rbw_hz: float, detector: Detector, time_s: float) -> None:
        check_tuning(self.abilities, self._shell.error, frequency_hz, rbw_hz, detector)
        if not 0 <= time_s <= _MOST_TIME_S:
            raise self._shell.error(
                f"it cannot measure for {time_s:g} s. Use 0 to {_MOST_TIME_S:g} s."
            )

    async def _scan(self, start_hz: int, step_hz: int, points: int) -> tuple[Floats, float, float]:
        most_s = points * _point_s(self._rbw_hz) * _SLOWNESS
        levels_db, reply = await self._shell.scan(start_hz, step_hz, points, most_s)
        return levels_db + self._zero_dbuv, reply.sent_s, reply.received_s

    async def _stay(self, frequency_hz: int, dwell_s: float) -> tuple[float, float]:
        """The highest level at one frequency, and the middle of the dwell."""
        highest_dbuv, began_s, left_s = -math.inf, math.inf, dwell_s
        while True:
            points = max(1, math.ceil(min(left_s, _PIECE_S) / _point_s(self._rbw_hz)))
            levels_dbuv, from_s, to_s = await self._scan(frequency_hz, 0, points)
            highest_dbuv, began_s = max(highest_dbuv, levels_dbuv.max()), min(began_s, from_s)
            left_s -= min(to_s - from_s, points * _point_s(self._rbw_hz))
            if left_s <= 1e-9:
                return float(highest_dbuv), (began_s + to_s) / 2

    async def _hold(self, piece: range, dwell_s: float) -> Floats:
        """Two rows: each point's highest level over enough passes, and when that was seen."""
        points = len(piece)
        held, left_s = np.full((2, points), -math.inf), dwell_s
        while True:
            levels_dbuv, from_s, to_s = await self._scan(piece.start, piece.step, points)
            step_s = (to_s - from_s) / points
            seen_s = from_s + (np.arange(points) + 0.5) * step_s
            held = np.where(levels_dbuv > held[0], [levels_dbuv, seen_s], held)
            left_s -= min(step_s, _point_s(self._rbw_hz))
            if left_s <= 1e-9:
                return held

    @contextlib.asynccontextmanager
    async def _measuring(self, rbw_hz: float) -> AsyncIterator[None]:
        """Set up ahead of a measurement, and prove afterwards that the settings held."""
        if self._set_up_at != self._link.losses:
            await self._set_up()
        losses, self._set_up_at = self._set_up_at, None
        if rbw_hz != self._rbw_hz:
            await self._shell.tell(f"rbw {self._requests_khz[rbw_hz]:g}")
            self._rbw_hz = rbw_hz
        yield
        found_hz = await self._value("rbw")
        await self._confirm()
        if found_hz != rbw_hz:
            raise self._shell.doubt(f"its bandwidth is {found_hz:g} Hz, not {rbw_hz:g} Hz")
        if losses != self._link.losses:
            raise self._shell.doubt("the connection broke during a measurement")
        self._set_up_at = losses

    async def _set_up(self) -> None:
        self._set_up_at, self._rbw_hz = None, 0.0
        attenuate = f"attenuate {self._attenuation_db:g}"
        # Choosing the mode resets the rest, so the attenuator is set again at once.
        for command in (*self._start_up[:1], "pause", attenuate, *self._start_up[1:], "ext_gain 0"):
            await self._shell.tell(command)
        self._zero_dbuv = DBUV_AT_0_DBM - await self._value("zero")
        await self._confirm()
        self._set_up_at = self._link.losses

    async def _confirm(self) -> None:
        found_db = await self._value("attenuate")
        # It starts up sweeping, so the pause is the sign that it has kept its settings.
        if await self._shell.ask("status") != ["Paused"]:
            raise self._shell.doubt("it has restarted and lost its settings")
        if found_db != self._attenuation_db:
            raise self._shell.doubt(
                f"its attenuation is {found_db:g} dB, not {self._attenuation_db:g} dB"
            )

    async def _value(self, command: str) -> float:
        """A bare command prints its usage, and then the value in force."""
        answer = "".join((await self._shell.ask(command))[-1:])
        found = _VALUE.fullmatch(answer)
        if found is None:
            raise self._shell.doubt(f"{answer[:40]!r} is no value of {command!r}")
        return round(float(found[1]) * (1e3 if found[2] else 1), 2)


DRIVER = Driver(TinySaSettings, TinySa)
