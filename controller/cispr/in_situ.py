"""The arithmetic of measuring where the EUT is installed: CISPR 16-2-3 7.5.1 to 7.5.3."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from controller.cispr.units import LIGHT_M_S

NEAREST_WALL_M = 3.0
LOWEST_M, HIGHEST_M = 1.0, 4.0
MOST_HEIGHT_LOSS_DB = 10.0
# Bearings that are nearer together are one direction.
DISTINCT_DEG = 30.0


def angle_between_deg(one_deg: float, other_deg: float) -> float:
    return abs((one_deg - other_deg + 180) % 360 - 180)


def arcs_deg(bearings_deg: Iterable[float]) -> list[tuple[float, float]]:
    """Each bearing, and the angle clockwise to the next one."""
    rising = sorted(set(bearings_deg))
    return [(low, high - low) for low, high in itertools.pairwise([*rising, rising[0] + 360])]


def surround(bearings_deg: Iterable[float]) -> bool:
    """7.5.1: whether three of them are distinct directions with the EUT inside their triangle."""
    return any(
        all(DISTINCT_DEG <= arc_deg < 180 for _, arc_deg in arcs_deg(three))
        for three in itertools.combinations(set(bearings_deg), 3)
    )


def lobe_top_db(before: tuple[float, float], after: tuple[float, float]) -> float:
    """How far a lobe's top lies over the highest of three readings, by a parabola through them.

    Each neighbour is given by its angle from that reading and by how much lower it is.
    """
    (before_deg, before_db), (after_deg, after_db) = before, after
    curvature = (before_db / before_deg + after_db / after_deg) / (before_deg + after_deg)
    slope = before_db / before_deg - curvature * before_deg
    return slope**2 / (4 * curvature) if curvature > 0 else 0.0


def root_sum_square_db(levels_db: Iterable[float]) -> float:
    """7.5.2.1: the field from its three orthogonal components."""
    return 10 * math.log10(sum(10 ** (level_db / 10) for level_db in levels_db))


@dataclass(frozen=True)
class Fit:
    """A straight line of level against lg d. A residual is a reading less the line."""

    at_1_m_db: float
    slope_db_per_decade: float
    residuals_db: tuple[float, ...]

    def level_db(self, distance_m: float) -> float:
        return self.at_1_m_db + self.slope_db_per_decade * math.log10(distance_m)

    @property
    def scatter_db(self) -> float:
        return max(map(abs, self.residuals_db))


def fit_distances(distances_m: Sequence[float], levels_db: Sequence[float]) -> Fit:
    """7.5.2.2, by least squares."""
    if len(set(distances_m)) < 3:
        raise ValueError(f"a fit needs three different distances, not {distances_m}")
    decades = np.log10(distances_m)
    slope, at_1_m_db = np.polyfit(decades, levels_db, 1)
    residuals_db = np.array(levels_db) - (at_1_m_db + slope * decades)
    return Fit(float(at_1_m_db), float(slope), tuple(residuals_db.tolist()))


def fit_loss_db(distances_m: Sequence[float], losses_db: Sequence[float], at_m: float) -> float:
    """How far under the truth the line may lie at `at_m`, if each reading may be this low."""
    alone_db = np.diag(losses_db).tolist()
    return sum(max(0.0, fit_distances(distances_m, each).level_db(at_m)) for each in alone_db)


def equation_5_n(measured_m: float, standard_m: float) -> float:
    """The text leaves exactly 3 m and 10 m open. At 10 m, n is the one giving the higher level."""
    if measured_m < NEAREST_WALL_M:
        raise ValueError(f"equation 5 does not hold under 3 m, and so not at {measured_m:g} m")
    if measured_m >= 30:
        return 1.0
    return 0.8 if measured_m > 10 or (measured_m == 10 and standard_m < 10) else 0.6


def boundary_distance_m(boundary_m: float, loop: bool) -> float:
    """KS X 3141 9.1.7 and 9.2.7: at the property's boundary, unless that is too near."""
    return max(boundary_m, 3.0 if loop else 10.0)


def height_loss_db(
    frequency_hz: float, distance_m: float, heights_m: Sequence[float], source_height_m: float
) -> float:
    """How far under the top of a ground reflection's lobe the nearest of `heights_m` may read."""
    rising = sorted(heights_m)
    halves_m = ((high - low) / 2 for low, high in itertools.pairwise(rising))
    off_m = max(rising[0] - LOWEST_M, HIGHEST_M - rising[-1], *halves_m, 0.0)
    phase = math.tau * frequency_hz / LIGHT_M_S * source_height_m * off_m / distance_m
    return min(-20 * math.log10(math.cos(min(phase, 1.5))), MOST_HEIGHT_LOSS_DB)


def height_shortfall_db(
    frequency_hz: float,
    distance_m: float,
    heights_m: Sequence[float],
    source_height_m: float,
    polarization: str | None,
) -> float:
    """How far the best of `heights_m` may read under the maximum from 1 m to 4 m."""
    loss_db = height_loss_db(frequency_hz, distance_m, heights_m, source_height_m)
    if polarization == "horizontal":
        # Below its first lobe, a horizontal field over ground grows in step with the height.
        return max(loss_db, 20 * math.log10(HIGHEST_M / max(heights_m)))
    # A vertical field over ground falls with the cube of the slant range.
    tried_m, lowest_m = (
        math.hypot(distance_m, height_m + source_height_m)
        for height_m in (min(heights_m), LOWEST_M)
    )
    return loss_db + 60 * math.log10(tried_m / lowest_m)
