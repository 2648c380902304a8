"""Real kinds of emission in Rayleigh noise: at the ports, in the loop and above 1 GHz."""

import random
from dataclasses import replace

import numpy as np
import pytest

from controller.methods.stages.timing import longest_wait_s
from hal.devices import Envelope
from hal.sim.emitters import Emitter, Pulse
from hal.sim.fields import uniform
from hal.sim.modem import noise_band
from hal.sim.port_products import COUPLINGS, Comb, PortProduct
from hal.sim.products import raised
from tests.hard_ports import run_on, trial
from tests.running import codes

PART_OF_BAND_B_HZ, LOOP_HZ, HORN_HZ = (8e6, 14e6), (1e6, 1.5e6), (1.81e9, 1.89e9)


def product(port, seed=1):
    return PortProduct(random.Random(seed), coupling=COUPLINGS[port])


@pytest.mark.parametrize(
    ("port", "kind", "range_hz"),
    [
        ("mains", "hump", PART_OF_BAND_B_HZ),
        ("mains", "impulses", PART_OF_BAND_B_HZ),
        ("mains", "line-under-impulses", PART_OF_BAND_B_HZ),
        ("telecom", "drift", PART_OF_BAND_B_HZ),
        ("telecom", "harmonics", PART_OF_BAND_B_HZ),
        ("telecom", "noise", PART_OF_BAND_B_HZ),
        ("loop", "gated-noise", LOOP_HZ),
        ("horn", "spread-clock", HORN_HZ),
    ],
)
def test_what_is_over_the_limit_fails_at_its_true_level(port, kind, range_hz):
    result = trial(port, kind, 2.5, range_hz=range_hz)
    assert result["verdict"] == "fail"
    assert result["read_db"] == pytest.approx(result["true_db"], abs=0.5)


@pytest.mark.parametrize(
    ("port", "kind", "range_hz", "most_rows", "most_s"),
    [
        ("mains", "gated-noise", PART_OF_BAND_B_HZ, 30, 1200),
        ("telecom", "random-spikes", PART_OF_BAND_B_HZ, 20, 900),
        ("horn", "hump", HORN_HZ, 8, 1200),
        ("horn", "impulses", HORN_HZ, 8, 1500),
    ],
)
def test_a_band_under_the_limit_passes_with_a_few_finals(port, kind, range_hz, most_rows, most_s):
    result = trial(port, kind, -3.0, range_hz=range_hz)
    assert (result["verdict"], result["codes"]) == ("pass", [])
    assert len(result["emissions"]) <= most_rows
    assert result["site_time_s"] < most_s


def test_a_gated_line_beneath_impulses_fails_although_its_average_is_far_under_the_limit():
    drawn, coupling = product("telecom"), COUPLINGS["telecom"]

    def at_quasi_peak(emitters, excess_db):
        by_db = excess_db - coupling.true_excess_db(emitters, PART_OF_BAND_B_HZ)["qp"]
        return [raised(each, by_db) for each in emitters]

    gated = drawn.line(11.3e6, 0, pulse=Pulse(0.0005, 0.01, 0.003))
    emitters = at_quasi_peak(drawn.impulses(11e6, 0, 1.5e6), -4.5) + at_quasi_peak(gated, 2)
    result = run_on("telecom", emitters + drawn.line(8.3e6, -8), PART_OF_BAND_B_HZ, 1)
    worst = result["emissions"][0]
    assert (worst["verdict"], worst["detector"]) == ("fail", "qp")
    assert worst["frequency_hz"] == pytest.approx(11.3e6, abs=5e3)


def test_the_final_of_random_spikes_is_at_their_top_and_not_at_the_highest_one_seen():
    result = trial("mains", "random-spikes", 2.5, seed=2)
    assert result["read_db"] == pytest.approx(2.5, abs=0.5)


def test_a_switching_supply_has_room_for_all_its_lines():
    result = trial("mains", "comb", 9.0, range_hz=(150e3, 6e6))
    assert (result["verdict"], codes(result)) == ("fail", [])
    assert result["read_db"] == pytest.approx(result["true_db"], abs=0.5)
    assert len(result["emissions"]) > 2 * 60


def test_the_lines_of_a_comb_share_the_loops_turns():
    lines = product("loop").harmonics(np.arange(1.02e6, 1.42e6, 40e3).tolist(), 20.0)
    result = run_on("loop", lines, LOOP_HZ, eut={"marker": "1.02 MHz"})
    assert len(result["emissions"]) == 10
    assert -result["emissions"][0]["margin_db"] == pytest.approx(20, abs=0.5)
    # Alone, each would take four turns of 30 s.
    assert result["stage_time_s"]["maximize"] < 10 * 4 * 30 * 0.8


@pytest.mark.parametrize(("until_s", "found"), [(np.inf, []), (100.0, ["no-proof-of-life"])])
def test_the_modem_is_known_by_its_own_band_beside_a_higher_one(until_s, found):
    supply = Emitter(2.3e6, uniform(33.0), "noise", 0.2e6, edge_hz=20e3)
    modem = replace(noise_band(3.2e6, 3.4e6, uniform(28.0)), active_s=(0.0, until_s))
    result = run_on(
        "loop", [supply, modem], (2e6, 5e6), worse_db=-10, quiet=True, modes=["transmit"]
    )
    assert codes(result) == found


def test_the_euts_own_band_is_not_taken_for_noise_when_the_preamplifier_goes_off():
    band = Emitter(1e6, uniform(82.0), "noise", 2e6, edge_hz=50e3)
    # Its peaks overload the preamplifier, and lie over the limit of 64 dBµV for the average.
    strong = Emitter(1.2e6, uniform(90.0), pulse=Pulse(1e-4, 1e-2))
    result = run_on("telecom", [band, strong], (0.9e6, 1.3e6), quiet=True)
    assert "noise-floor" not in codes(result)


def test_noise_that_the_mains_gates_repeats_with_the_mains_in_9_khz_too():
    chance, time_ms = np.random.default_rng(1), np.arange(15_000)
    squares = chance.exponential(size=(15_000, 7)).max(axis=1)
    level_dbuv = 10 * np.log10(squares) + np.where(time_ms % 10 < 2, 50, 10)
    assert 0.01 <= longest_wait_s(Envelope(level_dbuv, 1e-3, overload=False), 9e3) < 0.1
    level_dbuv[::2000] = 80
    assert longest_wait_s(Envelope(level_dbuv, 1e-3, False), 9e3) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_simulated_comb_has_lines_and_nulls_and_merges_into_a_plateau(seed):
    comb, plateau = product("mains", seed).switching_comb(0.0)
    assert isinstance(comb, Comb)
    assert 60e3 <= comb.spacing_hz <= 100e3

    def volts(emitter, harmonics):
        return emitter.shape(harmonics * comb.spacing_hz - emitter.frequency_hz, 9e3)

    low, high = np.arange(3.0, 14.0), np.arange(260.0, 290.0)
    assert volts(comb, low + 0.5).max() < 1e-6 * volts(comb, low).min()
    assert volts(comb, low).min() < volts(comb, low).max() / 2.5
    assert volts(comb, high).max() < volts(plateau, high + 0.5).min() / 10


def test_the_truth_takes_each_limits_own_detector():
    """On for a quarter of the time, a carrier averages 12.04 dB under its peak."""
    keyed = Emitter(2e9, uniform(66.0), pulse=Pulse(0.25e-3, 1e-3))
    excess_db = COUPLINGS["horn"].true_excess_db([keyed])
    assert excess_db == pytest.approx({"peak": 66 - 70, "av": 66 - 12.04 - 50}, abs=0.05)
