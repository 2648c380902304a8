"""Judging anew, against simulated truths. To 230 MHz, class B is 30 dBµV/m and class A 40."""

import copy
from functools import cache

import pytest

from controller.cispr.limits import Geometry
from controller.errors import InputError
from controller.station.anew import judged_anew
from controller.station.imports import evaluate_files
from hal.sim.scenarios import ambient_line, lobed_line, open_site
from tests.modems import NARROW, PLANS, modem
from tests.running import codes, measure_whole, near

pytestmark = pytest.mark.usefixtures("slow_instruments")

A, B = "ks-x-3141-a", "ks-x-3141-b"
MARKER = lobed_line(120e6, 24.0)


def measure(emitters, limit, **changes):
    return measure_whole(open_site(emitters), limit=limit, stop="140 MHz", **changes)


@cache
def between_the_classes(limit):
    return measure([lobed_line(125e6, 35.0)], limit)


@pytest.fixture
def flat(tmp_path):
    def write(level_db, **changes):
        keys = {"start": "100 MHz", "stop": "140 MHz", "level_db": level_db, "detector": "qp"}
        keys |= {"unit": "dBuV/m", "distance": "10 m", "ambient_below_limit_db": 4} | changes
        head = 'title = "Own"\nsource = "Ours"\nchecked_against_standard = true\nedge = "lower"'
        lines = [head, "[[segments]]", *(f"{k} = {v!r}" for k, v in keys.items() if v)]
        (tmp_path / "own.toml").write_text("\n".join(lines))
        return str(tmp_path / "own.toml")

    return write


@pytest.mark.parametrize(
    ("first", "second", "verdict", "limit_db"),
    [(B, A, "pass", 40), (A, B, "fail", 30), (A, A, "pass", 40), (B, B, "fail", 30)],
)
def test_a_line_between_the_classes_meets_only_class_a(first, second, verdict, limit_db):
    result, series = between_the_classes(first)
    before = copy.deepcopy(result)
    anew, drawn = judged_anew(result, series, second)
    assert anew["verdict"] == verdict
    assert near(anew, 125e6)["margin_db"] == pytest.approx(limit_db - 35, abs=0.5)
    assert anew["judged_anew"]["original_verdict"] == result["verdict"]
    assert [each["id"] for each in anew["setup"]["limits"]] == [second]
    (line,) = [each for each in drawn if each.about["role"] == "limit"]
    assert set(line.columns["level_db"]) == {limit_db}
    assert result == before


def test_a_peak_with_no_final_forbids_a_pass(flat):
    # The weaker line is too far under the first limit to be read at rest.
    result, series = measure([lobed_line(125e6, 24.0), lobed_line(110e6, 19.0)], A)
    assert result["verdict"] == "pass"
    assert all(abs(each["frequency_hz"] - 110e6) > 1e6 for each in result["emissions"])
    for limit_db in (18, 21):
        anew, _ = judged_anew(result, series, flat(limit_db, stop="115 MHz"))
        assert (anew["verdict"], codes(anew)) == ("inconclusive", ["no-final"])


def test_a_final_that_was_far_from_its_limit_cannot_prove_a_close_one(flat):
    run = between_the_classes(A)
    assert near(judged_anew(*run, flat(36))[0], 125e6)["code"] == "not-watched"
    assert judged_anew(*run, flat(39))[0]["verdict"] == "pass"


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"distance": "3 m"}, "set-up"),
        ({"site_types": ["fully-anechoic"]}, "set-up"),
        ({"unit": "dBuV", "distance": None}, "set-up"),
        ({"stop": "2 GHz"}, "range"),
        ({"start": "200 MHz", "stop": "300 MHz"}, "no-limit"),
    ],
)
def test_a_lax_limit_for_another_measurement_is_inconclusive(flat, changes, code):
    anew, _ = judged_anew(*between_the_classes(A), flat(90, **changes))
    assert (anew["verdict"], codes(anew)) == ("inconclusive", [code])


@pytest.mark.parametrize(
    ("detector", "level_db", "verdict"),
    [
        ("peak", 60, "inconclusive"),
        ("peak", 30, "fail"),
        ("av", 45, "pass"),
        ("av", 30, "inconclusive"),
    ],
)
def test_a_quasi_peak_reading_bounds_the_other_detectors(flat, detector, level_db, verdict):
    anew, _ = judged_anew(*between_the_classes(A), flat(level_db, detector=detector))
    assert anew["verdict"] == verdict


def test_a_magnetic_limit_is_met_through_377_ohms(flat):
    anew, _ = judged_anew(*between_the_classes(A), flat(-20, unit="dBuA/m"))
    assert near(anew, 125e6)["level_db"] == pytest.approx(35 - 51.5, abs=0.5)
    assert anew["verdict"] == "fail"


def test_the_runs_own_findings_stay():
    result, series = between_the_classes(B)
    dead = {"code": "no-proof-of-life", "reason": "It fell silent.", "advice": "Check it."}
    anew, _ = judged_anew(result | {"findings": [dead]}, series, A)
    assert (anew["verdict"], anew["findings"]) == ("inconclusive", [dead])


def test_an_ambient_is_not_put_down_to_the_eut(flat):
    run = measure([MARKER, ambient_line(105e6, 37.0)], B, resolve_ambients=False)
    # It is under class A, but nobody searched for what the EUT adds there.
    for result in (run[0], judged_anew(*run, A)[0], judged_anew(*run, flat(28))[0]):
        assert (result["verdict"], "masked" in codes(result)) == ("inconclusive", True)
        assert near({"emissions": result["masked"]}, 105e6)["ambient_db"] == pytest.approx(
            37, abs=1
        )
    assert judged_anew(*run, flat(55))[0]["verdict"] == "pass"


def test_a_mains_port_just_over_class_b_meets_class_a():
    run = measure_whole(modem("mains"), **PLANS["mains"] | NARROW)
    anew, _ = judged_anew(*run, "cispr22-a-mains")
    assert (run[0]["verdict"], anew["verdict"]) == ("fail", "pass")
    assert {(e["detector"], e["limit_db"]) for e in anew["emissions"]} == {("qp", 79), ("av", 66)}
    assert [each["verdict"] for each in anew["details"]["parts"]] == ["pass"]


def test_what_cannot_be_judged_anew_is_refused():
    result, series = between_the_classes(A)
    other = copy.deepcopy(result)
    other["setup"]["plan"]["method"] = "site-attenuation"
    for arguments, message in [
        ((other, series, B), "site-attenuation"),
        ((result | {"status": "aborted"}, series, B), "aborted"),
        ((result, [], B), "spectra"),
        ((result, series, "kr-plc-prohibited"), "prohibited-bands"),
    ]:
        with pytest.raises(InputError, match=message):
            judged_anew(*arguments)


def test_an_evaluated_trace_keeps_the_distance_that_it_was_taken_at(tmp_path):
    rows = [f"{100 + n / 20},{35 if n == 50 else 10}" for n in range(101)]
    (tmp_path / "t.csv").write_text("\n".join(["Frequency (MHz),Level (dBuV/m)", *rows]))
    run = evaluate_files([tmp_path / "t.csv"], B, detector="qp")
    anew, _ = judged_anew(*run, A)
    assert (anew["verdict"], anew["emissions"][0]["margin_db"]) == ("pass", 5)
    assert "set-up" in codes(judged_anew(*run, "cispr32-b-3m")[0])
    close = evaluate_files([tmp_path / "t.csv"], B, detector="qp", geometry=Geometry(3.0))
    assert judged_anew(*close, A)[0]["verdict"] == "inconclusive"


def test_a_level_that_sank_past_the_new_limit_does_not_pass_it():
    """41.5 dBµV/m sinks to 37 during its final. FCC class A is 43.5 here, and CISPR's 40."""
    began_s = []

    def variation_db(time_s):
        return -min(4.5, 0.3 * (time_s - began_s[0])) if began_s else 0.0

    world = open_site([lobed_line(125e6, 41.5, variation_db=variation_db), MARKER])
    receive = world.receive

    def spy(frequency_hz, start_s, dwell_s, rbw_hz, detector, *rest):
        if detector == "qp" and abs(frequency_hz[0] - 125e6) < 1e5 and not began_s:
            began_s.append(start_s[0])
        return receive(frequency_hz, start_s, dwell_s, rbw_hz, detector, *rest)

    world.receive = spy
    run = measure_whole(world, limit="fcc-15-109-a", stop="140 MHz", eut={"marker": "120 MHz"})
    anew, _ = judged_anew(*run, "cispr22-a-radiated")
    assert (run[0]["verdict"], near(anew, 125e6)["code"]) == ("pass", "unsettled")


def test_the_new_limits_own_rules_for_the_test_apply():
    run = measure([MARKER], "cispr22-b-radiated")
    anew, _ = judged_anew(*run, A)
    assert "transmission" in [each["code"] for each in anew["departures"]]
    assert "A급" in anew["details"]["class_a_warning"]
    assert "class_a_warning" not in judged_anew(*between_the_classes(A), B)[0]["details"]


def test_a_mains_port_is_not_judged_by_the_telecom_ports_limits():
    run = measure_whole(modem("mains"), **PLANS["mains"] | NARROW)
    anew, _ = judged_anew(*run, "cispr22-b-telecom")
    assert (anew["verdict"], set(codes(anew))) == ("inconclusive", {"set-up"})


def as_release_0_1(result):
    emissions = [each | {"final_reading": None} for each in result["emissions"]]
    return {key: value for key, value in result.items() if key != "departures"} | {
        "emissions": emissions
    }


@pytest.mark.parametrize(
    ("level_db", "expected"), [(45, "pass"), (39, "pass"), (36, "inconclusive"), (30, "fail")]
)
def test_a_result_of_release_0_1_goes_through_the_same_judge(flat, level_db, expected):
    result, series = between_the_classes(A)
    assert judged_anew(as_release_0_1(result), series, flat(level_db))[0]["verdict"] == expected


def test_but_it_does_not_pass_on_a_site_that_it_marked():
    result, series = between_the_classes(A)
    mark = {"code": "calibration-overdue", "subject": "receiver", "text": "Overdue.", "check": None}
    anew, _ = judged_anew(as_release_0_1(result) | {"marks": [mark]}, series, A)
    assert (anew["verdict"], codes(anew)) == ("inconclusive", ["calibration-overdue"])
