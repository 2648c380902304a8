"""The longest period among a section's intermittent signals: CISPR 16-2-3 8.3."""

import numpy as np

from controller.cispr.peaks import find_peaks
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.section import Section
from controller.methods.stages.ambients import widened
from controller.methods.stages.floors import background_db, held_floor_db
from controller.methods.stages.holds import highest_db
from controller.methods.stages.memory import Work
from controller.methods.stages.refinement import REFINE_DWELL_S, is_broad
from controller.methods.stages.shapes import scattered_db
from controller.methods.stages.signals import SAME_DB
from controller.methods.stages.timing import SLOW_S, find_period_s, intermittent
from controller.methods.stages.turning import SURE_PERIOD_S

# An intermittent signal further under the limit doesn't set the pace of the prescan.
DEPTH_DB = 20.0
# Each takes 15 s or more. The others are timed when they become suspects.
MOST_TIMED = 12
# Sweeps catch a band of quick pulses as scattered points, which differ by less than this.
BAND_DB = 6.0


async def longest_period_s(bench: Bench, work: Work) -> float:
    """In zero span at each signal that the timing check marked. 0 if none repeats."""
    section, frequency_hz = work.section, work.timing[0].frequency_hz
    level_db = highest_db(work.timing)
    excess_db = level_db - section.lowest_limit_db(frequency_hz)
    marked = intermittent(work.timing, held_floor_db(work.ambient))
    ambients = work.ambients(bench)
    channels, scanned = ambients.channels(), list(map(widened, ambients.over_limit()))
    marked &= level_db > background_db(ambients.with_known(scanned)) + SAME_DB
    excess_db[~marked | (excess_db < -DEPTH_DB)] = -np.inf
    waiting = find_peaks(frequency_hz, excess_db, section.rbw_hz).tolist()
    periods_s, marked_db = list[float](), np.where(marked, level_db, -np.inf)
    while waiting and len(periods_s) < MOST_TIMED:
        index = waiting.pop(0)
        at_hz = float(frequency_hz[index])
        await bench.motion.go(max(work.timing, key=lambda each: each.max_db[index]).pose(index))
        least_dbuv = level_db[index] - section.correction_at_db(at_hz) - SAME_DB
        period_s = await find_period_s(bench, section, at_hz, least_dbuv, 0.0, sharp=True)
        if channel := next((run for run in channels if run.start <= index < run.stop), None):
            # A mobile band comes and goes as a whole, and slowly. It must not set the pace.
            waiting = [other for other in waiting if not channel.start <= other < channel.stop]
            period_s = period_s if period_s and period_s <= SURE_PERIOD_S else None
        periods_s.append(period_s or 0.0)
        if period_s and period_s < SLOW_S and await _is_band(bench, section, at_hz, period_s):
            # What stands no higher than the pulses around it is of this band, or of one like it.
            waiting = [
                other
                for other in waiting
                if level_db[other]
                > scattered_db(frequency_hz, marked_db, other, section.rbw_hz) + BAND_DB
            ]
    return max(periods_s, default=0.0)


async def _is_band(bench: Bench, section: Section, at_hz: float, period_s: float) -> bool:
    dwell_s = max(REFINE_DWELL_S, period_s, section.least_dwell_s)
    sweep = await bench.meter.sweep_around(section, at_hz, section.rbw_hz, dwell_s)
    return is_broad(sweep, at_hz, section.rbw_hz)
