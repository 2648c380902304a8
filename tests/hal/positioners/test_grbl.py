import asyncio
import itertools

import pytest

from hal.devices import DeviceError
from hal.positioners.grbl_board import Goal, jogs
from tests.hal.positioners.rig import Rig, now_s, on


def test_a_new_jog_begins_where_an_axis_arrives():
    # X needs 10 s at 3 a second and Y 20 s at 4 a second; together they make 5 a second.
    assert jogs({"X": 0, "Y": 0}, {"X": Goal(-30, 3), "Y": Goal(-80, 4)}) == [
        "$J=G21 G90 G53 X-30.000 Y-40.000 F300.000",
        "$J=G21 G90 G53 Y-80.000 F240.000",
    ]


@pytest.mark.parametrize("resets_on_open", [False, True])
def test_it_homes_only_without_a_position_and_asks_five_times_a_second(resets_on_open):
    @on("grbl", start=False)
    async def _(rig):
        rig.emulators[0].resets_on_open = resets_on_open
        await rig.start()
        await rig.arrive(40, 2)
        await rig.table.reference()
        assert rig.truth() == pytest.approx((40, 2))
        rig.reboot()
        await asyncio.sleep(1)
        await rig.start()
        for _ in range(10):
            states = await asyncio.gather(rig.table.state(), rig.mast.state())
        assert rig.truth() == tuple(s.position for s in states) == (0, 1)
        sent = [data for _, data in rig.sent]
        assert sent.count(b"$H\n") == 2
        assert not any(b"$X" in data for data in sent)
        times_s = [t_s for t_s, data in rig.sent if data == b"?"]
        assert min(b - a for a, b in itertools.pairwise(times_s)) > 0.1999


def test_a_jog_that_outlives_the_cancel_is_cancelled_again():
    @on("grbl")
    async def _(rig):
        seeking = asyncio.create_task(rig.table.seek(300, 12))
        while not rig.sent[-1][1].startswith(b"$J"):  # noqa: ASYNC110
            await asyncio.sleep(0.0005)
        seeking.cancel()
        await rig.table.stop()
        await asyncio.sleep(5)
        assert rig.site.table.stops_s
        assert rig.truth()[0] < 0.1


def test_a_stop_ends_homing():
    @on("grbl")
    async def _(rig):
        await rig.arrive(300, 4)
        rig.reboot()
        homing = asyncio.create_task(rig.table.reference())
        await asyncio.sleep(3)
        asked_s = now_s()
        await asyncio.gather(rig.table.stop(), rig.mast.stop())
        assert rig.site.table.stops_s[-1] - asked_s == pytest.approx(0, abs=0.1)
        with pytest.raises(DeviceError, match="ALARM:6"):
            await homing
        await rig.table.reference()
        assert rig.truth() == (0, 1)


@pytest.mark.parametrize("polarizer", ["coolant", "spindle", "axis", "operator"])
def test_each_polarizer_works_in_mid_move(polarizer):
    @on("grbl", mast={"polarizer": polarizer})
    async def _(rig):
        assert await rig.mast.polarization() == "horizontal"
        await rig.table.seek(200, 12)
        await asyncio.sleep(2)
        await rig.mast.polarize("vertical")
        await asyncio.sleep(30)
        assert await rig.mast.polarization() == rig.site.polarizer.commanded == "vertical"
        assert rig.truth() == pytest.approx((200, 1))


def test_an_axis_that_has_arrived_is_idle_while_the_other_moves():
    @on("grbl")
    async def _(rig):
        await rig.table.seek(10, 12)
        await rig.mast.seek(4, 0.2)
        await asyncio.sleep(6)
        assert [(await axis.state()).moving for axis in (rig.table, rig.mast)] == [False, True]


def test_home_and_direction_are_settings():
    @on("grbl", table={"home_deg": 360, "direction": 1})
    async def _(rig):
        await rig.arrive(300, 1)
        assert (rig.truth()[0], (await rig.table.state()).position) == (60, 300)


@pytest.mark.parametrize(
    ("number", "value", "message"),
    [(22, 0, r"\$22=1"), (13, 1, r"\$13=0"), (10, 0, r"\$10=1"), (110, 500, r"\$110 allows")],
)
def test_unsuitable_board_settings_are_named(number, value, message):
    rig = Rig("grbl")
    rig.emulators[0].settings[number] = value
    with pytest.raises(DeviceError, match=message):
        rig.run(None)


@pytest.mark.parametrize(
    ("number", "value", "message"), [(32, 1, r"Set \$32=0"), (30, 10_000, r"Set \$30=1000 ")]
)
def test_a_spindle_output_that_would_not_turn_the_antenna_is_refused(number, value, message):
    spindle, coolant = (Rig("grbl", mast={"polarizer": each}) for each in ("spindle", "coolant"))
    for rig in (spindle, coolant):
        rig.emulators[0].settings[number] = value
    with pytest.raises(DeviceError, match=message):
        spindle.run(None)
    assert coolant.run(lambda rig: rig.mast.polarization()) == "horizontal"


@pytest.mark.parametrize("connects_again", [False, True])
def test_a_board_that_a_limit_alarm_has_silenced_is_reset_and_homed(connects_again):
    @on("grbl")
    async def _(rig):
        await rig.table.seek(100, 12)
        await asyncio.sleep(3)
        rig.emulators[0].hit_limit()
        with pytest.raises(DeviceError):
            await rig.table.state()
        assert not any(b"\x18" in data for _, data in rig.sent)
        await (rig.start() if connects_again else rig.table.reference())
        assert (await rig.table.state()).position == rig.truth()[0] == 0


def test_one_lost_status_resets_nothing():
    @on("grbl")
    async def _(rig):
        await rig.arrive(40, 2)
        count = itertools.count()
        rig.spoil = lambda data: [data] if next(count) else []
        await rig.mast.reference()
        assert rig.truth() == pytest.approx((40, 2))
