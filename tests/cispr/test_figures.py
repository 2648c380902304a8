"""Units, bands, heights, transducers and ranges against the standards' own figures."""

import math

import numpy as np
import pytest

from controller.cispr import bands, heights, units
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
    assert (units.parse_frequency_hz("200 Hz"), units.parse_length_m("5 mm")) == (200, 0.005)
    durations = ("2 us", "2 ms", "2 s", "2 min", "2 h", "2 d")
    assert list(map(units.parse_duration_s, durations)) == [2e-6, 0.002, 2, 120, 7200, 172_800]


@pytest.mark.parametrize(
    "text", ["", "230", "-1 MHz", "nan Hz", "1,5 MHz", "3 m", "1e999 Hz", "1" * 38 + " Hz"]
)
def test_a_bad_frequency_is_refused(text):
    with pytest.raises(InputError, match="is not a frequency"):
        units.parse_frequency_hz(text)


@pytest.mark.parametrize(
    ("index", "range_hz", "rbw_hz", "times_s", "average_hz_per_s"),
    [
        # Table 1; Table D.2's 8.9 s/kHz, 172 s/MHz and 8.3 s/MHz; and Table D.1.
        (0, (9e3, 150e3), 200, {"peak": 14.1, "qp": 2820, "av": 1254.9}, 17.4e3),
        (1, (150e3, 30e6), 9e3, {"peak": 2.985, "qp": 5970, "av": 5134.2}, 0.9e6),
        (2, (30e6, 1e9), 120e3, {"peak": 0.97, "qp": 19_400, "av": 8051}, 12e6),
        # Equation D.2, with the 100 Hz video filter that gives 12 MHz/s in band C/D.
        (3, (1e9, 18e9), 1e6, {"peak": 17}, 100e6),
    ],
)
def test_the_bands(index, range_hz, rbw_hz, times_s, average_hz_per_s):
    band, span_hz = bands.BANDS[index], range_hz[1] - range_hz[0]
    assert (band.start_hz, band.stop_hz, band.rbw_hz) == (*range_hz, rbw_hz)
    assert {each: band.least_scan_time_s(each, span_hz) for each in times_s} == pytest.approx(
        times_s
    )
    assert band.average_dwell_s == pytest.approx(rbw_hz / 2 / average_hz_per_s)


def test_the_outermost_bands_take_what_lies_beyond_them():
    edges_hz = [(low, high) for _, low, high in bands.split_by_band(0.5, 40e9)]
    assert edges_hz == [(0.5, 150e3), (150e3, 30e6), (30e6, 1e9), (1e9, 40e9)]


def test_dwell_and_step_loss():
    assert bands.BAND_CD.least_dwell_s("qp") == pytest.approx(1.2)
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
        low_hz, high_hz = low_mhz * 1e6, high_mhz * 1e6
        for range_hz in ((low_hz, high_hz), (low_hz, low_hz + 1), (high_hz - 1, high_hz)):
            assert prescan_heights_m(*set_up, *range_hz) == heights_m
        low_mhz = high_mhz


def test_the_table_is_read_at_the_nearest_distance():
    """By ratio: midway are 5.48 m and 17.3 m."""
    lowest_m = [
        prescan_heights_m(d_m, "horizontal", 101e6, 102e6)[0] for d_m in (5.4, 5.5, 17.3, 17.4)
    ]
    assert lowest_m == [1, 2.5, 2.5, 4]


def test_height_scan_ranges():
    assert [scan_range_m(d_m) for d_m in (3, 10, 10.1, 10.11)] == [(1, 4), (1, 4), (1, 4), (2, 6)]
    assert heights.GROUND_CLEARANCE_M == 0.25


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


@pytest.mark.parametrize(
    ("frequency_hz", "level_db"),
    [
        ([], []),
        ([1, 2], [0]),
        ([1, 2], [0, math.nan]),
        ([1, math.inf], [0, 0]),
        ([1, 3, 2], [0] * 3),
    ],
)
@pytest.mark.parametrize("kind", [Trace, Transducer])
def test_a_senseless_trace_or_table_is_refused(kind, frequency_hz, level_db):
    columns = np.array(frequency_hz, float), np.array(level_db, float)
    arguments = (*columns, Unit.DBUV) if kind is Trace else ("loss", *columns)
    with pytest.raises(ValueError, match="t: a t"):
        kind("t", *arguments)


def test_a_table_has_one_value_at_a_frequency():
    with pytest.raises(ValueError, match="rising"):
        Transducer("t", "loss", np.array([1.0, 2.0, 2.0]), np.zeros(3))


def test_a_table_holds_up_to_both_its_ends():
    chain = Chain((Transducer("t", "loss", np.array([1, 1.5, 4]), np.array([1.0, 2, 3])),))
    corrected = chain.correct(Trace("t", np.array([1.0, 4]), np.zeros(2), Unit.DBM))
    assert (list(corrected.level_db), corrected.unit) == ([1, 3], Unit.DBM)
    assert chain.parts[0].polarizations_apart_db == 0
    for range_hz in ((0.5, 4), (1, 4.5)):
        with pytest.raises(InputError, match="never extrapolated"):
            chain.require(*range_hz)
        with pytest.raises(InputError, match="never extrapolated"):
            chain.correction_db(np.array(range_hz))


def test_no_sensor_is_counted_twice():
    antenna = table("antenna-factor", 10, 14)
    with pytest.raises(InputError, match="both sensors"):
        Chain((antenna, table("transfer-impedance", 0, 0)))
    with pytest.raises(InputError, match="counted twice"):
        Chain((antenna,)).correct(point(150e6, 30, Unit.DBUV_M))


def test_a_trace_in_another_unit():
    converted = point(1e6, -60, Unit.DBM).to(Unit.DBUV)
    assert (converted.level_db[0], converted.unit) == (pytest.approx(46.99, abs=0.005), Unit.DBUV)


def test_ranges():
    assert uncovered((5, 6), [(0, 1), (8, 9), (10, 11)]) == [(5, 6)]
    assert uncovered((5, 5), [(0, 1)]) == uncovered((5, 5), [(8, 9)]) == [(5, 5)]
    assert uncovered((5, 5), [(0, 5)]) == uncovered((5, 5), [(5, 9)]) == []
    assert uncovered((0, 10), [(6, 8), (1, 4), (2, 3)]) == [(0, 1), (4, 6), (8, 10)]
    assert fewest_covering((0, 10), [(0, 3), (0, 6), (5, 12)]) == [(1, (0, 6)), (2, (6, 10))]
    assert list(overlap_count(np.arange(4.0), [(0, 1), (0, 1), (1, 2)])) == [2, 2, 1, 0]
