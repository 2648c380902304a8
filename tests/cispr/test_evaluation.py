from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.cispr.detectors import DETECTOR_NAMES
from controller.cispr.evaluation import evaluate
from controller.cispr.scans import Imported
from controller.errors import InputError
from tests.cispr.traces import CLASS_B, MAINS, mains, trace, verdict


@settings(max_examples=300)
@given(
    st.sampled_from(list(DETECTOR_NAMES)),
    st.sampled_from([None, 9e3, 120e3, 1e6]),
    st.sampled_from([30e3, 60e3, 500e3]),
    st.lists(st.floats(-20, 30), min_size=1, max_size=30),
    st.data(),
)
def test_a_point_over_the_limit_never_passes(detector, rbw_hz, step_hz, levels, data):
    start_hz = data.draw(st.sampled_from([30e6, 230e6 - 5 * step_hz, 230e6, 900e6]))
    grid = {"start_hz": start_hz, "step_hz": step_hz, "count": len(levels)}
    index = data.draw(st.integers(0, len(levels) - 1))
    limit_db = 30 if start_hz + index * step_hz <= 230e6 else 37
    tops = dict(enumerate(levels)) | {index: limit_db + data.draw(st.floats(1e-6, 40))}
    traces = [trace(detector, tops, rbw_hz=rbw_hz, **grid)]
    if data.draw(st.booleans()):
        traces.append(trace("peak", **grid))
    ambients = [trace("peak", tops, rbw_hz=1e6, **grid)] if data.draw(st.booleans()) else []
    assert verdict(*traces, ambients=ambients, gapless=data.draw(st.booleans())) != "pass"


@pytest.mark.parametrize("detector", ["av", "rms", "sample", "log-av", "min"])
def test_a_quiet_trace_of_a_weak_detector_passes_only_beside_a_peak_trace(detector):
    assert verdict(trace(detector)) == "inconclusive"
    assert verdict(trace(detector), trace("peak")) == "pass"
    assert verdict(trace(detector), trace("peak", count=50)) == "inconclusive"


def test_quasi_peak_decides_over_peak():
    assert verdict(trace("peak", {50: 40}), trace("qp", {50: 30})) == "pass"
    assert verdict(trace("peak", {50: 40}), trace("qp", {50: 31})) == "fail"
    assert verdict(trace("peak", {50: 40}), trace("qp", count=40)) == "inconclusive"


def test_a_quasi_peak_reading_off_tune_does_not_clear_a_peak():
    peak = trace("peak", {49: 27, 50: 33, 51: 27})
    assert verdict(peak, trace("qp", {0: 27}, start_hz=103.06e6, count=1)) == "inconclusive"
    assert verdict(peak, trace("qp", {0: 27}, start_hz=103e6, count=1)) == "pass"


@pytest.mark.parametrize("index", [0, 50, 99])
def test_one_average_trace_does_not_clear_two_mains_lines(index):
    live, neutral, average = mains("peak"), mains("peak", {index: 50}), mains("av")
    assert verdict(live, neutral, average, limits=MAINS) == "inconclusive"
    assert verdict(live, neutral, average, mains("av"), limits=MAINS) == "pass"


def test_coarse_steps():
    assert verdict(trace("qp", {50: 23.9}, step_hz=120e3)) == "pass"
    assert verdict(trace("qp", {50: 24.1}, step_hz=120e3)) == "inconclusive"
    assert verdict(trace("qp", step_hz=1e6)) == "inconclusive"
    assert verdict(trace("qp", {50: 30}, step_hz=1e6), gapless=True) == "pass"


def test_steps_are_weighed_against_the_margin_of_the_detector_that_decides():
    peak = mains("peak", {50: 50}, 5e3)
    assert verdict(peak, mains("av", {50: 44}, 5e3), limits=MAINS) == "pass"
    assert verdict(peak, mains("av", {50: 45}, 5e3), limits=MAINS) == "inconclusive"


def test_a_hole_across_the_edge_of_a_band_is_doubted():
    holed = replace(trace("qp", count=4), frequency_hz=np.array([10e6, 10.004e6, 90e6, 90.06e6]))
    assert verdict(holed) == "inconclusive"


def test_points_without_a_limit_are_left_out():
    outcome = evaluate(Imported([trace("qp", {99: 80}, start_hz=997e6)], CLASS_B))
    assert outcome.verdict == "pass"
    assert any("no limit from 1 GHz" in note for note in outcome.notes)
    beyond = evaluate(Imported([trace("qp", start_hz=2e9)], CLASS_B))
    assert (beyond.verdict, beyond.findings[0].code) == ("inconclusive", "no-limit")


def test_a_limit_with_a_hole_where_the_points_are():
    low, high = CLASS_B.segments[2:]
    holed = replace(CLASS_B, segments=(replace(low, stop_hz=50e6), high))
    sparse = replace(trace("qp", count=3), frequency_hz=np.array([20e6, 100e6, 2e9]))
    assert verdict(sparse, limits=holed) == "inconclusive"


def test_the_ambient():
    eut = trace("qp", {50: 40})
    assert verdict(eut, ambients=[trace("qp", {50: 26})]) == "fail"
    assert verdict(eut, ambients=[trace("qp", {50: 27})]) == "inconclusive"
    shoulder = trace("qp", {50: 40, 51: 38})
    assert verdict(shoulder, ambients=[trace("qp", {50: 39})]) == "fail"


@pytest.mark.parametrize("ambient", [trace("av"), trace("qp", count=9), trace("qp", rbw_hz=9e3)])
def test_an_ambient_that_would_read_too_low_is_refused(ambient):
    with pytest.raises(InputError, match="same settings"):
        verdict(trace("qp", {50: 40}), ambients=[ambient])


def test_the_record_holds_the_six_highest_relative_to_the_limit():
    tops = {10: 20, 20: 19, 30: 18, 40: 17, 60: 28, 70: 22, 80: 21, 90: 16}
    outcome = evaluate(Imported([trace("qp", tops, start_hz=227e6)], CLASS_B))
    assert [e.margin_db for e in outcome.emissions] == [9, 10, 11, 12, 13, 15]


def test_two_detectors_on_one_emission_count_once_in_the_record():
    tops = {index: 45 - index / 10 for index in range(10, 90, 10)}
    average = mains("av", {index: db - 10 for index, db in tops.items()})
    outcome = evaluate(Imported([mains("qp", tops), average], MAINS))
    assert len({e.frequency_hz for e in outcome.emissions}) == 6
