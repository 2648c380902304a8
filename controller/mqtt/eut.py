"""An agent on the EUT, asked over MQTT to take a mode or to say that the EUT is working."""

import asyncio
import json
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, TypeVar

from aiomqtt import Message, MqttError
from paho.mqtt.subscribeoptions import SubscribeOptions
from pydantic import Field

from controller.cispr.outcome import Json
from controller.errors import InputError
from controller.formats.toml_files import validate
from controller.methods.equipment.tasks import real
from controller.mqtt.connection import Broker, Client, connect_once
from controller.mqtt.topics import encode, topic
from controller.schema import Table
from controller.station.files.device_tables import DeviceTable
from controller.station.files.site_file import SiteFile
from hal.devices import Device, DeviceError, Identity, LinkError

T = TypeVar("T")

REPEAT_S = 1.0
# A broker must not save up requests for an agent that is away.
_EXPIRY_S = 2
_MOST_BYTES = 4096
# Without `retainAsPublished`, a broker clears the flag for those who are subscribed already.
_FRESH = SubscribeOptions(
    qos=1, retainAsPublished=True, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND
)

Timeout = Annotated[float, Field(ge=0.1, le=3600)]


class _ModeSettings(Table):
    timeout_s: Timeout = 120.0


class _AliveSettings(Table):
    timeout_s: Timeout = 5.0


@dataclass
class _Agent:
    """Each question has a connection and an id of its own, so no older reply can answer it."""

    broker: Broker
    site: str
    # The one that it was last told to take in this run.
    mode: str | None = None

    async def check(self, role: str) -> Identity:
        """The EUT may be off, so only the broker need answer."""
        await self._talk(role, lambda client: self._send(role, client, _request(None)))
        return Identity("MQTT", "broker for the EUT's agent")

    async def ask(
        self, role: str, mode: str | None, timeout_s: float, settles: Callable[[Json], bool]
    ) -> Json | None:
        """The first reply that `settles` it, or else the last that came in time."""
        request = _request(mode)
        replies: list[Json] = []

        async def hear(client: Client) -> None:
            while not (replies and settles(replies[0])):
                if reply := _reply_to(request, await client.receive()):
                    replies[:] = [reply]

        async def repeat(client: Client) -> None:
            await client.listen(topic(self.site, "eut/reply"), _FRESH)
            loop = asyncio.get_running_loop()
            end_s = loop.time() + real(timeout_s)
            while (left_s := end_s - loop.time()) > 0:
                await self._send(role, client, request)
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(left_s, real(REPEAT_S))):
                        return await hear(client)
            return None

        await self._talk(role, repeat)
        return replies[0] if replies else None

    async def _send(self, role: str, client: Client, request: Json) -> None:
        name = topic(self.site, "eut/request")
        if refusal := await client.deliver(name, encode(request), timeout_s=10, expiry_s=_EXPIRY_S):
            raise DeviceError(
                f"{role}: {self.broker} refused a message on {name} ({refusal}). "
                "Let the site's user write it in the broker's ACL."
            )

    async def _talk(self, role: str, session: Callable[[Client], Awaitable[T]]) -> T:
        name = f"emcsite-{self.site}-eut-{secrets.token_hex(4)}"
        try:
            return await connect_once(self.broker, session, identifier=name, most_bytes=_MOST_BYTES)
        except MqttError as error:
            raise LinkError(f"{role}: {error}") from None


def _request(mode: str | None) -> Json:
    return {"id": secrets.token_hex(8), "mode": mode}


def _reply_to(request: Json, message: Message) -> Json | None:
    try:
        reply = json.loads(message.payload)
    except (ValueError, RecursionError):
        return None
    fits = isinstance(reply, dict) and reply.get("id") == request["id"]
    return reply if fits and not message.retain else None


@dataclass(frozen=True)
class _Mode:
    agent: _Agent
    timeout_s: float

    async def connect(self) -> Identity:
        return await self.agent.check("eut_mode")

    async def close(self) -> None:
        self.agent.mode = None

    async def select(self, state: str) -> None:
        def taken(reply: Json) -> bool:
            return reply.get("ok") is True and reply.get("mode") == state

        agent = self.agent
        agent.mode = state
        reply = await agent.ask(
            "eut_mode", state, self.timeout_s, lambda each: taken(each) or each.get("ok") is False
        )
        if reply is None:
            raise DeviceError(
                f"eut_mode: no reply came on {topic(agent.site, 'eut/reply')} within "
                f"{self.timeout_s:g} s of asking for {state!r}. Check that the EUT's agent runs "
                f"and may use {agent.broker}. If it boots slowly, raise settings.timeout_s."
            )
        if not taken(reply):
            said = {key: reply[key] for key in ("ok", "mode", "error") if key in reply}
            raise DeviceError(
                f"eut_mode: the EUT did not take the mode {state!r}: it said {said!r:.200}. "
                "Check the plan's modes against those that its agent knows."
            )


@dataclass(frozen=True)
class _Alive:
    agent: _Agent
    timeout_s: float

    async def connect(self) -> Identity:
        return await self.agent.check("eut_alive")

    async def close(self) -> None:
        """No connection is kept."""

    async def closed(self) -> bool:
        def working(reply: Json) -> bool:
            # An EUT that has restarted answers too, but from another mode.
            return reply.get("ok") is True and self.agent.mode in (None, reply.get("mode"))

        reply = await self.agent.ask("eut_alive", None, self.timeout_s, working)
        return reply is not None and working(reply)


def eut_devices(file: SiteFile, path: Path, broker: Broker | None) -> dict[str, Device]:
    """By role, for those whose driver is mqtt. Nothing is connected here."""
    if broker is None:
        raise InputError(
            f"{path}: the EUT's mqtt driver needs a broker. Add one under [mqtt], such as "
            'url = "mqtt://127.0.0.1".'
        )

    def timeout_s(
        role: str, table: DeviceTable, model: type[_ModeSettings | _AliveSettings]
    ) -> float:
        if table.link is not None:
            raise InputError(f"{path}: {role}.link: mqtt takes none. It uses the [mqtt] broker.")
        return validate(model, table.settings, str(path), at=f"{role}.settings").timeout_s

    agent, devices = _Agent(broker, file.name), dict[str, Device]()
    if file.eut_mode.driver == "mqtt":
        devices["eut_mode"] = _Mode(agent, timeout_s("eut_mode", file.eut_mode, _ModeSettings))
    if file.eut_alive and file.eut_alive.driver == "mqtt":
        devices["eut_alive"] = _Alive(agent, timeout_s("eut_alive", file.eut_alive, _AliveSettings))
    return devices
