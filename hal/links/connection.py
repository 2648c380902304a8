"""One open byte stream, on which replies come in the order of their requests."""

import asyncio
import re
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, cast

from hal.devices import LinkError
from hal.links.tcp import discard_unsent
from hal.links.trace import trace

MAX_REPLY_BYTES = 20_000_000
MAX_LINE_BYTES = 4096

# Gives the length of the first whole reply in a buffer, or None while more must come.
# Raises ValueError if the bytes cannot become a reply.
Framing = Callable[[bytearray], int | None]

_LINE = re.compile(rb"[\r\n]*[^\r\n]+[\r\n]")


def line(buffer: bytearray) -> int | None:
    """Frame a short text ended by CR, LF or both."""
    if found := _LINE.match(buffer, 0, MAX_LINE_BYTES):
        return found.end()
    if len(buffer) >= MAX_LINE_BYTES:
        raise ValueError(f"a line of over {MAX_LINE_BYTES} bytes")
    return None


class Reply(NamedTuple):
    data: bytes
    sent_s: float
    received_s: float


class _Due(NamedTuple):
    request: bytes
    framing: Framing
    sent_s: float
    reply: asyncio.Future[Reply]
    timer: asyncio.TimerHandle


class AskingTransport(asyncio.WriteTransport, ABC):
    """A transport that has to fetch each reply, and so must know when one is due."""

    @abstractmethod
    def ask(self, request: bytes, framing: Framing | None, deadline_s: float) -> None: ...


class Connection(asyncio.Protocol):
    """A request keeps its place in line when its caller is cancelled, so no reply goes astray."""

    _transport: asyncio.WriteTransport

    def __init__(
        self,
        name: str,
        advice: str,
        on_loss: Callable[[], None],
        on_data: Callable[[], None],
        on_stray: Callable[[bytes], None],
    ) -> None:
        self._name = name
        self._advice = advice
        self._on_loss, self._on_data, self._on_stray = on_loss, on_data, on_stray
        self._loop = asyncio.get_running_loop()
        self._buffer = bytearray()
        self._due: deque[_Due] = deque()
        self._idle = asyncio.Event()
        self.alive = False
        self._stray = b""
        # Whether a request that a stop withdraws has been written since the device last spoke.
        self.revocable = False
        self.closed = asyncio.Event()

    @property
    def busy(self) -> bool:
        return bool(self._due)

    async def wait_idle(self) -> None:
        while self._due:
            self._idle.clear()
            await self._idle.wait()

    def send(
        self, request: bytes, framing: Framing | None, timeout_s: float
    ) -> asyncio.Future[Reply]:
        """Write at once. The timeout starts when that of the request ahead ends."""
        now_s = self._loop.time()
        reply: asyncio.Future[Reply] = self._loop.create_future()
        if not self.alive:
            raise LinkError(f"{self._name}: the connection was closed. {self._advice}")
        deadline_s = (self._due[-1].timer.when() if self._due else now_s) + timeout_s
        if framing is None:
            reply.set_result(Reply(b"", now_s, now_s))
        else:
            timer = self._loop.call_at(deadline_s, self._time_out)
            self._due.append(_Due(request, framing, now_s, reply, timer))
        self._stray = b""
        trace(self._name, "sent", request)
        if isinstance(self._transport, AskingTransport):
            self._transport.ask(request, framing, deadline_s)
        else:
            self._transport.write(request)
        return reply

    def drop(self, reason: str) -> None:
        """Close, and fail whatever still awaits a reply."""
        if not self.alive:
            return
        self.alive = False
        trace(self._name, f"closed: {reason}")
        self._on_loss()
        while self._due:
            due = self._due.popleft()
            due.timer.cancel()
            if not due.reply.done():
                due.reply.set_exception(LinkError(f"{self._name}: {reason}. {self._advice}"))
        self._idle.set()
        if self._transport.is_closing():
            return
        if self.revocable:
            discard_unsent(self._transport)
        if self._transport.get_write_buffer_size():
            self._transport.abort()
        else:
            self._transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.WriteTransport, transport)
        self.alive = True
        trace(self._name, "opened")

    def connection_lost(self, exc: Exception | None) -> None:
        self.drop(f"the connection broke ({exc})" if exc else "the device closed the connection")
        self.closed.set()

    def data_received(self, data: bytes) -> None:
        trace(self._name, "received", data)
        self.revocable = False
        self._on_data()
        self._buffer += data
        while self._due and self._buffer:
            due = self._due[0]
            try:
                if len(self._buffer) > MAX_REPLY_BYTES:
                    raise ValueError(f"over {MAX_REPLY_BYTES} bytes")
                length = due.framing(self._buffer)
            except ValueError as error:
                self.drop(f"the reply to {_shown(due.request)} is {error}")
                break
            if length is None:
                return
            self._due.popleft()
            due.timer.cancel()
            if not due.reply.done():
                whole = bytes(self._buffer[:length])
                due.reply.set_result(Reply(whole, due.sent_s, self._loop.time()))
            del self._buffer[:length]
        if not self._due:
            if self._buffer:
                self._stray = (self._stray + self._buffer)[-MAX_LINE_BYTES:]
                self._on_stray(self._stray)
            self._buffer.clear()
            self._idle.set()

    def _time_out(self) -> None:
        self.drop(f"no reply in time to {_shown(self._due[0].request)}")


def _shown(request: bytes) -> str:
    text = request.decode("ascii", "replace").strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
