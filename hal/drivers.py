"""Every driver, by the name that site files use."""

from hal.devices import ClimateSensor, Generator, Interlock, Mast, Receiver, Switch, Turntable
from hal.registry import Registry
from hal.wiring import Driver

_POSITIONERS = {
    "ets-2090": "hal.positioners.ets_2090",
    "ets-emcenter": "hal.positioners.ets_emcenter",
    "maturo": "hal.positioners.maturo",
    "innco": "hal.positioners.innco",
    "grbl": "hal.positioners.grbl",
    "pico": "hal.positioners.pico",
    "manual": "hal.positioners.manual",
}

RECEIVERS: Registry[Driver[Receiver]] = Registry(
    "emcsite.receivers",
    {
        "rs-esr": "hal.receivers.rs_esr:DRIVER",
        "keysight-x": "hal.receivers.keysight_x:DRIVER",
        "siglent-ssa": "hal.receivers.siglent_ssa:DRIVER",
        "rigol-dsa": "hal.receivers.rigol_dsa:DRIVER",
        "tinysa": "hal.receivers.tinysa:DRIVER",
    },
)
TURNTABLES: Registry[Driver[Turntable]] = Registry(
    "emcsite.turntables", {name: f"{module}:TURNTABLE" for name, module in _POSITIONERS.items()}
)
MASTS: Registry[Driver[Mast]] = Registry(
    "emcsite.masts", {name: f"{module}:MAST" for name, module in _POSITIONERS.items()}
)
GENERATORS: Registry[Driver[Generator]] = Registry(
    "emcsite.generators",
    {
        "rs-smb": "hal.generators.scpi:RS_SMB",
        "keysight-n51": "hal.generators.scpi:KEYSIGHT_N51",
        "siglent-ssg": "hal.generators.scpi:SIGLENT_SSG",
        "rigol-dsg": "hal.generators.scpi:RIGOL_DSG",
    },
)
SWITCHES: Registry[Driver[Switch]] = Registry(
    "emcsite.switches",
    {
        "manual": "hal.switches.manual:DRIVER",
        "gpio": "hal.gpio.relays:DRIVER",
        "scpi-output": "hal.switches.scpi_source:OUTPUT",
        "scpi-voltage": "hal.switches.scpi_source:VOLTAGE",
        "dow-key": "hal.switches.dow_key:DRIVER",
        "rs-osp": "hal.switches.rs_osp:DRIVER",
        "keysight-34945": "hal.switches.keysight_34945:DRIVER",
        "mini-circuits": "hal.switches.mini_circuits:DRIVER",
        "pico": "hal.switches.pico:DRIVER",
    },
)
INTERLOCKS: Registry[Driver[Interlock]] = Registry(
    "emcsite.interlocks",
    {"gpio": "hal.gpio.contacts:DRIVER", "pico": "hal.positioners.pico:INTERLOCK"},
)
CLIMATE_SENSORS: Registry[Driver[ClimateSensor]] = Registry(
    "emcsite.climate_sensors",
    {
        "hwmon": "hal.sensors.linux:HWMON",
        "iio": "hal.sensors.linux:IIO",
        "manual": "hal.sensors.manual:DRIVER",
    },
)
