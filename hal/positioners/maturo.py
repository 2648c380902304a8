"""A turntable or mast on a Maturo MCU, NCD or FCU."""

import asyncio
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
        await self._ask_for_acknowledgements()
        identity = await self._identify("Maturo")
        await self._stop_if_moving()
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

    async def _ask_for_acknowledgements(self) -> None:
        if self._manners.acknowledges:
            async with self._controller.turn:
                await self._ask("CR 1")

    async def _halt(self) -> None:
        """Select and stop in one write. Hasty writes can be lost, but it is repeated in turn."""
        burst, probe = (
            self._encode(f"LD {self._address} DV") + self._encode("ST"),
            self._encode("BU"),
        )
        if self._manners.pause_s and not self._manners.acknowledges:
            await self._link.interrupt(burst, None)
            await asyncio.sleep(self._manners.pause_s)
            await self._link.interrupt(probe, self._line)
            # The link may have been down until now.
            await self._link.interrupt(burst, None)
        else:
            await self._link.interrupt(burst, self._past_acknowledgements, probe)
        await self._ask_for_acknowledgements()

    def _past_acknowledgements(self, buffer: bytearray) -> int | None:
        """Frame the probe's answer. A controller that has restarted acknowledges nothing."""
        start = 0
        while length := self._line(buffer[start:]):
            if b"OK" not in buffer[start : start + length]:
                return start + length
            start += length
        return None


class MaturoTable(_MaturoAxis):
    _kind = TABLE_KIND


class MaturoMast(_MaturoAxis, RegisterMast):
    _kind = MAST_KIND


TURNTABLE = Driver(TableSettings, MaturoTable)
MAST = Driver(MastSettings, MaturoMast)
