"""The arithmetic of a swept analyser: segments, sweep times and the CISPR meter."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hal.devices import Floats

# The larger k that CISPR 16-2-3 6.5.2 gives for a near-Gaussian filter.
_SETTLING_K = 3.0
_LEAST_STEPS = 3
# After this many time constants the meter is within 0.005 dB of its final reading.
_METER_SETTLED = 10
_METER_SAMPLES = 20


@dataclass(frozen=True)
class Segment:
    """One trace of `points`, of which each run of `merged` makes one point of the result."""

    start_hz: int
    stop_hz: int
    points: int
    merged: int
    time_s: float

    def kept(self) -> Floats:
        """Where each point of the result lies in the trace, from 0 to 1."""
        return np.linspace(0.0, 1.0, (self.points - 1) // self.merged + 1)

    def merge(self, levels_db: Floats) -> Floats:
        firsts = np.arange(0, self.points, self.merged) - self.merged // 2
        return np.maximum.reduceat(levels_db, np.maximum(firsts, 0))


def segments(
    start_hz: float, stop_hz: float, rbw_hz: float, dwell_s: float, points: tuple[int, int]
) -> list[Segment]:
    """`points` are the fewest and the most in a trace. Neighbours share their end frequency."""
    start, span = round(start_hz), round(stop_hz) - round(start_hz)
    step = int(rbw_hz / 2)
    count = math.ceil(span / (step * (points[1] - 1)))
    edges = [start + span * n // count for n in range(count + 1)] if span > 0 else []
    parts = []
    for low, high in pairwise(edges):
        steps = max(math.ceil((high - low) / step), points[0] - 1)
        # A narrow span has far more points than it needs, and a dwell on each would take minutes.
        most = min(step * steps // (high - low), steps // _LEAST_STEPS)
        merged = next(n for n in range(most, 0, -1) if steps % n == 0)
        # The points at the two ends are made of half a run.
        dwelling_s = (steps + 1) * dwell_s / math.ceil(merged / 2)
        settling_s = _SETTLING_K * (high - low) / rbw_hz**2
        parts.append(Segment(low, high, steps + 1, merged, settable_s(max(dwelling_s, settling_s))))
    return parts


def settable_s(time_s: float) -> float:
    """Round up to whole milliseconds, which every analyser here can be set to."""
    return max(1, math.ceil(time_s * 1e3 - 1e-9)) / 1e3


def meter_time_s(frequency_hz: float) -> float:
    """The time constant of CISPR 16-1-1's meter. At 30 MHz the quicker one reads higher."""
    return 0.160 if frequency_hz < 30e6 else 0.100


def settling_s(frequency_hz: float) -> float:
    return _METER_SETTLED * meter_time_s(frequency_hz)


def cispr_average_db(averages_db: Floats, step_s: float, meter_s: float) -> float:
    """The furthest swing of a critically damped meter, from rest, under gapless linear averages."""
    repeats = math.ceil(_METER_SAMPLES * step_s / meter_s)
    volts = np.repeat(10 ** (averages_db / 20), repeats)
    elapsed = np.arange(len(volts) + 1) * (step_s / repeats / meter_s)
    response = -np.diff((1 + elapsed) * np.exp(-elapsed))
    size = 2 * len(volts)
    swing = np.fft.irfft(np.fft.rfft(volts, size) * np.fft.rfft(response, size), size)
    return 20 * math.log10(swing[: len(volts)].max())
