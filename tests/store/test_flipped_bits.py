"""Bits that flip outside the records: in the tables' definitions, and in a site's own row."""

import asyncio
import shutil

import pytest

from controller.store.checking import damaged_records
from controller.store.inspection import inspect_in_steps
from controller.store.outbox import Outbox
from controller.store.queue import Queue
from controller.store.runs import Store
from controller.store.salvage import is_sound
from tests.cli.inside import invoke, invoke_json
from tests.station.serving import serve
from tests.store.filled import FIRST_RELEASE, PAGE, contents, fill, overwrite, query, root_page
from tests.store.flipping import flip


@pytest.fixture
def data(tmp_path):
    return fill(tmp_path / "data", runs=1, points=10)


def flip_everywhere(data, text, bit=0):
    """The last byte of the text, in free pages too."""
    content, at = (data / "emcsite.db").read_bytes(), -1
    assert text in content
    while (at := content.find(text, at + 1)) >= 0:
        last = at + len(text) - 1
        overwrite(data / "emcsite.db", last, bytes([content[last] ^ 1 << bit]))


async def warnings(rig):
    return [each["code"] for each in (await rig.until(lambda state: state["warnings"]))["warnings"]]


@pytest.mark.parametrize(
    ("release", "text", "bit"),
    [
        (False, b'"applied_at', 0),
        (False, b"CREATE TRIGGER", 7),
        (False, b"result TEXT NOT NULL", 7),
        (True, b" payload", 0),
        (True, b"m001_tables", 7),
    ],
)
def test_a_damaged_definition_is_named_and_the_daemon_starts(data, tmp_path, release, text, bit):
    if release:
        data = shutil.copytree(FIRST_RELEASE, tmp_path / "old")
    ids = query(data, "SELECT id FROM runs ORDER BY number")
    flip_everywhere(data, text, bit)
    assert not is_sound(data / "emcsite.db")
    copy = shutil.copytree(data, tmp_path / "copy")
    done = invoke("backup", tmp_path / "backup.db", "--data", copy)
    assert (done.exit_code, "emcsite salvage" in done.stderr) == (4, True)
    assert serve(data, warnings) == ["database-damaged"]
    assert query(data, "SELECT id FROM runs ORDER BY number")[: len(ids)] == ids


def test_a_definition_that_changes_under_the_daemon_is_noticed(data, monkeypatch):
    monkeypatch.setattr("controller.station.service.housekeeping.UPKEEP_EVERY_S", 0.0)

    async def script(rig):
        await asyncio.sleep(30)
        store = rig.station.store
        await store.call(lambda: store.db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall())
        await store.call(flip_everywhere, data, b" caption")
        return await warnings(rig)

    assert serve(data, script) == ["database-damaged"]
    assert len(query(data, "SELECT caption FROM attachments")) == 1


@pytest.mark.parametrize("damage", ["pause", "stream", "undecodable stream"])
def test_a_sites_pause_and_stream_come_back_from_its_outbox(data, damage):
    before = contents(data)["sites"]
    with Store(data) as store:
        if damage == "pause":
            # SQLite stores 0 and 1 as the types 8 and 9, which differ in one bit.
            with store.writing():
                store.db.execute("UPDATE sites SET paused = 0")
        else:
            flip(data, "sites", "stream", bit=0 if damage == "stream" else 7)
        assert [each.table for each in damaged_records(store.db.conn)] == ["sites"]
        assert Queue(store, "demo").paused()
        Outbox(store, "demo").add_event("started", "Started.")
    assert contents(data)["sites"] == before


def test_a_record_whose_state_is_damaged_is_still_sent(data):
    with Store(data) as store, store.writing():
        store.db.execute("UPDATE records SET state = 'pendinf' WHERE kind = 'result'")
    assert invoke("salvage", "--to", data.parent / "new", "--data", data).exit_code == 0
    with Store(data.parent / "new") as store:
        assert "result" in [record.kind for record in Outbox(store, "demo").pending()]


@pytest.mark.parametrize("bit", [0, 7])
def test_a_damaged_label_misleads_no_command_and_is_mended(data, bit):
    flip(data, "run_labels", "id", bit=bit)
    copy = shutil.copytree(data, data.parent / "copy")
    assert "No spectra are left" in invoke("prune", "--free", 10**9, "--data", copy).stderr
    moved = invoke_json("archive", data.parent / "old", "--keep", 0, "--data", copy)["moved"]
    assert query(data.parent / "old", "SELECT id FROM runs") == [(*moved,)] == [("run-000",)]
    with Store(data) as store:
        assert not any(list(inspect_in_steps(store, 0)))
    assert invoke_json("prune", "--free", 10**9, "--data", data)["pruned"] == ["run-000"]


@pytest.mark.parametrize(("taker", "owner"), [("runs", "series"), ("series", "runs")])
def test_a_pointer_into_another_table_loses_no_row(tmp_path, taker, owner):
    data = fill(tmp_path / "data", runs=8, points=200)
    before, content = contents(data), (data / "emcsite.db").read_bytes()
    # Bytes 8 to 11 of an interior page point to its last child.
    taken, given = ((root_page(data, name) - 1) * PAGE for name in (taker, owner))
    assert content[taken] == content[given] == 5
    overwrite(data / "emcsite.db", taken + 8, content[given + 8 : given + 12])
    assert invoke_json("salvage", "--data", data)["lost"] == []
    after = contents(data)
    assert (after["runs"], after["series"]) == (before["runs"], before["series"])
