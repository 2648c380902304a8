"""Levels and limits at another distance."""

import math

import numpy as np

from controller.cispr.units import Floats

# A tape measure's error; it is worth 0.09 dB.
DISTANCE_TOLERANCE = 0.01


def same_distance(a_m: float, b_m: float) -> bool:
    return math.isclose(a_m, b_m, rel_tol=DISTANCE_TOLERANCE)


def distance_correction_db(from_m: float, to_m: float, db_per_decade: float = 20.0) -> float:
    """What to add to a level or limit at `from_m` to have it at `to_m`."""
    return db_per_decade * math.log10(from_m / to_m)


def phase_centre_db(distance_m: float, behind_m: Floats) -> Floats:
    """CISPR 16-2-3 equation 4a. The phase centre lies `behind_m` past the reference point."""
    return np.asarray(20 * np.log10((distance_m + behind_m) / distance_m))
