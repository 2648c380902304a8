"""What imported traces leave uncovered, and what may hide between their points."""

from dataclasses import replace

import numpy as np
import pytest

from controller.cispr.limits import Geometry
from controller.cispr.trace_coverage import coverage_departures, swept_ranges
from controller.formats.limit_files import load_limits
from tests.cispr.traces import MAINS, judged, mains, trace, verdict

RADIATED = load_limits("cispr22-b-radiated")


def sweep(start_mhz, stop_mhz):
    return trace("peak", start_hz=start_mhz * 1e6, step_hz=1e6, count=stop_mhz - start_mhz + 1)


def gaps(*traces):
    outcome = judged(*traces, limits=RADIATED, gapless=True)
    assert (outcome.verdict, outcome.scope) == ("pass", "partial")
    texts = (each.text for each in outcome.departures if each.code == "range")
    return [text.removeprefix("No sweep was judged from ").rstrip(".") for text in texts]


def test_each_gap_is_a_departure():
    assert gaps(sweep(30, 100), sweep(300, 1000)) == ["100 MHz to 300 MHz"]
    assert gaps(sweep(40, 900)) == ["30 MHz to 40 MHz", "900 MHz to 1 GHz"]
    assert gaps(sweep(30, 300), sweep(300, 1000)) == []


def test_so_is_a_hole_within_one_trace():
    whole = sweep(30, 1000)
    kept = (whole.frequency_hz <= 100e6) | (whole.frequency_hz >= 300e6)
    joined = replace(whole, frequency_hz=whole.frequency_hz[kept], level_db=whole.level_db[kept])
    assert gaps(joined) == ["100 MHz to 300 MHz"]


def test_a_list_of_final_results_covers_no_range():
    assert gaps(replace(sweep(30, 1000), finals=True)) == ["30 MHz to 1 GHz"]


def test_bands_for_some_equipment_are_said_to_be_left_out():
    low, high = RADIATED.segments
    limits = replace(RADIATED, segments=(low, replace(high, applies_to="outdoor")))
    assert "conditional-bands" in [
        each.code for each in judged(trace("qp"), limits=limits).departures
    ]


@pytest.mark.parametrize(("ambient_db", "departs"), [(20, True), (36, False)])
def test_a_short_distance_needs_an_ambient_that_is_high(ambient_db, departs):
    outcome = judged(
        trace("qp"),
        limits=load_limits("ks-x-3141-a"),
        geometry=Geometry(3.0, high_ambient=True),
        ambients=[trace("qp", {5: ambient_db})],
    )
    assert ("distance" in [each.code for each in outcome.departures]) == departs


def test_a_clock_at_a_step_in_the_limit_is_not_passed_from_above_it():
    # 34 dB at 230 MHz, where the limit is 30, reads 29.8 from 50 kHz below and 33.8 from 10 above.
    grid = {"start_hz": 229.89e6, "count": 5}
    outcome = judged(trace("qp", {1: 29.8, 2: 33.8}, **grid))
    assert [each.code for each in outcome.findings] == ["limit-edge"]
    assert verdict(trace("qp", {2: 30, 3: 36}, **grid)) == "pass"


def test_one_peak_trace_does_not_make_up_for_two_average_ones():
    peak, live, neutral = mains("peak"), mains("av"), mains("av")
    assert verdict(peak, live, neutral, limits=MAINS) == "inconclusive"
    assert verdict(peak, mains("peak"), live, neutral, limits=MAINS) == "pass"


def test_one_fine_trace_does_not_excuse_two_coarse_ones():
    coarse = [trace("peak", step_hz=594e3, count=11) for _ in range(2)]
    assert verdict(coarse[0], trace("qp")) == "pass"
    assert verdict(*coarse, trace("qp")) == "inconclusive"


def test_a_wide_interval_is_cleared_only_by_a_sweep_across_it():
    peak = trace("peak", {3: 40}, step_hz=1e6, count=7)
    around = replace(trace("qp", count=3), frequency_hz=np.array([102.94e6, 103e6, 103.06e6]))
    assert verdict(peak, around, gapless=True) == "inconclusive"
    assert verdict(peak, trace("qp"), gapless=True) == "pass"


@pytest.mark.parametrize(
    ("steps_hz", "parts"),
    [
        ((1, 1, 4, 1, 1), 1),
        ((1, 1, 4.1, 1, 1), 2),
        ((2, 1, 5, 1, 1), 1),
        ((1, 2, 5, 1, 1), 1),
        ((1, 1, 5, 2, 1), 1),
        ((1, 1, 5, 1, 2), 1),
        ((5,), 1),
    ],
)
def test_a_hole_is_over_four_times_as_wide_as_the_two_steps_on_each_side(steps_hz, parts):
    at_hz = 1e8 + np.cumsum((0, *steps_hz))
    assert len(swept_ranges(replace(trace("qp", count=len(at_hz)), frequency_hz=at_hz))) == parts


@pytest.mark.parametrize(("start_hz", "codes"), [(30.06e6, []), (30.062e6, ["range"])])
def test_half_a_bandwidth_is_no_gap(start_hz, codes):
    assert [each.code for each in coverage_departures(RADIATED, [(start_hz, 1e9)])] == codes
