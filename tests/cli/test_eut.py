"""The commands, on a site whose EUT is reached over MQTT, beside fast emulators."""

import json
import re
import subprocess
import time
import tomllib

from paho.mqtt.publish import single

from tests.broker import PATIENCE_S
from tests.cli.inside import invoke, invoke_json
from tests.mqtt.test_eut import Modem, agent
from tests.running import EMCSITE

TABLES = '\n[eut_mode]\ndriver = "mqtt"\n[eut_alive]\ndriver = "mqtt"\n'
PLAN = """
name = "narrow"
method = "radiated"
limit = "ks-x-3141-b"
start = "100 MHz"
stop = "110 MHz"
modes = ["transmit"]
eut.proof_of_life = "signal"
"""


def test_each_command_finds_its_broker(starter, start_sim, broker):
    start_sim("--speed", "50")
    site, plan = starter / "site.toml", starter / "plan.toml"
    text = re.sub(r"(?m)^name = .*", 'name = "demo"', site.read_text(), count=1) + TABLES
    site.write_text(text)
    plan.write_text(PLAN)
    where = ("--site", site, "--data", starter / "data")
    assert invoke("make-safe", *where).exit_code == 0
    assert "needs a broker" in invoke("run", plan, *where).stderr

    with agent(broker, modem := Modem()):
        site.write_text(f'{text}[mqtt]\nurl = "{broker.url}"\n')
        checks = invoke_json("doctor", *where)["checks"]
        assert {"eut_mode", "eut_alive"} <= {each["subject"] for each in checks}
        result = invoke_json("run", plan, *where)
    assert (result["verdict"], result["simulated"], modem.mode) == ("pass", True, "transmit")

    site.write_text(text)
    command = [*EMCSITE, "serve", *where, "--mqtt", broker.url, "--http", "off"]
    with agent(broker, modem := Modem()), subprocess.Popen(command) as daemon:
        try:
            order = {"id": "a", "action": "run", "plan": tomllib.loads(PLAN)}
            deadline_s = time.monotonic() + 2 * PATIENCE_S
            while modem.mode != "transmit":
                assert time.monotonic() < deadline_s
                single(
                    "emcsite/demo/cmd", json.dumps(order), hostname="127.0.0.1", port=broker.port
                )
                time.sleep(0.2)
        finally:
            daemon.terminate()
