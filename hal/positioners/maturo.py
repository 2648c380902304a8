"""A turntable or mast on a Maturo MCU, NCD or FCU."""

from typing import Literal

from pydantic import Field

from hal.devices import Identity
from hal.positioners.axis import MAST_KIND, TABLE_KIND, Presets
from hal.positioners.registers import Manners, RegisterAxis, RegisterMast
from hal.wiring import Driver, Settings, Wiring


class _AxisSettings(Settings):
    address: int
    terminator: Literal["lf", "nul"] | None = None
    acknowledges: bool = False
    position_query: Literal["CP", "RP"] = "CP"
    pause_s: float = Field(0.0, ge=0, le=0.2)
    presets: Presets | None = None


class MastSettings(_AxisSettings):
    address: int = Field(0, ge=0, le=15)


class TableSettings(_AxisSettings):
    address: int = Field(1, ge=0, le=15)


class _MaturoAxis(RegisterAxis):
    def __init__(self, wiring: Wiring, settings: _AxisSettings) -> None:
        usual = "nul" if wiring.needed_link().name.startswith("tcp:") else "lf"
        terminator = "\0" if (settings.terminator or usual) == "nul" else "\n"
        manners = Manners(
            terminator, settings.acknowledges, settings.position_query, settings.pause_s
        )
        super().__init__(wiring, settings.address, manners)
        self._presets = settings.presets

    async def _introduce(self) -> Identity:
        if self._manners.acknowledges:
            async with self._controller.turn:
                await self._ask("CR 1")
        identity = await self._identify("Maturo")
        await self.state()
        await self._read_limits()
        return identity

    async def _set_speed(self, speed_per_s: float) -> None:
        await self._set_preset(self._presets, speed_per_s)

    async def _load_target(self, value: float, unit: str) -> None:
        await super()._load_target(value, unit)
        # Writes can be lost, and some controllers give whole numbers.
        await self._read_back("NP", value, 0.5)

    def _accepts(self, command: str, answer: str) -> bool:
        return "OK" in answer

    async def _halt(self) -> None:
        """Select and stop in one write; then again in good order, as hasty writes can be lost."""
        burst = self._encode(f"LD {self._address} DV") + self._encode("ST")
        await self._link.interrupt(burst, self._two_lines if self._manners.acknowledges else None)
        await self._selected(lambda: self._act("ST", lambda: None))

    def _two_lines(self, buffer: bytearray) -> int | None:
        first = self._line(buffer)
        second = first and self._line(buffer[first:])
        return first + second if first and second else None


class MaturoTable(_MaturoAxis):
    _kind = TABLE_KIND


class MaturoMast(_MaturoAxis, RegisterMast):
    _kind = MAST_KIND


TURNTABLE = Driver(TableSettings, MaturoTable)
MAST = Driver(MastSettings, MaturoMast)
