"""Stations and mobile bands over class B, which is 30 dBµV/m to 230 MHz and 37 above it."""

import io
import math
import random
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from controller.cispr.masking import masked_share
from controller.report.document import build
from controller.report.source import Source
from controller.report.terminal import print_result
from controller.station.anew import judged_anew
from controller.station.demo.site import simulated_site
from controller.station.known_ambients import current, with_heard
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.station.standing import stored_state
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.emitters import Emitter
from hal.sim.fields import uniform
from hal.sim.products import fm_station
from hal.sim.scenarios import ambient_line, lobed_line, open_site
from tests import modems
from tests.running import codes, measure, measure_whole, near, plan

pytestmark = pytest.mark.usefixtures("slow_instruments")

FM_BAND = {"start": "85 MHz", "stop": "115 MHz"}
UHF = {"start": "470 MHz", "stop": "500 MHz"}
STATIONS = {89.1e6: 60.0, 93.9e6: 45.0, 100.1e6: 65.0, 104.5e6: 52.0}
MARKER, UHF_MARKER = lobed_line(112e6, 24.0), lobed_line(495e6, 31.0)
ALWAYS = (0, math.inf)


def stations():
    return [fm_station(*each, random.Random(1)) for each in STATIONS.items()]


def mobile(*spells_s, level_db=55.0):
    """4.5 MHz wide at 480 MHz, and on the air during these spells."""

    def variation_db(t_s):
        return 0.0 if any(start <= t_s < end for start, end in spells_s) else -80.0

    band = {"kind": "noise", "span_hz": 4.5e6, "edge_hz": 100e3}
    return ambient_line(480e6, level_db, variation_db=variation_db, **band)


def covers(result, at_hz):
    return [each for each in result["masked"] if each["start_hz"] <= at_hz <= each["stop_hz"]]


@cache
def clean():
    weak = ambient_line(108e6, 25.5)
    return measure_whole(open_site([MARKER, weak, *stations()]), max_suspects=8, **FM_BAND)


def test_stations_are_masked_and_get_no_final():
    result, _ = clean()
    assert (result["verdict"], codes(result)) == ("inconclusive", ["masked"])
    assert len(result["masked"]) == len(STATIONS)
    for at_hz, level_db in STATIONS.items():
        (row,) = covers(result, at_hz)
        assert (row["band"], row["limit_db"], row["comes_and_goes"]) == ("FM broadcast", 30, False)
        assert row["ambient_db"] == pytest.approx(level_db, abs=1.5)
        assert row["stop_hz"] - row["start_hz"] < 700e3
    widths_hz = [each["stop_hz"] - each["start_hz"] for each in result["masked"]]
    assert result["masked_share"] == pytest.approx(sum(widths_hz) / 30e6, rel=0.01)
    # At 3 m the limit is 40.5 dBµV/m, which is over none of them.
    assert {each["closer_distance_m"] for each in result["masked"]} == {None}
    assert [round(each["frequency_hz"], -5) for each in result["emissions"]] == [112e6]
    (reading,) = result["details"]["ambient_readings"]
    assert (round(reading["frequency_hz"], -5), reading["verdict"]) == (108e6, "pass")


def test_the_terminal_and_the_report_show_the_masked_ranges():
    result, series = clean()
    console = Console(file=io.StringIO(), width=120)
    print_result(console, result)
    shown = console.file.getvalue()
    assert shown.count("FM broadcast") >= len(STATIONS)
    assert f"Worst margin {near(result, 112e6)['margin_db']:.2f} dB" in shown
    assert "% of the measured range" in shown
    assert "Masked ranges" in repr(build(Source(result, series), "en"))
    korean = repr(build(Source(result, series), "ko"))
    assert "가려진 범위: 4개" in korean
    assert "FM 방송" in korean
    assert not any(word in korean for word in ("Masked", "mask ", "shielded"))
    older = {key: value for key, value in result.items() if not key.startswith("masked")}
    print_result(console, older)
    assert "What would close it" not in repr(build(Source(older, series), "en"))


def test_another_limit_opens_only_the_ranges_that_are_far_under_it(tmp_path):
    def judged(level_db):
        (tmp_path / "own.toml").write_text(
            'title = "Own"\nsource = "Ours"\nchecked_against_standard = true\nedge = "lower"\n'
            f'[[segments]]\nstart = "85 MHz"\nstop = "115 MHz"\nlevel_db = {level_db}\n'
            'detector = "qp"\nunit = "dBuV/m"\ndistance = "10 m"\nambient_below_limit_db = 4'
        )
        return judged_anew(*clean(), str(tmp_path / "own.toml"))[0]

    result = judged(62)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["masked"])
    assert [round(each["frequency_hz"], -6) for each in result["masked"]] == [89e6, 100e6]
    assert {each["limit_db"] for each in result["masked"]} == {62}
    result = judged(75)
    assert (result["verdict"], result["masked"], result["masked_share"]) == ("pass", [], 0)


@pytest.mark.parametrize("offset_hz", [400e3, 170e3], ids=["beside", "on-the-skirt"])
def test_a_line_next_to_a_strong_station_fails(offset_hz):
    line = lobed_line(100.1e6 + offset_hz, 34.0)
    result = measure(open_site([MARKER, line, *stations()]), **FM_BAND)
    (failed,) = [each for each in result["emissions"] if each["verdict"] == "fail"]
    assert failed["frequency_hz"] == pytest.approx(line.frequency_hz, abs=20e3)
    assert failed["level_db"] == pytest.approx(34.0, abs=0.8)
    assert covers(result, 100.1e6)


def test_a_harmonic_under_a_strong_station_is_estimated_in_each_mode():
    lines = [lobed_line(at_hz, 24.0) for at_hz in (90e6, 95e6, 105e6, 110e6)]
    world = open_site([*lines, ambient_line(100e6, 60.0)])
    result = measure(world, modes=["standby", "transmit"], **FM_BAND)
    assert result["error"] is None
    assert [each["mode"] for each in result["masked"]] == ["standby", "transmit"]
    for row, part in zip(result["masked"], result["details"]["parts"], strict=True):
        (estimate,) = row["estimates"]
        assert estimate["level_db"] == pytest.approx(24.0, abs=1.0)
        assert (part["verdict"], round(part["margin_db"])) == ("inconclusive", 6)
    assert result["masked_share"] == pytest.approx(result["masked"][0]["share"], rel=0.01)


def test_a_band_that_comes_after_the_scan_is_masked_and_is_no_marker():
    result = measure(open_site([UHF_MARKER, mobile((15, 70))]), **UHF)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["masked"])
    (row,) = result["masked"]
    assert row["comes_and_goes"]
    assert (row["start_hz"], row["stop_hz"]) == pytest.approx((477.75e6, 482.25e6), abs=0.4e6)
    assert [round(each["frequency_hz"], -5) for each in result["emissions"]] == [495e6]


def test_a_carrier_that_leaves_as_the_eut_is_switched_off_does_not_fail():
    def variation_db(t_s):
        there = world.eut_on and world.power_cycles == 0 and not 20 < t_s < 70
        return 0.0 if there else -80.0

    world = open_site([UHF_MARKER, ambient_line(480e6, 45.0, variation_db=variation_db)])
    result = measure(world, **UHF)
    assert (result["verdict"], world.power_cycles) == ("inconclusive", 1)
    assert covers(result, 480e6)


def test_a_line_with_no_pattern_and_a_late_start_fails_by_following_the_power():
    line = Emitter(480e6, uniform(41.0), variation_db=lambda t_s: 0.0 if t_s > 70 else -80.0)
    found = near(measure(open_site([UHF_MARKER, line]), **UHF), 480e6)
    assert (found["verdict"], found["details"]["source_test"]) == ("fail", "switches")


@pytest.mark.parametrize(
    "spells_s",
    [[(0, 25)], [(0, 25), (60, 80), (100, 115)]],
    ids=["quiet-since-the-scan", "between-transmissions"],
)
def test_a_line_in_a_mobile_band_fails_while_the_band_is_quiet(spells_s):
    world = open_site([UHF_MARKER, lobed_line(481e6, 41.0), mobile(*spells_s)])
    found = near(measure(world, **UHF), 481e6)
    assert (found["verdict"], found["details"]["source_test"]) == ("fail", "turns")
    assert found["level_db"] == pytest.approx(41.0, abs=1.5)


def test_a_site_remembers_what_its_survey_heard(tmp_path):
    def run(emitters, **changes):
        each = Run(simulated_site(open_site(emitters)), plan(**UHF | changes))
        return run_virtual(each.execute(Ledger(store, "demo", durable=True)))

    def carrier(active_s):
        return ambient_line(485e6, 50.0, active_s=active_s)

    with Store(tmp_path) as store:
        survey = run([mobile(ALWAYS), carrier(ALWAYS)], method="ambient")
        known = stored_state(store, "demo")["ambients"]
        assert [round(each["level_db"] / 5) * 5 for each in known][1:] == [50]
        result = run([UHF_MARKER, mobile((70, 90)), carrier((70, 90))])
        assert (result["verdict"], len(result["emissions"])) == ("inconclusive", 1)
        assert [each["last_heard_at"] for each in result["masked"]] == [survey["ended_at"]] * 2
        # Being known neither masks a band that is quiet, nor excuses a line in it.
        assert run([UHF_MARKER])["verdict"] == "pass"
        assert near(run([UHF_MARKER, lobed_line(485e6, 40.0)]), 485e6)["verdict"] == "fail"


@pytest.mark.parametrize(("port", "level_db"), [("loop", 100.0), ("mains", 75.0)])
def test_a_broadcast_is_masked_at_the_loop_and_on_the_mains(port, level_db):
    world = modems.modem(port, "pass")
    station = Emitter(350e3, uniform(level_db), ambient=True)
    heard = world.ports[port]
    world.ports[port] = replace(heard, emitters=(*heard.emitters, station))
    result = modems.run(world)
    assert (result["verdict"], set(codes(result))) == ("inconclusive", {"masked"})
    assert covers(result, 350e3) == result["masked"]
    assert {each["verdict"] for each in result["emissions"]} == {"pass"}


def test_a_known_ambient_has_an_age_and_is_forgotten_after_90_days():
    def heard(start_hz):
        row = {"input": "bilog", "unit": "dBuV/m", "level_db": 50}
        return [row | {"start_hz": start_hz, "stop_hz": start_hz + 1e6}]

    known = with_heard([], heard(100e6) + heard(200e6), "2030-01-01T00:00:00Z")
    known = with_heard(known, heard(100.1e6), "2030-03-01T00:00:00Z")
    assert len(current(known, datetime(2030, 3, 31, tzinfo=UTC))) == 2
    (left,) = current(known, datetime(2030, 4, 2, tzinfo=UTC))
    assert (left["first_heard_at"][:7], left["last_heard_at"][:7]) == ("2030-01", "2030-03")


@given(st.lists(st.tuples(st.integers(0, 90), st.integers(1, 10)), max_size=8))
def test_the_masked_share_counts_each_hertz_once(starts_and_widths):
    ranges_hz = [(start, start + width) for start, width in starts_and_widths]
    counted = {hz for low, high in ranges_hz for hz in range(low, high)}
    assert masked_share(ranges_hz, [(0, 60), (40, 100)]) == pytest.approx(len(counted) / 100)
