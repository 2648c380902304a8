"""The bridge within a real daemon, across restarts."""

from tests.broker import Mosquitto
from tests.daemon import Daemon, wait_for
from tests.mqtt.rig import NARROW_PLAN, Listener, publish

CMD = "emcsite/demo/cmd"


def test_an_outage_across_a_restart_loses_nothing(tmp_path, broker):
    daemon = Daemon(tmp_path / "data", "--demo", "--speed", 5000, "--mqtt", broker.url)
    with Listener(broker) as listener, daemon:
        wait_for(lambda: listener.raw("state"))
        broker.stop()
        run_id = daemon.ask("run", plan=NARROW_PLAN)["run_id"]
        wait_for(lambda: daemon.state()["last_result"])
        daemon.kill()
        daemon.start()
        outbox = daemon.state()["outbox"]
        assert outbox["depth"] >= 4
        broker.start()
        wait_for(lambda: outbox["last_seq"] in listener.seqs())
        assert daemon.state()["outbox"]["refused"] == 0
    assert list(dict.fromkeys(listener.seqs())) == list(range(1, outbox["last_seq"] + 1))
    assert [(r["run_id"], r["status"]) for r in listener.json("result")] == [(run_id, "completed")]


def test_the_will_and_a_retained_or_repeated_run(tmp_path, broker):
    run = {"id": "once", "action": "run", "plan": NARROW_PLAN, "start_at": "2999-01-01T00:00Z"}
    publish(broker, CMD, run | {"id": "retained"}, "-r")
    daemon = Daemon(tmp_path / "data", "--demo", "--mqtt", broker.url)
    with Listener(broker) as listener, daemon:
        wait_for(lambda: listener.raw("state"))
        publish(broker, CMD, run, "--repeat", "2")
        wait_for(lambda: len(listener.replies("once")) == 2)
        daemon.kill()
        wait_for(lambda: listener.raw("availability") == [b"online", b"offline"])
        daemon.start()
        publish(broker, CMD, run)
        wait_for(lambda: len(listener.replies("once")) >= 3)
        (queued,) = daemon.state()["queue"]
    assert {reply["run_id"] for reply in listener.json("reply")} == {queued["run_id"]}


def test_a_wrong_password_stops_nothing_and_shows_nowhere(tmp_path):
    with Mosquitto(tmp_path / "broker", users={"demo": "right"}) as broker:
        options = ("--demo", "--mqtt", f"mqtt://demo@127.0.0.1:{broker.port}")
        with Daemon(tmp_path / "data", *options, env={"EMCSITE_MQTT_PASSWORD": "s3cret"}) as daemon:
            wait_for(lambda: broker.log.count("not authorised") >= 3)
            assert daemon.ask("run", plan=NARROW_PLAN)["ok"]
            state = daemon.state()
            assert daemon.stop() == 0
    assert "Check the user name and the password" in state["broker"]
    assert daemon.log.count(state["broker"]) == 1
    assert "s3cret" not in daemon.log + str(state)
    assert not any(b"s3cret" in path.read_bytes() for path in daemon.data.glob("emcsite.db*"))
