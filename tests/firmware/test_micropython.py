"""The firmware in a real MicroPython with a Pico's heap, driven by the real driver over a pty.

The example pico.json gives the table 200 steps a degree, and the mast 20 a millimetre.
"""

import asyncio
import os
import random
from types import SimpleNamespace

import pytest

from firmware import release
from firmware.framing import build
from hal.devices import DeviceError, Travel
from hal.drivers import INTERLOCKS, MASTS, SWITCHES, TURNTABLES
from hal.links import link_from_url
from hal.sim.clock import run_virtual
from hal.wiring import Wiring
from tests.firmware.unix_pico import UnixPico, example, waiting

ENABLE_PINS = [4, 9]
TABLE = Travel(0, 360, 12, 12, 0.5)
MAST = Travel(1, 4, 0.25, 0.25, 0.01)


@pytest.fixture
def pico(tmp_path):
    with UnixPico(tmp_path) as running:
        yield running


def drive(pico, scenario):
    """Run `scenario` with the drivers connected."""

    async def main():
        link, shared = link_from_url(f"serial://{pico.port}"), {}

        def device(registry, name, travel=None, **settings):
            driver = registry.get("pico")
            wiring = Wiring(name, link, None, travel, shared=shared)
            return driver.build(wiring, driver.settings(**settings))

        devices = {
            "table": device(TURNTABLES, "table", TABLE),
            "mast": device(MASTS, "mast", MAST),
            "las": device(SWITCHES, "las", group="las", positions={"x": "x", "y": "y"}),
            "estop": device(INTERLOCKS, "estop"),
        }
        async with pico.in_step():
            try:
                for each in devices.values():
                    await each.connect()
                await scenario(SimpleNamespace(**devices))
            finally:
                for each in devices.values():
                    await each.close()

    run_virtual(main())
    assert pico.facts["hungriest_ms"] < pico.facts["watchdog_ms"] / 10


async def at_rest(axis):
    for _ in range(200):
        if not (state := await axis.state()).moving:
            return state.position
        await asyncio.sleep(0.1)
    raise AssertionError("it never came to rest")


async def at_full_speed(table):
    """A second's ramp takes 6 degrees, and half a second more another 6."""
    await table.reference()
    await table.seek(300, 12)
    await asyncio.sleep(1.5)


def test_it_starts_safe_homes_and_moves_both_axes_together(pico):
    assert pico.facts["high"] == ENABLE_PINS

    async def scenario(site):
        with pytest.raises(DeviceError, match="no position"):
            await site.table.seek(10, 12)
        assert (pico.facts["table"], pico.facts["mast"]) == (300, 20_300)
        await asyncio.gather(site.table.reference(), site.mast.reference())
        # Homing finds the first step at which the switch has closed again.
        table_0, mast_1 = pico.facts["table"], pico.facts["mast"]
        assert (table_0, mast_1) == pytest.approx((0, 20_000), abs=2)
        await site.table.seek(20, 12)
        await site.mast.seek(1.4, 0.25)
        await site.mast.polarize("vertical")
        await asyncio.sleep(1)
        assert table_0 < pico.facts["table"] < 4000
        assert mast_1 < pico.facts["mast"] < 28_000
        assert (await at_rest(site.table), await at_rest(site.mast)) == (20, 1.4)
        assert (pico.facts["table"] - table_0, pico.facts["mast"] - mast_1) == (4000, 8000)
        assert await site.mast.polarization() == "vertical"
        await site.table.seek(17.5, 12)
        assert await at_rest(site.table) == 17.5
        assert pico.facts["table"] - table_0 == 3500
        await site.las.select("y")
        assert {16, 17, 18} & set(pico.facts["high"]) == {17}
        assert (await site.table.quiet(), await site.mast.quiet()) == (True, False)
        assert set(ENABLE_PINS) & set(pico.facts["high"]) == {4}

    drive(pico, scenario)


def test_a_stop_in_mid_move_ramps_down_and_keeps_the_position(pico):
    async def scenario(site):
        await at_full_speed(site.table)
        stopped_at = pico.facts["table"] / 200
        await site.table.stop()
        position = await at_rest(site.table)
        # 6 degrees to brake, after what was queued: 160 ms at most.
        assert 5.5 < position - stopped_at < 8.5
        assert position * 200 == pytest.approx(pico.facts["table"], abs=2)

    drive(pico, scenario)


def test_it_stops_by_itself_when_the_host_is_lost(pico):
    async def scenario(site):
        await at_full_speed(site.table)
        await site.table.state()
        pico.inward = lambda _: b""
        lost_at = pico.facts["table"]
        await asyncio.sleep(2.5)
        rested_at = pico.facts["table"]
        # 12 degrees in the second that it waits, then as for a stop.
        assert 17 < (rested_at - lost_at) / 200 < 20.5
        await asyncio.sleep(0.5)
        assert pico.facts["table"] == rested_at
        pico.inward = lambda data: data
        with pytest.raises(DeviceError, match="heard nothing"):
            await site.table.state()
        await site.table.stop()
        assert await at_rest(site.table) * 200 == pytest.approx(pico.facts["table"], abs=2)

    drive(pico, scenario)


@pytest.mark.parametrize(("pin", "fault"), [(6, "table-limit"), (22, "estop")])
def test_an_open_switch_halts_it_at_once_until_it_is_homed_again(pico, pin, fault):
    async def scenario(site):
        await at_full_speed(site.table)
        await asyncio.sleep(0.01)
        hit_at = pico.facts["table"]
        pico.change(open=[pin])
        await asyncio.sleep(0.3)
        # One pass of 2 ms, at 2400 steps a second.
        assert 0 <= pico.facts["table"] - hit_at <= 5
        assert await site.estop.closed() == (fault != "estop")
        pico.change(open=[])
        with pytest.raises(DeviceError, match=fault):
            await site.table.seek(100, 12)
        await site.table.reference()
        assert pico.facts["table"] == pytest.approx(0, abs=2)

    drive(pico, scenario)


def test_damaged_lines_move_nothing_and_the_driver_gets_through(pico):
    dice, damaged = random.Random(1), []

    def damage(data):
        if not data or dice.random() > 0.3:
            return data
        damaged.append(data)
        spot = dice.randrange(len(data))
        return data[:spot] + bytes([dice.choice(b"\x03\x04\x00\xff7")]) + data[spot + 1 :]

    async def scenario(site):
        await site.table.reference()
        home = pico.facts["table"]
        lines = [build(seq, "MOVE table 90000 12000") for seq in range(1, 120, 6)]
        for noise in [*(line.replace(b"90", b"80") for line in lines), dice.randbytes(1000)]:
            pico.inward = lambda data, noise=noise: noise + data
            await asyncio.sleep(0.02)
        pico.inward = lambda data: data
        await asyncio.sleep(0.5)
        assert pico.facts["table"] == home
        pico.inward = pico.outward = damage
        await site.table.seek(8, 12)
        assert await at_rest(site.table) == 8
        assert pico.facts["table"] - home == 1600

    drive(pico, scenario)
    assert len(damaged) > 3
    assert not pico.facts["ctrl_c"]


def test_motion_and_its_times_run_smoothly_through_the_wrap_of_the_ticks(pico):
    async def scenario(site):
        await site.table.reference()
        await site.table.seek(60, 12)
        await asyncio.sleep(1.3)
        assert pico.facts["ticks_ms"] > 2**29
        first, now_s = await site.table.state(), asyncio.get_running_loop().time
        asked_s = now_s()
        while (state := await site.table.state()).position < 50:
            # The kernel may take many of the board's steps to pass a reply through the pty.
            assert asked_s - 0.05 <= state.time_s <= now_s() + 0.05
            travelled = state.position - first.position
            assert travelled == pytest.approx(12 * (state.time_s - first.time_s), abs=0.3)
            await asyncio.sleep(0.1)
            asked_s = now_s()
        assert pico.facts["ticks_ms"] < 2**29
        assert await at_rest(site.table) == 60

    pico.change(ticks_ms=2**30 - 6000)
    pico.advance()
    drive(pico, scenario)


def test_over_a_uart_an_encoder_catches_a_stall(tmp_path):
    config = example() | {"link": {"kind": "uart", "tx_pin": 0, "rx_pin": 1, "baud": 57_600}}
    encoder = {"a_pin": 26, "b_pin": 27, "counts_per_turn": 72_000, "max_lag_steps": 50}
    config["table"]["encoder"] = encoder

    async def scenario(site):
        await at_full_speed(site.table)
        assert (await site.table.state()).moving
        pico.change(jammed=["table"])
        await asyncio.sleep(0.1)
        with pytest.raises(DeviceError, match="table-stall"):
            await site.table.state()

    with UnixPico(tmp_path, config) as pico:
        drive(pico, scenario)
        assert pico.facts["uart"] == [0, 57_600, 0, 1]
        os.write(pico.usb[0], release.REQUEST)
        pico.advance()
        assert waiting(pico.usb[1]) == release.GRANTED


def start_homing(pico):
    os.write(pico.usb[0], build(1, "HELLO") + build(2, "RELAY las x") + build(3, "HOME table"))
    pico.advance(400)
    assert pico.facts["high"] == [9, 16]
    assert pico.facts["table"] < 300


def test_it_gives_way_to_the_installer_only_at_rest_and_keeps_the_watchdog_fed(pico):
    start_homing(pico)
    os.write(pico.usb[0], release.REQUEST)
    pico.advance(3000)
    assert release.REFUSED in pico.said
    assert "at_prompt" not in pico.facts
    for piece in (release.REQUEST[:5], release.REQUEST[5:]):
        os.write(pico.usb[0], piece)
        pico.advance()
    pico.advance(10_000)
    assert pico.said.endswith(release.GRANTED)
    assert (pico.facts["at_prompt"], pico.facts["high"]) == (True, ENABLE_PINS)
    assert pico.facts["hungriest_ms"] < pico.facts["watchdog_ms"] / 2


def test_a_crash_makes_the_outputs_safe_and_lets_the_watchdog_bite(pico):
    start_homing(pico)
    pico.change(broken=True)
    pico.advance()
    crashed_at = pico.facts["table"]
    pico.advance(3000)
    assert b"a broken board" in pico.said
    assert (pico.facts["high"], pico.facts["table"]) == (ENABLE_PINS, crashed_at)
    assert pico.facts["hungriest_ms"] > pico.facts["watchdog_ms"]
