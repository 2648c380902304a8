"""The shape of a held spectrum around a point: a line, or a part of a band."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.cispr.peaks import EXCURSION_DB, SEPARATION_RBW
from controller.cispr.trace import index_range
from controller.cispr.units import Floats

# A band's pattern changes within this share of its frequency; below 30 MHz, more slowly.
BROAD_SHARE, LOW_BROAD_SHARE = 0.10, 0.33
# A band that is this near the limit gets a suspect wherever its pattern may have changed.
BROAD_WITHIN_DB = 6.0
# A line is compared with what lies this many bandwidths to either side, and a burst with more,
# since sweeps catch a band of pulses only as scattered points.
BESIDE_RBW, SCATTER_RBW = 4.0, 16.0
SMOOTHING_POINTS = 31
# Half a bandwidth off, a line has lost 6 dB.
SKIRT_DB = 7.5


def band_share(frequency_hz: float) -> float:
    return BROAD_SHARE if frequency_hz >= 30e6 else LOW_BROAD_SHARE


def _sides(
    frequency_hz: Floats, level_db: Floats, index: int, rbw_hz: float, reach_rbw: float
) -> list[Floats]:
    at_hz, near_hz, far_hz = frequency_hz[index], SEPARATION_RBW * rbw_hz, reach_rbw * rbw_hz
    sides = (at_hz - far_hz, at_hz - near_hz), (at_hz + near_hz, at_hz + far_hz)
    found = (level_db[index_range(frequency_hz, *side)] for side in sides)
    return [each for each in found if len(each)]


def beside_db(frequency_hz: Floats, level_db: Floats, index: int, rbw_hz: float) -> float:
    """The usual level next to a point, on its higher side: a band's edge is no line."""
    sides = _sides(frequency_hz, level_db, index, rbw_hz, BESIDE_RBW)
    return max((float(np.median(each)) for each in sides), default=-np.inf)


def scattered_db(frequency_hz: Floats, level_db: Floats, index: int, rbw_hz: float) -> float:
    """The level that a band of pulses reaches around a point: more often than another line can."""
    sides = _sides(frequency_hz, level_db, index, rbw_hz, SCATTER_RBW)
    highest_db = np.sort(np.concatenate([np.empty(0), *sides]))[::-1]
    skipped = len(highest_db) // 12
    return float(highest_db[skipped]) if len(highest_db) else -np.inf


def roughness_db(frequency_hz: Floats, level_db: Floats, index: int, rbw_hz: float) -> float:
    """The usual step from one point to the next, around a point."""
    sides = _sides(frequency_hz, level_db, index, rbw_hz, SCATTER_RBW)
    steps_db = np.abs(np.concatenate([np.zeros(1), *map(np.diff, sides)]))
    return float(np.median(steps_db))


def has_skirt(level_db: Floats, index: int) -> bool:
    """A line shows at the next point too, and a pulse that a sweep happened to catch does not."""
    near_db = np.sort(level_db[max(index - 1, 0) : index + 2])
    return bool(near_db[-2] > level_db[index] - SKIRT_DB)


def envelope_db(level_db: Floats, reach: int) -> Floats:
    """The highest level within so many points."""
    padded = np.pad(level_db, reach, constant_values=-np.inf)
    return np.asarray(sliding_window_view(padded, 2 * reach + 1).max(axis=1))


def smoothed_db(level_db: Floats) -> Floats:
    weights = np.hanning(SMOOTHING_POINTS)
    padded = np.pad(level_db, SMOOTHING_POINTS // 2, mode="reflect")
    return np.convolve(padded, weights / weights.sum(), "valid")


def one_for_each_band(
    frequency_hz: Floats, excess_db: Floats, points: list[int], reach: int
) -> list[int]:
    """Those of the points that have no higher one near them in the same band."""
    tops_db, kept = envelope_db(excess_db, reach), list[int]()

    def joined(low: int, high: int) -> bool:
        near = abs(frequency_hz[low] / frequency_hz[high] - 1) < band_share(frequency_hz[high])
        near |= excess_db[low] < -BROAD_WITHIN_DB
        dip_db = tops_db[min(low, high) : max(low, high) + 1].min()
        return bool(near and dip_db > excess_db[low] - EXCURSION_DB)

    for index in sorted(points, key=lambda index: -excess_db[index]):
        if not any(joined(index, other) for other in kept):
            kept.append(index)
    return kept
