"""Backups of real databases."""

import fcntl
import json
import os
import resource
import shutil
import sqlite3
import threading
from contextlib import closing
from datetime import UTC, datetime

import pytest

from controller import wall
from controller.cli.backup import backup
from controller.errors import InputError
from controller.store.backup import back_up
from controller.store.database import DamagedError, StoreError
from controller.store.runs import Store
from controller.store.warnings import Warnings
from tests.running import emcsite
from tests.store.filled import flip_bit


def save(store, name):
    store.save({"run_id": name, "site": "a", "status": "completed", "text": "x" * 5000})


def filled(folder):
    with Store(folder) as store, store.writing():
        for number in range(100):
            save(store, f"r{number}")
    return folder


def query(path, sql):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(sql).fetchone()[0]


@pytest.fixture
def data(tmp_path):
    return filled(tmp_path / "data #1?")


@pytest.fixture
def drive(tmp_path):
    (tmp_path / "drive").mkdir()
    return tmp_path / "drive"


def test_a_backup_holds_what_is_only_in_the_log_and_can_be_restored(data, drive, tmp_path):
    with Store(data) as store:
        save(store, "latest")
        made = back_up(data, drive / "copy.db")
    assert list(drive.iterdir()) == [drive / "copy.db"]
    assert query(made.path, "PRAGMA journal_mode") == "delete"
    (tmp_path / "new").mkdir()
    shutil.copy(made.path, tmp_path / "new" / "emcsite.db")
    with Store(tmp_path / "new", create=False) as restored:
        assert len(restored.results()) == 101
        assert restored.result("last")["run_id"] == "latest"


def test_backups_beside_a_writer_hold_only_whole_transactions(data, drive):
    wrote, done = threading.Event(), threading.Event()

    def write():
        with Store(data) as store:
            for number in range(10**9):
                with store.writing():
                    save(store, f"first{number}")
                    save(store, f"second{number}")
                wrote.set()
                if done.wait(0.001):
                    return

    writer, counts = threading.Thread(target=write), []
    writer.start()
    try:
        for _ in range(8):
            wrote.clear()
            assert wrote.wait(60)
            counts.append(query(back_up(data, drive, 1).path, "SELECT count(*) FROM runs"))
    finally:
        done.set()
        writer.join()
    assert all(count % 2 == 0 for count in counts)
    assert 100 < counts[0] < counts[-1]


def test_keep_spares_the_newest_even_if_the_clock_runs_backwards(data, drive, monkeypatch):
    made = []
    for day in (20, 19, 18, 17):
        monkeypatch.setattr(wall, "now", lambda day=day: datetime(2026, 1, day, tzinfo=UTC))
        made.append(back_up(data, drive, 2))
    assert sorted(drive.iterdir()) == [made[2].path, made[3].path]
    assert made[3].path.name.endswith("-000004-20260117T0000Z.db")
    assert made[3].removed == [made[1].path]


def test_keep_spares_other_files_and_the_backups_of_a_replaced_database(data, drive):
    old = back_up(data, drive).path
    shutil.rmtree(data)
    renamed = back_up(filled(data), drive).path.with_suffix(".audit.db")
    renamed.touch()
    newest = back_up(data, drive, 1).path
    assert set(drive.iterdir()) == {old, renamed, newest}


@pytest.mark.parametrize(
    ("name", "keep", "message"),
    [
        ("taken.db", None, "exists already"),
        ("dangling.db", None, "exists already"),
        ("usb", None, "no folder .*usb"),
        ("usb/copy.db", None, "no folder .*usb"),
        ("copy.db", 3, "--keep needs a folder"),
    ],
)
def test_a_wrong_destination_changes_nothing(data, drive, name, keep, message):
    (drive / "taken.db").write_text("mine")
    (drive / "dangling.db").symlink_to("nowhere")
    with pytest.raises(InputError, match=message):
        back_up(data, drive / name, keep)
    assert sorted(path.name for path in drive.iterdir()) == ["dangling.db", "taken.db"]
    assert (drive / "taken.db").read_text() == "mine"


def test_an_absent_or_empty_database_is_refused(drive, tmp_path):
    with pytest.raises(InputError, match="no results in"):
        back_up(tmp_path, drive)
    (tmp_path / "emcsite.db").touch()
    with pytest.raises(InputError, match="holds no results"):
        back_up(tmp_path, drive)


@pytest.mark.parametrize("where", [0, 0.5])
def test_a_damaged_database_does_not_push_out_a_good_backup(data, drive, where):
    good = back_up(data, drive).path
    with (data / "emcsite.db").open("rb+") as file:
        file.seek(int(good.stat().st_size * where) // 4096 * 4096)
        file.write(b"\xff" * 4096 * 4)
    with pytest.raises(DamagedError, match="damaged"):
        back_up(data, drive, 1)
    assert list(drive.iterdir()) == [good]


def test_room_is_left_for_the_station(data, drive, monkeypatch):
    usage = shutil.disk_usage(drive)._replace(free=150_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(StoreError, match=r"too full: 150\.0 MB is free.*the station 200 MB"):
        back_up(data, drive)
    assert not list(drive.iterdir())


def test_a_write_that_fails_midway_leaves_only_the_earlier_backup(data, drive):
    good = back_up(data, drive).path

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    done = emcsite("backup", drive, "--data", data, "--keep", "1", preexec_fn=limit)
    assert done.returncode == 4
    assert f"No backup was made in {drive}" in done.stderr
    assert list(drive.iterdir()) == [good]


def test_what_a_killed_backup_left_is_cleared(data, drive):
    first = back_up(data, drive).path
    for ending in ("", "-journal"):
        (drive / f".{first.name[:16]}.partial{ending}").write_text("half")
    second = back_up(data, drive).path
    assert sorted(drive.iterdir()) == [first, second]


def test_one_backup_at_a_time(data, drive):
    other = os.open(data, os.O_RDONLY)
    fcntl.flock(other, fcntl.LOCK_EX)
    with pytest.raises(StoreError, match="under way"):
        back_up(data, drive)
    os.close(other)


def test_the_command_tells_what_it_wrote_and_deleted(data, drive, capsys):
    backup(drive, data=data, as_json=True)
    first = json.loads(capsys.readouterr().out)["path"]
    backup(drive, keep=1, data=data)
    (second,) = drive.iterdir()
    wrote, deleted = capsys.readouterr().out.splitlines()
    assert wrote.startswith(f"Wrote and checked {second}")
    assert deleted == f"Deleted {first}"


def test_a_flipped_bit_is_named_and_pushes_out_no_intact_backup(data, drive, capsys):
    intact = back_up(data, drive).path
    flip_bit(data, b'"run_id": "r42", "site": "a')
    backup(drive, keep=1, data=data)
    told = capsys.readouterr()
    assert "checked" not in told.out
    assert told.err == "The result of run r42 is damaged.\n"
    newest = back_up(data, drive, 1).path
    assert sorted(drive.iterdir()) == [intact, newest]
    assert query(newest, "SELECT count(*) FROM runs") == 100
    assert [each.code for each in Warnings(data).standing] == ["record-damaged"]
