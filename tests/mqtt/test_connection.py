import asyncio
import socket
import subprocess
import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.cli.broker_options import chosen_broker
from controller.errors import InputError
from controller.mqtt.connection import Broker, broker_from, connect_once
from controller.station.files.site_file import MqttTable
from tests.broker import Mosquitto, make_certificates, need
from tests.daemon import wait_for


@pytest.fixture(autouse=True)
def _no_password(monkeypatch):
    monkeypatch.delenv("EMCSITE_MQTT_PASSWORD", raising=False)
    monkeypatch.delenv("EMCSITE_MQTT_PASSWORD_FILE", raising=False)


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("tls"))


def test_urls():
    assert broker_from(None) is None
    assert broker_from("mqtt://localhost") == Broker("localhost", 1883)
    assert broker_from("mqtt://a%40b@[::1]:99/") == Broker("::1", 99, "a@b")
    assert str(broker_from("mqtts://[::1]")) == "mqtts://[::1]:8883"
    table = MqttTable(url="mqtt://localhost:1", username="lab")
    assert broker_from(None, table) == Broker("localhost", 1, "lab")
    assert broker_from("mqtt://me@localhost:2", table) == Broker("localhost", 2, "me")


@pytest.mark.parametrize(
    "url",
    [
        *("", "localhost", "http://h", "mqtt://", "mqtt://h:0", "mqtt://h:70000", "mqtt://[::1"),
        *("mqtt://a..b", "mqtt://h/s3cret", "mqtt://h?password=s3cret", "mqtt://me:s3cret"),
        *("mqtt://me:s3cret@h", "me:s3cret@h", "mqtt://me:1/s3cret@h", "mqtt://a%00@h"),
    ],
)
def test_a_bad_url_is_refused_and_not_echoed(url):
    with pytest.raises(InputError) as caught:
        broker_from(url)
    assert "s3cret" not in str(caught.value)


@given(st.text("mqt:/@[]%.1 \0é?"))
def test_any_url_gives_a_broker_or_an_input_error(rest):
    try:
        broker = broker_from(f"mqtt://{rest}")
    except InputError:
        return
    assert broker.host
    assert 0 < broker.port < 65536


def test_where_the_password_comes_from(tmp_path, monkeypatch):
    url = "mqtt://lab@localhost"
    for name in ("table", "variable", "option"):
        (tmp_path / name).write_text(f"from {name} \r\n")
    monkeypatch.setenv("EMCSITE_MQTT_PASSWORD", "s3cret")
    assert broker_from(url).password == "s3cret"
    assert "s3cret" not in f"{broker_from(url)} {broker_from(url)!r}"
    monkeypatch.setenv("EMCSITE_MQTT_PASSWORD_FILE", str(tmp_path / "variable"))
    assert broker_from(url).password == "from variable "
    table = MqttTable(password_file="table")
    assert broker_from(url, table, tmp_path).password == "from table "
    chosen = chosen_broker(url, tmp_path / "option", None, None, None, table, tmp_path)
    assert chosen.password == "from option "


@pytest.mark.parametrize(
    ("url", "keys", "words"),
    [
        ("mqtt://me@h", {"password_file": "absent"}, "absent can't be read"),
        ("mqtt://me@h", {"password_file": "ca.crt"}, "the password alone"),
        ("mqtt://me@h", {"password_file": "/dev/zero"}, "the password alone"),
        ("mqtt://h", {"ca_file": "ca.crt"}, "Use mqtts://"),
        ("mqtts://h", {"ca_file": "absent"}, "absent can't be used"),
        ("mqtts://h", {"ca_file": "client.key"}, "in PEM form"),
        ("mqtts://h", {"key_file": "client.key"}, "has no certificate"),
        ("mqtts://h", {"cert_file": "client.crt", "key_file": "server.key"}, "matching pair"),
    ],
)
def test_bad_files_are_named(tls, url, keys, words):
    with pytest.raises(InputError, match=words):
        broker_from(url, MqttTable(**keys), tls.ca.parent)


def test_a_locked_key_asks_nobody_for_its_passphrase(tls, tmp_path):
    key = tmp_path / "locked.key"
    command = [need("openssl"), "pkey", "-in", tls.client_key, "-aes128", "-passout", "pass:abcd"]
    subprocess.run([*command, "-out", key], check=True)
    with pytest.raises(InputError, match="has a passphrase"):
        chosen_broker("mqtts://h", None, None, tls.client_cert, key)


def complaint(bare, broker, settings, caplog):
    """What the station shows after several attempts; the log must hold just that, once."""
    caplog.set_level("DEBUG")
    with bare.bridged(settings):
        wait_for(lambda: broker.log.count("New connection") + broker.log.count("failed") >= 3)
    assert [r.getMessage() for r in caplog.records if r.name != "asyncio"] == [bare.broker]
    return bare.broker


def test_a_wrong_password(tmp_path, bare, caplog):
    with Mosquitto(tmp_path, users={"lab": "right"}) as broker:
        told = complaint(bare, broker, Broker("127.0.0.1", broker.port, "lab", "s3cret"), caplog)
        assert "refused the login of 'lab'. Check the user name and the password" in told
        assert "s3cret" not in caplog.text
        with bare.bridged(Broker("127.0.0.1", broker.port, "lab", "right")):
            wait_for(lambda: bare.broker == "connected")


def test_an_untrusted_certificate(tmp_path, tls, bare, caplog):
    other = make_certificates(tmp_path / "other")
    with Mosquitto(tmp_path, tls=tls) as broker:
        told = complaint(
            bare, broker, chosen_broker(broker.url, None, other.ca, None, None), caplog
        )
    assert "is not trusted" in told
    assert "--ca-file" in told
    assert "emcsite-lab" not in broker.log


def test_a_certificate_for_another_name(tmp_path, tls, bare):
    with Mosquitto(tmp_path, tls=tls) as broker:
        # The same address, written in a way that the certificate doesn't list.
        with bare.bridged(chosen_broker(f"mqtts://127.1:{broker.port}", None, tls.ca, None, None)):
            wait_for(lambda: "mismatch" in bare.broker or bare.broker == "connected")
        assert "is not trusted" in bare.broker


def test_a_client_certificate(tmp_path, tls, bare, caplog):
    bare.add("x" * 100_000)
    with Mosquitto(tmp_path, tls=tls, require_certificate=True) as broker:
        told = complaint(bare, broker, chosen_broker(broker.url, None, tls.ca, None, None), caplog)
        assert "wants a client certificate" in told
        with bare.bridged(chosen_broker(broker.url, None, tls.ca, tls.client_cert, tls.client_key)):
            wait_for(lambda: bare.counts() == (0, 0))


def test_plain_mqtt_on_a_tls_port(tmp_path, tls, bare):
    with Mosquitto(tmp_path, tls=tls) as broker, bare.bridged(f"mqtt://127.0.0.1:{broker.port}"):
        wait_for(lambda: not bare.broker.startswith(("none", "connecting")))
    assert "use mqtts://" in bare.broker


def test_a_socket_that_opens_while_the_loop_shuts_down_is_closed(broker, monkeypatch):
    begun, opened, create = threading.Event(), [], socket.create_connection

    def slowly(*args, **kwargs):
        begun.set()
        time.sleep(0.2)
        opened.append(create(*args, **kwargs))
        return opened[0]

    async def leave():
        address = Broker("127.0.0.1", broker.port)
        task = asyncio.create_task(connect_once(address, lambda c: c.receive(), identifier="late"))
        await asyncio.to_thread(begun.wait)
        assert not task.done()

    monkeypatch.setattr(socket, "create_connection", slowly)
    asyncio.run(leave())
    assert [each.fileno() for each in opened] == [-1]
