"""The final reading, at rest and with each limit's own detector: CISPR 16-2-3 6.4.1 and 8.5."""

import asyncio
import math
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from controller.cispr.detectors import LimitDetector
from controller.methods.equipment.bench import Bench, Eut
from controller.methods.equipment.meter import Front
from controller.methods.equipment.motion import Pose
from controller.methods.stages.reduction import SAME_DB, Suspect
from controller.methods.stages.refinement import Probe
from controller.methods.stages.timing import UNSTEADY_DB, WATCH_S, find_period_s
from hal.devices import Detector

DWELL_S = 1.0
PEAK_DWELL_S = 0.05
# A level is near the limit within the first; one that the whole search saw steady, the second.
NEAR_LIMIT_DB, CLOSE_DB = 6.0, 3.0
# Near the limit, this many readings show whether the level is steady.
GLANCES = 3
FLUCTUATES_DB = 0.5
# A final may fall this far short of the search by scatter and the axes' tolerance alone.
SLACK_DB = 0.7
MINUTE_S, MOST_SETTLING_S = 60.0, 600.0
SETTLED_DB = 1.0
COOLING_S = 10.0


@dataclass(frozen=True)
class Observation:
    """Readings with one detector, in the receiver's dBµV."""

    limit_detector: LimitDetector
    detector: Detector
    readings_dbuv: tuple[float, ...]
    dwell_s: float
    # The one that counts: the highest, apart from an isolated spike or a drift that has settled.
    level_dbuv: float
    overload: bool
    # How much higher it would read at the highest peak that was seen, and never met again.
    shortfall_db: float = 0.0
    # How 6.4.1 was applied: "spike", "settled", "first-minute" or "unsettled".
    rule: str | None = None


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
    # The axes whose drives were switched off for it.
    drives_off: tuple[str, ...] = ()


async def measure_final(bench: Bench, suspect: Suspect, sought_db: float, eut: Eut) -> Final:
    section, meter, probe = suspect.section, bench.meter, Probe(bench, suspect, PEAK_DWELL_S)
    correction_db = section.correction_at_db(suspect.frequency_hz)
    expected_dbuv = sought_db - correction_db
    drives_off = await bench.motion.quiet()
    peak_dbuv = (await probe.read()).level_dbuv
    unsteady = suspect.intermittent or not -UNSTEADY_DB < peak_dbuv - expected_dbuv < SETTLED_DB
    untimed = suspect.intermittent and not (suspect.period_s or suspect.drifting)
    if missed := peak_dbuv < expected_dbuv - SAME_DB:
        at_hz, dwell_s = probe.suspect.frequency_hz, max(WATCH_S, probe.dwell_s)
        peak_dbuv = max(peak_dbuv, (await meter.read(section, at_hz, "peak", dwell_s)).level_dbuv)
    vanished = peak_dbuv < expected_dbuv - SAME_DB
    over = peak_dbuv + correction_db > section.lowest_limit_at_db(suspect.frequency_hz)
    rare = (missed or untimed) and over and not (vanished or await _find_period(probe, peak_dbuv))
    # A band of noise has higher peaks the longer it is watched, and is no higher for that.
    short_db = 0.0 if suspect.broadband or vanished else max(0.0, expected_dbuv - peak_dbuv)

    observations = []
    for line in section.lines:
        limit_db = float(line.level_db(np.array([suspect.frequency_hz]))[0])
        # A peak under the limit proves it, so a receiver without the limit's detector can pass.
        wanted: list[Detector] = ["peak", "av"] if section.narrow else [line.detector]
        detectors = [each for each in wanted if each in meter.receiver.abilities.detectors]
        for detector in (detectors or ["peak"]) if math.isfinite(limit_db) else ():
            watcher = _Watcher(probe, eut, line.detector, detector, limit_db - correction_db)
            observations.append(
                await watcher.observe(max(peak_dbuv, expected_dbuv), unsteady, short_db, rare)
            )
    frequency_hz = probe.suspect.frequency_hz
    return Final(
        frequency_hz,
        await bench.motion.locate(),
        meter.front(section, frequency_hz),
        peak_dbuv,
        sought_db,
        vanished,
        probe.suspect.period_s,
        tuple(observations),
        drives_off,
    )


async def _find_period(probe: Probe, peak_dbuv: float) -> bool:
    """8.3: a burst that one dwell can miss needs a longer one. False if it doesn't repeat."""
    bench, suspect = probe.bench, probe.suspect
    cycle_s = bench.meter.cycle_s.get(suspect.section, 0.0)
    period_s = await find_period_s(
        bench, suspect.section, suspect.frequency_hz, peak_dbuv - SAME_DB, cycle_s
    )
    probe.suspect = replace(suspect, period_s=max(suspect.period_s, period_s or 0.0))
    return period_s is not None


def final_dwell_s(period_s: float) -> float:
    """A whole period, and time for the meter to follow a burst at its very end."""
    return DWELL_S if period_s < DWELL_S / 2 else DWELL_S + period_s


class _Watcher:
    def __init__(
        self,
        probe: Probe,
        eut: Eut,
        limit_detector: LimitDetector,
        detector: Detector,
        limit_dbuv: float,
    ) -> None:
        self._probe, self._eut, self._limit_dbuv = probe, eut, limit_dbuv
        self._limit_detector, self._detector = limit_detector, detector
        self._dwell_s = final_dwell_s(probe.suspect.period_s)
        self._readings_dbuv: list[float] = []
        self._overload = False

    async def observe(
        self, peak_dbuv: float, unsteady: bool, short_db: float, rare: bool
    ) -> Observation:
        """`short_db`: how far the peak at rest fell short of the highest that the search saw.

        A `rare` burst has no period, so it may read as high as its peak when it next comes.
        """
        readings = self._readings_dbuv
        await self._read_until(self._dwell_s)
        level_dbuv, crest_dbuv, rule = readings[0], readings[0] + short_db, None
        if rare:
            crest_dbuv = peak_dbuv
        # By the peak: a burst that this one reading missed could still be over the limit.
        steady = not unsteady and peak_dbuv < level_dbuv + SETTLED_DB
        if max(peak_dbuv, level_dbuv) > self._limit_dbuv - (CLOSE_DB if steady else NEAR_LIMIT_DB):
            await self._read_until(GLANCES * self._dwell_s)
            pulsed = self._detector == "qp" and peak_dbuv > max(readings) + UNSTEADY_DB
            if unsteady or pulsed or max(readings) - min(readings) > FLUCTUATES_DB:
                await self._read_until(WATCH_S)
            while max(readings) <= self._limit_dbuv < crest_dbuv - SLACK_DB and self._s < MINUTE_S:
                await self._read_until(self._s + self._dwell_s)
            level_dbuv, rule = await (self._settle() if self._drifts else self._highest())
        shortfall_db = max(0.0, crest_dbuv - SLACK_DB - max(readings))
        if rule == "spike" and peak_dbuv > max(readings) - SETTLED_DB:
            # A peak that high was seen before, so the spike may not be an isolated one.
            shortfall_db += max(readings) - level_dbuv
        return Observation(
            self._limit_detector,
            self._detector,
            tuple(readings),
            self._dwell_s,
            level_dbuv,
            self._overload,
            shortfall_db,
            rule,
        )

    @property
    def _s(self) -> float:
        return len(self._readings_dbuv) * self._dwell_s

    @property
    def _drifts(self) -> bool:
        """By over 2 dB in 15 s, and by degrees: a step or a spike is no drift."""
        readings = self._last(WATCH_S)
        if len(readings) < 2 * GLANCES or np.abs(np.diff(readings)).max() > UNSTEADY_DB / 2:
            return False
        return abs(fmean(readings[-2:]) - fmean(readings[:2])) > UNSTEADY_DB * 0.85

    def _last(self, time_s: float) -> list[float]:
        return self._readings_dbuv[-math.ceil(time_s / self._dwell_s) :]

    async def _highest(self) -> tuple[float, str | None]:
        """KS X 3141 clause 6 leaves out a brief isolated spike. One that comes again counts."""
        readings = self._readings_dbuv
        if max(readings) > self._limit_dbuv and without_spike(readings) < max(readings):
            await self._read_until(MINUTE_S)
            level_dbuv = without_spike(readings)
            return level_dbuv, "spike" if level_dbuv < max(readings) else None
        return max(readings), None

    async def _settle(self) -> tuple[float, str | None]:
        """6.4.1: the first minute of an EUT that is often switched, else the settled level."""
        readings, bench = self._readings_dbuv, self._probe.bench
        if self._eut.often_switched:
            await bench.power(False)
            await asyncio.sleep(COOLING_S)
            await bench.power(True)
            await self._read_until(self._s + MINUTE_S)
            return max(readings), "first-minute"
        while self._s < MOST_SETTLING_S:
            await self._read_until(max(MINUTE_S, self._s + WATCH_S))
            minute = self._last(MINUTE_S)
            if max(minute) - min(minute) < SETTLED_DB:
                return max(minute), "settled"
        rising = max(self._last(MINUTE_S)) > max(readings[: -len(self._last(MINUTE_S))]) + 0.3
        return max(readings), "unsettled" if rising else None

    async def _read_until(self, time_s: float) -> None:
        probe = self._probe
        while self._s < time_s - 1e-9:
            if probe.suspect.drifting:
                await probe.read()
            reading = await probe.bench.meter.read(
                probe.suspect.section, probe.suspect.frequency_hz, self._detector, self._dwell_s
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
