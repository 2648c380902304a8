import asyncio
import contextlib
import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hal.devices import DeviceError, LinkError
from hal.drivers import MASTS, TURNTABLES
from tests.hal.links.wires import TABLE, build, wire
from tests.hal.positioners.rig import Rig, now_s, on

every = pytest.mark.parametrize("name", sorted({*MASTS, *TURNTABLES}))
motorised = pytest.mark.parametrize("name", [name for name in MASTS if MASTS[name].needs_link])


async def retried(call):
    for _ in range(2):
        with contextlib.suppress(LinkError):
            return await call()
    return await call()


@every
def test_both_axes_arrive_and_say_so(name):
    @on(name)
    async def _(rig):
        assert all(i.simulated or i.maker == "operator" for i in rig.identities)
        for pose in [(123.4, 2.345), (360, 4), (0, 1)]:
            await rig.arrive(*pose)
            states = await asyncio.gather(rig.table.state(), rig.mast.state())
            assert rig.truth() == pytest.approx(pose, abs=1e-3)
            assert [s.position for s in states] == pytest.approx(pose, abs=1e-3)
            assert not any(s.moving for s in states)


@every
def test_polarization_has_the_right_sense(name):
    @on(name)
    async def _(rig):
        for polarization, angle_deg in [("vertical", 90), ("horizontal", 0)]:
            await rig.mast.polarize(polarization)
            await asyncio.sleep(4)
            assert rig.site.polarizer.angle_deg(now_s()) == angle_deg
            assert await rig.mast.polarization() == polarization


@every
def test_a_bad_move_is_refused(name):
    @on(name)
    async def _(rig):
        for target, speed in [(-0.1, 1), (360.1, 1), (math.nan, 1), (10, 0), (10, math.nan)]:
            with pytest.raises(DeviceError, match=r"outside its travel|above 0"):
                await rig.table.seek(target, speed)
        with pytest.raises(DeviceError, match="outside its travel"):
            await rig.mast.seek(0.99, 0.1)
        await asyncio.sleep(5)
        assert rig.truth() == (0, 1)


@every
@pytest.mark.parametrize("head_start_s", [0, 0.001])
def test_a_move_that_a_stop_overtakes_never_starts(name, head_start_s):
    @on(name)
    async def _(rig):
        await asyncio.sleep(1)
        seeking = asyncio.create_task(rig.table.seek(100, 12))
        await asyncio.sleep(head_start_s)
        await rig.table.stop()
        with pytest.raises(DeviceError, match="stopped before"):
            await seeking
        await asyncio.sleep(5)
        assert rig.truth() == (0, 1)


@every
def test_a_swing_that_a_stop_overtakes_never_starts(name):
    @on(name)
    async def _(rig):
        await asyncio.sleep(1)
        rig.delay_s = 0.5
        pending = asyncio.create_task(rig.mast.state())
        await asyncio.sleep(0.25)
        swinging = asyncio.create_task(rig.mast.polarize("vertical"))
        await asyncio.sleep(0.001)
        await rig.mast.stop()
        with pytest.raises(DeviceError, match="stopped before"):
            await swinging
        await pending
        await asyncio.sleep(5)
        assert rig.site.polarizer.angle_deg(now_s()) == 0


@motorised
def test_limits_that_do_not_cover_the_travel_are_refused(name):
    @on(name, start=False)
    async def _(rig):
        rig.mast.travel = type(rig.mast.travel)(1.0, 4.5, 0.2, 0.2, 0.01)
        with pytest.raises(DeviceError, match="do not cover"):
            await rig.mast.connect()


@motorised
@pytest.mark.parametrize(("deg_s", "m_s"), [(12, 0.03), (2, 0.2), (7.3, 0.11)])
def test_two_axes_keep_their_own_speeds_and_report_on_the_way(name, deg_s, m_s):
    @on(name)
    async def _(rig):
        await rig.table.seek(300, deg_s)
        await rig.mast.seek(4, m_s)
        await asyncio.sleep(3)
        before = rig.truth()
        await asyncio.sleep(5)
        for first, last, asked in zip(before, rig.truth(), (deg_s, m_s), strict=True):
            assert asked / 2 < (last - first) / 5 <= asked * 1.0001
        for axis, true in ((rig.table, rig.site.table), (rig.mast, rig.site.mast)):
            state = await axis.state()
            assert state.moving
            assert abs(state.position - true.position(state.time_s)) < axis.travel.tolerance / 4


@motorised
def test_a_late_busy_flag_never_comes_with_the_target_as_position(name):
    @on(name)
    async def _(rig):
        await rig.table.seek(30, 12)
        while (state := await rig.table.state()).moving or state.position < 29:
            assert state.moving or state.position < 0.5
            await asyncio.sleep(0.03)
        assert rig.truth()[0] == 30


@motorised
@pytest.mark.parametrize("trouble", ["none", "slow reply", "dropped link"])
def test_a_stop_arrives_within_100_ms(name, trouble):
    @on(name)
    async def _(rig):
        await rig.table.seek(300, 12)
        await rig.mast.seek(4, 0.2)
        await asyncio.sleep(3)
        rig.delay_s = 2.0 if trouble == "slow reply" else 0.0
        pending = asyncio.gather(rig.table.state(), rig.mast.state(), return_exceptions=True)
        await asyncio.sleep(0.003)
        rig.delay_s, asked_s = 0.0, now_s()
        if trouble == "dropped link":
            rig.drop()
        await asyncio.gather(rig.table.stop(), rig.mast.stop())
        await pending
        await asyncio.sleep(2)
        for axis in (rig.site.table, rig.site.mast):
            assert any(0 <= t_s - asked_s <= 0.1 for t_s in axis.stops_s)
            assert not axis.moving(now_s())
        await rig.arrive(10, 2)
        assert rig.truth() == pytest.approx((10, 2))


@motorised
@pytest.mark.parametrize("after_ms", range(0, 16, 2))
def test_stopping_one_axis_never_gives_it_the_others_command(name, after_ms):
    @on(name)
    async def _(rig):
        await rig.arrive(50, 2)
        work = asyncio.gather(rig.table.state(), rig.table.seek(200, 12), return_exceptions=True)
        await asyncio.sleep(after_ms / 1000)
        await rig.mast.stop()
        state, failure = await work
        await asyncio.sleep(30)
        assert state.position == pytest.approx(50, abs=0.5)
        assert rig.truth()[1] == pytest.approx(2)
        assert failure is None or "stopped before" in str(failure)


@motorised
def test_it_carries_on_after_a_dropped_link_or_a_cancelled_call(name):
    @on(name)
    async def _(rig):
        await rig.table.seek(90, 12)
        await asyncio.sleep(2)
        rig.drop()
        assert (await retried(rig.table.state)).moving
        for delay_s in (0.001, 0.003, 0.005):
            call = asyncio.create_task(rig.mast.state())
            await asyncio.sleep(delay_s)
            call.cancel()
        await asyncio.sleep(10)
        assert (await rig.table.state()).position == pytest.approx(90)
        assert (await rig.mast.state()).position == pytest.approx(1)


@motorised
@pytest.mark.parametrize("late", range(4))
def test_one_late_reply_in_motion_is_no_fault(name, late):
    @on(name)
    async def _(rig):
        await rig.table.seek(300, 12)
        for _ in range(25):
            await asyncio.sleep(0.2)
            await rig.mast.state()
        count = itertools.count()

        def delay(data):
            rig.delay_s = 0.3 if next(count) == late else 0.0
            return [data]

        rig.spoil, before_deg = delay, rig.truth()[0]
        state = await rig.table.state()
        assert state.moving
        assert before_deg - 1 <= state.position <= rig.truth()[0] + 0.1


@motorised
def test_replies_may_come_a_byte_at_a_time(name):
    @on(name, start=False)
    async def _(rig):
        rig.spoil = lambda data: [bytes([byte]) for byte in data]
        await rig.start()
        await rig.arrive(123.4, 2.5)
        assert (await rig.table.state()).position == pytest.approx(123.4)


def garbling(reply, at, instead):
    count = itertools.count()

    def spoil(data):
        cut = at % len(data)
        return [data[:cut] + instead + data[cut + 1 :] if next(count) == reply else data]

    return spoil


GARBLES = st.tuples(
    st.integers(0, 2),
    st.integers(0, 24),
    st.sampled_from([b"", b"7", b"0", b"-", b"\n", b"\xff", b"."]),
)


@motorised
@pytest.mark.parametrize("moving", [False, True])
@settings(max_examples=7)
@given(garbles=st.lists(GARBLES, min_size=4, max_size=4, unique=True))
def test_a_garbled_reply_never_becomes_a_wrong_position(name, moving, garbles):
    # A Pico's homing and motion are costly to emulate, so garbles share a move, and its is short.
    target_deg, midway_s = (45.6, 1.1) if name == "pico" else (234.5, 9)

    @on(name, start=False)
    async def _(rig):
        await rig.table.connect()
        await rig.table.reference()
        await rig.table.seek(target_deg, 12)
        await asyncio.sleep(midway_s if moving else 30)
        assert (await rig.table.state()).moving == moving
        for garble in garbles:
            for _ in range(2):
                await rig.table.state()
                await asyncio.sleep(0.2)
            rig.spoil = garbling(*garble)
            for _ in range(3):
                try:
                    state = await retried(rig.table.state)
                except DeviceError as error:
                    # A garbled error register is not to be told from a true one.
                    if "reports a fault" in str(error):
                        return
                    raise
                assert abs(state.position - rig.site.table.position(state.time_s)) <= 0.5
            rig.spoil = lambda data: [data]


@motorised
@pytest.mark.parametrize("then", ["nothing", "dropped link", "lost reply", "stop", "cancel"])
def test_after_a_reboot_no_position_is_believed(name, then):
    @on(name)
    async def _(rig):
        await rig.arrive(100, 2)
        await asyncio.gather(rig.table.state(), rig.mast.state())
        rig.reboot()
        if then == "dropped link":
            rig.drop()
        elif then == "lost reply":
            count = iter(range(1000))
            rig.spoil = lambda data: [data] if next(count) else []
        elif then == "stop":
            await asyncio.gather(rig.table.stop(), rig.mast.stop(), return_exceptions=True)
        elif then == "cancel":
            with contextlib.suppress(TimeoutError, DeviceError):
                await asyncio.wait_for(rig.table.state(), 0.005)
        await asyncio.sleep(0.3)
        calls = [rig.table.state, rig.mast.state, rig.mast.polarization]
        for call in [*calls, *calls, lambda: rig.table.seek(10, 12)]:
            with pytest.raises(DeviceError, match="position") as caught:
                await retried(call)
            assert not isinstance(caught.value, LinkError)
        with contextlib.suppress(DeviceError):
            await rig.table.reference()
            assert (await rig.table.state()).position == pytest.approx(rig.truth()[0])


@motorised
@pytest.mark.parametrize("kind", ["tcp", "pty"])
def test_a_table_moves_over_a_real_wire(name, kind):
    async def main():
        async with wire(kind, Rig(name).emulators[0]) as link:
            table = build(TURNTABLES[name], link, "turntable", TABLE)
            try:
                await table.connect()
                await table.reference()
                await table.seek(0.1, 12)
                async with asyncio.timeout(20):
                    while (await table.state()).position < 0.1 - 1e-6:  # noqa: ASYNC110
                        await asyncio.sleep(0.05)
                await table.stop()
                return await table.state()
            finally:
                await table.close()

    assert asyncio.run(main()).position == pytest.approx(0.1, abs=0.01)
