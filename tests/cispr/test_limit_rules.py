"""What a limit set asks of a run besides its levels."""

from dataclasses import replace

import pytest

from controller.cispr.departures import distance_departures, limit_departures
from controller.cispr.limits import Geometry, Span
from controller.formats.limit_files import load_limits
from tests.cispr.traces import MAINS, judged, mains, trace


@pytest.mark.parametrize(
    ("limit", "site_type", "transmits", "expected"),
    [
        ("ks-x-3141-b", "open-area", True, []),
        ("ks-x-3141-b", "open-area", False, ["transmission"]),
        ("ks-x-3141-b-telecom", "shielded-room", False, ["transmission"]),
        ("ks-x-3141-b-mains", "shielded-room", False, []),
        ("ks-x-3141-b", "in-situ", True, ["class-b-in-situ"]),
        ("ks-x-3141-a", "in-situ", True, []),
    ],
)
def test_ks_x_3141_wants_transmission_and_only_class_a_in_situ(
    limit, site_type, transmits, expected
):
    limits = load_limits(limit)
    assert [each.code for each in limit_departures(limits, site_type, transmits)] == expected
    assert limit_departures(replace(limits, standard="another"), site_type, transmits) == []


def test_a_voltage_is_no_high_ambient_for_a_field():
    lines = load_limits("ks-x-3141-a").lines(30e6, 1e9, Geometry(3.0, high_ambient=True))
    voltage = replace(trace("peak", {5: 99}), unit=mains("peak").unit)
    assert [each.code for each in distance_departures(lines, [voltage])] == ["distance"]


def test_a_distance_that_the_limit_allows_needs_no_high_ambient():
    segment = load_limits("ks-x-3141-a").segments[-1]
    assert not Span(segment, 10.0).for_high_ambient
    assert not Span(replace(segment, high_ambient_closest_m=None), 20.0).for_high_ambient


@pytest.mark.parametrize(
    ("limit", "standard", "warned"),
    [
        ("ks-x-3141-a", "KS X 3141", True),
        ("ks-x-3141-b", "KS X 3141", False),
        ("ks-x-3141-a", "", False),
    ],
)
def test_a_result_for_class_a_of_ks_x_3141_carries_its_warning(limit, standard, warned):
    limits = replace(load_limits(limit), standard=standard)
    assert ("class_a_warning" in judged(trace("qp"), limits=limits).details) is warned


def test_a_result_repeats_its_limits_caveat():
    notes = judged(mains("peak"), limits=replace(MAINS, caveat="A guess.")).notes
    assert "cispr22-b-mains: A guess." in notes
