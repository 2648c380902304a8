"""A turntable or mast on an ETS-Lindgren (EMCO) 2090, where each has its own GPIB address."""

import re
from typing import ClassVar, Literal

from hal.devices import AxisState, DeviceError, Identity
from hal.links import line
from hal.positioners.axis import MAST_KIND, TABLE_KIND, Guard, Motion, Presets, choose_preset
from hal.positioners.ets import EtsAxis, EtsMast, Terminator
from hal.wiring import Driver, Settings, Wiring

_TENTHS = re.compile(r"[+-]?\d{1,3}\.\d", re.A)
_WHOLE = re.compile(r"[+-]?\d{1,3}", re.A)
# Now and then a busy 2090 answers *OPC? with a negative number.
_BUSY = re.compile(r"0|-\d{3}(?:\.\d)?", re.A)


class Ets2090Settings(Settings):
    terminator: Terminator = "crlf"
    position_query: Literal["CP", "CP?"] = "CP"
    presets: Presets | None = None


class _Ets2090Axis(EtsAxis):
    _other_type: ClassVar[str]

    def __init__(self, wiring: Wiring, settings: Ets2090Settings) -> None:
        super().__init__(wiring, None, settings.terminator)
        self._settings, self._presets = settings, settings.presets

    async def _introduce(self) -> Identity:
        identity = await self._identify("2090")
        await self._stop_if_moving()
        answer, _ = await self._ask("TYP?")
        if self._other_type in answer.split():
            raise DeviceError(
                f"{self._label}: its type is {answer[:40]!r}. "
                "Check that the addresses of the mast and the table are not swapped."
            )
        if "CONT" in answer.split():
            raise DeviceError(
                f"{self._label}: it is in continuous mode, which ignores its limits and would "
                "wind up the cables. Turn that off on the controller."
            )
        await self._tell("N2")
        await self.state()
        await self._read_limits()
        return identity

    async def _start(self, target: float, speed_per_s: float, guard: Guard) -> None:
        if self._settings.presets != []:
            preset = choose_preset(self._settings.presets, self.travel, speed_per_s)
            await self._tell(f"S{preset}")
            answer, _ = await self._ask("S?")
            if answer != str(preset):
                raise self._doubt(f"S? after S{preset}", answer)
        await self._tell(f"TG {target * self._kind.per_unit:.1f}")
        # A bare SK goes to the old target if the new one went down with the link.
        losses = self._link.losses

        def on_the_same_connection() -> None:
            guard()
            if self._link.losses != losses:
                raise self._garbled("TG", "a broken link")

        await self._move("SK", on_the_same_connection)

    async def _busy(self) -> bool:
        done, _ = await self._ask("*OPC?")
        if done != "1" and not _BUSY.fullmatch(done):
            raise self._doubt("*OPC?", done)
        return done != "1"

    async def _look(self) -> AxisState:
        busy = await self._busy()
        query = self._settings.position_query
        answer, time_s = await self._ask(query)
        if _WHOLE.fullmatch(answer) and _WHOLE.fullmatch((await self._ask(query))[0]):
            self._lose("the controller has restarted, as it no longer gives decimals")
        await self._check_faults()
        return AxisState(self._position(query, answer), busy, time_s)

    async def _halt(self) -> None:
        # Commands get no reply, so only a query shows that anyone was listening.
        await self._link.interrupt(self._encode("ST"), line, probe=self._encode("*OPC?"))

    async def _halt_in_turn(self) -> None:
        await self._tell("ST")

    async def _motion(self) -> Motion:
        busy, query = await self._busy(), self._settings.position_query
        answer, _ = await self._ask(query)
        # It gives whole numbers until it has been set up.
        return Motion(busy, self._position(query, answer if "." in answer else f"{answer}.0"))

    async def _move(self, command: str, guard: Guard) -> None:
        await self._tell(command, guard)
        await self._check_faults()

    def _position(self, query: str, answer: str) -> float:
        if not _TENTHS.fullmatch(answer):
            raise self._doubt(query, answer)
        return float(answer) / self._kind.per_unit

    async def _tell(self, command: str, guard: Guard | None = None) -> None:
        await self._link.exchange(self._encode(command), None, guard=guard)


class Ets2090Table(_Ets2090Axis):
    _kind = TABLE_KIND
    _other_type = "TWR"


class Ets2090Mast(_Ets2090Axis, EtsMast):
    _kind = MAST_KIND
    _other_type = "TT"


TURNTABLE = Driver(Ets2090Settings, Ets2090Table)
MAST = Driver(Ets2090Settings, Ets2090Mast)
