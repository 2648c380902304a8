"""Which peaks get a final reading, and how it is judged. The limit is 30 dBµV/m."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from controller.cispr.outcome import Outcome
from controller.methods.equipment.meter import Front
from controller.methods.stages import judging
from controller.methods.stages.final import Final
from controller.methods.stages.measured import Measured
from controller.methods.stages.selection import Selection
from controller.methods.stages.watch import Observation
from tests.verdict_path import BILOG, FACTOR_DB, LINE, PORT, POSE, SECTION, held, suspect

METER = SimpleNamespace(compressed=set(), overloaded=set())
COMPRESSED = SimpleNamespace(compressed={"bilog"}, overloaded=set())
PASS, FAIL = ("pass", None), ("fail", None)
COARSE = {"section": replace(SECTION, search_loss_db=2.0)}
SPIKE = {"readings_dbuv": (10,) * 11 + (25,)}


def measured(level_db, *, gone_db=None, of=None, off=None, left_early=False, skipped=False, **seen):
    """`gone_db` is a peak that the search saw and the final did not; `of` changes the suspect."""
    dbuv = level_db - FACTOR_DB
    reading = replace(Observation("qp", "qp", (dbuv,) * 3, 1.0, dbuv, False), **seen)
    sought = (gone_db or level_db, gone_db is not None)
    final = Final(100e6, POSE, Front(10, False), dbuv, *sought, 0.0, (reading,))
    off_dbuv = {detector: db - FACTOR_DB for detector, db in (off or {}).items()}
    facts = {"left_early": True} if left_early else {"maximized": False} if skipped else {}
    return Measured(suspect(level_db, **of or {}), final, off_dbuv=off_dbuv, **facts)


def judged(each, meter=METER):
    (found,) = judging.finals(Outcome(), [each], meter)
    return found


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


@pytest.mark.parametrize(
    ("level_db", "off", "average_db", "added_db", "code"),
    [
        # Powers: −10 lg(1 − 10^−0.65) = 1.10 dB, and with 6.7 dB between them, 1.04 dB.
        (31.0, {"qp": 24.5}, None, 1.10, "ambient"),
        (31.2, {"qp": 24.5}, None, 1.04, "ambient-may-tip"),
        # The line's own average is 28.74 dB, 30.65 dB and 26.65 dB. Voltages add 5.14 dB at most.
        (32.0, {"qp": 25.0, "av": 24.0}, 30.0, 3.26, "ambient"),
        (32.0, {"qp": 25.0, "av": 24.0}, 31.5, 1.35, "ambient-may-tip"),
        (32.0, {"qp": 25.0, "av": 20.0}, 27.5, 5.14, "ambient"),
        # An average of 25.4 dB is too low for a steady line, and one of 31.7 dB adds nothing.
        (32.0, {"qp": 25.0, "av": 20.0}, 26.5, 0.97, "ambient-may-tip"),
        (32.0, {"qp": 25.0, "av": 20.0}, 32.0, 0.97, "ambient-may-tip"),
        (32.0, {"qp": 25.0}, 30.0, 0.97, "ambient-may-tip"),
    ],
)
def test_a_reading_that_the_ambient_is_shown_to_tip_over_does_not_fail(
    level_db, off, average_db, added_db, code
):
    each = measured(level_db, off={"peak": 26.0} | off)
    found = judged(replace(each, average_dbuv=average_db and average_db - FACTOR_DB))
    assert found.judgement.code == code
    assert [doubt.lower_db for doubt in found.final.doubts] == [pytest.approx(added_db, abs=0.01)]


def test_an_ambient_that_came_after_the_final_tips_nothing():
    each = replace(measured(31, off={"peak": 30, "qp": 29}), turned_dbuv={"qp": 10 - FACTOR_DB})
    assert (judged(each).judgement.verdict, judged(each).final.doubts) == ("fail", ())


def test_a_compressed_preamplifier_proves_nothing():
    assert judged(measured(10), COMPRESSED).judgement.code == "overload"


def test_each_reading_meets_its_own_detectors_limit():
    low = replace(LINE.spans[0].segment, start_db=20.0, stop_db=20.0)
    average = replace(LINE, detector="av", spans=(replace(LINE.spans[0], segment=low),))
    both = {"section": replace(SECTION, lines=[LINE, average])}
    assert judged(measured(25, of=both, limit_detector="av", detector="av")).margin_db == -5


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
    ("changes", "clearly", "surely"),
    [
        ({}, True, False),
        ({"gone_db": 40}, False, False),
        ({"of": {"on_ambient": True}}, False, False),
        ({"of": {"ambient_db": 20.0}}, False, True),
        ({"of": {"turns_with_eut": True}}, True, True),
    ],
)
def test_whose_it_is(changes, clearly, surely):
    each = measured(20, **changes)
    assert (each.clearly_eut, each.surely_eut) == (clearly, surely)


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
