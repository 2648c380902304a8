import asyncio

import pytest

from hal.devices import DeviceError, NoAnswer
from hal.drivers import SWITCHES
from hal.sim.clock import run_virtual
from hal.sim.emulators import EMULATORS, memory_link
from hal.sim.scenarios import radiated_site
from tests.hal.links.wires import Scripted, build, wire

POSITIONS = {"biconical": 1, "log-periodic": 2}


async def select(switch, state):
    try:
        identity = await switch.connect()
        await switch.select(state)
        return identity
    finally:
        await switch.close()


@pytest.mark.parametrize("kind", ["memory", "tcp", "pty"])
def test_switches_act_on_the_site(kind):
    site = radiated_site("pass", 1, antennas=2)

    async def main():
        async with wire(kind, EMULATORS["scpi-output"](site)) as link:
            assert (await select(build(SWITCHES["scpi-output"], link), "on")).simulated
        async with wire(kind, EMULATORS["dow-key"](site)) as link:
            matrix = build(SWITCHES["dow-key"], link, positions=POSITIONS)
            assert (await select(matrix, "log-periodic")).simulated

    asyncio.run(main())
    assert (site.eut_on, site.port_name) == (True, "log-periodic")


@pytest.mark.parametrize(
    ("changes", "message"),
    [({}, "at position 1, not 4"), ({"*OPC?": b"0\r\n"}, "never finished")],
)
def test_a_scripted_matrix_that_sticks(changes, message):
    script = {
        "*IDN?": b"Dow-Key,MS-1,1,2\r\n",
        "ROUTE:SWITCH3?": b"1\r\n",
        "ROUTE:SWITCH3 4": b"",
        "*OPC?": b"1\r\n",
        "SYST:ERR?": b"0, NO ERROR\r\n",
    }
    link = memory_link(Scripted(script | changes))
    with pytest.raises(DeviceError, match=message):
        run_virtual(select(build(SWITCHES["dow-key"], link, switch=3, positions={"a": 4}), "a"))


def test_a_scripted_source_that_stays_off():
    script = {"*IDN?": b"A,B,1,2\n", "*CLS": b""}
    link = memory_link(Scripted(lambda line: script.get(line, b'0;+0,"No error"\n')))
    with pytest.raises(DeviceError, match="OUTP was set to ON but reads '0'"):
        run_virtual(select(build(SWITCHES["scpi-output"], link), "on"))


@pytest.mark.parametrize(
    ("name", "settings"), [("scpi-output", {}), ("dow-key", {"positions": POSITIONS})]
)
def test_a_missing_state_is_refused_at_build(name, settings):
    with pytest.raises(ValueError, match="'horn'"):
        build(SWITCHES[name], memory_link(Scripted({})), states=("horn",), **settings)


def test_the_operator_is_asked_only_when_the_state_may_differ():
    prompts = []

    class Person:
        async def ask(self, prompt):
            prompts.append(prompt)
            if prompt.facts["state"] == "off":
                raise NoAnswer("nobody is there")
            return "done"

    async def main():
        switch = build(SWITCHES["manual"], None, "eut_power", operator=Person())
        await switch.select("on")
        await switch.select("on")
        with pytest.raises(NoAnswer):
            await switch.select("off")
        await switch.select("on")

    run_virtual(main())
    assert [p.text for p in prompts] == [f"Switch the EUT {s}." for s in ("on", "off", "on")]
    assert (prompts[0].topic, prompts[0].facts) == (
        "switch",
        {"switch": "eut_power", "state": "on"},
    )
