"""Protecting the receiver, and finding compression that nothing flags."""

import asyncio
import dataclasses

import pytest

from controller.errors import InputError
from controller.methods.equipment.source import Source
from controller.station.demo.site import Rig, SimulatedOperator, simulated_site
from hal.sim.clock import run_virtual
from hal.sim.emulators import memory_link
from hal.sim.scenarios import ambient_line, antenna_port, lobed_line, open_site
from hal.sim.site import FrontEnd, SimulatedSite
from tests.running import codes, measure, near

pytestmark = pytest.mark.usefixtures("slow_instruments")

OVER = lobed_line(125e6, 31.5)
NARROW = {"start": "100 MHz", "stop": "140 MHz"}


@pytest.mark.parametrize("receiver", ["siglent-ssa", "rigol-dsa"])
def test_an_analyser_that_compresses_unflagged_gets_more_attenuation(receiver):
    # 72 dBµV/m is 60.6 dBµV at the input: 5.6 dB over this mixer's 55, which costs 3.9 dB.
    world = open_site([OVER, ambient_line(104e6, 72.0, vertical_db=0.0)])
    world.front_end = FrontEnd(overload_dbuv=45.0, preselector_share=10.0)
    found = near(measure(world, rig=Rig(receiver), **NARROW), 125e6)
    assert found["details"]["attenuation_db"] == 20
    assert found["level_db"] == pytest.approx(31.5, abs=0.5)
    assert found["verdict"] == "fail"


def test_an_analyser_that_is_linear_keeps_its_sensitivity():
    world = open_site([OVER, ambient_line(104e6, 45.0)])
    found = near(measure(world, rig=Rig("siglent-ssa"), **NARROW), 125e6)
    assert found["details"]["attenuation_db"] == 10


class PadOperator(SimulatedOperator):
    async def ask(self, prompt):
        if prompt.facts.get("switch") != "pad_switch":
            return await super().ask(prompt)
        self._world.select_port(prompt.facts["state"], asyncio.get_running_loop().time())
        return "done"


@pytest.mark.parametrize(("ambient_db", "compressed"), [(70.0, False), (95.0, True)])
def test_a_pad_shows_whether_the_preamplifier_compresses(ambient_db, compressed):
    lines = [lobed_line(125e6, 26.0), ambient_line(104e6, ambient_db)]
    plain = antenna_port(lines, gain_table=[(30e6, 20.0), (1e9, 20.0)], compression_dbuv=100.0)
    padded = dataclasses.replace(plain, loss_table=[(f, db + 10) for f, db in plain.loss_table])
    world = SimulatedSite({"out": plain, "in": padded})
    antenna = simulated_site(world).file.antennas[0].as_written()
    antenna["preamp"] = {"gain": antenna["preamp"]["gain"], "pad_db": 10.0}
    result = measure(world, site={"antennas": [antenna]}, operator=PadOperator(world), **NARROW)
    assert ("compression" in codes(result)) == compressed


def test_the_eut_is_switched_only_with_full_attenuation():
    world, lines = open_site([OVER]), []

    def link_to(_, emulator):
        respond = emulator.respond
        emulator.respond = lambda line: lines.append(line) or respond(line)
        return memory_link(emulator)

    measure(world, site={"link_to": link_to}, **NARROW)
    attenuation, switched_at = None, []
    for command in (part.lstrip(":") for line in lines for part in line.split(";")):
        if command.startswith("INP:ATT "):
            attenuation = float(command.split()[1])
        elif command.startswith("OUTP "):
            switched_at.append(attenuation)
    assert switched_at == [70, 70, 70]
    assert attenuation == 70


@pytest.mark.parametrize(
    ("frequency_hz", "level_dbm", "key"),
    [(108e6, -50, "barred"), (137e6, -50, "barred"), (50e6, 0.1, "max_dbm")],
)
def test_the_generator_keeps_to_its_ceiling_and_off_barred_frequencies(
    frequency_hz, level_dbm, key
):
    with pytest.raises(InputError, match=key):
        run_virtual(
            Source(None, 0.0, ((108e6, 137e6),)).emitting(frequency_hz, level_dbm).__aenter__()
        )
