"""Puts an emulator on a wire: in memory or on a TCP port."""

import asyncio
import contextlib
import math
import re
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from typing import ClassVar, cast

from hal.links import Link
from hal.links.memory import link_to_server
from hal.sim.site import SimulatedSite

_MOST_LINE_BYTES = 16_384
_MOST_WAITING_LINES = 1000
_MOST_UNREAD_BYTES = 40_000_000
# A client's last commands, such as a stop, are still obeyed after it has gone.
_LINGER_S = 0.1
_LINE_END = re.compile(rb"[\r\n]+")


class Emulator(ABC):
    name: ClassVar[str]

    def __init__(self, site: SimulatedSite, clock_speed: float = 1.0) -> None:
        self.site = site
        # Goes into the identity, so that no result can pass for a real one.
        self.mark = f"SIMULATED-x{clock_speed:g}"
        self.busy = asyncio.Lock()
        # While it boots, it hears and says nothing. See `hal.sim.faults.reboot_slowly`.
        self.booting_until_s = -math.inf

    @property
    def booting(self) -> bool:
        until_s = self.booting_until_s
        return until_s > -math.inf and asyncio.get_running_loop().time() < until_s

    async def serve(self, line: bytes) -> bytes:
        """Respond to a line from a wire. A reply does not outlive a reboot."""
        until_s = self.booting_until_s
        reply = b"" if self.booting else await self.respond(line.decode("latin-1"))
        return reply if until_s == self.booting_until_s else b""

    @abstractmethod
    async def respond(self, line: str) -> bytes:
        """Obey one line, taking the time that it takes. The reply may be empty."""

    def split(self, buffer: bytes) -> tuple[list[bytes], bytes]:
        """Give the whole commands in `buffer`, and the rest."""
        *lines, rest = _LINE_END.split(buffer)
        return [line for line in lines if line], rest

    def connected(self, send: Callable[[bytes], None]) -> None:  # noqa: B027
        """Meet a new connection, on which `send` writes unasked for as long as it is open."""

    def reboot(self) -> None:  # noqa: B027
        """Lose what a power cut loses, while connections stay up."""


class Client(asyncio.Protocol):
    """One client's connection to an emulator."""

    _transport: asyncio.Transport
    worker: asyncio.Task[None]

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self._partial = b""
        self._lines: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._linger: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.worker = asyncio.create_task(self._work(), name=f"{self._emulator.name} emulator")
        self.worker.add_done_callback(self._hang_up)
        self._emulator.connected(self._send)

    def data_received(self, data: bytes) -> None:
        if self._emulator.booting:
            self._partial = b""
            return
        lines, self._partial = self._emulator.split(self._partial + data)
        if (
            max(map(len, (*lines, self._partial))) > _MOST_LINE_BYTES
            or self._lines.qsize() + len(lines) > _MOST_WAITING_LINES
        ):
            self._partial = b""
            self.worker.cancel()
            return
        for line in lines:
            self._lines.put_nowait(line)

    def eof_received(self) -> bool:
        if self._linger is None and not self.worker.done():
            self._lines.put_nowait(None)
            self._linger = asyncio.get_running_loop().call_later(_LINGER_S, self.worker.cancel)
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        self.eof_received()

    async def _work(self) -> None:
        while (line := await self._lines.get()) is not None:
            async with self._emulator.busy:
                reply = await self._emulator.serve(line)
            if self._transport.get_write_buffer_size() > _MOST_UNREAD_BYTES:
                return
            self._send(reply)

    def _send(self, data: bytes) -> None:
        if data and not (self._transport.is_closing() or self._emulator.booting):
            self._transport.write(data)

    def _hang_up(self, _worker: object) -> None:
        if self._linger:
            self._linger.cancel()
        if self._transport.get_write_buffer_size():
            self._transport.abort()
        else:
            self._transport.close()


def memory_link(emulator: Emulator) -> Link:
    return link_to_server(f"sim://{emulator.name}", lambda: Client(emulator))


@contextlib.asynccontextmanager
async def serve_tcp(emulator: Emulator, port: int) -> AsyncIterator[int]:
    """Listen on loopback and yield the port; 0 picks a free one."""
    workers: set[asyncio.Task[None]] = set()

    class Tracked(Client):
        def connection_made(self, transport: asyncio.BaseTransport) -> None:
            super().connection_made(transport)
            workers.add(self.worker)
            self.worker.add_done_callback(workers.discard)
            if not server.is_serving():
                self.worker.cancel()

    server = await asyncio.get_running_loop().create_server(
        lambda: Tracked(emulator), "127.0.0.1", port, start_serving=False
    )
    try:
        await server.start_serving()
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        for worker in workers:
            worker.cancel()
        if workers:
            await asyncio.wait(workers)
        await server.wait_closed()
        await asyncio.sleep(0)  # sockets close on the loop's next pass
