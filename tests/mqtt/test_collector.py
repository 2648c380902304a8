import asyncio
import resource
import signal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.mqtt import collector as collecting
from controller.mqtt.connection import broker_from
from controller.mqtt.gaps import Chase, covering
from controller.store.runs import Store
from tests.broker import Mosquitto
from tests.daemon import Daemon, wait_for
from tests.records import demo_run, event, records_of, rows, state
from tests.remote import Peer, Program
from tests.running import PLAN, emcsite, emcsite_json


@pytest.fixture
def peer(broker):
    with Peer(broker) as connected:
        yield connected


@pytest.fixture
def collector(broker, tmp_path):
    with Program(tmp_path / "log", "collect", "--mqtt", broker.url, "--data", tmp_path) as running:
        yield running


def held(folder, site="a"):
    return [
        seq for (seq,) in rows(folder, "SELECT seq FROM collected WHERE site = ? ORDER BY 1", site)
    ]


def settle(peer, folder, site="z"):
    """Until the collector has subscribed, and stored all that came before."""
    seq = max(held(folder, site), default=0) + 1
    wait_for(lambda: peer.publish(f"{site}/event", event(site, seq)) or seq in held(folder, site))


def asked(peer):
    return [(command["from_seq"], command["to_seq"]) for command in peer.heard]


def announce(peer, site="a", **outbox):
    peer.publish(f"{site}/state", state(site, **outbox))
    peer.publish(f"{site}/availability", b"online")


def test_a_run_arrives_among_rubbish(peer, collector, tmp_path):
    result, series = demo_run(tmp_path / "site")
    with Store(tmp_path / "site") as store:
        records = records_of(store, "demo", result, series)
    settle(peer, tmp_path)
    for topic in ("demo/result", "demo/state", "demo/availability", "two words/event"):
        peer.publish(topic, b"[" * 5000)
    peer.publish("demo/trace", bytes(4_000_001))
    # More of them than the broker lets be unacknowledged, in case it counts what it withholds.
    for _ in range(22):
        peer.publish("demo/trace", bytes(8_000_001))
    peer.publish("other/result", records[-1].payload)
    for record in [*reversed(records), *records]:
        peer.post(f"demo/{record.kind}", record.payload)
    settle(peer, tmp_path)
    assert collector.stop() == 0
    assert held(tmp_path, "demo") == list(range(1, len(records) + 1))
    show = "show", "last", "--path", "--data"
    assert emcsite_json(*show, tmp_path) == emcsite_json(*show, tmp_path / "site")
    assert collector.log.count("Dropped") == 6
    assert collector.log.count(f"demo: stored the result of run {result['run_id']}.") == 1
    assert "Traceback" not in collector.log


def test_a_late_collector_fetches_runs_of_every_ending(broker, tmp_path):
    site, central = tmp_path / "site", tmp_path / "central"
    with Daemon(site, "--demo", "--speed", 1000, "--mqtt", broker.url) as daemon:
        unstarted = daemon.ask("run", plan=PLAN, start_at="2999-01-01T00:00Z")["run_id"]
        daemon.ask("abort", run_id=unstarted)
        daemon.ask("run", plan="ambient-survey")
        cut_short = daemon.ask("run", plan="ks-x-3141-radiated")["run_id"]
        wait_for(lambda: (daemon.state()["run"] or {}).get("stage") == "prescan")
        daemon.ask("abort", run_id=cut_short)
        wait_for(lambda: not (daemon.state()["run"] or daemon.state()["outbox"]["depth"]))
        with Program(tmp_path / "log", "collect", "--mqtt", broker.url, "--data", central) as late:
            wait_for(lambda: "nothing is missing" in late.log or "Dropped" in late.log)
    assert "Dropped" not in late.log
    assert rows(central, "SELECT status FROM runs ORDER BY number") == [
        ("aborted",),
        ("completed",),
        ("aborted",),
    ]
    query = "SELECT * FROM series ORDER BY run_id, position"
    assert rows(central, query) == rows(site, query) != []


def test_a_damaged_database_ends_it(broker, peer, collector, tmp_path):
    settle(peer, tmp_path)
    assert collector.stop() == 0
    [(page, size)] = rows(
        tmp_path,
        "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = 'collected'",
    )
    with (tmp_path / "emcsite.db").open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(bytes(size))
    collector.start()
    peer.publish("a/event", event("a", 1))
    assert collector.process.wait(60) == 4
    assert "emcsite.db is damaged" in collector.log


def test_gaps_are_asked_for_until_they_close(peer, collector, tmp_path):
    settle(peer, tmp_path)
    for seq in (1, 4, 5):
        peer.publish("a/event", event("a", seq))
    announce(peer, last_seq=8, depth=3)
    wait_for(lambda: len(peer.heard) >= 2)
    assert set(asked(peer)) == {(2, 3)}, "the tail is still in the site's outbox"
    for seq in (2, 3):
        peer.publish("a/event", event("a", seq))
    announce(peer, last_seq=8)
    wait_for(lambda: (6, 8) in asked(peer))
    for seq in (6, 7, 8):
        peer.publish("a/event", event("a", seq))
    wait_for(lambda: "a: nothing is missing up to record 8." in collector.log)
    assert held(tmp_path) == [1, 2, 3, 4, 5, 6, 7, 8]
    assert len({command["id"] for command in peer.heard}) == len(peer.heard)
    assert {command["action"] for command in peer.heard} == {"replay"}


def test_neither_an_offline_site_nor_a_lost_stream_is_asked(peer, collector, tmp_path):
    settle(peer, tmp_path)
    peer.publish("off/availability", b"offline")
    peer.publish("off/state", state("off", last_seq=7))
    peer.publish("a/event", event("a", 9, "old"))
    announce(peer, last_seq=2, stream="new")
    wait_for(lambda: len(peer.heard) >= 2)
    assert set(asked(peer)) == {(1, 2)}
    peer.publish("off/availability", b"online")
    wait_for(lambda: (1, 7) in asked(peer))
    announce(peer, last_seq=3, stream="newer")
    wait_for(lambda: (1, 3) in asked(peer))
    assert "Its old stream new stays without records 1-2." in collector.log


def test_a_stopped_collector_gets_what_the_broker_kept(broker, peer, collector, tmp_path):
    settle(peer, tmp_path)
    assert collector.stop() == 0
    peer.publish("a/event", event("a", 1))
    broker.stop()
    collector.start()
    broker.start()
    wait_for(lambda: held(tmp_path) == [1])


def test_what_died_with_it_and_the_broker_is_asked_for(broker, peer, collector, tmp_path):
    peer.publish("a/event", event("a", 1))
    wait_for(lambda: peer.publish("a/event", event("a", 1)) or held(tmp_path))
    collector.process.send_signal(signal.SIGSTOP)
    peer.publish("a/event", event("a", 2))
    collector.kill()
    broker.kill()
    broker.start()
    collector.start()
    announce(peer, last_seq=2)
    assert wait_for(lambda: asked(peer))[0] == (2, 2)


def test_a_full_disk_is_told_once_and_loses_nothing(peer, collector, tmp_path):
    settle(peer, tmp_path)
    # No file may grow past 100 kB, which leaves room for the log but not for the records.
    limits = resource.prlimit(collector.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(collector.process.pid, resource.RLIMIT_FSIZE, (100_000, limits[1]))
    for seq in (1, 2):
        peer.publish("a/event", event("a", seq, text="x" * 200_000))
        wait_for(lambda: "not full" in collector.log)
    assert held(tmp_path) == []
    resource.prlimit(collector.process.pid, resource.RLIMIT_FSIZE, limits)
    wait_for(lambda: held(tmp_path) == [1, 2])
    assert collector.stop() == 0
    assert collector.log.count("not full") == 1
    assert rows(tmp_path, "PRAGMA integrity_check") == [("ok",)]


def test_what_finds_no_room_is_asked_for(broker, peer, tmp_path, monkeypatch):
    monkeypatch.setattr(collecting, "MOST_WAITING_BYTES", 10_000)

    def flood():
        settle(peer, tmp_path)
        peer.publish("a/event", event("a", 1, text="x" * 10_000))
        peer.publish("a/event", event("a", 2))
        announce(peer, last_seq=2)
        return wait_for(lambda: asked(peer))

    async def collect(store):
        collector = collecting.Collector(store, broker_from(broker.url), ["a", "z"])
        running = asyncio.create_task(collector.run())
        try:
            assert (await asyncio.to_thread(flood))[0] == (1, 1)
            assert collector.board.state("a")["outbox"]["last_seq"] == 2
        finally:
            running.cancel()
            await asyncio.wait([running])

    with Store(tmp_path) as store:
        asyncio.run(collect(store))


def test_a_backlog_larger_than_its_memory_waits_at_the_broker(peer, collector, tmp_path):
    settle(peer, tmp_path)
    assert collector.stop() == 0
    for seq in range(1, 600):
        peer.post("a/event", event("a", seq, text="x" * 100_000))
    peer.publish("a/event", event("a", 600))
    collector.start()
    wait_for(lambda: len(held(tmp_path)) == 600)


def test_a_viewer_is_told_why_it_cannot_ask(tmp_path):
    acl = "user site\ntopic emcsite/#\nuser viewer\ntopic read emcsite/#\n"
    (tmp_path / "password").write_text("two")
    with (
        Mosquitto(tmp_path / "broker", users={"site": "one", "viewer": "two"}, acl=acl) as broker,
        Peer(broker, user="site") as peer,
        Program(
            *(tmp_path / "log", "collect", "--mqtt", broker.url.replace("//", "//viewer@")),
            *("--password-file", tmp_path / "password", "--data", tmp_path),
        ) as collector,
    ):
        announce(peer, last_seq=1)
        wait_for(lambda: "Let this user write emcsite/a/cmd." in collector.log)


def test_only_the_named_sites_are_collected(broker, peer, tmp_path):
    with Program(tmp_path / "log", "collect", "z", "--mqtt", broker.url, "--data", tmp_path):
        settle(peer, tmp_path)
        peer.publish("a/event", event("a", 1))
        settle(peer, tmp_path)
    assert held(tmp_path) == []


def test_without_a_broker_it_says_so(tmp_path):
    done = emcsite("collect", "--data", tmp_path)
    assert (done.returncode, "--mqtt" in done.stderr) == (2, True)


def test_asking_backs_off_and_waits_for_a_gap_that_is_closing():
    chase = Chase("s")
    assert chase.look([(3, 9)], 9, 0) == []
    assert chase.look([(5, 9)], 9, 0) == []
    waits_s = []
    for _ in range(10):
        assert chase.look([(5, 9)], 9, 0) == [(5, 9)]
        waits_s.append(chase.due_s)
    assert waits_s == [2, 4, 8, 16, 32, 64, 128, 256, 300, 300]
    assert chase.look([(5, 11)], 20, 0) == [(5, 11)]
    assert (chase.look([], 20, 0), chase.complete_to, chase.due_s) == ([], 20, 1)


@given(st.sets(st.integers(0, 100), min_size=1), st.integers(1, 5))
def test_a_few_ranges_cover_all_gaps(numbers, most):
    ranges = covering([(2 * number, 2 * number) for number in sorted(numbers)], most)
    assert len(ranges) == min(most, len(numbers))
    assert all(any(first <= 2 * number <= last for first, last in ranges) for number in numbers)


def test_the_ranges_leave_out_the_longest_stretches():
    assert covering([(1, 1), (3, 4), (90, 91), (95, 95)], 2) == [(1, 4), (90, 95)]
