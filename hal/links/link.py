"""A route to a device that drivers share, and that reopens itself after a failure."""

import asyncio
import contextlib
import math
import os
import statistics
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass

from hal.devices import LinkError
from hal.links.connection import MAX_LINE_BYTES, Connection, Framing, Reply
from hal.links.timing import CONNECT_S, PATIENCE_S, QUIET_S, on_loop_clock, on_silence
from hal.links.trace import trace

# A network connection that leaves a stop unanswered for this long may be half-open.
_SUSPECT_S = 0.015
# It gets this long even if a query ahead of the stop has gone unanswered for all that time.
_LAST_CHANCE_S = 0.002
# A device that hangs up on each connection would otherwise be dialled for ever.
_MOST_HANG_UPS = 3
# A controller that takes one connection needs a moment to notice that the last has ended.
_RELEASE_S, _REDIAL_S = 0.3, 0.01

# Opens a transport and attaches the protocol to it, or raises OSError.
Connector = Callable[[asyncio.Protocol], Awaitable[None]]


@dataclass(eq=False)
class PendingStop:
    """The last of `writes` is answered, unless `framing` is None."""

    writes: list[bytes]
    framing: Framing | None
    written_on: Connection | None = None
    answered: bool = False


def _any_bytes(_buffer: bytearray) -> int:
    """Frame a sign of life. It takes none of the bytes, so that `Link.heed` sees them whole."""
    return 0


class Link:
    """`networked` says that a connection can be half-open, and that a new one does no harm.

    Neither holds for a serial port, where reopening resets an Arduino.
    """

    def __init__(
        self, name: str, connector: Connector, advice: str, networked: bool = False
    ) -> None:
        self.name = name
        # Goes up when a connection ends. The device may have restarted and lost its settings.
        self.losses = 0
        # Goes up whenever a stop is written, perhaps between two exchanges that belong together.
        self.interruptions = 0
        # Sees what is thrown away, which may hold a device's only report of a power cut.
        self.heed: Callable[[bytes], None] = lambda _: None
        self._connector = connector
        self._advice = advice
        self._networked = networked
        self._users: set[object] = set()
        self._connection: Connection | None = None
        self._in_step = True
        # Out of step only through replies to stops, which can be drained without reopening.
        self._keep_open = False
        self._landmark: tuple[bytes, bytes, Callable[[bytes], None] | None] | None = None
        self._turn = asyncio.Lock()
        self._opening = asyncio.Lock()
        self._stops: list[PendingStop] = []
        # Counts what is heard, and each new connection.
        self._activity = 0
        self._reply_times_s: deque[float] = deque(maxlen=9)
        self._abandoned_s = -math.inf
        # When the query was sent whose reply is due at once and has not begun.
        self._unanswered_s = math.inf

    async def open(self, user: object) -> None:
        """Connect for `user`. The link stays open until its last user has closed it."""
        self._users.add(user)
        try:
            await self._ready()
        except BaseException:
            await self.close(user)
            raise

    async def close(self, user: object) -> None:
        self._users.discard(user)
        if self._users:
            return
        if self._connection and self._connection.alive:
            in_step = self._in_step and not self._connection.busy
            self._connection.drop("the link was closed")
            self._in_step = in_step
        async with self._opening:
            if not self._users:
                await self._hang_up()

    @contextlib.asynccontextmanager
    async def held(self) -> AsyncIterator[None]:
        """Let the link open when it is needed, and keep it so whoever closes it meanwhile."""
        user = object()
        self._users.add(user)
        try:
            yield
        finally:
            await self.close(user)

    def set_landmark(
        self, request: bytes, reply: bytes, heed: Callable[[bytes], None] | None = None
    ) -> None:
        """Name a harmless query and its fixed reply, by which to get back in step.

        A serial line delivers a late reply even after it is reopened. Devices answer in order,
        so all that comes ahead of the landmark's reply is old. `heed`, or else the link's own,
        still sees it.
        """
        self._landmark = (request, reply.strip(), heed)

    def distrust(self) -> None:
        """Say that a reply did not fit its query, so that the next exchange starts afresh."""
        self._in_step = self._keep_open = False

    async def exchange(
        self,
        request: bytes,
        framing: Framing | None,
        duration_s: float = 0.0,
        guard: Callable[[], None] | None = None,
    ) -> Reply:
        """Wait for a turn, write, and read one reply (none if `framing` is None).

        `duration_s` is how long the device should need. `guard` runs just ahead of the write
        and withdraws the request by raising.
        """
        async with self._turn:
            connection = await self._idle_connection()
            if guard:
                guard()
                connection.revocable = True
            due = connection.send(request, framing, duration_s + on_loop_clock(PATIENCE_S))
            timed = framing and not duration_s
            if timed:
                self._unanswered_s = asyncio.get_running_loop().time()
            reply = await due
            if timed:
                self._reply_times_s.append((reply.received_s - reply.sent_s) / on_loop_clock(1.0))
            return reply

    async def _idle_connection(self) -> Connection:
        connection, hang_ups = self._connection, 0
        while not (connection and connection.alive and self._in_step and not connection.busy):
            if hang_ups == _MOST_HANG_UPS:
                raise LinkError(f"{self.name}: the device closes each connection. {self._advice}")
            if connection:
                await connection.wait_idle()
            connection = await self._ready()
            hang_ups += not connection.alive
        return connection

    async def interrupt(self, request: bytes, framing: Framing | None, probe: bytes = b"") -> None:
        """Write a stop at once, and again until the device is heard. Repeats must be harmless.

        It goes ahead of all that wait, and first on any new connection. `framing` is for its
        reply or, if it gets none, for that to the query `probe`. That reply may be an old one, so
        it is not returned: the caller confirms the stop with an exchange.
        """
        stop = PendingStop([request, probe] if probe else [request], framing)
        now_s = asyncio.get_running_loop().time
        deadline_s, failed = now_s() + on_loop_clock(PATIENCE_S), False
        self._stops.append(stop)
        try:
            with self._watch(stop):
                while True:
                    try:
                        return await self._try_stop(stop)
                    except LinkError:
                        releasing = now_s() < self._abandoned_s + on_loop_clock(_RELEASE_S)
                        if now_s() >= deadline_s or (failed and not releasing):
                            raise
                    if failed:
                        await asyncio.sleep(on_loop_clock(_REDIAL_S))
                    failed = True
        finally:
            self._stops.remove(stop)

    def write_now(self, request: bytes) -> None:
        """Write out of turn while a reply is awaited, whose framing gets any answer to this."""
        if self._connection and self._connection.busy:
            self._connection.send(request, None, 0.0)

    def pending_stops(self) -> list[bytes]:
        return [stop.writes[0] for stop in self._stops]

    def _watch(self, stop: PendingStop) -> contextlib.AbstractContextManager[None]:
        """What to do while `stop` is unanswered."""
        if self._networked:
            waited_s = max(0.0, asyncio.get_running_loop().time() - self._unanswered_s)
            left_s = max(self._suspect_after_s() - waited_s, on_loop_clock(_LAST_CHANCE_S))
            return on_silence(lambda: self._activity, self._abandon, left_s)
        return on_silence(lambda: self._activity, lambda: self._write_out_of_step(stop))

    def _suspect_after_s(self, least_s: float = _SUSPECT_S) -> float:
        """A device that is always slow is given longer, or each stop would cost a connection."""
        return on_loop_clock(max(least_s, 2 * statistics.median(self._reply_times_s or [0.0])))

    def _abandon(self) -> None:
        """Hang up before dialling again, as many controllers take only one connection."""
        self._abandoned_s = asyncio.get_running_loop().time()
        if self._connection:
            self._connection.drop("no reply in time to a stop")

    async def _try_stop(self, stop: PendingStop) -> None:
        connection = self._connection
        if not (connection and connection.alive and self._in_step):
            self._write_out_of_step(stop)
            connection = await self._ready()
            if stop.written_on is connection and (stop.answered or stop.framing is None):
                return
        await self._write(stop, connection, stop.framing)

    def _write(
        self, stop: PendingStop, connection: Connection, framing: Framing | None
    ) -> asyncio.Future[Reply]:
        self.interruptions += 1
        stop.written_on, stop.answered = connection, False
        for request in stop.writes[:-1]:
            connection.send(request, None, 0.0)
        return connection.send(stop.writes[-1], framing, on_loop_clock(PATIENCE_S))

    def _write_out_of_step(self, stop: PendingStop) -> None:
        if self._connection and self._connection.alive:
            self._in_step, self._keep_open = False, True
            self._write(stop, self._connection, None)

    async def _ready(self) -> Connection:
        async with self._opening:
            if not self._users:
                raise LinkError(f"{self.name}: the link is not open. Connect first.")
            connection = self._connection
            if connection and connection.alive and self._in_step:
                return connection
            if connection and connection.alive and self._keep_open:
                await connection.wait_idle()
            else:
                await self._hang_up()
                connection = await self._dial()
                await self._write_stops(connection)
            if not self._in_step:
                await self._drain(connection)
                self._in_step, self._keep_open = connection.alive, False
            return connection

    async def _write_stops(self, connection: Connection) -> None:
        """Stop first and get in step afterwards."""
        if self._stops:
            self._in_step = False
            *others, last = sorted(self._stops, key=lambda stop: stop.framing is not None)
            for stop in others:
                self._write(stop, connection, None)
            await self._write(last, connection, _any_bytes if last.framing else None)

    async def _dial(self) -> Connection:
        connection = Connection(
            self.name, self._advice, self._note_loss, self._note_data, lambda old: self.heed(old)
        )
        self._activity += 1
        self._connection = connection
        try:
            async with asyncio.timeout(on_loop_clock(CONNECT_S)):
                await self._connector(connection)
            self._activity += 1
        except OSError as error:
            known = error.errno is not None and error.errno > 0
            reason = os.strerror(error.errno or 0) if known else str(error) or "no answer"
            trace(self.name, f"not opened: {reason}")
            raise LinkError(f"{self.name}: cannot connect ({reason}). {self._advice}") from error
        finally:
            if not connection.alive:
                self._connection = None
        return connection

    async def _hang_up(self) -> None:
        if connection := self._connection:
            connection.drop("the link was reopened")
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(on_loop_clock(CONNECT_S)):
                    await connection.closed.wait()
            self._connection = None

    async def _drain(self, connection: Connection) -> None:
        if self._landmark:
            request, reply, heed = self._landmark

            def framing(buffer: bytearray) -> int | None:
                (heed or self.heed)(bytes(buffer[-MAX_LINE_BYTES:]))
                return len(buffer) if reply in buffer else None

            await connection.send(request, framing, on_loop_clock(PATIENCE_S))
        for _ in range(round(PATIENCE_S / QUIET_S)):
            before = self._activity, self.interruptions
            await asyncio.sleep(on_loop_clock(QUIET_S))
            if (self._activity, self.interruptions) == before:
                return
        connection.drop("it talks without being asked")
        raise LinkError(f"{self.name}: it talks without being asked. {self._advice}")

    def _note_data(self) -> None:
        self._activity += 1
        self._unanswered_s = math.inf
        for stop in self._stops:
            stop.answered = True

    def _note_loss(self) -> None:
        self.losses += 1
        self._unanswered_s = math.inf
        self.distrust()
