"""What every switch driver with a link must do against its emulator."""

import asyncio
import contextlib

import pytest

from hal.devices import DeviceError, LinkError
from hal.drivers import SWITCHES
from hal.sim.clock import run_virtual
from hal.sim.emulators import EMULATORS, memory_link
from hal.sim.scenarios import radiated_site
from tests.hal.links.wires import build, wire

pytestmark = pytest.mark.parametrize("name", [n for n in SWITCHES if SWITCHES[n].needs_link])


class Rig:
    def __init__(self, name):
        self.driver = SWITCHES[name]
        self.site = radiated_site("pass", 1, antennas=2)
        self.emulator = EMULATORS[name](self.site)
        self.states, self.settings = ("off", "on"), {}
        if "positions" in self.driver.settings.model_fields:
            self.states = tuple(self.site.ports)
            first = 1101 if name == "keysight-34945" else 1
            self.settings = {"positions": {s: n for n, s in enumerate(self.states, first)}}
            if name == "pico":
                self.settings = {"positions": {s: str(n) for n, s in enumerate(self.states, 1)}}
        elif "max_v" in self.driver.settings.model_fields:
            self.states, self.settings = ("198", "242.5"), {"max_v": 250}

    @property
    def state(self):
        if "max_v" in self.settings:
            return f"{self.site.supply_v.at(asyncio.get_running_loop().time()):g}"
        return self.site.port_name if self.settings else self.states[self.site.eut_on]

    async def run(self, use, kind="memory"):
        async with wire(kind, self.emulator) as link:
            switch = build(self.driver, link, states=self.states, **self.settings)
            await switch.close()
            try:
                assert (await switch.connect()).simulated
                await use(switch)
            finally:
                await switch.close()
                await switch.close()


@pytest.mark.parametrize("kind", ["memory", "tcp", "pty"])
def test_each_state_is_reached_and_outlasts_reconnecting(name, kind):
    rig = Rig(name)

    async def use(switch):
        for state in (*rig.states, *rig.states):
            await switch.select(state)
            assert rig.state == state
        await switch.close()
        await switch.connect()
        assert rig.state == rig.states[1]

    (run_virtual if kind == "memory" else asyncio.run)(rig.run(use, kind))


def test_unknown_states_are_refused(name):
    rig = Rig(name)
    with pytest.raises(ValueError, match="'horn'"):
        build(rig.driver, memory_link(rig.emulator), states=("horn",), **rig.settings)
    with pytest.raises(DeviceError, match="no state 'horn'"):
        run_virtual(rig.run(lambda switch: switch.select("horn")))


def test_a_state_is_selected_again_after_a_restart(name):
    rig = Rig(name)

    async def use(switch):
        await switch.select(rig.states[1])
        rig.emulator.reboot()
        if name == "pico":
            # It alone can tell that the path was lost meanwhile.
            with pytest.raises(DeviceError, match="in doubt"):
                await switch.select(rig.states[1])
        await switch.select(rig.states[1])
        assert rig.state == rig.states[1]

    run_virtual(rig.run(use))


@pytest.mark.parametrize("after_s", [0.001, 0.01, 0.03, 0.06])
def test_a_cancelled_call_leaves_it_usable(name, after_s):
    rig = Rig(name)

    async def use(switch):
        await switch.select(rig.states[0])
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(switch.select(rig.states[1]), after_s)
        await switch.select(rig.states[0])
        await asyncio.sleep(1)
        assert rig.state == rig.states[0]

    run_virtual(rig.run(use))


@pytest.mark.parametrize("reply", [b"", b"\xff!\r\n"])
def test_a_lost_or_garbled_reply_is_cured_by_a_retry(name, reply):
    rig = Rig(name)
    respond = rig.emulator.respond

    async def spoil_one(line):
        if not await respond(line):
            return b""
        rig.emulator.respond = respond
        return reply

    async def use(switch):
        rig.emulator.respond = spoil_one
        # The Pico's driver makes the retry itself.
        with contextlib.nullcontext() if name == "pico" else pytest.raises(LinkError):
            await switch.select(rig.states[1])
        await switch.select(rig.states[1])
        assert rig.state == rig.states[1]

    run_virtual(rig.run(use))
