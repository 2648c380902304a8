"""A closer look at one suspect: how it repeats, exactly where it lies, and whether it stays."""

from dataclasses import dataclass, field, replace

import numpy as np

from controller.cispr.bands import step_loss_db
from controller.cispr.outcome import Samples
from controller.cispr.peaks import find_peaks
from controller.cispr.units import Floats
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.section import Section
from controller.methods.stages.reduction import Suspect, wander_hz
from controller.methods.stages.timing import ABOVE_NOISE_DB, SLOW_S, find_period_s, measure_period_s
from hal.devices import Reading, Sweep

REFINE_DWELL_S = 0.02
# A sighting in motion is not quite where the axes then come to rest.
SHORTFALL_DB = 6.0
# This far off tune, a line reads 0.4 dB low.
MOVED_RBW = 0.125
FOLLOW_RBW = 2.0
# A line stands this far out of an average scan.
LINE_DB = 1.5
# For tuning by the average; and for following or seeking by it, two periods of the mains.
AVERAGE_DWELL_S, QUICK_AVERAGE_DWELL_S = 0.2, 0.04
# What a weighting detector's meter needs to follow a level.
METER_S = 0.5
# One stroke of such readings can take hours, and the axes all but rest during each.
LONG_DWELL_S = 2.0


async def refine(bench: Bench, suspect: Suspect) -> Suspect:
    """The axes must be where the suspect can be seen."""
    if suspect.weighted and suspect.tuned_by_average:
        return await locate_by_average(bench, suspect) or suspect
    if suspect.weighted:
        return await retune_by_average(bench, suspect)
    section, frequency_hz = suspect.section, suspect.frequency_hz
    cycle_s = bench.meter.cycle_s.get(section, 0.0)
    period_s = suspect.period_s
    least_dbuv = _least_dbuv(suspect, suspect.seen.level_db)
    if (suspect.intermittent or cycle_s > REFINE_DWELL_S) and not suspect.drifting:
        period_s = await measure_period_s(bench, section, frequency_hz, least_dbuv, cycle_s)
    found = await locate(bench, replace(suspect, period_s=period_s), suspect.seen.level_db)
    # The sweeps' own grid is a quarter of a bandwidth off at most.
    moved = abs(found.frequency_hz - frequency_hz) > 0.6 * section.rbw_hz and not found.broadband
    if moved and period_s >= SLOW_S:
        # What seemed a period may be that of its wandering, and it is followed from now on.
        at_hz = found.frequency_hz
        period_s = (
            await find_period_s(bench, section, at_hz, least_dbuv, cycle_s, sharp=True) or cycle_s
        )
    return replace(found, drifting=suspect.drifting or moved, period_s=period_s)


async def locate(bench: Bench, suspect: Suspect, expected_db: float) -> Suspect:
    """Tune to the emission, following it if it has wandered off, and class it."""
    section, near_hz, rbw_hz = suspect.section, suspect.frequency_hz, suspect.section.rbw_hz
    dwell_s = max(REFINE_DWELL_S, suspect.period_s, section.least_dwell_s)
    line_db = float(suspect.line_db(np.array(expected_db), REFINE_DWELL_S / 2))
    least_dbuv = _least_dbuv(suspect, line_db)
    sweep = await lines_around(bench, suspect, near_hz, rbw_hz, dwell_s)
    own = np.abs(sweep.frequency_hz - near_hz) <= 0.6 * rbw_hz
    lost = sweep.level_dbuv[own].max() < least_dbuv and suspect.clear_of_ambient(expected_db)
    if lost:
        found_hz = await _seek(bench, suspect, least_dbuv)
        # The noise has no centre, and it may yet return where it was.
        if not found_hz and not suspect.clear_of_ambient(_top_db(section, sweep)):
            return suspect
        near_hz = found_hz or near_hz
        sweep = await lines_around(bench, suspect, near_hz, rbw_hz, dwell_s)
        # What was found is no line that has wandered, but a high spike of a band.
        if found_hz and (is_broad(sweep, near_hz, rbw_hz) or sweep.level_dbuv.max() < least_dbuv):
            return replace(suspect, broadband=is_broad(sweep, near_hz, rbw_hz))
    centre_hz = line_centre_hz(sweep.frequency_hz, sweep.level_dbuv, near_hz, rbw_hz)
    # At the edge of a band, the sweep ends before it is far enough into it to show it as broad.
    edge = suspect.in_band and has_flat_top(sweep, rbw_hz)
    return replace(
        suspect,
        frequency_hz=worst_tuning_hz(section, centre_hz, suspect.frequency_hz),
        broadband=edge or is_broad(sweep, centre_hz, rbw_hz),
    )


async def lines_around(
    bench: Bench, suspect: Suspect, near_hz: float, reach_hz: float, dwell_s: float
) -> Sweep:
    """A peak sweep, less the noise that flattens a weak line's shape."""
    sweep = await bench.meter.sweep_around(suspect.section, near_hz, reach_hz, dwell_s)
    return _less_noise(suspect, sweep, dwell_s)


def _less_noise(suspect: Suspect, sweep: Sweep, dwell_s: float) -> Sweep:
    correction_db = suspect.section.correction_at_db(suspect.frequency_hz)
    line_db = suspect.line_db(sweep.level_dbuv + correction_db, dwell_s)
    return replace(sweep, level_dbuv=line_db - correction_db)


async def retune_by_average(bench: Bench, suspect: Suspect) -> Suspect:
    """The peak detector can't tune to a line beneath pulses. Any other suspect stays as it is."""
    # One that stood out of a band of quick pulses in the prescan is such a line too.
    stood_out = (suspect.uneven or suspect.broadband) and not (suspect.in_band or suspect.drifting)
    stood_out &= suspect.average_db is None and 0 < suspect.period_s < SLOW_S
    if not (stood_out or suspect.tuned_by_average):
        return suspect
    section, near_hz, rbw_hz = suspect.section, suspect.frequency_hz, suspect.section.rbw_hz
    part_hz = section.clip_hz(near_hz - rbw_hz), section.clip_hz(near_hz + rbw_hz)
    sweep = await bench.meter.sweep_range(section, part_hz, "av", AVERAGE_DWELL_S)
    faded = (
        suspect.average_db is not None and _top_db(section, sweep) < suspect.average_db - LINE_DB
    )
    if faded or np.ptp(sweep.level_dbuv) < LINE_DB:
        return suspect
    top_hz = float(sweep.frequency_hz[sweep.level_dbuv.argmax()])
    centre_hz = line_centre_hz(sweep.frequency_hz, sweep.level_dbuv, top_hz, rbw_hz)
    return replace(suspect, frequency_hz=worst_tuning_hz(section, centre_hz, near_hz))


async def locate_by_average(bench: Bench, suspect: Suspect) -> Suspect | None:
    """The nearest line that could be this one, with its highest average. None if none shows."""
    section, near_hz, rbw_hz = suspect.section, suspect.frequency_hz, suspect.section.rbw_hz
    seen_db = -np.inf if suspect.average_db is None else suspect.average_db
    least_dbuv = _least_dbuv(suspect, seen_db if suspect.own_db is None else suspect.own_db)
    for reach_hz in (FOLLOW_RBW * rbw_hz, wander_hz(section, near_hz)):
        sweep = await bench.meter.sweep_around(
            section, near_hz, reach_hz, QUICK_AVERAGE_DWELL_S, "av"
        )
        floor_dbuv = float(sweep.level_dbuv.min())
        # Its highest sighting may be that of a pulse, at a position where the line is weak.
        clear_dbuv = floor_dbuv + ABOVE_NOISE_DB if reach_hz <= FOLLOW_RBW * rbw_hz else np.inf
        top_hz = _nearest_top_hz(
            suspect, sweep, max(min(least_dbuv, clear_dbuv), floor_dbuv + LINE_DB)
        )
        if top_hz is None or is_broad(_around(sweep, top_hz, rbw_hz), top_hz, rbw_hz):
            continue
        centre_hz = line_centre_hz(sweep.frequency_hz, sweep.level_dbuv, top_hz, rbw_hz)
        level_db = _top_db(section, _around(sweep, top_hz, rbw_hz))
        return replace(
            suspect,
            frequency_hz=worst_tuning_hz(section, centre_hz, near_hz),
            average_db=max(level_db, seen_db),
            drifting=suspect.drifting or abs(centre_hz - near_hz) > 0.6 * rbw_hz,
        )
    return None


def _around(sweep: Sweep, at_hz: float, reach_hz: float) -> Sweep:
    near = np.abs(sweep.frequency_hz - at_hz) <= 1.01 * reach_hz
    columns = sweep.frequency_hz[near], sweep.level_dbuv[near], sweep.time_s[near]
    return Sweep(*columns, sweep.overload)


def _top_db(section: Section, sweep: Sweep) -> float:
    return float((sweep.level_dbuv + section.correction_db(sweep.frequency_hz)).max())


async def _seek(bench: Bench, suspect: Suspect, least_dbuv: float) -> float | None:
    """The nearest peak that is high enough to be the one that was lost."""
    near_hz = suspect.frequency_hz
    reach_hz = wander_hz(suspect.section, near_hz)
    sweep = await lines_around(bench, suspect, near_hz, reach_hz, REFINE_DWELL_S / 2)
    return _nearest_top_hz(suspect, sweep, least_dbuv)


def _nearest_top_hz(suspect: Suspect, sweep: Sweep, least_dbuv: float) -> float | None:
    rbw_hz = suspect.section.rbw_hz
    tops = find_peaks(sweep.frequency_hz, sweep.level_dbuv, rbw_hz)
    found_hz = [
        at_hz
        for at_hz in sweep.frequency_hz[tops[sweep.level_dbuv[tops] >= least_dbuv]].tolist()
        if all(abs(at_hz - other_hz) > 0.6 * rbw_hz for other_hz in suspect.neighbours_hz)
    ]
    return min(found_hz, key=lambda at_hz: abs(at_hz - suspect.frequency_hz), default=None)


def _least_dbuv(suspect: Suspect, expected_db: float) -> float:
    return expected_db - suspect.section.correction_at_db(suspect.frequency_hz) - SHORTFALL_DB


def has_moved(before: Suspect, after: Suspect, least_rbw: float = MOVED_RBW) -> bool:
    offset_hz = abs(after.frequency_hz - before.frequency_hz)
    return offset_hz > least_rbw * before.section.rbw_hz and not (
        before.broadband or after.broadband
    )


def is_broad(sweep: Sweep, centre_hz: float, rbw_hz: float) -> bool:
    """Three quarters of a bandwidth off, a line has lost 13 dB. A band has not, on one side."""
    off_tune = np.abs(sweep.frequency_hz - centre_hz) >= 0.74 * rbw_hz
    if off_tune.all() or not off_tune.any():
        return False
    return bool(sweep.level_dbuv[off_tune].max() > sweep.level_dbuv[~off_tune].max() - 3.0)


def has_flat_top(sweep: Sweep, rbw_hz: float) -> bool:
    """A line stays within 3 dB over only 0.7 of a bandwidth."""
    top_hz = sweep.frequency_hz[sweep.level_dbuv > sweep.level_dbuv.max() - 3.0]
    return bool(np.ptp(top_hz) > 0.95 * rbw_hz)


async def read_in_motion(bench: Bench, suspect: Suspect, dwell_s: float) -> Reading:
    """The axes go far during a long dwell, so a burst is placed by the time at which it came."""
    section, at_hz = suspect.section, suspect.frequency_hz
    if dwell_s >= LONG_DWELL_S:
        bench.journal.check_budget()
    if suspect.period_s >= SLOW_S and not suspect.weighted:
        return await bench.meter.read_burst(section, at_hz, dwell_s)
    return await bench.meter.read(section, at_hz, suspect.detector, dwell_s)


def search_dwell_s(suspect: Suspect, least_s: float) -> float:
    return max(least_s, suspect.period_s + (METER_S if suspect.weighted else 0.0))


@dataclass
class Probe:
    """Readings of one suspect with its detector, while the axes move. A drift is followed."""

    bench: Bench
    suspect: Suspect
    least_dwell_s: float
    samples: list[Samples] = field(default_factory=list)
    at_rest: bool = False

    @property
    def dwell_s(self) -> float:
        return search_dwell_s(self.suspect, self.least_dwell_s)

    @property
    def time_s(self) -> float:
        following_s = (4 * FOLLOW_RBW + 1) * max(REFINE_DWELL_S, self.suspect.period_s) + 0.05
        if not self.suspect.drifting:
            return self.dwell_s
        return following_s + (self.dwell_s if self.suspect.weighted else 0.0)

    def corrected_db(self, reading: Reading) -> float:
        return reading.level_dbuv + self.suspect.section.correction_at_db(self.suspect.frequency_hz)

    async def read(self) -> Reading:
        if self.suspect.drifting:
            peak = await self._follow()
            if not (self.suspect.weighted or self.suspect.tuned_by_average):
                return peak
        suspect = self.suspect
        if not self.at_rest:
            return await read_in_motion(self.bench, suspect, self.dwell_s)
        section, at_hz = suspect.section, suspect.frequency_hz
        return await self.bench.meter.read(section, at_hz, suspect.detector, self.dwell_s)

    async def _follow(self) -> Reading:
        suspect, meter = self.suspect, self.bench.meter
        section, at_hz = suspect.section, suspect.frequency_hz
        dwell_s, reach_hz = max(REFINE_DWELL_S, suspect.period_s), FOLLOW_RBW * section.rbw_hz
        if dwell_s >= LONG_DWELL_S:
            self.bench.journal.check_budget()
        if suspect.tuned_by_average:
            sweep = await meter.sweep_around(section, at_hz, reach_hz, QUICK_AVERAGE_DWELL_S, "av")
            line_dbuv = sweep.level_dbuv
        else:
            sweep = await meter.sweep_around(section, at_hz, reach_hz, dwell_s)
            line_dbuv = _less_noise(suspect, sweep, dwell_s).level_dbuv
        top = int(sweep.level_dbuv.argmax())
        top_hz, level_dbuv = float(sweep.frequency_hz[top]), float(sweep.level_dbuv[top])
        # In a null there is nothing to follow.
        if line_dbuv[top] > line_dbuv.min() + ABOVE_NOISE_DB:
            centre_hz = line_centre_hz(sweep.frequency_hz, line_dbuv, top_hz, section.rbw_hz)
            level_dbuv += step_loss_db(2 * (centre_hz - top_hz), section.rbw_hz)
            self.suspect = replace(suspect, frequency_hz=worst_tuning_hz(section, centre_hz, at_hz))
        return Reading(level_dbuv, float(sweep.time_s[top]), sweep.overload)


def line_centre_hz(frequency_hz: Floats, level_db: Floats, near_hz: float, rbw_hz: float) -> float:
    """A Gaussian filter draws a line as a parabola in dB, so three points give its centre."""
    # Further out, a higher point belongs to a neighbour.
    own = np.abs(frequency_hz - near_hz) <= 0.6 * rbw_hz
    top = int(np.argmax(np.where(own, level_db, -np.inf)))
    if len(level_db) < 3:
        return float(frequency_hz[top])
    first = min(max(top - 1, 0), len(level_db) - 3)
    offsets = (frequency_hz[first : first + 3] - frequency_hz[top]) / rbw_hz
    curve, slope, _ = np.polyfit(offsets, level_db[first : first + 3], 2)
    # A line alone curves by 24 dB per bandwidth squared; a flat band has no centre.
    if curve > -6 or abs(slope / (2 * curve)) > 0.5:
        return float(frequency_hz[top])
    return float(frequency_hz[top] - slope / (2 * curve) * rbw_hz)


def worst_tuning_hz(section: Section, centre_hz: float, before_hz: float) -> float:
    """The line's centre, unless the limit steps down so near that its skirt does worse there.

    Where no limit applies, the tuning stays at `before_hz`.
    """
    edges_hz = [edge for edge in section.edges_hz() if abs(edge - centre_hz) < section.rbw_hz]
    return min(
        (section.clip_hz(round(centre_hz, 0)), *edges_hz, before_hz),
        key=lambda at_hz: (
            section.lowest_limit_at_db(at_hz)
            + step_loss_db(2 * (at_hz - centre_hz), section.rbw_hz)
        ),
    )
