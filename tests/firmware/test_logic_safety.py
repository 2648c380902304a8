"""Faults, a lost host, power to the drivers and the brake, the polariser and the relays."""

import pytest

from tests.firmware.bench import ESTOP, Bench, example

MOVES = ("MOVE table 360000 12000", "MOVE mast 4000000 250000")
BRAKED = example(mast={"holds_unpowered": True, "brake_pin": 21})


def changes(bench, *pins):
    """The times and the (pin, level) pairs written since the last call."""
    writes = [write for write in bench.board.writes if write[1] in pins]
    bench.board.writes.clear()
    return [write[0] for write in writes], [write[1:] for write in writes]


def test_a_silent_host_brings_a_ramped_stop_that_keeps_the_position():
    bench = Bench().homed()
    zero = bench.table.steps
    bench.do(*MOVES).run(2000).do("STATE").run(950, heartbeat=False)
    assert bench.table.bursts[-1][2] == 417  # Still 2400 steps/s.
    silent_ms = bench.board.now_ms
    assert bench.settle(heartbeat=False).board.now_ms - silent_ms <= 1300
    assert bench.table.bursts[-1][2] > 10_000
    state = bench.state()
    assert (state["table"], state["fault"]) == (f"{(bench.table.steps - zero) * 5},lost,1", "-")
    assert bench.do("MOVE table 0 12000").settle().state()["table"] == "0,rest,1"


def test_the_estop_halts_everything_and_nothing_resumes():
    bench = Bench(BRAKED).homed().do(*MOVES, "POL V", "RELAY las x").run(800)
    bench.board.forced[ESTOP] = True
    bench.logic.tick()
    levels, places = bench.board.levels, (bench.table.steps, bench.mast.steps)
    # The polariser is off and the brake on; the driver and the relay stay as they were.
    assert [levels[pin] for pin in (13, 21, 9, 16)] == [False, False, False, True]
    for text in (*MOVES, "HOME mast", "POL H", "CLEAR"):
        assert bench.ask(text) == "ERR estop"
    bench.do("RELAY las y").board.forced.clear()
    assert bench.ask("HOME mast") == "ERR fault"
    assert (bench.state()["fault"], bench.state()["estop"]) == ("estop", "0")
    bench.do("CLEAR").run(1000)
    assert (bench.table.steps, bench.mast.steps) == places
    assert [bench.ask(text) for text in MOVES] == ["ERR unreferenced"] * 2


def test_an_estop_at_rest_unreferences_only_a_mast_that_can_sink():
    bench = Bench().homed()
    bench.board.forced[ESTOP] = True
    state = bench.state()
    assert (state["table"], state["mast"], state["estop"]) == ("0,rest,1", "1000000,rest,0", "1")


def test_a_hit_limit_halts_its_axis_and_homing_drives_off_it():
    bench = Bench().homed()
    bench.table.high_switch = 5000
    state = bench.do(*MOVES).settle().state()
    assert 5000 <= bench.table.most <= 5000 + 120  # One tick at 2400 steps/s.
    assert (state["fault"], state["table"][-1], state["mast"][-1]) == ("table-limit", "0", "1")
    assert bench.mast.steps < 40_000
    assert bench.do("CLEAR", "HOME table").settle().state()["table"] == "0,rest,1"


@pytest.mark.parametrize("pin", [5, 6])
def test_a_broken_limit_wire_forbids_a_move(pin):
    bench = Bench().homed()
    bench.board.forced[pin] = True
    assert bench.ask(MOVES[0]) == "ERR fault"


@pytest.mark.parametrize("counts", [4000, -4000])
def test_the_encoder_catches_a_stall_and_a_slip_at_rest(counts):
    encoder = {"a_pin": 26, "b_pin": 27, "counts_per_turn": counts, "max_lag_steps": 60}
    bench = Bench(example(table={"encoder": encoder})).homed().do(MOVES[0]).run(2000)
    assert bench.state()["fault"] == "-"
    bench.table.jammed = True
    assert bench.run(50).state()["fault"] == "table-stall"
    assert not bench.table.queue
    bench.table.jammed = False
    assert bench.do("CLEAR", "HOME table").settle().state()["table"] == "0,rest,1"
    bench.table.steps += 100
    assert bench.state()["table"] == "0,rest,0"


@pytest.mark.parametrize(
    ("pause_ms", "fault", "end"), [(120, "-", "move,1"), (170, "table-late", "rest,0")]
)
def test_a_queue_that_ran_dry_is_not_restarted_at_speed(pause_ms, fault, end):
    bench = Bench().homed().do(MOVES[0]).run(2000)
    bench.board.elapse(pause_ms)
    state = bench.state()
    assert (state["fault"], state["table"][-6:]) == (fault, end)


def test_only_a_tick_feeds_the_watchdog():
    assert Bench().run(150).do("STATE").board.feeds == 3


def test_quiet_leaves_on_a_mast_that_would_sink():
    bench = Bench().homed().do("MOVE table 1000 12000")
    assert bench.ask("QUIET 1") == "ERR busy"
    assert bench.settle().do("QUIET 1").state()["quiet"] == "0"
    assert bench.settle().state()["quiet"] == "1"
    assert (bench.board.levels[4], bench.board.levels[9]) == (True, False)
    state = bench.do("MOVE table 0 12000").settle().state()
    assert (state["table"], state["quiet"]) == ("0,rest,1", "0")


def test_the_brake_and_the_driver_overlap():
    bench = Bench(BRAKED, tick_ms=20).homed()
    changes(bench)
    bench.do("MOVE mast 1010000 250000").run(200)
    assert not bench.mast.bursts
    while bench.state()["mast"] != "1010000,rest,1":
        bench.run(20)
    bench.do("QUIET 1").settle().do("MOVE mast 1000000 250000").settle()
    times_ms, levels = changes(bench, 9, 21)
    assert levels == [(21, True), (21, False), (9, True), (9, False), (21, True), (21, False)]
    assert times_ms[2] - times_ms[1] >= 200
    assert times_ms[4] - times_ms[3] >= 50


def test_the_polariser_swings_to_its_switch_and_pauses_to_reverse():
    bench = Bench()
    changes(bench)
    assert bench.do("POL V").run(500).state()["pol"] == "swing"
    assert bench.do("POL H").settle().state()["pol"] == "H"
    times_ms, levels = changes(bench, 12, 13)
    assert levels == [(13, True), (13, False), (12, True), (12, False)]
    assert times_ms[2] - times_ms[1] >= 100
    assert bench.do("POL V").settle().state()["pol"] == "V"


@pytest.mark.parametrize(("text", "pol"), [("STOP", "-"), ("STOP mast", "-"), ("STOP table", "V")])
def test_the_polariser_stops_with_the_mast(text, pol):
    assert Bench().do("POL V").run(500).do(text).settle().state()["pol"] == pol


def test_a_silent_host_stops_the_polariser():
    assert Bench().do("POL V").settle(heartbeat=False).state()["pol"] == "-"


@pytest.mark.parametrize(("end_open", "fault"), [(False, "pol-timeout"), (True, "pol-switch")])
def test_a_bad_end_switch_is_a_fault_however_often_it_is_asked(end_open, fault):
    bench = Bench()
    bench.board.forced[15] = end_open
    for _ in range(17):
        bench.ask("POL V")
        bench.run(500)
    state = bench.state()
    assert (state["fault"], state["pol"], bench.board.levels[13]) == (fault, "-", False)


@pytest.mark.parametrize("low", [False, True])
def test_relays_break_before_they_make(low):
    states = {"off": [], "x": [16], "y": [17, 18]}
    bench = Bench(example(relays={"las": {"states": states, "active_low": low}}), tick_ms=20)
    assert (bench.ask("RELAY las"), bench.ask("RELAY path")) == ("OK off", "OK -")
    changes(bench.do("RELAY las x").settle())
    assert bench.ask("RELAY las x") == "OK x"
    assert bench.ask("RELAY las y") == bench.run(40).ask("RELAY las") == "OK -"
    assert bench.settle().ask("RELAY las") == "OK y"
    times_ms, levels = changes(bench, 16, 17, 18)
    assert levels == [(16, low), (17, not low), (18, not low)]
    assert times_ms[1] - times_ms[0] >= 30
