import asyncio
import re
import shutil
from datetime import UTC, datetime, timedelta

import pytest

from controller import wall
from controller.station.states import FOLLOWS, require_legal
from tests.station.serving import SHORT, SURVEY, serve

pytestmark = pytest.mark.usefixtures("slow_instruments")

BY_HAND = SHORT | {"eut": {"proof_of_life": "operator"}}


@pytest.fixture
def clock(monkeypatch):
    """The wall clock, which the test sets."""
    now = [datetime(2027, 3, 1, 12).astimezone()]
    monkeypatch.setattr(wall, "now", lambda: now[0].astimezone(UTC))
    monkeypatch.setattr(wall, "synchronized", lambda: True)
    return now


def test_runs_are_done_in_order_and_their_records_are_numbered(tmp_path):
    async def script(rig):
        ids = [await rig.submit(), await rig.submit(SURVEY)]
        await rig.ended(ids[1])
        results = await rig.records("result")
        assert [(r["run_id"], r["status"], r["verdict"]) for r in results] == [
            (ids[0], "completed", "pass"),
            (ids[1], "completed", None),
        ]
        every = results + await rig.records("event") + await rig.records("trace")
        assert sorted(each["seq"] for each in every) == list(range(1, len(every) + 1))

    serve(tmp_path, script)


def test_no_state_follows_an_end_and_every_other_can_end():
    for ending in ("completed", "aborted", "error"):
        with pytest.raises(RuntimeError):
            require_legal(ending, ending)
    assert all("aborted" in FOLLOWS[s] for s in ("queued", "running", "waiting", "interrupted"))


def test_the_stop_button_stops_the_axes_and_holds_the_queue_across_a_restart(tmp_path):
    async def first(rig):
        ids = [await rig.submit(), await rig.submit(SURVEY)]
        await rig.stage("prescan")
        at_s = asyncio.get_running_loop().time()
        assert (await rig.ask("abort"))["run_id"] == ids[0]
        assert (await rig.ended(ids[0]))["status"] == "aborted"
        assert any(0 <= each_s - at_s < 0.1 for each_s in rig.world.table.stops_s)
        return ids[1]

    async def second(rig):
        await asyncio.sleep(30)
        assert (rig.state["activity"], rig.state["queued"]) == ("paused", 1)
        await rig.ask("resume")
        await rig.ended(waiting)

    waiting = serve(tmp_path, first)
    serve(tmp_path, second)


def test_aborting_one_run_by_name_leaves_the_others(tmp_path):
    async def script(rig):
        ids = [await rig.submit(SURVEY) for _ in range(3)]
        await rig.stage("ambient")
        for run_id in ids[:2]:
            assert (await rig.ask("abort", run_id=run_id))["ok"]
        await rig.ended(ids[2])
        statuses = [(await rig.result(run_id))["status"] for run_id in ids]
        assert statuses == ["aborted", "aborted", "completed"]
        assert "no run" in (await rig.ask("abort", run_id=ids[2]))["error"]

    serve(tmp_path, script)


def test_a_prompt_is_answered_by_command(tmp_path):
    async def script(rig):
        run_id = await rig.submit(BY_HAND)
        prompt = (await rig.until(lambda state: state["prompt"]))["prompt"]
        assert (prompt["choices"], prompt["run_id"]) == (["yes", "no"], run_id)
        assert (await rig.result(run_id))["status"] == "waiting"
        assert "one of: yes, no" in (await rig.ask("answer", answer="maybe"))["error"]
        assert (await rig.ask("answer", answer="Yes", prompt_id=prompt["id"]))["ok"]
        await rig.until(lambda state: state["prompt"])
        late = await rig.ask("answer", answer="yes", prompt_id=prompt["id"])
        assert "has closed" in late["error"]
        await rig.ask("answer", answer="yes")
        assert (await rig.ended(run_id))["verdict"] == "pass"
        assert "No prompt" in (await rig.ask("answer"))["error"]

    serve(tmp_path, script)


def test_a_prompt_times_out_without_a_pass_or_a_latch(tmp_path):
    async def script(rig):
        assert (await rig.ended(await rig.submit(BY_HAND)))["verdict"] == "inconclusive"
        assert rig.state["activity"] == "idle"

    serve(tmp_path, script, timeout_s=20)


async def interrupt(rig):
    run_id = await rig.submit()
    await rig.stage("maximize")
    return run_id


@pytest.mark.parametrize(("answer", "status"), [("resume", "completed"), ("abort", "aborted")])
def test_a_site_that_asks_waits_for_an_answer(tmp_path, answer, status):
    async def script(rig):
        await asyncio.sleep(30)
        assert (rig.state["prompt"]["topic"], rig.state["fault"]) == ("resume", None)
        assert (await rig.result(run_id))["status"] == "interrupted"
        assert rig.world.mast.position(30) == 1.0
        await rig.ask("answer", answer=answer)
        await rig.until(lambda state: not state["queued"] and not state["run"])
        assert (await rig.result(run_id))["status"] == status

    run_id = serve(tmp_path, interrupt, resume="ask")
    serve(tmp_path, script, resume="ask")


def test_a_run_that_gets_nowhere_stops_resuming_by_itself(tmp_path):
    async def briefly(rig):
        await asyncio.sleep(5)
        return rig.state["activity"]

    serve(tmp_path, interrupt)
    seen = [serve(tmp_path, briefly, max_resumes=2) for _ in range(3)]
    assert seen == ["running", "running", "waiting"]


def test_a_fault_latches_until_reset_also_across_a_restart(tmp_path):
    async def first(rig):
        ids = [await rig.submit(), await rig.submit(SURVEY)]
        await rig.stage("prescan")
        rig.world.table.jam(asyncio.get_running_loop().time())
        # Either the driver or the controller notices it first.
        assert re.search("stalled|not moving", (await rig.ended(ids[0]))["error"])
        return ids[1]

    async def second(rig):
        await asyncio.sleep(30)
        assert (rig.state["activity"], rig.state["queued"]) == ("fault", 1)
        assert (await rig.events())[-1] == "fault"
        assert "fault is latched" in (await rig.ask("resume"))["error"]
        assert (await rig.ask("reset"))["ok"]
        await rig.ended(waiting)

    waiting = serve(tmp_path, first)
    serve(tmp_path, second)


@pytest.mark.parametrize("kind", ["e-stop", "door"])
def test_an_interlock_is_reset_only_at_the_site(tmp_path, kind):
    async def script(rig):
        run_id = await rig.submit()
        await rig.stage("prescan")
        rig.contacts[kind].is_closed, at_s = False, asyncio.get_running_loop().time()
        assert (await rig.ended(run_id))["status"] == "error"
        assert any(0 <= each_s - at_s < 0.1 for each_s in rig.world.table.stops_s)
        assert (await rig.ask("reset", local=True))["ok"] == (kind == "door")
        return rig.state["fault"]

    async def later(rig):
        assert "only at the site" in (await rig.ask("reset"))["error"]
        assert (await rig.ask("reset", local=True))["ok"]
        assert rig.state["activity"] == "idle"

    if serve(tmp_path, script, contacts=[kind]):
        serve(tmp_path, later)


def test_releasing_an_e_stop_starts_nothing(tmp_path):
    async def script(rig):
        rig.contacts["e-stop"].is_closed = False
        await rig.submit()
        await asyncio.sleep(5)
        rig.contacts["e-stop"].is_closed = True
        await asyncio.sleep(30)
        assert (rig.state["activity"], rig.world.mast.position(30)) == ("fault", 1.0)

    serve(tmp_path, script, contacts=["e-stop"])


def test_an_abort_holds_although_it_could_not_be_stored(tmp_path):
    async def script(rig):
        store = rig.station.store
        run_id = await rig.submit()
        await rig.stage("prescan")
        await store.call(store.db.execute, "PRAGMA query_only=ON")
        await rig.activity("blocked")
        assert (await rig.ask("abort"))["ok"]
        await store.call(store.db.execute, "PRAGMA query_only=OFF")
        await asyncio.sleep(30)
        assert (await rig.result(run_id))["status"] == "aborted"

    serve(tmp_path, script)


def test_a_weekly_run_is_moved_once_when_the_clock_goes_back(tmp_path, clock):
    async def script(rig):
        await rig.submit(SURVEY, start_at="03:00", every="7 d")
        clock[0] -= timedelta(days=1)
        await asyncio.sleep(5)
        assert await rig.events() == ["run-queued", "run-rescheduled"]

    serve(tmp_path, script)


def test_an_open_door_delays_a_start_and_may_open_during_a_prompt(tmp_path):
    async def script(rig):
        door = rig.contacts["door"]
        door.is_closed = False
        run_id = await rig.submit(BY_HAND)
        assert "door" in (await rig.activity("blocked"))["problem"]
        door.is_closed = True
        await rig.until(lambda state: state["prompt"])
        door.is_closed = False
        await rig.ask("answer", answer="yes")
        await asyncio.sleep(20)
        assert (rig.state["run"]["status"], rig.state["fault"]) == ("waiting", None)
        door.is_closed = True
        await rig.until(lambda state: state["prompt"])
        await rig.ask("answer", answer="yes")
        assert (await rig.ended(run_id))["verdict"] == "pass"

    serve(tmp_path, script, contacts=["door"])


def test_wind_parks_the_mast_until_it_drops(tmp_path):
    async def script(rig):
        run_id = await rig.submit()
        await rig.until(lambda state: ((state["position"] or {}).get("height_m") or 0) > 3)
        rig.contacts["weather"].is_closed = False
        await rig.activity("waiting")
        assert rig.state["position"]["height_m"] == pytest.approx(1.0, abs=0.01)
        rig.contacts["weather"].is_closed = True
        assert (await rig.ended(run_id))["verdict"] == "pass"

    serve(tmp_path, script, contacts=["weather"])


def test_a_nightly_survey_keeps_its_hour_whatever_the_clock_does(tmp_path, clock):
    def local(state):
        return (
            datetime.fromisoformat(state["queue"][0]["start_at"]).astimezone().strftime("%d %H:%M")
        )

    async def set_clock(day, hour):
        clock[0] = datetime(2027, 3, day, hour).astimezone()
        await asyncio.sleep(60)

    async def script(rig):
        await rig.submit(SURVEY, start_at="3:00", every="24 h", count=3)
        await set_clock(2, 2)
        assert (local(rig.state), await rig.records("result")) == ("02 03:00", [])
        await set_clock(2, 3)
        assert (local(rig.state), len(await rig.records("result"))) == ("03 03:00", 1)
        # Back a day: the next night is still the next one.
        await set_clock(1, 4)
        assert (local(rig.state), len(await rig.records("result"))) == ("02 03:00", 1)
        # Days later, in the afternoon: nothing is made up.
        await set_clock(9, 15)
        assert (local(rig.state), len(await rig.records("result"))) == ("10 03:00", 1)
        await set_clock(10, 3)
        await set_clock(11, 3)
        assert (rig.state["queued"], len(await rig.records("result"))) == (0, 3)

    serve(tmp_path, script)


def test_a_clock_that_jumps_back_a_day_in_mid_run_disturbs_only_labels(tmp_path, clock):
    async def script(rig):
        ids = [await rig.submit(), await rig.submit(SURVEY)]
        await rig.stage("prescan")
        clock[0] -= timedelta(days=1)
        assert (await rig.ended(ids[1]))["clock_synchronized"] is True
        jumped = await rig.result(ids[0])
        assert (jumped["verdict"], jumped["clock_synchronized"]) == ("pass", False)
        assert any("not synchronised" in note for note in jumped["notes"])
        assert 100 < jumped["site_time_s"] < 600
        assert [each["run_id"] for each in await rig.records("result")] == ids

    serve(tmp_path, script)


def test_a_disk_that_fills_up_stops_the_run_until_there_is_room(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)

    async def script(rig):
        run_id = await rig.submit()
        await rig.stage("prescan")
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1_000_000))
        assert "is full" in (await rig.activity("blocked"))["problem"]
        assert (await rig.result(run_id))["status"] == "interrupted"
        assert rig.world.table.stops_s[-1] > 10
        await asyncio.sleep(30)
        assert (await rig.events()).count("disk-full") == 1
        monkeypatch.undo()
        assert (await rig.ended(run_id))["verdict"] == "pass"

    serve(tmp_path, script)


@pytest.mark.parametrize("stage", ["prescan", "confirm"])
def test_writes_that_fail_lose_no_result(tmp_path, stage):
    async def script(rig):
        store = rig.station.store
        run_id = await rig.submit()
        await rig.stage(stage)
        # SQLite's own "database or disk is full", from the next new page on.
        await store.call(lambda: store.db.execute("PRAGMA max_page_count=1").fetchall())
        assert "full" in (await rig.activity("blocked"))["problem"]
        assert not rig.world.table.moving(asyncio.get_running_loop().time() + 2)
        await store.call(lambda: store.db.execute("PRAGMA max_page_count=999999").fetchall())
        assert (await rig.ended(run_id))["verdict"] == "pass"
        assert len(await rig.records("result")) == 1

    serve(tmp_path, script)
