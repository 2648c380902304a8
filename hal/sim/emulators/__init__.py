"""Emulators that speak each instrument's dialect on the wire, over a simulated site."""

from typing import Protocol

from hal.registry import Registry
from hal.sim.emulators.serving import Emulator, memory_link, serve_tcp
from hal.sim.site import SimulatedSite

__all__ = ["EMULATORS", "Emulator", "EmulatorFactory", "memory_link", "serve_tcp"]


class EmulatorFactory(Protocol):
    def __call__(self, site: SimulatedSite, clock_speed: float = 1.0) -> Emulator: ...


# By the name of the driver that each one answers.
EMULATORS: Registry[EmulatorFactory] = Registry(
    "emcsite.emulators",
    {
        name: f"hal.sim.emulators.{place}"
        for name, place in {
            "rs-esr": "rs_esr:EsrEmulator",
            "keysight-x": "keysight_x:KeysightEmulator",
            "siglent-ssa": "siglent_ssa:SiglentEmulator",
            "rigol-dsa": "rigol_dsa:RigolEmulator",
            "tinysa": "tinysa:TinySaEmulator",
            "ets-2090": "ets_2090:Ets2090Emulator",
            "ets-emcenter": "ets_emcenter:EmCenterEmulator",
            "maturo": "maturo:MaturoEmulator",
            "innco": "innco:InncoEmulator",
            "grbl": "grbl:GrblEmulator",
            "pico": "pico:PicoEmulator",
            "rs-smb": "generators:SmbEmulator",
            "keysight-n51": "generators:N51Emulator",
            "siglent-ssg": "generators:SsgEmulator",
            "rigol-dsg": "generators:DsgEmulator",
            "scpi-output": "scpi_output:OutputEmulator",
            "scpi-voltage": "scpi_voltage:VoltageEmulator",
            "dow-key": "dow_key:DowKeyEmulator",
            "rs-osp": "rs_osp:OspEmulator",
            "keysight-34945": "keysight_34945:Keysight34945Emulator",
            "mini-circuits": "mini_circuits:MiniCircuitsEmulator",
        }.items()
    },
)
