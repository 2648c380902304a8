"""The substitution method: CISPR 16-2-3 7.4 and 7.5.4, with equations 7 to 9."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from controller.cispr.erp import FIELD_OVER_ERP_DB
from controller.cispr.in_situ import fit_distances
from controller.cispr.limits import Span
from controller.cispr.ranges import Range, uncovered
from controller.cispr.units import LIGHT_M_S

SITE_SHIFT_M = 0.1
SITE_TOLERANCE_DB = 1.5
# 7.4.1 asks only for steps that are small enough.
SITE_STEP_SHARE = 0.05
FLAT_FACE_DB = 4.0
NEARBY_LOWER_DB = 20.0
# A biconical stays under this gain, and a log-periodic antenna is over it.
DIPOLE_LIKE_DBD = 1.5
# A field falls as 1/d if its fit is this near 20 dB a decade, and no reading is further off it.
SLOPE_WITHIN_DB, SCATTER_DB = 3.0, 1.5
FAR_FROM_M = 30.0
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


def field_for_limit_dbuv_m(
    power_dbpw: float, frequency_hz: float, polarization: str, limit: Span
) -> tuple[float, str]:
    """The field at the limit's own distance, and the equation that gives it.

    A limit that is meant for free space takes no ground reflection.
    """
    segment = limit.segment
    distance_m = segment.distance_m or limit.distance_m
    if distance_m is None:
        raise ValueError("a radiated power gives a field only at a distance")
    if segment.erp:
        # The limit was raised by the same figure, so the margin is that of the power itself.
        return power_dbpw + FIELD_OVER_ERP_DB, "ERP"
    if frequency_hz > GROUND_UP_TO_HZ or segment.site_types == ("fully-anechoic",):
        return free_field_dbuv_m(power_dbpw, distance_m), "8"
    field_db = standard_field_dbuv_m(power_dbpw, distance_m, frequency_hz, polarization)
    return field_db, "9a" if polarization == "vertical" else "9b"


def stepped_hz(range_hz: Range, share: float) -> list[float]:
    """From end to end, each frequency at most this share above the one before."""
    steps = math.ceil(math.log(range_hz[1] / range_hz[0]) / math.log(1 + share))
    return [float(round(each)) for each in np.geomspace(*range_hz, steps + 1)]


def near_field_hz(range_hz: Range, distance_m: float, size_m: float) -> list[Range]:
    """The parts of a range in which `in_far_field` does not hold."""
    if distance_m >= FAR_FROM_M:
        return []
    low_hz = LIGHT_M_S / (math.tau * distance_m)
    high_hz = LIGHT_M_S * distance_m / (2 * size_m**2) if size_m else math.inf
    return uncovered(range_hz, [(low_hz, high_hz)] if low_hz < high_hz else [])


def in_far_field(frequency_hz: float, distance_m: float, size_m: float) -> bool:
    wavelength_m = LIGHT_M_S / frequency_hz
    return distance_m >= FAR_FROM_M or (
        distance_m > wavelength_m / math.tau and distance_m >= 2 * size_m**2 / wavelength_m
    )


def transition_distance_m(distances_m: Sequence[float], levels_db: Sequence[float]) -> float | None:
    """The nearest distance from which the levels fall 20 dB a decade, within the corridor."""
    for tail_m, tail_db in _tails(distances_m, levels_db):
        flat_db = [db + 20 * math.log10(m) for m, db in zip(tail_m, tail_db, strict=True)]
        if max(flat_db) - min(flat_db) <= CORRIDOR_DB:
            return tail_m[0]
    return None


def inverse_law_from_m(distances_m: Sequence[float], levels_db: Sequence[float]) -> float | None:
    """7.5.4.2.1: the nearest distance from which the fit of 7.5.3.2 falls as 1/d."""
    for tail_m, tail_db in _tails(distances_m, levels_db):
        fit = fit_distances(tail_m, tail_db)
        if abs(fit.slope_db_per_decade + 20) <= SLOPE_WITHIN_DB and fit.scatter_db <= SCATTER_DB:
            return tail_m[0]
    return None


def _tails(
    distances_m: Sequence[float], levels_db: Sequence[float]
) -> Iterator[tuple[list[float], list[float]]]:
    """The points from each distance outward, the nearest first.

    It takes three points over a factor of two in distance: across less, a level that does not
    fall at all would fit.
    """
    points = sorted(zip(distances_m, levels_db, strict=True))
    for index, (at_m, _) in enumerate(points[:-2]):
        if points[-1][0] >= 2 * at_m:
            yield [m for m, _ in points[index:]], [db for _, db in points[index:]]
