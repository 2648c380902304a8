"""aiomqtt's client, made to tell what the broker refused. All use of its private parts is here."""

import asyncio
import logging
from collections.abc import Awaitable, Iterator
from typing import Any, TypeVar

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from controller.methods.equipment.tasks import real

T = TypeVar("T")
# Why the broker refused a message; None if it took it.
Refusal = str | None

# paho logs each failed attempt; `stay_connected` tells of each trouble once.
SILENT = logging.Logger("mqtt", logging.CRITICAL + 1)
# Fixed header, remaining length, topic length, packet id and properties.
_PUBLISH_OVERHEAD_BYTES = 15
_UNSPECIFIED_ERROR, _TOO_LARGE = 0x80, 0x95


class RefusedError(aiomqtt.MqttError):
    """The broker said no. The text follows its name, and has the remedy."""


class HungUpError(aiomqtt.MqttError):
    """The broker closed the connection without answering the login."""


class Client(aiomqtt.Client):
    """For one connection."""

    # The broker seems to have been up all along: it answered at once, and knew the session.
    unbroken = False
    _most_bytes: int | None = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, logger=SILENT, protocol=aiomqtt.ProtocolVersion.V5, **kwargs)
        self._receipts: dict[int, asyncio.Future[Refusal]] = {}
        self._handle_ack = self._client._handle_pubackcomp
        self._client._handle_pubackcomp = self._mend_ack  # type: ignore[method-assign]

    @property
    def ended(self) -> asyncio.Future[None]:
        return self._disconnected

    def _fits(self, topic: str, payload: bytes) -> bool:
        size = len(topic.encode()) + len(payload) + _PUBLISH_OVERHEAD_BYTES
        return self._most_bytes is None or size <= self._most_bytes

    def post(
        self, topic: str, payload: bytes, *, retain: bool = False, expiry_s: int | None = None
    ) -> asyncio.Future[Refusal]:
        """Publish at QoS 1. `publish` ignores the PUBACK's reason code; this future holds it."""
        receipt: asyncio.Future[Refusal] = self._loop.create_future()
        if not self._fits(topic, payload):
            receipt.set_result(f"over the broker's limit of {self._most_bytes} bytes a packet")
            return receipt
        properties = None
        if expiry_s:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = expiry_s
        info = self._client.publish(topic, payload, 1, retain, properties)
        if info.rc:
            raise aiomqtt.MqttCodeError(info.rc)
        self._receipts[info.mid] = receipt
        return receipt

    async def deliver(
        self,
        topic: str,
        payload: bytes,
        *,
        retain: bool = False,
        timeout_s: float = 120,
        expiry_s: int | None = None,
    ) -> Refusal:
        receipt = self.post(topic, payload, retain=retain, expiry_s=expiry_s)
        return await self._wait_for(receipt, real(timeout_s))

    def offer(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0, unless it would have to wait."""
        if self._fits(topic, payload) and not self._client.want_write():
            self._client.publish(topic, payload)

    async def listen(self, topic: str, options: SubscribeOptions | None = None) -> None:
        """Subscribe, at QoS 1 unless `options` differ. `subscribe` takes a refusal quietly."""
        (code,) = await self.subscribe(topic, options=options or SubscribeOptions(qos=1))
        if isinstance(code, ReasonCode) and code.is_failure:
            raise RefusedError(
                f"refused the subscription to {topic} ({code}). "
                "Let this user read it in the broker's ACL."
            )

    async def receive(self) -> aiomqtt.Message:
        """Unlike `messages`, this loses nothing when it is cancelled."""
        return await self._queue.get()

    def unread(self) -> Iterator[aiomqtt.Message]:
        """The broker has had its acknowledgement for these, and won't send them again."""
        while not self._queue.empty():
            yield self._queue.get_nowait()

    def drop(self) -> None:
        """Close the socket with no goodbye, which aiomqtt leaves to the garbage collector."""
        self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if not future.cancel() and not future.cancelled():
                future.exception()

    def _client_connect(self) -> None:
        # A loop that shuts down drops the client without waiting for this thread's socket.
        def drop_again() -> None:
            if self._connected.cancelled():
                self.drop()

        super()._client_connect()
        self._loop.call_soon_threadsafe(drop_again)

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109
        # Before Python 3.12, `asyncio.wait_for` can swallow a cancellation.
        try:
            async with asyncio.timeout(self.timeout if timeout is None else timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("no answer in time") from None

    async def _misc_loop(self) -> None:
        while not self._client.loop_misc():  # noqa: ASYNC110
            await asyncio.sleep(real(1))

    def _mend_ack(self, cmd: Any) -> Any:
        # Over its message_size_limit, mosquitto answers with a code that MQTT doesn't allow in
        # a PUBACK, and paho would hang up.
        packet = self._client._in_packet["packet"]
        if len(packet) > 2 and packet[2] == _TOO_LARGE:
            packet[2] = _UNSPECIFIED_ERROR
            self._settle(int.from_bytes(packet[:2]), "Packet too large")
        return self._handle_ack(cmd)

    def _settle(self, mid: int, refusal: Refusal) -> None:
        receipt = self._receipts.pop(mid, None)
        if receipt and not receipt.done():
            receipt.set_result(refusal)

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        self._most_bytes = getattr(properties, "MaximumPacketSize", None)
        keeps_none = getattr(properties, "SessionExpiryInterval", None) == 0
        self.unbroken = flags.session_present or keeps_none
        # paho ignores this limit, and a broker hangs up on a client that passes it.
        allowed = getattr(properties, "ReceiveMaximum", client.max_inflight_messages)
        client._max_inflight_messages = min(allowed, client.max_inflight_messages)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        if self._connected.done():
            if not self._connected.cancelled():
                super()._on_disconnect(client, userdata, flags, reason_code, properties)
        else:
            self._connected.set_exception(HungUpError())

    def _on_publish(
        self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any
    ) -> None:
        self._settle(mid, str(reason_code) if reason_code.is_failure else None)
        super()._on_publish(client, userdata, mid, reason_code, properties)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # aiomqtt would watch the descriptor even if the socket had been closed meanwhile.
        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), client.loop_write)

        self._loop.call_soon_threadsafe(watch)
