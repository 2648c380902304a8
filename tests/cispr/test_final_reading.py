"""The one judge. The limit is 30 dBµV/m, quasi-peak, unless a test moves it."""

import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.cispr.final_reading import (
    Doubt,
    FinalReading,
    highest_of,
    judge_final,
    root_sum_square_of,
)
from controller.cispr.limits import Span
from controller.cispr.outcome import Emission
from controller.station.anew.finals import judge_finals
from tests.verdict_path import LINE

PASS, FAIL = ("pass", None), ("fail", None)


def limit(level_db=30.0, detector="qp"):
    segment = replace(LINE.spans[0].segment, start_db=level_db, stop_db=level_db, detector=detector)
    return Span(segment, 10.0)


def reading(level_db, **facts):
    return replace(FinalReading(1e8, level_db, "qp", 120e3, 120e3), **facts)


def verdict(final, span=None):
    judgement = judge_final(final, span or limit())
    return (
        judgement.code
        if judgement.verdict == "inconclusive"
        else (judgement.verdict, judgement.code)
    )


NARROW = {"rbw_hz": 9e3, "detector": "peak"}
FAR_UNDER = {"search": "maximized", "search_focus_db": 40.0}


@pytest.mark.parametrize(
    ("level_db", "facts", "expected"),
    [
        (30, {}, PASS),
        (30.01, {}, FAIL),
        (31, {"transient": True}, "transient"),
        (30, {"transient": True}, PASS),
        # A peak that has gone needs 6 dB of room, or none if it was an ambient.
        (10, {"vanished": True, "peak_db": 24.0}, PASS),
        (10, {"vanished": True, "peak_db": 24.1}, "vanished"),
        (10, {"vanished": True, "peak_db": 30.0, "like_ambient": True}, PASS),
        (10, {"vanished": True, "peak_db": 30.1, "like_ambient": True}, "vanished"),
        (28, {"shortfall_db": 2.0}, PASS),
        (28.1, {"shortfall_db": 2.0}, "not-repeated"),
        (-50, {"unsteady_rule": "unsettled"}, "unsettled"),
        (31, {"unsteady_rule": "unsettled"}, FAIL),
        (27, {"unsteady_rule": "settled", "sank_db": 3.0}, PASS),
        (27.1, {"unsteady_rule": "settled", "sank_db": 3.0}, "unsettled"),
        (29, {"unsteady_rule": "spike", "sank_db": 3.0}, PASS),
        (33, {"spike_db": 3.0}, "not-watched"),
        (33.1, {"spike_db": 3.0}, FAIL),
        # One reading does for a steady level 3 dB under the limit, and for any other 6 dB.
        (27, {"watched": False}, PASS),
        (27.1, {"watched": False}, "not-watched"),
        (10, {"watched": False, "steady": False, "peak_db": 24.0}, PASS),
        (10, {"watched": False, "steady": False, "peak_db": 24.1}, "not-watched"),
        (17, {"search": "skipped"}, PASS),
        (17.1, {"search": "skipped"}, "not-maximized"),
        (24, {"search": "skipped", "like_ambient": True}, PASS),
        (24.1, {"search": "skipped", "like_ambient": True}, "not-maximized"),
        (28, {"search_loss_db": 2.0}, PASS),
        (28.1, {"search_loss_db": 2.0}, "coarse-search"),
        # The search was for a limit of 40, and so did not look closely at this.
        (27, {"search": "maximized", "search_focus_db": 40.0}, PASS),
        (27.1, {"search": "maximized", "search_focus_db": 40.0}, "not-watched"),
        (29, {"search": "maximized", "search_focus_db": 31.9}, PASS),
        (29, {"search_focus_db": 40.0}, PASS),
        (28, {"search": "maximized", "search_focus_db": 31.0}, "not-watched"),
        (24, FAR_UNDER | {"steady": False}, PASS),
        (24.1, FAR_UNDER | {"steady": False}, "not-watched"),
        (24.1, FAR_UNDER | {"like_ambient": True}, "not-watched"),
        (30, {"unsteady_rule": "settled"}, PASS),
        (30, NARROW | {"beside_ambient": True}, ("pass", "narrow-bandwidth")),
        (31, {"rbw_hz": 1e6, "beside_ambient": True}, "bandwidth"),
        (20, {"beside_ambient": True}, PASS),
        (31, {"search": "maximized", "unconfirmed_ambient_db": 19.0}, FAIL),
        (31, {"search": "maximized", "unconfirmed_ambient_db": 19.1}, "unconfirmed"),
        (31, {"unconfirmed_ambient_db": 19.1}, FAIL),
        (20, NARROW, "bandwidth"),
        (20, NARROW | {"beside_ambient": True}, ("pass", "narrow-bandwidth")),
        (20, NARROW | {"beside_ambient": True, "unsteady_rule": "unsettled"}, "unsettled"),
        (31, {"overload": True, "transient": True}, "overload"),
        (31, {"overload": True, "doubts": (Doubt.invalid("site-check", "", ""),)}, "site-check"),
    ],
)
def test_a_final_reading(level_db, facts, expected):
    assert verdict(reading(level_db, **facts)) == expected


def test_three_axes_add_in_power_and_so_do_their_doubts():
    axes = [reading(20, ambient_db=10.0, shortfall_db=2.0)] * 3
    total = root_sum_square_of(axes)
    assert (total.level_db, total.ambient_db) == pytest.approx((24.77, 14.77), abs=0.005)
    assert [verdict(total, limit(db)) for db in (26.78, 26.76)] == [PASS, "not-repeated"]


def test_the_highest_of_several_positions_keeps_the_doubts_of_the_others():
    assert verdict(highest_of([reading(29), reading(27, shortfall_db=3.0)])) == PASS
    assert verdict(highest_of([reading(29), reading(27, shortfall_db=3.1)])) == "not-repeated"
    assert verdict(highest_of([reading(29), reading(0, overload=True)])) == "overload"
    assert verdict(highest_of([reading(33, transient=True), reading(31)])) == FAIL
    assert verdict(highest_of([reading(33, transient=True), reading(29)])) == "transient"


def test_a_merged_reading_has_the_ambient_of_its_highest_or_none():
    assert verdict(highest_of([reading(31, ambient_db=30.0), reading(0)])) == "ambient"
    assert root_sum_square_of([reading(20)] * 3).ambient_db is None


def test_of_two_doubts_with_one_code_the_larger_is_kept():
    doubts = (Doubt("x", "", "", 1.0, 1.0), Doubt("x", "", "", 2.0, 2.0))
    found = [verdict(highest_of([reading(db, doubts=doubts)])) for db in (28, 28.5, 31.5, 32.5)]
    assert found == [PASS, "x", "x", FAIL]


def test_a_correction_moves_every_level_and_no_difference():
    def at(db):
        levels = ("ambient_db", "peak_db", "unconfirmed_ambient_db", "search_focus_db")
        return reading(db, shortfall_db=1.0, **dict.fromkeys(levels, db))

    assert (at(20).shifted(3), reading(20).shifted(3)) == (at(23), reading(23))


def test_a_stored_reading_keeps_its_doubts_for_another_limit():
    found = Emission.of(reading(28, doubts=(Doubt("x", "", "", 2.0),)), limit())
    assert FinalReading.from_json(found.as_json()["final_reading"]) == found.final
    assert (found.judgement.code, found.rejudged(limit=limit(29.0)).judgement.code) == (None, "x")
    point = replace(found, reading=None)
    assert point.as_json()["final_reading"] is None
    with pytest.raises(ValueError, match="no final reading"):
        point.rejudged()


LEVELS = st.floats(15, 45)
SMALL = st.sampled_from([0.0, 0.0, 0.4, 2.5])
RARELY = st.sampled_from([False, False, False, True])
READINGS = st.builds(
    FinalReading,
    frequency_hz=st.just(1e8),
    level_db=LEVELS,
    detector=st.sampled_from(["qp", "qp", "peak", "av"]),
    rbw_hz=st.sampled_from([120e3, 120e3, 120e3, 9e3]),
    cispr_rbw_hz=st.just(120e3),
    ambient_db=st.none() | st.floats(0, 30),
    beside_ambient=RARELY,
    peak_db=st.none() | LEVELS,
    watched=st.booleans(),
    steady=st.booleans(),
    unsteady_rule=st.sampled_from([None, None, None, "spike", "settled", "settled", "unsettled"]),
    sank_db=SMALL,
    spike_db=SMALL,
    shortfall_db=SMALL,
    vanished=RARELY,
    transient=RARELY,
    like_ambient=RARELY,
    unconfirmed_ambient_db=st.none() | st.floats(0, 30),
    search=st.sampled_from(["nothing-moves", "maximized", "maximized", "skipped"]),
    search_focus_db=st.none() | LEVELS,
    search_loss_db=SMALL,
    doubts=st.lists(st.builds(Doubt, *[st.just("x")] * 3, SMALL, SMALL), max_size=1).map(tuple),
)
LIMITS = st.builds(limit, st.floats(20, 55), st.sampled_from(["qp", "qp", "av", "peak"]))


@settings(max_examples=300)
@given(READINGS, LIMITS, LIMITS)
def test_reevaluation_gives_what_judging_the_same_reading_by_that_limit_gives(final, first, second):
    stored = json.loads(json.dumps(Emission.of(final, first).as_json(), allow_nan=False))
    assert FinalReading.from_json(stored["final_reading"]) == final
    line = replace(LINE, detector=second.segment.detector, spans=(second,))
    (again,) = judge_finals([stored], line, lambda _, span: span)
    assert again.judgement == judge_final(final, second)


@settings(max_examples=200)
@given(READINGS, st.floats(20, 55), st.floats(0, 10))
def test_a_pass_is_under_its_limit_and_stays_one_under_a_laxer_limit(final, limit_db, more_db):
    if judge_final(final, limit(limit_db)).verdict == "pass":
        assert final.level_db <= limit_db + 1e-9
        assert judge_final(final, limit(limit_db + more_db)).verdict == "pass"


@given(READINGS, st.integers(20, 55), st.integers(-20, 20))
def test_a_correction_of_both_reading_and_limit_changes_no_verdict(final, limit_db, by_db):
    final = replace(final, level_db=round(final.level_db) + 0.123)
    moved = judge_final(final.shifted(by_db), limit(limit_db + by_db))
    assert moved.verdict == judge_final(final, limit(limit_db)).verdict
