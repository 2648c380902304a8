import asyncio

import pytest
from pydantic import ValidationError

from hal.devices import DeviceError
from hal.drivers import MASTS, TURNTABLES
from hal.sim.clock import run_virtual
from hal.sim.emulators import EMULATORS, memory_link
from hal.sim.scenarios import radiated_site
from tests.hal.links.wires import MAST, TABLE, Scripted, build, overheard, wire

NAME = "ets-emcenter"
SCRIPT = {
    "2A*IDN?": b"ETS-Lindgren, EMControl 7006-001, 1.5.0\r",
    "2AERR?": b"0\r\n",
    "2ADIR?": b"-1\n",
    "2ACP?": b"150.25 CM\r\n",
    "2ALL?": b"100\r",
    "2AUL?": b"400\r",
    "2AP?": b"1\r",
    "2ASPEED 50": b"OK\r",
    "2ASPEED?": b"50\r",
    "2ASK 235.0": b"OK\r",
}


def on_emulator(use, kind="memory"):
    emulator = EMULATORS[NAME](radiated_site("pass", 1))

    async def main():
        async with wire(kind, emulator) as link:
            table = build(TURNTABLES[NAME], link, "turntable", TABLE)
            mast = build(MASTS[NAME], link, "mast", MAST)
            try:
                assert all(
                    i.simulated for i in await asyncio.gather(table.connect(), mast.connect())
                )
                await use(table, mast, emulator)
            finally:
                await table.close()
                await mast.close()

    (run_virtual if kind == "memory" else asyncio.run)(main())


def on_script(changes, **settings):
    async def main():
        script = SCRIPT | changes
        # It rests until it is sent off, as connecting would stop it.
        resting = {"2ADIR?": b"0\n", "2A*OPC?": b"1\n"}
        device = Scripted(
            lambda q: (script if "2ASK 235.0" in device.heard else script | resting)[q]
        )
        link = memory_link(device)
        mast = build(MASTS[NAME], link, "mast", MAST, address="2A", **settings)
        try:
            identity = await mast.connect()
            await mast.seek(2.35, 0.1)
            return identity, await mast.state(), await mast.polarization()
        finally:
            await mast.close()

    return run_virtual(main())


@pytest.mark.parametrize("kind", ["memory", "tcp", "pty"])
def test_both_axes_move_over_one_link(kind):
    async def use(table, mast, emulator):
        await asyncio.gather(table.seek(0.2, 12), mast.seek(1.003, 0.2), mast.polarize("vertical"))
        await asyncio.sleep(0.3)
        states = await asyncio.gather(table.state(), mast.state())
        assert [(s.position, s.moving) for s in states] == [(0.2, False), (1.003, False)]
        assert await mast.polarization() == emulator.site.polarizer.commanded == "vertical"

    on_emulator(use, kind)


def test_speed_is_a_percentage_and_busy_rises_late():
    async def use(table, mast, emulator):
        heard = overheard(emulator)
        await table.seek(100, 6)
        assert not (await table.state()).moving
        await asyncio.sleep(10)
        assert [line for line in heard if "SPEED " in line] == ["1BSPEED 50"]
        state = await table.state()
        # 6 deg/s for 10 s, less 1.5 deg lost in the ramp.
        assert (state.position, state.moving) == (pytest.approx(58.5, abs=0.2), True)

    on_emulator(use)


def test_a_fault_bit_refuses_one_move_and_is_named():
    async def use(table, mast, emulator):
        emulator.drives["1B"].error_bits = 32
        with pytest.raises(DeviceError, match=r"turntable.*hard limit"):
            await table.seek(10, 12)
        with pytest.raises(DeviceError, match="outside its travel"):
            await table.seek(361, 12)
        assert not emulator.site.table.moving(asyncio.get_running_loop().time())
        await table.seek(10, 12)

    on_emulator(use)


def test_scripted_replies_with_any_line_end():
    identity, state, polarization = on_script({})
    assert (identity.firmware, identity.simulated) == ("1.5.0", False)
    assert (state.position, state.moving, polarization) == (1.5025, True, "horizontal")


def test_the_disputed_variants_are_settings():
    changes = {"2ASK 235.0": b"", "2A*OPC?": b"0\n", "2ADIR?": b"ERROR 3\n", "2ASPEED?": b"?\n"}
    _, state, _ = on_script(changes, acknowledges=False, motion_query="*OPC?", variable_speed=False)
    assert state.moving


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"2A*IDN?": b"ERROR 21\r"}, "ERROR 21"),
        ({"2A*IDN?": b"ETS-Lindgren, EMSwitch 7001-002, 1.0\r"}, "EMSwitch"),
        ({"2AERR?": b"516\r"}, "motor not moving, encoder"),
        ({"2ACP?": b"10.00 DEGREES\r"}, "swapped"),
        ({"2AUL?": b"350\r"}, "1 to 3.5 m, do not cover"),
        ({"2ASK 235.0": b"ERROR 350\r"}, "ERROR 350"),
        ({"2ASPEED?": b"100\r"}, "SPEED"),
        ({"2ADIR?": b"OK\r"}, "DIR"),
    ],
)
def test_a_doubtful_reply_is_an_error(changes, message):
    with pytest.raises(DeviceError, match=message):
        on_script(changes)


@pytest.mark.parametrize("settings", [{"address": "1A\n"}, {"address": "1AUP\r1A"}, {"slot": 1}])
def test_settings_cannot_carry_a_command(settings):
    with pytest.raises(ValidationError):
        MASTS[NAME].settings.model_validate(settings)
