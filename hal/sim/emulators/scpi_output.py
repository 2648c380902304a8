"""A programmable source that powers the EUT."""

import asyncio

from hal.sim.emulators.scpi import ScpiEmulator
from hal.sim.emulators.scpi_values import boolean, shown
from hal.sim.site import SimulatedSite


class OutputEmulator(ScpiEmulator):
    name = "scpi-output"

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed, "emcsite,AC source,{},1.0")
        self.command("OUTPut[:STATe]", lambda _, on: self._switch(boolean(on)), True)
        self.command("OUTPut[:STATe]?", lambda *_: shown(site.eut_on))
        self.command("*RST", lambda *_: self._switch(False))

    def reboot(self) -> None:
        super().reboot()
        self.site.set_eut_power(False, asyncio.get_running_loop().time())

    async def _switch(self, on: bool) -> None:
        self.site.set_eut_power(on, await self.wait(0.0))
