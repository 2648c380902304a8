import itertools
import time

from tests.broker import Mosquitto
from tests.daemon import wait_for
from tests.mqtt.rig import Listener, Relay, publish

CMD = "emcsite/lab/cmd"


def online(listener, times=1):
    wait_for(lambda: listener.raw("availability").count(b"online") >= times)


def test_it_says_offline_itself_when_cancelled(broker, bare):
    with Listener(broker) as listener, bare.bridged(broker.url):
        online(listener)
        assert bare.broker == "connected"
    wait_for(lambda: "Client emcsite-lab disconnected." in broker.log)
    with Listener(broker) as later:
        assert wait_for(lambda: later.raw("availability")) == [b"offline"]


def test_a_broker_that_forgot_everything_is_told_again(broker, bare):
    with bare.bridged(broker.url):
        with Listener(broker) as listener:
            wait_for(lambda: listener.raw("state"))
        broker.kill()
        wait_for(lambda: bare.broker != "connected")
        broker.start()
        with Listener(broker) as listener:
            online(listener)
            assert wait_for(lambda: listener.json("state")) == [{"activity": "idle", "progress": 0}]
            publish(broker, CMD, {"id": "a", "action": "pause"})
            wait_for(lambda: listener.replies("a"))


def test_state_and_live_are_throttled_and_live_is_not_kept(broker, bare):
    ticks = itertools.count()
    bare.state = bare.live = lambda: {"tick": next(ticks)}
    began_s = time.monotonic()
    with Listener(broker) as listener, bare.bridged(broker.url):
        wait_for(lambda: len(listener.raw("live")) >= 2)
        states, lives = len(listener.raw("state")), len(listener.raw("live"))
        passed_s = time.monotonic() - began_s
    assert lives <= passed_s
    assert 2 <= states <= 1 + 4 * passed_s
    assert {m.qos for m in listener.messages if m.topic == "emcsite/lab/live"} == {0}
    with Listener(broker) as later:
        wait_for(lambda: later.raw("state") and later.raw("availability"))
    assert not later.raw("live")


def test_a_sweep_that_is_no_json_is_skipped(broker, bare, caplog):
    sweeps = itertools.chain([None, {"limit_db": [float("inf")]}], itertools.repeat({"sweep": 2}))
    bare.live = lambda: next(sweeps)
    with Listener(broker) as listener, bare.bridged(broker.url):
        assert wait_for(lambda: listener.json("live")) == [{"sweep": 2}]
    assert "failed" not in caplog.text


def test_retained_commands_are_never_obeyed(broker, bare, caplog):
    publish(broker, CMD, {"id": "found", "action": "run"}, "-r")
    with Listener(broker) as listener, bare.bridged(broker.url):
        online(listener)
        publish(broker, CMD, {"id": "seen", "action": "run"}, "-r")
        publish(broker, CMD, {"id": "plain", "action": "run"})
        wait_for(lambda: listener.replies("plain"))
    assert [command["id"] for command in bare.heard] == ["plain"]
    assert caplog.text.count("retained command was ignored") == 2


def test_an_abort_waits_for_neither_a_slow_command_nor_the_outbox(broker, bare):
    bare.add(*["stuck"] * 100)
    with (
        Listener(broker) as listener,
        Relay(broker, up=lambda packet: b"" if b"stuck" in packet else packet) as relay,
        bare.bridged(relay.url),
    ):
        online(listener)
        publish(broker, CMD, {"id": "a", "action": "slow"}, "--repeat", "250")
        publish(broker, CMD, {"id": "b", "action": "abort"})
        wait_for(lambda: listener.replies("b"))
        assert (bare.counts(), relay.connections) == ((100, 0), 1)
    assert len(bare.heard) == 201


def test_a_brief_drop_loses_no_command(broker, bare):
    with Listener(broker) as listener, Relay(broker) as relay, bare.bridged(relay.url):
        online(listener)
        relay.open = False
        wait_for(lambda: b"offline" in listener.raw("availability"))
        publish(broker, CMD, {"id": "retained", "action": "run"}, "-r")
        publish(broker, CMD, {"id": "meanwhile", "action": "abort"})
        relay.open = True
        wait_for(lambda: listener.replies("meanwhile"))
    assert [command["id"] for command in bare.heard] == ["meanwhile"]


def test_the_broker_is_asked_to_keep_commands_for_a_minute_only(broker, bare):
    packets = []
    with Relay(broker, up=lambda p: packets.append(p) or p) as relay, bare.bridged(relay.url):
        wait_for(lambda: packets)
    # MQTT 5, 3.1.2.11.2: the Session Expiry Interval is property 0x11, of four bytes.
    assert b"\x11" + (60).to_bytes(4) in packets[0]


def test_huge_commands_never_arrive_and_block_nothing(broker, bare):
    with Listener(broker, "emcsite/lab/reply") as listener, bare.bridged(broker.url):
        wait_for(lambda: bare.broker == "connected")
        publish(broker, CMD, {"id": "first", "action": "pause"})
        huge = {"id": "huge", "action": "run", "plan": "x" * 200_000}
        publish(broker, CMD, huge, "--repeat", "25")
        publish(broker, CMD, {"id": "last", "action": "abort"})
        wait_for(lambda: listener.replies("last"))
    assert "huge" not in [command["id"] for command in bare.heard]


def test_a_refused_subscription_is_told_and_records_still_flow(broker, bare, caplog):
    # mosquitto's ACL file grants every subscription, so the relay turns the SUBACK into a refusal.
    def down(packet):
        return packet[:-1] + b"\x87" if packet[0] == 0x90 else packet

    bare.add("a")
    with Relay(broker, down=down) as relay, bare.bridged(relay.url):
        wait_for(lambda: bare.counts() == (0, 0))
        assert "refused the subscription to emcsite/lab/cmd (Not authorized)" in bare.broker
    assert caplog.text.count("refused the subscription") == 1


def test_a_refused_state_is_told_once_and_records_still_flow(tmp_path, bare, caplog):
    acl = "topic readwrite #\ntopic deny emcsite/lab/state\n"
    with Mosquitto(tmp_path, acl=acl, extra="log_type all") as broker, bare.bridged(broker.url):
        wait_for(lambda: "refused emcsite/lab/state (Not authorized)" in caplog.text)
        bare.progress = 1
        bare.add("a")
        wait_for(lambda: bare.counts() == (0, 0))
        assert bare.broker.startswith("connected, but the broker refused emcsite/lab/state")
    assert broker.log.count("Denied PUBLISH") == caplog.text.count("refused emcsite/lab/state") == 1
