"""Masked ranges, and their remedies. Class B is 30 dBµV/m at 10 m, and 40.46 dBµV/m at 3 m."""

from dataclasses import replace

import pytest

from controller.cispr.limits import Span
from controller.cispr.masking import Mask, masked_share, merged, remedy
from controller.cispr.ranges import joined
from tests.verdict_path import LINE

AT_10_M = LINE.spans[0]
# It may be measured at 10 m only, or as close as 3 m against a high ambient.
ONLY_10_M = Span(replace(AT_10_M.segment, other_distances_m=()), 10.0)


def test_ranges_that_overlap_or_touch_are_joined():
    assert joined([(8, 9), (1, 5), (2, 3), (5, 6)]) == [(1, 6), (8, 9)]
    assert joined([(1, 5), (2, 3)]) == [(1, 5)]
    assert joined([]) == []


def test_a_mask_holds_its_edges():
    mask = Mask(10, 20, 15, 50)
    assert [mask.holds(at_hz) for at_hz in (9, 10, 15, 20, 21)] == [False, True, True, True, False]


def test_merged_masks_have_the_highest_ambient_and_come_and_go_only_if_all_do():
    masks = [
        Mask(40, 40, 40, 70),
        Mask(15, 30, 25, 60, True, "2026-03-01"),
        Mask(10, 20, 12, 50, False, "2026-05-01"),
        Mask(16, 18, 17, 55, True),
        Mask(1, 2, 1, 80, True),
    ]
    assert merged(masks) == [
        Mask(1, 2, 1, 80, True, None),
        Mask(10, 30, 25, 60, False, "2026-05-01"),
        Mask(40, 40, 40, 70, False, None),
    ]


def test_the_masked_share_counts_each_frequency_once():
    assert masked_share([(10, 20), (15, 30)], [(10, 50), (40, 70)]) == 0.333
    assert masked_share([], []) == 0


@pytest.mark.parametrize(
    ("span", "ambient_db", "closer_m", "words"),
    [
        (AT_10_M, 40, 3, "closer: at 3 m the limit is 40.5 dBµV/m, 0.5 dB over the ambient"),
        # The ambient is 6 dB under the limit at 10 m / 10^(7/20), which is 4.47 m.
        (ONLY_10_M, 31, 4.4, "closer, with high_ambient = true in the plan: at 4.4 m"),
        (AT_10_M, 41, None, "No closer distance"),
        (Span(AT_10_M.segment, 3.0), 31, None, "No closer distance"),
        (Span(replace(AT_10_M.segment, distance_m=None), None), 31, None, "Filter the supply"),
    ],
)
def test_a_closer_distance_is_advised_only_if_it_lifts_the_limit_over_the_ambient(
    span, ambient_db, closer_m, words
):
    found_m, advice = remedy(span, 30, ambient_db)
    assert found_m == closer_m
    assert words in advice
