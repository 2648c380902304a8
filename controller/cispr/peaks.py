"""Finding emissions in a spectrum, and choosing those for the record."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from controller.cispr.units import Floats

Indices = NDArray[np.intp]

# Two maxima are two emissions when the spectrum dips this far between them...
EXCURSION_DB = 6.0
# ...and they are further apart than this many bandwidths.
SEPARATION_RBW = 1.5

# KS X 3141 9.1.5 and 9.2.5: at least the six highest of those above limit − 20 dB.
RECORD_COUNT = 6
RECORD_DEPTH_DB = 20.0


def find_peaks(
    frequency_hz: Floats, excess_db: Floats, rbw_hz: float, excursion_db: float = EXCURSION_DB
) -> Indices:
    """One index for each emission, worst first.

    `excess_db` is level − limit, and minus infinity for points to leave out. Searching it rather
    than the level gives an emission that straddles a step in the limit its worst point. A maximum
    at either end counts, and the worst point of all is always found.
    """
    rising = np.empty(len(excess_db) + 1, dtype=bool)
    rising[0], rising[-1] = True, False
    np.greater(excess_db[1:], excess_db[:-1], out=rising[1:-1])
    peaks = np.flatnonzero(rising[:-1] & ~rising[1:])
    top_db = excess_db[peaks]
    # One dip lies between each two maxima.
    dip_db = excess_db[np.flatnonzero(~rising[:-1] & rising[1:])]
    peak_hz = frequency_hz[peaks]

    # A maximum joins a higher neighbour that no deep dip parts it from; a pass about halves them.
    while len(peaks) > 1:
        joined = np.minimum(top_db[:-1], top_db[1:]) < dip_db + excursion_db
        joined |= np.diff(peak_hz) < SEPARATION_RBW * rbw_hz
        if not joined.any():
            break
        right_wins = top_db[1:] > top_db[:-1]
        lost = np.zeros(len(peaks), dtype=bool)
        lost[:-1] = joined & right_wins
        lost[1:] |= joined & ~right_wins
        kept = np.flatnonzero(~lost)
        dip_db = np.minimum.reduceat(dip_db[: kept[-1]], kept[:-1])
        peaks, top_db, peak_hz = peaks[kept], top_db[kept], peak_hz[kept]

    order = np.argsort(-top_db, kind="stable")
    return peaks[order[np.isfinite(top_db[order])]]


def record_size(margins_db: Sequence[float] | Floats, window_db: float, spare: int = 0) -> int:
    """How many emissions, worst first, to keep: all within the window, and the record's six."""
    margin_db = np.asarray(margins_db)
    recordable = int((margin_db < RECORD_DEPTH_DB).sum())
    return max(int((margin_db <= window_db).sum()), min(RECORD_COUNT + spare, recordable))
