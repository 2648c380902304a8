"""Which part of a limit's range imported traces cover."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from controller.cispr.bands import split_by_band
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Departure
from controller.cispr.ranges import Range, overlap_count, uncovered
from controller.cispr.scans import COARSE_RBW, Scan
from controller.cispr.trace import Trace
from controller.cispr.units import Floats, format_range

# A step this many times as wide as those around it is where two sweeps were joined.
_HOLE_STEPS = 4.0


def swept_ranges(trace: Trace) -> list[Range]:
    """A sweep's range without its holes. A list of final results covers none."""
    if trace.finals:
        return []
    frequency_hz = trace.frequency_hz
    step_hz = np.diff(frequency_hz)
    # Two on each side, since a frequency may repeat where segments meet.
    padded_hz = np.pad(step_hz, 2)
    around_hz = np.maximum.reduce([padded_hz[at : at + len(step_hz)] for at in (0, 1, 3, 4)])
    holes = np.flatnonzero((step_hz > _HOLE_STEPS * around_hz) & (around_hz > 0))
    starts_hz, stops_hz = frequency_hz[np.append(0, holes + 1)], frequency_hz[np.append(holes, -1)]
    return list(zip(starts_hz.tolist(), stops_hz.tolist(), strict=True))


def coverage_departures(limits: LimitSet, swept_hz: Sequence[Range]) -> list[Departure]:
    """One for each part of the limit's range that no sweep covers, and for bands left unjudged."""
    binding_hz = [(s.start_hz, s.stop_hz) for s in limits.segments if s.applies_to == "all"]
    whole_hz = min(s.start_hz for s in limits.segments), max(s.stop_hz for s in limits.segments)
    departures = [
        Departure("range", limits.source, f"No sweep was judged from {format_range(*gap)}.")
        for gap in uncovered(whole_hz, [*uncovered(whole_hz, binding_hz), *swept_hz])
        if gap[1] - gap[0] > COARSE_RBW * split_by_band(*gap)[0][0].rbw_hz
    ]
    if len(binding_hz) < len(limits.segments):
        text = f"The bands of {limits.id} that bind only some equipment were not judged."
        departures.append(Departure("conditional-bands", limits.source, text))
    return departures


def matched_ranges(peers: Sequence[Scan], others: Iterable[Scan]) -> list[Range]:
    """Where, for one detector, the other sweeps are as many as the peers.

    Two peers may be two mains lines or polarisations, and one other sweep speaks for only one.
    """
    by_detector: dict[str, list[Range]] = {}
    for other in others:
        by_detector.setdefault(other.detector, []).append(other.range_hz)
    peers_hz = [peer.range_hz for peer in peers]
    matched = []
    for others_hz in by_detector.values():
        edges_hz = sorted({edge_hz for each in (*peers_hz, *others_hz) for edge_hz in each})
        parts = [*pairwise(edges_hz), *((edge_hz, edge_hz) for edge_hz in edges_hz)]
        middles_hz = np.mean(parts, axis=1)
        needed = np.maximum(overlap_count(middles_hz, peers_hz), 1)
        enough = overlap_count(middles_hz, others_hz) >= needed
        matched += [part for part, is_matched in zip(parts, enough, strict=True) if is_matched]
    return matched


def matched_rows(
    frequency_hz: Floats, lists: Sequence[Scan], others: Sequence[Scan]
) -> NDArray[np.bool_]:
    """Where the others have a row for each row of these lists, or a sweep for each list."""
    rows = np.array([each.rows_at(frequency_hz) for each in lists])
    other_rows = sum(other.rows_at(frequency_hz) for other in others if other.raw.finals)
    matched: NDArray[np.bool_] = other_rows >= rows.sum(axis=0)
    sweeps = [other for other in others if not other.raw.finals]
    for detector in {sweep.detector for sweep in sweeps}:
        swept_hz = [sweep.range_hz for sweep in sweeps if sweep.detector == detector]
        matched |= overlap_count(frequency_hz, swept_hz) >= np.count_nonzero(rows, axis=0)
    return matched
