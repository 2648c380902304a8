"""Bursts, drift, clicks and ambients that come and go. Class B is 30 dBµV/m here."""

import math

import pytest

from hal.sim.emitters import Pulse
from hal.sim.scenarios import ambient_line, lobed_line, open_site
from tests.hard_sites import trial
from tests.running import measure, near

MARKER = lobed_line(158e6, 25.0)
NARROW = {"start": "140 MHz", "stop": "160 MHz"}
TIME_DOMAIN = {
    "receiver": {
        "driver": "rs-esr",
        "link": "memory://receiver",
        "settings": {"scan": "time-domain"},
    }
}


def run(*emitters, **changes):
    return measure(open_site([*emitters, MARKER]), **NARROW | changes)


def test_bursts_of_20_ms_every_2_s_are_caught_when_the_cycle_is_declared():
    bursts = lobed_line(150e6, 45.0, pulse=Pulse(0.02, 2.0, 0.7))
    result = run(bursts, site=TIME_DOMAIN, eut={"cycle": "2 s", "burst": "20 ms"})
    found = near(result, 150e6)
    assert found["verdict"] == "fail"
    assert found["details"]["peak_db"] == pytest.approx(45.0, abs=0.7)
    assert found["details"]["dwell_s"] >= 2
    assert result["reach"]["shortest_burst_s"] <= 0.02
    assert result["reach"]["longest_period_at_every_position_s"] >= 2


def test_a_drifting_line_is_followed():
    line = lobed_line(150e6, 32.0, drift_hz=lambda t_s: 500e3 * (1 - math.exp(-t_s / 300)))
    found = near(run(line), 150.25e6, within_hz=300e3)
    assert (found["verdict"], found["details"]["drifting"]) == ("fail", True)
    assert found["level_db"] == pytest.approx(32.0, abs=0.7)


def watch_final(variation_db, **changes):
    """The level varies from the moment that the receiver first turns to quasi-peak."""
    began_s = []
    line = lobed_line(
        150e6, 28.0, variation_db=lambda t_s: variation_db(t_s - began_s[0]) if began_s else 0.0
    )
    world = open_site([line, MARKER])
    receive = world.receive

    def spy(frequency_hz, start_s, dwell_s, rbw_hz, detector, *rest):
        if detector == "qp" and abs(frequency_hz[0] - 150e6) < 1e5 and not began_s:
            began_s.append(start_s[0])
        return receive(frequency_hz, start_s, dwell_s, rbw_hz, detector, *rest)

    world.receive = spy
    return near(measure(world, **NARROW | changes), 150e6)


def test_a_slow_drift_is_watched_until_it_has_settled():
    found = watch_final(lambda t_s: min(6.0, 0.4 * t_s))
    assert (found["verdict"], found["details"]["unsteady_rule"]) == ("fail", "settled")
    assert found["level_db"] == pytest.approx(34.0, abs=0.6)


@pytest.mark.parametrize(("clicks_s", "verdict"), [((1.5,), "pass"), ((1.5, 31.5), "fail")])
def test_a_click_counts_only_if_it_comes_again(clicks_s, verdict):
    found = watch_final(lambda t_s: 8.0 * any(abs(t_s - at_s) < 0.1 for at_s in clicks_s))
    assert found["verdict"] == verdict


def test_an_ambient_that_comes_on_in_mid_run_is_not_put_down_to_the_eut():
    world = open_site([ambient_line(150e6, 40.0, active_s=(60, math.inf)), MARKER])
    result = measure(world, **NARROW)
    found = near({"emissions": result["details"]["ambient_readings"]}, 150e6)
    assert (result["verdict"], found["code"]) == ("inconclusive", "ambient")
    assert near({"emissions": result["masked"]}, 150e6)["comes_and_goes"]
    assert world.power_cycles == 0


def test_a_flat_band_is_a_few_broadband_maxima():
    result = run(lobed_line(148e6, 38.0, kind="noise", span_hz=12e6, edge_hz=20e3))
    band = [each for each in result["emissions"] if each["frequency_hz"] < 155e6]
    assert result["verdict"] == "fail"
    assert 1 <= len(band) <= 3
    assert {each["details"]["kind"] for each in band} == {"broadband"}
    assert near(result, 158e6)["details"]["kind"] == "narrowband"


def test_a_preamplifier_compressed_from_outside_the_range_is_noticed():
    gain = {"gain_table": [(30e6, 25.0), (1e9, 25.0)], "compression_dbuv": 100.0}
    result = measure(open_site([ambient_line(470e6, 105.0), MARKER], **gain), **NARROW)
    assert result["verdict"] == "inconclusive"
    assert "compression" in [finding["code"] for finding in result["findings"]]


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_slice_of_the_campaign_has_no_wrong_verdict(seed):
    assert trial(seed)["wrong"] is None
