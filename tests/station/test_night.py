"""What a second STOP, a restart, a silent instrument or a clock must not do to a night's work."""

import asyncio
import dataclasses
from datetime import timedelta

import pytest

from controller.station.stopping import Stopper
from hal.devices import LinkError
from hal.sim.clock import run_virtual
from tests.station.serving import SHORT, SURVEY, serve
from tests.station.test_queue import BY_HAND, clock, interrupt  # noqa: F401

pytestmark = pytest.mark.usefixtures("slow_instruments")


def now_s():
    return asyncio.get_running_loop().time()


def silence(device, lasts_s, names=("connect", "sweep", "read", "set_input")):
    until_s = now_s() + lasts_s
    for name in names:

        async def call(*given, own=getattr(device, name), **keys):  # noqa: B008
            if now_s() < until_s:
                raise LinkError("It does not answer.")
            return await own(*given, **keys)

        setattr(device, name, call)


def test_a_driver_that_needs_connecting_first_still_gets_its_stop():
    calls = []

    class Table:
        async def connect(self):
            calls.append("connect")

        async def stop(self):
            calls.append("stop")
            if "connect" not in calls:
                raise LinkError("Connect first.")

        async def close(self):
            calls.append("close")

    async def script():
        stopper = Stopper({"turntable": Table()}, None)
        return await stopper.stop(), await stopper.confirmed(1)

    assert run_virtual(script()) == ([], True)
    assert calls == ["stop", "connect", "stop", "close"]


def test_a_stop_does_not_wait_behind_one_whose_confirmation_hangs():
    sent_s = []

    class Table:
        async def stop(self):
            sent_s.append(now_s())
            await asyncio.sleep(2.5 if len(sent_s) == 1 else 0)

        async def close(self):
            pass

    async def script():
        stopper = Stopper({"turntable": Table()}, None)
        stopper.demand()
        await asyncio.sleep(0.5)
        return await stopper.stop()

    assert run_virtual(script()) == []
    assert sent_s[1] - sent_s[0] == pytest.approx(0.5, abs=0.01)


def test_a_second_stop_removes_no_waiting_run(tmp_path):
    async def script(rig):
        ids = [await rig.submit(), await rig.submit(SURVEY)]
        await rig.stage("prescan")
        await rig.ask("abort")
        await rig.ended(ids[0])
        at_s = now_s()
        second = await rig.ask("abort")
        assert ("run_id" in second, second["stop_owed"]) == (False, [])
        assert rig.world.table.stops_s[-1] >= at_s
        assert (await rig.result(ids[1]))["status"] == "queued"

    serve(tmp_path, script)


def test_nor_an_interrupted_one(tmp_path):
    async def script(rig):
        await rig.until(lambda state: state["prompt"])
        await rig.ask("abort")
        await asyncio.sleep(30)
        assert (await rig.result(run_id))["status"] == "interrupted"

    run_id = serve(tmp_path, interrupt, resume="ask")
    serve(tmp_path, script, resume="ask")


def test_a_stop_behind_submissions_lets_none_of_them_start(tmp_path):
    async def script(rig):
        *ids, _ = await asyncio.gather(*(rig.submit(SURVEY) for _ in range(3)), rig.ask("abort"))
        await asyncio.sleep(30)
        assert [(await rig.result(each))["status"] for each in ids] == ["queued"] * 3

    serve(tmp_path, script)


@pytest.mark.parametrize("resume", ["auto", "ask"])
def test_manual_mode_never_resumes(tmp_path, resume):
    async def first(rig):
        run_id = await rig.submit("jog")
        await rig.activity("waiting")
        await rig.ask("jog", eut_on=False)
        await asyncio.sleep(5)
        return run_id

    async def second(rig):
        await asyncio.sleep(30)
        assert (rig.state["activity"], rig.world.eut_on) == ("idle", False)
        assert (await rig.result(run_id))["status"] == "aborted"

    run_id = serve(tmp_path, first, resume=resume)
    serve(tmp_path, second, resume=resume)


def test_a_run_that_was_waiting_for_a_person_asks_before_it_goes_on(tmp_path):
    async def first(rig):
        await rig.submit(BY_HAND)
        await rig.until(lambda state: state["prompt"])

    async def second(rig):
        await asyncio.sleep(30)
        assert (rig.state["prompt"]["topic"], rig.state["run"]) == ("resume", None)

    serve(tmp_path, first, resume="auto")
    serve(tmp_path, second, resume="auto")


@pytest.mark.parametrize("resume", ["auto", "ask"])
def test_a_receiver_that_takes_45_s_to_reboot_is_waited_for(tmp_path, resume):
    async def script(rig):
        ids = [await rig.submit(), await rig.submit(SURVEY)]
        await rig.stage("prescan")
        silence(rig.station.engine.site.receiver, 45)
        await rig.ended(ids[1])
        first = await rig.result(ids[0])
        assert (first["verdict"], len(first["interruptions"])) == ("pass", 1)
        await asyncio.sleep(2)
        told = await rig.events()
        assert ("instrument-silent" in told, "fault" in told) == (True, False)
        assert (told[-1], told.count("queue-empty")) == ("queue-empty", 1)

    serve(tmp_path, script, resume=resume)


def test_one_that_stays_away_pauses_the_queue_and_the_work_is_kept(tmp_path):
    async def script(rig):
        run_id = await rig.submit()
        await rig.stage("maximize")
        silence(rig.station.engine.site.receiver, 200)
        await rig.until(lambda state: state["paused"])
        assert "did not come back" in (await rig.records("event"))[-1]["text"]
        await asyncio.sleep(200)
        await rig.ask("resume")
        assert (await rig.ended(run_id))["verdict"] == "pass"

    serve(tmp_path, script, instrument_wait="1 min")


def test_a_resume_that_comes_too_early_after_a_reload_keeps_the_work(tmp_path):
    async def script(rig):
        run_id, site = await rig.submit(), rig.station.engine.site
        rig.station.rebuild = lambda: dataclasses.replace(site)
        await rig.stage("prescan")
        silence(site.receiver, 400)
        await rig.until(lambda state: state["paused"])
        assert (await rig.ask("reload"))["ok"]
        await rig.ask("resume")
        await rig.until(lambda state: state["paused"] or state["last_result"])
        assert (await rig.result(run_id))["status"] == "interrupted"

    serve(tmp_path, script, instrument_wait="1 min")


def test_a_door_that_opened_meanwhile_makes_it_ask(tmp_path):
    async def script(rig):
        await rig.submit()
        await rig.stage("prescan")
        silence(rig.station.engine.site.receiver, 60)
        await rig.activity("blocked")
        rig.contacts["door"].is_closed = False
        await asyncio.sleep(5)
        rig.contacts["door"].is_closed = True
        await asyncio.sleep(90)
        assert rig.state["prompt"]["topic"] == "resume"

    serve(tmp_path, script, contacts=["door"], resume="ask")


@pytest.mark.parametrize(("wait", "role"), [("0 s", "receiver"), ("10 min", "turntable")])
def test_without_a_wait_or_with_an_axis_under_way_a_fault_latches(tmp_path, wait, role):
    async def script(rig):
        await rig.submit(SHORT)
        await rig.stage("prescan")
        await rig.until(lambda _: rig.world.table.moving(now_s()))
        names = {"receiver": ("sweep", "read"), "turntable": ("_look", "_halt")}[role]
        silence(getattr(rig.station.engine.site, role), 100, names)
        await rig.activity("fault")

    serve(tmp_path, script, instrument_wait=wait)


def test_a_waiting_run_that_is_damaged_is_named_and_the_others_go_on(tmp_path):
    async def script(rig):
        await rig.ask("pause")
        ids, store = [await rig.submit(SURVEY), await rig.submit(SURVEY)], rig.station.store
        spoil = "UPDATE runs SET result = replace(result, '120', '121') WHERE id = ?"
        await rig.station.engine.write(lambda: store.db.execute(spoil, ids[:1]))
        await rig.ask("resume")
        assert (await rig.ended(ids[1]))["status"] == "completed"
        assert "is damaged" in (await rig.result(ids[0]))["error"]

    serve(tmp_path, script)


@pytest.mark.parametrize("steps_days", [(-2, 2), (2,)])
def test_a_single_run_keeps_its_hour_when_the_clock_is_corrected(tmp_path, clock, steps_days):  # noqa: F811
    async def script(rig):
        await rig.submit(SURVEY, start_at="03:00")
        for days in steps_days:
            await asyncio.sleep(5)
            clock[0] += timedelta(days=days)
        await asyncio.sleep(60)
        assert (rig.state["queued"], rig.state["last_result"]) == (1, None)
        clock[0] += timedelta(hours=15)
        await rig.until(lambda state: state["last_result"])

    serve(tmp_path, script)


def test_nor_does_it_start_if_the_clock_steps_just_after_the_queue_was_reviewed(
    tmp_path,
    clock,  # noqa: F811
    monkeypatch,
):
    steps = [timedelta(days=2)]

    def step_the_clock(*_):
        clock[0] += steps.pop() if steps else timedelta()

    async def script(rig):
        await rig.submit(SURVEY, start_at="03:00")
        await asyncio.sleep(5)
        monkeypatch.setattr("controller.station.service.engine.require_room", step_the_clock)
        await asyncio.sleep(60)
        assert (steps, rig.state["queued"], rig.state["last_result"]) == ([], 1, None)

    serve(tmp_path, script)


@pytest.mark.parametrize("by_id", [False, True])
def test_the_reply_to_a_stop_names_a_run_that_ended_before_the_command_had_its_turn(
    tmp_path, by_id
):
    async def script(rig):
        run_id = await rig.submit(BY_HAND)
        await rig.until(lambda state: state["prompt"])
        async with rig.station.engine.turn:
            stop = asyncio.create_task(rig.ask("abort", run_id=run_id if by_id else None))
            await asyncio.sleep(10)
            assert (await rig.result(run_id))["status"] == "aborted"
        assert (await stop).get("run_id") == run_id

    serve(tmp_path, script)
