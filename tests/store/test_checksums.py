"""Every kind of record is checked, and a damaged one takes no other with it."""

import json
import sqlite3
import zlib
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.store.checking import Position, check_step, damaged_records
from controller.store.checksums import TABLES, DamagedRecordError, Row, checksum
from controller.store.collected import Arrival, Collected
from controller.store.database import DamagedError
from controller.store.queue import Queue
from controller.store.runs import Store
from controller.store.series import Series
from controller.store.standing import write_standing
from tests.oversized import chunk, png
from tests.records import event
from tests.store.flipping import flip

PNG = png(extra=chunk(b"prVt", bytes(range(256)) * 1500))
SERIES = Series({"role": "prescan", "name": "모뎀"}, {"level_db": np.arange(50.0)})


def result(run_id, status="completed", site="a", **keys):
    return {"run_id": run_id, "site": site, "status": status, "verdict": "fail"} | keys


def fill(store):
    queue = Queue(store, "a")
    for run_id in ("r1", "r2"):
        store.save(result(run_id, "interrupted", level_db=41.5), [SERIES, SERIES])
        store.attach(run_id, PNG, "The table")
        queue.put({"run_id": run_id, "start_s": 1000})
        queue.keep(run_id, {"1/a": SERIES, "1/b": SERIES})
    queue.note_obeyed("digest", {"id": "c1", "ok": True, "run_id": "r1"})
    write_standing(store, "a", {"faults": []})
    Collected(store).add([Arrival("far", "event", event("far", 1))])


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as opened:
        fill(opened)
        yield opened


def names(store):
    return [record.name for record in damaged_records(store.db.conn)]


def test_the_checksum_is_the_documented_one():
    row = {"id": "r", "site": None, "status": "모", "result": b"{}"}
    assert checksum("runs", row) == zlib.crc32(b"\xffr\xfe\xff\xeb\xaa\xa8\xff{}")


@pytest.mark.parametrize("bit", [0, 7], ids=["still text", "not UTF-8"])
@pytest.mark.parametrize(
    ("table", "column", "after", "name"),
    [
        ("runs", "result", b'"level_db": 4', "The result of run r1"),
        ("runs", "status", b"", "The result of run r1"),
        ("series", "about", b'"role": "', "Series 0 of run r1"),
        ("series", "data", b"x", "Series 0 of run r1"),
        ("attachments", "data", PNG[:300_000], "Picture 1 of run r1"),
        ("attachments", "caption", b"", "Picture 1 of run r1"),
        ("queue", "entry", b": 10", "The queue entry of run r1"),
        ("checkpoints", "about", b'"role": "', "Checkpoint 1/a of run r1"),
        ("standing", "state", b'{"', "The record of the checks of site a"),
        ("commands", "reply", b'"r', "The reply to command c1"),
        ("collected", "payload", b'"text": "', "Collected record 1 of site far"),
    ],
    ids=lambda value: value if isinstance(value, str) and " " not in value else "",
)
def test_a_flipped_bit_is_found_and_named(store, table, column, after, name, bit):
    assert names(store) == []
    flip(store.folder, table, column, after=after, bit=bit)
    assert names(store) == [name]


def test_no_bit_of_a_result_flips_unnoticed(tmp_path):
    with Store(tmp_path) as store:
        store.save(result("r1", level_db=41.5))
        store.db.execute("PRAGMA synchronous=OFF")

        def toggle(at, bit):
            with store.db.conn.blobopen("runs", "result", 1) as blob:
                blob[at] ^= 1 << bit

        for at in range(len(json.dumps(store.result("r1")))):
            for bit in range(8):
                toggle(at, bit)
                with pytest.raises(DamagedRecordError, match="The result of run r1 is damaged"):
                    store.result("last")
                toggle(at, bit)
        assert store.result("r1")["level_db"] == 41.5


def test_a_check_in_small_steps_goes_on_where_it_left_off(store):
    flip(store.folder, "runs", "result", "id = 'r2'")
    flip(store.folder, "collected", "payload")
    rows = sum(store.db[table].count for table in TABLES)
    position, found, steps = Position(), [], 0
    while position:
        with closing(sqlite3.connect(store.path)) as another:
            some, position = check_step(another, position, max_bytes=1)
        found, steps = found + some, steps + 1
    assert [(each.table, each.run_id) for each in found] == [("runs", "r2"), ("collected", None)]
    assert steps == rows + 1


def test_a_damaged_series_is_left_out_only_where_that_is_asked_for(store):
    flip(store.folder, "series", "data", "position = 1", at=9)
    flip(store.folder, "attachments", "caption", bit=7)
    with store.skipping_damage() as damaged:
        assert (len(store.series("r1")), store.attachments("r1")) == (1, [])
        assert (len(store.series("r2")), len(store.attachments("r2"))) == (2, 1)
    assert [each.name for each in damaged] == ["Series 1 of run r1", "Picture 1 of run r1"]
    with pytest.raises(DamagedRecordError, match="Series 1"):
        store.series("r1")
    with pytest.raises(DamagedRecordError, match="Picture 1"):
        store.attachment_data("r1", 1)
    assert store.attach("r1", PNG).number == 2


def test_one_damaged_checkpoint_drops_those_of_its_run(store):
    queue = Queue(store, "a")
    flip(store.folder, "checkpoints", "data", "key = '1/b'", at=9)
    assert (queue.checkpoints("r1"), set(queue.checkpoints("r2"))) == ({}, {"1/a", "1/b"})
    assert names(store) == []


@pytest.mark.parametrize(("table", "column"), [("queue", "entry"), ("runs", "result")])
def test_the_queue_leaves_out_and_names_a_damaged_run(store, table, column):
    flip(store.folder, table, column, bit=7)
    assert Queue(store, "a").entries() == [{"run_id": "r2", "start_s": 1000}]
    assert {k: v.table for k, v in Queue(store, "a").damaged().items()} == {"r1": table}
    assert Queue(store, "another").damaged() == {}


def test_a_run_under_way_writes_over_its_damaged_row(store):
    flip(store.folder, "runs", "status", bit=7)
    assert Queue(store, "a").status("r1") == "interrupted"
    store.save(result("r1", "running"))
    assert names(store) == []


def test_an_earlier_pass_does_not_stand_in_for_a_damaged_last_result(store):
    store.save(result("r3", verdict="pass"))
    store.save(result("r4"))
    flip(store.folder, "run_labels", "site", "id = 'r4'")
    assert Queue(store, "a").last_ended() == result("r4")
    flip(store.folder, "runs", "result", "id = 'r4'")
    assert Queue(store, "a").last_ended() is None


def test_a_command_whose_reply_is_damaged_still_counts_as_obeyed(store):
    flip(store.folder, "commands", "reply", bit=7)
    assert Queue(store, "a").obeyed("c1") == ("digest", {"id": "c1", "ok": True})


def test_a_zeroed_page_costs_the_list_one_run(tmp_path):
    with Store(tmp_path) as store:
        for run_id, letter in (("r1", "x"), ("r2", "y"), ("r3", "z")):
            store.save(result(run_id, notes=letter * 20_000))
    file = bytearray(store.path.read_bytes())
    start = file.index(b"y" * 4090) // 4096 * 4096
    file[start : start + 4096] = bytes(4096)
    store.path.write_bytes(file)
    with Store(tmp_path) as store:
        found = [each.text("id") if isinstance(each, Row) else str(each) for each in store.find()]
    assert found == ["r3", "The result of run r2 is damaged.", "r1"]


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    with Store(tmp_path_factory.mktemp("many")) as store:
        with store.writing():
            for n in range(2100):
                store.save(result(f"r{n}", site="ab"[n % 2], plan=f"Plan-{n % 3}"))
        yield store


@settings(max_examples=15)
@given(
    st.sampled_from([-1, 1, 1000, 1001]),
    st.integers(0, 1200),
    st.sampled_from([None, "b"]),
    st.sampled_from([[], ["PLAN-1", "fail"], ["%"]]),
)
def test_a_page_is_a_slice_of_the_runs_that_match(many, most, offset, site, words):
    expected = [
        f"r{n}"
        for n in reversed(range(2100))
        if (site is None or n % 2) and (not words or (n % 3 == 1 and words != ["%"]))
    ][offset:]
    found = [row.text("id") for row in many.find(most, offset, site, words)]
    assert found == (expected if most < 0 else expected[:most])


def test_finding_a_run_reads_few_rows(many):
    """Counted in SQLite's instructions, of which a walk through the runs takes several a row."""
    hundreds = []
    many.db.conn.set_progress_handler(lambda: hundreds.append(1), 100)
    queue = Queue(many, "a")
    assert (many.result("r5")["run_id"], many.result("last")["run_id"]) == ("r5", "r2099")
    assert (queue.entries(), queue.last_ended()["run_id"]) == ([], "r2098")
    many.save(result("s-unique"))
    assert many.result("s-")["run_id"] == "s-unique"
    with many.writing():
        many.db.execute("DELETE FROM runs WHERE id = 's-unique'")
    many.db.conn.set_progress_handler(None, 0)
    assert len(hundreds) < 20
    assert many.db["run_labels"].count == 2100


def test_a_damaged_row_number_ends_the_check_as_a_damaged_page_does(tmp_path):
    with Store(tmp_path) as store:
        for site in ("site-1", "site-2", "site-3"):
            write_standing(store, site, {})
    file = bytearray(store.path.read_bytes())
    # A cell has its size, its row's number, and a header of four bytes before these values.
    at = file.index(b"site-3{}") - 5
    assert file[at] == 3
    file[file.index(b"site-2{}") - 5], file[at] = 3, 2
    store.path.write_bytes(file)
    with Store(tmp_path) as store, pytest.raises(DamagedError, match="order"), store.reading():
        names(store)
