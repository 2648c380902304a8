"""A programmable source whose voltage can be set too."""

from hal.sim.emulators.scpi_output import OutputEmulator
from hal.sim.emulators.scpi_values import number
from hal.sim.site import SimulatedSite


class VoltageEmulator(OutputEmulator):
    name = "scpi-voltage"

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        super().__init__(site, clock_speed)
        self.setting("volts", "[SOURce:]VOLTage", number(0, 300, step=0.1), 220.0)
