"""Emulators that speak each instrument's dialect on the wire, over a simulated site."""

from typing import Protocol

from hal.sim.emulators.dow_key import DowKeyEmulator
from hal.sim.emulators.ets_emcenter import EmCenterEmulator
from hal.sim.emulators.rs_esr import EsrEmulator
from hal.sim.emulators.scpi_output import OutputEmulator
from hal.sim.emulators.serving import Emulator, memory_link, serve_tcp
from hal.sim.site import SimulatedSite

__all__ = ["EMULATORS", "Emulator", "EmulatorFactory", "memory_link", "serve_tcp"]


class EmulatorFactory(Protocol):
    def __call__(self, site: SimulatedSite, clock_speed: float = 1.0) -> Emulator: ...


EMULATORS: dict[str, EmulatorFactory] = {
    "rs-esr": EsrEmulator,
    "ets-emcenter": EmCenterEmulator,
    "scpi-output": OutputEmulator,
    "dow-key": DowKeyEmulator,
}
