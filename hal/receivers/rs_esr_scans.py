"""Where and when an R&S receiver measures in a stepped scan and in a time-domain scan."""

import math
from typing import NamedTuple

import numpy as np

from hal.devices import Floats

SEGMENT_HZ = 30e6
OVERHEAD_S = 0.032
LEAST_DWELL_S = 50e-6

_LEAST_STEPPED_S = 0.01
_LEAST_TIME_DOMAIN_S = 0.1
_MOST_SEGMENT_STEPS = 16_000
_RETUNE_S = 0.002
# CISPR 16-2-3 6.5.1: the time that its fastest scan rates leave for half a bandwidth, rounded up.
_CISPR_DWELL_S = {200.0: 10e-3, 9e3: 0.5e-3, 120e3: 60e-6}


class Range(NamedTuple):
    start_hz: int
    stop_hz: int
    step_hz: int

    @property
    def points(self) -> int:
        return (self.stop_hz - self.start_hz) // self.step_hz + 1


class Scan(NamedTuple):
    """`together` points share each of `dwells` dwells, and any left over join the last."""

    ranges: list[Range]
    dwell_s: float
    together: int
    dwells: int
    takes_s: float

    @property
    def points(self) -> int:
        return sum(part.points for part in self.ranges)

    def frequency_hz(self) -> Floats:
        return np.concatenate(
            [part.start_hz + float(part.step_hz) * np.arange(part.points) for part in self.ranges]
        )

    def time_s(self, sent_s: float, received_s: float) -> Floats:
        # The scan lies somewhere within the exchange; its middle is the least wrong guess.
        window_s = received_s - sent_s
        scan_s = min(window_s, max(window_s, self.takes_s) - OVERHEAD_S)
        dwell = np.minimum(np.arange(self.points) // self.together, self.dwells - 1)
        return sent_s + (window_s - scan_s) / 2 + (dwell + 0.5) * (scan_s / self.dwells)


def settable_s(time_s: float) -> float:
    """Round up to the two digits that the receiver keeps of a measuring time."""
    time_s = max(time_s, LEAST_DWELL_S)
    digits = 1 - math.floor(math.log10(time_s))
    return round(math.ceil(time_s * 10.0**digits - 1e-6) / 10.0**digits, digits)


def stepped(start_hz: float, stop_hz: float, rbw_hz: float, dwell_s: float) -> Scan:
    """A range ends on its last whole step, so a second one makes the short step to the stop."""
    start, stop = round(start_hz), round(stop_hz)
    step = max(1, min(int(rbw_hz / 2), (stop - start) // 3))
    ranges = [Range(start, stop, step)]
    if rest := (stop - start) % step:
        ranges = [Range(start, stop - rest - step, step), Range(stop - rest, stop, rest)]
    points, dwell_s = sum(part.points for part in ranges), settable_s(dwell_s)
    return Scan(ranges, dwell_s, 1, points, max(points * dwell_s, _LEAST_STEPPED_S) + OVERHEAD_S)


def time_domain(
    start_hz: float, stop_hz: float, rbw_hz: float, dwell_s: float, top_hz: float
) -> Scan:
    """The step is fixed, so the range runs on to the next whole step, or back at `top_hz`."""
    step = max(1, round(rbw_hz / 4))
    steps = math.ceil((round(stop_hz) - round(start_hz)) / step)
    first = min(round(start_hz), round(top_hz) - steps * step)
    together = min(int(SEGMENT_HZ // step), _MOST_SEGMENT_STEPS)
    segments = max(1, math.ceil(steps / together))
    # Watching longer costs less than a caller that asks again at once.
    dwell_s = max(dwell_s, _CISPR_DWELL_S.get(rbw_hz, 0.0), _LEAST_TIME_DOMAIN_S / segments)
    dwell_s = settable_s(dwell_s)
    takes_s = segments * (dwell_s + _RETUNE_S) + OVERHEAD_S
    return Scan([Range(first, first + steps * step, step)], dwell_s, together, segments, takes_s)


def trim(frequency_hz: Floats, level_dbuv: Floats, start_hz: float, stop_hz: float) -> None:
    """Move an end that lies outside the span onto it, with the higher of the levels around it."""
    for end, inner, edge_hz in ((0, 1, round(start_hz)), (-1, -2, round(stop_hz))):
        if frequency_hz[end] != edge_hz:
            frequency_hz[end] = edge_hz
            level_dbuv[end] = max(level_dbuv[end], level_dbuv[inner])
