"""Signal generators that speak SCPI: one driver, and a table of four families."""

import asyncio
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from hal.devices import DeviceError, Generator, Identity, LinkError
from hal.scpi import replies
from hal.scpi.session import Session
from hal.wiring import Driver, Settings, Wiring

_RESET_S = 10.0
_FREQUENCY_TOLERANCE_HZ = 0.5
_LEVEL_TOLERANCE_DB = 0.02
_UNIT = re.compile(r" ?(DBM?|[KMG]?HZ)$")
_SCALES = {"KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9}


@dataclass(frozen=True)
class Family:
    """`identity` matches "maker,model". `plain` makes the carrier what its two settings say."""

    title: str
    identity: str
    frequency: str
    level: str
    output: str
    plain: Mapping[str, str]
    has_error_queue: bool


def _quantity(answer: str) -> float:
    """Read a switch's state or a number, which a Rigol may follow with its unit."""
    answer = {"OFF": "0", "ON": "1"}.get(answer.upper(), answer.upper())
    if unit := _UNIT.search(answer):
        return replies.number(answer[: unit.start()]) * _SCALES.get(unit[1], 1.0)
    return replies.number(answer)


def _lines(*commands: str) -> bytes:
    # Not every family is known to take compound lines.
    return "".join(f"{command}\n" for command in commands).encode("ascii")


class ScpiGenerator:
    def __init__(self, family: Family, wiring: Wiring, settings: Settings) -> None:
        self._family = family
        self._link = wiring.needed_link()
        self._session = Session(wiring.name, self._link)
        self._identified = False
        self._stops = 0
        self._turn = asyncio.Lock()

    async def connect(self) -> Identity:
        session, family = self._session, self._family
        identity = await session.open()
        if not re.match(family.identity, f"{identity.maker},{identity.model}", re.I):
            await session.close()
            raise session.stranger(identity, family.title)
        self._identified = True
        await self._off_in_turn()
        await session.write("*RST")
        await session.query("*OPC?", _RESET_S)
        # A preset that the user has saved can have the output on.
        await self._off_in_turn()
        await session.write("*CLS")
        await self._link.exchange(_lines(*self._plain_commands()), None)
        if problem := await self._plain_problem():
            raise session.error(f"{problem}. Check that the instrument offers this value.")
        return identity

    async def close(self) -> None:
        try:
            if self._identified:
                await self.off()
        finally:
            self._identified = False
            await self._session.close()

    async def emit(self, frequency_hz: float, level_dbm: float) -> None:
        stops = self._stops
        async with self._turn:
            try:
                await self._emit(frequency_hz, level_dbm, stops)
            except BaseException as error:
                try:
                    await self.off()
                except DeviceError as failure:
                    if isinstance(error, DeviceError):
                        raise failure from error
                raise

    async def off(self) -> None:
        self._stops += 1
        async with self._link.held():
            try:
                await self._link.interrupt(self._off_and_query(), replies.frame)
                await self._off_in_turn()
            except LinkError as error:
                raise LinkError(f"{error} The generator's output may still be on.") from error

    def _off_and_query(self) -> bytes:
        return _lines(f"{self._family.output} OFF", f"{self._family.output}?")

    async def _off_in_turn(self) -> None:
        reply = await self._link.exchange(self._off_and_query(), replies.frame)
        if self._session.parse(_quantity, reply.data):
            raise self._session.error("its output stays on. Switch it off by hand.")

    async def _emit(self, frequency_hz: float, level_dbm: float, stops: int) -> None:
        session, family = self._session, self._family
        if not (0 < frequency_hz < math.inf and math.isfinite(level_dbm)):
            raise session.error(
                f"it cannot emit {level_dbm:g} dBm at {frequency_hz:g} Hz. "
                "Give a positive frequency and a finite level."
            )

        def unless_stopped() -> None:
            if self._stops != stops:
                raise session.error("it was switched off while being set, and stays off.")

        carrier = [
            *self._plain_commands(),
            f"{family.frequency} {frequency_hz:.2f}",
            f"{family.level} {level_dbm:.2f}",
        ]
        await self._link.exchange(_lines(f"{family.output} OFF", "*CLS", *carrier), None)
        if await self._carrier_problem(frequency_hz, level_dbm):
            # A restart between setting and reading looks like a refusal, but only once.
            await self._link.exchange(_lines(f"{family.output} OFF", *carrier), None)
            if problem := await self._carrier_problem(frequency_hz, level_dbm):
                raise session.error(f"{problem}. Check its range and its own power limit.")
        # Set again in the same write, so that a restart cannot put the preset carrier on the air.
        await self._link.exchange(
            _lines(*carrier, f"{family.output} ON"), None, guard=unless_stopped
        )
        await session.query("*OPC?")
        problem = await self._carrier_problem(frequency_hz, level_dbm)
        on = await self._ask(family.output)
        unless_stopped()
        if problem or not on:
            raise session.doubt(problem or "its output went off again, as after a restart")

    def _plain_commands(self) -> list[str]:
        return [f"{header} {value}" for header, value in self._family.plain.items()]

    async def _ask(self, header: str) -> float:
        return self._session.parse(_quantity, await self._session.query(f"{header}?"))

    async def _plain_problem(self) -> str:
        for header, wanted in self._family.plain.items():
            answer = await self._session.query(f"{header}?")
            found = replies.text(answer)
            if wanted in ("0", "OFF"):
                same = self._session.parse(_quantity, answer) == 0
            else:
                same = found.upper() == wanted
            if not same:
                return f"{header} was set to {wanted} but reads {found[:40]!r}"
        return ""

    async def _carrier_problem(self, frequency_hz: float, level_dbm: float) -> str:
        """Say what does not read back as it was set, if anything."""
        family = self._family
        if family.has_error_queue:
            await self._session.check_errors(
                f"being set to {level_dbm:g} dBm at {frequency_hz / 1e6:g} MHz"
            )
        found_hz, found_dbm = await self._ask(family.frequency), await self._ask(family.level)
        if abs(found_hz - frequency_hz) > _FREQUENCY_TOLERANCE_HZ:
            return f"it was set to {frequency_hz / 1e6:.10g} MHz but reads {found_hz / 1e6:.10g}"
        if abs(found_dbm - level_dbm) > _LEVEL_TOLERANCE_DB:
            return f"it was set to {level_dbm:g} dBm but reads {found_dbm:g}"
        return await self._plain_problem()


def _driver(family: Family) -> Driver[Generator]:
    return Driver(Settings, partial(ScpiGenerator, family))


_NO_OFFSETS = {"UNIT:POW": "DBM", "SOUR:POW:OFFS": "0", "SOUR:FREQ:OFFS": "0"}

RS_SMB = _driver(
    Family(
        title="an R&S SMA, SMB or SMC",
        identity=r"Rohde.*,SM[ABC]",
        frequency="SOUR:FREQ",
        level="SOUR:POW",
        output="OUTP:STAT",
        plain=_NO_OFFSETS | {"SOUR:MOD:ALL:STAT": "OFF"},
        has_error_queue=True,
    )
)
KEYSIGHT_N51 = _driver(
    Family(
        title="a Keysight N51xx",
        identity=r"(Keysight|Agilent).*,N51\d\d",
        frequency="SOUR:FREQ",
        level="SOUR:POW",
        output="OUTP:STAT",
        plain=_NO_OFFSETS | {"OUTP:MOD": "OFF"},
        has_error_queue=True,
    )
)
SIGLENT_SSG = _driver(
    Family(
        title="a Siglent SSG",
        identity=r"Siglent.*,SSG",
        frequency=":FREQ",
        level=":POW",
        output=":OUTP",
        plain={":UNIT:POW": "DBM", ":POW:OFFS": "0", ":FREQ:OFFS": "0", ":MOD": "OFF"},
        has_error_queue=False,
    )
)
RIGOL_DSG = _driver(
    Family(
        title="a Rigol DSG",
        identity=r"Rigol.*,DSG",
        frequency=":FREQ",
        level=":LEV",
        output=":OUTP:STAT",
        plain={":UNIT:POW": "DBM", ":MOD:STAT": "OFF"},
        has_error_queue=False,
    )
)
