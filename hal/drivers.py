"""The registry of drivers, by the names that site files use."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from hal.devices import Mast, Receiver, Switch, Turntable
from hal.positioners import ets_emcenter
from hal.receivers import rs_esr
from hal.switches import dow_key, manual, scpi_output
from hal.wiring import Settings, Wiring

__all__ = ["MASTS", "RECEIVERS", "SWITCHES", "TURNTABLES", "Driver", "Wiring"]

Built = TypeVar("Built", covariant=True)


@dataclass(frozen=True)
class Driver(Generic[Built]):
    """`build` takes an instance of `settings`, does no I/O and raises ValueError on a misfit."""

    settings: type[BaseModel]
    build: Callable[[Wiring, Any], Built]
    needs_link: bool = True


RECEIVERS: dict[str, Driver[Receiver]] = {
    "rs-esr": Driver(rs_esr.EsrSettings, rs_esr.Esr),
}
TURNTABLES: dict[str, Driver[Turntable]] = {
    "ets-emcenter": Driver(ets_emcenter.TableSettings, ets_emcenter.EmCenterTable),
}
MASTS: dict[str, Driver[Mast]] = {
    "ets-emcenter": Driver(ets_emcenter.MastSettings, ets_emcenter.EmCenterMast),
}
SWITCHES: dict[str, Driver[Switch]] = {
    "manual": Driver(Settings, manual.ManualSwitch, needs_link=False),
    "scpi-output": Driver(Settings, scpi_output.ScpiOutput),
    "dow-key": Driver(dow_key.DowKeySettings, dow_key.DowKey),
}
