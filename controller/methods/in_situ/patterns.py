"""An emission's level around the EUT: where to look next, and where to take its final (7.5.1)."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from controller.cispr.in_situ import angle_between_deg, arcs_deg, lobe_top_db

# The walk is made if an emission comes this near the limit at one of the plan's points.
WALK_WITHIN_DB = 15.0
# A lobe's top is sought, and read with the limit's detector, if it comes this near.
NEAR_DB = 10.0
# A lobe this share of a step wide reads this much low, half a step off its top.
LOBE_SHARE, HIDDEN_DB = 2 / 3, 6.75
# What a sweep loses of a line between two of its points.
GRID_LOSS_DB = 1.5
# A top is found once its two neighbours together lie no further under it, or are this near.
FLAT_DB, LEAST_STEP_DEG = 4.0, 3.0
# What two sweeps of one level differ by, and what an emission over the limit may be read low by.
SCATTER_DB, FAILED_DB = 0.2, 1.0


@dataclass(frozen=True)
class Pattern:
    """One frequency's peak level less its limit, by bearing."""

    frequency_hz: float
    rbw_hz: float
    # It was swept in a narrower bandwidth, beside an ambient.
    narrow: bool
    excess_db: Mapping[float, float]

    @property
    def strongest_deg(self) -> float:
        return max(self.excess_db, key=self.excess_db.__getitem__)

    @property
    def highest_db(self) -> float:
        return max(self.excess_db.values())

    @property
    def top_db(self) -> float:
        """The most that it is expected to reach between the bearings."""
        return max(
            self.excess_db[at_deg] + lobe_top_db(before, after)
            for at_deg, before, after in self._lobes()
        )

    def finer_deg(self, step_deg: float) -> Iterator[float]:
        """The bearings to try next: where a lobe could hide, and beside each sharp one."""
        for at_deg, arc_deg in arcs_deg(self.excess_db):
            ends_db = (self.excess_db[b] for b in (at_deg, self._after_deg(at_deg)))
            if arc_deg > LOBE_SHARE * step_deg and max(ends_db) > -HIDDEN_DB - GRID_LOSS_DB:
                yield round(at_deg + arc_deg / 2) % 360
        for at_deg, (before_deg, before_db), (after_deg, after_db) in self._lobes():
            if self.excess_db[at_deg] > -NEAR_DB and before_db + after_db > FLAT_DB:
                for arc_deg in (-before_deg, after_deg):
                    if abs(arc_deg) >= 2 * LEAST_STEP_DEG:
                        yield round(at_deg + arc_deg / 2) % 360

    def _after_deg(self, bearing_deg: float) -> float:
        later_deg = (each for each in self.excess_db if each > bearing_deg)
        return min(later_deg, default=min(self.excess_db))

    def needs_final(self, measured_deg: Iterable[float]) -> bool:
        """Whether finals at these bearings leave too much of its margin unproven."""
        measured_db = max(self.excess_db.get(b, -math.inf) for b in measured_deg)
        margin_db = -self.highest_db - GRID_LOSS_DB
        allowed_db = FAILED_DB if measured_db > 0 else max(SCATTER_DB, margin_db / 2)
        return self.highest_db > -NEAR_DB and self.highest_db - measured_db > allowed_db

    def _lobes(self) -> Iterator[tuple[float, tuple[float, float], tuple[float, float]]]:
        """Each local maximum, with each neighbour's angle from it and its drop in dB."""
        arcs, level_db = arcs_deg(self.excess_db), self.excess_db
        for index, (at_deg, after_deg) in enumerate(arcs):
            (previous, before_deg), (following, _) = arcs[index - 1], arcs[(index + 1) % len(arcs)]
            before_db, after_db = (level_db[at_deg] - level_db[b] for b in (previous, following))
            if min(before_db, after_db) >= 0:
                yield at_deg, (before_deg, before_db), (after_deg, after_db)


def stops_between_deg(bearings_deg: Iterable[float], step_deg: float) -> list[float]:
    """In whole degrees, so as to divide each arc evenly into steps of about `step_deg` at most."""
    stops: list[float] = []
    for start_deg, arc_deg in arcs_deg(bearings_deg):
        steps = math.ceil(arc_deg / step_deg)
        stops += [round(start_deg + arc_deg * step / steps) % 360 for step in range(1, steps)]
    return stops


def next_stops_deg(
    patterns: Iterable[Pattern], tried_deg: Iterable[float], step_deg: float
) -> list[float]:
    """For the worst emission first. Emissions share a stop."""
    taken, stops = list(tried_deg), []
    for pattern in sorted(patterns, key=lambda each: -each.highest_db):
        for at_deg in pattern.finer_deg(step_deg):
            if all(angle_between_deg(at_deg, b) >= LEAST_STEP_DEG - 1 for b in taken):
                taken.append(at_deg)
                stops.append(at_deg)
    return stops


def strongest_directions_deg(
    patterns: Iterable[Pattern], planned_deg: Iterable[float]
) -> list[float]:
    """Where finals are still due, for the worst emission first. Emissions share a direction."""
    planned, chosen = list(planned_deg), list[float]()
    for pattern in sorted(patterns, key=lambda each: -each.highest_db):
        if pattern.needs_final(planned + chosen):
            chosen.append(pattern.strongest_deg)
    return chosen
