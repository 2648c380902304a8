"""A route to a device that drivers share, and that reopens itself after a failure."""

import asyncio
import contextlib
import os
from collections.abc import Awaitable, Callable

from hal.devices import LinkError
from hal.links.connection import MAX_LINE_BYTES, Connection, Framing, Reply
from hal.links.trace import trace

# In real seconds, however fast the loop's clock runs.
CONNECT_S = 2.5
PATIENCE_S = 2.5
QUIET_S = 0.1

# Opens a transport and attaches the protocol to it, or raises OSError.
Connector = Callable[[asyncio.Protocol], Awaitable[None]]


def on_loop_clock(real_s: float) -> float:
    return real_s * float(getattr(asyncio.get_running_loop(), "speed", 1.0))


class Link:
    def __init__(self, name: str, connector: Connector, advice: str) -> None:
        self.name = name
        # Goes up when a connection ends. The device may have restarted and lost its settings.
        self.losses = 0
        self._connector = connector
        self._advice = advice
        self._users: set[object] = set()
        self._connection: Connection | None = None
        self._in_step = True
        self._landmark: tuple[bytes, bytes, Callable[[bytes], None]] | None = None
        self._turn = asyncio.Lock()
        self._opening = asyncio.Lock()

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

    def set_landmark(
        self, request: bytes, reply: bytes, heed: Callable[[bytes], None] = lambda _: None
    ) -> None:
        """Name a harmless query and its fixed reply, by which to get back in step.

        A serial line delivers a late reply even after it is reopened. Devices answer in order,
        so all that comes ahead of the landmark's reply is old. `heed` still sees it, as it may
        hold a device's only report of a power cut.
        """
        self._landmark = (request, reply.strip(), heed)

    def distrust(self) -> None:
        """Say that a reply did not fit its query, so that the next exchange starts afresh."""
        self._in_step = False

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
            connection = self._connection
            while not (connection and connection.alive and self._in_step and not connection.busy):
                if connection:
                    await connection.wait_idle()
                connection = await self._ready()
            if guard:
                guard()
            return await connection.send(request, framing, duration_s + on_loop_clock(PATIENCE_S))

    async def interrupt(self, request: bytes, framing: Framing | None) -> Reply:
        """Write a stop at once, ahead of all that wait. It must be harmless to send twice."""
        connection = self._connection
        if connection and connection.alive and self._in_step and connection.busy:
            # It fails with the exchange ahead of it, and is then sent again.
            with contextlib.suppress(LinkError):
                return await connection.send(request, framing, on_loop_clock(PATIENCE_S))
        if not (connection and connection.alive and self._in_step):
            # Stop first and get in step afterwards; only the repeat's reply can be believed.
            if connection and connection.alive:
                connection.send(request, None, 0.0)
            connection = await self._ready(first=request)
        return await connection.send(request, framing, on_loop_clock(PATIENCE_S))

    async def _ready(self, first: bytes = b"") -> Connection:
        async with self._opening:
            if not self._users:
                raise LinkError(f"{self.name}: the link is not open. Connect first.")
            if self._connection and self._connection.alive and self._in_step:
                return self._connection
            await self._hang_up()
            connection = await self._dial()
            if first:
                connection.send(first, None, 0.0)
            if not self._in_step:
                await self._drain(connection)
                self._in_step = connection.alive
            return connection

    async def _dial(self) -> Connection:
        connection = Connection(self.name, self._advice, self._note_loss)
        self._connection = connection
        try:
            async with asyncio.timeout(on_loop_clock(CONNECT_S)):
                await self._connector(connection)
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
                heed(bytes(buffer[-MAX_LINE_BYTES:]))
                return len(buffer) if reply in buffer else None

            await connection.send(request, framing, on_loop_clock(PATIENCE_S))
        for _ in range(round(PATIENCE_S / QUIET_S)):
            heard = connection.stray_bytes
            await asyncio.sleep(on_loop_clock(QUIET_S))
            if connection.stray_bytes == heard:
                return
        connection.drop("it talks without being asked")
        raise LinkError(f"{self.name}: it talks without being asked. {self._advice}")

    def _note_loss(self) -> None:
        self.losses += 1
        self._in_step = False
