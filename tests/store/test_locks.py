"""Two programs at one database."""

import sqlite3
import threading
from contextlib import closing

import pytest

from controller.store.database import StoreError
from controller.store.runs import Store


def rival(folder):
    connection = sqlite3.connect(folder / "emcsite.db", check_same_thread=False)
    connection.execute("BEGIN IMMEDIATE")
    return closing(connection)


def test_a_new_database_waits_for_another_that_is_making_it(tmp_path):
    with rival(tmp_path) as other:
        done = threading.Timer(0.2, other.rollback)
        done.start()
        try:
            with Store(tmp_path) as store:
                assert store.db.journal_mode == "wal"
        finally:
            done.join()


def test_a_lock_is_not_blamed_on_the_disk(tmp_path):
    with Store(tmp_path) as store, rival(tmp_path):
        store.db.execute("PRAGMA busy_timeout=0")
        with pytest.raises(StoreError, match=r"locked\. Close the other program"):
            store.save({"run_id": "a", "site": "a", "status": "queued"})
