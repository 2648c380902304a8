"""Every built-in figure, as its sources print it."""

import math

import pytest

from controller.formats.limit_files import built_in_limit_ids, load_limits


def db(microvolts):
    return 20 * math.log10(microvolts)


def levels(limit_id, mhz):
    return [level_db for level_db, _ in load_limits(limit_id).values_at(mhz * 1e6)]


@pytest.mark.parametrize(
    ("limit_id", "distance_m", "low_db", "high_db"),
    [
        ("cispr22-a-radiated", 10, 40, 47),
        ("cispr22-b-radiated", 10, 30, 37),
        ("cispr32-a-3m", 3, 50, 57),
        ("cispr32-b-3m", 3, 40, 47),
        ("cispr11-a", 10, 40, 47),
        ("cispr11-a-3m", 3, 50, 57),
        ("cispr11-a-over-20kva", 10, 50, 50),
        ("cispr11-a-over-20kva-3m", 3, 60, 60),
        ("cispr11-a-in-situ", 30, 30, 37),
        ("cispr11-b", 10, 30, 37),
        ("cispr11-b-3m", 3, 40, 47),
    ],
)
def test_limits_that_step_at_230_mhz(limit_id, distance_m, low_db, high_db):
    found = [levels(limit_id, mhz) for mhz in (29.9, 30, 230, 230.1, 1000, 1001)]
    assert found == [[], [low_db], [low_db], [high_db], [high_db], []]
    assert {each.distance_m for each in load_limits(limit_id).segments} == {distance_m}


FCC_B = {88: [40], 216: [db(150)], 960: [db(200)], 961: [db(500)], 2000: [db(500), db(5000)]}
FIGURES = {
    # Quasi-peak, then average; volts, then amperes.
    "cispr22-a-telecom": {0.15: [97, 84, 53, 40], 0.5: [87, 74, 43, 30], 30: [87, 74, 43, 30]},
    "cispr22-b-telecom": {0.15: [84, 74, 40, 30], 0.5: [74, 64, 30, 20], 30: [74, 64, 30, 20]},
    "fcc-15-107-a": {0.15: [79, 66], 0.5: [73, 60], 30: [73, 60]},
    "fcc-15-107-b": {0.15: [66, 56], 0.5: [56, 46], 5: [56, 46], 5.1: [60, 50]},
    # Average, then peak.
    "cispr32-a-above-1ghz": {1000: [56, 76], 3000: [56, 76], 6000: [60, 80]},
    "cispr32-b-above-1ghz": {1000: [50, 70], 3000: [50, 70], 6000: [54, 74]},
    "cispr32-b-far": {30: [42], 230: [35], 231: [42]},
    "cispr15-las-2m": {0.009: [88], 0.07: [88], 0.15: [58], 3: [22], 30: [22]},
    "cispr15-las-3m": {0.009: [81], 0.07: [81], 0.15: [51], 3: [15], 30: [16]},
    "cispr15-las-4m": {0.009: [75], 0.07: [75], 0.15: [45], 3: [9], 30: [12]},
    "fcc-15-109-a": {
        88: [db(90)],
        216: [db(150)],
        960: [db(210)],
        961: [db(300)],
        2000: [db(300), db(3000)],
    },
    "fcc-15-109-b": FCC_B,
    "fcc-15-209": {0.01: [db(240)], 0.1: [db(24)], 0.4: [db(6)], 1: [db(24)], 10: [db(30)]} | FCC_B,
}


@pytest.mark.parametrize("limit_id", FIGURES)
def test_other_figures(limit_id):
    for mhz, expected_db in FIGURES[limit_id].items():
        assert levels(limit_id, mhz) == pytest.approx(expected_db, abs=0.002), mhz


@pytest.mark.parametrize("limit_id", built_in_limit_ids())
def test_only_ks_x_3141_was_checked_against_its_text(limit_id):
    limits = load_limits(limit_id)
    told = any("not checked against the standard" in note for note in limits.notes)
    assert limits.checked_against_standard == (limit_id in ("ks-x-3141-a", "ks-x-3141-b")) != told
