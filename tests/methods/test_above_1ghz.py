"""The plans above 1 GHz, against levels and duty cycles that are set in the simulator."""

import math
from dataclasses import replace

import numpy as np
import pytest

from controller.cispr.limits import Geometry
from controller.errors import InputError
from controller.formats.limit_files import load_limits
from controller.station.demo.scenes.above_1ghz import horn_scene
from controller.station.demo.site import Rig
from controller.station.files.plan_file import parse_plan
from controller.station.ledger import Ledger
from controller.station.results import path_rows
from controller.station.run import Run
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.emitters import Emitter, Pulse
from hal.sim.fields import Source, uniform
from hal.sim.microwave import beamed_line, horn_site
from hal.sim.site import Timing
from tests.running import codes
from tests.verdict_path import emission

AT_HZ = 2.45e9
SOURCE = Source(127.0, 6, 1.1, 5.0)
COMMON = {"name": "test", "start": "2.42 GHz", "stop": "2.48 GHz"}
COMMON |= {"eut_bottom": "0.8 m", "eut_top": "1.4 m"}
LEVELS = COMMON | {"method": "above-1ghz", "limit": "cispr32-b-above-1ghz"}
APD = COMMON | {"method": "apd", "pairs": [{"level_db": 60, "probability": 0.1}]}
APD |= {"measuring_time": "2 s", "max_samples": 100_000, "eut": {"cycle": "20 ms"}}
MARKER = beamed_line(2.425e9, 45.0, SOURCE)
# A run costs by its exchanges, not by its range: slow sweeps and a hand-turned table make few.
SLOW = Timing(command_s=0.02, sweep_overhead_s=0.3)
BY_HAND = Rig(positioner="manual")


def prepare(emitters, plan, rig=BY_HAND, antenna=None, site=None, **changes):
    world = horn_site(emitters, **changes)
    world.timing = SLOW
    scene = horn_scene(world, rig, **antenna or {})
    return Run(scene.site(**site or {}), parse_plan(plan, "plan.toml"))


@pytest.fixture
def measure(tmp_path):
    def run(*arguments, **options):
        with Store(tmp_path) as store:
            run_virtual(prepare(*arguments, **options).execute(Ledger(store, "demo")))
            result = store.result("last")
            assert result["status"] == "completed", result["error"]
            return result | {"path": path_rows(store.series(result["run_id"]))}

    return run


def levels(result):
    near = (e for e in result["emissions"] if abs(e["frequency_hz"] - AT_HZ) < 1e6)
    return {e["detector"]: e["level_db"] for e in near}


def bursts(duty, level_db=66.0, **traits):
    return [MARKER, beamed_line(AT_HZ, level_db, SOURCE, pulse=Pulse(0.02 * duty, 0.02), **traits)]


@pytest.mark.parametrize(
    ("rig", "peak_db", "duty", "verdict"),
    [
        (Rig(), 68.0, 0.1, "pass"),
        (BY_HAND, 72.0, 0.05, "fail"),
        (Rig("keysight-x", "manual"), 66.0, 0.25, "fail"),
        (Rig("siglent-ssa", "manual"), 68.0, 0.1, "pass"),
    ],
)
def test_peak_and_average_are_recovered(measure, rig, peak_db, duty, verdict):
    keyed = beamed_line(AT_HZ, peak_db, SOURCE, pulse=Pulse(2e-4 * duty, 2e-4))
    result = measure([keyed], LEVELS, rig)
    expected = {"peak": peak_db, "av": peak_db + 20 * math.log10(duty)}
    assert levels(result) == pytest.approx(expected, abs=0.5)
    assert (result["verdict"], result["scope"]) == (verdict, "partial")
    # That analyser ends at 3.2 GHz, and the horn's amplifier does not.
    unchecked = "compression-unchecked" in [each["code"] for each in result["departures"]]
    assert unchecked == (rig.receiver == "siglent-ssa")
    assert all(e["height_m"] == pytest.approx(1.1, abs=0.02) for e in result["emissions"])


def test_a_tall_eut_is_scanned_to_its_top(measure):
    high = beamed_line(AT_HZ, 52.0, Source(40.0, 3, 3.1, -4.0))
    result = measure([high], LEVELS | {"eut_bottom": "0.1 m", "eut_top": "3.4 m"}, Rig())
    assert (result["verdict"], levels(result)["av"]) == ("fail", pytest.approx(52.0, abs=0.5))
    assert np.nanmax([row[2] or 0 for row in result["path"]]) == pytest.approx(3.4, abs=0.03)


def test_another_distance_scales_the_limit(measure):
    line = beamed_line(AT_HZ, 57.0, SOURCE, 1.0)
    result = measure([line], LEVELS | {"other_distance": True}, distance_m=1.0)
    assert result["verdict"] == "pass"
    worst = result["emissions"][0]
    assert worst["limit_db"] == pytest.approx(59.54, abs=0.01)
    assert worst["details"]["level_at_3m_db"] == pytest.approx(57.0 - 9.54, abs=0.4)
    assert "other-distance" in [each["code"] for each in result["departures"]]


def test_a_first_measurement_at_the_limits_distance_can_be_declared():
    keys = LEVELS | {"other_distance": True, "first_measured_in": "report 17"}
    bench = prepare([], keys, distance_m=1.0).bench
    fitted = parse_plan(keys, "plan.toml").fit(bench, load_limits(LEVELS["limit"]))
    assert (fitted.departures, any("report 17" in note for note in fitted.notes)) == ((), True)


def test_it_is_scaled_as_in_free_space_whatever_the_limit_sets_law():
    keys, limits = LEVELS | {"other_distance": True}, load_limits(LEVELS["limit"])
    steep = tuple(replace(each, db_per_decade=40.0) for each in limits.segments)
    bench = prepare([], keys, distance_m=1.0).bench
    (section,) = parse_plan(keys, "plan.toml").fit(bench, replace(limits, segments=steep)).sections
    # 50 + 20 lg 3
    assert section.lowest_limit_at_db(AT_HZ) == pytest.approx(59.54, abs=0.01)


def fit(beamwidths_deg, **changes):
    keys = LEVELS | changes
    bench = prepare([], keys, Rig(), antenna={"beamwidth_deg": beamwidths_deg}).bench
    return parse_plan(keys, "plan.toml").fit(bench, load_limits(LEVELS["limit"]))


@pytest.mark.parametrize(("top", "expected"), [("5 m", []), ("5.2 m", ["outside-beam"])])
def test_what_lies_outside_the_beam_is_a_departure(top, expected):
    # w = 2 × 3 m × tan 20° = 2.18 m, so a scan up to 4 m holds what lies under 5.09 m.
    fitted = fit([["1 GHz", 40], ["18 GHz", 40]], eut_top=top)
    assert [each.code for each in fitted.departures] == expected


def test_w_at_each_frequency_decides_between_one_height_and_a_scan():
    # An EUT of 2.18 m fills 40° at 3 m, and the beam has narrowed to that at 3 GHz.
    beamwidths_deg = [["1 GHz", 60], ["5 GHz", 20], ["18 GHz", 20]]
    size = {"eut_bottom": "0.5 m", "eut_top": "2.684 m"}
    fitted = fit(beamwidths_deg, start="1 GHz", stop="6 GHz", **size)
    low, high = ([at.height_m for at in fitted.search.passes(s)] for s in fitted.sections)
    assert fitted.sections[0].stop_hz == pytest.approx(3e9, abs=2e6)
    assert (set(low), min(high), max(high)) == ({1.592}, 1.0, 2.684)


def test_an_eut_that_cannot_turn_is_walked_around(measure):
    # Its lobe is midway between two steps of 15°, where it reads 2.4 dB low.
    line = beamed_line(AT_HZ, 51.0, Source(127.5, 12, 1.1, 5.0))
    result = measure([line], LEVELS | {"walk_around": True}, Rig(), site={"turntable": None})
    assert (result["verdict"], levels(result)["av"]) == ("fail", pytest.approx(51.0, abs=0.4))


def test_sensitivity_counts_the_attenuation_that_cured_an_overload(measure):
    result = measure([beamed_line(AT_HZ, 115.0, SOURCE)], LEVELS)
    assert result["details"]["sensitivity"][0]["margin_db"] < 6
    assert "sensitivity" in codes(result)


def test_a_deaf_receiver_cannot_pass(measure, caplog):
    deaf = {"driver": "rs-esr", "link": "memory://receiver", "attenuation_db": 30}
    result = measure([MARKER], LEVELS, site={"receiver": deaf})
    assert result["verdict"] == "inconclusive"
    assert "sensitivity" in codes(result)
    assert result["details"]["sensitivity"][0]["margin_before_db"] < 6
    assert "too little for a pass" in caplog.text


@pytest.mark.parametrize(
    ("plan", "options", "words"),
    [
        (LEVELS, {"antenna": {"aperture": None}}, "needs its beamwidth_deg and its aperture"),
        (LEVELS, {"antenna": {"aperture": "1 m"}}, "begins at 4.14 m"),
        (LEVELS, {"antenna": {"beamwidth_deg": [["1 GHz", 10], ["18 GHz", 10]]}}, "w = 0.52 m"),
        (LEVELS, {"antenna": {"beamwidth_deg": [["1 GHz", 60]]}}, "cover start to stop"),
        (LEVELS, {"distance_m": 1.0}, "other_distance = true"),
        (LEVELS | {"other_distance": True}, {"distance_m": 11.0}, "1 m to 10 m"),
        (LEVELS | {"eut_top": "0.5 m"}, {}, "above eut_bottom"),
        (APD, {"rig": Rig("tinysa")}, "sample detector"),
        (APD | {"pairs": APD["pairs"] * 2}, {}, "higher level and the lower probability"),
        (APD | {"peak_limit_db": 60}, {}, "must be above"),
    ],
)
def test_refusals(plan, options, words):
    with pytest.raises(InputError, match=words):
        prepare([], plan, **options)


@pytest.mark.parametrize("plan", [LEVELS, APD])
def test_an_eut_that_dies_does_not_pass(measure, plan):
    result = measure([MARKER], plan, Rig(), life_s=60.0)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["no-proof-of-life"])


def test_nor_does_one_that_dies_during_its_apd(measure):
    # The survey is over in under ten minutes, and the bursts are off for most of the APD.
    result = measure(bursts(0.3), APD | {"measuring_time": "30 min"}, Rig(), life_s=700.0)
    assert result["verdict"] == "inconclusive"
    assert [c["when"] for c in result["details"]["proof_of_life"]][-1] == "after an APD"


@pytest.mark.parametrize(
    ("receiver", "duty", "verdict"),
    [("rs-esr", 0.13, "fail"), ("keysight-x", 0.07, "pass"), ("siglent-ssa", 0.13, "fail")],
)
def test_method_2_finds_the_duty_cycle(measure, receiver, duty, verdict):
    plan = APD | {"apd_method": 2, "max_samples": 30_000}
    result = measure(bursts(duty), plan, Rig(receiver, "manual"))
    row = min(result["details"]["apd"], key=lambda row: abs(row["frequency_hz"] - AT_HZ))
    assert (result["verdict"], row["probability"]) == (verdict, pytest.approx(duty, abs=0.01))
    (peak,) = result["details"]["peak_finals"]
    assert (peak["detector"], peak["level_db"]) == ("peak", pytest.approx(66.0, abs=0.5))


def test_method_1_with_two_pairs_and_a_peak_limit(measure):
    pairs = [*APD["pairs"], {"level_db": 70, "probability": 0.001}]
    plan = APD | {"pairs": pairs, "peak_limit_db": 73, "max_samples": 400_000}
    result = measure(bursts(0.005, 75.0), plan)
    often, seldom = result["details"]["apd"]
    assert (often["verdict"], seldom["verdict"]) == ("pass", "fail")
    assert seldom["level_db"] == pytest.approx(75.0, abs=0.5)
    assert result["emissions"][0]["margin_db"] == pytest.approx(-2.0, abs=0.5)


def test_too_few_samples_are_inconclusive(measure):
    result = measure(
        bursts(0.01), APD | {"pairs": [{"level_db": 70, "probability": 1e-6}, *APD["pairs"]]}
    )
    assert (result["verdict"], codes(result)) == ("inconclusive", ["too-few-samples"])


def test_a_drifting_line_is_covered_in_half_steps(measure):
    # It swings by 4 MHz each way, and lingers at the ends: a fifth of its time within 0.8 MHz.
    line = beamed_line(AT_HZ, 66.0, SOURCE, drift_hz=lambda t_s: 4e6 * math.sin(t_s / 3))
    plan = APD | {"measuring_time": "200 s", "max_samples": 10_000, "eut": {}}
    result = measure([MARKER, line], plan)
    failed_hz = [r["frequency_hz"] for r in result["details"]["apd"] if r["verdict"] == "fail"]
    assert result["verdict"] == "fail"
    for end_hz in (AT_HZ - 3.6e6, AT_HZ + 3.6e6):
        assert min(abs(at_hz - end_hz) for at_hz in failed_hz) <= 0.5e6


def test_an_ambient_is_not_blamed_on_the_eut(measure):
    result = measure([MARKER, Emitter(AT_HZ, uniform(66.0), ambient=True)], APD)
    assert (result["verdict"], set(codes(result))) == ("inconclusive", {"ambient"})


def apd_and_peak(**details):
    """With a peak limit of 70 dBµV/m, and a peak of 66 over the APD's 60."""
    keys = APD | {"peak_limit_db": 70}
    apd = parse_plan(keys, "plan.toml").prepare(prepare([], keys).bench, load_limits)
    peak = {"detector": "peak", "unsteady_rule": details.pop("unsteady_rule", None)}
    levels_db = dict.fromkeys(("reading_db", "peak_db", "prescan_db", "sought_db"), 66.0)
    details = levels_db | {"readings_dbuv": [66.0], "ambient_peak_db": 30.0} | details
    (line,) = parse_plan(keys, "plan.toml").screen().lines(AT_HZ, AT_HZ, Geometry())
    return apd, emission(66.0, AT_HZ, line.spans[0], details, **peak)


@pytest.mark.parametrize(
    ("details", "peak_db", "code"),
    [
        ({"ambient_peak_db": 60.0}, 70.0, None),
        ({"ambient_peak_db": 60.1}, 66.0, "ambient"),
        ({"sought_db": 69.0}, 63.0, None),
        ({"sought_db": 69.0}, 62.9, "vanished"),
        ({"unsteady_rule": "unsettled"}, 66.0, "unsettled"),
        ({}, 70.1, "not-repeated"),
    ],
)
def test_doubts_about_an_apd_that_passes(details, peak_db, code):
    apd, found = apd_and_peak(**details)
    doubt = apd._doubt(found, {"limit_db": 60.0, "apd_level_db": 50.0, "peak_db": peak_db}, peak_db)
    assert (doubt and doubt.code) == code


@pytest.mark.parametrize("stage", ["prescan_db", "sought_db"])
@pytest.mark.parametrize(("level_db", "verdict"), [(70.0, "pass"), (70.1, "inconclusive")])
def test_the_peak_limit_holds_before_the_final_reading_too(stage, level_db, verdict):
    apd, found = apd_and_peak(**{stage: level_db})
    assert apd._as_peak(found).judgement.verdict == verdict


def test_the_reference_level_is_kept_5_db_over_the_peak(measure):
    # 97 dBµV/m is about 96 dBµV at the receiver, whose screen ends at 97 with 10 dB.
    result = measure(bursts(0.02, 97.0), APD)
    assert {row["attenuation_db"] for row in result["details"]["apd"]} == {20.0}


def test_an_interrupted_apd_keeps_the_survey_and_the_emissions_that_were_done(tmp_path):
    emitters = [*bursts(0.3, 70.0), beamed_line(2.47e9, 63.0, SOURCE)]
    stored, details = None, []

    def listen(progress):
        if progress.detail.startswith("APD at 2.4") and progress.detail not in details:
            details.append(progress.detail)
        if stored is None and len(details) == 2:
            run.halt("interrupted", "the power failed")

    with Store(tmp_path) as store:
        for _ in range(2):
            details.clear()
            world = horn_site(emitters)
            world.timing = SLOW
            site = horn_scene(world, BY_HAND).site()
            run = Run(site, parse_plan(APD, "plan.toml"), listen, stored)
            run_virtual(run.execute(Ledger(store, "demo")))
            stored = store.result("last")
    assert (stored["verdict"], len(details), len(stored["interruptions"])) == ("fail", 1, 1)
    found_db = [row["level_db"] for row in stored["details"]["apd"]]
    assert found_db == pytest.approx([70.0, 63.0], abs=0.5)


@pytest.mark.parametrize(("average_sweep", "verdict"), [(False, "pass"), (True, "fail")])
def test_an_average_sweep_finds_the_line_that_bursts_hide(measure, average_sweep, verdict):
    # The steady line radiates to the back, and has a null where the bursts are highest.
    line = beamed_line(AT_HZ, 63.0, Source(307.0, 1, 1.1, 5.0))
    keyed = beamed_line(AT_HZ, 80.0, Source(127.0, 1, 1.1, 5.0), pulse=Pulse(2e-6, 1.97e-4))
    plan = APD | {"average_sweep": average_sweep, "eut": {}}
    result = measure([MARKER, keyed, line], plan, Rig())
    assert result["verdict"] == verdict
    assert {each["detector"] for each in result["emissions"]} == {"peak"}
