"""The scale drawing of an in-situ measurement."""

from xml.etree import ElementTree

import pytest

from controller.report.site_drawing import site_drawing

NORTH = {"point": "<b>gate", "bearing_deg": 0, "distance_m": 10, "east_m": 0, "north_m": 10}
EAST = {"point": "shed", "bearing_deg": 90, "distance_m": 20, "east_m": 20, "north_m": 0}


def shapes(drawing, tag):
    return list(ElementTree.fromstring(drawing).iter(f"{{http://www.w3.org/2000/svg}}{tag}"))


def test_points_stand_on_the_rings_of_their_distances():
    circles = [each.attrib for each in shapes(site_drawing([NORTH, EAST]), "circle")]
    *rings, north, east = [[float(each[key]) for key in ("cx", "cy", "r")] for each in circles]
    # Rings at 5, 10, 15 and 20 m. On a page, north is towards smaller y.
    (x, y, at_10_m), (_, _, at_20_m) = rings[1], rings[3]
    assert at_20_m == pytest.approx(2 * at_10_m)
    assert (north[:2], east[:2]) == ([x, y - at_10_m], [x + at_20_m, y])


def test_a_name_stays_text_and_only_what_is_there_is_in_the_key():
    stops = [{"bearing_deg": 45, "distance_m": 10, "reached": False}]
    plain, full = site_drawing([NORTH]), site_drawing([NORTH | {"boundary_m": 6}], stops)
    assert "1: <b>gate" in [each.text for each in shapes(plain, "text")]
    assert (len(shapes(plain, "path")), "Boundary" in plain) == (0, False)
    assert (len(shapes(full, "path")), "Boundary" in full) == (2, True)
