import logging
import time

import pytest

from controller.mqtt import sender
from tests.broker import Mosquitto
from tests.daemon import wait_for
from tests.mqtt.rig import Listener, Relay

ONLY_STATE = "topic read #\ntopic write emcsite/lab/availability\ntopic write emcsite/lab/state\n"
# With 0, Debian's mosquitto 2.0.11 hangs up after each refusal.
STAYS, HANGS_UP = "max_queued_messages 100000", "max_queued_messages 0"


def told(caplog, words):
    return sum(words in record.getMessage() for record in caplog.records)


def texts(listener):
    events = [event for event in listener.json("event") if event["event"] == "note"]
    return list(dict.fromkeys(event["text"][:6] for event in events))


def reports(listener):
    return [event for event in listener.json("event") if event["event"] == "record-refused"]


def test_a_backlog_arrives_once_and_in_order(broker, bare):
    bare.add(*map(str, range(1200)))
    with Listener(broker) as listener, bare.bridged(broker.url):
        wait_for(lambda: len(listener.raw("event")) >= 1200 and bare.counts() == (0, 0))
    assert listener.seqs() == list(range(1, 1201))
    assert {m.qos for m in listener.messages if m.topic == "emcsite/lab/event"} == {1}


def test_a_broker_with_a_small_window_is_not_overrun(tmp_path, bare):
    bare.add(*map(str, range(100)))
    with Mosquitto(tmp_path, extra="max_inflight_messages 2") as broker, bare.bridged(broker.url):
        wait_for(lambda: bare.counts() == (0, 0))
    assert broker.log.count(" as emcsite-lab ") == 1


@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit"])
def test_an_oversized_record_is_kept_and_blocks_nothing(tmp_path, bare, caplog, limit):
    bare.add("first", "x" * 9000, "third", "y" * 9000, "fifth")
    with (
        Mosquitto(tmp_path, extra=f"{limit} 4000\n{STAYS}") as broker,
        Listener(broker) as listener,
        bare.bridged(broker.url),
    ):
        wait_for(lambda: reports(listener) and bare.counts() == (0, 2))
        assert texts(listener) == ["first", "third", "fifth"]
        assert broker.log.count(" as emcsite-lab ") == 1
        broker.stop()
        wait_for(lambda: "can't be reached" in bare.broker)
        broker.extra = ""
        broker.start()
        wait_for(lambda: len(texts(listener)) == 5 and bare.counts() == (0, 0))
    assert {report["refused_seq"] for report in reports(listener)} == {2}
    assert told(caplog, "refused record") == 1


def test_an_acl_denial_is_one_episode_even_across_a_restart(tmp_path, bare, caplog, monkeypatch):
    monkeypatch.setattr(sender, "RETRY_REFUSED_S", 0.5)
    bare.add("a", "b", "c")
    with Mosquitto(tmp_path, acl=ONLY_STATE, extra=f"log_type all\n{STAYS}") as broker:
        with bare.bridged(broker.url):
            wait_for(lambda: broker.log.count("Denied PUBLISH") >= 8)
        assert told(caplog, "refused record 1 (Not authorized)") == 1
        with bare.bridged(broker.url):
            wait_for(lambda: broker.log.count("Denied PUBLISH") >= 12 and bare.counts() == (0, 4))
        assert broker.log.count("Denied PUBLISH") < 100
        broker.stop()
        broker.acl = None
        broker.start()
        with Listener(broker) as listener, bare.bridged(broker.url):
            wait_for(lambda: len(listener.seqs()) >= 4 and bare.counts() == (0, 0))
    assert listener.seqs() == [1, 2, 3, 4]
    assert len(reports(listener)) == 1


def test_a_broker_that_hangs_up_after_each_refusal_causes_no_loop(tmp_path, bare):
    bare.add(*["x" * 9000] * 200, "small")
    with (
        Mosquitto(tmp_path, extra=f"message_size_limit 4000\n{HANGS_UP}") as broker,
        Listener(broker) as listener,
        bare.bridged(broker.url),
    ):
        wait_for(lambda: reports(listener) and bare.counts() == (0, 200))
        bare.add("later")
        wait_for(lambda: texts(listener) == ["small", "later"])
    assert broker.log.count(" as emcsite-lab ") <= 3


def test_a_later_refusal_is_a_new_episode(tmp_path, bare, caplog):
    caplog.set_level(logging.INFO)
    bare.add("x" * 9000)
    with Mosquitto(tmp_path, extra="max_packet_size 4000") as broker, Listener(broker) as listener:  # noqa: SIM117
        with bare.bridged(broker.url):
            wait_for(lambda: reports(listener))
            bare.call(bare.outbox.mark_sent, [1])
            wait_for(lambda: told(caplog, "has taken every record"))
            bare.add("y" * 9000)
            wait_for(lambda: len(reports(listener)) == 2)
    assert [report["refused_seq"] for report in reports(listener)] == [1, 3]


@pytest.mark.parametrize("fate", [None, b""], ids=["hangs-up", "falls-silent"])
def test_a_record_that_breaks_connections_is_found(broker, bare, monkeypatch, fate):
    monkeypatch.setattr(sender, "PATIENCE_S", 15 if fate is None else 0.2)
    monkeypatch.setattr(sender, "_SLOWEST_BYTES_S", 1e9)
    bare.add("first", "poison" * 200, "third", "poison" * 300, "fifth")
    with (
        Listener(broker) as listener,
        Relay(broker, up=lambda packet: fate if b"poison" in packet else packet) as relay,
        bare.bridged(relay.url),
    ):
        wait_for(lambda: reports(listener) and bare.counts() == (0, 2))
        connections = relay.connections
        bare.add("later")
        wait_for(lambda: "later" in texts(listener))
        assert relay.connections == connections or fate is not None
    assert texts(listener) == ["first", "third", "fifth", "later"]
    assert reports(listener)[0]["refused_seq"] == 2


def test_a_broker_killed_on_the_same_record_again_and_again_sets_nothing_aside(broker, bare):
    kills = []

    def up(packet):
        if b"unlucky" not in packet or len(kills) == 5:
            return packet
        broker.kill()
        broker.start()
        return kills.append(1)

    bare.add("unlucky", "second")
    with Relay(broker, up=up) as relay, bare.bridged(relay.url):
        wait_for(lambda: bare.counts()[0] == 0)
    assert len(kills) == 5
    summary = bare.outbox.summary()
    assert (summary["last_seq"], summary["refused"]) == (2, 0)


def test_a_database_that_cannot_be_written_causes_no_resending(broker, bare, caplog, monkeypatch):
    monkeypatch.setattr(sender, "RETRY_STORE_S", 0.02)
    bare.add("a", "b")
    bare.call(bare.store.db.execute, "PRAGMA query_only = ON")
    with Listener(broker) as listener, bare.bridged(broker.url):
        wait_for(lambda: told(caplog, "waits for the database"))
        # Time for a dozen more tries.
        time.sleep(0.3)
        assert bare.counts() == (2, 0)
        bare.call(bare.store.db.execute, "PRAGMA query_only = OFF")
        bare.add("c")
        wait_for(lambda: 3 in listener.seqs() and bare.counts() == (0, 0))
    assert listener.seqs() == [1, 2, 3]
    assert told(caplog, "waits for the database") == 1
