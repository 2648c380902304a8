"""GPIB devices behind a Prologix adapter, which they share."""

import asyncio
import contextlib
import re
from collections.abc import Callable, Iterator
from typing import cast

from hal.links.connection import MAX_REPLY_BYTES
from hal.links.link import Connector, Link, PendingStop
from hal.links.polled import PolledTransport, Whole
from hal.links.tcp import discard_unsent
from hal.links.timing import CONNECT_S, PATIENCE_S, QUIET_S, on_loop_clock, on_silence
from hal.links.trace import trace

# The adapter does nothing else during a read, so a long measurement is awaited in short ones.
READ_MS = 20
_READ_MARGIN_S = 0.005
# Between two reads that bring nothing, the bus is left to other devices for this long.
_REST_S = 0.012
# An adapter that is alive has ended a read and answered its fence this long after `read_ms`.
_FENCE_S = 0.012

# The first line ends any command that an earlier user left unfinished.
_SET_UP = b"\n++savecfg 0\n++mode 1\n++auto 0\n++eos 3\n++eoi 1\n++eot_enable 0\n"
_VERSION = b"++ver\n"
_SPECIAL = re.compile(rb"[\r\n\x1b+]")


class _Stream(asyncio.Protocol):
    """One connection to the adapter."""

    transport: asyncio.WriteTransport

    def __init__(self, on_data: Callable[[], None]) -> None:
        self._on_data = on_data
        self.heard = bytearray()
        self.version = b""
        self.closed = asyncio.Event()
        self._news = asyncio.Event()

    @property
    def alive(self) -> bool:
        return not self.transport.is_closing()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.WriteTransport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        self._news.set()

    def data_received(self, data: bytes) -> None:
        self._on_data()
        self.heard += data
        self._news.set()
        if len(self.heard) > MAX_REPLY_BYTES:
            self.transport.close()

    def abandon(self) -> None:
        if self.alive:
            discard_unsent(self.transport)
            self.transport.close()
        self._news.set()

    def write(self, data: bytes) -> None:
        if not self.alive:
            raise OSError("the adapter closed the connection")
        self.transport.write(data)

    async def hear(self, enough: Callable[[bytearray], bool], silence_s: float) -> bool:
        """Wait for `enough`, or give False after a silence."""
        while not enough(self.heard):
            if not self.alive:
                raise OSError("the adapter closed the connection")
            self._news.clear()
            try:
                async with asyncio.timeout(silence_s):
                    await self._news.wait()
            except TimeoutError:
                return False
        return True

    async def set_up(self, stops: bytes) -> None:
        self.write(_SET_UP + stops)
        await self.hear(lambda _: False, on_loop_clock(QUIET_S))
        self.heard.clear()
        self.write(_VERSION)
        await self.hear(lambda heard: heard.endswith(b"\n"), on_loop_clock(PATIENCE_S))
        self.version = bytes(self.heard)
        if not re.fullmatch(rb"[ -~]*(Prologix|AR488)[ -~]*\r?\n", self.version):
            raise OSError(f"no Prologix adapter answers, but {self.version[:60]!r}")

    async def read(self, whole: Whole, read_ms: int) -> bytes:
        """Nothing marks the end of a read, so the adapter's version is used as a fence.

        All that comes ahead of it is this device's, however long the network held it up.
        """
        self.heard.clear()
        self.write(b"++read_tmo_ms %d\n++read eoi\n" % read_ms)
        await self.hear(whole, on_loop_clock(read_ms / 1000 + _READ_MARGIN_S))
        self.write(_VERSION)
        if not await self.hear(lambda h: h.endswith(self.version), on_loop_clock(PATIENCE_S)):
            raise OSError("the adapter has stopped answering")
        return bytes(self.heard[: -len(self.version)])


class Adapter:
    """Connected for as long as a link to any of its addresses is."""

    def __init__(
        self, name: str, connector: Connector, advice: str, networked: bool = False
    ) -> None:
        self.networked = networked
        # Counts what is heard, and each new connection.
        self.activity = 0
        self.longest_read_ms = 0
        self._name = name
        self._connector = connector
        self._advice = advice
        self._stream: _Stream | None = None
        self._ports: set[_Port] = set()
        self._links: dict[int, Link] = {}
        self.bus = asyncio.Lock()

    def link(self, name: str, address: int, read_ms: int = READ_MS) -> Link:
        async def connect(protocol: asyncio.Protocol) -> None:
            async with self.bus:
                port = _Port(self, await self._connected(), address, read_ms)
                # A device clear makes the device drop a reply that nobody fetched.
                port.stream.write(b"++addr %d\n++clr\n" % address)
                self._ports.add(port)
            PolledTransport(port, protocol)

        advice = f"{self._advice} Check the GPIB cable, and that the device has address {address}."
        self.longest_read_ms = max(self.longest_read_ms, read_ms)
        return self._links.setdefault(address, _GpibLink(name, connect, advice, self))

    def abandon(self) -> None:
        if self._stream:
            self._stream.abandon()

    def _note_activity(self) -> None:
        self.activity += 1

    async def release(self, port: "_Port") -> None:
        self._ports.discard(port)
        if not any(other.stream is port.stream for other in self._ports):
            await _hang_up(port.stream)

    async def _connected(self) -> _Stream:
        if self._stream and self._stream.alive:
            return self._stream
        if self._stream:
            await _hang_up(self._stream)
        self._stream, stream = None, _Stream(self._note_activity)
        await self._connector(stream)
        self._stream = stream
        self._note_activity()
        stops = [
            _addressed(address, request)
            for address, link in self._links.items()
            for request in link.pending_stops()
        ]
        try:
            await stream.set_up(b"".join(stops))
        except BaseException:
            stream.transport.close()
            raise
        trace(self._name, "is", stream.version)
        return stream


class _GpibLink(Link):
    """It is the adapter's connection that can be half-open, and not the bus."""

    def __init__(self, name: str, connector: Connector, advice: str, adapter: Adapter) -> None:
        super().__init__(name, connector, advice)
        self._adapter = adapter

    @contextlib.contextmanager
    def _watch(self, stop: PendingStop) -> Iterator[None]:
        adapter = self._adapter
        with contextlib.ExitStack() as watches:
            watches.enter_context(super()._watch(stop))
            if adapter.networked:
                first_s = self._suspect_after_s(adapter.longest_read_ms / 1000 + _FENCE_S)
                watches.enter_context(on_silence(lambda: adapter.activity, self._abandon, first_s))
            yield

    def _abandon(self) -> None:
        self._adapter.abandon()
        super()._abandon()


class _Port:
    def __init__(self, adapter: Adapter, stream: _Stream, address: int, read_ms: int) -> None:
        self.stream = stream
        self._adapter = adapter
        self._address = address
        self._read_ms = read_ms

    async def turn(self, request: bytes, whole: Whole | None, timeout_s: float) -> bytes:
        if not request:
            await asyncio.sleep(on_loop_clock(_REST_S))
        async with self._adapter.bus:
            try:
                self.stream.write(_addressed(self._address, request))
                return await self.stream.read(whole, self._read_ms) if whole else b""
            except BaseException:
                # What comes now could be taken for another device's reply.
                self.stream.abandon()
                raise

    async def close(self) -> None:
        await self._adapter.release(self)


def _addressed(address: int, request: bytes) -> bytes:
    message = _SPECIAL.sub(b"\x1b\\g<0>", request) + b"\n" if request else b""
    return b"++addr %d\n%b" % (address, message)


async def _hang_up(stream: _Stream) -> None:
    stream.transport.close()
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(on_loop_clock(CONNECT_S)):
            await stream.closed.wait()
