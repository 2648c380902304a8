"""The shipped broker files, under a real mosquitto. Only paths and addresses are changed."""

import queue
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5
from paho.mqtt.subscribeoptions import SubscribeOptions

from controller.mqtt.discovery import announcements
from tests.broker import PATIENCE_S, Mosquitto, free_port, make_certificates, write_passwords

SHIPPED = Path(__file__).resolve().parents[2] / "config" / "mosquitto"
SITES = ["my-site", "other"]
ROLES = ["operator", "collector", "viewer", "homeassistant", "eut"]
OUTGOING = ["availability", "state", "reply", "result", "event", "trace", "live"]


class Shipped(Mosquitto):
    """`port` is the plain listener, and `tls_port` the other."""

    def __init__(self, folder, certificates, extra=""):
        super().__init__(folder, extra=extra)
        self.certificates, self.tls_port = certificates, free_port()

    def configuration(self):
        write_passwords(
            self.folder / "emcsite.passwords", {name: f"{name}-pw" for name in SITES + ROLES}
        )
        shutil.copy(SHIPPED / "emcsite.acl", self.folder)
        text = (SHIPPED / "emcsite.conf").read_text() + self.extra
        for shipped, here in {
            "listener 1883 127.0.0.1\n": f"listener {self.port} 127.0.0.1\n",
            "listener 8883\n": f"listener {self.tls_port} 127.0.0.1\n",
            "/etc/mosquitto/certs": str(self.certificates.ca.parent),
            "/etc/mosquitto/ca_certificates": str(self.certificates.ca.parent),
            "/etc/mosquitto": str(self.folder),
        }.items():
            assert shipped in text
            text = text.replace(shipped, here)
        (self.folder / "conf.d").mkdir(exist_ok=True)
        (self.folder / "conf.d" / "emcsite.conf").write_text(text)
        # As in Debian's main file.
        return (
            f"persistence true\npersistence_location {self.folder}/\n"
            f"include_dir {self.folder}/conf.d\n"
        )


class User:
    def __init__(self, broker, name, *, password=None, tls=False, lasting=False):
        self.acks, self.inbox = queue.Queue(), queue.Queue()
        # An MQTT 3 session lasts without further properties.
        session = {"client_id": name, "clean_session": False} if lasting else {"protocol": MQTTv5}
        self.client = client = Client(CallbackAPIVersion.VERSION2, **session)
        client.on_connect = client.on_publish = client.on_subscribe = self._acknowledged
        client.on_message = lambda _, __, message: self.inbox.put(message)
        if name:
            client.username_pw_set(name, password or f"{name}-pw")
        if tls:
            client.tls_set(str(broker.certificates.ca))
        client.connect("127.0.0.1", broker.tls_port if tls else broker.port)
        client.loop_start()
        self.admitted = not self.acks.get(timeout=PATIENCE_S).is_failure

    def _acknowledged(self, _client, _data, _mid, reason, _properties):
        self.acks.put(reason)

    def publish(self, topic, payload="x", retain=False):
        self.client.publish(topic, payload, 1, retain)
        return not self.acks.get(timeout=PATIENCE_S).is_failure

    def subscribe(self, topic, qos=0):
        if self.client.protocol == MQTTv5:
            self.client.subscribe(topic, options=SubscribeOptions(qos, retainAsPublished=True))
        else:
            self.client.subscribe(topic, qos)
        self.acks.get(timeout=PATIENCE_S)

    def next(self):
        message = self.inbox.get(timeout=PATIENCE_S)
        return message.topic, message.payload, bool(message.retain)

    def topics_heard(self):
        """The broker's answer comes after all that it has sent at QoS 0."""
        self.subscribe("nothing")
        return {self.next()[0] for _ in range(self.inbox.qsize())}

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


@pytest.fixture
def login():
    with ExitStack() as stack:

        def connect(*arguments, **options):
            user = User(*arguments, **options)
            stack.callback(user.close)
            return user

        yield connect


@pytest.fixture
def central(tmp_path):
    with Shipped(tmp_path / "central", make_certificates(tmp_path / "certs")) as broker:
        yield broker


@pytest.fixture
def local(tmp_path, central, login):
    bridge = (SHIPPED / "bridge.conf.example").read_text().replace("change-me", "my-site-pw")
    assert "address central.example.org:8883\n" in bridge
    bridge = bridge.replace("central.example.org:8883", f"127.0.0.1:{central.tls_port}")
    with Shipped(tmp_path / "local", central.certificates, bridge) as broker:
        # The bridge subscribes before it sends what is retained.
        probe = login(central, "viewer")
        probe.subscribe("emcsite/my-site/availability")
        login(broker, "my-site").publish("emcsite/my-site/availability", "online", retain=True)
        probe.next()
        probe.close()
        yield broker


def discovery(site):
    return min(announcements(site))


def told_by(site):
    return {f"emcsite/{site}/{leaf}" for leaf in OUTGOING}


def test_each_role_writes_and_reads_just_what_it_should(central, login):
    commands = {f"emcsite/{site}/cmd" for site in SITES}
    asked = {site: f"emcsite/{site}/eut/request" for site in SITES}
    answered = {site: f"emcsite/{site}/eut/reply" for site in SITES}
    traffic = commands | told_by("my-site") | told_by("other")
    traffic |= {*asked.values(), *answered.values()}
    birth = {"homeassistant/status"}
    writes = {site: told_by(site) | {discovery(site), asked[site]} for site in SITES}
    writes |= {"operator": commands, "collector": commands, "viewer": set()}
    writes["homeassistant"] = commands | birth
    reads = {site: {f"emcsite/{site}/cmd", answered[site]} for site in SITES}
    reads |= dict.fromkeys(ROLES, traffic)
    writes["eut"], reads["eut"] = set(answered.values()), set(asked.values())
    reads["homeassistant"] = traffic | birth | set(map(discovery, SITES))

    users = {name: login(central, name) for name in writes}
    for user in users.values():
        user.subscribe("#")
    for name, user in users.items():
        tried = traffic | birth | told_by(name) | set(map(discovery, users)) | {"lights/hall"}
        assert {topic for topic in tried if user.publish(topic)} == writes[name], name
    for name, user in users.items():
        assert user.topics_heard() == reads[name], name


@pytest.mark.parametrize("tls", [False, True])
def test_only_a_known_password_is_let_in(central, login, tls):
    assert login(central, "viewer", tls=tls).admitted
    assert not login(central, "viewer", password="wrong", tls=tls).admitted
    assert not login(central, None, tls=tls).admitted


def test_an_absent_collector_is_kept_a_backlog_and_a_large_record_over_a_restart(central, login):
    collector = login(central, "collector", lasting=True)
    collector.subscribe("emcsite/+/result", qos=1)
    collector.close()
    sent = [b"%d" % number for number in range(1500)] + [b"x" * 2_100_000]
    station = login(central, "my-site")
    assert all(station.publish("emcsite/my-site/result", payload) for payload in sent)
    station.close()
    central.stop()
    central.start()
    collector = login(central, "collector", lasting=True)
    assert [collector.next()[1] for _ in sent] == sent


def test_the_bridge_carries_records_out_with_their_retain_flag(central, local, login):
    station, viewer = login(local, "my-site"), login(central, "homeassistant")
    viewer.subscribe("#")
    assert viewer.next() == ("emcsite/my-site/availability", b"online", True)
    # Neither of these may come out ahead of the records.
    assert login(local, "operator").publish("emcsite/my-site/cmd")
    assert login(local, "other").publish("emcsite/other/result")
    for topic in sorted(told_by("my-site") | {discovery("my-site")}):
        retain = topic.endswith(("availability", "state", "config"))
        station.publish(topic, "record", retain)
        assert viewer.next() == (topic, b"record", retain)


def test_the_bridge_carries_commands_in_with_their_retain_flag(central, local, login):
    listener, operator = login(local, "viewer"), login(central, "operator")
    listener.subscribe("emcsite/+/cmd")
    listener.subscribe("emcsite/+/result")
    assert login(central, "my-site").publish("emcsite/my-site/result")
    assert operator.publish("emcsite/other/cmd")
    for retain in (False, True):
        operator.publish("emcsite/my-site/cmd", "command", retain)
        assert listener.next() == ("emcsite/my-site/cmd", b"command", retain)


def test_the_bridge_holds_records_while_the_central_broker_is_down(central, local, login):
    collector = login(central, "collector", lasting=True)
    collector.subscribe("emcsite/+/result", qos=1)
    collector.close()
    central.stop()
    station, sent = login(local, "my-site"), [b"%d" % number for number in range(50)]
    assert all(station.publish("emcsite/my-site/result", payload) for payload in sent)
    central.start()
    collector = login(central, "collector", lasting=True)
    assert [collector.next()[1] for _ in sent] == sent
