"""The substitution method: CISPR 16-2-3 7.4 and 7.5.4, with equations 7 to 9."""

import math
from collections.abc import Sequence

import numpy as np

from controller.cispr.units import LIGHT_M_S

SITE_SHIFT_M = 0.1
SITE_TOLERANCE_DB = 1.5
FLAT_FACE_DB = 4.0
CORRIDOR_DB = 5.0
DBPW_PER_DBM = 90.0
GROUND_UP_TO_HZ = 1e9
_DIPOLE_DBI = 2.15
_C_C_MHZ = (30, 40, 50, 60, 70, 90, 100, 120, 140, 160)
_C_C_DB = (11.0, 10.2, 9.3, 8.5, 7.6, 5.9, 5.1, 3.4, 1.7, 0.0)


def gain_dbd(frequency_hz: float, factor_db: float) -> float:
    """Over a half-wave dipole, from the free-space antenna factor in a 50 Ω system."""
    return 20 * math.log10(frequency_hz / 1e6) - 29.78 - factor_db - _DIPOLE_DBI


def radiated_power_dbpw(fed_dbpw: float, gain_dbd: float, flat_face: bool = False) -> float:
    """Equation 7: the effective radiated power, from the power at the antenna's terminals."""
    return fed_dbpw + gain_dbd + FLAT_FACE_DB * flat_face


def free_field_dbuv_m(power_dbpw: float, distance_m: float) -> float:
    """Equation 8: E = 7·√P / d."""
    return power_dbpw + 20 * math.log10(7 / distance_m)


def c_c_db(frequency_hz: float) -> float:
    """The correction for horizontal polarisation, straight in frequency between its rows."""
    if frequency_hz < _C_C_MHZ[0] * 1e6:
        raise ValueError(f"C_c starts at 30 MHz, and has no value at {frequency_hz:g} Hz")
    return float(np.interp(frequency_hz / 1e6, _C_C_MHZ, _C_C_DB))


def standard_field_dbuv_m(
    power_dbpw: float, distance_m: float, frequency_hz: float, polarization: str
) -> float:
    """Equations 9a (vertical) and 9b: over reflecting ground, at the limit's own distance."""
    spread_db = power_dbpw - 20 * math.log10(distance_m)
    if polarization == "vertical":
        return spread_db + 22.9
    return spread_db + 16.9 + (6 - c_c_db(frequency_hz))


def in_far_field(frequency_hz: float, distance_m: float, size_m: float) -> bool:
    wavelength_m = LIGHT_M_S / frequency_hz
    return distance_m >= 30 or (
        distance_m > wavelength_m / math.tau and distance_m >= 2 * size_m**2 / wavelength_m
    )


def transition_distance_m(distances_m: Sequence[float], levels_db: Sequence[float]) -> float | None:
    """The nearest distance from which the levels fall 20 dB a decade, within the corridor.

    It takes three points over a factor of two in distance: across less, a level that does not
    fall at all would fit.
    """
    points = sorted(zip(distances_m, levels_db, strict=True))
    flat_db = [level_db + 20 * math.log10(at_m) for at_m, level_db in points]
    for index, (at_m, _) in enumerate(points[:-2]):
        rest_db = flat_db[index:]
        if points[-1][0] >= 2 * at_m and max(rest_db) - min(rest_db) <= CORRIDOR_DB:
            return at_m
    return None
