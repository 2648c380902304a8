"""A programmable source whose voltage can be set too."""

import asyncio

from hal.sim.emitters import RATED_V
from hal.sim.emulators.scpi_output import OutputEmulator
from hal.sim.emulators.scpi_values import number
from hal.sim.site import SimulatedSite


class VoltageEmulator(OutputEmulator):
    name = "scpi-voltage"

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed)
        volts = number(0, 300, step=0.1)
        self.setting("volts", "[SOURce:]VOLTage", volts, RATED_V, changed=self._supply)

    def reset(self) -> None:
        super().reset()
        self._supply()

    def _supply(self) -> None:
        self.site.supply_v.set(self.values["volts"], asyncio.get_running_loop().time())
