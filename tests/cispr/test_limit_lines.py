from dataclasses import replace

import numpy as np
import pytest

from controller.cispr.limits import Geometry, Segment, Span
from controller.cispr.units import Unit
from controller.errors import InputError
from controller.formats.limit_files import load_limits

BELOW_30_MHZ = {9e3: 87.92, 100e3: 67, 450e3: 53.94, 450_001: 54, 30e6 - 1: 54}
EDGES = {
    ("ks-x-3141-a", "qp"): BELOW_30_MHZ | {30e6 + 1: 40, 230e6: 40, 230e6 + 1: 47, 1e9: 47},
    ("ks-x-3141-b", "qp"): BELOW_30_MHZ | {30e6 + 1: 30, 230e6: 30, 230e6 + 1: 37, 1e9: 37},
    ("cispr22-a-mains", "qp"): {150e3: 79, 499_999: 79, 500e3: 73, 30e6: 73},
    ("cispr22-a-mains", "av"): {150e3: 66, 499_999: 66, 500e3: 60, 30e6: 60},
    ("cispr22-b-mains", "qp"): {150e3: 66, 300e3: 60.24, 500e3: 56, 5e6: 56, 5e6 + 1: 60, 30e6: 60},
    ("cispr22-b-mains", "av"): {150e3: 56, 300e3: 50.24, 500e3: 46, 5e6: 46, 5e6 + 1: 50, 30e6: 50},
}


@pytest.mark.parametrize(("limit_id", "detector"), EDGES)
def test_every_edge(limit_id, detector):
    figures = EDGES[limit_id, detector]
    lines = load_limits(limit_id).lines(1, 2e9, Geometry())
    (line,) = (line for line in lines if line.detector == detector)
    expected = pytest.approx(list(figures.values()), abs=0.005)
    assert list(line.level_db(np.array(list(figures)))) == expected
    assert [line.at(frequency_hz)[0] for frequency_hz in figures] == expected
    assert np.isposinf(line.level_db(np.array([min(figures) - 1, max(figures) + 1]))).all()


def limit_db(limit_id, start_hz, stop_hz, at_hz, **geometry):
    (line,) = load_limits(limit_id).lines(start_hz, stop_hz, Geometry(**geometry))
    return line.at(at_hz)[0]


def test_at_30_mhz_each_range_keeps_its_own_distance():
    assert limit_db("ks-x-3141-b", 9e3, 30e6, 30e6) == 54
    assert limit_db("ks-x-3141-b", 30e6, 1e9, 30e6) == 30


def test_a_range_that_starts_on_an_edge_has_the_lower_limit_there():
    assert limit_db("ks-x-3141-b", 230e6, 1e9, 230e6) == 30


@pytest.mark.parametrize(
    ("limit_id", "distance_m", "high_ambient", "expected_db"),
    [
        ("ks-x-3141-b", 3, False, 40.46),
        ("ks-x-3141-b", 9.95, False, 30),
        ("ks-x-3141-b", 5, True, 36.02),
        ("ks-x-3141-a", 3, True, 50.46),
    ],
)
def test_allowed_distances(limit_id, distance_m, high_ambient, expected_db):
    found = limit_db(limit_id, 30e6, 1e9, 1e8, distance_m=distance_m, high_ambient=high_ambient)
    assert found == pytest.approx(expected_db, abs=0.005)


@pytest.mark.parametrize(
    ("limit_id", "geometry", "message"),
    [
        ("ks-x-3141-a", Geometry(3), "--high-ambient"),
        ("ks-x-3141-b", Geometry(5), "--high-ambient"),
        ("ks-x-3141-b", Geometry(30, high_ambient=True), "not at 30 m"),
        ("ks-x-3141-b", Geometry(1, high_ambient=True), "not at 1 m"),
        ("ks-x-3141-b", Geometry(site_type="fully-anechoic"), "not fully-anechoic"),
        ("cispr22-b-mains", Geometry(3), "no measuring distance"),
    ],
)
def test_a_mismatched_set_up_is_refused(limit_id, geometry, message):
    with pytest.raises(InputError, match=message):
        load_limits(limit_id).lines(1e6 if "mains" in limit_id else 30e6, 1e9, geometry)


def test_the_following_range_can_own_an_edge():
    following = replace(load_limits("ks-x-3141-b"), edge="following")
    (line,) = following.lines(30e6, 1e9, Geometry(site_type="open-area"))
    assert line.at(230e6)[0] == line.level_db(np.array([230e6]))[0] == 37
    assert line.at(100e6)[0] == 30


def test_a_segment_that_says_little():
    """It holds on any site, scales at 20 dB a decade, and allows no closer distance."""
    segment = Segment(1e6, 2e6, 30, 30, "qp", Unit.DBUV_M, 4.0, (), 10.0, (1.0,))
    assert segment.measured_at_m(Geometry(1.0, "in-situ"), "own") == 1
    assert (Span(segment, 1.0).offset_db, Span(segment, None).offset_db) == (20, 0)
    with pytest.raises(InputError, match="not at 5 m"):
        segment.measured_at_m(Geometry(5.0, high_ambient=True), "own")
    with pytest.raises(InputError, match="--high-ambient"):
        load_limits("ks-x-3141-a").lines(30e6, 1e9, Geometry(3))


def test_a_set_for_voltage_and_current_gives_the_limit_for_the_unit():
    both = load_limits("cispr22-b-telecom")
    for unit, limits_db in ((Unit.DBM, [74, 64]), (Unit.DBUA, [30, 20])):
        lines = both.for_unit(unit).lines(1e6, 2e6, Geometry())
        assert [line.at(1e6)[0] for line in lines] == limits_db
    assert both.for_unit(Unit.DBUV_M) == both


def test_a_band_for_outdoor_equipment_is_no_limit_for_all():
    bands = load_limits("kr-plc-prohibited")
    assert bands.lines(2.18e6, 2.18e6, Geometry()) == []
    # Distress is 2173.5 to 2190.5 kHz, within the maritime service's band.
    at_hz = (2_173_499, 2_173_500, 2_190_500, 2_190_501)
    assert [len(bands.values_at(each)) for each in at_hz] == [1, 2, 2, 1]
