"""Manual mode."""

import asyncio

import pytest

from controller.errors import InputError
from controller.methods.equipment.motion import Pose
from controller.methods.jog import Wish
from controller.station.demo.site import simulated_site
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.fields import Pose as TruePose
from hal.sim.scenarios import lobed_line, open_site

LINE = lobed_line(125e6, 31.0)


def jogged(folder, world, operate):
    run = Run(simulated_site(world), built_in_plan("jog", timeout="60 s"))

    async def both(store):
        await asyncio.gather(run.execute(Ledger(store, "demo")), operate(run))

    with Store(folder) as store:
        run_virtual(both(store))
    return run.result


def test_the_axes_follow_and_the_level_is_the_true_one(tmp_path):
    world = open_site([LINE])

    async def operate(run):
        await asyncio.sleep(5)
        assert run.holding.at_rest
        run.jog.ask(Wish(Pose(azimuth_deg=120), frequency_hz=125e6))
        run.jog.ask(Wish(Pose(height_m=4.0)))
        await asyncio.sleep(5)
        assert not run.holding.at_rest
        await asyncio.sleep(20)
        shown = run.jog.as_json()
        assert world.pose(30)[:2] == pytest.approx((120, 4.0))
        assert shown["level_db"] == pytest.approx(LINE.pattern(TruePose(120, 4.0, 0)), abs=0.4)
        assert (shown["limit_db"], shown["max_db"] >= shown["level_db"]) == (30, True)
        run.jog.ask(Wish(Pose(), end=True))

    result = jogged(tmp_path, world, operate)
    assert (result["status"], result["verdict"], world.eut_on) == ("completed", None, False)
    assert result["site_time_s"] < 35


def test_what_is_out_of_reach_is_refused_and_an_idle_session_ends(tmp_path):
    world = open_site([LINE])

    async def operate(run):
        for wish, text in (
            (Wish(Pose(azimuth_deg=400)), "outside the turntable's travel"),
            (Wish(Pose(90, 0.5)), "outside the mast's travel"),
            (Wish(Pose(90), frequency_hz=5e6), "Choose from 30"),
        ):
            with pytest.raises(InputError, match=text):
                run.jog.ask(wish)

    assert jogged(tmp_path, world, operate)["site_time_s"] == pytest.approx(60, abs=3)
    assert world.pose(60)[:2] == (0, 1)
