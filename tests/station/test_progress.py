"""Progress follows the work that is done, however long a person takes."""

import asyncio
import itertools
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.methods.equipment.steps import Step
from controller.station.demo.scenes import Scene, scene_for
from controller.station.demo.scenes.in_situ import installed
from controller.station.demo.site import Rig, SimulatedOperator
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.progress import Timekeeper
from controller.station.run import Run
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.installation import Leak
from hal.sim.scenarios import lobed_line, open_site
from hal.sim.site import Timing
from tests.running import plan

VHF = {"start": "120 MHz", "stop": "130 MHz"}
HF = {"start": "11.9 MHz", "stop": "12.1 MHz"}
STEPS = [Step("ambient", "", 100), Step("prescan", "", 300), Step("final", "", 600)]


class Slow:
    """Takes ten minutes to come, and notes the progress as it is called and as it arrives."""

    def __init__(self, operator, leaves_at=None):
        self.operator, self.leaves_at, self.seen = operator, leaves_at, []

    async def ask(self, prompt):
        before = self.run.progress
        await asyncio.sleep(600)
        self.seen.append((before, self.run.progress))
        if prompt.topic == "point" and prompt.facts["name"] == self.leaves_at:
            return "later"
        return await self.operator.ask(prompt)


def attended(folder, scene, chosen, leaves_at=None):
    """The progress at each prompt, which must have stood still while it was open."""
    scene.world.timing = Timing(sweep_overhead_s=1.0)
    person = Slow(scene.operator or SimulatedOperator(scene.world), leaves_at)
    with Store(folder) as store:
        site = replace(scene, operator=person).site(position_poll="1 s")
        person.run = Run(site, chosen, stored=next(iter(store.results()), None))
        result = run_virtual(person.run.execute(Ledger(store, "demo")))
    assert result["status"] == ("interrupted" if leaves_at else "completed")
    assert all((a.share, a.left_s) == (b.share, b.left_s) for a, b in person.seen)
    shares = [before.share for before, _ in person.seen]
    assert shares == sorted(shares)
    return [before for before, _ in person.seen]


def first_of_each_part(seen):
    return {part: next(group) for part, group in itertools.groupby(seen, lambda each: each.part)}


def five_points(folder, leaves_at=None):
    points = [{"name": f"p{n}", "bearing_deg": 72 * n, "distance": "10 m"} for n in range(5)]
    keys = {"points": points, "heights": ["1.5 m", "3 m"], "seek_directions": False}
    scene = installed([Leak(125e6, 25.0, 10, 0)], [], Rig())
    chosen = built_in_plan("in-situ", **VHF, **keys, expected_suspects=1)
    return first_of_each_part(attended(folder, scene, chosen, leaves_at))


def test_each_of_five_like_points_is_a_fifth(tmp_path):
    arrivals = five_points(tmp_path)
    assert list(arrivals) == [f"point {n + 1} of 5: p{n}" for n in range(5)]
    assert [each.share for each in arrivals.values()] == pytest.approx(
        [0, 0.2, 0.4, 0.6, 0.8], abs=0.05
    )
    first, *_, last = arrivals.values()
    assert last.left_s == pytest.approx(first.left_s / 5, rel=0.05)


def test_a_resumed_run_goes_on_from_its_share(tmp_path):
    before = five_points(tmp_path, leaves_at="p3")["point 4 of 5: p3"]
    after = five_points(tmp_path)
    assert list(after) == ["point 4 of 5: p3", "point 5 of 5: p4"]
    assert [each.share for each in after.values()] == pytest.approx([before.share, 0.8], abs=0.05)
    assert after["point 4 of 5: p3"].left_s == pytest.approx(before.left_s)


def test_the_parts_of_ks_x_3141_are_named(tmp_path):
    keys = {"parts": ["conducted", "telecom"], "options": {"conducted": HF, "telecom": HF}}
    scene = scene_for("ks-x-3141", "pass", 1, Rig(relays=False))
    parts = first_of_each_part(attended(tmp_path, scene, built_in_plan("ks-x-3141", **keys)))
    assert list(parts) == ["part 1 of 2: conducted, standby", "part 2 of 2: telecom, transmit"]
    assert 0.3 < parts["part 2 of 2: telecom, transmit"].share < 0.7


def test_a_table_turned_by_hand_advances_with_its_moves(tmp_path):
    scene = Scene(open_site([lobed_line(125e6, 25.0)]), Rig(positioner="manual"))
    seen = attended(tmp_path, scene, plan(**VHF, expected_suspects=1, strategy="standard"))
    worked_s = [each.elapsed_s - 600 * prompts for prompts, each in enumerate(seen)]
    done = [time_s / worked_s[-1] for time_s in worked_s]
    assert [each.share for each in seen] == pytest.approx(done, abs=0.2)


@pytest.mark.parametrize("name", ["ks-x-3141", "above-1ghz", "far", "substitution"])
@pytest.mark.parametrize("positioner", ["ets-emcenter", "manual"])
def test_every_search_has_an_estimate_for_no_suspects(name, positioner):
    """It is asked for one as the last suspect's search ends."""
    chosen = built_in_plan(name, expected_suspects=0)
    if name == "ks-x-3141":
        parts = ("loop", "prohibited-bands", "conducted", "telecom", "radiated")
        chosen = built_in_plan(name, options={each: {"expected_suspects": 0} for each in parts})
    site = scene_for(chosen.method, "pass", 1, Rig(positioner=positioner, relays=False)).site()
    assert {step.time_s for step in Run(site, chosen).steps if step.stage == "maximize"} == {0}


def test_an_exact_estimate_gives_the_share_of_work_and_a_pause_adds_none():
    async def play():
        keeper = Timekeeper(lambda _: None)
        keeper.start(STEPS, {})
        keeper.begin(STEPS)
        await asyncio.sleep(100)
        keeper.stage("prescan")
        keeper.set_waiting(True)
        await asyncio.sleep(5000)
        keeper.set_waiting(False)
        await asyncio.sleep(150)
        return keeper.progress

    progress = run_virtual(play())
    assert progress.share == pytest.approx(0.25, abs=0.01)
    assert (progress.left_s, progress.elapsed_s) == pytest.approx((750, 5250))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 6), st.floats(0, 5000)), max_size=25))
def test_the_share_never_falls_and_never_passes_one(events):
    async def play():
        keeper, shares = Timekeeper(lambda _: None), [0.0]
        keeper.start(STEPS * 2, {})
        actions = [
            lambda _: keeper.begin(STEPS),
            lambda _: keeper.add(STEPS),
            lambda time_s: keeper.stage(STEPS[int(time_s) % 3].stage),
            lambda time_s: keeper.expect("final", time_s),
            lambda time_s: keeper.set_waiting(time_s > 2500),
            keeper.credit,
            lambda _: keeper.tally(),
        ]
        for kind, time_s in events:
            actions[kind](time_s)
            for _ in range(2):
                shares.append(keeper.progress.share)
                await asyncio.sleep(time_s)
        return shares

    shares = run_virtual(play())
    assert all(0 <= a <= b + 1e-12 and b <= 1 for a, b in itertools.pairwise(shares))
