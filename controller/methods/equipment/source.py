"""The signal generator, within what the site may radiate."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from controller.cispr.ranges import Range
from controller.cispr.units import format_frequency, format_range
from controller.errors import InputError
from controller.methods.equipment.retry import Retry
from controller.methods.equipment.section import Input
from hal.devices import Generator


@dataclass(frozen=True)
class Source:
    """Methods get this, and never the generator itself."""

    _generator: Generator
    max_dbm: float
    barred_hz: tuple[Range, ...]
    # What it can be connected to, each with its cable.
    antennas: tuple[Input, ...] = ()

    def bars(self, frequency_hz: float) -> bool:
        return any(start_hz <= frequency_hz <= stop_hz for start_hz, stop_hz in self.barred_hz)

    def require(self, frequency_hz: float, level_dbm: float | None = None) -> None:
        for start_hz, stop_hz in self.barred_hz:
            if start_hz <= frequency_hz <= stop_hz:
                raise InputError(
                    f"{format_frequency(frequency_hz)} lies in {format_range(start_hz, stop_hz)}, "
                    "which generator.barred in the site file closes. Choose another frequency."
                )
        if level_dbm is not None and not level_dbm <= self.max_dbm:
            raise InputError(
                f"{level_dbm:.1f} dBm is over generator.max_dbm in the site file, "
                f"{self.max_dbm:g} dBm. Choose a lower level."
            )

    @asynccontextmanager
    async def emitting(self, frequency_hz: float, level_dbm: float) -> AsyncIterator[None]:
        self.require(frequency_hz, level_dbm)
        try:
            await self._generator.emit(frequency_hz, level_dbm)
            yield
        finally:
            # A generator goes on sending while its link is down.
            await Retry()(self._generator.off)
