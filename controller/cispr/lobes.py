"""The most that a search can lose between its steps, by the EUT's size in wavelengths."""

import math
from dataclasses import dataclass

from controller.cispr.units import LIGHT_M_S

# CISPR 16-2-3 7.3.6.3 g) looks closer at what steps of 15° find within this of the limit.
MOST_LOSS_DB = 10.0
# The highest source that Table 4 is made for.
SOURCE_HEIGHT_M = 2.0


@dataclass(frozen=True)
class Steps:
    """Those of a table and a mast that a person moves. Zero is an axis that is read in motion."""

    azimuth_deg: float
    height_m: float
    radius_m: float
    distance_m: float

    def azimuth_loss_db(self, frequency_hz: float) -> float:
        """Sources within a radius a give no pattern that is finer than cos((ka + 1) φ)."""
        order = _wavenumber(frequency_hz) * self.radius_m + 1
        return _loss_db(order * math.radians(self.azimuth_deg) / 2)

    def height_loss_db(self, frequency_hz: float) -> float:
        """A source and its image beat along the mast, fastest at its foot."""
        sine = SOURCE_HEIGHT_M / math.hypot(self.distance_m, SOURCE_HEIGHT_M)
        return _loss_db(_wavenumber(frequency_hz) * sine * self.height_m / 2)

    def loss_db(self, frequency_hz: float) -> float:
        both_db = self.azimuth_loss_db(frequency_hz) + self.height_loss_db(frequency_hz)
        return min(both_db, MOST_LOSS_DB)


def _wavenumber(frequency_hz: float) -> float:
    return math.tau * frequency_hz / LIGHT_M_S


def _loss_db(phase: float) -> float:
    """Of a cosine, this far from its crest."""
    if phase >= math.pi / 2:
        return MOST_LOSS_DB
    return min(-20 * math.log10(math.cos(phase)), MOST_LOSS_DB)
