"""Level units and the few conversions between them, and quantities typed with their unit."""

import math
import re
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError

Floats = NDArray[np.float64]

LIGHT_M_S = 299_792_458.0


class Unit(StrEnum):
    DBM = "dBm"
    DBUV = "dBuV"
    DBUV_M = "dBuV/m"
    DBUA = "dBuA"
    DBUA_M = "dBuA/m"
    DBPW = "dBpW"

    @property
    def label(self) -> str:
        return self.value.replace("u", "µ")


# Units of one kind differ by a constant: power and voltage at a 50 Ω port, and electric and
# magnetic field in a plane wave (377 Ω, CISPR 16-2-3 7.5.2). dBpW is radiated power, so it does
# not convert to a receiver's dBm.
_KIND_AND_OFFSET_DB = {
    Unit.DBUV: ("port", 0.0),
    Unit.DBM: ("port", 90 + 10 * math.log10(50)),
    Unit.DBUV_M: ("field", 0.0),
    Unit.DBUA_M: ("field", 20 * math.log10(120 * math.pi)),
    Unit.DBUA: ("current", 0.0),
    Unit.DBPW: ("radiated power", 0.0),
}


def convertible(source: Unit, target: Unit) -> bool:
    return _KIND_AND_OFFSET_DB[source][0] == _KIND_AND_OFFSET_DB[target][0]


def conversion_db(source: Unit, target: Unit) -> float:
    """What to add to a level in `source` to have it in `target`."""
    if not convertible(source, target):
        raise InputError(
            f"{source.label} cannot be turned into {target.label} without a transducer"
        )
    return _KIND_AND_OFFSET_DB[source][1] - _KIND_AND_OFFSET_DB[target][1]


FREQUENCY_UNITS_HZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_LENGTH_UNITS_M = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_DURATION_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "d": 86400.0}
_QUANTITY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*([^\W\d]+)\s*")


def _parse(text: str, units: dict[str, float], what: str, example: str) -> float:
    match = _QUANTITY.fullmatch(text) if len(text) <= 40 else None
    if match:
        spelt = match[2].lower().replace("µ", "u").replace("μ", "u")
        for name, factor in units.items():
            if name.lower() == spelt:
                # Rounded so that 0.45 MHz is exactly the 450 kHz of a limit's edge.
                return float(f"{float(match[1]) * factor:.15g}")
    raise InputError(
        f"{text[:40]!r} is not a {what}: write a number and one of {', '.join(units)}, "
        f"such as {example!r}"
    )


def parse_frequency_hz(text: str) -> float:
    return _parse(text, FREQUENCY_UNITS_HZ, "frequency", "230 MHz")


def parse_length_m(text: str) -> float:
    return _parse(text, _LENGTH_UNITS_M, "length", "1.5 m")


def parse_duration_s(text: str) -> float:
    return _parse(text, _DURATION_UNITS_S, "duration", "15 s")


def format_frequency(frequency_hz: float) -> str:
    for name, factor in reversed(FREQUENCY_UNITS_HZ.items()):
        if frequency_hz >= factor:
            return f"{frequency_hz / factor:.7g} {name}"
    return f"{frequency_hz:.7g} Hz"


def format_range(start_hz: float, stop_hz: float) -> str:
    if start_hz == stop_hz:
        return format_frequency(start_hz)
    return f"{format_frequency(start_hz)} to {format_frequency(stop_hz)}"
