"""A cable that a person has connected, from one queued run to the next."""

import asyncio
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from controller.methods.equipment.bench import Marker
from controller.methods.stages.memory import Work
from controller.methods.stages.takeover import witnesses
from hal.sim.scenarios import antenna_port, lobed_line
from tests.station.serving import SHORT, SURVEY, serve
from tests.station.test_night import silence

pytestmark = pytest.mark.usefixtures("slow_instruments")

BY_HAND = {"antenna_switch": {"driver": "manual"}, "position_poll": "1 s"}
CONNECT = "Connect 'bilog' to the receiver."
SUPPLY = "Set the EUT's supply to 230 V."


async def attend(rig, *plans, on_prompt=lambda: None):
    """Queues the plans and answers every prompt. Returns each run's prompts and its result."""
    prompts = {await rig.submit(each): [] for each in plans}
    last = list(prompts)[-1]
    while (rig.state["last_result"] or {}).get("run_id") != last:
        if prompt := rig.state["prompt"]:
            prompts[rig.state["run"]["run_id"]].append(prompt["text"])
            on_prompt()
            await rig.ask("answer")
        await asyncio.sleep(1)
    return list(prompts.values()), [await rig.result(run_id) for run_id in prompts]


def test_three_runs_need_the_cable_and_the_supply_set_once(tmp_path):
    plans = [SHORT | {"supply_voltages": [230]}] * 3
    prompts, results = serve(tmp_path, lambda rig: attend(rig, *plans), **BY_HAND)
    assert prompts == [[CONNECT, SUPPLY], [], []]
    assert [each["verdict"] for each in results] == ["pass"] * 3
    noted = [any("taken over" in note for note in each["notes"]) for each in results]
    assert noted == [False, True, True]


def test_a_receiver_that_reboots_does_not_make_the_run_ask_for_the_cable_again(tmp_path):
    async def script(rig):
        async def reboot():
            await rig.stage("maximize")
            silence(rig.station.engine.site.receiver, 45)

        return (await asyncio.gather(attend(rig, SHORT), reboot()))[0]

    prompts, (result,) = serve(tmp_path, script, **BY_HAND)
    assert (prompts, result["verdict"], len(result["interruptions"])) == ([[CONNECT]], "pass", 1)


def test_a_weaker_antenna_put_there_unseen_gives_no_pass(tmp_path):
    """At 15 dB less, the line is under the limit and still clear enough to prove life."""

    async def script(rig):
        ports = rig.world.ports
        right = ports["bilog"] = antenna_port([lobed_line(125e6, 36.0)])
        _, (first,) = await attend(rig, SHORT)
        ports["bilog"] = replace(right, loss_table=[(f, db + 15) for f, db in right.loss_table])
        prompts, (second,) = await attend(rig, SHORT, on_prompt=lambda: ports.update(bilog=right))
        return first["verdict"], prompts, second["verdict"], await rig.events()

    *seen, events = serve(tmp_path, script, **BY_HAND)
    assert seen == ["fail", [[CONNECT]], "fail"]
    assert "run-started-over" in events


def test_a_run_with_a_verdict_takes_nothing_over_that_no_marker_can_check(tmp_path):
    prompts, _ = serve(tmp_path, lambda rig: attend(rig, SURVEY, SURVEY, SHORT), **BY_HAND)
    assert prompts == [[CONNECT], [], [CONNECT]]


async def idle(rig):
    await asyncio.sleep(90)


async def aborted_run(rig):
    run_id = await rig.submit(SURVEY)
    await rig.stage("ambient")
    await rig.ask("abort", run_id=run_id)
    await rig.ended(run_id)


async def paused_run(rig):
    await idle(rig)
    run_id = await rig.submit(SURVEY)
    await rig.activity("waiting")
    await rig.ask("pause")
    await rig.ask("answer")
    await asyncio.sleep(5)
    await rig.ask("resume")
    await rig.ended(run_id)


async def manual_mode(rig):
    await attend(rig, {"name": "jog", "method": "jog", "limit": "ks-x-3141-b", "timeout": "5 s"})


@pytest.mark.parametrize(
    ("between", "contacts", "asks_again"),
    [
        (idle, (), True),
        (idle, ("door",), False),
        (aborted_run, (), True),
        (paused_run, (), True),
        (manual_mode, (), True),
    ],
)
def test_what_makes_the_next_run_ask_again(tmp_path, between, contacts, asks_again):
    async def script(rig):
        await attend(rig, SURVEY)
        await between(rig)
        return (await attend(rig, SURVEY))[0]

    assert serve(tmp_path, script, contacts=contacts, **BY_HAND) == [[CONNECT] * asks_again]


@pytest.mark.parametrize("door_opens", [False, True])
def test_a_door_may_open_for_the_cable_but_not_during_a_question(tmp_path, door_opens):
    async def script(rig):
        door, run_id = rig.contacts["door"], await rig.submit(SURVEY)
        # The climate is asked for first.
        for _ in range(2):
            await rig.until(lambda state: state["prompt"])
            door.is_closed = rig.state["prompt"]["topic"] == "climate"
            await asyncio.sleep(1)
            await rig.ask("answer", answer="21" if door.is_closed else "done")
            await asyncio.sleep(1)
            door.is_closed = True
        await rig.ended(run_id)
        run_id = await rig.submit(SURVEY)
        await rig.until(lambda state: state["prompt"])
        door.is_closed = not door_opens
        await asyncio.sleep(1)
        door.is_closed = True
        await rig.ask("answer", answer="21")
        await rig.until(lambda state: state["prompt"] or not state["run"])
        return rig.state["prompt"]

    climate = {"driver": "manual", "settings": {"humidity": False}}
    prompt = serve(tmp_path, script, contacts=["door"], climate=climate, **BY_HAND)
    assert (prompt and prompt["text"]) == (CONNECT if door_opens else None)


def test_an_eut_that_is_switched_by_hand_has_somebody_at_the_cables(tmp_path):
    keys = BY_HAND | {"eut_power": {"driver": "manual"}}
    prompts, _ = serve(tmp_path, lambda rig: attend(rig, SURVEY, SURVEY), **keys)
    assert prompts == [["Switch the EUT off.", CONNECT]] * 2


def test_lines_at_both_ends_are_read_again_beside_a_marker_in_the_middle():
    """A log-periodic in a bilog's place would match it at the marker alone."""
    at_hz = np.arange(30, 1001) * 1e6
    quiet_db, low_db, high_db = np.zeros((3, len(at_hz)))
    for mhz, least_db, most_db in ((40, 15, 15), (50, 20, 30), (300, 40, 40), (900, 15, 15)):
        low_db[mhz - 30], high_db[mhz - 30] = least_db, most_db

    def hold(min_db, max_db):
        return SimpleNamespace(
            frequency_hz=at_hz, min_db=min_db, max_db=max_db, pose=lambda _: None
        )

    work = Work(None, ambient=[hold(quiet_db, quiet_db)], timing=[hold(low_db, high_db)])
    life = SimpleNamespace(marker=Marker(None, 300e6, None, 40, 40))
    # The one at 50 MHz is stronger than its neighbour, but unsteady.
    assert [each.frequency_hz for each in witnesses([work], life)] == [40e6, 900e6, 300e6]
