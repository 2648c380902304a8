"""A turntable or mast on an ETS-Lindgren EMCenter with an EMControl card."""

import math
import re
from typing import ClassVar, Literal

from pydantic import Field

from hal.devices import AxisState, DeviceError, Identity
from hal.links import line
from hal.positioners.axis import MAST_KIND, TABLE_KIND, Guard, Motion
from hal.positioners.ets import EtsAxis, EtsMast, Terminator
from hal.scpi import replies
from hal.wiring import Driver, Settings, Wiring

_ADDRESS = r"^[1-7][AB]$"
_QUANTITY = re.compile(r"([+-]?\d{1,5}(?:\.\d+)?) *(|%|CM|DEG|DEGREES?)", re.A)
_MOVING = {
    "DIR?": {"0": False, "1": True, "+1": True, "-1": True},
    "*OPC?": {"0": True, "1": False},
}


class _AxisSettings(Settings):
    address: str
    terminator: Terminator = "cr"
    acknowledges: bool = True
    motion_query: Literal["DIR?", "*OPC?"] = "DIR?"
    variable_speed: bool = True


class MastSettings(_AxisSettings):
    address: str = Field("1A", pattern=_ADDRESS)


class TableSettings(_AxisSettings):
    address: str = Field("1B", pattern=_ADDRESS)


class _EmCenterAxis(EtsAxis):
    _wire_unit: ClassVar[str]

    def __init__(self, wiring: Wiring, settings: _AxisSettings) -> None:
        super().__init__(wiring, settings.address, settings.terminator)
        self._settings = settings
        self._acknowledgement = line if settings.acknowledges else None

    async def _introduce(self) -> Identity:
        identity = await self._identify("emcontrol")
        await self._stop_if_moving()
        await self.state()
        await self._read_limits()
        return identity

    async def _start(self, target: float, speed_per_s: float, guard: Guard) -> None:
        if self._settings.variable_speed:
            await self._set_speed(speed_per_s / self.travel.speed_per_s)
        await self._move(f"SK {target * self._kind.per_unit:.1f}", guard)

    async def _moving(self) -> bool:
        query = self._settings.motion_query
        answer, _ = await self._ask(query)
        if answer not in _MOVING[query]:
            raise self._doubt(query, answer)
        return _MOVING[query][answer]

    async def _look(self) -> AxisState:
        # Motion is asked first, so that a position that comes with "idle" is the final one.
        moving = await self._moving()
        answer, time_s = await self._ask("CP?")
        position = self._position("CP?", answer)
        await self._check_faults()
        return AxisState(position, moving, time_s)

    async def _halt(self) -> None:
        probe = b"" if self._acknowledgement else self._encode(self._settings.motion_query)
        await self._link.interrupt(self._encode("ST"), line, probe)

    async def _halt_in_turn(self) -> None:
        if (answer := await self._tell("ST")) != "OK":
            raise self._doubt("ST", answer)

    async def _motion(self) -> Motion:
        return Motion(await self._moving(), self._position("CP?", (await self._ask("CP?"))[0]))

    async def _set_speed(self, share: float) -> None:
        percent = max(math.floor(share * 1000 + 1e-6) / 10, 1.0)
        command = f"SPEED {percent:g}"
        if (answer := await self._tell(command)) != "OK":
            raise self._doubt(command, answer)
        answer, _ = await self._ask("SPEED?")
        found = _QUANTITY.fullmatch(answer)
        if found is None or abs(float(found[1]) - percent) >= 1:
            raise self._doubt(f"SPEED? after {command}", answer)

    async def _move(self, command: str, guard: Guard) -> None:
        answer = await self._tell(command, guard)
        # The card refuses motion while a fault bit is set, perhaps without saying so.
        if answer == "OK" or answer.startswith("ERROR"):
            await self._check_faults()
        if answer != "OK":
            raise self._doubt(command, answer)

    def _position(self, query: str, answer: str) -> float:
        found = _QUANTITY.fullmatch(answer.upper())
        if found is None:
            raise self._doubt(query, answer)
        if not self._wire_unit.startswith(found[2]):
            raise DeviceError(
                f"{self._label}: its position is in {found[2]}, not {self._wire_unit}. "
                "Check that the addresses of the mast and the table are not swapped."
            )
        return float(found[1]) / self._kind.per_unit

    async def _tell(self, command: str, guard: Guard | None = None) -> str:
        reply = await self._link.exchange(self._encode(command), self._acknowledgement, guard=guard)
        return replies.text(reply.data) if self._acknowledgement else "OK"

    def _doubt(self, command: str, answer: str) -> DeviceError:
        if not self._acknowledgement:
            # The error may belong to an earlier command, with this one's reply still to come.
            self._link.distrust()
        return super()._doubt(command, answer)


class EmCenterTable(_EmCenterAxis):
    _kind = TABLE_KIND
    _wire_unit = "DEGREES"


class EmCenterMast(_EmCenterAxis, EtsMast):
    _kind = MAST_KIND
    _wire_unit = "CM"


TURNTABLE = Driver(TableSettings, EmCenterTable)
MAST = Driver(MastSettings, EmCenterMast)
