"""The mechanics of a turntable, a mast and its polariser. Time is always an argument."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

from hal.devices import Polarization

# A sweep asks where the axes were while it ran, so their past is kept this long.
_MEMORY_S = 1800.0
_MOST_RECORDS = 50_000
_MOST_STOPS = 1000
_SWAY_DEG = 10.0
_SWAY_HZ = 1.5
_START = itemgetter(0)


@dataclass(frozen=True)
class Quirks:
    """How a real drive departs from an ideal one. Distances and speeds are in the axis's unit."""

    # Its only speeds, those of presets 1, 2 and so on.
    speeds: tuple[float, ...] = ()
    least_speed: float = 0.0
    # It covers this much before the target at `approach_speed`.
    approach: float = 0.0
    approach_speed: float = math.inf
    late_start_s: float = 0.0
    # How far it runs past the target, with its motor off and even past the end of its travel.
    coast: float = 0.0
    # Whether that is so at the top speed only, and less in proportion at lower ones.
    coast_scales: bool = False
    # The whole play between the encoder and the load.
    backlash: float = 0.0
    # A position is this old when it is asked for, and is renewed only every `refresh_s`.
    stale_s: float = 0.0
    refresh_s: float = 0.0
    # From taking a position to sending it.
    reply_s: float = 0.0


class _Stretch(NamedTuple):
    """Motion at a constant acceleration, until the next stretch starts."""

    start_s: float
    position: float
    velocity: float = 0.0
    acceleration: float = 0.0
    # Where the load is at the start, which backlash leaves behind the encoder.
    load: float = 0.0


class SimAxis:
    """An axis with a trapezoidal speed profile, in any unit of length or angle."""

    def __init__(
        self, low: float, high: float, top_speed: float, acceleration: float, position: float
    ) -> None:
        if not (low <= position <= high and top_speed > 0 and acceleration > 0):
            raise ValueError(
                f"an axis must start within {low} to {high}, with speed and acceleration above 0; "
                f"it has position {position}, speed {top_speed}, acceleration {acceleration}"
            )
        self.low = low
        self.high = high
        self.top_speed = top_speed
        self.acceleration = acceleration
        self.jammed = False
        self.stops_s: list[float] = []
        self.quirks = Quirks()
        self._coasts_from_s = math.inf
        self._path = [_Stretch(0.0, position, load=position)]

    def seek(self, target: float, now_s: float, speed: float | None = None) -> None:
        """Head for `target` from the present motion, at `speed` or the top speed if lower."""
        if not self.low <= target <= self.high:
            raise ValueError(f"target {target} is outside the travel, {self.low} to {self.high}")
        if speed is not None and not speed > 0:
            raise ValueError(f"the speed is {speed}; give a number above 0")
        if self.jammed:
            return
        rate, quirks, speed = self.acceleration, self.quirks, self._given(speed or math.inf)
        t_s, position, velocity = now_s, *self._interrupt(now_s)
        gap = target - position
        if velocity * gap < 0 or velocity**2 / (2 * rate) > abs(gap):
            t_s, position, velocity = self._ramp(t_s, position, velocity, 0.0)
            gap = target - position
        if not velocity and quirks.late_start_s:
            self._add(t_s, position)
            t_s += quirks.late_start_s
        way, slow = math.copysign(1.0, gap), min(speed, quirks.approach_speed)
        coast = quirks.coast * (slow / self.top_speed if quirks.coast_scales else 1.0) * bool(gap)
        rest = target + way * coast
        creep = quirks.approach + coast
        if quirks.approach and abs(gap) > quirks.approach:
            last = min(
                slow, math.sqrt(rate * creep), math.sqrt(rate * (abs(gap) - quirks.approach))
            )
            t_s, position, velocity = self._run(
                t_s, position, velocity, rest - way * creep, speed, way * last
            )
        t_s, _, _ = self._run(t_s, position, velocity, rest, slow, 0.0)
        self._add(t_s, rest)
        self._coasts_from_s = t_s - math.sqrt(2 * coast / rate)

    def _given(self, speed: float) -> float:
        """The speed that the drive makes of the one asked for."""
        speeds = self.quirks.speeds
        if speeds:
            return max((each for each in speeds if each <= speed * 1.001), default=min(speeds))
        return min(max(speed, self.quirks.least_speed), self.top_speed)

    def _run(
        self, t_s: float, position: float, velocity: float, end: float, speed: float, last: float
    ) -> tuple[float, float, float]:
        """Plan a trapezoid that reaches `end` with the velocity `last`; return as `_ramp` does."""
        rate, gap = self.acceleration, end - position
        reachable = math.sqrt(rate * abs(gap) + (velocity**2 + last**2) / 2)
        cruise = math.copysign(min(speed, reachable), gap)
        if not cruise:
            return t_s, position, velocity
        t_s, position, _ = self._ramp(t_s, position, velocity, cruise)
        brake_at = end - math.copysign(cruise**2 - last**2, gap) / (2 * rate)
        if (cruise_s := (brake_at - position) / cruise) > 0:
            self._add(t_s, position, cruise)
            t_s, position = t_s + cruise_s, brake_at
        return self._ramp(t_s, position, cruise, last)

    def stop(self, now_s: float) -> None:
        """Brake to rest."""
        self.note_stop(now_s)
        t_s, position, _ = self._ramp(now_s, *self._interrupt(now_s), 0.0)
        self._add(t_s, position)

    def note_stop(self, now_s: float) -> None:
        self.stops_s.append(now_s)
        del self.stops_s[:-_MOST_STOPS]

    def glide(self, start_s: float, end_s: float, start: float, end: float) -> None:
        """Follow a stepper's burst, which makes its own ramps. Bursts must come in order."""
        self._interrupt(start_s)
        if end_s > start_s:
            self._add(start_s, start, (end - start) / (end_s - start_s))
        self._add(end_s, end)

    def jam(self, now_s: float) -> None:
        """Halt at once, drop the move, and ignore every seek until `free`."""
        position, _ = self._interrupt(now_s)
        self._add(now_s, position)
        self.jammed = True

    def free(self) -> None:
        self.jammed = False

    def position(self, t_s: float) -> float:
        """Where the EUT or the antenna truly is."""
        return self._bounded(self._load(t_s))

    def encoder(self, t_s: float) -> float:
        return self._bounded(self._motion(t_s)[0])

    def reported(self, t_s: float) -> float:
        """What the encoder showed when the controller last looked."""
        quirks = self.quirks
        if quirks.refresh_s:
            t_s -= t_s % quirks.refresh_s
        return self.encoder(t_s - quirks.stale_s)

    def driven(self, t_s: float) -> bool:
        """Whether the motor runs."""
        return self.moving(t_s) and t_s < self._coasts_from_s

    def moving(self, t_s: float) -> bool:
        stretch = self._stretch(t_s)
        return bool(stretch.velocity or stretch.acceleration)

    def _bounded(self, position: float) -> float:
        # The bounds absorb rounding, and a stepper's few steps to its home switch.
        if self.low <= position <= self.high:
            return position
        return min(max(position, self.low - self.quirks.coast), self.high + self.quirks.coast)

    def _load(self, t_s: float) -> float:
        position, play = self._motion(t_s)[0], self.quirks.backlash / 2
        if not play:
            return position
        return min(max(self._stretch(t_s).load, position - play), position + play)

    def _add(self, t_s: float, position: float, velocity: float = 0.0, rate: float = 0.0) -> None:
        self._path.append(_Stretch(t_s, position, velocity, rate, self._load(t_s)))

    def _stretch(self, t_s: float) -> _Stretch:
        if (last := self._path[-1]).start_s <= t_s:
            return last
        index, first = bisect_right(self._path, t_s, key=_START), self._path[0]
        return self._path[index - 1] if index else _Stretch(t_s, first.position, load=first.load)

    def _motion(self, t_s: float) -> tuple[float, float]:
        start_s, position, velocity, rate, _ = self._stretch(t_s)
        elapsed_s = t_s - start_s
        return position + (velocity + rate * elapsed_s / 2) * elapsed_s, velocity + rate * elapsed_s

    def _interrupt(self, now_s: float) -> tuple[float, float]:
        """Forget the planned future and the distant past; return the position and velocity."""
        motion, self._coasts_from_s = self._motion(now_s), math.inf
        del self._path[max(1, bisect_left(self._path, now_s, key=_START)) :]
        expired = bisect_right(self._path, now_s - _MEMORY_S, key=_START) - 1
        del self._path[: max(0, expired, len(self._path) - _MOST_RECORDS)]
        return motion

    def _ramp(
        self, t_s: float, position: float, velocity: float, final: float
    ) -> tuple[float, float, float]:
        """Plan a change of velocity; return the time, position and velocity at its end."""
        rate = math.copysign(self.acceleration, final - velocity)
        duration_s = (final - velocity) / rate
        self._add(t_s, position, velocity, rate)
        return t_s + duration_s, position + (velocity + final) / 2 * duration_s, final


class _Swing(NamedTuple):
    start_s: float
    end_s: float
    from_deg: float
    to_deg: float


class Polarizer:
    """Turns the antenna in `swing_s`. The boom then sways for `sway_s`, which no sensor sees."""

    def __init__(self, swing_s: float, sway_s: float = 0.0) -> None:
        self.swing_s = swing_s
        self.sway_s = sway_s
        self.commanded: Polarization = "horizontal"
        self._swings = [_Swing(-math.inf, -math.inf, 0.0, 0.0)]

    def swing(self, polarization: Polarization, now_s: float) -> None:
        if polarization == self.commanded:
            return
        self.commanded = polarization
        from_deg = self.angle_deg(now_s)
        to_deg = 90.0 if polarization == "vertical" else 0.0
        end_s = now_s + self.swing_s * abs(to_deg - from_deg) / 90
        self._swings.append(_Swing(now_s, end_s, from_deg, to_deg))
        del self._swings[:-_MOST_RECORDS]

    def swinging(self, t_s: float) -> bool:
        swing = self._latest(t_s)
        return swing.start_s <= t_s < swing.end_s

    def angle_deg(self, t_s: float) -> float:
        """0 is horizontal and 90 is vertical."""
        start_s, end_s, from_deg, to_deg = self._latest(t_s)
        if t_s < start_s:
            return from_deg
        if t_s < end_s:
            return from_deg + (to_deg - from_deg) * (t_s - start_s) / (end_s - start_s)
        after_s = t_s - end_s
        if after_s >= self.sway_s:
            return to_deg
        sway_deg = math.copysign(_SWAY_DEG, to_deg - from_deg) * (1 - after_s / self.sway_s)
        return to_deg + sway_deg * math.sin(math.tau * _SWAY_HZ * after_s)

    def _latest(self, t_s: float) -> _Swing:
        if (last := self._swings[-1]).start_s <= t_s:
            return last
        return self._swings[max(0, bisect_right(self._swings, t_s, key=_START) - 1)]
