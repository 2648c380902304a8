import asyncio

import pytest

from hal.devices import DeviceError
from hal.drivers import SWITCHES
from hal.sim.clock import run_virtual
from hal.sim.emulators import EMULATORS, memory_link
from hal.sim.scenarios import radiated_site
from hal.wiring import Wiring
from tests.hal.links.wires import Scripted, build, overheard
from tests.hal.switches.test_switches import select

CHANNELS = {"a": 1101, "b": 1102}


def emulated(name, **kind):
    return EMULATORS[name](radiated_site("pass", 1, antennas=2), **kind)


def choose(name, emulator, state, **settings):
    run_virtual(select(build(SWITCHES[name], memory_link(emulator), **settings), state))


def test_a_34945_breaks_before_it_makes_and_spares_its_coils():
    emulator = emulated("keysight-34945")
    heard = overheard(emulator)
    for _ in range(2):
        choose("keysight-34945", emulator, "b", positions=CHANNELS)
    pulses = [line.split(";")[0] for line in heard if "*OPC?" in line]
    assert pulses == ["ROUT:OPEN (@1101)", "ROUT:CLOS (@1102)"]


@pytest.mark.parametrize(
    ("stuck", "message", "contacts"),
    [(1101, "1101 did not open", {1101}), (1102, "not 1102", set())],
)
def test_a_34945_senses_a_stuck_contact(stuck, message, contacts):
    emulator = emulated("keysight-34945")
    emulator.stuck.add(stuck)
    with pytest.raises(DeviceError, match=message):
        choose("keysight-34945", emulator, "b", positions=CHANNELS)
    assert emulator.contacts == contacts


def test_an_osp_names_position_then_relay_and_reads_back():
    def answer(line):
        fixed = {"*IDN?": b"Rohde&Schwarz,OSP120,1,2\n", "*CLS": b""}
        return fixed.get(line, b'%d;0,"No error"\n' % ("*OPC?" in line))

    device = Scripted(answer)
    with pytest.raises(DeviceError, match="did not reach position 1"):
        choose("rs-osp", device, "a", switch=2, positions={"a": 1})
    assert device.heard[-2].startswith("ROUT:CLOS (@F01A11(0102));")


def test_two_sp4t_switches_of_one_box_leave_each_other_alone():
    emulator = emulated("mini-circuits")
    emulator.bits = 0x11
    heard = overheard(emulator)

    async def main():
        driver = SWITCHES["mini-circuits"]
        wiring = Wiring("switch", memory_link(emulator), None)
        switches = [
            driver.build(wiring, driver.settings(switch=letter, positions={"x": port}))
            for letter, port in (("A", 3), ("B", 4))
        ]
        for switch in switches:
            await switch.connect()
        await asyncio.gather(*(switch.select("x") for switch in switches))
        for switch in switches:
            await switch.close()

    run_virtual(main())
    assert [int(line[5:]) for line in heard if "SETP" in line] == [0x10, 0x14, 0x04, 0x84]


def test_an_spdt_counts_its_ports_from_zero():
    emulator = emulated("mini-circuits", two_way=True)
    choose("mini-circuits", emulator, "x", switch="B", positions={"x": 2})
    assert emulator.bits == 2


def test_a_mini_circuits_switch_that_stays_put():
    script = {"MN?": b"MN=RC-1SPDT-A18\r\n", "SN?": b"SN=1\r\n", "SETA=1": b"1\r\n"}
    with pytest.raises(DeviceError, match="did not move"):
        choose("mini-circuits", Scripted(script | {"SWPORT?": b"0\r\n"}), "x", positions={"x": 2})


@pytest.mark.parametrize(
    ("name", "kind", "settings", "message"),
    [
        ("rs-osp", {}, {"module": "F01A12", "positions": {"x": 1}}, "out of range"),
        ("keysight-34945", {}, {"positions": {"x": 2101}}, "out of range"),
        ("mini-circuits", {}, {"switch": "C", "positions": {"x": 1}}, "no switch C"),
        ("mini-circuits", {"two_way": True}, {"positions": {"x": 3}}, "only ports 1 and 2"),
    ],
)
def test_settings_that_do_not_fit_the_box(name, kind, settings, message):
    with pytest.raises(DeviceError, match=message):
        choose(name, emulated(name, **kind), "x", **settings)


def test_position_0_opens_a_dow_key():
    emulator = emulated("dow-key")
    for state in ("open", "b"):
        choose("dow-key", emulator, state, positions={"open": 0, "b": 2})
    assert emulator.site.port_name == list(emulator.site.ports)[1]


def test_a_dow_key_gives_only_its_model_as_its_identity():
    answers = {"*IDN?": b"MS-2U18S-1/6T-ENET\r\n", "SYST:ERR?": b"0, NO ERROR\r\n"}

    async def main():
        link = memory_link(Scripted(answers | {"ROUTE:SWITCH1?": b"2\r\n"}))
        switch = build(SWITCHES["dow-key"], link, positions={"a": 1})
        identity = await switch.connect()
        await switch.close()
        return identity.maker, identity.model, identity.simulated

    assert run_virtual(main()) == ("Dow-Key", "MS-2U18S-1/6T-ENET", False)
