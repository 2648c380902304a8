"""Disks that are really full, or read-only."""

import re
import shlex
import shutil

import pytest

from controller.store import upkeep
from controller.store.database import StoreError
from controller.store.mending import Known
from controller.store.runs import Store
from controller.store.salvage import salvage
from controller.store.warnings import Warnings
from tests.cli.inside import invoke, invoke_json
from tests.daemon import Daemon, wait_for
from tests.station.serving import SURVEY
from tests.store.filled import FIRST_RELEASE, contents, fill, on_a_small_disk, query, zero_page

MEGABYTE_OF_POINTS = 133_000


def remedy(problem, command, folder=""):
    """Types what the message says."""
    words = shlex.split(re.search(f"`emcsite ({command} .*?)`", problem)[1])
    done = invoke(*(folder if word == "FOLDER" else word for word in words))
    assert done.exit_code == 0, done.stderr


def recovering_beside_a_daemon(disk, folder):
    fill(disk.data, runs=24, points=MEGABYTE_OF_POINTS)
    with Daemon(disk.data, "--demo", "--speed", "1000") as daemon:
        wait_for((disk.data / "emcsite.spare").exists)
        disk.fill()
        remedy(wait_for(lambda: daemon.state()["problem"]), "prune")
        wait_for(lambda: not daemon.state()["problem"])
        run_id = daemon.ask("run", plan=SURVEY)["run_id"]
        daemon.ask("resume")
        wait_for(lambda: daemon.state()["last_result"]["run_id"] == run_id)
    assert query(disk.data, "SELECT count(*) FROM runs WHERE status = 'completed'") == [(25,)]


def test_the_remedy_in_the_message_unblocks_a_running_daemon(tmp_path):
    on_a_small_disk(recovering_beside_a_daemon, tmp_path, 80)


def recovering_a_file_that_cannot_shrink(disk, folder):
    for command in ("prune", "archive"):
        data = fill(shutil.copytree(FIRST_RELEASE, disk.path / command), 16, MEGABYTE_OF_POINTS)
        upkeep.keep_spare(data, 0)
        disk.fill()
        with pytest.raises(StoreError) as problem:
            upkeep.require_room(data, 15)
        remedy(str(problem.value), command, folder / "old")
        assert shutil.disk_usage(data).free < 15e6
        upkeep.require_room(data, 15)
        disk.free()
        shutil.rmtree(data)


def test_pages_freed_inside_a_file_of_the_first_release_are_room(tmp_path):
    on_a_small_disk(recovering_a_file_that_cannot_shrink, tmp_path, 60)


def reading(disk, folder):
    source = shutil.copytree(FIRST_RELEASE, folder / "source")
    places = {
        shutil.copytree(FIRST_RELEASE, disk.path / "first"): invoke_json("runs", "--data", source)
    }
    with Store(source) as store:
        store.save(store.result("last") | {"run_id": "only-in-the-log"})
        for name in ("crashed", "without-index"):
            places[shutil.copytree(source, disk.path / name)] = store.results()
    (disk.path / "without-index" / "emcsite.db-shm").unlink()
    places[shutil.copytree(source, disk.path / "stopped")] = places[disk.path / "crashed"]
    for state in (disk.fill, disk.make_read_only):
        state()
        for data, runs in places.items():
            assert invoke_json("runs", "--data", data) == runs
            run_id = next(run["run_id"] for run in runs if run["status"] == "completed")
            assert invoke_json("show", run_id, "--data", data)["run_id"] == run_id
            assert invoke("report", run_id, "-o", folder / "r.csv", "--data", data).exit_code == 0
            copy = folder / f"{data.name}-{state.__name__}"
            copy.mkdir()
            assert not invoke_json("backup", copy / "emcsite.db", "--data", data)["damaged"]
            assert invoke_json("runs", "--data", copy) == runs


def test_results_are_read_and_backed_up_on_a_full_or_read_only_disk(tmp_path):
    on_a_small_disk(reading, tmp_path, 20)


def salvaging(disk, folder):
    before = contents(fill(disk.data, runs=5, points=MEGABYTE_OF_POINTS))
    zero_page(disk.data, 1)
    damaged = (disk.data / "emcsite.db").read_bytes()
    disk.fill(leaving_bytes=100_000)
    with pytest.raises(StoreError, match="too full to salvage") as problem:
        salvage(disk.data, Known("demo"))
    assert (disk.data / "emcsite.db").read_bytes() == damaged
    remedy(str(problem.value), "salvage", folder / "elsewhere")
    assert contents(folder / "elsewhere") == before
    disk.fill(leaving_bytes=2_500_000)
    done = salvage(disk.data, Known("demo"))
    assert "the spectra of 5 runs are only in the damaged file" in str(done)
    assert contents(disk.data) == before | {"series": before["series"][1::2]}
    assert done.damaged_file.read_bytes() == damaged


def test_a_salvage_without_room_loses_nothing(tmp_path):
    on_a_small_disk(salvaging, tmp_path, 20)


def deleted_on_a_full_disk(disk, _):
    with Store(fill(disk.data)) as store:
        # As the daemon does at its start, which claims the room for them.
        Warnings(disk.data)
        disk.fill()
        store.path.unlink()
        with pytest.raises(StoreError, match="only copy"):
            store.db.keep_in_place()
        assert [each.code for each in Warnings(disk.data).standing] == ["write-back-failed"]
        disk.free()
        store.db.keep_in_place()
    assert len(query(disk.data, "SELECT id FROM runs")) == 8


def test_a_deleted_database_that_cannot_be_written_back_is_warned_of(tmp_path):
    on_a_small_disk(deleted_on_a_full_disk, tmp_path, 8)
