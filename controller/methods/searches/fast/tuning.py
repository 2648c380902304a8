"""A list of lines is read at fixed frequencies. These must be right, and stay right."""

from dataclasses import replace

import numpy as np

from controller.cispr.trace import index_range
from controller.cispr.units import Floats
from controller.methods.equipment.bench import Bench
from controller.methods.searches.fast.line import Line
from controller.methods.stages.holds import Hold
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.refinement import (
    MOVED_RBW,
    REFINE_DWELL_S,
    has_moved,
    line_centre_hz,
    lines_around,
    worst_tuning_hz,
)

# A line that stays in the noise for this many readings in a row may have wandered off.
SILENT_READINGS = 25
# The furthest that a line lies from a point of a sweep.
GRID_RBW = 0.25


def clean_centre_hz(suspect: Suspect, frequency_hz: Floats, level_db: Floats) -> float | None:
    """Of a line that stands clear, and has the filter's shape."""
    near_hz, rbw_hz = suspect.frequency_hz, suspect.section.rbw_hz
    part = index_range(frequency_hz, near_hz - 1.6 * rbw_hz, near_hz + 1.6 * rbw_hz)
    frequency_hz, level_db = frequency_hz[part], level_db[part]
    top = int(level_db.argmax())
    if not suspect.clear_of_ambient(level_db[top]):
        return None
    centre_hz = line_centre_hz(frequency_hz, level_db, float(frequency_hz[top]), rbw_hz)
    skirts = np.abs(frequency_hz - centre_hz) >= 0.74 * rbw_hz
    return None if (level_db[skirts] > level_db[top] - 6).any() else centre_hz


def centred(suspect: Suspect, holds: list[Hold]) -> tuple[Suspect, float | None]:
    """Tuned by the prescan's own sweeps, with the line's centre. Turns that differ show a drift."""
    if suspect.intermittent:
        return suspect, None
    strongest = sorted(
        holds, key=lambda each: -each.level_near_db(suspect.seen_hz, suspect.section.rbw_hz)
    )
    centres_hz = [
        centre_hz
        for each in strongest
        if (centre_hz := clean_centre_hz(suspect, each.frequency_hz, each.max_db))
    ]
    # A centre that lies further off is that of a higher neighbour.
    if not centres_hz or abs(centres_hz[0] - suspect.seen_hz) > 0.6 * suspect.section.rbw_hz:
        return suspect, None
    weakest_db = strongest[len(centres_hz) - 1].level_near_db(
        suspect.seen_hz, suspect.section.rbw_hz
    )
    # Noise shifts a centre by up to this, in bandwidths.
    blur_rbw = 10 ** ((suspect.noise_db - weakest_db) / 20)
    moved = np.ptp(centres_hz) > (MOVED_RBW + blur_rbw) * suspect.section.rbw_hz
    drifting = suspect.drifting or moved
    tuned_hz = worst_tuning_hz(suspect.section, centres_hz[0], suspect.frequency_hz)
    return replace(suspect, frequency_hz=tuned_hz, drifting=bool(drifting)), centres_hz[0]


def has_left(line: Line, found: Suspect) -> bool:
    """One that was too weak for the prescan to centre may have been off tune all along."""
    suspect = line.suspect
    if line.centre_hz is not None or suspect.intermittent:
        return not suspect.like_ambient and has_moved(suspect, found)
    clear = suspect.clear_of_ambient(line.samples.level_db.max())
    return clear and has_moved(suspect, found, GRID_RBW + MOVED_RBW)


async def may_have_left(bench: Bench, line: Line) -> bool:
    """For a line that was passed over, as it would have been if read off tune."""
    suspect, section, centre_hz = line.suspect, line.suspect.section, line.centre_hz
    if not suspect.clear_of_ambient(suspect.seen.level_db):
        return False
    dwell_s = max(REFINE_DWELL_S / 2, suspect.period_s, section.least_dwell_s)
    sweep = await lines_around(bench, suspect, suspect.frequency_hz, 1.5 * section.rbw_hz, dwell_s)
    level_db = sweep.level_dbuv + section.correction_db(sweep.frequency_hz)
    if now_hz := clean_centre_hz(suspect, sweep.frequency_hz, level_db):
        reach_rbw = MOVED_RBW if centre_hz else GRID_RBW + MOVED_RBW
        return abs(now_hz - (centre_hz or suspect.seen_hz)) > reach_rbw * section.rbw_hz
    return bool(line.samples.level_db[-SILENT_READINGS:].max() < suspect.background_db + 2)
