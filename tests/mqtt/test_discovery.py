import json
import re
from pathlib import Path

from controller.mqtt.discovery import announcements
from tests.broker import Mosquitto
from tests.daemon import wait_for
from tests.mqtt.rig import Listener

ROOT = Path(__file__).parents[2]


def test_the_shipped_acl_lets_a_station_announce_itself(tmp_path, bare, monkeypatch):
    monkeypatch.setenv("EMCSITE_MQTT_PASSWORD", "a")
    acl = (ROOT / "config/mosquitto/emcsite.acl").read_text()
    login = ("homeassistant", "b")
    with Mosquitto(tmp_path, users=dict([("lab", "a"), login]), acl=acl) as broker:
        url = f"mqtt://lab@127.0.0.1:{broker.port}"
        with Listener(broker, login=login) as early, bare.bridged(url, home_assistant=True):
            wait_for(lambda: len(early.raw("config")) == 14)
        with Listener(broker, login=login) as late:
            wait_for(lambda: len(late.raw("config")) == 14)
    assert len({config["unique_id"] for config in late.json("config")}) == 14


def test_nothing_is_announced_unasked(broker, bare):
    bare.add("a")
    with Listener(broker) as listener:
        with bare.bridged(broker.url):
            wait_for(listener.seqs)
        wait_for(lambda: b"offline" in listener.raw("availability"))
    assert not listener.raw("config")


def test_topics_hold_only_what_home_assistant_allows():
    for topic, config in announcements("roof.2").items():
        assert re.fullmatch(r"homeassistant/\w+/[\w-]+/[\w-]+/config", topic)
        assert config["availability_topic"] == "emcsite/roof.2/availability"


def test_the_only_command_is_an_abort_with_a_fresh_id():
    (button,) = [config for config in announcements("lab").values() if "command_topic" in config]
    command = json.loads(button["command_template"])
    assert (button["command_topic"], command["action"]) == ("emcsite/lab/cmd", "abort")
    assert "{{ now()" in command["id"]


def test_templates_read_only_what_the_state_has():
    schema = json.loads((ROOT / "controller/data/schemas/state.json").read_text())
    paths = re.findall(r"value_json\.([\w.]+)", json.dumps(announcements("lab")))
    assert "outbox.depth" in paths
    for path in paths:
        part = schema
        for key in path.split("."):
            assert key in part["properties"], path
            part = part["properties"][key]
