"""Watching one detector's level until it can be recorded: CISPR 16-2-3 6.4.1, KS X 3141 6."""

import asyncio
import math
from dataclasses import dataclass

import numpy as np

from controller.cispr.bands import step_loss_db
from controller.cispr.detectors import LimitDetector
from controller.cispr.final_reading import CLOSE_DB, UnsteadyRule, near_limit_db, slack_db
from controller.methods.equipment.bench import Eut
from controller.methods.stages.refinement import Probe
from controller.methods.stages.timing import UNSTEADY_DB, WATCH_S
from hal.devices import Detector

DWELL_S = 1.0
# Near the limit, this many readings show whether the level is steady.
GLANCES = 3
FLUCTUATES_DB = 0.5
MINUTE_S, MOST_SETTLING_S = 60.0, 600.0
SETTLED_DB = 1.0
# Less than this, over the last five readings or the last 15 s, is no rise.
RISE_DB, RISE_READINGS = 0.3, 5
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
    rule: UnsteadyRule | None = None
    # The highest peak that was known when the watch began.
    peak_dbuv: float | None = None
    steady: bool = True


def final_dwell_s(period_s: float) -> float:
    """A whole period, and time for the meter to follow a burst at its very end."""
    return DWELL_S if period_s < DWELL_S / 2 else DWELL_S + period_s


class Watcher:
    """Takes one detector's readings of one emission, for as long as its level calls for."""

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
        """`short_db`: how far the peak at rest now falls short of the highest that was seen.

        A `rare` burst has no period, so it may read as high as its peak when it next comes.
        """
        readings = self._readings_dbuv
        await self._read_until(self._dwell_s)
        level_dbuv, crest_dbuv, rule = readings[0], readings[0] + short_db, None
        if rare:
            crest_dbuv = peak_dbuv
        suspect = self._probe.suspect
        moves = suspect.section.input.moves
        correction_db = suspect.section.correction_at_db(suspect.frequency_hz)
        least_crest_dbuv = crest_dbuv - slack_db(moves)
        if not (moves or suspect.broadband):
            # At a port only time parts the final from the prescan, so any difference is a swing.
            seen_dbuv = suspect.seen.level_db - correction_db
            rose_db = peak_dbuv - seen_dbuv - step_loss_db(0.5, 1.0)
            unsteady |= max(short_db, rose_db) > FLUCTUATES_DB
        # By the peak: a burst that this one reading missed could still be over the limit.
        own_dbuv = suspect.own_peak_db(peak_dbuv + correction_db, self._detector) - correction_db
        steady = not unsteady and own_dbuv < level_dbuv + SETTLED_DB
        focus_dbuv = self._limit_dbuv - suspect.section.later_rise_db
        if max(peak_dbuv, level_dbuv) + near_limit_db(steady) > focus_dbuv:
            await self._read_until(GLANCES * self._dwell_s)
            pulsed = self._detector == "qp" and own_dbuv > max(readings) + UNSTEADY_DB
            rose = readings[-1] > readings[0] + RISE_DB
            if unsteady or pulsed or rose or max(readings) - min(readings) > FLUCTUATES_DB:
                await self._read_until(WATCH_S)
            while max(readings) <= self._limit_dbuv < least_crest_dbuv and self._s < MINUTE_S:
                await self._read_one()
            if max(readings) > self._limit_dbuv - CLOSE_DB and self._may_come_back:
                await self._read_until(MINUTE_S)
            while self._rising and not self._drifts and self._s < MOST_SETTLING_S:
                await self._read_one()
            level_dbuv, rule = await (self._settle() if self._drifts else self._highest())
        shortfall_db = max(0.0, least_crest_dbuv - max(readings))
        if rule == "spike" and peak_dbuv > max(readings) - SETTLED_DB:
            # A peak that high was seen before, so the spike may not be an isolated one.
            shortfall_db += max(readings) - level_dbuv
        elif rule == "settled" and shortfall_db:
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
            peak_dbuv,
            steady,
        )

    @property
    def _s(self) -> float:
        return len(self._readings_dbuv) * self._dwell_s

    @property
    def _drifts(self) -> bool:
        """By over 2 dB within 15 s, and by degrees: a step or a spike is no drift."""
        readings = self._last(WATCH_S)
        if len(readings) < 2 * GLANCES or np.abs(np.diff(readings)).max() > UNSTEADY_DB / 2:
            return False
        # In pairs, which halves the scatter.
        pairs_db = np.add(readings[:-1], readings[1:]) / 2
        return bool(np.ptp(pairs_db) > UNSTEADY_DB * 0.85)

    @property
    def _rising(self) -> bool:
        readings = self._readings_dbuv
        return rises(readings[-RISE_READINGS:]) or rises(self._last(WATCH_S))

    @property
    def _may_come_back(self) -> bool:
        """It falls, or it moves and its long dwells give too few readings to tell which way."""
        readings = self._last(WATCH_S)
        if len(readings) < RISE_READINGS:
            return max(readings) - min(readings) > FLUCTUATES_DB
        return rises(readings[::-1]) and not self._drifts

    def _last(self, time_s: float) -> list[float]:
        return self._readings_dbuv[-math.ceil(time_s / self._dwell_s) :]

    async def _highest(self) -> tuple[float, UnsteadyRule | None]:
        """KS X 3141 clause 6 leaves out a brief isolated spike. One that comes again counts."""
        readings = self._readings_dbuv
        if self._rising:
            return max(readings), "unsettled"
        if max(readings) <= self._limit_dbuv or without_spike(readings) == max(readings):
            return max(readings), None
        # A step up ends a rise as a spike does, and only what follows tells the two apart.
        spike_s = (readings.index(max(readings)) + 1) * self._dwell_s
        await self._read_until(max(MINUTE_S, spike_s + WATCH_S))
        while self._rising and self._s < MOST_SETTLING_S:
            await self._read_one()
        level_dbuv = without_spike(readings)
        if self._rising:
            return level_dbuv, "unsettled"
        return level_dbuv, "spike" if level_dbuv < max(readings) else None

    async def _settle(self) -> tuple[float, UnsteadyRule | None]:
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
            if max(minute) - min(minute) < SETTLED_DB and not rises(minute):
                return max(minute), "settled"
            if self._s >= 3 * MINUTE_S and self._swings_to_the_same_top and not self._rising:
                return max(readings), None
        return max(readings), "unsettled" if self._growth_db(MINUTE_S) > RISE_DB else None

    def _growth_db(self, since_s: float) -> float:
        """How far the top of the last minute lies over that of all before `since_s` ago."""
        earlier = self._readings_dbuv[: -len(self._last(since_s))]
        return max(self._last(MINUTE_S)) - max(earlier, default=-math.inf)

    @property
    def _swings_to_the_same_top(self) -> bool:
        swings = float(np.ptp(self._last(MINUTE_S))) >= SETTLED_DB
        return swings and abs(self._growth_db(2 * MINUTE_S)) <= RISE_DB

    async def _read_until(self, time_s: float) -> None:
        while self._s < time_s - 1e-9:
            await self._read_one()

    async def _read_one(self) -> None:
        probe = self._probe
        if probe.suspect.drifting:
            await probe.read()
        reading = await probe.bench.meter.read(
            probe.suspect.section, probe.suspect.frequency_hz, self._detector, self._dwell_s
        )
        self._readings_dbuv.append(reading.level_dbuv)
        self._overload |= reading.overload


def rises(readings_db: list[float]) -> bool:
    """Whether a straight line through the readings climbs by more than their scatter explains."""
    count = len(readings_db)
    if count < RISE_READINGS:
        return False
    shares = np.linspace(-0.5, 0.5, count)
    rise_db, middle_db = np.polyfit(shares, readings_db, 1)
    residuals_db = np.subtract(readings_db, middle_db + rise_db * shares)
    error_db = math.sqrt(residuals_db @ residuals_db / (count - 2) / (shares @ shares))
    return bool(rise_db > max(RISE_DB, 3 * error_db))


def without_spike(readings_db: list[float]) -> float:
    """The highest reading, unless it stands alone, well above all but the one that it decays in."""
    top = readings_db.index(max(readings_db))
    others_db = readings_db[:top] + readings_db[top + 2 :]
    after_db = readings_db[top + 1 : top + 2]
    brief = all(level_db < readings_db[top] - FLUCTUATES_DB for level_db in after_db)
    if len(others_db) >= 10 and brief and readings_db[top] > max(others_db) + UNSTEADY_DB:
        return max(others_db)
    return readings_db[top]
