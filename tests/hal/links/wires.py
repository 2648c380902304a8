"""Scripted devices, and real wires to put any emulator on."""

import asyncio
import contextlib
import functools
import os
import tty

from hal.devices import Travel
from hal.links import line, link_from_url
from hal.sim.emulators import Emulator, memory_link, serve_tcp
from hal.sim.emulators.serving import Client
from hal.sim.scenarios import radiated_site
from hal.sim.site import SimulatedSite
from hal.wiring import Wiring

TABLE = Travel(0.0, 360.0, 12.0, 12.0, 0.5)
MAST = Travel(1.0, 4.0, 0.2, 0.2, 0.01)


@functools.cache
def _ports():
    return radiated_site("pass", 1).ports


def bare_site():
    """A new site for a test that receives nothing. Drawing an EUT is slow, so it is done once."""
    return SimulatedSite(_ports())


class Scripted(Emulator):
    """Answers from a dict or a function, after the delay listed for the line."""

    name = "script"

    def __init__(self, answers, delays_s=None):
        super().__init__(site=None)
        self.answer = answers if callable(answers) else answers.__getitem__
        self.delays_s = delays_s or {}
        self.heard = []

    async def respond(self, line):
        self.heard.append(line)
        await asyncio.sleep(self.delays_s.get(line, 0.002))
        return self.answer(line)


def echo(delays_s=None):
    return Scripted(lambda text: text.upper().encode() + b"\r\n", delays_s)


async def ask(link, text, duration_s=0.0):
    return (await link.exchange(text.encode() + b"\n", line, duration_s)).data.strip().decode()


def overheard(emulator):
    """Return a list that gathers the lines which the emulator gets."""
    heard, respond = [], emulator.respond

    def listen(line):
        heard.append(line)
        return respond(line)

    emulator.respond = listen
    return heard


def build(driver, link, name="device", travel=None, states=(), operator=None, **settings):
    wiring = Wiring(name, link, operator, travel, states)
    return driver.build(wiring, driver.settings.model_validate(settings))


@contextlib.asynccontextmanager
async def wire(kind, emulator):
    if kind == "memory":
        yield memory_link(emulator)
    elif kind == "tcp":
        async with serve_tcp(emulator, 0) as port:
            yield link_from_url(f"tcp://127.0.0.1:{port}")
    else:
        loop = asyncio.get_running_loop()
        far, near = os.openpty()
        tty.setraw(near)
        client = Client(emulator)
        writer, _ = await loop.connect_write_pipe(asyncio.Protocol, os.fdopen(os.dup(far), "wb", 0))
        client.connection_made(writer)
        loop.add_reader(far, lambda: client.data_received(os.read(far, 4096)))
        try:
            yield link_from_url(f"serial://{os.ttyname(near)}?baud=115200")
        finally:
            loop.remove_reader(far)
            client.worker.cancel()
            await asyncio.wait([client.worker])
            await asyncio.sleep(0)
            os.close(far)
            os.close(near)
    assert asyncio.all_tasks() == {asyncio.current_task()}
