import asyncio

import pytest

from controller.errors import InputError, StationError
from controller.mqtt.connection import Broker, broker_from
from controller.mqtt.remote import read_state, send_command
from tests.broker import Mosquitto
from tests.cli.inside import invoke
from tests.daemon import wait_for
from tests.mqtt.rig import Listener, publish


def send(broker, site, command, timeout_s=30):
    return asyncio.run(send_command(broker_from(broker.url), site, command, timeout_s))


def test_a_command_gets_its_own_reply(broker, bare):
    publish(broker, "emcsite/lab/reply", {"id": "a", "ok": False, "error": "stale"}, "-r")
    with Listener(broker) as listener, bare.bridged(broker.url):
        wait_for(lambda: listener.raw("state"))
        assert send(broker, "lab", {"id": "a", "action": "pause"}) == {"id": "a", "ok": True}
        assert send(broker, "lab", {"action": "pause"})["id"] == bare.heard[1]["id"]
        with pytest.raises(StationError, match="may have obeyed"):
            send(broker, "lab", {"action": "slow"}, 0.5)


def test_a_command_that_was_given_up_is_not_obeyed_later(broker, bare):
    with Listener(broker) as listener, bare.bridged(broker.url):
        wait_for(lambda: listener.raw("state"))
    with pytest.raises(StationError, match="'lab' is offline"):
        send(broker, "lab", {"id": "given-up", "action": "run"}, 1)
    # This also lets the broker's clock, which counts whole seconds, pass the expiry.
    with pytest.raises(StationError, match="no site named 'other'"):
        send(broker, "other", {"action": "run"}, 1.2)
    with bare.bridged(broker.url):
        send(broker, "lab", {"id": "next", "action": "pause"})
    assert [command["id"] for command in bare.heard] == ["next"]


def test_a_viewer_reads_but_cannot_command(tmp_path, bare):
    acl = "user lab\ntopic readwrite #\nuser viewer\ntopic read emcsite/#\n"
    with Mosquitto(tmp_path, users={"lab": "a", "viewer": "b"}, acl=acl) as broker:
        viewer = Broker("127.0.0.1", broker.port, "viewer", "b")
        with bare.bridged(Broker("127.0.0.1", broker.port, "lab", "a")):
            state = asyncio.run(read_state(viewer, "lab", 30))
            assert state == {"activity": "idle", "progress": 0, "availability": "online"}
            with pytest.raises(StationError, match=r"refused the command \(Not authorized\)"):
                asyncio.run(send_command(viewer, "lab", {"action": "abort"}))
        assert asyncio.run(read_state(viewer, "lab", 30))["availability"] == "offline"
    assert not bare.heard


def test_what_is_not_there(broker):
    settings = broker_from(broker.url)
    with pytest.raises(InputError, match="not a site's name"):
        send(broker, "+", {"action": "abort"})
    with pytest.raises(StationError, match="no site named 'lab'"):
        asyncio.run(read_state(settings, "lab", 0.2))
    publish(broker, "emcsite/lab/state", b"[" * 5000, "-r")
    publish(broker, "emcsite/lab/availability", b"online", "-r")
    with pytest.raises(StationError, match="holds no site's state"):
        asyncio.run(read_state(settings, "lab", 30))
    broker.stop()
    with pytest.raises(StationError, match=r"can't be reached \(Connection refused\)"):
        send(broker, "lab", {"action": "abort"})


def test_a_refused_login_says_what_it_lacked(tmp_path):
    with Mosquitto(tmp_path, users={"viewer": "b"}) as broker:
        for user, words in (
            (None, f"no user name. Write mqtt://USER@127.0.0.1:{broker.port}, with the password"),
            ("viewer", "'viewer', which had no password. Give it in --password-file"),
        ):
            with pytest.raises(StationError, match=words):
                asyncio.run(read_state(Broker("127.0.0.1", broker.port, user), "lab"))


def test_a_site_under_another_name_is_told_whose_login_it_needs(tmp_path, bare):
    acl = "pattern readwrite emcsite/%u/#\n"
    with (
        Mosquitto(tmp_path, users={"other": "a"}, acl=acl) as broker,
        bare.bridged(Broker("127.0.0.1", broker.port, "other", "a")),
    ):
        wait_for(lambda: "refused" in bare.broker)
        assert "Log in as 'lab', or let 'other' write it" in bare.broker


def test_an_offline_site_is_not_shown_as_connected(broker):
    publish(broker, "emcsite/lab/state", {"activity": "idle", "broker": "connected"}, "-r")
    publish(broker, "emcsite/lab/availability", b"offline", "-r")
    assert "not connected" in invoke("status", "--site", "lab", "--mqtt", broker.url).stdout
