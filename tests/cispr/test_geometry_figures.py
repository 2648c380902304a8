"""Beams, far fields, lobes and bearings, against hand arithmetic."""

import math
from itertools import pairwise

import pytest

from controller.cispr import beams, heights, in_situ, site_attenuation
from controller.cispr.distance import FarField
from controller.cispr.lobes import Steps

LIGHT_M_S = 299_792_458.0
DIP = ((1e9, 60), (2e9, 25), (3e9, 60))


@pytest.mark.parametrize(
    ("beamwidths_deg", "range_mhz", "cuts_mhz"),
    [
        # It is 30° at 1857.14 MHz and at 2142.86 MHz.
        (DIP, (1000, 3000), [1857, 2143]),
        (DIP, (1000, 1800), []),
        # No part is narrower than 20 MHz.
        (DIP, (1837, 1877), [1857]),
        (DIP, (1838, 1877), []),
        (DIP, (1837, 1876), []),
        (((1e9, 60), (2e9, 29.9), (3e9, 60)), (1000, 3000), [1996]),
        (((1e9, 60), (2e9, 60)), (1000, 2000), []),
    ],
)
def test_a_range_is_cut_where_the_beam_just_holds_the_eut(beamwidths_deg, range_mhz, cuts_mhz):
    """At 3 m, 30° span 1.6077 m."""
    rows = beams.widths(beamwidths_deg, 3.0, *(mhz * 1e6 for mhz in range_mhz))
    edges_hz = [mhz * 1e6 for mhz in (range_mhz[0], *cuts_mhz, range_mhz[1])]
    expected = list(pairwise(edges_hz))
    assert beams.split_by_placing(rows, 3.0, 1.607695) == expected


@pytest.mark.parametrize(
    ("distance_m", "size_m", "wavelength_m", "expected"),
    [
        (2, 1, 12.01, ""),
        (2, 1, 12, "a"),
        (2, 1, 2.01, "a"),
        (2, 1, 2, "ab"),
        # 2D²/λ is 9 m.
        (9, 1.5, 0.5, "abc"),
        (8.99, 1.5, 0.5, "ab"),
        (9, 0.5, 0.5, "ab"),
    ],
)
def test_the_far_field_conditions_of_7_2_3(distance_m, size_m, wavelength_m, expected):
    assert "".join(FarField(distance_m, size_m).conditions(LIGHT_M_S / wavelength_m)) == expected


@pytest.mark.parametrize(
    ("azimuth_deg", "height_m", "losses_db"),
    [
        (0, 0, (0, 0, 0)),
        # Half a step is 45° and 60° from a crest.
        (15, math.pi / 12, (3.01, 6.02, 9.03)),
        # 66°, and then 75°, 120° and 330°.
        (22, math.pi / 12, (7.81, 6.02, 10)),
        (25, 0, (10, 0, 10)),
        (40, 0, (10, 0, 10)),
        (110, 0, (10, 0, 10)),
    ],
)
def test_what_steps_can_lose_is_at_most_10_db(azimuth_deg, height_m, losses_db):
    """At 10 rad/m, ka + 1 is 6, and the rays beat with 10 · 0.8 rad/m along the mast."""
    steps, at_hz = Steps(azimuth_deg, height_m, 0.5, 1.5), 10 * LIGHT_M_S / math.tau
    found_db = steps.azimuth_loss_db(at_hz), steps.height_loss_db(at_hz), steps.loss_db(at_hz)
    assert found_db == pytest.approx(losses_db, abs=0.005)


@pytest.mark.parametrize(("one", "other", "angle_deg"), [(10, 350, 20), (350, 10, 20), (5, 95, 90)])
def test_the_angle_between_two_bearings_is_the_smaller(one, other, angle_deg):
    assert in_situ.angle_between_deg(one, other) == angle_deg


@pytest.mark.parametrize(
    ("bearings_deg", "expected"),
    [
        ((0, 120, 240), True),
        ((0, 120), False),
        ((59, 60, 61), False),
        ((0, 90, 180), False),
        ((0, 90, 180.5), True),
        ((0, 30, 195), True),
        ((0, 29, 195), False),
        ((0, 1, 120, 240), True),
    ],
)
def test_three_directions_30_degrees_apart_must_surround_the_eut(bearings_deg, expected):
    assert in_situ.surround(bearings_deg) is expected


@pytest.mark.parametrize(
    ("before", "after", "top_db"),
    [
        # 1 − (φ − 10)² / 100, at −20°, 0° and 40°.
        ((20, 8), (40, 8), 1),
        ((30, 3), (30, 3), 0),
        ((30, 0), (30, 0), 0),
    ],
)
def test_a_lobes_top_between_three_readings(before, after, top_db):
    assert in_situ.lobe_top_db(before, after) == pytest.approx(top_db)


def test_only_low_readings_that_pull_a_fit_down_count():
    """At 10 m, readings from 20, 40 and 80 m weigh 4/3, 1/3 and −2/3."""
    assert in_situ.fit_loss_db((20, 40, 80), (3, 3, 3), 10) == pytest.approx(5)


def test_7_2_4_lets_a_search_go_down_to_1_m():
    assert heights.LOWEST_M == 1


def test_a_test_volume_has_its_centre_and_four_sides_at_two_heights():
    sides = {"front": (1, 0), "back": (-1, 0), "left": (0, 1), "right": (0, -1)}
    assert sides | {"centre": (0, 0)} == site_attenuation.POSITIONS
    assert site_attenuation.VOLUME_HEIGHTS_M == {"horizontal": (1, 2), "vertical": (1, 1.5)}
    assert site_attenuation.SENDING_HEIGHTS_M == (1, 2)
