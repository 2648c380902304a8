"""Emissions of real products, read through Rayleigh noise. Class B is 30 dBµV/m at 10 m."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.methods.stages.refinement import has_flat_top
from controller.methods.stages.timing import longest_wait_s
from hal.devices import Envelope, Sweep
from hal.sim.emitters import Pulse
from hal.sim.products import Product, true_levels_db, tunings_hz, with_receiver_noise
from hal.sim.scenarios import ambient_line, open_site
from tests.fields import quietest_receiver
from tests.hard_sites import HardSite
from tests.running import codes, measure, near

pytestmark = pytest.mark.usefixtures("slow_instruments")

LOW = {"start": "40 MHz", "stop": "60 MHz"}
NOISY_DB = 20


def run(emitters, worse_db=0.0, scan="stepped", **plan):
    marker = Product(random.Random(0)).line(58e6, -6)
    world = with_receiver_noise(open_site([*emitters, *marker]), worse_db)
    return measure(world, site=quietest_receiver(scan), **LOW | plan)


def product(seed=1):
    return Product(random.Random(seed))


@given(st.floats(1, 5), st.integers(0, 1000))
def test_spikes_of_random_height_have_no_long_period_and_a_burst_above_them_has(spread_db, seed):
    level_dbuv = np.random.default_rng(seed).normal(40, spread_db, (691, 2)).max(axis=1)
    assert longest_wait_s(Envelope(level_dbuv, 0.022, False), 120e3) < 0.2
    level_dbuv[50::100] = 40 + 9 * spread_db
    assert longest_wait_s(Envelope(level_dbuv, 0.022, False), 120e3) == pytest.approx(2.2, abs=0.1)


@given(st.floats(2, 4), st.floats(-6, 8), st.integers(0, 1000))
def test_spikes_of_random_height_on_a_line_have_no_long_period(spread_db, over_db, seed):
    """Every tenth millisecond has one, on a line."""
    chance = np.random.default_rng(seed)
    volts = 1 + chance.normal(0, 0.01, 15000)
    volts[::10] += 10 ** (chance.normal(over_db, spread_db, 1500) / 20)
    assert longest_wait_s(Envelope(20 * np.log10(volts), 0.001, False), 120e3) < 0.2


@pytest.mark.parametrize(
    ("kind", "more"),
    [("hump", ()), ("gated_hump", ()), ("impulses", ()), ("impulses", (3.0,))],
    ids=["noise", "gated", "equal spikes", "random spikes"],
)
def test_a_hump_is_read_at_its_true_top_with_a_few_finals(kind, more):
    result = run(getattr(product(), kind)(47e6, 2.5, 5e6, *more))
    assert result["verdict"] == "fail"
    assert result["emissions"][0]["level_db"] == pytest.approx(32.5, abs=0.6)
    assert len(result["emissions"]) <= 8
    assert result["site_time_s"] < 1500


@pytest.mark.parametrize("scan", ["stepped", "auto"])
@pytest.mark.parametrize("kind", ["hump", "spread clock"])
def test_a_source_beside_impulses_with_higher_peaks_is_measured(kind, scan):
    """The impulses' peaks are 7 dB over the limit, and their quasi-peak 4.5 dB under it."""
    drawn = product(4)
    beside = drawn.hump(218e6, 2, 1.5e6) if kind == "hump" else drawn.spread_clock(218.5e6, 2)
    emitters = drawn.impulses(214e6, -4.5, 5e6) + beside + drawn.line(222.5e6, -8)
    worst = run(emitters, scan=scan, start="210 MHz", stop="224 MHz")["emissions"][0]
    assert worst["verdict"] == "fail"
    assert worst["frequency_hz"] == pytest.approx(218e6, abs=0.8e6)
    assert 31.4 < worst["level_db"] < 33.5


def test_a_line_that_is_gated_with_the_mains_is_found_beneath_impulses():
    """It is on for a tenth of the time, so its average is 20 dB under its peak."""
    drawn = product(2)
    gated = drawn.line(47.4e6, 2.0, pulse=Pulse(0.001, 0.01, 0.003))
    worst = run(drawn.impulses(47e6, -4.5, 3e6) + gated)["emissions"][0]
    assert (worst["verdict"], round(worst["frequency_hz"], -5)) == ("fail", 47.4e6)


def test_an_ambient_that_hid_in_the_noise_of_its_scan_is_no_marker():
    """The EUT's lines are at 981.35 MHz and 994.14 MHz, and a clearer ambient at 984.44 MHz."""
    result = HardSite(10125, [], (950, 1000)).run()
    assert result["verdict"] == "pass"
    assert round(result["details"]["proof_of_life"][0]["frequency_hz"], -6) in (981e6, 994e6)


def test_a_line_whose_level_rises_for_many_minutes_does_not_pass():
    (line,) = product().line(47e6, 2.0)
    result = run([replace(line, variation_db=lambda t_s: -5 * math.exp(-t_s / 400))])
    assert near(result, 47e6)["verdict"] == "fail"


def test_a_line_that_still_rises_after_ten_minutes_withholds_the_pass():
    """Each minute takes an eighth off its margin."""
    (line,) = product().line(47e6, 0.0)
    rising = replace(line, variation_db=lambda t_s: -4 * math.exp(-t_s / 450))
    result = measure(open_site([rising, *product().line(58e6, -6)]), **LOW)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["unsettled"])


def test_a_search_of_slow_readings_keeps_to_the_time_budget():
    """A carrier on the air for 12 s in every 40 s is followed with dwells of half a minute."""
    keyed = ambient_line(47e6, 38.0, variation_db=lambda t_s: 0 if (t_s - 30) % 40 < 12 else -80)
    result = run([keyed], time_budget="15 min")
    assert result["verdict"] == "inconclusive"
    assert result["site_time_s"] < 1500


@pytest.mark.parametrize(
    ("level_dbuv", "broad"),
    [([18.4, 18.8, 18.5, 15.3, 0.9], True), ([12.8, 18.8, 12.8, -5.2, -35], False)],
    ids=["edge of a band", "line"],
)
def test_the_edge_of_a_band_is_no_line_that_has_moved(level_dbuv, broad):
    """A Gaussian filter has lost 6 dB half a bandwidth off, and 24 dB a whole one."""
    sweep = Sweep(100e6 + 60e3 * np.arange(5), np.array(level_dbuv), np.zeros(5), False)
    assert has_flat_top(sweep, 120e3) == broad


def test_a_spread_clock_is_read_at_its_ear():
    result = run(product().spread_clock(200e6, 2.5), start="195 MHz", stop="205 MHz")
    assert result["emissions"][0]["level_db"] == pytest.approx(32.5, abs=0.5)


@pytest.mark.parametrize("strategy", ["fast", "standard"])
def test_a_line_under_impulses_with_another_pattern_fails(strategy):
    drawn = product(2)
    emitters = drawn.impulses(47e6, -4.5, 3e6) + drawn.line(47.2e6, 2.0)
    true_db = true_levels_db(emitters, tunings_hz(emitters, 40e6, 60e6)).max()
    worst = run(emitters, scan="auto", strategy=strategy)["emissions"][0]
    assert worst["frequency_hz"] == pytest.approx(47.2e6, abs=30e3)
    assert worst["level_db"] == pytest.approx(true_db, abs=0.5)


def test_a_line_among_spikes_of_random_height_is_not_taken_to_have_wandered():
    """Together they are 1 dB under the limit at the line, and the spikes alone 4.6 dB."""
    result = HardSite(1160, ["random-spikes"], (205, 255)).run()
    assert near(result, 215.368e6, within_hz=30e3)["margin_db"] == pytest.approx(1.0, abs=1.0)


@pytest.mark.parametrize("worse_db", [0, 12])
def test_a_line_that_drifts_300_khz_as_it_warms_is_followed(worse_db):
    worst = run(product().warming_line(47e6, 2.5, 300e3, 300), worse_db)["emissions"][0]
    assert (worst["verdict"], worst["details"]["drifting"]) == ("fail", True)
    assert 32.0 < worst["level_db"] < 33.5


@pytest.mark.parametrize("scan", ["stepped", "auto"])
def test_a_line_that_drifts_among_higher_spikes_is_followed_by_its_average(scan):
    drawn = product(3)
    emitters = drawn.impulses(47e6, -8, 3e6, 3.0) + drawn.warming_line(47.2e6, 2.0, -400e3, 300)
    worst = run(emitters, scan=scan)["emissions"][0]
    assert (worst["verdict"], worst["details"]["drifting"]) == ("fail", True)
    # The spikes add up to 2.4 dB where their lobe meets the line's.
    assert 31.5 < worst["level_db"] < 34.6


@pytest.mark.parametrize(("excess_db", "verdict"), [(-1.5, "inconclusive"), (0.6, "fail")])
def test_a_line_that_noise_is_shown_to_tip_over_the_limit_does_not_fail(excess_db, verdict):
    """The noise's quasi-peak is about 6 dB under the limit, which clause 7 allows."""
    line = near(run(product().line(47e6, excess_db), worse_db=NOISY_DB, scan="auto"), 47e6)
    assert line["margin_db"] < 0
    assert line["level_db"] - line["ambient_db"] > 6
    assert line["verdict"] == verdict


def test_noise_makes_no_steady_line_intermittent_and_no_suspect_of_its_own():
    """Its peaks come to about 12 dB under the limit."""
    result = run(product().line(47e6, -3), worse_db=12)
    assert (result["verdict"], len(result["emissions"])) == ("pass", 2)
    assert all(each["details"]["period_s"] is None for each in result["emissions"])
    assert near(result, 47e6)["details"]["kind"] == "narrowband"


def test_a_line_in_a_floor_just_under_the_limit_is_found_by_average():
    result = run(product().line(47e6, 1.0), worse_db=23, scan="auto")
    assert near(result, 47e6)["margin_db"] < -1
    assert result["verdict"] != "pass"


def test_a_dense_comb_needs_few_finals_and_its_top_is_among_them():
    comb = product().dense_comb(50e6, -2.5, count=40, spacing_hz=400e3)
    result = measure(with_receiver_noise(open_site(comb)), site=quietest_receiver(), **LOW)
    assert (result["verdict"], len(result["emissions"]) <= 16) == ("pass", True)
    assert result["emissions"][0]["level_db"] == pytest.approx(27.5, abs=0.5)


def test_a_line_of_another_source_within_a_comb_gets_its_own_final():
    drawn = product()
    comb = drawn.dense_comb(50e6, -2.5, count=40, spacing_hz=400e3)
    (other,) = drawn.line(comb[30].frequency_hz, 1.5)
    comb[30] = other
    result = measure(with_receiver_noise(open_site(comb)), site=quietest_receiver(), **LOW)
    assert near(result, other.frequency_hz)["verdict"] == "fail"


def test_a_run_past_its_time_budget_ends_inconclusive_with_what_it_has():
    drawn = product()
    lines = [line for n in range(5) for line in drawn.line(42e6 + 3e6 * n, -2)]
    result = run(lines, time_budget="4 min")
    assert (result["status"], result["verdict"]) == ("completed", "inconclusive")
    assert (codes(result), result["scope"]) == (["time-budget"], "partial")
    assert 0 < len(result["emissions"]) < 5
    assert result["site_time_s"] < 330
    assert result["details"]["proof_of_life"][-1]["when"] == "end"
