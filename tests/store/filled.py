"""Data folders with known content, and the ways in which a disk fails them."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest

from controller.station.ledger import Event, Ledger
from controller.station.results import new_result
from controller.station.schedule import Timing
from controller.store.checksums import write_row
from controller.store.runs import Store
from controller.store.series import Series
from controller.store.standing import write_standing
from controller.store.tables import stored_tables

PAGE = 4096
FIRST_RELEASE = Path(__file__).parents[1] / "release" / "stored" / "0.1.0" / "data"
DRIFT = {"code": "reference-drift", "subject": "comb", "text": "Off.", "check": "reference-check"}


def series(role, points, seed=0):
    levels = np.random.default_rng(seed).random(points)
    return Series({"role": role, "name": role}, {"level_db": levels})


def add_run(ledger, number, points=600):
    """With a spectrum of about eight bytes a point."""
    result = new_result("demo", "nightly", "running") | {"run_id": f"run-{number:03}"}
    result["setup"]["plan"] = {"method": "radiated", "notes": "x" * 3000 * (number % 3)}
    ledger.record(result)
    ended = {"status": "completed", "verdict": "pass", "ended_at": f"2026-01-{number % 28 + 1:02}"}
    ledger.record(result | ended, None, [series("prescan", points, number), series("limit", 4)])


def fill(folder, runs=6, points=600):
    """Ended runs, a repeat, an interrupted run, a pause, a mark and a command."""
    with Store(folder) as store, store.writing():
        ledger = Ledger(store, "demo")
        for number in range(runs):
            add_run(ledger, number, points)
        row = {"run_id": "run-000", "number": 1, "media_type": "image/png", "caption": "EUT"}
        row |= {"point": None, "added_at": "2026", "data": b"\x89PNG" * 2000}
        write_row(store.db.conn, "attachments", row)
        nightly = new_result("demo", "nightly", "queued") | {"run_id": "nightly"}
        nightly["setup"]["plan"] = {"method": "radiated"}
        ledger.record(nightly, timing=Timing(start_epoch_s=4e9, every_s=86400), parked=False)
        cut = new_result("demo", "long", "running") | {"run_id": "cut"}
        cut["setup"]["plan"] = {"method": "radiated"}
        ledger.record(cut)
        ledger.keep(cut, {key: series("prescan", 300) for key in "abc"}, True)
        ledger.record(cut | {"status": "interrupted"})
        write_standing(store, "demo", {"faults": [DRIFT], "validations": []})
        ledger.announce(Event("reference-drift", "Off.", {"subject": "comb"}))
        ledger.announce(Event("paused", "The queue is paused."))
        ledger.queue.set_paused(True)
        ledger.queue.note_obeyed("d" * 32, {"id": "earlier", "ok": True})
    return folder


def query(folder, sql):
    with closing(sqlite3.connect(folder / "emcsite.db")) as db:
        return db.execute(sql).fetchall()


def contents(folder):
    return {name: query(folder, f"SELECT * FROM {name} ORDER BY rowid") for name in stored_tables()}


def root_page(folder, name):
    return query(folder, f"SELECT rootpage FROM sqlite_master WHERE name = '{name}'")[0][0]


def overwrite(path, offset, content):
    """By another process: closing the file here would drop this one's locks on it."""
    command = ["dd", f"of={path}", "oflag=seek_bytes", f"seek={offset}", "conv=notrunc"]
    subprocess.run(command, input=content, check=True, capture_output=True)


def zero_page(folder, number):
    overwrite(folder / "emcsite.db", (number - 1) * PAGE, bytes(PAGE))


def flip_bit(folder, text):
    """In the first place where the file holds this text."""
    content = (folder / "emcsite.db").read_bytes()
    offset = content.index(text) + len(text) - 1
    overwrite(folder / "emcsite.db", offset, bytes([content[offset] ^ 1]))


class SmallDisk:
    """A tmpfs. Only a function that `on_a_small_disk` calls has one."""

    def __init__(self, path, size_mb):
        self.path, self.data = path, path / "data"
        path.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size_mb}m", "none", path], check=True)

    def fill(self, leaving_bytes=0):
        with (self.path / "filler").open("ab", buffering=0) as file:
            with suppress(OSError):
                while True:
                    file.write(bytes(1 << 20))
            file.truncate(os.fstat(file.fileno()).st_size - leaving_bytes)

    def free(self):
        (self.path / "filler").unlink()

    def make_read_only(self):
        subprocess.run(["mount", "-o", "remount,ro", self.path], check=True)


def on_a_small_disk(scene, folder, size_mb):
    """Calls `scene(disk, folder)` in a process with mounts of its own."""
    unshare = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"]).returncode:
        assert not os.environ.get("CI"), "unshare --mount does not work here"
        pytest.skip("unshare --mount does not work here")
    code = f"""
from pathlib import Path
from runpy import run_path
from tests.store.filled import SmallDisk
folder = Path({str(folder)!r})
scene = run_path({scene.__code__.co_filename!r})[{scene.__name__!r}]
scene(SmallDisk(folder / "disk", {size_mb}), folder)
"""
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [*unshare, sys.executable, "-c", code], cwd=root, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
