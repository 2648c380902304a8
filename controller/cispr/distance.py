"""Levels and limits at another distance."""

import math
from dataclasses import dataclass

import numpy as np

from controller.cispr.units import LIGHT_M_S, Floats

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


@dataclass(frozen=True)
class FarField:
    """Where each condition of CISPR 16-2-3 7.2.3 holds. Any one of them will do."""

    distance_m: float
    # D, the larger of the antenna and the EUT.
    size_m: float

    @property
    def a_from_hz(self) -> float:
        """d ≥ λ/6, with an error of about 3 dB."""
        return self.b_from_hz / 6

    @property
    def b_from_hz(self) -> float:
        """d ≥ λ, with an error of about 0.5 dB."""
        return LIGHT_M_S / self.distance_m

    def conditions(self, frequency_hz: float) -> list[str]:
        """Condition c, d ≥ 2D²/λ, is only for a D of more than a wavelength."""
        wavelength_m = LIGHT_M_S / frequency_hz
        held = {
            "a": frequency_hz >= self.a_from_hz,
            "b": frequency_hz >= self.b_from_hz,
            "c": self.size_m > wavelength_m
            and self.distance_m >= 2 * self.size_m**2 / wavelength_m,
        }
        return [letter for letter, holds in held.items() if holds]
