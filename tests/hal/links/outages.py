"""A network that fails, between any link and any server: in virtual time or on real sockets."""

import asyncio
import contextlib
import errno

from hal.links import Link
from hal.links.memory import connector_to
from hal.links.prologix import Adapter
from hal.sim.emulators.serving import Client


class Network:
    """`mode` is "up", "refusing" or "swallowing".

    A connection that has met an outage stays half-open for ever.
    """

    def __init__(self, one_connection=True):
        self._one_connection = one_connection
        self.mode, self.dialled = "up", 0
        self._relays = []

    def fail(self, mode):
        """With "up", only the present connections go dead."""
        self.mode = mode
        for relay in list(self._relays):
            relay.dead = True
            if mode == "refusing":
                relay.transport.close()

    def relay(self, accept):
        self.dialled += 1
        busy = self._one_connection and any(relay.accept is accept for relay in self._relays)
        return _Relay(self._relays, accept, self.mode == "refusing" or busy, self.mode != "up")

    def connector(self, accept):
        async def connect(protocol):
            if self.mode == "refusing":
                raise OSError(errno.ECONNREFUSED, "refused")
            await connector_to(lambda: self.relay(accept))(protocol)

        return connect

    def tcp(self, accept):
        return Link("tcp://device", self.connector(accept), "", networked=True)

    def serial(self, accept):
        return Link("serial://device", self.connector(accept), "")

    def adapter(self, accept):
        return Adapter("adapter", self.connector(accept), "", networked=True)

    def mend(self):
        """As a serial cable is plugged in again: what is open works once more."""
        self.mode = "up"
        for relay in self._relays:
            relay.dead = False

    @contextlib.asynccontextmanager
    async def serve(self, emulator):
        """Listen on loopback and yield the port."""

        def accept():
            return Client(emulator)

        loop = asyncio.get_running_loop()
        async with await loop.create_server(lambda: self.relay(accept), "127.0.0.1", 0) as server:
            yield server.sockets[0].getsockname()[1]


class _Relay(asyncio.Protocol, asyncio.WriteTransport):
    """The host's peer, and the server's transport."""

    def __init__(self, relays, accept, refused, dead):
        super().__init__()
        self.accept, self.dead = accept, dead
        self._relays, self._refused, self._server = relays, refused, None

    def connection_made(self, transport):
        self.transport = transport
        if self._refused:
            transport.close()
            return
        self._relays.append(self)
        self._server = self.accept()
        self._server.connection_made(self)

    def data_received(self, data):
        if not self.dead:
            self._server.data_received(data)

    def connection_lost(self, exc):
        if self._server:
            self._relays.remove(self)
            self._server.connection_lost(exc)

    def write(self, data):
        if not (self.dead or self.is_closing()):
            self.transport.write(data)

    def get_write_buffer_size(self):
        return 0

    def is_closing(self):
        return self.transport.is_closing()

    def close(self):
        self.transport.close()
