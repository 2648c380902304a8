"""A closer look at one suspect: how it repeats, and exactly where it lies."""

from dataclasses import replace

import numpy as np

from controller.cispr.bands import step_loss_db
from controller.cispr.units import Floats
from controller.methods.bench import Bench
from controller.methods.reduction import Suspect
from controller.methods.section import Section
from controller.methods.timing import measure_period_s

REFINE_DWELL_S = 0.02
# A sighting in motion is not quite where the axes then come to rest.
SHORTFALL_DB = 6.0


async def refine(bench: Bench, suspect: Suspect) -> Suspect:
    """The axes must be where the suspect can be seen."""
    section, frequency_hz = suspect.section, suspect.frequency_hz
    period_s = 0.0
    if suspect.intermittent:
        least_dbuv = suspect.seen.level_db - section.correction_at_db(frequency_hz) - SHORTFALL_DB
        period_s = await measure_period_s(bench, section, frequency_hz, least_dbuv)
    dwell_s = max(REFINE_DWELL_S, period_s, section.least_dwell_s)
    sweep = await bench.meter.sweep_around(section, frequency_hz, section.rbw_hz, dwell_s)
    centre_hz = line_centre_hz(sweep.frequency_hz, sweep.level_dbuv, frequency_hz, section.rbw_hz)
    return replace(suspect, frequency_hz=worst_tuning_hz(section, centre_hz), period_s=period_s)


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


def worst_tuning_hz(section: Section, centre_hz: float) -> float:
    """The line's centre, unless the limit steps down so near that its skirt does worse there."""
    edges_hz = {
        edge_hz
        for line in section.lines
        for share in line.ranges_hz(section.start_hz, section.stop_hz)
        for edge_hz in share
        if abs(edge_hz - centre_hz) < section.rbw_hz
    }
    return min(
        (section.clip_hz(round(centre_hz, 0)), *edges_hz),
        key=lambda at_hz: (
            section.lowest_limit_at_db(at_hz)
            + step_loss_db(2 * (at_hz - centre_hz), section.rbw_hz)
        ),
    )
