import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.cispr.peaks import find_peaks, record_size

SPECTRA = st.lists(st.integers(-12, 12).map(float) | st.just(-np.inf), min_size=1, max_size=40)


def peaks(levels, rbw_hz=0.1):
    return list(find_peaks(np.arange(float(len(levels))), np.array(levels, float), rbw_hz))


def oracle(levels):
    """A point is an emission if each way down dips 6 dB before it meets a higher one."""

    def stands_out(top, left, right):
        for side, beats in ((left, lambda db: db >= top), (right, lambda db: db > top)):
            higher = next((i for i, db in enumerate(side) if beats(db)), None)
            if higher is not None and min(side[: higher + 1]) > top - 6:
                return False
        return top > -np.inf

    found = [i for i, db in enumerate(levels) if stands_out(db, levels[:i][::-1], levels[i + 1 :])]
    return sorted(found, key=lambda i: -levels[i])


@settings(max_examples=400)
@given(SPECTRA)
def test_against_brute_force(levels):
    assert peaks(levels) == oracle(levels)


@given(SPECTRA, st.integers(1, 5))
def test_the_worst_point_is_found_and_entries_keep_apart(levels, rbw_hz):
    found = peaks(levels, rbw_hz)
    assert (levels[found[0]] if found else -np.inf) == max(levels)
    assert all(b - a >= 1.5 * rbw_hz for a, b in itertools.pairwise(sorted(found)))


def test_band_edges_count():
    assert peaks([5, -10, -10, 7]) == [3, 0]


def test_the_record():
    assert record_size([10.0] * 9, 6) == 6
    assert record_size([6.0] * 9 + [7.0], 6) == 9
    assert record_size([10, 19.99, 20, 25], 6) == 2


def test_two_emissions_are_parted_by_6_db_and_one_and_a_half_bandwidths():
    assert (peaks([7, 0, 6]), peaks([7, 0, 5.9])) == ([0, 2], [0])
    assert (peaks([7, 0, 0, 6], rbw_hz=2), peaks([7, 0, 0, 6], rbw_hz=2.01)) == ([0, 3], [0])
    assert peaks([9, 8, 8.5, -9, 5]) == peaks([9, -9, -8, -8.5, 5]) == [0, 4]
    assert peaks([9, -9, 1, 0.5, 5]) == [0, 4]
    assert peaks([1, -9, 5, 4, 6, 4, 7]) == [6, 0]
