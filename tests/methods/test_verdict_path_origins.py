"""Whose a final is, and what an ambient added to it. The limit is 30 dBµV/m."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from controller.methods.stages.tipping import read_average_dbuv
from hal.sim.clock import run_virtual
from tests.verdict_path import FACTOR_DB, judged, measured


@pytest.mark.parametrize(
    ("level_db", "off", "average_db", "added_db", "code"),
    [
        # Powers: −10 lg(1 − 10^−0.65) = 1.10 dB, and with 6.7 dB between them, 1.04 dB.
        (31.0, {"qp": 24.5}, None, 1.10, "ambient"),
        (31.2, {"qp": 24.5}, None, 1.04, "ambient-may-tip"),
        # The line's own average is 28.74 dB, 30.65 dB and 26.65 dB. Voltages add 5.14 dB at most.
        (32.0, {"qp": 25.0, "av": 24.0}, 30.0, 3.26, "ambient"),
        (32.0, {"qp": 25.0, "av": 24.0}, 31.5, 1.35, "ambient-may-tip"),
        (32.0, {"qp": 25.0, "av": 24.0}, 28.55, 5.14, "ambient"),
        # Beside a carrier, 24.3 dB is too low for a steady line. One of 31.7 dB adds nothing.
        (32.0, {"qp": 25.0, "av": 21.1}, 26.0, 0.97, "ambient-may-tip"),
        (32.0, {"qp": 25.0, "av": 20.0}, 32.0, 0.97, "ambient-may-tip"),
        # A line of 26.37 dB beside a carrier, and the same readings in noise.
        (32.0, {"qp": 25.0, "av": 21.1}, 27.5, 5.14, "ambient"),
        (32.0, {"qp": 25.0, "av": 21.0}, 27.5, 0.97, "ambient-may-tip"),
        # In noise: a line of 27.37 dB, noise with a crest of 4 to 6.5 dB, and pulses. For those,
        # 1 = own² + 1.25 · 0.4467 · own + 0.4467² gives 0.658, which is 3.63 dB.
        (32.0, {"qp": 25.0, "av": 20.0}, 28.1, 4.63, "ambient"),
        (32.0, {"qp": 25.0, "av": 20.0}, 28.0, 0.97, "ambient-may-tip"),
        (32.0, {"qp": 25.0, "av": 20.0}, 25.5, 0.97, "ambient-may-tip"),
        (32.0, {"qp": 25.0, "av": 21.0}, 25.4, 3.63, "ambient"),
        (32.0, {"qp": 25.0}, 30.0, 0.97, "ambient-may-tip"),
        (32.0, {"qp": 25.0, "av": 20.0}, None, 0.97, "ambient-may-tip"),
        # Steady is down to 32 − 5.14 − 1 = 25.86 dB. These lines have 25.92 dB and 25.81 dB.
        (32.0, {"qp": 25.0, "av": 25.0}, 28.495, 5.14, "ambient"),
        (32.0, {"qp": 25.0, "av": 25.0}, 28.435, 0.97, "ambient-may-tip"),
    ],
)
def test_a_reading_that_the_ambient_is_shown_to_tip_over_does_not_fail(
    level_db, off, average_db, added_db, code
):
    each = measured(level_db, off={"peak": 26.0} | off)
    found = judged(replace(each, average_dbuv=average_db and average_db - FACTOR_DB))
    assert found.judgement.code == code
    assert [doubt.lower_db for doubt in found.final.doubts] == [pytest.approx(added_db, abs=0.01)]


def average_read(each, detectors=("peak", "qp", "av")):
    async def read(section, frequency_hz, detector, dwell_s):
        return SimpleNamespace(level_dbuv={"av": 17.0}[detector])

    receiver = SimpleNamespace(abilities=SimpleNamespace(detectors=detectors))
    bench = SimpleNamespace(meter=SimpleNamespace(read=read, receiver=receiver))
    return run_virtual(read_average_dbuv(bench, each.suspect, each.final))


@pytest.mark.parametrize(
    ("level_db", "changes", "expected"),
    [
        # An ambient 4 dB under the limit adds 20 lg(1 + 10^−0.2) = 4.25 dB to a level at the limit.
        (30, {}, None),
        (30.25, {}, 17),
        (34.25, {}, 17),
        (34.5, {}, None),
        (31, {"of": {"broadband": True}}, 17),
        (31, {"gone_db": 40}, None),
        (31, {"detector": "peak"}, None),
    ],
)
def test_the_average_of_an_emission_that_may_have_been_tipped_is_read(level_db, changes, expected):
    assert average_read(measured(level_db, **changes)) == expected


def test_no_average_is_read_without_that_detector_or_after_a_final_with_two():
    each = measured(31)
    assert average_read(each, ("peak", "qp")) is None
    both = replace(each.final, observations=each.final.observations * 2)
    assert average_read(replace(each, final=both)) is None


def test_an_ambient_that_came_after_the_final_tips_nothing():
    each = replace(measured(31, off={"peak": 30, "qp": 29}), turned_dbuv={"qp": 10 - FACTOR_DB})
    assert (judged(each).judgement.verdict, judged(each).final.doubts) == ("fail", ())


@pytest.mark.parametrize(("turned_db", "code"), [(23.45, "ambient-may-tip"), (23.5, "ambient")])
def test_an_ambient_1_db_higher_than_with_the_table_turned_away_may_have_tipped_it(turned_db, code):
    each = measured(31, off={"peak": 26, "qp": 24.5})
    found = judged(replace(each, turned_dbuv={"qp": turned_db - FACTOR_DB}))
    assert (found.judgement.code, found.evidence.ambient_db) == (code, turned_db)


@pytest.mark.parametrize(
    ("off_db", "added_db"),
    # Powers 16.2 dB and 16.5 dB apart add 0.105 dB and 0.098 dB. An ambient that is as high as the
    # reading is left to clause 7.
    [(14.8, [0.105]), (14.5, []), (31, []), (32, [])],
)
def test_an_ambient_that_adds_under_a_tenth_of_a_db_raises_no_doubt(off_db, added_db):
    doubts = judged(measured(31, off={"peak": 33, "qp": off_db})).final.doubts
    assert [doubt.lower_db for doubt in doubts] == pytest.approx(added_db, abs=0.001)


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
    ("source", "code", "origin", "surely"),
    [
        ("untested", None, "eut", False),
        ("turns", None, "eut", True),
        ("constant", None, "eut", False),
        ("switches", None, "eut", False),
        ("open", "transient", "eut", False),
        ("ambient", "transient", "ambient", False),
    ],
)
def test_a_final_that_may_be_a_passing_ambient_does_not_fail(source, code, origin, surely):
    each = replace(measured(40, off={"peak": 0, "qp": 0}), source=source)
    found = judged(each)
    assert found.judgement.verdict == ("inconclusive" if code else "fail")
    assert (found.judgement.code, found.details["origin"], each.surely_eut) == (
        code,
        origin,
        surely,
    )


STATION = {"on_ambient": True, "ambient_db": 40.0}


@pytest.mark.parametrize(
    ("source", "scanned", "off_db", "expected"),
    [
        # The final has 40 dBµV/m. A test of its source settles the matter, or leaves it open.
        ("ambient", {}, 0, True),
        ("turns", STATION, 40, False),
        ("switches", STATION, 40, False),
        ("open", {}, 37.5, True),
        ("open", {}, 37, False),
        # Without a reading with the EUT off, the scans must show a station that the EUT left as it
        # was. They can't show that of a line that was found with another detector.
        ("untested", STATION, None, True),
        ("untested", STATION | {"on_ambient": False}, None, False),
        ("untested", STATION | {"ambient_db": 37.0}, None, False),
        ("untested", STATION | {"detector": "av"}, None, False),
        # With one, the EUT must add less than 1.5 dB.
        ("untested", STATION, 38.75, True),
        ("constant", STATION, 38.75, True),
        ("untested", STATION, 38.5, False),
        ("untested", STATION, 50, True),
        # What is not 3 dB over a scan without a station is the receiver's noise.
        ("untested", {"ambient_db": 37.0}, 40, False),
        ("untested", {"ambient_db": 36.5}, 40, True),
        # An ambient that is 3 dB over the final came after it.
        ("untested", {}, 42.5, True),
        ("untested", {}, 43, False),
    ],
)
def test_which_finals_show_only_an_ambient(source, scanned, off_db, expected):
    off = {} if off_db is None else {"peak": off_db, "qp": off_db}
    each = replace(measured(40, of=scanned, off=off), source=source)
    assert judged(each).details["ambient_only"] is expected
