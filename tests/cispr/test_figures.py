"""Units, bands, heights, transducers and ranges against the standards' own figures."""

import math

import numpy as np
import pytest

from controller.cispr import bands, units
from controller.cispr.heights import prescan_heights_m, scan_range_m
from controller.cispr.ranges import fewest_covering, overlap_count, uncovered
from controller.cispr.trace import Trace
from controller.cispr.transducers import Chain, Transducer
from controller.cispr.units import Unit
from controller.errors import InputError


@pytest.mark.parametrize(
    ("source", "target", "db"), [(Unit.DBM, Unit.DBUV, 106.99), (Unit.DBUA_M, Unit.DBUV_M, 51.53)]
)
def test_conversions(source, target, db):
    assert units.conversion_db(source, target) == pytest.approx(db, abs=0.005)
    assert units.conversion_db(target, source) == pytest.approx(-db, abs=0.005)


@pytest.mark.parametrize("target", [Unit.DBUV_M, Unit.DBUA, Unit.DBUA_M, Unit.DBPW])
@pytest.mark.parametrize("source", [Unit.DBM, Unit.DBUV])
def test_kinds_of_unit_do_not_mix(source, target):
    with pytest.raises(InputError, match="without a transducer"):
        units.conversion_db(source, target)


def test_quantities_are_exact():
    assert units.parse_frequency_hz("0.45MHz") == 450_000
    assert units.parse_frequency_hz("0.23 GHz") == 230_000_000
    assert units.parse_length_m("150 cm") == 1.5
    assert units.parse_duration_s("2 min") == 120


@pytest.mark.parametrize("text", ["", "230", "-1 MHz", "nan Hz", "1,5 MHz", "3 m", "1e999 Hz"])
def test_a_bad_frequency_is_refused(text):
    with pytest.raises(InputError, match="is not a frequency"):
        units.parse_frequency_hz(text)


@pytest.mark.parametrize(
    ("band", "rbw_hz", "peak_s", "qp_s"),
    [
        (bands.BAND_A, 200, 14.1, 2820),
        (bands.BAND_B, 9e3, 2.985, 5970),
        (bands.BAND_CD, 120e3, 0.97, 19_400),
    ],
)
def test_table_1(band, rbw_hz, peak_s, qp_s):
    span_hz = band.stop_hz - band.start_hz
    assert band.rbw_hz == rbw_hz
    assert band.least_scan_time_s("peak", span_hz) == pytest.approx(peak_s)
    assert band.least_scan_time_s("qp", span_hz) == pytest.approx(qp_s)


def test_dwell_sweep_time_and_step_loss():
    assert bands.BAND_CD.least_dwell_s("qp") == pytest.approx(1.2)
    assert bands.least_sweep_time_s(1e6, 1e4) == pytest.approx(0.03)
    assert bands.least_sweep_time_s(1e6, 1e4, 1e3) == pytest.approx(0.3)
    assert bands.step_loss_db(120e3, 120e3) == pytest.approx(6.02, abs=0.005)
    assert bands.step_loss_db(60e3, 120e3) == pytest.approx(1.505, abs=0.005)


def test_a_range_has_no_share_in_a_band_that_it_only_touches():
    assert bands.split_by_band(150e3, 1e9) == [
        (bands.BAND_B, 150e3, 30e6),
        (bands.BAND_CD, 30e6, 1e9),
    ]


TABLE_4 = {
    (3, "horizontal"): {100: [2.5], 250: [1, 2], 1000: [1, 1.5]},
    (3, "vertical"): {100: [1], 250: [1, 2], 1000: [1, 1.5, 2]},
    (10, "horizontal"): {100: [4], 200: [2.5, 4], 400: [1.5, 2.5, 4], 1000: [1, 1.5, 2.5]},
    (10, "vertical"): {200: [1], 300: [1, 3.5], 600: [1, 2, 3.5], 1000: [1, 1.5, 2, 3.5]},
    (30, "horizontal"): {300: [4], 500: [2.5, 4], 1000: [1.5, 2.5, 4]},
    (30, "vertical"): {500: [1], 800: [1, 3.5], 1000: [1, 2.5, 3.5]},
}


@pytest.mark.parametrize("set_up", TABLE_4)
def test_table_4(set_up):
    low_mhz = 30
    for high_mhz, heights_m in TABLE_4[set_up].items():
        assert prescan_heights_m(*set_up, low_mhz * 1e6, high_mhz * 1e6) == heights_m
        low_mhz = high_mhz


def test_height_scan_ranges():
    assert [scan_range_m(d_m) for d_m in (3, 10, 10.05, 30)] == [(1, 4), (1, 4), (1, 4), (2, 6)]


def table(kind, first_db, last_db):
    return Transducer(kind, kind, np.array([100e6, 200e6]), np.array([first_db, last_db], float))


def point(frequency_hz, level_db, unit):
    return Trace("t", np.array([frequency_hz]), np.array([level_db], float), unit)


def test_a_chain_adds_factor_and_loss_and_takes_gain_off():
    chain = Chain((table("antenna-factor", 10, 14), table("loss", 1, 3), table("gain", 20, 20)))
    field = chain.correct(point(150e6, -70, Unit.DBM))
    assert field.unit == Unit.DBUV_M
    assert field.level_db[0] == pytest.approx(36.99 + 12 + 2 - 20, abs=0.005)


@pytest.mark.parametrize("frequency_hz", [100e6 - 1, 200e6 + 1])
def test_a_table_is_never_extrapolated(frequency_hz):
    with pytest.raises(InputError, match="never extrapolated"):
        Chain((table("loss", 1, 3),)).correct(point(frequency_hz, 0, Unit.DBUV))


@pytest.mark.parametrize("level_db", [math.nan, math.inf])
def test_a_trace_is_finite(level_db):
    with pytest.raises(ValueError, match="finite"):
        point(1e6, level_db, Unit.DBUV)


def test_ranges():
    assert uncovered((0, 10), [(6, 8), (1, 4), (2, 3)]) == [(0, 1), (4, 6), (8, 10)]
    assert fewest_covering((0, 10), [(0, 3), (0, 6), (5, 12)]) == [(1, (0, 6)), (2, (6, 10))]
    assert list(overlap_count(np.arange(4.0), [(0, 1), (0, 1), (1, 2)])) == [2, 2, 1, 0]
