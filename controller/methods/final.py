"""The final reading, at rest and with each limit's own detector: CISPR 16-2-3 6.4.1 and 8.5."""

import math
from dataclasses import dataclass

import numpy as np

from controller.cispr.detectors import LimitDetector
from controller.methods.bench import Bench
from controller.methods.meter import Front
from controller.methods.motion import Pose
from controller.methods.reduction import SAME_DB, Suspect
from controller.methods.timing import UNSTEADY_DB, WATCH_S
from hal.devices import Detector

DWELL_S = 1.0
PEAK_DWELL_S = 0.05
NEAR_LIMIT_DB = 6.0
# Near the limit, this many readings show whether the level is steady.
GLANCES = 3
FLUCTUATES_DB = 0.5


@dataclass(frozen=True)
class Observation:
    """Readings with one detector, in the receiver's dBµV."""

    limit_detector: LimitDetector
    detector: Detector
    readings_dbuv: tuple[float, ...]
    dwell_s: float
    # The one that counts: the highest, apart from an isolated spike.
    level_dbuv: float
    overload: bool


@dataclass(frozen=True)
class Final:
    frequency_hz: float
    pose: Pose
    front: Front
    peak_dbuv: float
    # The highest peak that the search saw, as a corrected level.
    sought_db: float
    # It was there during the search, and is not now.
    vanished: bool
    period_s: float
    observations: tuple[Observation, ...]


async def measure_final(bench: Bench, suspect: Suspect, sought_db: float) -> Final:
    section, frequency_hz, meter = suspect.section, suspect.frequency_hz, bench.meter
    correction_db = section.correction_at_db(frequency_hz)
    expected_dbuv = sought_db - correction_db
    dwell_s = max(PEAK_DWELL_S, suspect.period_s)
    peak_dbuv = (await meter.read(section, frequency_hz, "peak", dwell_s)).level_dbuv
    unsteady = suspect.intermittent or peak_dbuv < expected_dbuv - UNSTEADY_DB
    if peak_dbuv < expected_dbuv - SAME_DB:
        longer = await meter.read(section, frequency_hz, "peak", max(WATCH_S, dwell_s))
        peak_dbuv = max(peak_dbuv, longer.level_dbuv)

    observations = []
    for line in section.lines:
        if math.isfinite(limit_db := float(line.level_db(np.array([frequency_hz]))[0])):
            watcher = _Watcher(bench, suspect, line.detector, limit_db - correction_db)
            observations.append(await watcher.observe(max(peak_dbuv, expected_dbuv), unsteady))
    return Final(
        frequency_hz,
        await bench.motion.locate(),
        meter.front(section, frequency_hz),
        peak_dbuv,
        sought_db,
        vanished=peak_dbuv < expected_dbuv - SAME_DB,
        period_s=suspect.period_s,
        observations=tuple(observations),
    )


def final_dwell_s(period_s: float) -> float:
    """A whole period, and time for the meter to follow a burst at its very end."""
    return DWELL_S if period_s < DWELL_S / 2 else DWELL_S + period_s


class _Watcher:
    def __init__(
        self, bench: Bench, suspect: Suspect, limit_detector: LimitDetector, limit_dbuv: float
    ) -> None:
        self._meter, self._suspect, self._limit_dbuv = bench.meter, suspect, limit_dbuv
        self._limit_detector = limit_detector
        # A peak under the limit proves it, so a receiver without the limit's detector can pass.
        has_own = limit_detector in bench.meter.receiver.abilities.detectors
        self._detector: Detector = limit_detector if has_own else "peak"
        self._dwell_s = final_dwell_s(suspect.period_s)
        self._readings_dbuv: list[float] = []
        self._overload = False

    async def observe(self, peak_dbuv: float, unsteady: bool) -> Observation:
        readings = self._readings_dbuv
        await self._read_up_to(1)
        level_dbuv = readings[0]
        # By the peak: a burst that this one reading missed could still be over the limit.
        if max(peak_dbuv, level_dbuv) > self._limit_dbuv - NEAR_LIMIT_DB:
            await self._read_up_to(GLANCES)
            pulsed = self._detector == "qp" and peak_dbuv > max(readings) + UNSTEADY_DB
            if unsteady or pulsed or max(readings) - min(readings) > FLUCTUATES_DB:
                await self._read_up_to(math.ceil(WATCH_S / self._dwell_s))
            level_dbuv = await self._highest_dbuv()
        return Observation(
            self._limit_detector,
            self._detector,
            tuple(readings),
            self._dwell_s,
            level_dbuv,
            self._overload,
        )

    async def _highest_dbuv(self) -> float:
        """KS X 3141 clause 6 leaves out a brief isolated spike. One that comes again counts."""
        readings = self._readings_dbuv
        if max(readings) > self._limit_dbuv and without_spike(readings) < max(readings):
            await self._read_up_to(math.ceil(4 * WATCH_S / self._dwell_s))
            return without_spike(readings)
        return max(readings)

    async def _read_up_to(self, count: int) -> None:
        suspect = self._suspect
        while len(self._readings_dbuv) < count:
            reading = await self._meter.read(
                suspect.section, suspect.frequency_hz, self._detector, self._dwell_s
            )
            self._readings_dbuv.append(reading.level_dbuv)
            self._overload |= reading.overload


def without_spike(readings_db: list[float]) -> float:
    """The highest reading, unless it stands alone, well above all but the one that it decays in."""
    top = readings_db.index(max(readings_db))
    others_db = readings_db[:top] + readings_db[top + 2 :]
    after_db = readings_db[top + 1 : top + 2]
    brief = all(level_db < readings_db[top] - FLUCTUATES_DB for level_db in after_db)
    if len(others_db) >= 10 and brief and readings_db[top] > max(others_db) + UNSTEADY_DB:
        return max(others_db)
    return readings_db[top]
