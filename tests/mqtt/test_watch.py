import contextlib
import io
import json
import os
import pty
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from controller.mqtt.watch import Board
from controller.report.sites import print_state, site_line, sites_table
from controller.store.incoming import Unfit
from tests.daemon import wait_for
from tests.records import event, state
from tests.remote import Peer, Program
from tests.running import EMCSITE, emcsite, emcsite_json

RUN = {"run_id": "r1", "plan": "modem", "status": "running", "stage": "prescan", "detail": "H"}
BUSY = {
    "simulated": True,
    "activity": "running",
    "problem": None,
    "fault": {"reason": "The door opened.", "local_reset": True},
    "run": RUN | {"progress": 0.25, "left_s": 90},
    "position": {"azimuth_deg": 134.0, "height_m": 1.85, "polarization": "vertical"},
    "interlock": "open",
    "prompt": {"text": "Is it [bold]on?", "choices": ["yes", "no"]},
    "queued": 3,
    "queue": [{"run_id": "r2", "plan": "night", "status": "queued", "start_at": None}],
    "last_result": {"run_id": "r0", "status": "completed", "verdict": "fail", "margin_db": -1.2},
    "clock_synchronized": False,
}


@pytest.fixture
def peer(broker):
    with Peer(broker) as connected:
        for site, availability, changes in (("b", b"offline", {}), ("a", b"online", BUSY)):
            connected.publish(f"{site}/state", state(site, **changes))
            connected.publish(f"{site}/availability", availability)
        yield connected


def shown(state):
    console = Console(file=io.StringIO(), width=200)
    print_state(console, state)
    console.print(sites_table([state]))
    return console.file.getvalue()


def test_a_snapshot_has_every_site(broker, peer):
    for number in range(300):
        peer.post(f"n{number}/state", state(f"n{number}"))
    peer.publish("c/state", state("a"))
    states = emcsite_json("watch", "--once", "--mqtt", broker.url)
    assert len(states) == 302
    assert states[:2] == [
        json.loads(state("a", **BUSY)) | {"availability": "online"},
        json.loads(state("b")) | {"availability": "offline"},
    ]


def test_a_snapshot_of_named_sites(broker, peer):
    done = emcsite("watch", "b", "nowhere", "--once", "--mqtt", broker.url)
    assert "no state of nowhere. Check the name" in done.stderr
    assert [line.split() for line in done.stdout.splitlines()[2:]] == [
        ["b", "offline", "(was", "idle)"],
        ["nowhere", "unknown"],
    ]


def test_a_bad_name_and_a_dead_broker_are_told(broker):
    done = emcsite("watch", "a/#", "--mqtt", broker.url)
    assert (done.returncode, "'a/#' is not a site's name" in done.stderr) == (2, True)
    broker.stop()
    done = emcsite("watch", "--once", "--json", "--mqtt", broker.url)
    assert (done.returncode, done.stdout, "can't be reached" in done.stderr) == (4, "", True)


def test_lines_tell_news_only_across_a_broker_restart(broker, peer, tmp_path):
    with Program(tmp_path / "log", "watch", "--mqtt", broker.url) as watch:
        wait_for(lambda: "b: offline (was idle)" in watch.log)
        peer.publish("a/state", state("a", **BUSY | {"run": RUN | {"progress": 0.5}}))
        peer.publish("a/event", event("a", 1, text="Paused\n\x1b[2Jhere."))
        wait_for(lambda: "a: [paused] Paused  [2Jhere." in watch.log)
        assert watch.log.count("a: running, SIMULATED; modem, prescan;") == 1
        assert "a: no state yet" not in watch.log
        broker.kill()
        broker.start()
        peer.publish("b/state", state("b", activity="paused"))
        peer.publish("b/availability", b"online")
        wait_for(lambda: "b: paused\n" in watch.log)
        assert watch.stop() == 0


def test_a_terminal_gets_a_live_table(broker, peer):
    near, far = pty.openpty()
    os.set_blocking(near, False)
    screen = bytearray()

    def shows(text):
        with contextlib.suppress(BlockingIOError):
            screen.extend(os.read(near, 65536))
        return text in screen

    command = [*EMCSITE, "watch", "--mqtt", broker.url]
    settings = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    with subprocess.Popen(command, stdin=far, stdout=far, stderr=far, env=settings) as watch:
        try:
            wait_for(lambda: shows(b"25%") and b"Needs attention" in screen)
            peer.publish("a/state", state("a", **BUSY | {"run": RUN | {"progress": 0.5}}))
            wait_for(lambda: shows(b"50%"))
            watch.terminate()
            wait_for(lambda: shows(b"\x1b[?25h"))
            assert watch.wait(60) == 0
        finally:
            watch.kill()
            os.close(near)
            os.close(far)


def test_one_sites_state_is_told_in_full():
    text = shown(json.loads(state("a", depth=12, **BUSY)))
    for expected in (
        "a: running, SIMULATED",
        "The door opened. (reset at the site only)",
        "Is it [bold]on? [yes / no]",
        "25%, 1 min 30 s left",
        "134.0°, 1.85 m, vertical",
        "...and 2 more",
        "r0, fail, margin -1.20 dB",
        "12 to send",
        "not synchronised",
    ):
        assert expected in text


ODD = st.recursive(
    st.none() | st.floats() | st.sampled_from([10**400, True, "\x1b[2J\n\ud800"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["progress", "left_s", "text", "choices"]), inner)
    ),
    max_leaves=4,
)


@given(st.dictionaries(st.sampled_from([*BUSY, "outbox", "availability"]), ODD))
def test_no_state_breaks_a_view(changes):
    odd = BUSY | changes | {"site": "a"}
    assert b"\x1b" not in shown(odd).encode()
    assert site_line(odd).isprintable()


def test_the_board_is_bounded_and_frees_what_is_withdrawn():
    board = Board()
    for site in map(str, range(79)):
        board.take(site, "state", state(site, problem="x" * 200_000))
    large = state("late", problem="x" * 200_000)
    with pytest.raises(Unfit, match="16000000 bytes"):
        board.take("late", "state", large)
    board.take("0", "state", b"")
    board.take("late", "state", large)
    assert len(board.states()) == 79
