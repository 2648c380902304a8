"""Any registered positioner on its emulator, over a wire that a test can spoil."""

import asyncio
import functools

from hal.drivers import MASTS, TURNTABLES
from hal.links.memory import link_to_server
from hal.sim.clock import run_virtual
from hal.sim.emulators import EMULATORS
from hal.sim.emulators.serving import Client
from hal.wiring import Wiring
from tests.hal.links.wires import MAST, TABLE, bare_site


def now_s():
    return asyncio.get_running_loop().time()


class Hand:
    """An operator who does as asked, and takes `delay_s` over it."""

    def __init__(self, site):
        self.site, self.prompts, self.delay_s = site, [], 1.0

    async def ask(self, prompt):
        self.prompts.append(prompt)
        await asyncio.sleep(self.delay_s)
        if "polarization" in prompt.facts:
            self.site.polarizer.swing(prompt.facts["polarization"], now_s())
            await asyncio.sleep(self.site.polarizer.swing_s)
            return "done"
        axis = self.site.mast if prompt.facts["axis"] == "mast" else self.site.table
        axis.seek(prompt.facts["target"], now_s())
        await asyncio.sleep(35)
        return "done"


class _Wire(Client):
    """Passes each reply through the rig's `spoil`, and delays it without holding up requests."""

    def __init__(self, emulator, rig):
        super().__init__(emulator)
        self._rig, self._free_s = rig, 0.0

    def connection_made(self, transport):
        write = transport.write

        def spoiled(data):
            for piece in self._rig.spoil(data):
                self._free_s = max(self._free_s + 1e-5, now_s() + self._rig.delay_s)
                asyncio.get_running_loop().call_at(self._free_s, write, piece)

        transport.write = spoiled
        self._rig.transports.append(transport)
        super().connection_made(transport)

    def data_received(self, data):
        self._rig.sent.append((now_s(), data))
        super().data_received(data)


class Rig:
    def __init__(self, name, table=None, mast=None, link_to=None):
        """`link_to` makes a link from a function that accepts connections."""
        link_to = link_to or functools.partial(link_to_server, f"sim://{name}")
        self.site = bare_site()
        self.operator = Hand(self.site)
        self.spoil, self.delay_s = lambda data: [data], 0.0
        self.transports, self.sent, self.emulators = [], [], []
        factory = EMULATORS.get(name)
        if getattr(factory, "links_per_axis", False):
            self.emulators = [factory(self.site, role=role) for role in ("turntable", "mast")]
        elif factory:
            self.emulators = [factory(self.site)]
        self._accepts = [functools.partial(_Wire, emulator, self) for emulator in self.emulators]
        self._recipe = name, table, mast, link_to
        self.renew()

    def renew(self):
        """Build new links and drivers for the same devices, as a new process would."""
        name, table, mast, link_to = self._recipe
        links = [link_to(accept) for accept in self._accepts] or [None]
        self.link, self.shared = links[0], {}

        def build(driver, role, link, travel, settings):
            wiring = Wiring(role, link, self.operator, travel, shared=self.shared)
            return driver.build(wiring, driver.settings.model_validate(settings or {}))

        self.table = build(TURNTABLES[name], "turntable", links[0], TABLE, table)
        self.mast = build(MASTS[name], "mast", links[-1], MAST, mast)

    async def start(self):
        self.identities = [await self.table.connect(), await self.mast.connect()]
        await self.table.reference()
        await self.mast.reference()

    async def arrive(self, azimuth_deg, height_m):
        await asyncio.gather(self.table.seek(azimuth_deg, 12), self.mast.seek(height_m, 0.2))
        await asyncio.sleep(40)

    def truth(self):
        return self.site.table.position(now_s()), self.site.mast.position(now_s())

    def reboot(self):
        for emulator in self.emulators:
            emulator.reboot()

    def drop(self):
        for transport in self.transports:
            transport.close()

    def run(self, use, start=True):
        async def main():
            try:
                if start:
                    await self.start()
                return await use(self)
            finally:
                await self.table.close()
                await self.mast.close()

        return run_virtual(main())


def on(name, table=None, mast=None, start=True, link_to=None):
    """Run the decorated coroutine function at once, on a new rig."""
    return lambda use: Rig(name, table, mast, link_to).run(use, start)
