"""A station in the test's own process, in virtual time."""

import asyncio
import dataclasses
import itertools
import json

from controller.methods.equipment.tasks import together
from controller.station.demo.site import simulated_site
from controller.station.interlocks import Contact, Interlocks
from controller.station.prompts import Desk
from controller.station.service.daemon import open_station
from hal.devices import Identity
from hal.sim.clock import run_virtual
from hal.sim.scenarios import lobed_line, open_site
from tests.running import PLAN

SHORT = PLAN | {"start": "120 MHz", "stop": "130 MHz"}
SURVEY = SHORT | {"method": "ambient"}
_ids = itertools.count()


class HandContact:
    is_closed = True

    async def connect(self):
        return Identity("test", "contact")

    async def close(self):
        pass

    async def closed(self):
        return self.is_closed


class Rig:
    def __init__(self, station, world, contacts):
        self.station, self.world, self.contacts = station, world, contacts

    @property
    def state(self):
        return self.station.state()

    async def ask(self, action, local=False, **keys):
        command = {"id": f"c{next(_ids)}", "action": action} | keys
        return await self.station.obey(json.dumps(command).encode(), local=local)

    async def submit(self, plan=SHORT, **keys):
        reply = await self.ask("run", plan=plan, **keys)
        assert reply["ok"], reply
        return reply["run_id"]

    async def until(self, condition, most_s=3000):
        for _ in range(most_s):
            if condition(self.state):
                return self.state
            await asyncio.sleep(1)
        raise AssertionError(self.state)

    async def activity(self, word):
        return await self.until(lambda state: state["activity"] == word)

    async def stage(self, word):
        await self.until(lambda state: (state["run"] or {}).get("stage") == word)

    async def result(self, run_id):
        return await self.station.store.call(self.station.store.result, run_id)

    async def ended(self, run_id):
        await self.until(lambda state: (state["last_result"] or {}).get("run_id") == run_id)
        return await self.result(run_id)

    async def records(self, kind):
        pending = await self.station.store.call(self.station.outbox.pending, 10**6, 10**9)
        return [json.loads(each.payload) for each in pending if each.kind == kind]

    async def events(self):
        return [each["event"] for each in await self.records("event")]


def serve(folder, script, *, contacts=(), timeout_s=600, site_file=None, **changes):
    """Runs `script(rig)` beside the station, which is then stopped as SIGTERM does it."""
    world, desk = open_site([lobed_line(125e6, 25.0)]), Desk(timeout_s)
    site = simulated_site(world, operator=desk, **changes)
    site.file._folder = site_file and site_file.parent
    devices = {kind: HandContact() for kind in contacts}
    guards = Interlocks([Contact(kind, kind, device) for kind, device in devices.items()])
    told = []

    async def play(station):
        told.append(await script(Rig(station, world, devices)))
        station.engine.stop("Stopped by SIGTERM.")

    with open_station(dataclasses.replace(site, interlocks=guards), desk, folder, site_file) as s:
        run_virtual(together(s.work(), play(s)))
    return told[0]
