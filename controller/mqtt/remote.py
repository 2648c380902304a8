"""Asking a site through its broker."""

import asyncio
import json
import math
import secrets
from collections.abc import Awaitable, Callable

from aiomqtt import MqttError
from pydantic import TypeAdapter, ValidationError

from controller.cispr.outcome import Json
from controller.errors import InputError, StationError
from controller.methods.equipment.tasks import real
from controller.mqtt.connection import Broker, Client, connect_once
from controller.mqtt.topics import OFFLINE, ONLINE, encode, topic
from controller.schema import Name


async def send_command(broker: Broker, site: str, command: Json, timeout_s: float = 10) -> Json:
    """The site's reply. A command without an id is given one."""
    command = {"id": secrets.token_hex(8)} | command

    async def ask(client: Client) -> Json:
        await client.listen(topic(site, "availability"))
        await client.listen(topic(site, "reply"))
        availability = None
        try:
            async with asyncio.timeout(real(timeout_s)):
                # It expires, so that a site that comes back later won't obey it unwatched.
                receipt = client.post(
                    topic(site, "cmd"), encode(command), expiry_s=math.ceil(timeout_s)
                )
                if why := await receipt:
                    raise StationError(
                        f"{broker} refused the command ({why}). Log in as a user who may write "
                        f"{topic(site, 'cmd')}."
                    )
                while True:
                    message = await client.receive()
                    if message.topic.value == topic(site, "availability"):
                        availability = message.payload
                    elif not message.retain and _answers(reply := _read(message.payload), command):
                        return reply
        except TimeoutError:
            raise StationError(_silence(broker, site, availability, timeout_s)) from None

    return await _visit(broker, site, ask)


async def read_state(broker: Broker, site: str, timeout_s: float = 3) -> Json:
    """The retained state, plus "availability". It publishes nothing."""

    async def read(client: Client) -> Json:
        state_topic, availability_topic = topic(site, "state"), topic(site, "availability")
        await client.listen(state_topic)
        await client.listen(availability_topic)
        seen: dict[str, bytes] = {}
        try:
            async with asyncio.timeout(real(timeout_s)):
                while len(seen) < 2:
                    message = await client.receive()
                    seen[message.topic.value] = message.payload
        except TimeoutError:
            raise StationError(_unknown(broker, site)) from None
        state = _read(seen[state_topic])
        if "activity" not in state:
            raise StationError(f"{state_topic} holds no site's state. See who else writes there.")
        online = seen[availability_topic] == ONLINE
        return state | {"availability": "online" if online else "offline"}

    return await _visit(broker, site, read)


async def _visit(broker: Broker, site: str, errand: Callable[[Client], Awaitable[Json]]) -> Json:
    try:
        TypeAdapter(Name).validate_python(site)
    except ValidationError:
        raise InputError(
            f"{site[:80]!r} is not a site's name. Use letters, digits, '.', '_' and '-'."
        ) from None
    try:
        return await connect_once(broker, errand, identifier=f"emcsite-{secrets.token_hex(7)}")
    except MqttError as error:
        raise StationError(str(error)) from None


def _read(payload: bytes) -> Json:
    try:
        value = json.loads(payload)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _answers(reply: Json, command: Json) -> bool:
    return reply.get("id") == command["id"] and isinstance(reply.get("ok"), bool)


def _silence(broker: Broker, site: str, availability: bytes | None, timeout_s: float) -> str:
    if availability is None:
        return _unknown(broker, site)
    if availability == OFFLINE:
        return f"The site {site!r} is offline. Check its power, its network and its daemon."
    return (
        f"The site {site!r} did not reply within {timeout_s:g} s. It may have obeyed all the "
        "same: see `emcsite status` before sending the command again."
    )


def _unknown(broker: Broker, site: str) -> str:
    return (
        f"{broker} shows no site named {site!r}. Check the name, and that this user may read "
        f"{topic(site, '#')}."
    )
