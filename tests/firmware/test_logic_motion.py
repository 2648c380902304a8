"""Ramps, soft limits and homing, judged by the pulses that reach the board."""

from itertools import pairwise

import pytest
from hypothesis import example as pinned
from hypothesis import given
from hypothesis import strategies as st

from tests.firmware.bench import Bench, example

# A table of 20 degrees, so that the limits are often met. None stands for STOP.
ORDERS = st.lists(
    st.tuples(
        st.none() | st.sampled_from([0, 20_000]) | st.integers(0, 20_000),
        st.just(12_000) | st.integers(1, 12_000),
        st.integers(0, 1500),
    ),
    min_size=1,
    max_size=6,
)
MECHANICS = st.tuples(
    st.sampled_from([3600, 72_000, 123_457, 600_000]), st.integers(3, 200), st.integers(20, 50)
)


def small_table(steps_per_turn, acceleration_deg_s2, tick_ms):
    table = {"high_deg": 20, "steps_per_turn": steps_per_turn}
    text = example(mast=None, table=table | {"acceleration_deg_s2": acceleration_deg_s2})
    bench = Bench(text, tick_ms)
    bench.table.steps = 0
    return bench.homed()


def obey(bench, orders):
    for target, speed, wait_ms in orders:
        bench.do("STOP" if target is None else f"MOVE table {target} {speed}").run(wait_ms)


@given(MECHANICS, ORDERS)
@pinned((72_000, 12, 50), [(20_000, 12_000, 1500), (0, 12_000, 1500), (20_000, 700, 900)])
def test_ramps_keep_to_speed_and_acceleration(mechanics, orders):
    bench = small_table(*mechanics)
    obey(bench, orders)
    bench.do("STOP").settle()
    per_deg = mechanics[0] / 360
    # A burst lasts 40 ms at least, and so may differ from the last by 40 ms of acceleration.
    gain = mechanics[1] * per_deg * 0.04
    rates = [0.0]
    for direction, count, period_us, from_rest in bench.table.bursts:
        rate = 1e6 / period_us
        assert rate <= 12 * per_deg
        assert count * period_us >= 40_000 or rate <= max(20, gain)
        rates += [0.0, direction * rate] if from_rest else [direction * rate]
    for before, after in pairwise([*rates, 0.0]):
        # Periods are whole microseconds, and rates whole steps a second.
        rounding = max(before**2, after**2) / 1e6 + 1
        allowed = gain + rounding if before and after else max(20, gain)
        assert abs(after - before) <= allowed


@given(MECHANICS, ORDERS, st.integers(0, 20_000))
def test_soft_limits_hold_and_no_step_is_lost(mechanics, orders, last):
    bench = small_table(*mechanics)
    zero, per_mdeg = bench.table.steps, mechanics[0] / 360_000
    obey(bench, orders)
    state = bench.do(f"MOVE table {last} 12000").settle().state()
    assert zero <= bench.table.least <= bench.table.most <= zero + 20_000 * per_mdeg
    assert bench.table.steps - zero == pytest.approx(last * per_mdeg, abs=0.999)
    position, motion, referenced = state["table"].split(",")
    assert int(position) == pytest.approx((bench.table.steps - zero) / per_mdeg, abs=0.501)
    assert (motion, referenced, state["fault"]) == ("rest", "1", "-")


@given(st.integers(100, 12_000))
def test_a_move_keeps_to_its_own_speed_and_never_overshoots(speed):
    bench = small_table(72_000, 12, 50)
    bench.do(f"MOVE table {speed * 3 // 2} {speed}").settle()
    fastest = max(1e6 / burst[2] for burst in bench.table.bursts)
    assert 0.95 * speed / 5 <= fastest <= speed / 5
    assert bench.table.most == bench.table.steps


def test_both_axes_move_together_and_report_in_time_across_the_wrap():
    bench = Bench(start_ms=2**30 - 6000).homed()
    start_ms, zero = bench.board.now_ms, bench.table.steps
    state = bench.do("MOVE table 90000 12000", "MOVE mast 2000000 250000").run(4000).state()
    assert int(state["t"]) == start_ms + 4000 - 2**30
    assert state["table"] == f"{(bench.table.steps - zero) * 5},move,1"
    assert state["mast"].endswith(",move,1")
    # 90 degrees at 12 a second, and 1 s for the ramps.
    assert bench.settle().board.now_ms - start_ms == pytest.approx(8500, abs=350)
    assert bench.state()["mast"] == "2000000,rest,1"


def test_stopping_one_axis_leaves_the_other():
    bench = Bench().homed().do("MOVE table 30000 12000", "MOVE mast 4000000 250000").run(500)
    state = bench.do("STOP mast").settle().state()
    assert state["table"] == "30000,rest,1"
    assert bench.mast.steps < 23_000


@pytest.mark.parametrize("start", [-600, -400, 0, 2000, 4400, 4600])
@pytest.mark.parametrize("side", ["low", "high"])
@pytest.mark.parametrize("reverse", [False, True])
def test_homing_finds_the_same_place_from_anywhere(start, side, reverse):
    table = {"high_deg": 20, "home_side": side, "home_deg": -2 if side == "low" else 22}
    bench = Bench(example(mast=None, table=table | {"reverse": reverse}))
    bench.table.steps, bench.table.wired_backwards = start, reverse
    assert bench.do("HOME table").state()["table"] == "0,home,0"
    assert bench.ask("MOVE table 0 1000") == bench.ask("HOME table") == "ERR busy"
    end = 0 if side == "low" else 20_000
    assert bench.settle().state()["table"] == f"{end},rest,1"
    # It creeps at 120 steps/s, which is 6 steps in a tick.
    assert bench.table.steps == pytest.approx(end / 5, abs=7)


def test_a_glitch_on_the_home_switch_sets_no_reference():
    bench = Bench(example(mast=None))
    bench.table.steps = 3000
    bench.do("HOME table").run(1000).board.forced[5] = True
    bench.run(100).board.forced.clear()
    assert bench.settle().state()["table"] == "0,rest,1"
    assert bench.table.steps == pytest.approx(0, abs=7)


@pytest.mark.parametrize(
    ("forced", "backwards", "fault", "most_steps"),
    [
        ({5: False}, False, "table-home", 5280),  # 1.2 times 22 degrees
        ({5: True}, False, "table-home", 284),  # 1% of that, and 0.1 s at top speed
        ({6: True}, False, "table-home", 284 + 7),
        ({5: True, 6: True}, False, "table-limit", 0),
        ({}, True, "table-limit", 3900 + 60),  # to the far switch, and one tick more
    ],
)
def test_homing_gives_up_on_bad_wiring(forced, backwards, fault, most_steps):
    bench = Bench(example(mast=None, table={"high_deg": 20}))
    bench.board.forced, bench.table.wired_backwards = forced, backwards
    state = bench.do("HOME table").settle().state()
    assert (state["fault"], state["table"][-7:]) == (fault, ",rest,0")
    assert abs(bench.table.steps - 500) <= most_steps


def test_homing_stopped_at_any_moment_leaves_no_reference():
    for wait_ms in range(0, 2000, 100):
        bench = Bench(example(mast=None)).do("HOME table").run(wait_ms)
        assert bench.do("STOP").settle().state()["table"].endswith(",rest,0")
