"""The private parts of aiomqtt and paho that `Client` relies on are still there."""

import asyncio
import inspect
import re

import aiomqtt
import paho.mqtt.client as paho

from controller.mqtt.client import Client

OWN = {"_fits", "_handle_ack", "_mend_ack", "_most_bytes", "_receipts", "_settle"}
SOURCE = inspect.getsource(Client)


def test_each_attribute_exists():
    async def make():
        return aiomqtt.Client("127.0.0.1")

    plain = asyncio.run(make())
    of_aiomqtt = set(re.findall(r"(?:self|super\(\))\.(_[a-z]\w*)", SOURCE)) - OWN
    of_paho = set(re.findall(r"client\.(_[a-z]\w*)", SOURCE))
    assert "_queue" in of_aiomqtt
    assert "_max_inflight_messages" in of_paho
    assert {name for name in of_aiomqtt if not hasattr(plain, name)} == set()
    assert {name for name in of_paho if not hasattr(plain._client, name)} == set()
    assert {name for name in OWN if hasattr(plain, name)} == set()
    assert isinstance(plain._client._in_packet["packet"], bytearray)


def test_each_override_is_still_called_with_the_same_arguments():
    overrides = set(re.findall(r"def (_[a-z]\w*)", SOURCE)) - OWN
    assert "_on_publish" in overrides
    library = inspect.getsource(aiomqtt.Client)
    for name in overrides:
        ours, theirs = (inspect.signature(getattr(c, name)) for c in (Client, aiomqtt.Client))
        assert list(ours.parameters) == list(theirs.parameters), name
        assert re.search(rf"self\.{name}\b", library), name
    assert "self._handle_pubackcomp(" in inspect.getsource(paho.Client._packet_handle)
    assert "self._max_inflight_messages" in inspect.getsource(paho.Client.publish)
