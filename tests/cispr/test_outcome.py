from dataclasses import replace

import pytest

from controller.cispr.outcome import UNFINISHED, Finding, Outcome
from tests.verdict_path import LINE, emission


def test_where_nothing_was_judged_nothing_passes():
    assert Outcome().verdict == "inconclusive"
    assert Outcome([emission(20)]).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("level_db", "margin_db"),
    [(29.5, 0.5), (30, 0), (30.0001, -0.001), (30.1234, -0.123), (29.8766, 0.123)],
)
def test_a_margin_is_rounded_but_keeps_its_sign(level_db, margin_db):
    assert emission(level_db).as_json()["margin_db"] == margin_db


def test_a_level_is_normalised_to_the_limits_distance():
    at_1_m = replace(LINE.spans[0], distance_m=1.0)
    assert emission(45, span=at_1_m).as_json()["normalized_level_db"] == 25


def test_a_run_reaches_as_far_as_its_weakest_scan():
    outcome = Outcome()
    outcome.limit_reach({"shortest_burst_s": 1, "longest_period_s": 5})
    outcome.limit_reach({"shortest_burst_s": 2, "longest_period_s": 9})
    assert outcome.reach == {"shortest_burst_s": 2, "longest_period_s": 5}


@pytest.mark.parametrize(
    ("met", "late", "stated"),
    [
        ("B", {"findings": [Finding("relay", "", "")]}, None),
        ("none", {"findings": [Finding("relay", "", "")]}, "none"),
        ("none", {"departures": [UNFINISHED]}, None),
    ],
)
def test_what_comes_after_the_class_was_decided_withdraws_it(met, late, stated):
    assert Outcome(details={"class_met": met}, **late).as_json()["details"]["class_met"] == stated
    assert Outcome(**late).as_json()["details"] == {}
