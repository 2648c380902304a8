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


@pytest.mark.parametrize(
    ("level_db", "ambient_db", "at_hz", "ambient_only", "apart"),
    [
        (29, 29, 50e6, True, True),
        (29, 29, 100e6, False, False),
        # A fail is always the EUT's.
        (40, 0, 100e6, True, False),
        # One that is inconclusive stays in sight unless it lies in a masked range.
        (40, 40, 87e6, True, False),
        (40, 40, 88e6, True, True),
        (40, 40, 108e6, True, True),
        (40, 40, 109e6, True, False),
        (40, 40, 100e6, False, False),
    ],
)
def test_a_reading_of_only_an_ambient_gives_no_worst_margin(
    level_db, ambient_db, at_hz, ambient_only, apart
):
    found = emission(level_db, at_hz, details={"ambient_only": ambient_only}, ambient_db=ambient_db)
    masked = [{"start_hz": 88e6, "stop_hz": 108e6}, {"start_hz": 174e6, "stop_hz": 216e6}]
    outcome = Outcome([emission(20, 40e6), found], masked=masked)
    assert outcome.margin_db == (10 if apart else 30 - level_db)
    result = outcome.as_json()
    listed = result["emissions"], result["details"].get("ambient_readings", [])
    listed_hz = [[row["frequency_hz"] for row in rows] for rows in listed]
    assert listed_hz == ([[40e6], [at_hz]] if apart else [[at_hz, 40e6], []])
