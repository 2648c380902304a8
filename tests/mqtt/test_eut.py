"""The EUT's mode and its sign of life, through a real broker and by GPIO."""

import asyncio
import json
import re
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5

from controller.cli.sites import whole_site
from controller.errors import InputError
from controller.mqtt import eut
from controller.mqtt.settings import Broker
from controller.station.demo.site import simulated_site
from controller.station.files.site_file import SiteFile
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.runs import Store
from hal.devices import DeviceError, LinkError
from hal.sim.clock import run_virtual
from hal.sim.pins import SimulatedPins
from hal.sim.scenarios import radiated_site
from tests.broker import PATIENCE_S, Mosquitto
from tests.running import codes, plan

pytestmark = pytest.mark.usefixtures("slow_instruments")

ROOT = Path(__file__).parents[2]
REQUEST, REPLY = "emcsite/demo/eut/request", "emcsite/demo/eut/reply"
MODES = ["transmit", "standby"]
PATH = Path("site.toml")


@pytest.fixture(autouse=True)
def _brisk(monkeypatch):
    monkeypatch.setattr(eut, "REPEAT_S", 0.05)


@contextmanager
def agent(broker, answer, retain=False):
    """`answer(request)` gives the replies, as objects or bytes. Yields the requests heard."""
    heard, ready = [], threading.Event()
    client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)

    def hear(_client, _data, message):
        heard.append(json.loads(message.payload))
        for reply in answer(heard[-1]):
            client.publish(REPLY, reply if type(reply) is bytes else json.dumps(reply), 1, retain)

    client.on_message, client.on_subscribe = hear, lambda *_: ready.set()
    client.username_pw_set("eut", "pw")
    client.connect("127.0.0.1", broker.port)
    client.subscribe(REQUEST)
    client.loop_start()
    try:
        assert ready.wait(PATIENCE_S)
        yield heard
    finally:
        client.disconnect()
        client.loop_stop()


class Modem:
    def __init__(self):
        self.mode = "idle"

    def __call__(self, request):
        self.mode = request["mode"] or self.mode
        return [{"id": request["id"], "ok": True, "mode": self.mode}]


def site_file(timeout_s=PATIENCE_S, **changes):
    table = {"driver": "mqtt", "settings": {"timeout_s": timeout_s}}
    keys = {"name": "demo", "type": "open-area", "receiver": {"driver": "rs-esr"}}
    return SiteFile.model_validate(keys | {"eut_mode": table, "eut_alive": table} | changes)


def devices(broker, timeout_s=PATIENCE_S, user="demo"):
    return eut.eut_devices(site_file(timeout_s), PATH, Broker("127.0.0.1", broker.port, user, "pw"))


def test_a_request_is_repeated_until_the_eut_has_booted(broker):
    modem = Modem()
    with agent(broker, lambda request: modem(request) if len(heard) > 3 else []) as heard:
        asyncio.run(devices(broker)["eut_mode"].select("transmit"))
    assert modem.mode == "transmit"
    assert heard[:4] == [{"id": heard[0]["id"], "mode": "transmit"}] * 4


def test_rubbish_does_not_hide_the_reply(broker):
    rubbish = [b"\xff", b"", b"[" * 3000, b"[1]", b"x" * 100_000, {"id": []}]
    with agent(broker, lambda request: [*rubbish, *Modem()(request)]):
        assert asyncio.run(devices(broker)["eut_alive"].closed())


@pytest.mark.parametrize(
    ("change", "retain", "words"),
    [
        ({}, True, "no reply came on emcsite/demo/eut/reply within 0.5 s"),
        ({"id": "older"}, False, "no reply came"),
        ({"ok": "true"}, False, "did not take"),
        ({"mode": "idle"}, False, "did not take.*idle"),
        ({"ok": False, "error": "no link\x1b"}, False, r"did not take.*no link\\x1b"),
    ],
)
def test_a_retained_stale_or_wrong_reply_proves_nothing(broker, change, retain, words):
    both = devices(broker, 0.5)
    good = {"ok": True, "mode": "transmit"}
    with agent(broker, lambda request: [request | good | change], retain) as heard:
        with pytest.raises(DeviceError, match=words):
            asyncio.run(both["eut_mode"].select("transmit"))
        assert not asyncio.run(both["eut_alive"].closed())
    assert {request["mode"] for request in heard} == {"transmit", None}


def test_an_eut_that_restarted_or_died_is_not_alive(broker):
    modem, (mode, alive) = Modem(), devices(broker, 1).values()
    with agent(broker, modem):
        asyncio.run(mode.select("transmit"))
        assert asyncio.run(alive.closed())
        modem.mode = "idle"
        assert not asyncio.run(alive.closed())
        asyncio.run(mode.close())
        assert asyncio.run(alive.closed())
    assert not asyncio.run(alive.closed())


def test_a_lost_broker_is_a_link_error_that_a_retry_cures(broker):
    alive = devices(broker)["eut_alive"]
    broker.stop()
    with pytest.raises(LinkError, match=r"eut_alive: .* can't be reached"):
        asyncio.run(alive.closed())
    broker.start()
    with agent(broker, Modem()):
        assert asyncio.run(alive.closed())


def test_the_shipped_acl_lets_the_site_ask_and_the_eut_answer(tmp_path):
    acl = (ROOT / "config/mosquitto/emcsite.acl").read_text()
    users = dict.fromkeys(["demo", "eut"], "pw")
    with Mosquitto(tmp_path, users=users, acl=acl) as broker, agent(broker, modem := Modem()):
        asyncio.run(devices(broker)["eut_mode"].select("standby"))
        with pytest.raises(DeviceError, match=r"refused a message on .*ACL"):
            asyncio.run(devices(broker, user="eut")["eut_mode"].connect())
    assert modem.mode == "standby"


def test_the_documented_agent_works(broker):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/modes.md").read_text(), re.S)
    assert '"broker.lan", 1883' in code
    code = code.replace('"broker.lan", 1883', f'"127.0.0.1", {broker.port}')
    modem = "m = ['idle']\nset_mode, current_mode, linked = m.append, lambda: m[-1], lambda: True\n"
    mode, alive = devices(broker).values()
    command = [sys.executable, "-c", modem + code.replace("my-site", "demo")]
    with subprocess.Popen(command) as process:
        try:
            asyncio.run(mode.select("transmit"))
            assert asyncio.run(alive.closed())
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mqtt": {}}, r"needs a broker. Add one under \[mqtt\]"),
        ({"eut_mode": {"driver": "mqtt", "link": "tcp://127.0.0.1:1"}}, "eut_mode.link"),
        ({"eut_alive": {"driver": "mqtt", "settings": {"timeout_s": 0}}}, "settings.timeout_s"),
    ],
)
def test_a_bad_site_file_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        whole_site(site_file(**{"mqtt": {"url": "mqtt://127.0.0.1"}} | changes), PATH, None)


def whole_run(site, folder, speed):
    narrow = {"start": "100 MHz", "stop": "110 MHz", "eut": {"proof_of_life": "signal"}}
    with Store(folder / "data") as store:
        return run_virtual(
            Run(site, plan(modes=MODES, **narrow)).execute(Ledger(store, "demo")), speed
        )


def check(result, dies):
    assert (result["status"], result["simulated"]) == ("completed", True), result["error"]
    verdicts = [(part["mode"], part["verdict"]) for part in result["details"]["parts"]]
    assert verdicts == [("transmit", "pass"), ("standby", "inconclusive" if dies else "pass")]
    assert codes(result) == (["no-proof-of-life"] if dies else [])


@pytest.mark.parametrize("dies", [False, True])
def test_a_whole_run_over_mqtt(broker, tmp_path, dies):
    # The virtual clock is held back, so that the broker has real time to answer in.
    world, modem, signs = radiated_site("pass", 1), Modem(), set()

    def answer(request):
        if modem.mode == "standby" and request["mode"] is None:
            signs.add(request["id"])
        return modem(request) if world.eut_on and not (dies and len(signs) > 1) else []

    shared = {"devices": devices(broker, 2)}
    table = {"driver": "mqtt"}
    site = simulated_site(world, shared=shared, eut_mode=table, eut_alive=table)
    with agent(broker, answer) as heard:
        check(whole_run(site, tmp_path, 1000), dies)
    assert list(dict.fromkeys(each["mode"] for each in heard if each["mode"])) == MODES


@pytest.mark.parametrize("dies", [False, True])
def test_a_whole_run_by_gpio(tmp_path, dies):
    pins = SimulatedPins()
    pins.drive(17, False)
    pins.watch(6, lambda edge: pins.drive(17, None) if dies and edge.level else None)
    site = simulated_site(
        radiated_site("pass", 1),
        shared={"pins": pins},
        eut_mode={
            "driver": "gpio",
            "states": MODES,
            "settings": {"states": {"transmit": [5], "standby": [6]}},
        },
        eut_alive={"driver": "gpio", "settings": {"pin": 17}},
    )
    check(whole_run(site, tmp_path, float("inf")), dies)
    assert list(dict.fromkeys(edge.pin for edge in pins.edges if edge.level)) == [5, 6]
