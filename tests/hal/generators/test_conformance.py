"""What every generator driver must do against its emulator."""

import asyncio
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hal.devices import DeviceError
from hal.drivers import GENERATORS
from hal.sim.clock import run_virtual
from hal.sim.emulators import EMULATORS, memory_link
from hal.sim.faults import reboot_slowly
from tests.hal.links.wires import bare_site, build, overheard, wire

pytestmark = pytest.mark.parametrize("name", list(GENERATORS))


class Aired:
    """A carrier that notes every state in which it has been on."""

    def __init__(self):
        vars(self).update(frequency_hz=1e9, level_dbm=-130.0, on=False, states=set())

    def __setattr__(self, key, value):
        vars(self)[key] = value
        if self.on:
            self.states.add((self.frequency_hz, self.level_dbm))


def emulated(name):
    site = bare_site()
    site.generator = Aired()
    return EMULATORS[name](site), site.generator


def drive(emulator, use):
    async def main():
        generator = build(GENERATORS[emulator.name], memory_link(emulator))
        try:
            await generator.connect()
            await use(generator)
        finally:
            await generator.close()
            await generator.close()

    run_virtual(main())


def test_connect_and_close_leave_the_output_off_and_plain(name):
    emulator, carrier = emulated(name)

    async def main():
        await emulator.respond("POW:OFFS -20;:FREQ:OFFS 1E6;:OUTP ON")
        assert carrier.on
        async with wire("tcp", emulator) as link:
            generator = build(GENERATORS[name], link)
            assert (await generator.connect()).simulated
            assert not carrier.on
            await generator.emit(123.456789e6, -17.25)
            assert (carrier.frequency_hz, carrier.level_dbm) == (123_456_789, -17.25)
            assert carrier.on
            assert not emulator.values["modulated"]
            await generator.close()
        assert not carrier.on

    asyncio.run(main())


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(9_000, 3 * 10**9), st.integers(-110, 13)), max_size=3))
def test_only_what_was_asked_is_ever_on_the_air(name, carriers):
    emulator, carrier = emulated(name)

    async def use(generator):
        for frequency_hz, level_dbm in carriers:
            await generator.emit(frequency_hz, level_dbm)

    drive(emulator, use)
    assert carrier.states == set(carriers)


@pytest.mark.parametrize("asked", [(90e9, -20), (1e8, 45), (1e8, -170), (math.nan, 0), (-1, 0)])
def test_a_refusal_leaves_the_output_off(name, asked):
    emulator, carrier = emulated(name)

    async def use(generator):
        await generator.emit(50e6, -10)
        with pytest.raises(DeviceError, match=r"out of range|but reads|cannot emit"):
            await generator.emit(*asked)
        assert not carrier.on
        await generator.emit(60e6, -11)

    drive(emulator, use)
    assert carrier.states == {(50e6, -10), (60e6, -11)}


@pytest.mark.parametrize("how", ["off", "cancel"])
def test_a_stop_at_any_moment_wins(name, how):
    emulator, carrier = emulated(name)

    async def stop_after(generator, after_s):
        emitting = asyncio.create_task(generator.emit(50e6, -10))
        await asyncio.sleep(after_s)
        if how == "off" or not emitting.cancel():
            await generator.off()
        await asyncio.gather(emitting, return_exceptions=True)
        await asyncio.sleep(1)
        assert not carrier.on
        await generator.emit(50e6, -10)
        assert carrier.on
        await generator.off()

    async def use(generator):
        # A command takes 2 ms, so a stop falls within each one.
        for after_ms in (0, *range(1, 80, 2)):
            await stop_after(generator, after_ms / 1000)

    drive(emulator, use)


def test_a_restart_ahead_of_the_last_write_airs_no_preset(name):
    emulator, carrier = emulated(name)

    async def use(generator):
        heard = overheard(emulator)
        await generator.emit(50e6, -10)
        on_at = next(n for n, line in enumerate(heard) if line.endswith(" ON"))
        last_query = max(n for n in range(on_at) if heard[n].endswith("?"))
        respond = emulator.respond

        async def restart(line):
            reply = await respond(line)
            if len(heard) == last_query + 1:
                emulator.reboot()
            return reply

        heard.clear()
        emulator.respond = restart
        await generator.emit(50e6, -10)
        assert carrier.on
        assert not emulator.values["modulated"]

    drive(emulator, use)
    assert carrier.states == {(50e6, -10)}


def test_off_needs_no_connect_and_comes_first(name):
    emulator, carrier = emulated(name)

    async def main():
        await emulator.respond("OUTP ON;:NO:SUCH:COMMAND")
        assert carrier.on
        heard, link = overheard(emulator), memory_link(emulator)
        generator = build(GENERATORS[name], link)
        await asyncio.gather(generator.off(), generator.off(), generator.close())
        assert re.fullmatch(":?OUTP(:STAT)? OFF", heard[0])
        assert not carrier.on
        assert link.losses == 1

    run_virtual(main())


def test_off_is_confirmed_only_by_a_generator_that_is_up_and_off(name):
    emulator, _ = emulated(name)

    async def use(generator):
        reboot_slowly(emulator, 10)
        with pytest.raises(DeviceError, match="may still be on"):
            await generator.off()
        await asyncio.sleep(10)
        respond = emulator.respond
        emulator.respond = lambda line: respond(line.replace(" OFF", " ON"))
        with pytest.raises(DeviceError, match="stays on"):
            await generator.off()
        emulator.respond = respond

    drive(emulator, use)


def test_another_instrument_is_left_alone(name):
    source = EMULATORS["scpi-output"](bare_site())
    source.name = name
    heard = overheard(source)
    with pytest.raises(DeviceError, match="choice of driver"):
        drive(source, asyncio.sleep)
    assert heard == ["*IDN?"]
