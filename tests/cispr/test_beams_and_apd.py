"""CISPR 16-2-3 Tables 2 and 3, and the arithmetic of the APD."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.cispr import beams
from controller.cispr.apd import Distribution

GHZ = (1, 2, 4, 6, 8, 10, 12, 14, 16, 18)
TABLE_2_DEG = (60, 35, 35, 27, 25, 25, 25, 25, 5, 5)
TABLE_2_M = (1.15, 0.63, 0.63, 0.48, 0.44, 0.44, 0.44, 0.44, 0.09, 0.09)
# Every beamwidth of the horn and the log-periodic antenna, and w at 1 m, 3 m and 10 m.
TABLE_3 = {
    60: (1.15, 3.46, 11.55),
    35: (0.63, 1.89, 6.31),
    27: (0.48, 1.44, 4.80),
    25: (0.44, 1.33, 4.43),
    5: (0.09, 0.26, 0.87),
    55: (1.04, 3.12, 10.41),
    50: (0.93, 2.80, 9.33),
    45: (0.83, 2.49, 8.28),
    40: (0.73, 2.18, 7.28),
}


@pytest.mark.parametrize("angle_deg", TABLE_3)
def test_table_3(angle_deg):
    assert tuple(round(beams.width_m(d, angle_deg), 2) for d in (1, 3, 10)) == TABLE_3[angle_deg]


def test_table_2_is_met_by_its_own_beamwidths_and_no_narrower():
    table = tuple((ghz * 1e9, deg) for ghz, deg in zip(GHZ, TABLE_2_DEG, strict=True))
    rows = beams.widths(table, 1.0, 1e9, 18e9)
    assert [row.w_min_m for row in rows] == pytest.approx(TABLE_2_M)
    assert all(row.enough for row in rows)
    narrower = tuple((at_hz, deg - 1) for at_hz, deg in table)
    assert not any(row.enough for row in beams.widths(narrower, 1.0, 1e9, 18e9))
    assert beams.least_width_m(1.5e9) == pytest.approx(0.89)


def test_far_field_and_heights():
    assert beams.least_distance_m(0.5, 6e9) == pytest.approx(2.5, abs=0.01)
    assert beams.heights_m(1.0, 2.0, 1.0) == (1.5, 1.5)
    assert beams.heights_m(0.0, 2.2, 1.44) == (1.0, 2.2)
    assert beams.heights_m(0.0, 5.0, 1.44) == (1.0, 4.0)


def test_the_apd_of_noise_is_rayleighs():
    power = np.random.default_rng(1).exponential(size=(8, 25_000))
    apd = Distribution(list(10 * np.log10(power)))
    assert apd.probability(0.0) == pytest.approx(np.exp(-1), abs=0.005)
    # 10 lg(ln 1000)
    assert apd.level_db(1e-3) == pytest.approx(8.39, abs=0.15)
    verdicts = [apd.judge(limit_db, 1e-3).verdict for limit_db in (7.9, 8.39, 8.9)]
    assert verdicts == ["fail", "inconclusive", "pass"]


def test_too_few_samples_cannot_pass_but_can_fail():
    assert Distribution([np.zeros(9_999)]).judge(1.0, 1e-3).code == "too-few-samples"
    assert Distribution([np.zeros(10_000)]).judge(1.0, 1e-3).verdict == "pass"
    assert Distribution([np.zeros(100)]).judge(-1.0, 1e-3).verdict == "fail"


def test_one_long_burst_is_not_many_independent_samples():
    traces = [np.zeros(1000)] * 7 + [np.repeat([9.0, 0.0], 500)]
    assert Distribution(traces).judge(1.0, 0.1).code == "apd-uncertain"


@given(st.lists(st.integers(0, 9), min_size=1), st.integers(0, 9), st.integers(1, 63))
def test_both_methods_agree(levels, limit_db, sixty_fourths):
    apd, probability = Distribution([np.array(levels, dtype=float)]), sixty_fourths / 64
    assert (apd.level_db(probability) <= limit_db) == (apd.probability(limit_db) <= probability)


def test_the_distances_of_7_3_2_and_the_end_of_table_2():
    assert (beams.USUAL_DISTANCE_M, beams.CLOSEST_M, beams.FURTHEST_M) == (3, 1, 10)
    assert beams.Width(1e9, 60, 1.146, 1.154).enough


def exceeding(*counts, size=1000):
    """Traces with so many samples at 60 dB, and the rest at 50."""
    return Distribution([np.where(np.arange(size) < count, 60.0, 50.0) for count in counts])


def test_the_level_that_a_share_of_the_samples_exceeds():
    ramp = Distribution([np.arange(100.0)])
    assert [ramp.level_db(p) for p in (0, 0.015, 0.29, 1)] == [99, 98, 70, 0]
    assert (ramp.probability(70), exceeding(0).probability(50)) == (0.29, 0)


@pytest.mark.parametrize(
    ("counts", "size", "bounds"),
    [
        # Wilson, z = 3: (2k + 9 ± 3 √(9 + 4k(n − k)/n)) / (2(n + 9)).
        ([2], 10, (0.03229, 0.65192)),
        ([100], 1000, (0.07501, 0.13213)),
        ([0], 91, (0, 0.09)),
        ([1000], 1000, (0.99108, 1)),
        # Shares of 0.08 and 0.12 have a standard error of 0.02, and 0.9 and 1 one of 0.05.
        ([80, 120], 1000, (0.04, 0.16)),
        ([900, 1000], 1000, (0.8, 1)),
    ],
)
def test_the_bounds_of_a_probability(counts, size, bounds):
    assert exceeding(*counts, size=size).bounds(50) == pytest.approx(bounds, abs=1e-5)


@pytest.mark.parametrize(
    ("count", "probability", "expected"),
    [
        (100, 0.133, ("pass", None)),
        (100, 0.132, ("inconclusive", "apd-uncertain")),
        (100, 0.076, ("inconclusive", "apd-uncertain")),
        (100, 0.075, ("fail", None)),
        (0, 0.01, ("pass", None)),
        (0, 0.009, ("inconclusive", "too-few-samples")),
        # The lower bound of 19 in 1000 is 9.7, and of 20 is 10.4.
        (19, 0.001, ("inconclusive", "too-few-samples")),
        (20, 0.001, ("fail", None)),
    ],
)
def test_a_verdict_needs_the_bounds_on_one_side(count, probability, expected):
    judgement = exceeding(count).judge(50, probability)
    assert (judgement.verdict, judgement.code) == expected
