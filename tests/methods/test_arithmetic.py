import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.methods.equipment.supervision import travel_time_s
from controller.methods.stages.refinement import line_centre_hz
from controller.methods.stages.scanning import Stroke, _gaps
from controller.methods.stages.timing import longest_wait_s
from controller.methods.stages.watch import without_spike
from hal.devices import Envelope, Travel

MOTOR = SimpleNamespace(device=SimpleNamespace(least_step=0.0))


def test_travel_time_with_and_without_reaching_full_speed():
    table = Travel(0, 360, 12, 12, 1)
    assert travel_time_s(table, 360) == 31
    assert travel_time_s(table, -3) == 1
    assert travel_time_s(table, 360, 6) == 60.5


@given(st.floats(-30e3, 30e3))
def test_three_points_give_the_centre_of_a_line(offset_hz):
    frequency_hz = 100e6 + 60e3 * np.arange(-2, 3)
    level_db = 40 - 24.08 * ((frequency_hz - 100e6 - offset_hz) / 120e3) ** 2
    centre_hz = line_centre_hz(frequency_hz, level_db, 100e6, 120e3)
    assert centre_hz == pytest.approx(100e6 + offset_hz, abs=1)


@given(st.lists(st.floats(0, 360), max_size=40))
def test_filled_gaps_leave_no_part_of_a_turn_unseen(seen):
    positions = sorted(seen + _gaps(Stroke(MOTOR, 0, 360, 12), seen))
    assert positions[0] <= 7.5
    assert positions[-1] >= 352.5
    assert max(b - a for a, b in itertools.pairwise(positions)) <= 15


def test_only_a_brief_spike_that_stands_alone_is_left_out():
    steady = [20.0] * 7
    assert without_spike([*steady, 30, 24, *steady]) == 20
    assert without_spike([*steady, 30, 30, *steady]) == 30
    assert without_spike([*steady, 30, *steady, 29]) == 30
    assert without_spike([*steady, 21.5, *steady]) == 21.5
    assert without_spike([20, 30, 20]) == 30


def test_the_wait_for_a_burst_is_at_least_its_period():
    level_dbuv = np.where(np.arange(1000) % 200 == 50, 40.0, 10.0)
    assert 2.0 <= longest_wait_s(Envelope(level_dbuv, 0.01, overload=False)) <= 2.02
