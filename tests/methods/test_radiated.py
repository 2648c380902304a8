"""The radiated test against simulated truths. Class B is 30 dBµV/m to 230 MHz, then 37."""

import itertools
import math

import pytest

from controller.errors import InputError
from hal.sim.emitters import Pulse
from hal.sim.fields import Pose, Source
from hal.sim.scenarios import ambient_line, lobed_line, open_site, radiated_site
from hal.sim.site import FrontEnd, Timing
from tests.running import Person, codes, measure, near

pytestmark = pytest.mark.usefixtures("slow_instruments")

MARKER = lobed_line(280e6, 24.0)


def test_a_line_over_the_limit_fails_where_it_is_highest():
    line = lobed_line(125e6, 31.0, Source(azimuth_deg=140, lobes=3, vertical_db=-6))
    result = measure(open_site([line, MARKER]))
    found = near(result, 125e6, within_hz=3e3)
    assert (result["status"], result["verdict"], found["verdict"]) == ("completed", "fail", "fail")
    assert found["level_db"] == pytest.approx(31.0, abs=0.5)
    assert (found["detector"], found["limit_db"]) == ("qp", 30.0)
    angle_deg = 90 * (found["polarization"] == "vertical")
    truth_db = line.pattern(Pose(found["azimuth_deg"], found["height_m"], angle_deg))
    assert found["level_db"] == pytest.approx(truth_db, abs=0.4)
    details = found["details"]
    corrections_db = sum(term["db"] for term in details["corrections"])
    assert details["reading_db"] + corrections_db == pytest.approx(found["level_db"], abs=0.005)
    assert result["scope"] == "partial"
    assert result["simulated"]


def test_the_prescan_turns_fully_at_each_height_of_table_4():
    world = open_site([MARKER])
    world.timing = Timing()
    path = measure(world, start="200 MHz", strategy="standard")["path"]
    for polarization, heights_m in (("horizontal", (1.5, 2.5, 4)), ("vertical", (1, 3.5))):
        for height_m in heights_m:
            seen = sorted(
                az for _, az, h, p in path if p == polarization and abs(h - height_m) < 0.02
            )
            assert (seen[0], seen[-1]) == (0, 360)
            assert max(b - a for a, b in itertools.pairwise(seen)) < 3
    assert all(a[0] <= b[0] for a, b in itertools.pairwise(path))


def test_a_reading_carries_the_position_read_back():
    world = open_site([MARKER])
    seek = world.table.seek
    world.table.seek = lambda target, *rest: seek(min(target + 0.8, 360), *rest)
    result = measure(world, site={"eut_power": {"driver": "manual"}})
    found = near(result, 280e6)
    stops = [b[1] for a, b in itertools.pairwise(result["path"]) if a[1] == b[1]]
    assert found["azimuth_deg"] in stops
    assert stops[-1] == pytest.approx(world.table.position(result["site_time_s"]), abs=0.06)


@pytest.mark.parametrize(("offset_hz", "verdict"), [(0, "fail"), (20e3, "fail"), (150e3, "pass")])
def test_a_line_on_the_step_is_held_to_the_lower_limit(offset_hz, verdict):
    # 33 dBµV/m lies between the two limits; 20 kHz off tune, the filter takes 0.7 dB.
    result = measure(open_site([lobed_line(230e6 + offset_hz, 33.0)]))
    assert result["verdict"] == verdict


def test_lines_on_the_ends_of_the_range_are_found():
    result = measure(open_site([lobed_line(100e6, 32.0), lobed_line(300e6, 39.0)]))
    assert [near(result, hz)["verdict"] for hz in (100e6, 300e6)] == ["fail", "fail"]


def test_six_emissions_are_recorded_though_none_is_near_the_limit():
    lines = [lobed_line(110e6 + 15e6 * n, 17.0 - 0.5 * n) for n in range(7)]
    result = measure(open_site(lines))
    assert result["verdict"] == "pass"
    assert all(near(result, line.frequency_hz) for line in lines[:6])
    margins_db = [each["margin_db"] for each in result["emissions"]]
    assert margins_db == sorted(margins_db)


def test_a_pulsed_line_whose_peak_is_over_passes_by_quasi_peak_after_15_s():
    pulsed = lobed_line(150e6, 34.0, pulse=Pulse(20e-6, 0.01, 0.0))
    found = near(measure(open_site([pulsed, MARKER])), 150e6)
    assert found["details"]["peak_db"] == pytest.approx(34.0, abs=0.7)
    assert found["verdict"] == "pass"
    assert len(found["details"]["readings_dbuv"]) * found["details"]["dwell_s"] >= 15


def test_an_intermittent_line_is_timed_and_fails():
    bursts = lobed_line(150e6, 34.0, pulse=Pulse(0.4, 1.7, 0.3))
    found = near(measure(open_site([bursts, MARKER])), 150e6)
    assert found["verdict"] == "fail"
    assert found["details"]["period_s"] >= 1.3


def test_a_fluctuating_line_is_watched_for_its_highest():
    wavering = lobed_line(150e6, 29.0, variation_db=lambda t: 2 * math.sin(2 * math.pi * t / 11))
    result = measure(open_site([wavering, MARKER]))
    assert result["verdict"] == "fail"
    details = near(result, 150e6)["details"]
    assert len(details["readings_dbuv"]) * details["dwell_s"] >= 15


def test_a_steady_line_under_pulses_with_higher_peaks_is_found():
    pulses = lobed_line(150e6, 40.0, kind="impulses", span_hz=20e6, pulse=Pulse(0, 0.05, 0.0))
    result = measure(open_site([pulses, lobed_line(153e6, 32.0), MARKER]))
    assert near(result, 153e6)["verdict"] == "fail"


def test_an_ambient_over_the_limit_is_inconclusive_not_a_fail():
    result = measure(open_site([ambient_line(105.1e6, 45.0), MARKER]))
    assert (result["verdict"], codes(result)) == ("inconclusive", ["masked"])
    assert near({"emissions": result["masked"]}, 105.1e6)["ambient_db"] == pytest.approx(45, abs=1)
    assert len(result["details"]["high_ambients"]) == 1


def test_a_high_ambient_passes_while_the_sum_is_under_the_limit():
    result = measure(open_site([ambient_line(105.1e6, 28.0), MARKER]))
    assert result["verdict"] == "pass"
    assert any("not 6 dB under" in note for note in result["notes"])


def test_an_ambient_that_comes_on_after_its_scan_is_not_blamed_on_the_eut():
    late = ambient_line(105.1e6, 45.0, active_s=(100.0, math.inf))
    assert measure(open_site([late, MARKER]))["verdict"] == "inconclusive"


def test_a_peak_over_the_limit_that_never_returns_is_not_a_pass():
    passing = lobed_line(150e6, 40.0, active_s=(50.0, 120.0))
    result = measure(open_site([passing, MARKER]))
    assert (result["verdict"], near(result, 150e6)["code"]) == ("inconclusive", "vanished")


def test_overload_is_cured_with_attenuation():
    result = measure(open_site([lobed_line(125e6, 118.0)]))
    found = near(result, 125e6)
    assert found["level_db"] == pytest.approx(118.0, abs=0.5)
    assert found["details"]["attenuation_db"] == 20


def test_overload_that_cannot_be_cured_is_inconclusive():
    world = open_site([lobed_line(125e6, 28.0)])
    world.front_end = FrontEnd(overload_dbuv=-80.0)
    result = measure(world, operator=Person(world, "yes", "yes"), stop="150 MHz")
    assert result["verdict"] == "inconclusive"
    assert "overload" in codes(result)


def test_a_noise_floor_over_the_limit_is_inconclusive():
    world = open_site([], floor_table=[(30e6, 22.0), (1e9, 22.0)])
    result = measure(world, operator=Person(world, "yes", "yes"), stop="110 MHz")
    assert (result["verdict"], codes(result)) == ("inconclusive", ["noise-floor"])


def test_a_compressing_preamplifier_is_not_a_pass():
    gain = [(30e6, 30.0), (1e9, 30.0)]
    result = measure(open_site([lobed_line(125e6, 30.5)], gain_table=gain, compression_dbuv=45.0))
    assert result["verdict"] == "inconclusive"
    assert "compression" in codes(result)


def test_peaks_left_without_a_final_reading_are_not_a_pass():
    lines = [lobed_line(110e6 + 10e6 * n, 28.5) for n in range(10)]
    result = measure(open_site(lines), max_suspects=8)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["too-many-suspects"])


def test_two_antennas_are_each_put_up_once():
    world = radiated_site("fail", 3, antennas=2)
    person = Person(world)
    result = measure(world, operator=person, start="30 MHz", stop="1 GHz")
    assert [prompt.facts["state"] for prompt in person.prompts] == ["biconical", "log-periodic"]
    assert (result["verdict"], result["scope"]) == ("fail", "full")
    for each in result["emissions"]:
        wanted = "biconical" if each["frequency_hz"] < 200e6 else "log-periodic"
        assert each["details"]["input"] == wanted
    assert len(result["details"]["proof_of_life"]) == 4


def test_the_distance_counts_from_the_boundary_of_the_eut():
    def run(**eut):
        site = {"distance": "3.5 m", "distance_from": "table-centre"}
        world = open_site([lobed_line(125e6, 39.0, distance_m=3)], distance_m=3)
        return measure(world, site=site, eut=eut)

    found = near(run(radius="50 cm"), 125e6)
    assert found["limit_db"] == pytest.approx(40.46, abs=0.005)
    assert found["normalized_level_db"] == pytest.approx(found["level_db"] - 10.46, abs=0.005)
    with pytest.raises(InputError, match=r"not at 3\.3 m"):
        run(radius="20 cm")
    with pytest.raises(InputError, match=r"eut\.radius"):
        run()
