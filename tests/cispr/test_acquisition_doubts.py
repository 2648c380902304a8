"""The settings with which an exported trace can still prove a limit."""

import json
from dataclasses import replace

import pytest

from controller.cispr.acquisition import low_reading_doubts
from controller.cispr.bands import BAND_A, BAND_B, BAND_CD, BAND_E
from controller.cispr.trace import Acquisition
from controller.errors import InputError
from tests.cispr.traces import MAINS, judged, taken_with, trace, verdict


def codes(detector, band=BAND_CD, start_hz=100e6, finals=False, **settings):
    each = replace(taken_with(trace(detector, start_hz=start_hz), **settings), finals=finals)
    return [doubt.code for doubt in low_reading_doubts(each, detector, band.rbw_hz, band)]


@pytest.mark.parametrize(
    ("detector", "options", "expected"),
    [
        ("peak", {"lowering": ("smoothing",)}, ["settings"]),
        ("peak", {"ac_coupled": True, "start_hz": 9.99e6}, ["settings"]),
        ("peak", {"ac_coupled": True, "start_hz": 10e6}, []),
        # 0.7 of 120 kHz is 84 kHz.
        ("peak", {"vbw_hz": 83.9e3}, ["video-bandwidth"]),
        ("qp", {"vbw_hz": 83.9e3}, ["video-bandwidth"]),
        ("peak", {"vbw_hz": 84e3}, []),
        ("av", {"vbw_hz": 100.0}, []),
        # No table gives a time for these.
        ("peak", {"dwell_s": 1e-9, "band": BAND_E}, []),
        ("peak", {"dwell_s": 1e-9, "held_sweeps": None}, []),
        ("rms", {"dwell_s": 1e-9}, []),
    ],
)
def test_settings_that_read_low(detector, options, expected):
    assert codes(detector, **options) == expected


@pytest.mark.parametrize(
    ("detector", "options", "least_s"),
    [
        # The rates of Tables 1, D.1 and D.2, over half a bandwidth.
        ("peak", {}, 60e-6),
        ("peak", {"held_sweeps": 10, "cispr_average": True}, 6e-6),
        ("qp", {}, 1.2),
        ("qp", {"band": BAND_B}, 0.9),
        ("qp", {"band": BAND_E}, 1.2),
        ("av", {}, 0.005),
        ("av", {"cispr_average": True}, 0.498),
        # Finer steps share that time, down to a quarter of a bandwidth.
        ("qp", {"step_hz": 120e3}, 1.2),
        ("qp", {"step_hz": 40e3}, 0.8),
        ("qp", {"step_hz": 10e3}, 0.6),
        ("qp", {"finals": True}, 1.0),
        ("qp", {"finals": True, "band": BAND_B}, 0.9),
    ],
)
def test_the_least_time_on_a_point_with_1_percent_for_rounding(detector, options, least_s):
    assert codes(detector, dwell_s=0.991 * least_s, **options) == []
    assert codes(detector, dwell_s=0.989 * least_s, **options) == ["sweep-time"]


@pytest.mark.parametrize(
    ("detector", "options", "least_s_per_mhz"),
    [
        ("peak", {}, 1e-3),
        ("qp", {}, 20),
        # 6.5.2: 1 / (RBW · VBW), or 1 / RBW² if the VBW is the wider.
        ("av", {"vbw_hz": 10.0}, 0.8333),
        ("av", {"vbw_hz": 10.0, "fft": True}, 1 / 12),
        ("peak", {"held_sweeps": None}, 69.44e-6),
        ("peak", {"held_sweeps": None, "vbw_hz": 1e6}, 69.44e-6),
    ],
)
def test_the_least_sweep_time(detector, options, least_s_per_mhz):
    assert codes(detector, sweep_s_per_hz=0.991e-6 * least_s_per_mhz, **options) == []
    assert codes(detector, sweep_s_per_hz=0.989e-6 * least_s_per_mhz, **options) == ["sweep-time"]


def test_a_sweep_that_was_too_fast_can_fail_but_not_pass():
    assert verdict(taken_with(trace("qp", {50: 31}), sweep_s_per_hz=2e-6)) == "fail"
    (finding,) = judged(taken_with(trace("qp"), sweep_s_per_hz=2e-6)).findings
    assert "2 s/MHz, where CISPR 16-2-3 Table 1 asks for 20 s/MHz" in finding.reason


@pytest.mark.parametrize("level_db", [0, 40])
def test_an_overloaded_trace_can_do_neither(level_db):
    assert verdict(taken_with(trace("qp", {50: level_db}), overload="IF")) == "inconclusive"


def test_the_average_meters_dwell_is_table_d_2_over_half_a_bandwidth():
    dwells_s = [band.meter_dwell_s for band in (BAND_A, BAND_B, BAND_CD, BAND_E)]
    assert dwells_s == pytest.approx([0.89, 0.774, 0.498, 0.498])


@pytest.mark.parametrize(
    ("ambient", "message"),
    [
        (taken_with(trace("qp"), overload="IF"), "overload"),
        (taken_with(trace("qp"), dwell_s=0.01), "same settings"),
        (taken_with(trace("qp", rbw_hz=1e6), vbw_hz=300e3), "same settings"),
    ],
)
def test_an_ambient_that_may_read_low_is_refused(ambient, message):
    with pytest.raises(InputError, match=message):
        verdict(trace("qp", {50: 40}), ambients=[ambient])


def test_an_ambients_settings_count_only_where_it_is_used():
    eut = trace("qp", {50: 70}, start_hz=10.1e6, step_hz=4.5e3)
    across, below = (
        trace("qp", start_hz=at_hz, step_hz=4.5e3, count=300) for at_hz in (9.9e6, 1e6)
    )
    ambients = [taken_with(each, ac_coupled=True, vbw_hz=30e3) for each in (across, below)]
    assert verdict(eut, ambients=ambients, limits=MAINS) == "fail"


def test_settings_are_stored_whole():
    settings = Acquisition("IF", 1e3, held_sweeps=None, lowering=("a gate",))
    assert Acquisition.from_json(json.loads(json.dumps(settings.as_json()))) == settings
