"""Site attenuation and equations 7 to 9, against tabled figures and hand arithmetic."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.cispr import site_attenuation as theory
from controller.cispr import substitution as rules

# Polarisation, distance and sending height of each column.
SET_UPS = [
    *(("horizontal", *each) for each in ((3, 1), (3, 2), (10, 1), (10, 2), (30, 1))),
    *(("vertical", *each) for each in ((3, 1), (3, 1.5), (10, 1), (10, 1.5), (30, 1))),
]
NSA_DB = {
    30: (15.8, 11.0, 29.8, 24.1, 47.7, 8.2, 9.3, 16.7, 16.9, 26.0),
    35: (13.4, 8.8, 27.1, 21.6, 45.0, 6.9, 8.0, 15.4, 15.6, 24.7),
    40: (11.3, 7.0, 24.9, 19.4, 42.7, 5.8, 7.0, 14.2, 14.4, 23.5),
    45: (9.4, 5.5, 22.9, 17.5, 40.7, 4.9, 6.1, 13.2, 13.4, 22.5),
    50: (7.8, 4.2, 21.1, 15.9, 38.8, 4.0, 5.4, 12.3, 12.5, 21.6),
    60: (5.0, 2.2, 18.0, 13.1, 35.7, 2.6, 4.1, 10.7, 11.0, 20.0),
    70: (2.8, 0.6, 15.5, 10.9, 33.0, 1.5, 3.2, 9.4, 9.7, 18.7),
    80: (0.9, -0.7, 13.3, 9.2, 30.7, 0.6, 2.6, 8.3, 8.6, 17.5),
    90: (-0.7, -1.8, 11.4, 7.8, 28.7, -0.1, 2.1, 7.3, 7.6, 16.5),
    100: (-2.0, -2.8, 9.7, 6.7, 26.9, -0.7, 1.9, 6.4, 6.8, 15.6),
    120: (-4.2, -4.4, 7.0, 5.0, 23.8, -1.5, 1.3, 4.9, 5.4, 14.0),
    140: (-6.0, -5.8, 4.8, 3.5, 21.1, -1.8, -1.5, 3.7, 4.3, 12.7),
    160: (-7.4, -6.7, 3.1, 2.3, 18.9, -1.7, -3.7, 2.6, 3.4, 11.5),
    180: (-8.6, -7.2, 1.7, 1.2, 17.0, -1.3, -5.3, 1.8, 2.7, 10.5),
    200: (-9.6, -8.4, 0.6, 0.3, 15.2, -3.6, -6.7, 1.0, 2.1, 9.6),
    250: (-11.7, -10.6, -1.6, -1.7, 11.6, -7.7, -9.1, -0.5, 0.3, 7.7),
    300: (-12.8, -12.3, -3.3, -3.3, 8.7, -10.5, -10.9, -1.5, -1.9, 6.2),
    400: (-14.8, -14.9, -5.9, -5.8, 4.5, -14.0, -12.6, -4.1, -5.0, 3.9),
    500: (-17.3, -16.7, -7.9, -7.6, 1.8, -16.4, -15.1, -6.7, -7.2, 2.1),
    600: (-19.1, -18.3, -9.5, -9.3, 0.0, -16.3, -16.9, -8.7, -9.0, 0.8),
    700: (-20.6, -19.7, -10.8, -10.6, -1.3, -18.4, -18.4, -10.2, -10.4, -0.3),
    800: (-21.3, -20.8, -12.0, -11.8, -2.5, -20.0, -19.3, -11.5, -11.6, -1.1),
    900: (-22.5, -21.8, -12.8, -12.9, -3.5, -21.3, -20.4, -12.6, -12.7, -1.7),
    1000: (-23.5, -22.7, -13.8, -13.8, -4.5, -22.4, -21.4, -13.6, -13.6, -3.5),
}
C_C_DB = {30: 11, 40: 10.2, 50: 9.3, 60: 8.5, 70: 7.6, 90: 5.9, 100: 5.1, 120: 3.4, 140: 1.7}


def test_the_table_of_site_attenuation():
    assert [mhz * 1e6 for mhz in NSA_DB] == list(theory.FREQUENCIES_HZ)
    for mhz, row in NSA_DB.items():
        computed = [theory.ground_plane_db(mhz * 1e6, d, h, p) for p, d, h in SET_UPS]
        assert computed == pytest.approx(row, abs=0.2)


def test_free_space():
    assert theory.free_space_db(1e9, 10) == pytest.approx(32 + 20 - 60, abs=0.01)
    assert theory.free_space_db(30e6, 3) == pytest.approx(12 + 0.98, abs=0.01)


@pytest.mark.parametrize(
    ("deviation_db", "clearance_db", "verdict"),
    [
        (3.9, 60, "pass"),
        (-4.1, 60, "fail"),
        (4.1, 60, "fail"),
        (3.5, 20, "inconclusive"),
        (0, 5, "inconclusive"),
    ],
)
def test_four_decibels(deviation_db, clearance_db, verdict):
    assert theory.judge_deviation(deviation_db, clearance_db) == verdict


@given(st.floats(-20, 20), st.floats(-10, 80))
def test_no_ambient_makes_a_bad_site_pass(deviation_db, clearance_db):
    assert abs(deviation_db) <= 4 or theory.judge_deviation(deviation_db, clearance_db) != "pass"


def test_equations_7_and_8():
    # A half-wave dipole's factor is 8.07 dB/m at 100 MHz.
    assert rules.gain_dbd(100e6, 8.07) == pytest.approx(0, abs=0.02)
    assert rules.radiated_power_dbpw(30, 5) == 35
    assert rules.radiated_power_dbpw(30, 5, flat_face=True) == 39
    # 100 pW at 7 m: 10 µV/m.
    assert rules.free_field_dbuv_m(20, 7) == pytest.approx(20)


@pytest.mark.parametrize(("mhz", "c_c_db"), [*C_C_DB.items(), (80, 6.75), (160, 0), (1000, 0)])
def test_equations_9a_and_9b(mhz, c_c_db):
    assert rules.standard_field_dbuv_m(40, 10, mhz * 1e6, "vertical") == pytest.approx(42.9)
    assert rules.standard_field_dbuv_m(40, 10, mhz * 1e6, "horizontal") == pytest.approx(
        42.9 - c_c_db
    )


def test_the_far_field():
    assert not rules.in_far_field(30e6, 1.5, 0.1)
    assert [rules.in_far_field(300e6, d, 2) for d in (7.9, 8.1)] == [False, True]
    assert rules.in_far_field(1e9, 30, 20)


def test_the_transition_distance():
    at_m = [1, 2, 4, 8, 16, 32]
    assert rules.transition_distance_m(at_m, [50, 50, 50, 44, 38, 32]) == 4
    assert rules.transition_distance_m(at_m, [50] * 6) is None
    assert rules.transition_distance_m([10, 11, 12], [50] * 3) is None


@pytest.mark.parametrize(
    ("levels_db", "from_m"),
    [
        ((60, 54, 48, 42), 2),
        # 12 dB a decade, which lies within 5 dB of 1/d from 4 m on.
        ((60, 56.4, 52.8, 49.2), None),
        ((70, 54, 48, 42), 4),
        ((60, 54, 52, 42), None),
    ],
)
def test_where_the_field_begins_to_fall_as_1_over_d(levels_db, from_m):
    assert rules.inverse_law_from_m((2, 4, 8, 16), levels_db) == from_m


@given(st.floats(30e6, 18e9), st.floats(0.1, 40), st.floats(0.1, 6))
def test_the_near_fields_ranges_hold_the_frequencies_that_are_not_far(at_hz, distance_m, size_m):
    near_hz = rules.near_field_hz((29e6, 19e9), distance_m, size_m)
    near = any(low_hz <= at_hz <= high_hz for low_hz, high_hz in near_hz)
    assert near != rules.in_far_field(at_hz, distance_m, size_m)
