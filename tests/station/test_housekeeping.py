"""A station looking after its own database."""

import asyncio
import shutil
import subprocess

import pytest

from controller.store import upkeep
from controller.store.backup import back_up
from controller.store.outbox import Outbox
from controller.store.runs import Store
from controller.store.warnings import Warnings
from tests.daemon import Daemon, wait_for
from tests.station.serving import SURVEY, serve
from tests.store.filled import contents, fill, flip_bit, overwrite, query, root_page, zero_page

TINY = {"quota_mb": 0.01}


@pytest.fixture
def data(tmp_path):
    return fill(tmp_path / "data", runs=3)


def copy(source, target):
    """By another process: closing the database's file here would drop the station's locks."""
    subprocess.run(["cp", "-r", source, target], check=True)


def with_spectra(data):
    return [
        run_id for (run_id,) in query(data, f"SELECT run_id FROM series WHERE {upkeep.PRUNABLE}")
    ]


async def warnings(rig):
    return [each["code"] for each in (await rig.until(lambda state: state["warnings"]))["warnings"]]


async def announced(rig, name):
    for _ in range(3000):
        if name in await rig.events():
            return
        await asyncio.sleep(1)
    raise AssertionError(name)


def test_without_a_broker_spectra_are_pruned_and_every_record_can_still_be_sent(data):
    async def script(rig):
        await announced(rig, "over-quota")
        assert rig.state["outbox"]["depth"] == 0
        rig.station.broker = "connected"
        await rig.until(lambda state: state["outbox"]["depth"] == state["outbox"]["last_seq"])
        assert len(await rig.records("result")) == 3
        assert [trace["data"] is None for trace in await rig.records("trace")] == [True, False] * 3

    serve(data, script, storage=TINY)
    assert with_spectra(data) == []


def test_with_a_broker_that_is_down_only_what_it_has_taken_is_pruned(data, monkeypatch):
    steps, step = [], upkeep.Pruner.step
    monkeypatch.setattr(upkeep.Pruner, "step", lambda *given: steps.append(1) or step(*given))

    async def script(rig):
        station = rig.station
        station.broker = "The broker can't be reached."
        await announced(rig, "over-quota")
        steps.clear()
        await asyncio.sleep(60)
        assert (steps, len(with_spectra(data))) == ([], 3)
        # The first run's five records, and all but the result of the second.
        await station.store.call(station.outbox.mark_sent, range(1, 10))
        await announced(rig, "pruned")

    serve(data, script, storage=TINY)
    assert with_spectra(data) == ["run-001", "run-002"]


def test_a_long_backlog_is_counted_without_reading_all_of_it(data, monkeypatch):
    monkeypatch.setattr("controller.store.outbox.MAX_COUNTED", 4)
    with Store(data) as store:
        outbox = Outbox(store, "demo")
        outbox.mark_sent([1, 2, 4])
        assert outbox.summary()["depth"] == outbox.last_seq() - 3


def test_a_warning_stands_across_starts_until_it_is_acknowledged(data):
    flip_bit(data, b"\x89PNG")

    async def first(rig):
        await announced(rig, "warning")
        assert "Picture 1 of run run-000 is damaged" in rig.state["warnings"][0]["text"]

    async def second(rig):
        assert await warnings(rig) == ["record-damaged"]
        assert rig.station.housekeeping.acknowledge() == 1

    async def third(rig):
        await asyncio.sleep(60)
        assert (rig.state["warnings"], (await rig.events()).count("warning")) == ([], 1)

    for script in (first, second, third):
        serve(data, script)


def test_many_warnings_of_one_kind_push_out_no_other(tmp_path):
    Warnings(tmp_path).add("database-damaged", "First.")
    for number in range(25):
        Warnings(tmp_path).add("record-damaged", f"{number} " + "\N{OHM SIGN}" * 2000)
    standing = Warnings(tmp_path).standing
    assert (standing[0].text, standing[-1].text[:3], len(standing)) == ("First.", "24 ", 20)


@pytest.mark.parametrize("table", [None, "queue", "attachments", "records_of_run"])
def test_damage_is_salvaged_at_the_start_or_in_the_background(data, table):
    before = contents(data)
    zero_page(data, root_page(data, table) if table else 1)

    async def script(rig):
        assert await warnings(rig) == ["database-damaged"]
        await announced(rig, "database-replaced")
        assert (rig.state["paused"], rig.state["queued"]) == (True, 2)

    serve(data, script)
    after = contents(data)
    assert all(
        after[name] == before[name] for name in ("runs", "series", "checkpoints", "commands")
    )


def test_a_header_that_forbids_writing_is_mended(data):
    overwrite(data / "emcsite.db", 18, b"\x06")

    async def script(rig):
        await rig.submit(SURVEY)
        assert await warnings(rig) == ["database-damaged"]

    serve(data, script)


def test_a_daemon_whose_folder_is_deleted_can_be_reached_again(data):
    with Daemon(data, "--demo") as daemon:
        data.rename(data.with_name("gone"))
        shutil.rmtree(data.with_name("gone"))
        wait_for((data / "demo.sock").exists)
        assert wait_for(lambda: daemon.state()["warnings"])[0]["code"] == "database-written-back"
    assert len(query(data, "SELECT id FROM runs")) == 5


def test_a_run_that_meets_damage_ends_all_the_same_and_the_queue_keeps_its_repeat(data):
    pages = [root_page(data, name) for name in ("queue", "sqlite_autoindex_series_1")]

    async def script(rig):
        await asyncio.sleep(60)
        assert (await rig.ask("resume"))["ok"]
        store, nightly = rig.station.store, rig.station.ledger.entries["nightly"]
        run_id = await rig.submit(SURVEY)
        await rig.activity("running")

        def damage():
            store.db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
            for page in pages:
                zero_page(data, page)

        await store.call(damage)
        assert (await rig.ended(run_id))["status"] == "completed"
        assert await warnings(rig) == ["database-damaged"]
        assert rig.station.ledger.entries["nightly"] == nightly

    serve(data, script)
    assert "86400" in query(data, "SELECT entry FROM queue WHERE run_id = 'nightly'")[0][0]


@pytest.mark.parametrize("how", ["deleted", "log deleted", "replaced"])
def test_a_database_that_is_taken_away_is_written_back(data, tmp_path, how, monkeypatch):
    # The warnings' file is read every few real seconds, which this virtual run may not last.
    monkeypatch.setattr("controller.station.service.housekeeping.UPKEEP_EVERY_S", 0.0)
    backup = back_up(data, tmp_path / "backup.db").path

    async def script(rig):
        run_id = await rig.submit(SURVEY)
        if how == "replaced":
            backup.replace(data / "emcsite.db")
        else:
            for path in data.glob("emcsite.db*" if how == "deleted" else "emcsite.db-wal"):
                path.unlink()
        await rig.ask("resume")
        await rig.ended(run_id)
        assert await warnings(rig) == ["database-written-back"]
        # What a crash at this moment would leave.
        copy(data, tmp_path / "crashed")
        return run_id

    last = serve(data, script)
    completed = query(
        tmp_path / "crashed", "SELECT id FROM runs WHERE status = 'completed' ORDER BY number"
    )
    assert [run_id for (run_id,) in completed] == ["run-000", "run-001", "run-002", last]
    assert len(list(data.glob("emcsite.replaced-*.db"))) == (how in ("log deleted", "replaced"))


def test_a_database_that_is_copied_over_is_noticed_and_takes_the_next_result(data, tmp_path):
    backup = back_up(data, tmp_path / "backup.db").path

    async def script(rig):
        await rig.ask("resume")
        await rig.ended(await rig.submit(SURVEY))
        await asyncio.sleep(10)
        used = rig.state["outbox"]["last_seq"]
        copy(backup, data / "emcsite.db")
        assert await warnings(rig) == ["database-overwritten"]
        run_id = await rig.submit(SURVEY)
        await rig.ended(run_id)
        assert min(r["seq"] for r in await rig.records("event") if r["run_id"] == run_id) > used
        return run_id

    assert (serve(data, script),) in query(data, "SELECT id FROM runs")
