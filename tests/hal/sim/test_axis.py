import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.sim.axis import Polarizer, Quirks, SimAxis


def turning():
    table = SimAxis(0, 360, 12, 12, 0)
    table.seek(360, 0)
    return table


def test_a_full_turn_takes_31_seconds():
    table = turning()
    assert [table.position(t) for t in (-1, 1, 15.5, 30, 31)] == pytest.approx(
        [0, 6, 180, 354, 360]
    )
    assert [table.moving(t) for t in (-1, 0, 30.99, 31.01)] == [False, True, True, False]


def test_a_reversal_brakes_first_and_keeps_the_past():
    table = turning()
    table.seek(0, 10, speed=6)
    assert [table.position(t) for t in (5, 10, 11, 12.5)] == pytest.approx([54, 114, 120, 112.5])


def test_a_stop_brakes_and_is_recorded():
    table = turning()
    table.stop(10)
    assert (table.position(99), table.stops_s) == (pytest.approx(120), [10])


def test_a_jam_holds_until_freed():
    table = turning()
    table.jam(10)
    table.seek(0, 11)
    assert table.position(50) == pytest.approx(114)
    table.free()
    table.seek(0, 50)
    assert table.position(70) == 0


def test_minutes_are_remembered_and_hours_are_not():
    table = SimAxis(0, 360, 12, 12, 0)
    for n in range(360):
        table.seek(n, n * 60)
    assert table.position(350 * 60 + 30) == 350
    assert table.position(30) > 300


def test_a_target_outside_the_travel_is_refused():
    with pytest.raises(ValueError, match="outside the travel"):
        turning().seek(361, 1)


@given(st.lists(st.tuples(st.floats(0, 5), st.floats(0, 360), st.floats(3, 20)), min_size=1))
def test_any_orders_keep_within_the_drive_and_arrive(orders):
    table, now_s = SimAxis(0, 360, 12, 12, 180), 0
    for wait_s, target, speed in orders:
        now_s += wait_s
        table.seek(target, now_s, speed)
    path = [table.position(t) for t in np.arange(0, now_s + 130, 0.25)]
    assert np.abs(np.diff(path)).max() <= 12 * 0.25 + 1e-6
    assert np.abs(np.diff(path, 2)).max() <= 12 * 0.25**2 + 1e-6
    assert path[-1] == target


def test_the_polarizer_swings_then_sways():
    polarizer = Polarizer(3, sway_s=2)
    polarizer.swing("vertical", 10)
    assert [polarizer.angle_deg(t) for t in (9, 11, 13, 15)] == pytest.approx([0, 30, 90, 90])
    assert [polarizer.swinging(t) for t in (9, 11, 13.1)] == [False, True, False]
    assert polarizer.angle_deg(13.15) > 95


def quirky(**quirks):
    table = SimAxis(0.0, 360.0, 12.0, 12.0, 0.0)
    table.quirks = Quirks(**quirks)
    return table


@pytest.mark.parametrize(
    ("quirks", "asked", "given"),
    [
        ({"speeds": (12, 3)}, 11.0, 3.0),
        ({"speeds": (12, 3)}, 1.0, 3.0),
        ({"speeds": (12, 3)}, 12.0, 12.0),
        ({"least_speed": 2}, 0.5, 2.0),
    ],
)
def test_a_drive_runs_at_a_speed_that_it_has(quirks, asked, given):
    table = quirky(**quirks)
    table.seek(300.0, 0.0, asked)
    assert table.position(6.0) - table.position(5.0) == pytest.approx(given)


def test_a_drive_starts_late_and_creeps_to_its_target():
    table = quirky(late_start_s=2.0, approach=5.0, approach_speed=0.5)
    table.seek(100.0, 0.0)
    assert (table.position(2.0), table.position(3.0)) == (0.0, pytest.approx(6.0))
    assert table.position(16.0) - table.position(14.0) == pytest.approx(1.0)
    assert table.position(30.0) == 100.0


@pytest.mark.parametrize(("scales", "rest_deg"), [(False, 361.5), (True, 360.75)])
def test_a_drive_coasts_even_past_the_end_of_its_travel(scales, rest_deg):
    table = quirky(coast=1.5, coast_scales=scales)
    table.seek(360.0, 0.0, 6.0)
    assert table.reported(100.0) == rest_deg
    assert any(table.moving(n / 10) and not table.driven(n / 10) for n in range(1000))


def test_backlash_leaves_the_load_behind_and_a_stale_reply_the_report():
    table = quirky(backlash=1.0, stale_s=0.5)
    table.seek(100.0, 0.0)
    assert table.encoder(5.0) - table.reported(5.0) == pytest.approx(6.0)
    table.seek(99.2, 20.0)
    table.seek(50.0, 30.0)
    assert [table.position(t_s) for t_s in (19.0, 29.0, 50.0)] == [99.5, 99.5, 50.5]
    assert table.reported(50.0) == 50.0
