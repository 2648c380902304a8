"""Which peaks get a final reading, and how it is judged. The limit is 30 dBµV/m."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from controller.cispr.outcome import Outcome
from controller.methods.stages import judging
from controller.methods.stages.selection import Selection
from tests.verdict_path import (
    BILOG,
    LINE,
    METER,
    PORT,
    SECTION,
    held,
    judged,
    measured,
    suspect,
)

COMPRESSED = SimpleNamespace(compressed={"bilog"}, overloaded=set())
PASS, FAIL = ("pass", None), ("fail", None)
COARSE = {"section": replace(SECTION, search_loss_db=2.0)}
SPIKE = {"readings_dbuv": (10,) * 11 + (25,)}


@pytest.mark.parametrize(
    ("level_db", "changes", "expected"),
    [
        (30, {}, PASS),
        (30.5, {}, FAIL),
        (30, {"overload": True}, "overload"),
        (31, {"detector": "peak"}, "detector"),
        (31, {"of": {"ambient_db": 26.0}}, "ambient"),
        (31, {"left_early": True}, "transient"),
        (30, {"left_early": True}, PASS),
        (10, {"gone_db": 24}, PASS),
        (10, {"gone_db": 24.5}, "vanished"),
        (10, {"gone_db": 30, "of": {"ambient_db": 10.0}}, PASS),
        (10, {"gone_db": 30.5, "of": {"ambient_db": 10.0}}, "vanished"),
        (31, {"gone_db": 40}, FAIL),
        (28, {"shortfall_db": 2.0}, PASS),
        (28.5, {"shortfall_db": 2.0}, "not-repeated"),
        (10, {"rule": "unsettled"}, "unsettled"),
        (10, {"rule": "settled"}, PASS),
        (10, {"rule": "settled", "readings_dbuv": (20, 0)}, PASS),
        (10, {"rule": "settled", "readings_dbuv": (20.5, 0)}, "unsettled"),
        (28, {"of": COARSE}, PASS),
        (10, {"readings_dbuv": (0,), "peak_dbuv": 17}, PASS),
        (10, {"readings_dbuv": (0,), "peak_dbuv": 17.5}, "not-watched"),
        (28, {"readings_dbuv": (18, 18)}, PASS),
        (35, SPIKE, "not-watched"),
        (35, SPIKE | {"rule": "first-minute"}, FAIL),
        (17, {"skipped": True}, PASS),
        (17.5, {"skipped": True}, "not-maximized"),
        (30, {"skipped": True, "of": {"section": PORT}}, PASS),
        (31, {"of": {"ambient_db": 19.5}}, "unconfirmed"),
        (31, {"of": {"ambient_db": 19.5}, "off": {"peak": 19.5, "qp": 5}}, FAIL),
        (28.5, {"of": COARSE}, "coarse-search"),
        (10, {"of": {"section": replace(SECTION, rbw_hz=9e3)}}, "bandwidth"),
        # A narrow reading may be passed later, beside an ambient, so its doubts must show.
        (10, {"of": {"section": replace(SECTION, rbw_hz=9e3)}, "rule": "unsettled"}, "unsettled"),
    ],
)
def test_a_final(level_db, changes, expected):
    found = judged(measured(level_db, **changes))
    wanted = ("inconclusive", expected) if isinstance(expected, str) else expected
    assert (found.judgement.verdict, found.judgement.code) == wanted
    assert found.margin_db == 30 - level_db


def test_a_compressed_preamplifier_proves_nothing():
    assert judged(measured(10), COMPRESSED).judgement.code == "overload"


AT_20_DB = replace(LINE.spans[0].segment, start_db=20.0, stop_db=20.0)
AVERAGE = replace(LINE, detector="av", spans=(replace(LINE.spans[0], segment=AT_20_DB),))
WITH_AVERAGE = {"section": replace(SECTION, lines=[LINE, AVERAGE])}


def test_each_reading_meets_its_own_detectors_limit():
    assert judged(measured(25, of=WITH_AVERAGE, limit_detector="av", detector="av")).margin_db == -5


@pytest.mark.parametrize(("average_db", "worst"), [(17, ("qp", 2)), (23, ("av", -3))])
def test_a_finals_margin_is_that_of_its_worst_detector(average_db, worst):
    each = measured(28, of=WITH_AVERAGE)
    average = measured(average_db, limit_detector="av", detector="av")
    both = each.final.observations + average.final.observations
    each = replace(each, final=replace(each.final, observations=both))
    assert (each.worst(METER)[0].detector, each.margin_db(METER)) == worst


@pytest.mark.parametrize(
    ("scanned_db", "on_ambient", "expected_db"),
    [(25, True, 20), (25.5, True, 23.5), (35, False, 20)],
)
def test_an_ambient_that_fell_over_3_db_since_its_scan_counts_as_it_was(
    scanned_db, on_ambient, expected_db
):
    of = {"ambient_db": scanned_db, "on_ambient": on_ambient}
    found = judged(measured(40, of=of, off={"peak": 22, "qp": 20}))
    assert found.evidence.ambient_db == expected_db


def test_what_later_stages_read_of_a_final():
    each = measured(23, off={"peak": 22, "qp": 20})
    found = judged(each)
    assert (each.level_db, each.drift_db, found.polarization) == (23, 0, "vertical")
    wanted = {"peak_db": 23, "ambient_peak_db": 22, "off_db": {"peak": 22, "qp": 20}}
    assert found.details.items() >= (wanted | {"origin": "eut", "kind": "narrowband"}).items()
    assert judged(measured(22.5, off={"peak": 22, "qp": 20})).details["origin"] == "ambient"
    assert judged(measured(22.5, of={"ambient_db": 20.0})).details["origin"] == "eut"
    kinds = [measured(20, of={"broadband": True, "intermittent": i}).kind for i in (False, True)]
    assert kinds == ["broadband", "broadband-discontinuous"]
    pulsed = measured(20, of={"broadband": True, "intermittent": True})
    kinds = [replace(pulsed, final=replace(pulsed.final, period_s=s)).kind for s in (1, 1.05)]
    assert kinds == ["broadband", "broadband-discontinuous"]


@pytest.mark.parametrize(
    ("floor_db", "rise_db", "meter", "expected"),
    [
        (25, 5, METER, []),
        (25, 5.5, METER, ["noise-floor"]),
        (0, 0, COMPRESSED, ["compression"]),
        (0, 0, SimpleNamespace(compressed=set(), overloaded={SECTION}), ["overload"]),
    ],
)
def test_conditions_that_forbid_a_pass(floor_db, rise_db, meter, expected):
    outcome = Outcome()
    judging.record_conditions(outcome, SECTION, [held({50: 60}, floor_db)], meter, rise_db)
    assert [finding.code for finding in outcome.findings] == expected
    assert [row["frequency_hz"] for row in outcome.details["high_ambients"]] == [103e6]


@pytest.mark.parametrize(("slope_db", "expected"), [(45, []), (0.5, ["noise-floor"])])
def test_a_television_channel_is_no_noise_floor_but_a_hump_as_wide_is(slope_db, expected):
    """Its top, at 45 dBµV/m, fills 61 points of 101. Beyond that it falls by `slope_db` a point."""
    tops = {n: max(0, 45 - slope_db * max(0, abs(n - 50) - 30)) for n in range(101)}
    outcome = Outcome()
    judging.record_conditions(outcome, SECTION, [held(tops)], METER, 0)
    assert [finding.code for finding in outcome.findings] == expected


def test_the_site_is_told_of_ambients_within_6_db_of_the_limit():
    outcome = Outcome()
    judging.record_conditions(outcome, SECTION, [held({20: 24, 50: 24.5})], METER, 0)
    (heard,) = outcome.details["heard_ambients"]
    assert (heard["start_hz"], heard["stop_hz"], heard["level_db"]) == (102.97e6, 103.03e6, 24.5)


def test_a_preamplifier_that_unseen_transmitters_may_compress_forbids_a_pass():
    """The receiver ends at 1 GHz, and the antenna hears mobile networks above that."""
    section = replace(SECTION, input=replace(BILOG, compression_dbuv=117.0))
    receiver = SimpleNamespace(abilities=SimpleNamespace(max_hz=1e9))
    meter, outcome = SimpleNamespace(**vars(METER), receiver=receiver, padded_dbuv={}), Outcome()
    judging.record_conditions(outcome, section, [held()], meter, 0)
    assert [finding.code for finding in outcome.findings] == ["compression-unchecked"]


@pytest.mark.parametrize(("count", "verdict"), [(0, "pass"), (1, "inconclusive")])
def test_a_suspect_without_a_final_forbids_a_pass(count, verdict):
    outcome = Outcome(judged_hz=[(BILOG.start_hz, BILOG.stop_hz)])
    judging.record_left_out(outcome, [suspect()] * count)
    assert outcome.verdict == verdict


NARROW = {"section": replace(SECTION, parts_hz=((99e6, 101e6),))}


@pytest.mark.parametrize(
    ("changes", "options", "deepest_db"),
    [
        ({"ambient_db": 30.0}, {}, 6),
        ({"ambient_db": 30.0}, {"gain_db": 9.0}, 12),
        ({"ambient_db": 30.0}, {"gain_db": 9.0, "ranked": True}, 6),
        ({}, {"ranked": True}, 8),
        ({"intermittent": True}, {"ranked": True}, 20),
        (NARROW, {"ranked": True}, 10),
        ({}, {}, 22.75),
    ],
)
def test_the_deepest_margin_that_gets_a_final(changes, options, deepest_db):
    due, spared = (suspect(30 - db, **changes) for db in (deepest_db, deepest_db + 0.25))
    selection = Selection([spared, due], 8.0, 50, **options)
    assert (selection.take(), selection.take(), selection.waiting) == ([due], [], [spared])


def test_eight_of_the_euts_own_are_taken_for_the_record():
    others = [suspect(29, on_ambient=True), suspect(28, ambient_db=28.0)]
    own = [suspect(18 - n) for n in range(10)]
    assert Selection([*own[::-1], *others], 10.0, 50).take() == [*others, *own[:8]]


def test_without_room_those_within_the_guard_are_reported():
    waiting = [suspect(db) for db in (35, 24, 23.5)]
    selection = Selection(list(waiting), 10.0, 1)
    assert (selection.take(), selection.left_out()) == (waiting[:1], waiting[1:2])


def test_the_guard_grows_with_what_maximising_adds_to_steady_lines():
    selection = Selection([], 10.0, 50)
    selection.learn(suspect(20, intermittent=True), 40)
    selection.learn(suspect(20, on_ambient=True), 40)
    assert selection.guard_db == 6
    for maximized_db in (28, 22):
        selection.learn(suspect(20), maximized_db)
    assert selection.guard_db == 8 + 3


@pytest.mark.parametrize(("level_db", "loss_db"), [(30, 0), (30.5, 2)])
def test_a_search_that_stops_at_a_failure_leaves_a_doubt_for_a_laxer_limit(level_db, loss_db):
    of = {"section": replace(SECTION, failed_search_loss_db=2.0)}
    assert judged(measured(level_db, of=of)).final.search_loss_db == loss_db


def test_an_emission_says_where_it_was_read():
    found = judged(measured(20))
    assert (found.azimuth_deg, found.height_m) == (90, 2)
    assert judged(measured(20, of={"section": PORT})).labels["line"] == "N"
