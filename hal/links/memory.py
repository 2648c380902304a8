"""A link to a server in this process. It needs no socket, so it works in virtual time."""

import asyncio
from collections.abc import Callable

from hal.links.link import Connector, Link


class _End(asyncio.Transport):
    """One end of a pipe. Its peer sees the end of the stream and closes when it has finished."""

    peer: "_End"

    def __init__(self, protocol: asyncio.Protocol) -> None:
        super().__init__()
        self.protocol = protocol
        self._closing = False

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if not (self._closing or self.peer.is_closing()):
            self.peer.protocol.data_received(bytes(data))

    def get_write_buffer_size(self) -> int:
        return 0

    def is_closing(self) -> bool:
        return self._closing

    def close(self) -> None:
        if self._closing:
            return
        self._closing = True
        if self.peer.is_closing():
            loop = asyncio.get_running_loop()
            loop.call_soon(self.protocol.connection_lost, None)
            loop.call_soon(self.peer.protocol.connection_lost, None)
        elif not self.peer.protocol.eof_received():
            self.peer.close()


def connector_to(accept: Callable[[], asyncio.Protocol]) -> Connector:
    """`accept` makes the server's protocol for each connection."""

    async def connect(protocol: asyncio.Protocol) -> None:
        near, far = _End(protocol), _End(accept())
        near.peer, far.peer = far, near
        protocol.connection_made(near)
        far.protocol.connection_made(far)

    return connect


def link_to_server(name: str, accept: Callable[[], asyncio.Protocol]) -> Link:
    return Link(name, connector_to(accept), "The device is simulated in this process.")
