"""Readings at several distances, against 30 dBµV/m at 10 m."""

import math
from dataclasses import replace

import pytest

from controller.cispr.outcome import Outcome
from controller.methods.in_situ.layout import Group, Point
from controller.methods.in_situ.verdicts import Judge, Reading, merged
from tests.verdict_path import SECTION, emission

PASS, FAIL = ("pass", None), ("fail", None)


def point(distance_m, sensor="antenna"):
    keys = {"name": f"at-{distance_m}", "bearing_deg": 0, "distance": f"{distance_m} m"}
    return Point.model_validate(keys | {"sensor": sensor})


def reading_of(at, finals, heights_m=(1.0,)):
    return Reading(
        at, merged(at, [replace(e, details={"origin": "eut"}) for e in finals]), heights_m
    )


def judged(levels_db, *, rule="fit", sensor="antenna", changes=None, polarization=None, **options):
    """`levels_db` is by distance. A source at ground level has no lobes to miss."""
    group = Group(rule, tuple(point(d_m, sensor) for d_m in levels_db), 10.0)
    readings = []
    for at, level_db in zip(group.points, levels_db.values(), strict=True):
        span = group.section_at(at, SECTION).lines[0].spans[0]
        final = emission(level_db, span=span, **changes or {})
        readings.append(reading_of(at, [replace(final, polarization=polarization)]))
    outcome = Outcome()
    replace(Judge(group, 0.0, False, []), **options).record(outcome, readings)
    (found,) = outcome.emissions
    return found


def falling(at_10_m_db, db_per_decade=20, distances_m=(20, 40, 80), off_db=(0, 0, 0)):
    return {
        d_m: at_10_m_db - db_per_decade * math.log10(d_m / 10) + db
        for d_m, db in zip(distances_m, off_db, strict=True)
    }


ALONE, ON = {"rule": "standard distance"}, {"stays_on": True}
# These leave the fitted line where it is, and lie up to 2 dB off it.
SCATTER_DB = (1, -2, 1)


@pytest.mark.parametrize(
    ("levels_db", "options", "margin_db", "expected"),
    [
        (falling(29.5), {}, 0.5, PASS),
        (falling(30.5), {}, -0.5, FAIL),
        (falling(29, distances_m=(3, 4, 5)), {}, 1, PASS),
        (falling(29, 10.5), {}, 1, PASS),
        # Too flat for a fit, so the steepest fall is assumed: 12.04 dB to twice the distance.
        (falling(29, 9.5), {}, 30 - 12.04 - 26.14, "no-fit"),
        (falling(20, 9.5), {}, 30 - 12.04 - 17.14, PASS),
        ({3: 30, 4: 30, 5: 30}, {}, 0, PASS),
        ({3: 30.5, 4: 30.5, 5: 30.5}, {}, -0.5, "no-fit"),
        # The furthest reads 10.94 dB, which must be 6 dB over the ambient.
        # Less the ambient, they are 1.16, 2.49 and 6.00 dB lower, and their line 1.63 dB higher.
        (falling(29), {"changes": {"ambient_db": 4.9}}, 1, "poor-fit"),
        (falling(28), {"changes": {"ambient_db": 3.9}}, 2, PASS),
        (falling(29), {"changes": {"ambient_db": 5.0}}, 30 - 12.04 - 22.98, "no-fit"),
        (falling(27.9, off_db=SCATTER_DB), {}, 2.1, PASS),
        (falling(28.1, off_db=SCATTER_DB), {}, 1.9, "poor-fit"),
        (falling(32.1, off_db=SCATTER_DB), {}, -2.1, FAIL),
        # A reading at the standard distance stands by itself.
        (falling(28.5, 20, (10, 20, 40), SCATTER_DB), {}, 0.5, PASS),
        ({10: 31, 20: 31, 40: 31}, {}, -1, FAIL),
        ({10: 29, 20: 30, 40: 29}, {}, 1, PASS),
        ({10: 29, 20: 30.5, 40: 29}, {}, 1, "poor-fit"),
        ({10: 31}, ALONE | {"changes": {"ambient_db": 29.0}}, -1, "ambient"),
        ({10: 31}, ALONE | ON | {"changes": {"ambient_db": 29.0}}, -1, "unattributed"),
        ({10: 31}, ALONE | ON | {"known_hz": [50e6, 99.9e6]}, -1, FAIL),
        ({10: 31}, ALONE | ON | {"known_hz": [100.12e6]}, -1, "unattributed"),
        (falling(31), ON, -1, FAIL),
        ({10: 29}, ALONE | {"changes": {"vanished": True}}, 1, "vanished"),
        ({10: 31}, ALONE | {"changes": {"vanished": True}}, -1, FAIL),
        ({10: 31}, ALONE | {"changes": {"transient": True}}, -1, "transient"),
        ({10: 29}, ALONE | {"changes": {"vanished": True, "overload": True}}, 1, "overload"),
        (falling(29), {"changes": {"detector": "peak"}}, 1, PASS),
        # No line fits, and 7 m lies in a null: 16 m and 5 m put it at 33.1 dB and 30.1 dB.
        ({5: 26, 7: 20, 16: 29}, {}, 10, "no-fit"),
        ({5: 36.1, 7: 20}, {}, 10, "no-fit"),
        ({5: 35.9, 7: 20}, {}, 10, PASS),
        # From 5 m on it can fall by 12.04 dB at most, not by the line's 24.08 dB.
        (falling(17.9, 80, (3, 4, 5)), {}, 12.1, PASS),
        (falling(18.0, 80, (3, 4, 5)), {}, 12, "poor-fit"),
        (falling(29.8, 40.5, (3, 4, 5)), {}, 0.2, PASS),
        (falling(29.9, 40.5, (3, 4, 5)), {}, 0.1, "poor-fit"),
        # A line that is drawn across the standard distance may be as steep as it likes.
        (falling(29, 80, (4, 8, 16)), {}, 1, PASS),
        # At 1 m alone each may read 12.04 dB low, and their line 5/3 of that.
        (falling(9.9), {"polarization": "horizontal"}, 20.1, PASS),
        (falling(10), {"polarization": "horizontal"}, 20, "coarse-search"),
        # With the EUT always on, 12 dB a decade may be 20 and an ambient: 2.41 dB over an octave.
        (falling(27.5, 12), ON, 2.5, PASS),
        (falling(27.7, 12), ON, 2.3, "poor-fit"),
        (falling(29.7, 18), ON, 0.3, "poor-fit"),
        # Outwards, a flattened line errs on the high side.
        (falling(29.5, 30, (3, 4, 5)), ON, 0.5, PASS),
        # 3 m from the nearest height, the rays are 0.629 rad further apart: 1.84 dB.
        ({10: 28.1}, ALONE | {"source_height_m": 1.0}, 1.9, PASS),
        ({10: 28.2}, ALONE | {"source_height_m": 1.0}, 1.8, "coarse-search"),
        ({10: 28.2}, ALONE | {"source_height_m": 1.0, "sensor": "loop"}, 1.8, PASS),
    ],
)
def test_a_radial(levels_db, options, margin_db, expected):
    found = judged(levels_db, **options)
    wanted = ("inconclusive", expected) if isinstance(expected, str) else expected
    assert (found.judgement.verdict, found.judgement.code) == wanted
    assert found.margin_db == pytest.approx(margin_db, abs=0.01)


def test_a_reading_is_its_highest_final_with_the_doubts_of_all():
    def merged_with(**changes):
        found = merged(point(10), [emission(10, **changes), emission(20)])
        return found.evidence.level_db, found.judgement.code

    assert merged_with(overload=True) == (20, "overload")
    assert merged_with(unsteady_rule="unsettled") == (20, "unsettled")


@pytest.mark.parametrize(("level_db", "code"), [(29.3, None), (29.35, "coarse-search")])
def test_a_turned_loop_is_its_highest_turn_and_may_be_half_a_step_off(level_db, code):
    # cos 22.5° is −0.69 dB.
    finals = [replace(emission(level_db), polarization=turn) for turn in ("0°", "45°")]
    assert code_of(finals, "loop") == code


def test_a_loops_three_axes_add_in_power():
    finals = [replace(emission(20, ambient_db=10.0), polarization=axis) for axis in "xyz"]
    found = reading_of(point(10, "loop"), finals).emission
    levels_db = found.evidence.level_db, found.evidence.ambient_db
    assert levels_db == pytest.approx((24.77, 14.77), abs=0.005)
    assert found.polarization is None


@pytest.mark.parametrize(("ambient_db", "clear"), [(None, True), (14, True), (14.5, False)])
def test_clear_is_6_db_over_the_ambient(ambient_db, clear):
    assert reading_of(point(10), [emission(20, ambient_db=ambient_db)]).clear is clear


@pytest.mark.parametrize(
    ("other", "elsewhere", "count"),
    [
        (emission(20, 100.17e6), True, 1),
        (emission(20, 100.18e6), True, 2),
        (emission(20, limit_detector="av"), True, 2),
        (replace(emission(20), polarization="vertical"), True, 2),
        (emission(20), False, 2),
    ],
)
def test_only_one_line_seen_from_several_points_is_merged(other, elsewhere, count):
    near, far, outcome = point(10), point(20), Outcome()
    readings = [reading_of(near, [emission(20)]), reading_of(far if elsewhere else near, [other])]
    Judge(Group("fit", (near, far), 10.0), 0.0, False, []).record(outcome, readings)
    assert len(outcome.emissions) == count


def code_of(finals, sensor="antenna", heights_m=(1.0, 4.0), source_m=0.0):
    at, outcome = point(10, sensor), Outcome()
    judge = Judge(Group("standard distance", (at,), 10.0), source_m, False, [])
    judge.record(outcome, [reading_of(at, finals, heights_m)])
    return outcome.emissions[0].judgement.code


def fell_short(level_db, polarization="vertical"):
    """It may be 2 dB higher."""
    return replace(
        emission(level_db, shortfall_db=2.0, ambient_db=-20.0), polarization=polarization
    )


def test_each_final_at_a_point_needs_room_for_its_own_doubt():
    assert code_of([emission(29), fell_short(27.95)]) is None
    assert code_of([emission(29), fell_short(28.05)]) == "not-repeated"


@pytest.mark.parametrize(("level_db", "code"), [(23.65, None), (23.7, "not-repeated")])
def test_a_loops_axis_may_rise_until_the_sum_is_at_the_limit(level_db, code):
    # 28 dB and 25.67 dB make 30.
    steady = replace(emission(28, ambient_db=-20.0), polarization="x")
    assert code_of([steady, fell_short(level_db, "y")], "loop") == code


@pytest.mark.parametrize(("level_db", "code"), [(23.9, None), (24, "coarse-search")])
def test_a_horizontal_field_may_be_twice_as_strong_at_twice_the_height(level_db, code):
    horizontal = replace(emission(level_db), polarization="horizontal")
    assert code_of([horizontal], heights_m=(1.0, 2.0)) == code


@pytest.mark.parametrize(("level_db", "code"), [(27.43, None), (27.45, "coarse-search")])
def test_a_vertical_field_is_strongest_low_down(level_db, code):
    # 60 lg(√125 / √104) is 2.396 dB, and the rays' phases can cost another 0.156 dB.
    assert code_of([emission(level_db, 30e6)], heights_m=(4.0, 4.0), source_m=1.0) == code
    assert code_of([emission(30, 30e6)], heights_m=(1.0, 4.0)) is None


@pytest.mark.parametrize("spoilt", [{"overload": True}, {"vanished": True}])
def test_a_reading_that_may_be_low_is_left_out_of_the_fit(spoilt):
    group = Group("fit", tuple(map(point, (20, 40, 80, 160))), 10.0)
    levels_db = [*falling(29).values(), -20]
    spans = [group.section_at(at, SECTION).lines[0].spans[0] for at in group.points]
    finals = [emission(db, span=span) for db, span in zip(levels_db, spans, strict=True)]
    finals[-1] = emission(-20, span=spans[-1], **spoilt)
    outcome, readings = (
        Outcome(),
        [reading_of(at, [f]) for at, f in zip(group.points, finals, strict=True)],
    )
    Judge(group, 0.0, False, []).record(outcome, readings)
    (found,) = outcome.emissions
    assert (found.judgement.verdict, found.as_json()["normalized_level_db"]) == ("pass", 29)


@pytest.mark.parametrize(
    ("changes", "fits"),
    [
        ({"shortfall_db": 1.0}, True),
        ({"shortfall_db": 1.05}, False),
        ({"search_loss_db": 5.0}, True),
    ],
)
def test_a_reading_that_is_unsteady_by_over_1_db_is_no_point_of_a_fit(changes, fits):
    assert reading_of(point(10), [emission(20, **changes)]).fits is fits


def test_a_reading_has_the_height_of_its_highest_final():
    finals = [replace(emission(db), height_m=height_m) for db, height_m in ((10, 1), (20, 2))]
    assert merged(point(10), finals).height_m == 2


def test_a_boundarys_level_is_judged_as_it_is_and_recorded_for_10_m_too():
    found = judged({100: 29}, rule="boundary")
    assert (found.margin_db, found.details["at_standard_distance_db"]) == (1, 49)
