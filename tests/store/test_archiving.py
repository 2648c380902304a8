"""Moving old runs to another data folder."""

import shutil

import pytest

from controller.station.ledger import Ledger
from controller.store import archiving, upkeep
from controller.store.outbox import Outbox
from controller.store.runs import Store
from controller.store.standing import write_standing
from tests.cli.inside import invoke, invoke_json
from tests.store.filled import FIRST_RELEASE, contents, fill, flip_bit, query

IDS = [f"run-00{number}" for number in range(6)]


@pytest.fixture
def data(tmp_path):
    return fill(tmp_path / "data")


def archive(data, *arguments):
    return invoke_json("archive", data.parent / "old", "--data", data, *arguments)


def test_runs_move_whole_and_the_site_keeps_the_rest(data, tmp_path):
    before, size = contents(data), (data / "emcsite.db").stat().st_size
    assert archive(data, "--before", "2026-01-03", "--keep", "0")["moved"] == IDS[:2]
    assert archive(data, "--keep", "1")["moved"] == IDS[2:5]
    assert archive(data, "--keep", "1")["moved"] == []
    here, there = contents(data), contents(tmp_path / "old")
    for name in ("runs", "series", "attachments"):
        # The archive numbers its runs itself.
        assert [row[1:] for row in there[name] + here[name]] == [row[1:] for row in before[name]]
    for name in ("queue", "checkpoints", "standing", "sites", "commands"):
        assert (here[name], there[name]) == (before[name], [])
    events = [row for row in before["records"] if row[4] == "event"]
    assert [row for row in here["records"] if row[4] == "event"][: len(events)] == events
    assert (data / "emcsite.db").stat().st_size < size
    assert invoke_json("show", "last", "--data", tmp_path / "old")["run_id"] == IDS[4]


def test_the_highest_number_stays_taken(tmp_path):
    with Store(fill(tmp_path / "data", runs=1)) as store:
        ledger = Ledger(store, "demo")
        ledger.end_unstarted("nightly", "aborted", "On request.")
        highest = ledger.outbox.last_seq()
        archive(store.folder, "--keep", "0")
        assert ledger.outbox.last_seq() > highest


def test_what_the_site_still_needs_stays(data):
    upkeep.note_broker(data, "demo", True)
    with Store(data) as store:
        write_standing(
            store, "demo", {"baselines": {"comb": {"run_id": IDS[1]}}, "validations": []}
        )
        # Each run has two events, two traces and a result.
        Outbox(store, "demo").mark_sent(range(1, 25))
    flip_bit(data, b"\x89PNG")
    done = archive(data, "--keep", "0")
    assert (done["damaged"], done["needed"]) == (IDS[:1], IDS[1:2])
    assert (done["moved"], done["awaiting_broker"]) == (IDS[2:4], IDS[4:])
    assert archive(data, "--keep", "0", "--undelivered")["moved"] == IDS[4:]


@pytest.mark.parametrize("step", ["_copy", "_delete"])
def test_a_move_that_is_cut_off_is_finished_by_the_next(data, tmp_path, monkeypatch, step):
    before, real = contents(data), getattr(archiving, step)

    def dying(*arguments):
        real(*arguments)
        if IDS[3] in arguments:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(archiving, step, dying)
        assert invoke("archive", tmp_path / "old", "--data", data, "--keep", "0").exit_code == 4
    assert (IDS[3],) in query(data, "SELECT id FROM runs")
    archive(data, "--keep", "0")
    assert contents(tmp_path / "old")["series"] == before["series"]
    assert query(tmp_path / "old", "SELECT id FROM runs") == [(each,) for each in IDS]
    assert query(data, "SELECT id FROM runs ORDER BY number") == [("nightly",), ("cut",)]


def test_a_run_is_not_deleted_for_a_copy_that_differs(data, tmp_path):
    with Store(tmp_path / "old") as old:
        old.save({"run_id": IDS[0], "site": "other", "status": "completed"})
    assert archive(data, "--keep", "4")["differing"] == IDS[:1]
    assert (IDS[0],) in query(data, "SELECT id FROM runs")


def test_the_first_releases_runs_can_be_moved(tmp_path):
    data = shutil.copytree(FIRST_RELEASE, tmp_path / "data")
    before = invoke_json("runs", "--data", data)
    assert archive(data, "--keep", "0", "--undelivered")["moved"]
    after = [
        run for place in (data, tmp_path / "old") for run in invoke_json("runs", "--data", place)
    ]
    assert sorted(after, key=str) == sorted(before, key=str)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["data"], "the data folder itself"),
        (["usb/old"], "no folder"),
        (["data/emcsite.db"], "is a file"),
        (["old", "--before", "May"], "write a day"),
    ],
)
def test_bad_input_is_refused(data, tmp_path, arguments, message):
    done = invoke("archive", tmp_path / arguments[0], *arguments[1:], "--data", data)
    assert (done.exit_code, message in done.stderr) == (2, True)
