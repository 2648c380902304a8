"""Sets of frequency ranges."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from controller.cispr.units import Floats

Range = tuple[float, float]


def uncovered(wanted: Range, covered: Iterable[Range]) -> list[Range]:
    """The parts of `wanted` that no range in `covered` includes."""
    position_hz, stop_hz = wanted
    ranges = sorted(r for r in covered if r[0] <= stop_hz and position_hz <= r[1])
    if not ranges:
        return [wanted]
    gaps = []
    for low_hz, high_hz in ranges:
        if low_hz > position_hz:
            gaps.append((position_hz, low_hz))
        position_hz = max(position_hz, high_hz)
    if position_hz < stop_hz:
        gaps.append((position_hz, stop_hz))
    return gaps


def overlap_count(frequency_hz: Floats, ranges: Iterable[Range]) -> NDArray[np.intp]:
    """How many ranges hold each frequency. Two that meet end to end count as one."""
    below, above = np.zeros((2, len(frequency_hz)), dtype=np.intp)
    for low_hz, high_hz in ranges:
        inside = (low_hz <= frequency_hz) & (frequency_hz <= high_hz)
        below += inside & ((low_hz < frequency_hz) | (low_hz == high_hz))
        above += inside & ((frequency_hz < high_hz) | (low_hz == high_hz))
    count: NDArray[np.intp] = np.maximum(below, above)
    return count


def fewest_covering(wanted: Range, offered: list[Range]) -> list[tuple[int, Range]]:
    """The fewest offered ranges that cover `wanted`: each one's index and its share.

    The offer must leave nothing `uncovered`.
    """
    position_hz, stop_hz = wanted
    shares = []
    while position_hz < stop_hz:
        reach_hz, rank = max(
            (min(high_hz, stop_hz), -index)
            for index, (low_hz, high_hz) in enumerate(offered)
            if low_hz <= position_hz < high_hz
        )
        shares.append((-rank, (position_hz, reach_hz)))
        position_hz = reach_hz
    return shares


def joined(ranges: Iterable[Range]) -> list[Range]:
    """Rising, and with one for those that overlap or touch."""
    result: list[Range] = []
    for low_hz, high_hz in sorted(ranges):
        if result and low_hz <= result[-1][1]:
            result[-1] = result[-1][0], max(result[-1][1], high_hz)
        else:
            result.append((low_hz, high_hz))
    return result
