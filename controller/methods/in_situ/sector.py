"""The bearings around one of the plan's points, which are walked at that point's distance."""

from dataclasses import dataclass, field

import numpy as np

from controller.cispr.ambient import BELOW_SUM_DB
from controller.cispr.in_situ import root_sum_square_db
from controller.methods.equipment.motion import Pose
from controller.methods.in_situ.layout import Point
from controller.methods.in_situ.leg import LegRun
from controller.methods.in_situ.tripod import AXES
from controller.methods.in_situ.visit import SAME_RBW, covers, view_of
from controller.methods.stages.holds import Hold
from controller.methods.stages.memory import Work
from controller.methods.stages.reduction import Suspect, reduce


@dataclass(frozen=True)
class Tuning:
    """A frequency, and the bandwidth in which it is followed around the EUT."""

    frequency_hz: float
    rbw_hz: float
    narrow: bool

    def matches(self, frequency_hz: float, rbw_hz: float) -> bool:
        return rbw_hz == self.rbw_hz and abs(frequency_hz - self.frequency_hz) < SAME_RBW * rbw_hz


@dataclass
class Sector:
    run: LegRun
    # By bearing, the sweeps of each of the point's sections.
    stops: dict[float, dict[Work, list[Hold]]] = field(default_factory=dict)

    @property
    def point(self) -> Point:
        return self.run.leg.group.anchor

    @property
    def works(self) -> list[Work]:
        return self.run.works_at(self.point)

    def suspects(self) -> list[Suspect]:
        """What the EUT adds to the ambient, at the point or at any stop."""
        found = []
        for work in self.works:
            holds = [hold for stop in self.stops.values() for hold in stop[work]]
            found += reduce(work.section, work.ambient, work.timing + holds, [])
        return [each for each in found if not each.like_ambient]

    def views(self, tunings: list[Tuning]) -> list[Pose]:
        """Each polarisation once, at the height that loses least of these emissions."""
        by_polarization: dict[str | None, list[Pose]] = {}
        for view in map(view_of, self.works[0].timing):
            by_polarization.setdefault(view.polarization, []).append(view)

        def loss_db(view: Pose) -> float:
            return max((self._height_gain_db(each, view) for each in tunings), default=0.0)

        return [min(views, key=loss_db) for views in by_polarization.values()]

    def pattern_db(self, tuning: Tuning) -> dict[float, float]:
        """The peak level less the limit, at the point and at each stop."""
        work, limit_db = _work_for(self.works, tuning), self._limit_db(tuning)
        pattern_db = {self.point.bearing_deg: self.excess_db(tuning, self.run)}
        for bearing_deg, stop in self.stops.items():
            levels_db = [
                _level_db(hold, work, tuning) + self._height_gain_db(tuning, view_of(hold))
                for hold in stop[work]
            ]
            pattern_db[bearing_deg] = _total_db(stop[work], levels_db) - limit_db
        return pattern_db

    def excess_db(self, tuning: Tuning, run: LegRun) -> float:
        """The peak level less the limit, at this sector's point or at one that was made like it."""
        work = _work_for(run.works_at(run.leg.group.anchor), tuning)
        levels_db = [_level_db(hold, work, tuning) for hold in work.timing]
        return _total_db(work.timing, levels_db) - self._limit_db(tuning)

    def _limit_db(self, tuning: Tuning) -> float:
        """At this distance. A fit's law is that of the emission nearest in frequency."""
        at_hz, section = tuning.frequency_hz, _work_for(self.works, tuning).section
        limit_db = section.lowest_limit_at_db(at_hz)
        fitted = [
            each
            for each in self.run.outcome.emissions
            if (each.details["distance_rule"], each.details["point"]) == ("fit", self.point.name)
        ]
        if nearest := min(fitted, key=lambda e: abs(e.frequency_hz - at_hz), default=None):
            return limit_db - section.lines[0].spans[0].offset_db + nearest.span.offset_db
        return limit_db

    def _height_gain_db(self, tuning: Tuning, view: Pose) -> float:
        """What the best height gave over this one at the point, if the level is steady there."""
        work = _work_for(self.works, tuning)
        alike = [hold for hold in work.timing if hold.polarization == view.polarization]
        reach_hz = SAME_RBW * work.section.rbw_hz
        steady_db = {
            view_of(hold): float(hold.min_db[hold.highest_near(tuning.frequency_hz, reach_hz)])
            for hold in alike
        }
        ambient_db = max(_level_db(hold, work, tuning) for hold in work.ambient)
        best_db = max(steady_db.values())
        return best_db - steady_db[view] if best_db > ambient_db + BELOW_SUM_DB else 0.0


def _work_for(works: list[Work], tuning: Tuning) -> Work:
    """The narrow one only where an ambient made one necessary."""
    holding = [work for work in works if covers(work.section, tuning.frequency_hz)]
    return min(holding, key=lambda work: work.section.narrow != tuning.narrow)


def _level_db(hold: Hold, work: Work, tuning: Tuning) -> float:
    return hold.level_near_db(tuning.frequency_hz, SAME_RBW * work.section.rbw_hz)


def _total_db(holds: list[Hold], levels_db: list[float]) -> float:
    if holds[0].polarization in AXES:
        return root_sum_square_db(levels_db)
    return float(np.max(levels_db))
