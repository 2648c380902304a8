"""What several traces prove together. Point 50 is at 103 MHz, where the limit is 30 dBµV/m."""

from dataclasses import replace

import numpy as np
import pytest

from controller.cispr.evaluation import follows_from_limit
from controller.cispr.trace import Trace
from controller.cispr.transducers import Chain, Transducer
from controller.cispr.units import Unit
from controller.errors import InputError
from controller.formats.limit_files import load_limits
from tests.cispr.traces import CLASS_B, MAINS, judged, mains, taken_with, trace, verdict

AT_HZ = 103e6
PEAK = trace("peak", {50: 33})


def listed(detector, *rows, **changes):
    """A list of final results. A row is a level at 103 MHz, or a frequency and a level."""
    pairs = sorted(row if isinstance(row, tuple) else (AT_HZ, row) for row in rows)
    columns = np.array(pairs, float).T
    return replace(Trace("t", *columns, Unit.DBUV_M, detector, finals=True), **changes)


def gapped(detector, tops=None, after=50):
    """One step of 120 kHz, in which a line may read 6.02 dB low."""
    whole = trace(detector, tops)
    return replace(whole, frequency_hz=whole.frequency_hz + 60e3 * (np.arange(100) > after))


def doubts(*traces, **options):
    """The verdict if it is a pass or a fail, and else the findings' codes."""
    outcome = judged(*traces, **options)
    if outcome.verdict != "inconclusive":
        return outcome.verdict
    return " ".join(sorted({finding.code for finding in outcome.findings})) or "an emission"


@pytest.mark.parametrize(
    ("traces", "expected"),
    [
        ([listed("qp", 30, (900e6, 37), (2e9, 80))], "pass"),
        ([listed("qp", (20e6, 0), (900e6, 0))], "pass"),
        ([listed("av", 0)], "unproven"),
        ([listed("qp", 0, calibrated=False)], "uncalibrated"),
        ([listed("qp", (229.9e6, 0), (230.05e6, 33))], "pass"),
        ([listed("av", 0), listed("peak", 0)], "pass"),
        ([listed("av", 0, 0), listed("peak", 0)], "unproven"),
        # Two lists may be of two lines, and one other reading speaks for only one.
        ([listed("av", 0), listed("av", 0), listed("peak", 0)], "unproven"),
        ([listed("av", 0), listed("av", 0), listed("peak", 0), listed("peak", 0)], "pass"),
        ([listed("av", 0), listed("av", 0), trace("peak")], "unproven"),
        ([listed("av", 0), listed("av", 0), trace("peak"), trace("peak")], "pass"),
        ([listed("av", 0), listed("rms", 0), listed("peak", 0)], "pass"),
        ([listed("av", 0), listed("av", 0), trace("peak"), trace("qp")], "unproven"),
        ([listed("peak", 0, rbw_hz=9e3), listed("peak", 0)], "pass"),
        ([listed("av", 0), listed("peak", 0, 0)], "pass"),
        ([listed("av", 0), listed("peak", (102e6, 0))], "unproven"),
        ([listed("av", 0), trace("peak")], "pass"),
        ([listed("av", (99e6, 0)), trace("peak")], "unproven"),
        ([listed("av", (110e6, 0)), trace("peak")], "unproven"),
        ([listed("peak", 33), listed("qp", 30)], "pass"),
        ([listed("peak", 33), listed("qp", (AT_HZ + 1e3, 30))], "an emission"),
        ([listed("peak", 33, 33), listed("qp", 30)], "an emission"),
        ([listed("peak", 33, 33), listed("qp", 30, 30)], "pass"),
        ([listed("peak", (AT_HZ + 1e3, 33)), trace("qp")], "pass"),
        ([listed("peak", 33), PEAK, listed("qp", 30)], "pass"),
        ([PEAK, trace("peak", start_hz=100.03e6), trace("qp")], "an emission"),
    ],
)
def test_a_list_of_finals_speaks_for_its_own_rows(traces, expected):
    assert doubts(*traces) == expected


def test_every_row_of_a_list_is_an_emission_of_its_own():
    rows = [(100e6 + 1e6 * n, 10.0 + n) for n in range(14)]
    outcome = judged(listed("qp", *rows))
    assert [each.margin_db for each in outcome.emissions] == [7, 8, 9, 10, 11, 12]
    assert outcome.judged_hz == [(at_hz, at_hz) for at_hz, _ in rows]


@pytest.mark.parametrize(
    ("off_hz", "level_db", "expected"),
    [
        # Off tune by 45 kHz it may read 3.39 dB low, and by 60 kHz 6.02 dB.
        (30e3, 30, "pass"),
        (31e3, 30, "an emission"),
        (45e3, 26.6, "pass"),
        (45e3, 26.7, "an emission"),
        (60e3, 23.9, "pass"),
        (60e3, 24, "an emission"),
        (62e3, 0, "an emission"),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_final_clears_a_peak_if_it_was_tuned_near_enough(sign, off_hz, level_db, expected):
    row = (AT_HZ + sign * off_hz, level_db)
    assert doubts(PEAK, listed("qp", row)) == expected
    assert doubts(PEAK, listed("qp", row, *((n * 25e6, 0) for n in range(2, 8)))) == expected
    assert doubts(PEAK, listed("qp", row, (200e6, 0))) == expected
    assert doubts(PEAK, listed("qp", row, (50e6, 0))) == expected


@pytest.mark.parametrize(
    ("traces", "expected"),
    [
        ([trace("av")], "unproven"),
        ([trace("qp", rbw_hz=118e3, step_hz=59e3)], "unproven"),
        ([trace("qp", rbw_hz=118.8e3, step_hz=59e3)], "pass"),
        ([PEAK, trace("qp", rbw_hz=118e3, step_hz=60e3)], "an emission"),
        ([trace("rms", {50: 33}), trace("peak")], "an emission"),
        ([trace("rms", {50: 33}), trace("qp")], "pass"),
        ([trace("av", {50: 33}), trace("qp")], "fail"),
        ([replace(trace("qp"), calibrated=False)], "uncalibrated"),
        ([replace(trace("qp", {50: 40}), calibrated=False)], "uncalibrated"),
        ([PEAK, replace(trace("qp"), calibrated=False)], "uncalibrated"),
    ],
)
def test_only_a_fit_detector_bandwidth_and_calibration_prove_a_limit(traces, expected):
    assert doubts(*traces) == expected


def test_an_uncalibrated_level_has_no_verdict_and_clears_no_other():
    found = judged(PEAK, replace(trace("qp", {9: 20}), calibrated=False)).emissions
    assert [(e.judgement.verdict, e.judgement.code) for e in found] == [
        ("inconclusive", "detector"),
        ("inconclusive", "uncalibrated"),
    ]


def test_a_masked_average_over_the_limit_is_not_undone_by_a_quiet_quasi_peak():
    ambients = [trace("peak", {50: 33})]
    assert doubts(trace("av", {50: 33}), trace("qp"), ambients=ambients) == "an emission"


def test_quasi_peak_clears_a_peak_against_the_average_limit():
    assert verdict(mains("peak", {50: 50}), mains("qp", {50: 46}), limits=MAINS) == "pass"
    assert verdict(mains("peak"), mains("qp", {50: 47}), limits=MAINS) == "inconclusive"


@pytest.mark.parametrize(
    ("traces", "expected"),
    [
        ([gapped("qp", {50: 23.9, 49: 30, 52: 30})], "pass"),
        ([gapped("qp", {50: 24})], "steps"),
        ([gapped("qp", {51: 24})], "steps"),
        ([gapped("qp", {49: 30, 50: 24})], "steps"),
        ([gapped("qp", {50: 24}), trace("peak", count=101)], "pass"),
        ([gapped("qp", {50: 24}), trace("qp", count=101)], "steps"),
        ([gapped("qp", {50: 24}), trace("qp", count=102, rbw_hz=130e3)], "steps"),
        ([gapped("qp", {50: 24}), trace("av", count=101)], "steps"),
        ([gapped("qp", {50: 24}), gapped("peak", after=9)], "steps"),
        ([gapped("qp", {50: 24}), listed("peak", (99e6, 0), (110e6, 0))], "steps"),
        ([gapped("peak", {50: 24}), listed("qp", 0)], "steps"),
        ([gapped("peak", {50: 24}), listed("qp", (100e6, 0), (103.12e6, 0))], "steps"),
        ([gapped("peak", {50: 24}), listed("qp", 0, (103.12e6, 0))], "pass"),
    ],
)
def test_a_line_could_lie_in_a_coarse_step(traces, expected):
    assert doubts(*traces) == expected


@pytest.mark.parametrize(
    ("index", "after", "code"),
    [(50, 50, "steps"), (51, 50, "steps"), (0, 0, "steps"), (49, 50, None), (52, 50, None)],
)
def test_an_emission_beside_a_coarse_step_says_so(index, after, code):
    assert judged(gapped("qp", {index: 29}, after)).emissions[0].judgement.code == code


@pytest.mark.parametrize(
    ("above_hz", "options", "expected"),
    [
        ([30.061e6], {}, "pass"),
        ([30.062e6], {}, "steps"),
        ([30.062e6], {"gapless": True}, "pass"),
        ([30.1e6, 30.16e6, 30.26e6], {}, "pass"),
        ([30.11e6, 30.17e6, 30.27e6], {}, "steps"),
    ],
)
def test_a_gap_at_a_bands_edge_may_be_as_wide_as_a_step(above_hz, options, expected):
    at_hz = np.array([29.999e6, *above_hz])
    across = replace(trace("peak", count=len(at_hz)), frequency_hz=at_hz)
    assert doubts(across, **options) == expected


def test_a_wide_bandwidth_bridges_a_wider_gap():
    across = replace(trace("peak", count=2, rbw_hz=1e6), frequency_hz=np.array([29.9e6, 30.4e6]))
    assert doubts(across) == "pass"


def test_points_in_one_part_of_a_limit_with_holes_are_judged():
    low, high = CLASS_B.segments[2:]
    holed = replace(CLASS_B, segments=(replace(low, stop_hz=103e6), high))
    assert verdict(trace("qp", {50: 31}), limits=holed) == "fail"
    assert verdict(listed("qp", 31, (150e6, 0), (2e9, 0)), limits=holed) == "fail"
    assert doubts(listed("qp", (20e6, 0), (2e9, 0)), limits=holed) == "no-limit"
    assert verdict(listed("qp", (150e6, 0), (230e6, 38), (2e9, 0)), limits=holed) == "fail"


def test_a_row_meets_only_the_limits_at_its_frequency():
    """FCC 15.209 is an average limit up to 90 kHz, and then a quasi-peak one."""
    rows = listed("av", (20e3, 0), (1e12, 0))
    assert verdict(rows, limits=load_limits("fcc-15-209")) == "pass"


def test_the_sensor_decides_between_voltage_and_current_limits():
    """At 1 MHz the average limits are 64 dBµV and 20 dBµA."""
    telecom = load_limits("cispr22-b-telecom")
    probe = Chain((Transducer("p", "transfer-impedance", np.array([1e5, 1e8]), np.zeros(2)),))
    reading = mains("av", {50: 21})
    assert verdict(reading, mains("peak"), limits=telecom) == "pass"
    assert verdict(reading, limits=telecom, chain=probe) == "fail"
    assert verdict(replace(reading, unit=Unit.DBUA), limits=telecom) == "fail"


def test_a_trace_needs_the_limits_unit_and_a_detector():
    with pytest.raises(InputError, match="--antenna"):
        verdict(replace(trace("qp"), unit=Unit.DBUV))
    with pytest.raises(InputError, match="which detector"):
        verdict(trace(None))
    assert verdict(trace(None, {50: 31}), detector="qp") == "fail"
    assert verdict(PEAK, detector="qp") == "inconclusive"


@pytest.mark.parametrize(
    ("ambient", "options", "message"),
    [
        (listed("qp", 0), {}, "no calibrated sweep"),
        (replace(trace("qp"), calibrated=False), {}, "no calibrated sweep"),
        (replace(trace("qp"), unit=Unit.DBUV), {}, "same corrections"),
        (trace(None), {"detector": "av"}, "same settings"),
    ],
)
def test_an_unfit_ambient_is_refused(ambient, options, message):
    with pytest.raises(InputError, match=message):
        verdict(trace("qp", {50: 40}), ambients=[ambient], **options)


@pytest.mark.parametrize(("own", "other"), [("av", "qp"), ("min", "peak"), ("qp", None)])
def test_an_ambient_may_be_of_a_higher_detector(own, other):
    assert verdict(trace(own, {50: 40}), ambients=[trace(other)]) == "fail"


@pytest.mark.parametrize(
    ("index", "masked_by"), [(0, [0]), (1, [0, 1]), (50, [49, 50]), (99, [98, 99])]
)
def test_the_ambient_is_the_higher_of_its_two_nearest_points(index, masked_by):
    for other in range(max(index - 3, 0), min(index + 3, 100)):
        ambient = trace("qp", {other: 40}, start_hz=100.03e6)
        expected = "inconclusive" if other in masked_by else "fail"
        assert verdict(trace("qp", {index: 40}), ambients=[ambient]) == expected


def test_a_shoulder_fails_beside_a_masked_top_by_its_own_ranges_ambient_rule():
    low, high = CLASS_B.segments[2:]
    mixed = replace(CLASS_B, segments=(low, replace(high, ambient_below_limit_db=9.0)))
    eut = trace("qp", {10: 30, 50: 40, 52: 38}, start_hz=226e6)
    ambient = trace("qp", {50: 39, 52: 26}, start_hz=226e6)
    assert verdict(eut, ambients=[ambient], limits=mixed) == "fail"


def test_of_two_readings_of_one_emission_the_worse_is_listed():
    traces = [trace("qp", {index: db}) for index, db in ((50, 31), (52, 33), (10, 32), (54, 30.5))]
    found = judged(*traces).emissions
    assert [(e.frequency_hz, e.margin_db) for e in found] == [(103.12e6, -3), (100.6e6, -2)]


def test_a_fail_is_listed_even_behind_500_higher_doubts():
    tops = dict.fromkeys(range(0, 2004, 4), 50) | {2010: 31}
    ambients = [trace("qp", tops | {2010: 0}, count=2020)]
    outcome = judged(trace("qp", tops, count=2020), ambients=ambients)
    assert (outcome.verdict, len(outcome.emissions)) == ("fail", 500)
    assert outcome.emissions[-1].margin_db == -1


def test_a_peak_over_the_limit_is_to_be_measured_again():
    outcome = judged(trace("peak", {10: 30, 50: 30.5}))
    assert outcome.details["remeasure"] == [{"frequency_hz": AT_HZ, "detector": "qp"}]


FAST = taken_with(trace("peak"), dwell_s=1e-6)


@pytest.mark.parametrize(
    ("traces", "expected"),
    [
        # With the same bandwidth or the same range, they may be two polarisations.
        ([FAST, trace("peak", count=101)], "unproven"),
        ([FAST, trace("peak", rbw_hz=130e3)], "unproven"),
        ([FAST, trace("peak", count=101, rbw_hz=130e3)], "pass"),
        ([FAST, trace("peak"), trace("peak", count=101, rbw_hz=130e3)], "unproven"),
    ],
)
def test_a_sweep_is_not_made_up_for_by_what_may_be_another_position(traces, expected):
    assert doubts(*traces) == expected


@pytest.mark.parametrize(
    ("points_mhz", "swept_mhz", "expected"),
    [
        ((102, 103, 104), (102.5, 103.5), "pass"),
        ((102, 103, 104), (102.55, 103.5), "an emission"),
        ((102, 103, 104), (102.5, 103.45), "an emission"),
        ((102.94, 103, 104), (103, 103.5), "pass"),
        ((102.94, 103, 104), (103, 103.45), "an emission"),
        ((102, 103, 103.06), (102.5, 103), "pass"),
    ],
)
def test_a_gapless_point_stands_for_half_a_step_on_each_side(points_mhz, swept_mhz, expected):
    peak = replace(trace("peak", {1: 33}, count=3), frequency_hz=np.array(points_mhz) * 1e6)
    count = round((swept_mhz[1] - swept_mhz[0]) * 20) + 1
    swept = trace("qp", start_hz=round(swept_mhz[0] * 1e6), step_hz=50e3, count=count)
    assert doubts(peak, swept, gapless=True) == expected
    assert doubts(peak, listed("qp", 30), gapless=True) == "pass"


def test_a_peak_beside_a_step_in_the_limit_is_cleared_by_a_quasi_peak():
    grid = {"start_hz": 229.89e6, "count": 5}
    assert doubts(trace("peak", {2: 34}, **grid)) == "limit-edge"
    assert doubts(trace("peak", {2: 34}, **grid), trace("qp", **grid)) == "pass"


@pytest.mark.parametrize(
    ("each", "follows"),
    [
        (gapped("qp", {50: 24}), True),
        (trace("av"), True),
        (replace(trace("qp"), calibrated=False), False),
        (replace(trace("peak", count=2), frequency_hz=np.array([29.999e6, 31e6])), False),
    ],
)
def test_only_a_finding_that_comes_of_the_limit_goes_with_it(each, follows):
    assert [follows_from_limit(finding) for finding in judged(each).findings] == [follows]
