"""Salvaging databases whose pages are damaged."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from controller.station.ledger import Ledger
from controller.store import upkeep
from controller.store.checking import damaged_records
from controller.store.database import DamagedError
from controller.store.failures import damage_mark
from controller.store.inspection import inspect_in_steps
from controller.store.mending import Known
from controller.store.outbox import Outbox
from controller.store.runs import Store
from controller.store.salvage import is_sound, salvage
from controller.store.standing import read_standing
from controller.store.warnings import Warnings
from tests.cli.inside import invoke, invoke_json
from tests.store.filled import (
    FIRST_RELEASE,
    PAGE,
    add_run,
    contents,
    fill,
    flip_bit,
    query,
    root_page,
    zero_page,
)

DEMO = Known("demo")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return fill(tmp_path_factory.mktemp("original"), runs=4)


@pytest.fixture
def data(original, tmp_path):
    return shutil.copytree(original, tmp_path / "data")


def test_whichever_page_is_zeroed_it_is_noticed_and_the_rest_survives(original, tmp_path):
    before = contents(original)
    results = {row[1]: row[4] for row in before["runs"] if row[3] == "completed"}
    pages = (original / "emcsite.db").stat().st_size // PAGE
    # The second page is SQLite's map of pointers, which only writing consults.
    for page in {*range(1, pages + 1)} - {2}:
        data = shutil.copytree(original, tmp_path / str(page))
        zero_page(data, page)
        try:
            with Store(data) as store:
                noticed = any(list(inspect_in_steps(store, 0)))
        except DamagedError:
            noticed = damage_mark(data).exists()
        assert noticed or contents(data) == before, page
        salvage(data, DEMO)
        assert is_sound(data / "emcsite.db"), page
        after = contents(data)
        # Results have a second copy in the outbox, so none is lost with one page.
        assert [(row[1], row[4]) for row in after["runs"] if row[1] in results] == [
            *results.items()
        ]
        assert (
            sum(after[name] != before[name] for name in ("series", "attachments", "commands")) < 2
        )
        assert after["checkpoints"] in ([], before["checkpoints"]) or noticed, page
        assert after["sites"] == before["sites"], page
        with Store(data) as store:
            assert read_standing(store, "demo")["faults"], page
            assert Outbox(store, "demo").last_seq() >= len(before["records"]), page


def test_the_first_page_takes_nothing_with_it(data):
    before = contents(data)
    zero_page(data, 1)
    damaged = (data / "emcsite.db").read_bytes()
    done = salvage(data, DEMO)
    assert contents(data) == before
    assert done.damaged_file.read_bytes() == damaged
    (warning,) = Warnings(data).as_json()
    assert str(done.damaged_file) in warning["text"]
    assert "missing" not in warning["text"]


def test_the_first_page_of_the_first_release_takes_nothing_with_it(tmp_path):
    data = shutil.copytree(FIRST_RELEASE, tmp_path / "data")
    before = contents(data)
    zero_page(data, 1)
    salvage(data, Known())
    for name, rows in contents(data).items():
        assert [row[:-1] for row in rows] == before[name]


def test_what_is_only_in_a_crashs_log_is_salvaged(data, tmp_path):
    page = root_page(data, "commands")
    with Store(data) as store:
        add_run(Ledger(store, "demo"), 50)
        crashed = shutil.copytree(data, tmp_path / "crashed")
    zero_page(crashed, page)
    salvage(crashed, DEMO)
    assert contents(crashed) == contents(data) | {"commands": []}


def test_deleted_rows_do_not_come_back_from_free_pages(tmp_path):
    data = fill(tmp_path / "data", runs=12)
    with Store(data) as store:
        upkeep.Pruner(store, "demo").step(0)
        with upkeep.deleting(store):
            store.db.execute("DELETE FROM records WHERE seq BETWEEN 3 AND 50")
    before = contents(data)
    zero_page(data, 1)
    salvage(data, DEMO)
    assert contents(data) == before


def test_runs_whose_entries_are_lost_wait_for_a_person(data):
    zero_page(data, root_page(data, "queue"))
    assert "nightly, cut" in str(salvage(data, DEMO))
    with Store(data) as store:
        entries = Ledger(store, "demo").entries
    assert {key: each.parked for key, each in entries.items()} == {"nightly": True, "cut": True}


def test_a_lost_standing_doubts_only_the_checks_that_the_site_has_used(data):
    zero_page(data, root_page(data, "standing"))
    salvage(data, DEMO)
    with Store(data) as store:
        assert [mark["check"] for mark in read_standing(store, "demo")["faults"]] == [
            "reference-check"
        ]


def test_numbers_are_not_used_twice_when_the_outbox_loses_its_end_twice(data):
    highest = []
    for _ in range(2):
        last_leaf = (
            "SELECT max(path), pageno FROM dbstat WHERE name = 'records' AND pagetype = 'leaf'"
        )
        zero_page(data, query(data, last_leaf)[0][1])
        salvage(data, DEMO)
        highest += query(data, "SELECT max(seq) FROM records")[0]
    assert 1000 < highest[0] < highest[1]


def test_a_flipped_result_comes_back_from_the_outbox(data):
    before = contents(data)
    flip_bit(
        data, b'{"schema": 1, "run_id": "run-000", "site": "demo", "plan": "nightly", "status": "c'
    )
    with closing(sqlite3.connect(data / "emcsite.db")) as db:
        assert [each.run_id for each in damaged_records(db)] == ["run-000"]
    salvage(data, DEMO)
    assert contents(data) == before


class Killed(BaseException):
    pass


@pytest.mark.parametrize("renames", range(3))
def test_a_salvage_that_is_cut_off_at_any_rename_loses_nothing(data, monkeypatch, renames):
    before, rename, left = contents(data), Path.rename, iter(range(renames))

    def dying(path, target):
        if next(left, None) is None:
            raise Killed
        return rename(path, target)

    zero_page(data, 1)
    monkeypatch.setattr(Path, "rename", dying)
    with pytest.raises(Killed):
        salvage(data, DEMO)
    monkeypatch.undo()
    try:
        Store(data).close()
    except DamagedError:
        salvage(data, DEMO)
    assert contents(data) == before
    assert len(list(data.glob("emcsite.damaged-*"))) == 1
    assert Warnings(data).standing


def test_other_connections_follow_to_the_salvaged_file(data):
    page = root_page(data, "commands")
    with Store(data) as writer, Store(data, create=False) as reader:
        zero_page(data, page)
        salvage(data, DEMO)
        add_run(Ledger(writer, "demo"), 50)
        assert reader.result("last")["run_id"] == "run-050"
    assert ("run-050",) in query(data, "SELECT id FROM runs")
    assert [each.code for each in Warnings(data).standing] == ["database-damaged"]


def test_the_outbox_sends_nothing_damaged(data):
    flip_bit(data, b'"event": "paused')
    uid = json.loads(query(data, "SELECT payload FROM records WHERE kind = 'result'")[0][0])["uid"]
    flip_bit(data, uid.encode())
    flip_bit(data, query(data, "SELECT substr(data, 1, 40) FROM series")[0][0])
    with Store(data) as store:
        sent = [json.loads(each.payload) for each in Outbox(store, "demo").pending()]
    assert [each["seq"] for each in sent] == list(range(1, len(sent) + 1))
    assert sent[-1]["event"] == "record-damaged"
    assert [each["verdict"] for each in sent if "setup" in each] == ["pass"] * 4
    assert [each["data"] is None for each in sent if "data" in each] == [True] + [False] * 7


def test_the_command_salvages_to_another_folder_and_spares_a_sound_file(data, tmp_path):
    before = contents(data)
    assert invoke("salvage", "--data", data).exit_code == 2
    zero_page(data, 1)
    assert invoke_json("salvage", "--data", data, "--to", tmp_path / "new")["runs"] == 6
    assert contents(tmp_path / "new") == before
    assert invoke("salvage", "--data", data, "--to", tmp_path / "new").exit_code == 2
    assert "Runs salvaged: 6" in invoke("salvage", "--data", data).stdout
