import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.store.database import StoreError
from controller.store.runs import Store
from controller.store.series import Series


def result(run_id, status="completed"):
    return {"run_id": run_id, "site": "'; DROP TABLE runs; --", "status": status}


@given(st.lists(st.floats(), max_size=30))
def test_a_series_comes_back_exactly(numbers):
    columns = {"a": np.array(numbers), "b": -np.array(numbers)}
    back = Series.unpack(*Series({"role": "x"}, columns).pack())
    assert back.about == {"role": "x"}
    np.testing.assert_equal(back.columns, columns)


def test_runs_survive_reopening_in_their_order(tmp_path):
    with Store(tmp_path) as store:
        store.save(result("b1", "running"))
        store.save(result("a1"))
        store.save(result("b1"), [Series({"role": "x"}, {"v": np.arange(3.0)})])
    with Store(tmp_path, create=False) as store:
        assert store.results() == [result("a1"), result("b1")]
        assert store.result("b") == result("b1")
        assert store.result("last") == result("a1")
        assert store.series("b1")[0].columns["v"].tolist() == [0, 1, 2]
        with pytest.raises(InputError, match="no run '%'"):
            store.result("%")
        with pytest.raises(InputError, match="More than one"):
            store.result("")


def test_a_save_that_fails_stores_nothing(tmp_path):
    with Store(tmp_path) as store:
        with pytest.raises(TypeError):
            store.save(result("a"), [Series({"role": object()}, {"v": np.zeros(1)})])
        assert store.results() == []


@pytest.mark.parametrize("left_by", ["a clean stop", "a crash", "a backup"])
def test_a_newer_database_is_refused_untouched(tmp_path, left_by):
    folder = tmp_path / "data"
    with Store(folder) as store:
        store.db["_sqlite_migrations"].insert({"migration_set": "emcsite", "name": "m999"})
        if left_by == "a crash":
            folder = shutil.copytree(folder, tmp_path / "crashed")
        elif left_by == "a backup":
            store.db.disable_wal()

    def files():
        # The -shm file is only an index of the log, which every reader rebuilds.
        return {f.name: f.read_bytes() for f in folder.iterdir() if not f.name.endswith("-shm")}

    before = files()
    assert ("emcsite.db-wal" in before) == (left_by == "a crash")
    with pytest.raises(InputError, match="newer emcsite"):
        Store(folder)
    assert files() == before


def test_a_run_that_is_only_in_the_log_survives_a_crash(tmp_path):
    with Store(tmp_path / "data") as store:
        store.save(result("a"))
        crashed = shutil.copytree(store.folder, tmp_path / "crashed")
    with Store(crashed) as store:
        assert store.results() == [result("a")]


def test_a_foreign_database_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "emcsite.db")) as connection:
        connection.execute("CREATE TABLE other (x)")
    with pytest.raises(InputError, match="other program"):
        Store(tmp_path)


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "emcsite.db").write_text("rubbish" * 100)
    with pytest.raises(StoreError, match=r"emcsite\.db"):
        Store(tmp_path)
