"""From the database format of release 0.1 to today's."""

import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from sqlite_utils import Database

from controller.store import schema
from controller.store.checking import Position, check_step, damaged_records
from controller.store.checksums import TABLES, DamagedRecordError, read_rows
from controller.store.database import transaction
from controller.store.runs import Store
from tests.store.flipping import flip

RELEASE = Path(__file__).parents[1] / "release" / "stored" / "0.1.0"
RESULTS = [
    r["result"] for r in json.loads((RELEASE / "contents.json").read_text())["runs"].values()
]
FAILED = "id = '20261224-a2b6a2c1e452'"
KILLED_AT = """
import os, signal, sqlite3, sys
from pathlib import Path
from controller.store.database import open_database

def connect(*arguments, connect=sqlite3.connect, **options):
    connection = connect(*arguments, **options)
    # With so small a cache, the unfinished changes reach the disk.
    connection.execute("PRAGMA cache_size=1")
    connection.set_trace_callback(
        lambda sql: sys.argv[2] in sql and os.kill(os.getpid(), signal.SIGKILL)
    )
    return connection

sqlite3.connect = connect
open_database(Path(sys.argv[1]), create=True)
"""


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(RELEASE / "data", tmp_path / "data")


def dump(folder):
    with closing(sqlite3.connect(folder / "emcsite.db")) as connection:
        return list(connection.iterdump())


def unchecked(store):
    return sum(store.db[table].count_where("checksum IS NULL") for table in TABLES)


def test_old_records_get_checksums_and_can_be_searched(folder):
    with Store(folder) as store:
        assert (unchecked(store), list(damaged_records(store.db.conn))) == (0, [])
        assert store.results() == RESULTS
        found = [row.json()["status"] for row in store.find(words=["모뎀", "0042"])]
        assert found == ["interrupted", "queued", "completed"]
        flip(folder, "runs", "result", FAILED, b'"verdict": "')
        assert [each.table for each in damaged_records(store.db.conn)] == ["runs"]


@pytest.mark.parametrize(("after", "bit"), [(b"", 0), (b'"verdict": "', 7)])
def test_damage_from_before_is_not_given_a_checksum(folder, after, bit):
    flip(folder, "runs", "result", FAILED, after, bit=bit)
    flip(folder, "series", "data", at=12)
    with Store(folder) as store:
        assert [each.table for each in damaged_records(store.db.conn)] == ["runs", "series"]
        assert len(store.results()) == len(RESULTS) - 1
        with pytest.raises(DamagedRecordError):
            store.result("20261224-a2b6")


def test_with_little_room_the_checksums_are_added_later(folder, monkeypatch):
    monkeypatch.setattr(
        schema, "shutil", SimpleNamespace(disk_usage=lambda _: SimpleNamespace(free=400_000))
    )
    with Store(folder) as store:
        assert unchecked(store) > 0
        assert store.results() == RESULTS
        position = Position()
        while position:
            with store.writing():
                found, position = check_step(store.db.conn, position, 50_000, add_checksums=True)
            assert found == []
        assert (unchecked(store), list(damaged_records(store.db.conn))) == (0, [])


@pytest.mark.parametrize("statement", ["UPDATE series SET", "CREATE TRIGGER run_removed"])
def test_a_killed_migration_changes_nothing(folder, statement):
    before = dump(folder)
    done = subprocess.run([sys.executable, "-c", KILLED_AT, folder, statement], check=False)
    assert done.returncode == -signal.SIGKILL
    assert dump(folder) == before
    with Store(folder) as store:
        assert (store.results(), unchecked(store)) == (RESULTS, 0)


def test_a_migration_that_fills_the_disk_changes_nothing(folder):
    before = dump(folder)
    with closing(Database(folder / "emcsite.db")) as db:
        db.execute("PRAGMA max_page_count=1")
        with pytest.raises(sqlite3.OperationalError, match="full"), transaction(db):
            schema.migrations.apply(db)
    assert dump(folder) == before


def test_the_old_format_can_be_read_without_a_write(folder):
    path = folder / "emcsite.db"
    before = path.read_bytes()
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as connection:
        schema.view_as_current(connection)
        assert [
            row.json() for row in read_rows(connection, "runs", "ORDER BY number DESC")
        ] == RESULTS
        assert list(damaged_records(connection)) == []
        query = "SELECT count(*) FROM run_labels WHERE instr(words, '0042')"
        assert connection.execute(query).fetchone() == (3,)
    assert path.read_bytes() == before
