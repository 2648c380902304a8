"""Measuring along one axis: in motion where the axis allows it, else in steps."""

import asyncio
import itertools
import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from controller.methods.equipment.axes import TrackedAxis
from controller.methods.equipment.motion import Motion, Pose
from controller.methods.equipment.supervision import travel_time_s
from controller.methods.equipment.tasks import now_s, together
from hal.devices import DeviceError, Floats

T = TypeVar("T")

MOST_STROKES = 4


@dataclass(frozen=True)
class Slope:
    """The mast's heights at the two ends of a stroke of the table."""

    mast: TrackedAxis
    at_low_m: float
    at_high_m: float


@dataclass(frozen=True)
class Stroke:
    """From one end of `low`..`high` to the other, with a measurement at least every `step`."""

    axis: TrackedAxis
    low: float
    high: float
    wanted_step: float
    slope: Slope | None = None

    @property
    def in_motion(self) -> bool:
        slope = self.slope
        return self.axis.device.reports_in_motion and (
            not slope or slope.mast.device.reports_in_motion
        )

    @property
    def _rise_m_deg(self) -> float:
        slope = self.slope
        return (slope.at_high_m - slope.at_low_m) / (self.high - self.low) if slope else 0.0

    @property
    def step(self) -> float:
        return max(self.wanted_step, self.axis.device.least_step)

    def speed_per_s(self, measure_s: float) -> float:
        """On a slope, the table does not outrun the mast."""
        speed_per_s = self.axis.speed_given(self.step / measure_s)
        if self.slope:
            rise_m_deg = abs(self._rise_m_deg)
            speed_m_s = self.slope.mast.speed_given(speed_per_s * rise_m_deg)
            return self.axis.speed_given(min(speed_per_s, speed_m_s / rise_m_deg))
        return speed_per_s

    def speeds(self, measure_s: float) -> tuple[float, float]:
        """Of the table and the mast."""
        speed_per_s = self.speed_per_s(measure_s)
        return speed_per_s, speed_per_s * (abs(self._rise_m_deg) or 1.0)

    def time_s(self, measure_s: float) -> float:
        travel, length = self.axis.travel, self.high - self.low
        if self.in_motion:
            return travel_time_s(travel, length, self.speed_per_s(measure_s)) + 1.5 * measure_s
        steps = math.ceil(length / self.step)
        return steps * (travel_time_s(travel, self.step) + measure_s) + measure_s

    def at(self, position: float, through: Pose | None = None) -> Pose:
        if self.slope:
            height_m = self.slope.at_low_m + (position - self.low) * self._rise_m_deg
            return replace(through or Pose(), azimuth_deg=position, height_m=height_m)
        if self.axis.unit == "°":
            return replace(through or Pose(), azimuth_deg=position)
        return replace(through or Pose(), height_m=position)

    def abreast(self, height_m: Floats) -> Floats:
        """Where the table is meant to be when the mast is at these heights of the slope."""
        assert self.slope
        return self.low + (height_m - self.slope.at_low_m) / self._rise_m_deg

    def ends(self) -> tuple[float, float]:
        """The nearer end first."""
        position = self.axis.position
        if position is not None and self.high - position < position - self.low:
            return self.high, self.low
        return self.low, self.high


async def scan(
    motion: Motion, stroke: Stroke, measure: Callable[[], Awaitable[T]], measure_s: float
) -> list[T]:
    """`measure_s` is about how long one measurement takes; the axis is slowed to suit it."""
    for _ in range(MOST_STROKES):
        lapses = len(motion.retry.lapses)
        samples = await _scan_once(motion, stroke, measure, measure_s)
        # The axis moved on while a link was down, so readings near then can't be placed.
        if len(motion.retry.lapses) == lapses or not stroke.in_motion:
            return samples
    raise DeviceError(f"A link failed in {MOST_STROKES} scans in a row. {motion.retry.lapses[-1]}")


async def _scan_once(
    motion: Motion, stroke: Stroke, measure: Callable[[], Awaitable[T]], measure_s: float
) -> list[T]:
    axis = stroke.axis
    start, end = stroke.ends()
    samples: list[T] = []
    times_s: list[float] = []

    async def sample() -> None:
        began_s = now_s()
        samples.append(await measure())
        times_s.append((began_s + now_s()) / 2)

    arrived = asyncio.Event()

    async def travel() -> None:
        await motion.travel(stroke.at(end), *stroke.speeds(measure_s))
        arrived.set()

    async def keep_sampling() -> None:
        while not arrived.is_set():
            await sample()

    await motion.go(stroke.at(start))
    if stroke.in_motion:
        await together(travel(), keep_sampling())
    # A repeated measurement, or a drive that can't go slowly enough, leaves gaps.
    missing = _gaps(stroke, axis.position_at(np.array(times_s)).tolist())
    if stroke.slope:
        # The two drives need not keep step, so the heights have gaps of their own.
        climbed = stroke.abreast(stroke.slope.mast.position_at(np.array(times_s)))
        missing = sorted(missing + _gaps(stroke, climbed.tolist() + missing))
    for position in missing if stroke.ends()[0] == stroke.low else reversed(missing):
        await motion.go(stroke.at(position))
        await sample()
    return samples


def _gaps(stroke: Stroke, seen: list[float]) -> list[float]:
    """The positions still to visit, rising."""
    widest = 1.25 * stroke.step
    ends = [
        end
        for end in (stroke.low, stroke.high)
        if not any(abs(position - end) <= widest / 2 for position in seen)
    ]
    missing = list(ends)
    for below, above in itertools.pairwise(sorted(seen + ends)):
        if above - below > widest:
            count = math.ceil((above - below) / stroke.step)
            missing += np.linspace(below, above, count + 1)[1:-1].tolist()
    return sorted(missing)
