"""The arithmetic of rooms, sites and installations: CISPR 16-2-3 7.2.9, 7.4 and 7.5."""

import numpy as np
import pytest

from controller.cispr import in_situ, site_attenuation, substitution
from controller.cispr.distance import distance_correction_db, phase_centre_db
from controller.cispr.immunity import forward_power_dbm, one_plane_is_enough
from controller.cispr.transducers import Transducer
from controller.cispr.uncertainty import RaisedChain, standard_db
from controller.errors import InputError


def near(expected):
    return pytest.approx(expected, abs=0.002)


def test_equation_4a():
    # 20 lg(3.45 / 3) and 20 lg(2.7 / 3)
    assert phase_centre_db(3.0, np.array([0.45, 0.0, -0.3])) == near([1.214, 0.0, -0.915])
    assert distance_correction_db(10, 1) == 20


def test_forward_power_is_straight_against_lg_distance():
    # Powers that follow the inverse square law exactly: 20 lg(3.75 / 3) = 1.938 dB apart.
    powers_dbm = [forward_power_dbm(41.938, 40.0, 3.75, face_m) for face_m in (3, 3.4, 3.75)]
    assert powers_dbm == near([40, 41.087, 41.938])
    for centre_m, face_m in ((3.75, 2.9), (3.75, 3.8), (0.75, 0.5)):
        with pytest.raises(ValueError, match="calibrated planes"):
            forward_power_dbm(41.938, 40.0, centre_m, face_m)
    assert [one_plane_is_enough(0.5, depth_m) for depth_m in (1.1, 1.11)] == [True, False]


def test_n_of_equation_5():
    assert [in_situ.equation_5_n(d_m, 10) for d_m in (3, 10, 10.5, 29.9, 30)] == [
        0.6,
        0.6,
        0.8,
        0.8,
        1,
    ]
    assert [in_situ.equation_5_n(d_m, 9.9) for d_m in (9, 10)] == [0.6, 0.8]
    with pytest.raises(ValueError, match="under 3 m"):
        in_situ.equation_5_n(2.9, 10)


def test_a_fit_needs_three_distances():
    assert in_situ.fit_distances([1, 2, 10], [50, 43.979, 30]).level_db(100) == near(10)
    with pytest.raises(ValueError, match="three different"):
        in_situ.fit_distances([1, 2, 2], [50, 44, 44])


def test_a_boundary_that_is_too_near():
    assert [in_situ.boundary_distance_m(d_m, loop=True) for d_m in (1, 20)] == [3, 20]
    assert [in_situ.boundary_distance_m(d_m, loop=False) for d_m in (1, 20)] == [10, 20]


@pytest.mark.parametrize(
    ("heights_m", "wavelength_m", "loss_db"),
    [
        # −20 lg cos(2π/λ · 1 m · off / 10 m), where off is the furthest from a height tried.
        ([1, 4], 0.9, 6.021),
        ([4, 2.5], 0.9, 6.021),
        ([1, 2, 3, 4], 0.4, 3.010),
        ([1], 1.2, 10),
        ([1], 0.6, 10),
    ],
)
def test_what_lies_between_heights(heights_m, wavelength_m, loss_db):
    assert in_situ.height_loss_db(299_792_458 / wavelength_m, 10, heights_m, 1) == near(loss_db)


@pytest.mark.parametrize(
    ("deviation_db", "clearance_db", "verdict"),
    [
        (4, 999, "pass"),
        (-4, 999, "pass"),
        # An ambient 20 dB down can have added 0.828 dB, or taken 0.915 away.
        (3.08, 20, "pass"),
        (3.09, 20, "inconclusive"),
        (4.82, 20, "inconclusive"),
        (4.83, 20, "fail"),
        (-3.17, 20, "pass"),
        (-3.18, 20, "inconclusive"),
        (-4.91, 20, "inconclusive"),
        (-4.92, 20, "fail"),
        (30, 6, "fail"),
        (30, 5.9, "inconclusive"),
    ],
)
def test_a_site_is_within_4_db_whatever_the_ambient_did(deviation_db, clearance_db, verdict):
    assert site_attenuation.judge_deviation(deviation_db, clearance_db) == verdict


def test_the_figures_of_the_site_checks():
    assert site_attenuation.SCAN_M == (1, 4)
    assert (substitution.SITE_SHIFT_M, substitution.SITE_TOLERANCE_DB) == (0.1, 1.5)
    assert (substitution.DBPW_PER_DBM, substitution.GROUND_UP_TO_HZ) == (90, 1e9)


def test_equations_8_and_9_at_other_distances():
    assert substitution.free_field_dbuv_m(40, 70) == near(20)
    assert substitution.standard_field_dbuv_m(40, 100, 200e6, "vertical") == near(22.9)
    with pytest.raises(ValueError, match="starts at 30 MHz"):
        substitution.c_c_db(29e6)


def test_the_far_field_begins_at_the_larger_of_two_distances():
    # A wavelength of 10 m: λ/2π is 1.59 m, and 2D²/λ is 5 m for 5 m.
    at_hz = 29_979_245.8
    assert [substitution.in_far_field(at_hz, d_m, 0.1) for d_m in (1.5, 1.6)] == [False, True]
    assert [substitution.in_far_field(at_hz, d_m, 5) for d_m in (4.99, 5.01)] == [False, True]


@pytest.mark.parametrize(
    ("distances_m", "levels_db", "transition_m"),
    [
        ([1, 10, 100], [40, 20, 5], 1),
        ([1, 10, 100], [40, 20, 5.1], None),
        ([1, 10, 100], [40, 20, -5.1], None),
        ([1, 1.5, 2], [40, 36.5, 34], 1),
        ([1, 1.5, 1.9], [40, 36.5, 34.4], None),
    ],
)
def test_the_corridor_is_5_db_wide_and_an_octave_long(distances_m, levels_db, transition_m):
    assert substitution.transition_distance_m(distances_m, levels_db) == transition_m


def test_the_decision_rule_adds_each_ranges_own_excess():
    loss = Transducer("t", "loss", np.array([1.0, 3.0]), np.zeros(2))
    chain = RaisedChain((loss,), "horn", ((1, 2, 0.5), (2.5, 4, 1.5), (2, 2.5, 1)))
    assert list(chain.correction_db(np.array([1, 2, 2.5]))) == [0.5, 1, 1.5]
    assert chain.terms(1)[-1]["db"] == 0.5
    with pytest.raises(InputError, match="never extrapolated"):
        chain.require(1, 4)
    assert standard_db(2.449, "triangular") == near(1)
