"""Drives that have few speeds, coast, start late or report late, and ones that have failed."""

import asyncio
import contextlib
import math
import random
from itertools import pairwise

import numpy as np
import pytest

from controller.methods.equipment.motion import Motion, Pace, Pose, Stand
from controller.methods.equipment.supervision import Move
from controller.methods.stages.scanning import Slope, Stroke, scan
from controller.station.demo.site import Rig, simulated_site
from hal.devices import AxisState, DeviceError, Travel
from hal.sim.axis import Quirks
from hal.sim.clock import run_virtual
from hal.sim.emitters import Emitter
from hal.sim.fields import Pattern
from hal.sim.scenarios import antenna_port
from hal.sim.site import SimulatedSite
from tests.real_drives import real_drives, site_changes
from tests.running import measure

IDEAL = Quirks()
TWO_SPEEDS = Quirks(speeds=(12, 3)), Quirks(speeds=(0.2, 0.05))
TABLE = Travel(0.0, 360.0, 12.0, 12.0, 1.0)


def now_s():
    return asyncio.get_running_loop().time()


def site_with(table=IDEAL, mast=IDEAL, emitters=()):
    world = SimulatedSite({"bilog": antenna_port(emitters)})
    world.table.quirks, world.mast.quirks = table, mast
    return world


def drive(world, work, positioner="ets-emcenter", list_presets=True):
    """Runs `work(motion)` through the real drivers."""
    rig = Rig(positioner=positioner)
    site = simulated_site(world, rig, **site_changes(world, rig, list_presets))
    table, mast = site.turntable, site.mast

    async def main():
        async with contextlib.AsyncExitStack() as stack:
            for device in (table, mast):
                await device.connect()
                stack.push_async_callback(device.close)
            motion = Motion(table, mast, table, {}, Pace(0.2, 3.0, True), lambda: asyncio.sleep(0))
            await motion.use(Stand(motion.table, motion.mast))
            outcome = await work(motion)
            assert not motion.retry.lapses
        await asyncio.sleep(0.2)
        return outcome

    return run_virtual(main())


def visits(world, targets, speeds=(None, None)):
    """Each pose is reached within the default tolerances, and the axes then stay there."""

    async def work(motion):
        for azimuth_deg, height_m in targets:
            pose = await motion.travel(Pose(azimuth_deg, height_m), *speeds)
            later_s = now_s() + 100
            assert world.table.encoder(later_s) == pytest.approx(azimuth_deg, abs=1.06)
            assert world.mast.encoder(later_s) == pytest.approx(height_m, abs=0.0106)
            assert pose.azimuth_deg == pytest.approx(world.table.encoder(later_s), abs=0.5)

    return work


@pytest.mark.parametrize("positioner", ["ets-2090", "maturo", "innco", "ets-emcenter"])
@pytest.mark.parametrize("list_presets", [True, False])
def test_a_move_is_timed_by_the_speed_that_the_drive_gives(positioner, list_presets):
    world = site_with(*TWO_SPEEDS)
    drive(world, visits(world, [(120, 3.0)], (11.0, 0.19)), positioner, list_presets)


@pytest.mark.parametrize(
    ("table", "mast"),
    [
        (Quirks(coast=1.5), Quirks(coast=0.03)),
        (Quirks(coast=4, coast_scales=True), Quirks(coast=0.06, coast_scales=True)),
        (Quirks(approach=8, approach_speed=0.3), Quirks(approach=0.1, approach_speed=0.004)),
        (Quirks(late_start_s=3.5), Quirks(late_start_s=3.5)),
        (Quirks(late_start_s=3, refresh_s=1), Quirks()),
        (Quirks(coast=2, stale_s=0.5, refresh_s=0.5), Quirks(reply_s=0.3, refresh_s=0.5)),
    ],
    ids=["coast", "coast by speed", "slow approach", "late start", "late and slow", "stale"],
)
def test_targets_are_reached_near_and_far_and_at_the_ends_of_travel(table, mast):
    world = site_with(table, mast)
    targets = [(360, 4.0), (358, 3.98), (300, 3.5), (301.3, 3.513), (302.2, 3.52), (0, 1.0)]
    drive(world, visits(world, targets))


@pytest.mark.parametrize(("furthest_deg", "fault"), [(-1.2, None), (2.3, "has stalled")])
def test_a_table_that_passes_its_aim_and_coasts_back_has_not_stalled(furthest_deg, fault):
    travel = Travel(0.0, 360.0, 12.0, 12.0, 1.0)
    move = Move(travel, AxisState(5.0, False, 0.0), 0.0, 12.0, start_s=2.5, settle_s=0.0)
    for time_s, at_deg in enumerate([furthest_deg, *[2.3] * 5], 1):
        move.follow(AxisState(at_deg, time_s == 1, float(time_s)))
    assert (move.fault(reports_in_motion=True), move.ended) == (fault, fault is None)


@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_quirks_reaches_its_targets(seed):
    world, chance = site_with(), random.Random(seed)
    real_drives(world, chance)
    targets = [(chance.uniform(0, 40), chance.uniform(1, 1.4)) for _ in range(6)]
    drive(world, visits(world, targets))


def test_a_table_that_coasts_at_random_is_accepted_where_it_is_with_a_note():
    world = site_with()
    seek, coasts_deg = world.table.seek, iter([3.0, 0.0, 3.0, 0.0, 3.0, 0.0, 3.0])

    def erratic(*arguments):
        world.table.quirks = Quirks(coast=next(coasts_deg))
        seek(*arguments)

    async def work(motion):
        return await motion.go(Pose(50)), motion.notes

    world.table.seek = erratic
    pose, (note,) = drive(world, work)
    assert pose.azimuth_deg == pytest.approx(53)
    assert "turntable came to rest up to 3° from its target" in note


def test_a_correction_keeps_an_upright_antenna_off_the_ground():
    world = site_with(mast=Quirks(coast=0.03))

    async def work(motion):
        motion.lowest_vertical_m = 1.5
        await motion.go(Pose(None, 2.0, "vertical"))
        began_s = now_s()
        for height_m in (1.5, 1.52, 1.5):
            await motion.go(Pose(None, height_m))
        return min(map(world.mast.position, np.arange(began_s, now_s(), 0.1)))

    assert drive(world, work) > 1.49


@pytest.mark.parametrize(
    ("quirks", "at_s", "within_s"),
    [(IDEAL, 4.0, 3.0), (Quirks(coast=1.5), 8.0, 3.0), (Quirks(late_start_s=2), 1.0, 4.5)],
)
def test_a_jam_is_a_stall_within_seconds(quirks, at_s, within_s):
    world = site_with(quirks)

    async def work(motion):
        jams_s = now_s() + at_s
        asyncio.get_running_loop().call_at(jams_s, world.table.jam, jams_s)
        with pytest.raises(DeviceError, match="turntable has stalled"):
            await motion.go(Pose(94))
        return now_s() - jams_s

    assert drive(world, work) < within_s


@pytest.mark.parametrize(("runs_to_deg", "caught_deg"), [(360, 156), (0, 94)])
def test_a_runaway_is_caught_within_a_poll_of_six_degrees(runs_to_deg, caught_deg):
    world = site_with()

    async def work(motion):
        await motion.go(Pose(100))
        seek = world.table.seek
        world.table.seek = lambda _, *rest: seek(runs_to_deg, *rest)
        with pytest.raises(DeviceError, match="turntable has run away"):
            await motion.go(Pose(150))
        return world.table.position(now_s())

    assert drive(world, work) == pytest.approx(caught_deg, abs=3)


def judged(position_at, moving_at=lambda _: True, aim=100.0):
    """How a move from 0° ends, and when."""
    move = Move(TABLE, AxisState(0.0, False, 0.0), aim, 12.0, start_s=2.5, settle_s=0.0)
    for time_s in np.arange(0.2, 200, 0.2).tolist():
        move.follow(AxisState(position_at(time_s), moving_at(time_s), time_s))
        if end := "ended" if move.ended else move.fault(reports_in_motion=True):
            return end, time_s
    return None, math.inf


def test_a_drive_that_slows_to_a_crawl_far_from_its_target_is_overdue():
    end, time_s = judged(lambda t: min(12 * t, 24 + 0.2 * t))
    assert (end, time_s) == ("is overdue", pytest.approx(2 * (100 / 12 + 1) + 10, abs=0.3))


def test_a_jam_is_seen_through_a_flickering_position():
    end, time_s = judged(lambda t: min(12 * t, 48 + 0.2 * (round(t / 0.2) % 2)))
    assert (end, time_s < 7) == ("has stalled", True)


def test_a_controller_may_bring_an_overshoot_back_by_itself():
    path = [0, 8.6, 14.6], [0, 103, 100]
    assert judged(lambda t: np.interp(t, *path), lambda t: t < 14.6)[0] == "ended"


def test_a_position_that_never_holds_still_does_not_hold_up_the_run():
    end, _ = judged(lambda t: min(12 * t, 99.7 + 0.6 * (round(t / 0.2) % 2)), lambda t: t < 8.4)
    assert end == "ended"


@pytest.mark.parametrize(
    ("table", "mast"),
    [TWO_SPEEDS, (Quirks(least_speed=6), IDEAL), (IDEAL, Quirks(least_speed=0.2))],
)
def test_a_drive_that_is_too_fast_leaves_no_gap_in_azimuth_or_height(table, mast):
    world = site_with(table, mast)

    async def sweep():
        await asyncio.sleep(8.0)
        return world.pose(now_s() - 4.0)

    def work(motion):
        stroke = Stroke(motion.table, 0, 90, 15, Slope(motion.mast, 1.0, 2.5))
        return scan(motion, stroke, sweep, 8.0)

    poses = drive(world, work, "maturo")
    for seen, step in (
        ([0, 90, *(each.azimuth_deg for each in poses)], 15),
        ([1, 2.5, *(each.height_m for each in poses)], 0.25),
    ):
        assert max(b - a for a, b in pairwise(sorted(seen))) <= 1.25 * step


def narrow_lobe_db(pose):
    """40 dBµV/m at 131° and 2.3 m, horizontal. Lobes are 14° wide: 2° off costs 1 dB."""
    off_deg = pose.azimuth_deg - 131
    lobes_db = 20 * math.log10(max(abs(math.cos(math.pi * off_deg / 14)), 0.1))
    envelope_db = min((off_deg / 8) ** 2, 9) + min(((pose.height_m - 2.3) / 0.3) ** 2, 6)
    return 40 + lobes_db - envelope_db - pose.angle_deg / 9


@pytest.mark.parametrize(
    ("strategy", "table", "mast"),
    [
        ("fast", *TWO_SPEEDS),
        ("fast", Quirks(coast=1.5, stale_s=0.4), Quirks(late_start_s=1, stale_s=0.4)),
        ("standard", Quirks(stale_s=0.5), Quirks(stale_s=0.5, coast=0.02)),
        ("standard", Quirks(backlash=2.5), IDEAL),
    ],
)
def test_the_final_is_taken_on_the_top_of_a_narrow_lobe(strategy, table, mast):
    world = site_with(table, mast, [Emitter(900e6, Pattern(narrow_lobe_db, 40.0))])
    rig, band = Rig(positioner="ets-2090"), {"start": "899 MHz", "stop": "901 MHz"}
    result = measure(world, rig=rig, site=site_changes(world, rig), strategy=strategy, **band)
    assert result["verdict"] == "fail", result["error"]
    assert result["emissions"][0]["level_db"] == pytest.approx(40, abs=0.5)
    lags = [note for note in result["notes"] if "turntable's positions lagged by" in note]
    assert [float(note.split()[5]) for note in lags] == (
        [pytest.approx(table.stale_s, abs=0.06)] if table.stale_s else []
    )
