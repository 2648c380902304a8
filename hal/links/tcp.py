"""TCP connections that come up as soon as the network does, and that can be revoked."""

import asyncio
import contextlib
import ipaddress
import socket
import struct

from hal.links.timing import on_loop_clock

# The kernel repeats an unanswered SYN only after 1 s, and then ever more slowly.
_ATTEMPT_EVERY_S = 0.2


class _Surplus(asyncio.Protocol):
    """A connection that came up second."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


async def connect(host: str, port: int, protocol: asyncio.Protocol) -> None:
    """Start attempts until one ends. Earlier ones go on, as a slow route may yet answer."""
    loop, addresses = asyncio.get_running_loop(), await _addresses(host, port)
    attempts: list[asyncio.Task[None]] = []
    winner: asyncio.Task[None] | None = None

    def claim() -> asyncio.Protocol:
        nonlocal winner
        if winner:
            return _Surplus()
        winner = asyncio.current_task()
        return protocol

    async def attempt() -> None:
        for address in addresses[:-1]:
            with contextlib.suppress(OSError):
                await loop.create_connection(claim, address, port)
                return
        await loop.create_connection(claim, addresses[-1], port)

    try:
        ended: set[asyncio.Task[None]] = set()
        while not (ended or winner):
            attempts.append(asyncio.create_task(attempt(), name="tcp connect"))
            ended, _ = await asyncio.wait(
                attempts,
                timeout=on_loop_clock(_ATTEMPT_EVERY_S),
                return_when=asyncio.FIRST_COMPLETED,
            )
        await (winner or ended.pop())
    finally:
        for task in attempts:
            task.cancel()
        if unfinished := [task for task in attempts if not task.done()]:
            await asyncio.wait(unfinished)
        for task in attempts:
            if not task.cancelled():
                task.exception()  # retrieved, so that asyncio does not log it


def discard_unsent(transport: asyncio.BaseTransport) -> None:
    """Make closing reset the connection.

    The kernel otherwise goes on trying to deliver what was written, for minutes. A move could
    then start after a stop that went by a newer connection.
    """
    if sock := transport.get_extra_info("socket"):
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


async def _addresses(host: str, port: int) -> list[str]:
    """A numeric address needs no look-up, which would wait for a free thread."""
    with contextlib.suppress(ValueError):
        return [str(ipaddress.ip_address(host))]
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
    return [str(entry[4][0]) for entry in found]
