"""What a stop promises on every driver: in any state, and through any outage. Time is virtual."""

import asyncio
import contextlib

import pytest

from firmware.framing import build
from hal.devices import DeviceError, LinkError
from hal.links import line
from hal.sim.faults import reboot_slowly
from tests.hal.links.outages import Network
from tests.hal.positioners.rig import now_s, on

# The table's stop, from each maker's manual.
STOPS = {
    "ets-2090": b"ST\r\n",
    "ets-emcenter": b"1BST\r",
    "maturo": b"LD 1 DV\nST\n",
    "innco": b"ES\n",
    "grbl": b"\x85",
    "pico": b"\n" + build(1, "STOP table"),
}
VARIANTS = [
    ("maturo", {"acknowledges": True}),
    ("maturo", {"pause_s": 0.1}),
    ("innco", {"stop_command": "ST"}),
]
motorised = pytest.mark.parametrize("name", STOPS)
variants = pytest.mark.parametrize(("name", "settings"), [(n, {}) for n in STOPS] + VARIANTS)


async def set_off(rig):
    await rig.table.seek(300, 12)
    await rig.mast.seek(4, 0.2)
    await asyncio.sleep(0.5)
    assert moving(rig) == [True, True]


async def die(rig):
    """Leave the axes under way, to drivers that know nothing of it."""
    await set_off(rig)
    await rig.table.close()
    await rig.mast.close()
    rig.renew()
    rig.sent.clear()


def moving(rig):
    return [axis.moving(now_s()) for axis in (rig.site.table, rig.site.mast)]


def delays_s(rig, since_s):
    axes = (rig.site.table, rig.site.mast)
    return [min(t_s for t_s in axis.stops_s if t_s >= since_s) - since_s for axis in axes]


async def insist(axis):
    while True:
        with contextlib.suppress(DeviceError):
            return await axis.stop()
        await asyncio.sleep(0.05)


@motorised
def test_a_driver_that_never_connected_stops_first_and_waits_for_rest(name):
    @on(name)
    async def _(rig):
        await die(rig)
        await rig.table.stop()
        assert rig.sent[0][1] == STOPS[name]
        assert not moving(rig)[0]
        await rig.mast.stop()
        assert moving(rig) == [False, False]
        assert all(transport.is_closing() for transport in rig.transports)


@motorised
def test_connecting_stops_an_axis_that_was_left_moving(name):
    @on(name)
    async def _(rig):
        await die(rig)
        await rig.table.connect()
        assert not moving(rig)[0]


@variants
@pytest.mark.parametrize("beside", ["connect", "close"])
def test_a_stop_outlives_a_connect_or_a_close_beside_it(name, settings, beside):
    @on(name, settings, settings)
    async def _(rig):
        await (die(rig) if beside == "connect" else set_off(rig))
        first = asyncio.create_task(getattr(rig.table, beside)())
        await asyncio.sleep(0.001)
        stops = rig.table.stop(), rig.mast.stop(), rig.table.stop()
        await asyncio.gather(*stops, getattr(rig.mast, beside)(), first)
        assert moving(rig) == [False, False]


@motorised
def test_a_stop_at_rest_keeps_the_reference(name):
    @on(name)
    async def _(rig):
        await rig.table.seek(3, 12)
        await asyncio.sleep(2)
        await asyncio.gather(rig.table.stop(), rig.mast.stop())
        assert (await rig.table.state()).position == pytest.approx(3)


@pytest.mark.parametrize("name", [name for name in STOPS if name != "pico"])
def test_an_axis_that_ignores_its_stop_is_not_confirmed(name):
    @on(name)
    async def _(rig):
        await rig.table.seek(360, 12)
        rig.site.table.stop = lambda now_s: None
        with pytest.raises(DeviceError, match="does not come to rest"):
            await rig.table.stop()


@motorised
def test_a_stop_that_gets_no_answer_fails_but_has_acted(name):
    @on(name)
    async def _(rig):
        await die(rig)
        rig.spoil, asked_s = lambda data: [], now_s()
        with pytest.raises(LinkError):
            await rig.table.stop()
        assert rig.site.table.stops_s[-1] >= asked_s
        assert not moving(rig)[0]


@motorised
@pytest.mark.parametrize("hung_s", [0, 0.5])
def test_a_stop_passes_a_half_open_connection_within_50_ms(name, hung_s):
    network = Network()

    @on(name, link_to=network.tcp)
    async def _(rig):
        await set_off(rig)
        network.fail("up")
        hung = asyncio.gather(*[rig.table.state()] if hung_s else [], return_exceptions=True)
        await asyncio.sleep(hung_s)
        asked_s = now_s()
        await asyncio.gather(rig.table.stop(), rig.mast.stop(), hung)
        assert max(delays_s(rig, asked_s)) <= 0.05
        assert moving(rig) == [False, False]


@variants
@pytest.mark.parametrize(
    ("kind", "mode"), [("tcp", "refusing"), ("tcp", "swallowing"), ("serial", "swallowing")]
)
def test_a_stop_arrives_within_a_second_of_the_links_return(name, settings, kind, mode):
    network = Network()

    @on(name, settings, settings, link_to=getattr(network, kind))
    async def _(rig):
        for outage_s in (0.03, 0.65, 2.55, 5.3):
            await set_off(rig)
            network.fail(mode)
            stops = asyncio.gather(insist(rig.table), insist(rig.mast))
            await asyncio.sleep(outage_s)
            network.mode, back_s = "up", now_s()
            if kind == "serial":
                network.mend()
            await stops
            assert max(delays_s(rig, back_s)) <= 1
            assert moving(rig) == [False, False]


def test_a_device_that_is_always_slow_keeps_its_connection():
    network = Network()

    @on("ets-emcenter", start=False, link_to=network.tcp)
    async def _(rig):
        rig.delay_s = 0.08
        await rig.start()
        await set_off(rig)
        await asyncio.gather(rig.table.stop(), rig.mast.stop())
        assert network.dialled == 1


@motorised
def test_after_a_slow_reboot_a_stop_is_confirmed_and_no_position_is_believed(name):
    @on(name)
    async def _(rig):
        await set_off(rig)
        await asyncio.sleep(1)
        for emulator in rig.emulators:
            reboot_slowly(emulator, 10)
        began_s = now_s()
        await asyncio.gather(insist(rig.table), insist(rig.mast))
        assert 10 < now_s() - began_s < 14
        for axis in (rig.table, rig.mast):
            with pytest.raises(DeviceError, match=r"in doubt|no position"):
                await axis.state()


@pytest.mark.parametrize("name", ["maturo", "innco", "ets-emcenter", "ets-2090"])
def test_a_stop_does_not_hide_a_power_cut_from_the_next_start(name):
    @on(name, start=False)
    async def _(rig):
        rig.reboot()
        await rig.table.stop()
        with pytest.raises(DeviceError, match=r"E - P|settings lost"):
            await rig.table.connect()


def test_a_manual_stop_asks_nobody():
    @on("manual", start=False)
    async def _(rig):
        await asyncio.gather(rig.table.stop(), rig.mast.stop())
        assert rig.operator.prompts == []


async def tell(rig, command):
    return (await rig.link.exchange(command + b"\n", line)).data.strip()


def test_grbl_refuses_its_version_in_a_jog_and_its_settings_too_in_a_run():
    @on("grbl")
    async def _(rig):
        await set_off(rig)
        assert [await tell(rig, query) for query in (b"$I", b"$#", b"$N")] == [b"error:8"] * 3
        await rig.table.stop()
        assert await tell(rig, b"G53 G1 X-300 F720") == b"ok"
        assert [await tell(rig, query) for query in (b"$I", b"$$")] == [b"error:8"] * 2


def test_grbl_is_held_in_another_programs_g_code_and_then_refused():
    @on("grbl")
    async def _(rig):
        await tell(rig, b"G53 G1 X-300 F720")
        await asyncio.sleep(1)
        assert moving(rig)[0]
        await rig.table.stop()
        assert not moving(rig)[0]
        with pytest.raises(DeviceError, match="Hold:0"):
            await rig.table.connect()


def test_grbl_is_reset_out_of_a_homing_cycle_that_a_dead_process_began():
    @on("grbl")
    async def _(rig):
        await rig.arrive(300, 4)
        await rig.link.exchange(b"$H\n", None)
        await asyncio.sleep(1)
        await rig.table.close()
        await rig.mast.close()
        rig.renew()
        assert moving(rig) == [True, True]
        asked_s = now_s()
        await rig.table.stop()
        assert moving(rig) == [False, False]
        assert now_s() - asked_s < 2


def test_an_arduino_that_opening_resets_is_opened_once():
    @on("grbl", start=False)
    async def _(rig):
        rig.emulators[0].resets_on_open = True
        await asyncio.gather(rig.table.stop(), rig.mast.stop())
        assert len(rig.transports) == 1
