import math
import random

import pytest

from controller.cispr.broadcasts import band_name
from controller.cispr.estimates import by_interpolation, by_neighbour, by_superposition, closer
from controller.cispr.harmonics import Line, find_families
from controller.cispr.limits import Geometry
from controller.formats.limit_files import load_limits


@pytest.mark.parametrize(
    ("mhz", "name"),
    [(0.711, "AM"), (9.65, "short-wave"), (89.1, "FM"), (183, "DMB"), (545, "TV"), (880, "mobile")],
)
def test_bands(mhz, name):
    assert band_name(mhz * 1e6).startswith(name)
    assert band_name(300e6) is None


def families(frequencies_mhz):
    return sorted(map(str, find_families([Line(mhz * 1e6, 5e3) for mhz in frequencies_mhz])))


@pytest.mark.parametrize(
    ("frequencies_mhz", "named"),
    [
        ([125.002, 174.998, 225.001, 313.7], ["25 MHz × 5, 7, 9"]),
        ([50, 75, 100, 150, 200], ["25 MHz × 2, 3, 4, 6, 8"]),
        ([125, 175, 225, 120, 160, 280], ["25 MHz × 5, 7, 9", "40 MHz × 3, 4, 7"]),
        ([99.999, 166.665, 233.331], ["33.333 MHz × 3, 5, 7"]),
        ([125, 175, 225.06], []),
        # Two lines prove nothing, however often they are read.
        ([125, 125.001, 175, 175], []),
        ([], []),
    ],
)
def test_families(frequencies_mhz, named):
    assert families(frequencies_mhz) == named


def test_a_switching_supply_in_band_b():
    (family,) = find_families([Line(hz, 360) for hz in (185_760, 247_740, 309_630, 433_590)])
    assert family.orders == [3, 4, 5, 7]


@pytest.mark.parametrize("count", [4, 12, 40])
def test_lines_at_random_make_no_family(count):
    chance = random.Random(count)
    draws = [[chance.uniform(30, 1000) for _ in range(count)] for _ in range(60)]
    assert not any(map(families, draws))


def test_superposition_goes_by_the_detector():
    peak, average = (by_superposition(36, 30, detector) for detector in ("peak", "av"))
    assert (peak.level_db, average.level_db) == pytest.approx((36 - 6.04, 36 - 1.26), abs=0.01)
    assert average.low_db < average.level_db - 1.5 < average.level_db + 1.5 < average.high_db
    assert by_superposition(36, 30, "peak", highest_ambient_db=37).low_db == -math.inf
    for unfit in ((36, 30, "qp"), (50, 30, "peak"), (30.2, 30, "peak")):
        assert by_superposition(*unfit) is None


def test_interpolation_needs_a_neighbour_on_each_side():
    clear = [(40e6, 0), (50e6, 20), (200e6, 30)]
    found = by_interpolation(100e6, clear, 100e6, "qp")
    assert (found.level_db, found.low_db, found.high_db) == pytest.approx((25, 17, 33))
    assert by_interpolation(100e6, clear, 60e6, "qp") is None


def test_a_neighbour_is_at_most_two_lines_away():
    room = [(25e6 * n, 40 + n) for n in range(1, 8)]
    found = by_neighbour(100.01e6, [(75e6, 20), (150e6, 25)], room, 120e3, "qp")
    assert (found.level_db, found.low_db, found.high_db, found.from_hz) == (21, 17, 27, (75e6,))
    assert by_neighbour(100e6, [(175e6, 20)], room, 120e3, "qp") is None
    assert by_neighbour(110e6, [(75e6, 20)], room, 120e3, "qp") is None


@pytest.mark.parametrize(
    ("limit_id", "ambient_db", "expected"),
    [
        ("ks-x-3141-b", 30, (5, 36.02)),
        ("ks-x-3141-b", 50, (3, 40.46)),
        ("cispr22-b-radiated", 30, None),
    ],
)
def test_the_closer_distance_is_one_that_the_limit_allows(limit_id, ambient_db, expected):
    (line,) = load_limits(limit_id).lines(90e6, 110e6, Geometry(10.0))
    limit_db, span = line.at(100e6)
    assert closer(span, limit_db, ambient_db) == pytest.approx(expected, abs=0.01)
