"""What the Pico's driver does beyond the conformance suite."""

import asyncio
import dataclasses
import random

import pytest

from firmware.framing import build, parse
from hal.devices import DeviceError, LinkError
from hal.drivers import INTERLOCKS, MASTS, SWITCHES
from hal.positioners.pico_clock import TickClock
from hal.wiring import Wiring
from tests.hal.links.wires import MAST, overheard
from tests.hal.positioners.rig import now_s, on

ESTOP_PIN, TABLE_HIGH_PIN, VERTICAL_END_PIN = 22, 6, 15


def pico(rig):
    return rig.emulators[0]


def swallow(rig, lost):
    """Lose each line on its way to the Pico for which `lost` is true."""
    respond = pico(rig).respond

    async def spoilt(line):
        return b"" if lost(line) else await respond(line)

    pico(rig).respond = spoilt


def beside(rig, driver, name="device", **settings):
    wiring = Wiring(name, rig.link, None, MAST, shared=rig.shared)
    return driver.build(wiring, driver.settings.model_validate(settings))


def test_a_lost_move_is_sent_again_under_its_own_number():
    @on("pico")
    async def _(rig):
        fates = iter([True, True, False])
        swallow(rig, lambda line: "MOVE" in line and next(fates))
        heard = overheard(pico(rig))
        await rig.table.seek(5, 12)
        await asyncio.sleep(3)
        first, *repeats = [line for line in heard if "MOVE" in line]
        assert parse(first.encode())[1] == ["MOVE", "table", "5000", "12000"]
        assert repeats == [first, first]
        assert rig.truth() == (5, 1)


def test_a_lost_move_is_not_sent_again_after_a_stop_nor_a_lost_stop_given_up():
    @on("pico")
    async def _(rig):
        await rig.mast.seek(4, 0.2)
        fates = iter([True, True])
        swallow(rig, lambda line: ("MOVE" in line or "STOP" in line) and next(fates, False))
        seeking = asyncio.create_task(rig.table.seek(100, 12))
        await asyncio.sleep(0.1)
        await asyncio.gather(rig.mast.stop(), rig.table.stop())
        with pytest.raises(DeviceError, match="stopped before"):
            await seeking
        await asyncio.sleep(3)
        assert rig.truth() == pytest.approx((0, 1), abs=0.05)


def test_the_heartbeat_ends_with_the_move():
    @on("pico")
    async def _(rig):
        await rig.table.seek(36, 12)
        await asyncio.sleep(5)
        count = len(rig.sent)
        await asyncio.sleep(5)
        assert (rig.truth()[0], len(rig.sent)) == (36, count)


@pytest.mark.parametrize("stopped", [False, True])
def test_a_move_that_silence_cut_short_is_reported_and_resumed_unless_stopped(stopped):
    @on("pico")
    async def _(rig):
        await rig.table.seek(60, 12)
        until_s = now_s() + 2.4
        swallow(rig, lambda _: now_s() < until_s)
        await asyncio.sleep(4)
        halted_deg = rig.truth()[0]
        assert 5 < halted_deg < 20
        if stopped:
            await rig.table.stop()
        else:
            with pytest.raises(LinkError, match="heard nothing"):
                await rig.table.state()
        assert (await rig.table.state()).moving != stopped
        await asyncio.sleep(7)
        assert rig.truth()[0] == (halted_deg if stopped else 60)


def test_a_late_reply_is_placed_by_the_picos_clock_across_its_wrap():
    @on("pico")
    async def _(rig):
        await asyncio.sleep(96 - now_s())
        await rig.table.seek(300, 12)
        respond, chance = pico(rig).respond, random.Random(1)

        async def slow(line):
            await asyncio.sleep(chance.uniform(0, 0.09))
            return await respond(line)

        pico(rig).respond, rig.delay_s = slow, 0.09
        first_ms = pico(rig).board.ticks_ms()
        while now_s() < 104:
            state = await rig.table.state()
            # At 12 deg/s this is 8 ms. The middle of the exchange would be up to 45 ms out.
            assert state.position == pytest.approx(rig.site.table.position(state.time_s), abs=0.1)
        assert pico(rig).board.ticks_ms() < first_ms


@pytest.mark.parametrize("ppm", [-200, 200])
def test_the_clock_follows_a_drifting_crystal_and_a_restart(ppm):
    clock, chance = TickClock(), random.Random(ppm)
    for n in range(3000):
        true_s = 50 + n * 0.2
        ticks_ms = int((true_s % 400) * 1000 * (1 + ppm / 1e6))
        prompt = n % 10 == 0
        out_s, back_s = (0.001, 0.001) if prompt else (chance.uniform(0, 0.05), 0.1)
        placed_s = clock.place(ticks_ms, true_s - out_s, true_s + back_s)
        assert placed_s == pytest.approx(true_s, abs=0.004)


@pytest.mark.parametrize(
    ("harm", "fault"),
    [
        (lambda rig: rig.site.table.jam(now_s()), "table-stall"),
        (lambda rig: pico(rig).board.broken.add(TABLE_HIGH_PIN), "table-limit"),
        (lambda rig: pico(rig).board.broken.add(ESTOP_PIN), "estop"),
    ],
)
def test_a_fault_is_named_by_both_axes_until_the_next_reference_mends_it(harm, fault):
    @on("pico")
    async def _(rig):
        await rig.table.seek(100, 12)
        await asyncio.sleep(1.5)
        harm(rig)
        await asyncio.sleep(1)
        rig.site.table.free()
        pico(rig).board.broken.clear()
        for call in (rig.table.state, rig.mast.state, lambda: rig.table.seek(10, 12)):
            with pytest.raises(DeviceError, match=f"fault {fault}"):
                await call()
        await rig.table.reference()
        await rig.table.seek(3, 12)
        await asyncio.sleep(2)
        assert (await rig.table.state()).position == rig.truth()[0] == 3


def test_the_antenna_lies_flat_before_the_mast_homes_and_a_stop_ends_homing():
    @on("pico")
    async def _(rig):
        await rig.mast.polarize("vertical")
        await rig.mast.seek(1.8, 0.2)
        await asyncio.sleep(6)
        rig.reboot()
        homing = asyncio.create_task(rig.mast.reference())
        await asyncio.sleep(2.9)
        assert rig.truth()[1] == 1.8
        await asyncio.sleep(2)
        await rig.mast.stop()
        with pytest.raises(DeviceError, match="stopped"):
            await homing
        await asyncio.sleep(3)
        assert (rig.site.polarizer.angle_deg(now_s()), 1.4 < rig.truth()[1] < 1.8) == (0, True)
        with pytest.raises(DeviceError, match="no position"):
            await rig.mast.state()


def test_a_swing_reads_as_neither_end_and_a_broken_end_switch_is_a_fault():
    @on("pico")
    async def _(rig):
        await rig.mast.polarize("vertical")
        await asyncio.sleep(1)
        assert await rig.mast.polarization() is None
        await asyncio.sleep(3)
        pico(rig).board.broken.add(VERTICAL_END_PIN)
        await rig.mast.polarize("horizontal")
        await asyncio.sleep(4)
        with pytest.raises(DeviceError, match="fault pol-"):
            await rig.mast.polarization()


def test_without_a_polariser_the_operator_turns_the_antenna():
    @on("pico", start=False)
    async def _(rig):
        del pico(rig).description["polariser"]
        await rig.start()
        await rig.mast.polarize("vertical")
        assert [p.facts["polarization"] for p in rig.operator.prompts] == ["horizontal", "vertical"]
        assert await rig.mast.polarization() == "vertical"


@pytest.mark.parametrize("holds", [True, False])
def test_quiet_lasts_until_the_next_move_and_never_drops_a_mast(holds):
    @on("pico", start=False)
    async def _(rig):
        pico(rig).description["mast"]["holds_unpowered"] = holds
        await rig.start()
        board = pico(rig).board
        assert (await rig.table.quiet(), await rig.mast.quiet()) == (True, holds)
        assert (board.powered("table"), board.powered("mast")) == (False, not holds)
        await rig.table.seek(3, 12)
        await asyncio.sleep(2)
        assert rig.truth() == (3, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"speed_per_s": 13}, "allows 12 deg/s"), ({"tolerance": 0.004}, "one step, 0.005 deg")],
)
def test_mechanics_that_fall_short_of_the_site_file_are_refused(change, message):
    @on("pico", start=False)
    async def _(rig):
        rig.table.travel = dataclasses.replace(rig.table.travel, **change)
        with pytest.raises(DeviceError, match=message):
            await rig.table.connect()


def test_an_absent_axis_and_another_protocol_are_refused():
    @on("pico", start=False)
    async def _(rig):
        del pico(rig).description["mast"]
        with pytest.raises(DeviceError, match=r"AXIS mast: its pico\.json has no such part"):
            await rig.mast.connect()
        rig.spoil = lambda reply: [build(parse(reply)[0], "OK protocol=2")]
        with pytest.raises(DeviceError, match="protocol 2, not 1"):
            await rig.table.connect()


def test_the_estop_and_the_relays_share_the_link_with_a_moving_axis():
    @on("pico")
    async def _(rig):
        estop = beside(rig, INTERLOCKS["pico"])
        relays = beside(rig, SWITCHES["pico"], positions={"a": "2", "b": "nowhere"})
        await rig.table.seek(24, 12)
        await asyncio.gather(estop.connect(), relays.connect())
        await relays.select("a")
        with pytest.raises(DeviceError, match="no such part"):
            await relays.select("b")
        assert await estop.closed()
        await asyncio.sleep(4)
        assert (await rig.table.state()).position == 24
        pico(rig).board.broken.add(ESTOP_PIN)
        assert not await estop.closed()
        with pytest.raises(DeviceError, match="e-stop is open"):
            await rig.table.reference()
        await asyncio.gather(estop.close(), relays.close())


def test_an_axis_or_a_relay_group_has_one_owner():
    @on("pico", start=False)
    async def _(rig):
        with pytest.raises(ValueError, match="same axis"):
            beside(rig, MASTS["pico"])
        beside(rig, SWITCHES["pico"], "lamp", positions={"on": "1"})
        with pytest.raises(ValueError, match="lamp has the relay group 'path'"):
            beside(rig, SWITCHES["pico"], "pad_switch", positions={"in": "2"})
