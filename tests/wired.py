"""A simulated site on loopback TCP, whose links fail and whose instruments reboot on request."""

import asyncio
import threading
import time
from contextlib import AsyncExitStack, suppress

from controller.station.demo.site import Rig, scaled_loop, scenario
from hal.sim.emulators.serving import serve_tcp
from tests.cli.inside import invoke
from tests.cli.sim import point_at


class Wire:
    """Between a driver and an emulator. It is "up", "refused" or "silent"."""

    def __init__(self, port):
        self.port, self.state = port, "up"
        # When each piece reached the emulator, by the monotonic clock.
        self.delivered = []
        self._connections = {}

    def set(self, state):
        """A connection that has met silence stays half open, as behind a switch that rebooted."""
        self.state = state
        for writer in list(self._connections):
            if state == "refused":
                writer.transport.abort()
            elif state == "silent":
                self._connections[writer] = False

    async def serve(self, reader, writer):
        self._connections[writer] = self.state == "up"
        try:
            with suppress(OSError, asyncio.CancelledError):
                if self.state != "refused":
                    await self._join(reader, writer)
        finally:
            del self._connections[writer]
            writer.transport.abort()

    async def _join(self, reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.port)

        async def pass_on(source, sink):
            with suppress(OSError):
                while data := await source.read(65_536):
                    if self._connections.get(writer):
                        sink.write(data)
                        if sink is far_writer:
                            self.delivered.append((time.monotonic(), data))

        replies = asyncio.create_task(pass_on(far_reader, writer))
        try:
            await pass_on(reader, far_writer)
        finally:
            replies.cancel()
            far_writer.close()


class WiredSite:
    """Its emulators run on a thread of their own. `file` is its site file."""

    def __init__(self, folder, speed, eut="pass", keys=""):
        self.file, self.speed, self._keys = folder / "site.toml", speed, keys
        self.world = scenario(eut, antenna_only=True)
        self.wires = {}
        self._emulators = Rig().emulators(self.world, speed)
        self._loop, self._stack = scaled_loop(speed), AsyncExitStack()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        links = self._await(self._listen())
        assert invoke("init", self.file.parent).exit_code == 0
        point_at(links, self.file)
        self.file.write_text(
            self._keys + "\n" + self.file.read_text().replace('resume = "ask"', "")
        )
        return self

    def __exit__(self, *_):
        for role in self.wires:
            self.link(role, "refused")
        self._await(self._stack.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def link(self, role, state):
        self.call(lambda _: self.wires[role].set(state))

    def reboot(self, role):
        """It stays away until its link is set up again."""
        self.link(role, "refused")
        self.call(lambda _: self._emulators[role].reboot())

    def correct_counters(self):
        """As a person does at the controller, once it has lost its positions."""
        for drive in self._emulators["positioner"].drives.values():
            drive._miscount = 0.0

    def moving(self):
        return self.call(lambda now_s: any(axis.moving(now_s) for axis in self._axes))

    def start_moving(self):
        """As a move that outlived the program that began it. It lasts a minute at least."""

        def seek(now_s):
            for axis, low, high in zip(self._axes, (0, 1), (360, 4), strict=True):
                far_end = low if axis.position(now_s) > (low + high) / 2 else high
                axis.seek(far_end, now_s, (high - low) / 120 / self.speed)

        self.call(seek)

    def stopped_since(self, since_s):
        """When the last axis got its first stop since then, by the monotonic clock, or None."""

        def find(now_s):
            real_s = time.monotonic()
            stops_s = [
                [real_s - (now_s - at_s) / self.speed for at_s in axis.stops_s]
                for axis in self._axes
            ]
            firsts_s = [next((at_s for at_s in own if at_s >= since_s), None) for own in stops_s]
            return None if None in firsts_s else max(firsts_s)

        return self.call(find)

    def call(self, function):
        """On the emulators' thread, with the site's time."""

        async def there():
            return function(self._loop.time())

        return self._await(there())

    @property
    def _axes(self):
        return self.world.table, self.world.mast

    def _await(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    async def _listen(self):
        links = {}
        for role, emulator in self._emulators.items():
            self.wires[role] = wire = Wire(
                await self._stack.enter_async_context(serve_tcp(emulator, 0))
            )
            server = await asyncio.start_server(wire.serve, "127.0.0.1", 0)
            self._stack.callback(server.close)
            links[role] = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        return links
