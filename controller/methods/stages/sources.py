"""Telling apart the sources within one band, which its highest peak cannot stand for.

A hump or a spread clock can have a higher quasi-peak than the impulses beside it, and a lower
peak. The mean of a prescan's sweeps shows each as a rise of its own.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from controller.cispr.peaks import find_peaks
from controller.cispr.units import Floats
from controller.methods.stages.holds import Hold

# A median over the first takes out the lines, and a mean over the second most of the scatter.
MEDIAN_POINTS, MEAN_POINTS = 9, 5
# Two rises are two sources if they are parted by this, and by so many times the usual step.
LEAST_DIP_DB, DIP_STEPS = 1.0, 3.0
# A suspect stands for a rise if it is on it, no further under its top than this many such dips.
TOP_DIPS = 1.5


def further_sources(
    prescan: list[Hold], rbw_hz: float, near_limit: NDArray[np.bool_], chosen: list[int]
) -> list[int]:
    """The tops of those that none of the `chosen` points stands for."""
    found: list[int] = []
    if near_limit.sum() < MEDIAN_POINTS:
        return found
    for polarization in dict.fromkeys(each.polarization for each in prescan):
        holds = [each for each in prescan if each.polarization == polarization]
        mean_db = np.mean([each.mean_db for each in holds], axis=0)
        step_db = float(np.median(np.abs(np.diff(mean_db))[near_limit[1:] | near_limit[:-1]]))
        level_db, dip_db = _without_lines_db(mean_db), max(LEAST_DIP_DB, DIP_STEPS * step_db)
        for top in find_peaks(holds[0].frequency_hz, level_db, rbw_hz, dip_db).tolist():
            if not near_limit[top]:
                continue
            first, last = _extent(level_db, top, TOP_DIPS * dip_db)
            if not any(first <= index <= last for index in (*chosen, *found)):
                found.append(top)
    return found


def _without_lines_db(level_db: Floats) -> Floats:
    for points, average in ((MEDIAN_POINTS, np.median), (MEAN_POINTS, np.mean)):
        padded_db = np.pad(level_db, points // 2, mode="reflect")
        level_db = average(sliding_window_view(padded_db, points), axis=1)
    return level_db


def _extent(level_db: Floats, top: int, depth_db: float) -> tuple[int, int]:
    """The points next to a top that are no further under it, and lead to no other top."""
    outside = np.flatnonzero((level_db < level_db[top] - depth_db) | (level_db > level_db[top]))
    first = outside[outside < top].max(initial=0)
    return int(first), int(outside[outside > top].min(initial=len(level_db) - 1))
