"""Limits as ERP (CISPR 16-2-3 7.3.1), and the field that a substituted power gives (7.5.4)."""

import math
from dataclasses import replace

import pytest

from controller.cispr import substitution as rules
from controller.cispr.erp import allowing_distance, erp_dbpw, with_erp
from controller.cispr.limits import Geometry, Segment, Span
from controller.cispr.units import Unit
from controller.errors import InputError
from tests.cispr.traces import CLASS_B

POWER = Segment(30e6, 300e6, 40.0, 50.0, "qp", Unit.DBPW, 6.0)
FIELD = Segment(30e6, 1e9, 30.0, 30.0, "qp", Unit.DBUV_M, 6.0, distance_m=10.0)


def limits_of(*segments):
    return with_erp(replace(CLASS_B, segments=segments, caveat=""))


def ends_db(limits, distance_m, high_ambient=False):
    geometry = Geometry(distance_m, None, high_ambient)
    (line,) = limits.for_unit(Unit.DBUV_M).lines(30e6, 300e6, geometry)
    return line.at(30e6)[0], line.at(300e6)[0]


@pytest.mark.parametrize(
    ("distance_m", "field_db"),
    [(None, 47.4), (1, 56.94), (3, 47.4), (5, 42.96), (10, 36.94), (30, 27.4)],
)
def test_a_power_is_7_4_db_more_as_a_field_at_3_m(distance_m, field_db):
    limits = limits_of(replace(POWER, db_per_decade=40.0))
    assert ends_db(limits, distance_m) == pytest.approx((field_db, field_db + 10), abs=0.005)
    assert erp_dbpw(field_db, distance_m or 3) == pytest.approx(40, abs=0.005)
    assert "ERP" in limits.caveat


def test_only_a_power_may_be_measured_at_the_sites_own_distance():
    limits = limits_of(replace(POWER, high_ambient_closest_m=1.0))
    assert ends_db(allowing_distance(limits, 6.0), 6.0)[0] == pytest.approx(41.38, abs=0.005)
    assert allowing_distance(limits, None) == limits
    for refusing in (limits, allowing_distance(limits_of(FIELD), 2.0)):
        with pytest.raises(InputError, match="not at 2 m"):
            ends_db(refusing, 2.0, high_ambient=True)


@pytest.mark.parametrize(
    ("segments", "converted"),
    [
        ([replace(POWER, start_hz=29e6)], False),
        ([replace(POWER, unit=Unit.DBUV)], False),
        ([POWER, replace(FIELD, start_hz=299e6)], False),
        ([POWER, replace(FIELD, start_hz=300e6)], True),
        ([POWER, replace(FIELD, start_hz=1e6, stop_hz=30e6)], True),
    ],
)
def test_a_power_is_no_field_under_30_mhz_or_where_the_set_has_one(segments, converted):
    limits = limits_of(*segments)
    assert [each.erp for each in limits.segments[len(segments) :]] == ([True] if converted else [])
    assert bool(limits.caveat) is converted


@pytest.mark.parametrize(
    ("at_hz", "polarization", "changes", "expected"),
    [
        # 40 dBpW, against a limit for 10 m that is measured at 30 m.
        (1e9, "vertical", {}, (42.9, "9a")),
        (100e6, "horizontal", {}, (37.8, "9b")),
        (1.001e9, "vertical", {}, (36.9, "8")),
        (100e6, "vertical", {"site_types": ("fully-anechoic",)}, (36.9, "8")),
        (100e6, "vertical", {"erp": True, "distance_m": 3.0}, (47.4, "ERP")),
        (100e6, "vertical", {"distance_m": None}, (33.36, "9a")),
    ],
)
def test_the_field_of_a_substituted_power(at_hz, polarization, changes, expected):
    limit = Span(replace(FIELD, **changes), 30.0)
    found = rules.field_for_limit_dbuv_m(40, at_hz, polarization, limit)
    assert found == (pytest.approx(expected[0], abs=0.005), expected[1])


def test_without_a_distance_there_is_no_field():
    with pytest.raises(ValueError, match="only at a distance"):
        rules.field_for_limit_dbuv_m(40, 1e8, "vertical", Span(POWER, None))


def test_no_step_is_wider_than_its_share():
    assert rules.stepped_hz((100e6, 144e6), 0.21) == [100e6, 120e6, 144e6]
    assert len(rules.stepped_hz((100e6, 147e6), 0.21)) == 4
    # 1.05 to the power of 71.87 is 1000 / 30.
    assert len(rules.stepped_hz((30e6, 1e9), rules.SITE_STEP_SHARE)) == 73


@pytest.mark.parametrize(
    ("distance_m", "size_m", "edges_mhz"),
    [
        # λ/2π is 3 m at 15.9 MHz, and 2D²/λ is 3 m at 199.9 MHz.
        (3, 1.5, [1, 15.9, 199.9, 1000]),
        (3, 0, [1, 15.9]),
        (3, 6, [1, 1000]),
        (30, 6, []),
    ],
)
def test_where_substitution_is_in_the_near_field(distance_m, size_m, edges_mhz):
    found = rules.near_field_hz((1e6, 1e9), distance_m, size_m)
    assert [round(edge_hz / 1e6, 1) for part in found for edge_hz in part] == edges_mhz


@pytest.mark.parametrize(
    ("fall_db", "off_db", "from_m"),
    [(17.1, 0, 5), (16.9, 0, None), (22.9, 0, 5), (23.1, 0, None), (20, 1.45, 5), (20, 1.55, None)],
)
def test_a_field_falls_as_1_over_d_within_3_db_a_decade_and_1_5_db(fall_db, off_db, from_m):
    offs_db = {5: off_db / 2, 10: -off_db, 20: off_db / 2}
    levels_db = [db - fall_db * math.log10(d_m) for d_m, db in offs_db.items()]
    assert rules.inverse_law_from_m(list(offs_db), levels_db) == from_m


def test_a_field_limit_is_no_erp_unless_it_says_so():
    limit = Span(Segment(30e6, 1e9, 30.0, 30.0, "qp", Unit.DBUV_M, 6.0), 10.0)
    assert rules.field_for_limit_dbuv_m(40, 1e8, "vertical", limit)[1] == "9a"


def test_7_5_4_1_substitutes_nearby_where_the_eut_is_20_db_lower():
    assert rules.NEARBY_LOWER_DB == 20
