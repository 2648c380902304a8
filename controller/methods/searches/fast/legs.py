"""Straight moves of both axes: how long one takes, and which removes most risk in its time."""

from dataclasses import dataclass

import numpy as np

from controller.cispr.units import Floats
from controller.methods.searches.fast.line import AZIMUTH_DEG, HEIGHT_M, PER_DEG, PER_M, RISK, Place
from controller.methods.searches.fast.prior import Scene
from hal.devices import Travel

MOST_RISKS, NEAR_TARGETS, RISKY_TARGETS = 300, 40, 20
LONG_TURNS_DEG = (-150, -80, -35, 35, 80, 150)
# A reading this many lobe widths from a place leaves about a third of its risk.
COVER = 0.82
# Each leg is charged this much more, as a short one leaves scraps that cost a return.
CHARGE_S = 1.5
# One in the other polarisation is, as the antenna will have to swing back.
SWING_CHARGE_S = 4.0


@dataclass(frozen=True)
class Mechanics:
    table: Travel
    mast: Travel
    # From the end of a move until that is known.
    settle_s: float
    swing_s: float
    swings_on_the_way: bool
    reads_in_motion: bool

    def move_s(self, turn_deg: Floats, rise_m: Floats) -> Floats:
        times_s = _travel_s(self.table, turn_deg), _travel_s(self.mast, rise_m)
        return np.asarray(np.maximum(*times_s) + self.settle_s)

    def with_swing_s(self, move_s: Floats) -> Floats:
        if self.swings_on_the_way:
            return np.maximum(move_s, self.swing_s)
        return move_s + self.swing_s

    def between_s(self, start: Place, ends: Floats, vertical: bool) -> Floats:
        """`ends` has rows of azimuth and height."""
        move_s = self.move_s(ends[:, 0] - start.azimuth_deg, ends[:, 1] - start.height_m)
        return move_s if vertical == start.vertical else self.with_swing_s(move_s)

    def trip_s(self, start: Place, end: Place) -> float:
        return float(self.between_s(start, np.array([end[:2]]), end.vertical)[0])


def _travel_s(travel: Travel, distance: Floats) -> Floats:
    speed, acceleration, distance = travel.speed_per_s, travel.acceleration_per_s2, abs(distance)
    ramps_s = 2 * np.sqrt(distance / acceleration)
    return np.where(
        distance < speed**2 / acceleration, ramps_s, distance / speed + speed / acceleration
    )


class Options:
    """The legs worth considering from one place, in one polarisation."""

    def __init__(
        self, mechanics: Mechanics, scene: Scene, here: Place, risks: Floats, read_s_deg: float
    ) -> None:
        """`read_s_deg`: the receiver's time for each degree turned, which may slow the table."""
        self._mechanics, self._here, self._vertical = mechanics, here, scene.vertical
        if len(risks) > MOST_RISKS:
            risks = risks[np.argpartition(-risks[:, RISK], MOST_RISKS)[:MOST_RISKS]]
        self._ends = ends = self._targets(scene, risks)
        self._time_s = mechanics.between_s(here, ends, scene.vertical)
        # The share of the way that is over before anything can be read.
        blind = np.zeros(len(ends)) if mechanics.reads_in_motion else np.ones(len(ends))
        if mechanics.reads_in_motion:
            if scene.vertical != here.vertical and mechanics.swings_on_the_way:
                blind = mechanics.swing_s / self._time_s
            reading_s = np.abs(ends[:, 0] - here.azimuth_deg) * read_s_deg
            self._time_s = np.maximum(self._time_s, reading_s)
        self._gain = coverage(here, ends, risks, blind) @ risks[:, RISK]

    def best(self, goal: Place | None = None) -> tuple[float, Place]:
        """The most risk removed in a second. On the way to a goal, only the detour costs."""
        cost_s = self._time_s + CHARGE_S + SWING_CHARGE_S * (self._vertical != self._here.vertical)
        if goal:
            onward_s = self._mechanics.between_s(goal, self._ends, self._vertical)
            direct_s = self._mechanics.trip_s(self._here, goal)
            cost_s = np.maximum(cost_s + onward_s - direct_s, CHARGE_S)
        rate = self._gain / cost_s
        azimuth_deg, height_m = self._ends[rate.argmax()].tolist()
        return float(rate.max()), Place(azimuth_deg, height_m, self._vertical)

    def _targets(self, scene: Scene, risks: Floats) -> Floats:
        here, places = self._here, risks[:, [AZIMUTH_DEG, HEIGHT_M]]
        trip_s = self._mechanics.between_s(here, places, here.vertical)
        near = np.argsort(-risks[:, RISK] / (trip_s + 2 * CHARGE_S))[:NEAR_TARGETS]
        risky = np.argsort(-risks[:, RISK])[:RISKY_TARGETS]
        low_m, high_m = scene.low_m, scene.high_m
        now_m = max(here.height_m, low_m)
        far = [
            (min(max(here.azimuth_deg + turn_deg, scene.first_deg), scene.last_deg), height_m)
            for turn_deg in LONG_TURNS_DEG
            for height_m in (low_m, (low_m + now_m) / 2, now_m, (now_m + high_m) / 2, high_m)
        ]
        return np.vstack([places[near], places[risky], far])


def coverage(start: Place, ends: Floats, risks: Floats, blind: Floats) -> Floats:
    """The share of each risk that each leg removes."""
    origin = np.array(start[:2])
    legs, places = (ends - origin).astype(np.float32), (risks[:, :2] - origin).astype(np.float32)
    per_deg, per_m = (risks[:, [PER_DEG, PER_M]] / COVER).astype(np.float32).T
    leg_x, leg_y = legs[:, :1] * per_deg, legs[:, 1:] * per_m
    x, y = places[:, 0] * per_deg, places[:, 1] * per_m
    along = (leg_x * x + leg_y * y) / (leg_x**2 + leg_y**2 + 1e-9)
    along = np.clip(along, blind.astype(np.float32)[:, None], 1)
    return np.asarray(np.exp(-np.minimum((x - along * leg_x) ** 2 + (y - along * leg_y) ** 2, 20)))
