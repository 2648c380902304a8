"""Judging one commanded move from the positions read back: arrival, stall, runaway, deadline."""

import math

from hal.devices import AxisState, Travel

# How long a drive may make no headway once it is under way, and before that.
STALL_S, LATE_START_S = 2.5, 5.0
DEADLINE_FACTOR, DEADLINE_SLACK_S = 2.0, 10.0
# A drive that was asked for more than this share of its top speed must reach that share.
SLOWEST_SHARE = 1 / 16
# A drive may creep over this share of its travel before the target, for this much longer.
APPROACH_SHARE, APPROACH_S = 0.05, 60.0
# It may coast for this long at its top speed, or this many tolerances.
COAST_S, COAST_TOLERANCES = 0.5, 5.0
# An idle axis whose position never holds still, as in wind, has arrived after this long.
LONGEST_WOBBLE_S = 10.0


def travel_time_s(travel: Travel, distance: float, speed_per_s: float | None = None) -> float:
    speed, acceleration = speed_per_s or travel.speed_per_s, travel.acceleration_per_s2
    distance = abs(distance)
    if distance < speed**2 / acceleration:
        return 2 * math.sqrt(distance / acceleration)
    return distance / speed + speed / acceleration


def most_overshoot(travel: Travel) -> float:
    """Further past its target than this, an axis has run away."""
    return max(COAST_S * travel.speed_per_s, COAST_TOLERANCES * travel.tolerance)


class Move:
    """From the command to the rest after it.

    `start_s` is how late the drive may start. A position must hold for `settle_s` to be final.
    """

    def __init__(
        self,
        travel: Travel,
        origin: AxisState,
        aim: float,
        speed_per_s: float,
        start_s: float,
        settle_s: float,
    ) -> None:
        self.aim, self.speed_per_s = aim, speed_per_s
        self.way = math.copysign(1.0, aim - origin.position)
        self.length = abs(aim - origin.position)
        # From the command until the positions began to change, beyond what the ramp explains.
        self.delay_s: float | None = None
        # Time lost on the link is not the drive's.
        self.excused_s = 0.0
        self._travel, self._origin = travel, origin
        self._start_s, self._settle_s = start_s, settle_s
        self._last = self._steady = self._headway = origin
        self._furthest, self._arrived_s = -self.length, math.inf
        self._fastest_per_s = min(speed_per_s, SLOWEST_SHARE * travel.speed_per_s)

    def overshoot(self, state: AxisState) -> float:
        """Negative while the axis is short of the aim."""
        return self.way * (state.position - self.aim)

    def follow(self, state: AxisState) -> None:
        last, travel = self._last, self._travel
        if self.delay_s is None and state.position != self._origin.position:
            self.delay_s = self._delay_s(state)
        if state.time_s > last.time_s:
            seen_per_s = abs(state.position - last.position) / (state.time_s - last.time_s)
            self._fastest_per_s = max(self._fastest_per_s, min(seen_per_s, self.speed_per_s))
        least = min(travel.tolerance, self.speed_per_s * STALL_S) / 10
        overshoot = self.overshoot(state)
        if overshoot >= self._furthest + least:
            self._furthest, self._headway = overshoot, state
        elif abs(overshoot) <= abs(self.overshoot(self._headway)) - least:
            # A controller may bring the axis back by itself.
            self._headway = state
        if abs(state.position - self._steady.position) > travel.tolerance / 4:
            self._steady = state
        # With its motor off, an axis may coast so slowly that it seems to rest.
        coasted = overshoot - max(self.overshoot(last), 0.0)
        if coasted > travel.tolerance / 20 and overshoot > travel.tolerance / 10:
            self._steady = state
        self._last = state
        if self._at_aim:
            self._arrived_s = min(self._arrived_s, state.time_s)

    @property
    def ended(self) -> bool:
        """Idle, no longer creeping, and within tolerance of the aim or coasted past it."""
        state, steady = self._last, self._steady
        # A short move is within tolerance before a late drive has begun it.
        waiting = self.delay_s is None and self._settle_s
        held_s = state.time_s - steady.time_s
        held = state is not steady and held_s >= (self._start_s if waiting else self._settle_s)
        return self._at_aim and (held or state.time_s - self._arrived_s > LONGEST_WOBBLE_S)

    def fault(self, reports_in_motion: bool) -> str | None:
        state, travel = self._last, self._travel
        overshoot, most = self.overshoot(state), most_overshoot(travel)
        if self._origin.moving:
            most += travel.speed_per_s**2 / travel.acceleration_per_s2
        if overshoot > most or overshoot < min(self._furthest, 0.0) - most:
            return "has run away"
        # A person who moves one axis may have kept the other's poll waiting.
        if self._at_aim:
            return None
        # A slow reply may bring the last of the move before.
        started = abs(self._headway.position - self._origin.position) > travel.tolerance
        patience_s = STALL_S if started else max(self._start_s, STALL_S)
        blind = state.moving and not reports_in_motion
        if not blind and state.time_s - self._headway.time_s > patience_s:
            return "has stalled"
        speed_per_s = self._fastest_per_s if reports_in_motion else self.speed_per_s
        allowed_s = DEADLINE_FACTOR * travel_time_s(travel, self.length, speed_per_s)
        allowed_s += DEADLINE_SLACK_S + self.excused_s
        if -overshoot < APPROACH_SHARE * (travel.high - travel.low):
            allowed_s += APPROACH_S
        return "is overdue" if state.time_s - self._origin.time_s > allowed_s else None

    @property
    def _at_aim(self) -> bool:
        overshoot, travel = self.overshoot(self._last), self._travel
        # One that has passed the aim and come back may have coasted past it the other way.
        short = most_overshoot(travel) if self._furthest > travel.tolerance else travel.tolerance
        return not self._last.moving and -short <= overshoot <= most_overshoot(travel)

    def _delay_s(self, state: AxisState) -> float:
        origin, speed, rate = self._origin, self.speed_per_s, self._travel.acceleration_per_s2
        covered = abs(state.position - origin.position)
        # Half of a trip that is twice as long has one ramp.
        needed_s = travel_time_s(self._travel, 2 * min(covered, self.length / 2), speed) / 2
        if covered > self.length / 2:
            needed_s = travel_time_s(self._travel, self.length, speed)
        still_s = self._last.time_s - origin.time_s
        unseen = min(rate * still_s / 2, speed) * still_s < self._travel.tolerance / 5
        return max(state.time_s - origin.time_s - needed_s, 0.0 if unseen else still_s)
