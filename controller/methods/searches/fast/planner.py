"""What to do next: look further, scan the height, or take a final reading. No I/O."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.cispr.outcome import Samples
from controller.cispr.peaks import RECORD_COUNT, RECORD_DEPTH_DB
from controller.cispr.units import Floats
from controller.methods.searches.fast.legs import Mechanics, Options, coverage
from controller.methods.searches.fast.line import LEAST_DWELL_S, RISK, Line, Place, Spot
from controller.methods.searches.fast.prior import Scene

# Risk removed in a second. Above the first, a leg goes before everything; above the second, it
# is worth a detour. They hold where a degree takes `USUAL_S_DEG`, and shrink on a slower site.
URGENT_RATE, WORTH_RATE, USUAL_S_DEG = 0.04, 0.0088, 1 / 12
# A line this near the limit gets a full height scan: 3 dB, and what the model may be off by.
CLIMB_WITHIN_DB = 3.2
# A line this far under those that count still gets a final reading.
SPARE_DB = 0.7
# What may be given up to stay at the azimuth of a height scan, and to save a last small move.
SAME_CLIMB_DB, NEAR_ENOUGH_DB = 0.25, 0.12
# A final reading is taken again if a place this much better turns up.
BETTER_DB = 0.35
MOST_APPROACHES, MOST_CLIMBS = 8, 4
# A line is not read on a leg that would remove less of its risk.
LEAST_GAIN = 3e-4
# Each line is read at least this often, in lobe widths.
READING_STEP = 0.6
# A leg has passed a place if it was read this near, in lobe widths.
PASSED_WIDTHS = 1.0


@dataclass(frozen=True)
class Leg:
    to: Place
    lines: list[Line]


@dataclass(frozen=True)
class Climb:
    """A full height scan where the axes stand. The first line is the one that it is for."""

    lines: list[Line]


@dataclass(frozen=True)
class Rest:
    """This line is at its highest here."""

    line: Line


class _Visit(NamedTuple):
    line: Line
    spot: Spot
    climb: bool


class Planner:
    def __init__(
        self,
        lines: list[Line],
        scenes: tuple[Scene, Scene],
        mechanics: Mechanics,
        window_db: float,
        home: Place | None,
    ) -> None:
        self.lines, self._scenes, self._mechanics = lines, scenes, mechanics
        self._window_db = window_db
        self._homes = [
            home._replace(azimuth_deg=home.azimuth_deg + turn_deg)
            for turn_deg in (-360, 0, 360)
            if home and scenes[0].first_deg <= home.azimuth_deg + turn_deg <= scenes[0].last_deg
        ]
        # What a reading takes beyond its dwell.
        self.overhead_s = 0.02
        # A place that would not hold still, and is taken as reached after one more leg.
        self._stuck: _Visit | None = None
        self._aim: tuple[Line, Place] | None = None
        # The line that the last leg made for. Two whose tours tie would be swapped for ever.
        self._approached: Line | None = None
        # An aim that a leg went wide of, as drives with few speeds can't keep to a straight one.
        self._missed: tuple[Line, Place] | None = None

    def learn(self, readings: Sequence[tuple[Line, Samples]]) -> None:
        news = [line.add(samples) for line, samples in readings]
        aim, retried, self._aim, self._missed = self._aim, self._missed, None, None
        if aim is None or any(news):
            return
        line, place = aim
        passed = (
            line.widths(Place(azimuth_deg, height_m, place.vertical), place) < PASSED_WIDTHS
            for _, samples in readings
            for azimuth_deg, height_m in zip(samples.azimuth_deg, samples.height_m, strict=True)
        )
        if retried or any(passed):
            line.dismiss(place)
        else:
            self._missed = aim

    def next(self, here: Place) -> Leg | Climb | Rest | None:
        if not self.lines:
            return None
        if self._missed:
            line, place = self._aim = self._missed
            return Leg(place, [line])
        if stuck := self._stuck:
            self._stuck = None
            return self._act(stuck, here, [stuck.line])
        approached, self._approached = self._approached, None
        failed = any(line.fails for line in self.lines)
        leader = max(self._counting, key=lambda line: line.sure_db - line.limit_db, default=None)
        for line in self.lines:
            line.decides, line.leads = not failed, line is leader
        floor_db = self._floor_db([line.sure_db - line.limit_db for line in self._counting])
        options, slowness = self._options(here, floor_db)
        rate, end = max((each.best() for each in options), default=(0.0, here))
        if rate * slowness > URGENT_RATE:
            return self._explore(here, end, floor_db)
        if visits := self._visits(floor_db):
            kept = [each for each in visits if each.line is approached]
            visit = self._first(here, kept or visits)
            goal = self._entry(here, visit)
            rate, end = max((each.best(goal) for each in options), default=(0.0, here))
        if rate * slowness > WORTH_RATE:
            return self._explore(here, end, floor_db)
        return self._approach(here, visit, goal, floor_db) if visits else None

    def read_s(self, line: Line) -> float:
        return self.overhead_s + line.dwell_s - LEAST_DWELL_S

    @property
    def _counting(self) -> list[Line]:
        return [line for line in self.lines if line.counts]

    def _floor_db(self, excesses_db: list[float]) -> float:
        """From the limit, the least that a line must reach to belong in the record."""
        ranked_db = sorted(excesses_db, reverse=True)
        sixth_db = ranked_db[RECORD_COUNT - 1] if len(ranked_db) >= RECORD_COUNT else -math.inf
        return min(-self._window_db, max(sixth_db, -RECORD_DEPTH_DB))

    def _options(self, here: Place, floor_db: float) -> tuple[list[Options], float]:
        """With how many times slower than usual this site looks around."""
        mechanics, options = self._mechanics, []
        slowest_s_deg = 1 / mechanics.table.speed_per_s
        for scene in self._scenes:
            risky = [(line, line.risks(scene.vertical, floor_db)) for line in self.lines]
            if not (risky := [(line, risks) for line, risks in risky if len(risks)]):
                continue
            read_s_deg = sum(
                line.lobes(scene.vertical).prior.per_deg / READING_STEP * self.read_s(line)
                for line, _ in risky
            )
            slowest_s_deg = max(slowest_s_deg, read_s_deg)
            all_risks = np.vstack([risks for _, risks in risky])
            options.append(Options(mechanics, scene, here, all_risks, read_s_deg))
        stepping = 1.0 if mechanics.reads_in_motion else 3.0
        return options, max(slowest_s_deg / USUAL_S_DEG, stepping)

    def _explore(self, here: Place, end: Place, floor_db: float) -> Leg:
        gains = self._gains(here, end, floor_db)
        line = max(gains, key=lambda line: gains[line].max(initial=0.0))
        risks = line.risks(end.vertical, floor_db)
        azimuth_deg, height_m = risks[gains[line].argmax(), :2].tolist()
        self._aim = line, Place(azimuth_deg, height_m, end.vertical)
        return Leg(end, self._worth_reading(end.vertical, gains, floor_db))

    def _gains(self, start: Place, end: Place, floor_db: float) -> dict[Line, Floats]:
        """For each line, what this leg would remove of each of its risks."""
        gains, blind = {}, np.array([float(not self._mechanics.reads_in_motion)])
        for line in self.lines:
            risks = line.risks(end.vertical, floor_db)
            gains[line] = coverage(start, np.array([end[:2]]), risks, blind)[0] * risks[:, RISK]
        return gains

    def _worth_reading(
        self, vertical: bool, gains: dict[Line, Floats], floor_db: float
    ) -> list[Line]:
        return [
            line
            for line in self.lines
            if gains[line].sum() > LEAST_GAIN
            or (
                line.final_db is None
                and line.sure_db - line.limit_db > floor_db - SPARE_DB
                and line.top.place.vertical == vertical
            )
        ]

    def _visits(self, floor_db: float) -> list[_Visit]:
        near = [line for line in self.lines if line.sure_db - line.limit_db > floor_db - 4]
        floor_db = self._floor_db([e.top.level_db - e.limit_db for e in near if e.counts])
        visits = []
        for line in self.lines:
            if line.final_db is not None:
                wanted = line.sure_db > line.final_db + BETTER_DB
            else:
                least_db = (floor_db if line.counts else -self._window_db) - SPARE_DB
                wanted = line.due or (line in near and line.top.level_db - line.limit_db > least_db)
            if wanted:
                visits.append(self._visit(line))
        return visits

    def _visit(self, line: Line) -> _Visit:
        top = line.top
        if line.expected_margin_db > CLIMB_WITHIN_DB:
            return _Visit(line, top, climb=False)
        scanned = max((line.top_at(*climb) for climb in line.climbs), default=None)
        tired = line.own_climbs >= MOST_CLIMBS
        if scanned and (tired or scanned.level_db > top.level_db - SAME_CLIMB_DB):
            return _Visit(line, scanned, climb=False)
        return _Visit(line, top, climb=True)

    def _first(self, here: Place, visits: list[_Visit]) -> _Visit:
        """The table is the slow way round: take them by azimuth, or one out of turn."""
        rising = sorted(visits, key=lambda visit: visit.spot.place.azimuth_deg)
        order = min(rising, rising[::-1], key=lambda each: self._tour_s(here, each))
        trips_s = [self._mechanics.trip_s(here, visit.spot.place) for visit in order]
        tours = [
            [order[index], *order[:index], *order[index + 1 :]]
            for index in {0, min(1, len(order) - 1), *np.argsort(trips_s)[:2].tolist()}
        ]
        return min(tours, key=lambda each: self._tour_s(here, each))[0]

    def _tour_s(self, here: Place, visits: list[_Visit]) -> float:
        trip_s, time_s = self._mechanics.trip_s, 0.0
        for visit in visits:
            entry, place = self._entry(here, visit), visit.spot.place
            time_s += trip_s(here, entry) + visit.climb * trip_s(self._other_end(entry), place)
            here = place
        return time_s + min((trip_s(here, home) for home in self._homes), default=0.0)

    def _entry(self, here: Place, visit: _Visit) -> Place:
        """A height scan starts at the end of the mast that makes the way shorter."""
        place, trip_s = visit.spot.place, self._mechanics.trip_s
        if not visit.climb:
            return place
        low = place._replace(height_m=self._scenes[place.vertical].low_m)
        return min(
            (low, self._other_end(low)),
            key=lambda end: trip_s(here, end) + trip_s(self._other_end(end), place),
        )

    def _other_end(self, end: Place) -> Place:
        scene = self._scenes[end.vertical]
        return end._replace(height_m=scene.low_m + scene.high_m - end.height_m)

    def _approach(
        self, here: Place, visit: _Visit, goal: Place, floor_db: float
    ) -> Leg | Climb | Rest:
        line = visit.line
        line.approaches += 1
        arrived = self._is_at(here, visit, goal)
        if not arrived and line.approaches > MOST_APPROACHES:
            self._stuck = visit
        self._approached = None if arrived else line
        end = self._other_end(goal) if arrived else goal
        lines = self._worth_reading(end.vertical, self._gains(here, end, floor_db), floor_db)
        lines = [line, *(each for each in lines if each is not line)]
        return self._act(visit, here, lines) if arrived else Leg(goal, lines)

    def _is_at(self, here: Place, visit: _Visit, goal: Place) -> bool:
        """Or somewhere as good. After a height scan, only its azimuth will do."""
        line, place, mechanics = visit.line, visit.spot.place, self._mechanics
        if here.vertical != goal.vertical:
            return False
        turned = abs(here.azimuth_deg - goal.azimuth_deg) <= mechanics.table.tolerance
        raised = abs(here.height_m - goal.height_m) <= mechanics.mast.tolerance
        tried = here._replace(height_m=place.height_m) if visit.climb else here
        good = line.expected_db(tried) > line.expected_db(place) - NEAR_ENOUGH_DB
        if visit.climb:
            return raised and (turned or good)
        near_limit = line.expected_margin_db < CLIMB_WITHIN_DB
        return (turned and raised) or (good and (turned or not near_limit))

    def _act(self, visit: _Visit, here: Place, lines: list[Line]) -> Climb | Rest:
        line = visit.line
        line.approaches = 0
        if visit.climb:
            line.own_climbs += 1
            return Climb(lines)
        line.final_db = max(line.expected_db(here), line.sure_db)
        return Rest(line)
