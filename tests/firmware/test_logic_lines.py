"""What the logic makes of sound, damaged, repeated and refused lines."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.firmware.bench import Bench, example, line

ACTIONS = ["MOVE table 3000 12000", "MOVE mast 1020000 99000", "HOME table", "POL V", "RELAY las y"]


def outputs(bench):
    return len(bench.board.writes), len(bench.table.bursts), len(bench.mast.bursts)


def test_after_a_reset_everything_is_off_and_it_says_so():
    bench = Bench(hello=False)
    assert {pin for pin, level in bench.board.levels.items() if level} == {4, 9}
    for text in [*ACTIONS, "STATE"]:
        assert bench.ask(text) == "ERR restarted"
    assert bench.ask("STOP") == "OK"
    assert bench.ask("HELLO") == "OK protocol=1 firmware=1.0 next=9 axes=table,mast pol=1"
    assert bench.ask("MOVE table 1000 1000") == "ERR unreferenced"
    assert bench.ask("STATE") == "OK t=0 table=0,rest,0 mast=0,rest,0 pol=H fault=- estop=0 quiet=0"
    assert not bench.logic.busy


def test_an_axis_is_described_in_its_units():
    assert Bench().ask("AXIS mast") == (
        "OK low=1000000 high=4000000 speed=250000 accel=250000 home_speed=80000 step=50 quiet=0"
    )


def test_absent_parts_are_refused():
    bench = Bench(example(table=None, mast=None, polariser=None, estop_pin=None))
    assert bench.ask("HELLO").endswith("axes=- pol=0")
    for text in ("HOME mast", "AXIS table", "POL H", "RELAY eut", "RELAY las w"):
        assert bench.ask(text) == "ERR absent"


def test_bad_requests_do_nothing():
    bench = Bench().homed()
    before = outputs(bench)
    for code, texts in {
        "verb": ["JOG table", "move table 1 1"],
        "argument": ["MOVE table 1", "MOVE table 1.5 1", "MOVE table - 1", "POL X", "QUIET 2"],
        "range": ["MOVE table -1 1", "MOVE table 360001 1", "MOVE table 9 0", "MOVE table 9 12001"],
    }.items():
        for text in texts:
            assert bench.ask(text) == f"ERR {code}"
    assert outputs(bench.run(500)) == before


@given(
    st.sampled_from(ACTIONS),
    st.lists(st.tuples(st.integers(0, 40), st.integers(0, 2), st.binary(max_size=2)), max_size=3),
    st.integers(1, 40),
)
def test_no_damaged_line_moves_anything(text, edits, piece):
    bench = Bench().homed()
    sound = line(bench.seq + 1, text)
    damaged = bytearray(sound)
    for at, lost, added in edits:
        at %= len(damaged) - 1
        damaged[at : at + lost] = added
    if sound[:-1] in damaged:
        damaged[3] ^= 0x80
    before = outputs(bench)
    for at in range(0, len(damaged), piece):
        assert bench.logic.feed(bytes(damaged[at : at + piece])) == b""
    assert outputs(bench.run(300, heartbeat=False)) == before
    # The sound line, sent again, is still wanted.
    bench.logic.feed(b"\n")
    assert outputs(bench.do(text).run(300)) != before


@given(st.lists(st.sampled_from([*ACTIONS, "HELLO", "STOP"]), max_size=5), st.data())
def test_no_repeated_line_moves_anything(texts, data):
    bench = Bench().homed()
    for text in [*texts, "MOVE table 0 12000", "MOVE mast 1000000 250000", "POL H", "RELAY las x"]:
        bench.do(text).settle()
    before = outputs(bench)
    for old in data.draw(st.lists(st.sampled_from(bench.sent))) + bench.sent:
        bench.logic.feed(old)
        bench.run(100, heartbeat=False)
    assert outputs(bench) == before


def test_a_retry_gets_the_same_reply_and_does_nothing():
    bench = Bench().do("HOME table").settle(heartbeat=False)
    before = outputs(bench)
    assert bench.ask_as(2, "HOME table") == "OK"
    assert bench.ask_as(2, "HOME mast") == "ERR sequence"
    assert outputs(bench.run(300, heartbeat=False)) == before


def test_a_move_overtaken_by_a_stop_is_refused():
    bench = Bench().homed()
    assert bench.ask_as(bench.seq + 2, "STOP") == "OK"
    assert bench.ask("MOVE table 9000 12000") == "ERR sequence"


def test_the_window_is_100_wide_across_the_wrap():
    bench = Bench(hello=False)
    bench.ask_as(9990, "HELLO")
    assert bench.ask_as(92, "CLEAR") == "ERR sequence"
    assert bench.ask_as(91, "CLEAR") == "OK"
    assert "next=92 " in bench.ask_as(1, "HELLO")


@pytest.mark.parametrize("text", ["STOP", "STOP table", "STOP tabel", "STOP table mast"])
def test_a_stop_is_obeyed_whatever_its_number(text):
    bench = Bench().homed().do("MOVE table 360000 12000").run(500)
    assert bench.ask_as(5000, text) == "OK"
    assert bench.run(1000).state()["table"].endswith(",rest,1")


@pytest.mark.parametrize("noise", ["damaged", "repeated", "stale"])
def test_only_a_fresh_line_is_a_sign_of_life(noise):
    bench = Bench().homed().do("MOVE table 360000 12000")
    data = {"damaged": b"9 STATE*0000\n", "repeated": bench.sent[-1], "stale": bench.sent[0]}[noise]
    for _ in range(25):
        bench.run(100, heartbeat=False).logic.feed(data)
    assert bench.state()["table"].endswith(",lost,1")


def test_a_line_that_lost_its_end_is_not_obeyed_later():
    bench = Bench()
    bench.logic.feed(line(2, "HOME table")[:-1])
    bench.board.elapse(501)
    assert bench.logic.feed(b"\n") == b""
    assert not bench.logic.busy


def test_the_tail_of_an_overlong_line_is_not_obeyed():
    bench = Bench()
    assert bench.logic.feed(b"x" * 5000) + bench.logic.feed(line(2, "HOME table")) == b""
    assert bench.logic.feed(line(2, "CLEAR") + line(3, "CLEAR")) == line(2, "OK") + line(3, "OK")
