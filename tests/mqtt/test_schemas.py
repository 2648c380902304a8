import base64
import json
import re
import zlib
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator

from controller.errors import InputError
from controller.station.service import commands
from tests.broker import Mosquitto
from tests.daemon import Daemon, wait_for
from tests.mqtt.rig import NARROW_PLAN, Listener, publish

ROOT = Path(__file__).parents[2]
CMD = "emcsite/demo/cmd"


def validator(name):
    schema = json.loads((ROOT / f"controller/data/schemas/{name}.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    """All that passes while a daemon runs a plan sent by mosquitto_pub, and discards another."""
    folder = tmp_path_factory.mktemp("serve")
    options = ("--demo", "--speed", 100, "--eut", "fail")
    with (
        Mosquitto(folder / "broker") as broker,
        Listener(broker) as listener,
        Daemon(folder / "data", *options, "--mqtt", broker.url) as daemon,
    ):
        wait_for(lambda: listener.raw("state"))
        publish(broker, CMD, {"id": "1", "action": "run", "plan": NARROW_PLAN})
        publish(broker, CMD, {"id": "2", "action": "run", "plan": "ks-x-3141-radiated"})
        publish(broker, CMD, {"id": "3", "action": "run", "plan": "../plan.toml"})
        publish(broker, CMD, {"id": "4", "action": "status"})
        (queued,) = wait_for(lambda: listener.replies("2"))
        wait_for(lambda: listener.json("state")[-1]["queue"])
        publish(broker, CMD, {"id": "5", "action": "abort", "run_id": queued["run_id"]})
        wait_for(lambda: len(listener.raw("result")) == 2)
        assert daemon.stop() == 0
        wait_for(lambda: b"offline" in listener.raw("availability"))
        assert "Traceback" not in daemon.log
    return listener


def test_a_plan_sent_with_mosquitto_pub_gives_a_result(heard):
    aborted, result = heard.json("result")
    assert (aborted["status"], aborted["verdict"]) == ("aborted", None)
    assert (result["status"], result["simulated"]) == ("completed", True)
    assert result["run_id"] == heard.replies("1")[0]["run_id"]
    assert result["emissions"]
    assert not heard.replies("3")[0]["ok"]
    assert heard.seqs() == list(range(1, len(heard.seqs()) + 1))


def test_a_spectrum_can_be_put_together_as_documented(heard):
    traces = heard.json("trace")
    first = next(trace for trace in traces if trace["about"]["role"] == "prescan")
    parts = [t for t in traces if (t["run_id"], t["index"]) == (first["run_id"], first["index"])]
    assert [part["part"] for part in parts] == list(range(first["parts"]))
    packed = b"".join(base64.b64decode(part["data"]) for part in parts)
    assert first["about"]["columns"] == ["frequency_hz", "level_db"]
    frequency_hz, _ = np.frombuffer(zlib.decompress(packed), "<f8").reshape(2, -1)
    assert 99e6 < frequency_hz.min() < frequency_hz.max() < 301e6


@pytest.mark.parametrize("name", ["cmd", "reply", "state", "result", "event", "trace", "live"])
def test_real_messages_fit_their_schema(heard, name):
    check, messages = validator(name), heard.json(name)
    assert messages
    for message in messages:
        check.validate(message)
    if name not in ("cmd", "event"):
        assert {key for message in messages for key in message} <= set(check.schema["properties"])
    assert not check.is_valid({})


@pytest.mark.parametrize(
    ("keys", "valid"),
    [
        ({"action": "run", "plan": "p", "start_at": "03:00", "every": "24 h", "count": 7}, True),
        ({"action": "answer", "answer": "yes", "prompt_id": "p"}, True),
        ({"action": "replay", "from_seq": 1, "to_seq": 5, "expires_at": 2e9}, True),
        ({"action": "resume", "run_id": "r"}, True),
        ({"action": "run"}, False),
        ({"action": "run", "plan": 5}, False),
        ({"action": "pause", "run_id": "r"}, False),
        ({"action": "replay", "from_seq": -1}, False),
        ({"action": "abort", "id": ""}, False),
        ({"action": "dance"}, False),
    ],
)
def test_the_schema_and_the_station_agree_on_commands(keys, valid):
    command = {"id": "1"} | keys
    assert validator("cmd").is_valid(command) == valid
    if valid:
        commands.parse(command)
    else:
        with pytest.raises(InputError):
            commands.parse(command)


def test_the_schema_knows_every_action_and_the_manual_s_examples():
    check = validator("cmd")
    assert set(check.schema["properties"]["action"]["enum"]) == set(commands.ACTIONS)
    examples = re.findall(r"-m '(.*?)'", (ROOT / "docs/mqtt.md").read_text(), re.DOTALL)
    assert examples
    for example in map(json.loads, examples):
        check.validate(example)
        commands.parse(example)
