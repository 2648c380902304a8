"""A station's side of MQTT: its state and records go out, and commands come in."""

import asyncio
import contextlib
import logging
import time
from collections import deque

from aiomqtt import Message, MqttError, Will
from paho.mqtt.subscribeoptions import SubscribeOptions

from controller.errors import StationError
from controller.methods.equipment.tasks import real
from controller.mqtt.client import Client, RefusedError
from controller.mqtt.connection import CONNECTED, Broker, stay_connected
from controller.mqtt.discovery import announcements
from controller.mqtt.sender import Sender
from controller.mqtt.topics import OFFLINE, ONLINE, encode, topic
from controller.station.service.bell import wait_and_clear
from controller.station.service.station import Station

log = logging.getLogger(__name__)

# Long enough that a brief drop loses no command, and short enough that none arrives stale.
_SESSION_EXPIRY_S = 60
# Twice what a command may be, so that one that is merely too long is told so.
_MOST_INCOMING_BYTES = 131_072
_MOST_COMMANDS = 200
_STATE_GAP_S, _LIVE_GAP_S = 0.25, 1.0
_FAREWELL_S = 2.0
_RESTART_S = 10.0
# Some brokers hang up after each refusal, so what was refused is not sent again at once.
_HOLD_S = 300.0


async def run_bridge(station: Station, broker: Broker, *, home_assistant: bool) -> None:
    """Runs until cancelled, and then publishes "offline"."""
    await _Bridge(station, broker, home_assistant).run()


class _Bridge:
    def __init__(self, station: Station, broker: Broker, home_assistant: bool) -> None:
        self._station, self._broker, self._home_assistant = station, broker, home_assistant
        self._sender = Sender(station)
        # Commands and their replies outlive the connection that they came by.
        self._obeying: set[asyncio.Task[None]] = set()
        self._replies: deque[bytes] = deque(maxlen=_MOST_COMMANDS)
        self._replied = asyncio.Event()
        self._flooded = False
        # By topic: what the broker refuses; from what size, and until when, it is held back.
        self._troubles: dict[str, str] = {}
        self._held: dict[str, tuple[int, float]] = {}

    async def run(self) -> None:
        self._station.broker = f"connecting to {self._broker}"
        try:
            while True:
                try:
                    await stay_connected(
                        self._broker,
                        self._session,
                        identifier=f"emcsite-{self._station.name}",
                        will=Will(self._topic("availability"), OFFLINE, qos=1, retain=True),
                        session_expiry_s=_SESSION_EXPIRY_S,
                        most_bytes=_MOST_INCOMING_BYTES,
                        on_state=self._on_state,
                    )
                except Exception as error:
                    # Whatever went wrong here, the measurement must go on.
                    log.exception("The MQTT bridge failed, and will start again.")
                    self._show(f"The MQTT bridge failed ({error!r}). See the log.")
                    await asyncio.sleep(real(_RESTART_S))
        finally:
            for task in self._obeying:
                task.cancel()
            with contextlib.suppress(StationError):
                await self._sender.save()

    def _topic(self, leaf: str) -> str:
        return topic(self._station.name, leaf)

    def _show(self, state: str) -> None:
        self._station.broker = state
        self._station.bell.ring()

    def _on_state(self, state: str) -> None:
        if state == CONNECTED:
            log.info("Connected to %s.", self._broker)
        else:
            log.warning("%s", state)
            self._show(state)

    def _show_connected(self) -> None:
        first = next(iter(self._troubles.values()), None)
        self._show(f"{CONNECTED}, but the broker {first}" if first else CONNECTED)

    def _note(self, name: str, trouble: str | None) -> None:
        if trouble == self._troubles.get(name):
            return
        if trouble is None:
            del self._troubles[name]
        else:
            log.warning("%s %s", self._broker, trouble)
            self._troubles[name] = trouble
        self._show_connected()

    async def _put(self, client: Client, name: str, payload: bytes, *, retain: bool) -> bool:
        why = await client.deliver(name, payload, retain=retain)
        remedy, site = "Check its ACL and its size limits.", self._station.name
        if why == "Not authorized" and self._broker.username not in (None, site):
            remedy = f"Log in as {site!r}, or let {self._broker.username!r} write it in the ACL."
        self._note(name, why and f"refused {name} ({why}). {remedy}")
        return why is None

    async def _retain(self, client: Client, name: str, payload: bytes) -> bool:
        size, until_s = self._held.get(name, (0, 0.0))
        if len(payload) >= size and time.monotonic() < until_s:
            return False
        if not (taken := await self._put(client, name, payload, retain=True)):
            self._held[name] = (len(payload), time.monotonic() + _HOLD_S)
        return taken

    async def _session(self, client: Client) -> None:
        if not client.unbroken:
            self._held.clear()
        self._show_connected()
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._take_commands(client))
                await self._subscribe(client)
                await self._retain(client, self._topic("availability"), ONLINE)
                group.create_task(self._send_replies(client))
                group.create_task(self._send_state(client))
                group.create_task(self._send_live(client))
                group.create_task(self._sender.run(client))
                if self._home_assistant:
                    for name, config in announcements(self._station.name).items():
                        if not await self._retain(client, name, encode(config)):
                            break
        except asyncio.CancelledError:
            if not client.ended.done():
                await self._farewell(client)
            raise
        finally:
            for message in client.unread():
                self._take(message)

    async def _farewell(self, client: Client) -> None:
        """A clean disconnection cancels the will. Failing here leaves it in force."""
        for reply in self._replies:
            client.post(self._topic("reply"), reply)
        if (name := self._topic("state")) not in self._troubles:
            client.post(name, encode(self._station.state()), retain=True)
        try:
            await client.deliver(
                self._topic("availability"), OFFLINE, retain=True, timeout_s=_FAREWELL_S
            )
        except MqttError:
            client.drop()

    async def _subscribe(self, client: Client) -> None:
        # Otherwise the broker clears the retain flag of a command published while we listen.
        options = SubscribeOptions(
            qos=1, retainAsPublished=True, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB
        )
        try:
            await client.listen(self._topic("cmd"), options)
        except RefusedError as error:
            self._note(self._topic("cmd"), str(error))
        else:
            self._note(self._topic("cmd"), None)

    async def _take_commands(self, client: Client) -> None:
        while True:
            self._take(await client.receive())

    def _take(self, message: Message) -> None:
        payload, name = message.payload, self._topic("cmd")
        if message.topic.value != name:
            return
        if message.retain:
            if payload:
                log.warning(
                    "A retained command was ignored. Send it without the retain flag, and clear "
                    "this one: mosquitto_pub -r -n -t %s",
                    name,
                )
        elif len(self._obeying) < _MOST_COMMANDS * (2 if b'"abort"' in payload else 1):
            task = asyncio.create_task(self._obey(payload))
            self._obeying.add(task)
            task.add_done_callback(self._obeying.discard)
        elif not self._flooded:
            self._flooded = True
            log.warning("Over %d commands are waiting, so more are dropped.", _MOST_COMMANDS)

    async def _obey(self, payload: bytes) -> None:
        self._replies.append(encode(await self._station.obey(payload, local=False)))
        self._replied.set()
        self._flooded &= len(self._obeying) > 1

    async def _send_replies(self, client: Client) -> None:
        while True:
            self._replied.clear()
            while self._replies:
                reply = self._replies[0]
                await self._put(client, self._topic("reply"), reply, retain=False)
                if self._replies[0] is reply:
                    self._replies.popleft()
            await self._replied.wait()

    async def _send_state(self, client: Client) -> None:
        sent = b""
        with self._station.bell.listen() as rung:
            while True:
                state = encode(self._station.state())
                if state != sent and await self._retain(client, self._topic("state"), state):
                    sent = state
                await asyncio.sleep(real(_STATE_GAP_S))
                await wait_and_clear(rung, 1 - _STATE_GAP_S)

    async def _send_live(self, client: Client) -> None:
        name, sent = self._topic("live"), self._station.live()
        while True:
            await asyncio.sleep(real(_LIVE_GAP_S))
            live = self._station.live()
            if live and live != sent:
                # A sweep with an infinite level or limit is no JSON, and not worth a connection.
                with contextlib.suppress(ValueError):
                    client.offer(name, encode(sent := live))
