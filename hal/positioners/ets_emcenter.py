"""A turntable or mast on an ETS-Lindgren EMCenter with an EMControl card."""

import math
import re
from collections.abc import Callable
from typing import ClassVar, Literal

from pydantic import Field

from hal.devices import AxisState, DeviceError, Identity, Polarization
from hal.links import line
from hal.scpi import replies
from hal.wiring import Driver, Settings, Wiring

_ADDRESS = r"^[1-7][AB]$"
_TERMINATORS = {"cr": "\r", "lf": "\n", "crlf": "\r\n"}
_QUANTITY = re.compile(r"([+-]?\d{1,5}(?:\.\d+)?) *([A-Z%]*)", re.A)
_MOVING = {
    "DIR?": {"0": False, "1": True, "+1": True, "-1": True},
    "*OPC?": {"0": True, "1": False},
}
# The reverse of other makers' controllers.
_POLARIZATIONS: dict[str, Polarization] = {"1": "horizontal", "0": "vertical"}
_FAULTS = {
    1: "settings lost",
    2: "motor not moving",
    3: "motor not stopping",
    4: "moving the wrong way",
    5: "hard limit hit",
    6: "polarization limit",
    7: "fibre link lost",
    8: "flotation",
    9: "encoder failure",
}


class _AxisSettings(Settings):
    address: str
    terminator: Literal["cr", "lf", "crlf"] = "cr"
    acknowledges: bool = True
    motion_query: Literal["DIR?", "*OPC?"] = "DIR?"
    variable_speed: bool = True


class MastSettings(_AxisSettings):
    address: str = Field("1A", pattern=_ADDRESS)


class TableSettings(_AxisSettings):
    address: str = Field("1B", pattern=_ADDRESS)


class _EmCenterAxis:
    reports_in_motion = True
    least_step = 0.0

    _unit: ClassVar[str]
    _wire_unit: ClassVar[str]
    _wire_per_unit: ClassVar[float]
    _limit_queries: ClassVar[tuple[str, str]]

    def __init__(self, wiring: Wiring, settings: _AxisSettings) -> None:
        self.travel = wiring.needed_travel()
        self._link = wiring.needed_link()
        self._settings = settings
        self._label = f"{wiring.name} ({settings.address} at {self._link.name})"
        self._acknowledgement = line if settings.acknowledges else None
        # The percentage last set, and the link's count of losses at that time.
        self._speed: tuple[float, int] | None = None
        self._stops = 0

    async def connect(self) -> Identity:
        self._speed = None
        await self._link.open(self)
        answer, _ = await self._ask("*IDN?")
        try:
            identity = replies.identity(answer)
        except ValueError:
            raise self._doubt("*IDN?", answer) from None
        if "emcontrol" not in identity.model.lower():
            raise self._doubt("*IDN?", answer)
        self._link.set_landmark(self._encode("*IDN?"), answer.encode())
        await self._check_faults()
        await self.state()
        low, high = [self._position(q, (await self._ask(q))[0]) for q in self._limit_queries]
        if low > self.travel.low + 1e-9 or high < self.travel.high - 1e-9:
            raise DeviceError(
                f"{self._label}: the controller's limits, {low:g} to {high:g} {self._unit}, do not "
                f"cover the declared travel, {self.travel.low:g} to {self.travel.high:g} "
                f"{self._unit}. Correct the site file or the controller."
            )
        return identity

    async def close(self) -> None:
        await self._link.close(self)

    async def reference(self) -> None:
        """The card keeps its position through a power cut, and sets a fault bit if it did not."""
        await self._check_faults()

    async def seek(self, target: float, speed_per_s: float) -> None:
        if not self.travel.low <= target <= self.travel.high:
            raise DeviceError(
                f"{self._label}: {target:g} {self._unit} is outside its travel. "
                f"Stay within {self.travel.low:g} to {self.travel.high:g} {self._unit}."
            )
        if not speed_per_s > 0:
            raise DeviceError(f"{self._label}: the speed must be above 0, not {speed_per_s:g}.")
        guard = self._unless_stopped()
        if self._settings.variable_speed:
            await self._set_speed(min(speed_per_s / self.travel.speed_per_s, 1.0))
        await self._move(f"SK {target * self._wire_per_unit:.1f}", guard)

    async def state(self) -> AxisState:
        # Motion is asked first, so that a position that comes with "idle" is the final one.
        query = self._settings.motion_query
        answer, _ = await self._ask(query)
        moving = _MOVING[query].get(answer)
        if moving is None:
            raise self._doubt(query, answer)
        answer, time_s = await self._ask("CP?")
        return AxisState(self._position("CP?", answer), moving, time_s)

    async def stop(self) -> None:
        self._stops += 1
        reply = await self._link.interrupt(self._encode("ST"), self._acknowledgement)
        if self._acknowledgement and (answer := replies.text(reply.data)) != "OK":
            raise self._doubt("ST", answer)

    def _unless_stopped(self) -> Callable[[], None]:
        """A move that a stop has overtaken on the link must not start after it."""
        stops = self._stops

        def guard() -> None:
            if self._stops != stops:
                raise DeviceError(f"{self._label}: it was stopped before the move began.")

        return guard

    async def _set_speed(self, share: float) -> None:
        percent = max(math.floor(share * 1000 + 1e-6) / 10, 1.0)
        if self._speed == (percent, self._link.losses):
            return
        self._speed = None
        command = f"SPEED {percent:g}"
        if (answer := await self._tell(command)) != "OK":
            raise self._doubt(command, answer)
        answer, _ = await self._ask("SPEED?")
        found = _QUANTITY.fullmatch(answer)
        if found is None or abs(float(found[1]) - percent) >= 1:
            raise self._doubt(f"SPEED? after {command}", answer)
        self._speed = (percent, self._link.losses)

    async def _move(self, command: str, guard: Callable[[], None]) -> None:
        answer = await self._tell(command, guard)
        # The card refuses motion while a fault bit is set, perhaps without saying so.
        if answer == "OK" or answer.startswith("ERROR"):
            await self._check_faults()
        if answer != "OK":
            raise self._doubt(command, answer)

    async def _check_faults(self) -> None:
        answer, _ = await self._ask("ERR?")
        if not answer.isdecimal() or len(answer) > 5:
            raise self._doubt("ERR?", answer)
        if bits := int(answer):
            faults = ", ".join(_FAULTS.get(n, f"bit {n}") for n in range(17) if bits >> n & 1)
            raise DeviceError(
                f"{self._label}: the controller reports a fault: {faults}. "
                "Inspect the drive, then try again."
            )

    def _position(self, query: str, answer: str) -> float:
        found = _QUANTITY.fullmatch(answer.upper())
        if found is None:
            raise self._doubt(query, answer)
        if not self._wire_unit.startswith(found[2]):
            raise DeviceError(
                f"{self._label}: its position is in {found[2]}, not {self._wire_unit}. "
                "Check that the addresses of the mast and the table are not swapped."
            )
        return float(found[1]) / self._wire_per_unit

    async def _ask(self, query: str) -> tuple[str, float]:
        reply = await self._link.exchange(self._encode(query), line)
        return replies.text(reply.data), (reply.sent_s + reply.received_s) / 2

    async def _tell(self, command: str, guard: Callable[[], None] | None = None) -> str:
        reply = await self._link.exchange(self._encode(command), self._acknowledgement, guard=guard)
        return replies.text(reply.data) if self._acknowledgement else "OK"

    def _encode(self, command: str) -> bytes:
        settings = self._settings
        return f"{settings.address}{command}{_TERMINATORS[settings.terminator]}".encode()

    def _doubt(self, command: str, answer: str) -> DeviceError:
        # Published lists of the ERROR numbers disagree, so they are passed on as they come.
        if not (answer.startswith("ERROR") and self._acknowledgement):
            self._link.distrust()
        return DeviceError(
            f"{self._label}: it answered {command} with {answer[:80]!r}. "
            "Check the address, the driver's settings and the controller's display."
        )


class EmCenterTable(_EmCenterAxis):
    _unit = "deg"
    _wire_unit = "DEGREES"
    _wire_per_unit = 1.0
    _limit_queries = ("CL?", "WL?")


class EmCenterMast(_EmCenterAxis):
    _unit = "m"
    _wire_unit = "CM"
    _wire_per_unit = 100.0
    _limit_queries = ("LL?", "UL?")

    async def polarize(self, polarization: Polarization) -> None:
        await self._move(
            {"horizontal": "PH", "vertical": "PV"}[polarization], self._unless_stopped()
        )

    async def polarization(self) -> Polarization:
        """What was last commanded: the air drive has no feedback."""
        answer, _ = await self._ask("P?")
        if answer not in _POLARIZATIONS:
            raise self._doubt("P?", answer)
        return _POLARIZATIONS[answer]


TURNTABLE = Driver(TableSettings, EmCenterTable)
MAST = Driver(MastSettings, EmCenterMast)
