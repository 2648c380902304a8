"""A transport for buses on which a device speaks only when it is read: GPIB and VISA."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

from hal.devices import LinkError
from hal.links.connection import AskingTransport, Framing
from hal.links.timing import on_loop_clock

# Says whether these bytes complete the reply.
Whole = Callable[[bytearray], bool]

# How long a stop waits for the reply ahead of it, which the device drops if it is written to.
_STOP_WAITS_S = 0.03


class Port(Protocol):
    """One device on a bus. Trouble is raised as OSError."""

    async def turn(self, request: bytes, whole: Whole | None, timeout_s: float) -> bytes:
        """Write `request`, if any. Then, given `whole`, read what there is: perhaps nothing."""

    async def close(self) -> None: ...


class _Job(NamedTuple):
    request: bytes
    framing: Framing | None
    asked_s: float
    deadline_s: float


class PolledTransport(AskingTransport):
    """Reads each reply ahead of the next write. What was asked is written even after `close`."""

    def __init__(self, port: Port, protocol: asyncio.Protocol) -> None:
        super().__init__()
        self._port = port
        self._protocol = protocol
        self._loop = asyncio.get_running_loop()
        self._jobs: deque[_Job] = deque()
        self._wake = asyncio.Event()
        self._closing = False
        protocol.connection_made(self)
        self._worker = asyncio.create_task(self._work(), name="bus reader")

    def ask(self, request: bytes, framing: Framing | None, deadline_s: float) -> None:
        self._jobs.append(_Job(request, framing, self._loop.time(), deadline_s))
        self._wake.set()

    def get_write_buffer_size(self) -> int:
        return 0

    def is_closing(self) -> bool:
        return self._closing

    def close(self) -> None:
        self._closing = True
        self._wake.set()

    async def _work(self) -> None:
        trouble: Exception | None = None
        try:
            while self._jobs or not self._closing:
                if not self._jobs:
                    self._wake.clear()
                    await self._wake.wait()
                elif not await self._do(self._jobs.popleft()):
                    trouble = LinkError("a stop cut a reply short")
                    self._closing = True
        except OSError as error:
            trouble = error
        finally:
            self._closing = True
            try:
                await self._port.close()
            finally:
                self._protocol.connection_lost(trouble)

    async def _do(self, job: _Job) -> bool:
        """False if the reply was given up for the sake of a stop."""
        request, framing = job.request, job.framing
        if framing is None or self._closing:
            await self._port.turn(request, None, 0.0)
            return True
        reply = bytearray()

        def whole(more: bytearray) -> bool:
            try:
                return bool(reply or more) and framing(reply + more) is not None
            except ValueError:
                return True  # the connection will refuse it

        while True:
            data = await self._port.turn(request, whole, job.deadline_s - self._loop.time())
            request = b""
            reply += data
            if data and not self._closing:
                self._protocol.data_received(data)
            if self._closing or whole(bytearray()):
                return True
            waited_s = self._loop.time() - self._jobs[0].asked_s if self._jobs else 0.0
            if waited_s > on_loop_clock(_STOP_WAITS_S):
                return False
