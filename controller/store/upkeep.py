"""The database's room on the disk: measuring it, and freeing it by dropping old spectra."""

import math
import os
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from controller.store.checksums import label, read_rows
from controller.store.connecting import connect_reader
from controller.store.database import FILE_NAME, StoreError
from controller.store.failures import room_remedy
from controller.store.runs import Store

MB = 1_000_000
# Limits, calibration tables and the path belong to the result, which must stand alone.
PRUNABLE = """CASE WHEN json_valid(about)
    THEN json_extract(about, '$.role') IN ('prescan', 'ambient') END"""
ENDED = "status IN ('completed', 'aborted', 'error')"
# Even deleting is a write. This much is held back on the disk, for the commands that free room.
SPARE_BYTES = 8 * MB
# Whatever is free inside the file, each write passes through the log beside it.
_LOG_MB = 4.0
_STEP_S, _STEP_RUNS = 0.02, 200


class DiskFullError(StoreError):
    pass


def require_room(folder: Path, reserve_mb: float) -> None:
    if _disk_free_mb(folder) < reserve_mb and (free_mb := room_mb(folder)) < reserve_mb:
        remedy = room_remedy(folder, f" --free {math.ceil(reserve_mb * 1.5) + 10}")
        raise DiskFullError(
            f"The disk that holds {folder} is full: {free_mb:.0f} MB are free, and "
            f"{reserve_mb:g} MB must be. {remedy}"
        )


def room_mb(folder: Path) -> float:
    """What new results can use: the disk's free space, and the free pages inside the file."""
    path, free_mb = folder / FILE_NAME, _disk_free_mb(folder)
    with (
        suppress(OSError, sqlite3.Error),
        closing(connect_reader(path, unlocked=False)) as connection,
    ):
        log = Path(f"{path}-wal")
        if free_mb + (log.stat().st_size / MB if log.exists() else 0) >= _LOG_MB:
            return free_mb + _pages_mb(connection, "freelist_count")
    return free_mb


def _disk_free_mb(folder: Path) -> float:
    """A folder that has been deleted is made again with the next write."""
    return shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free / MB


def _pages_mb(connection: sqlite3.Connection, count: str) -> float:
    pages, size = (connection.execute(f"PRAGMA {n}").fetchone()[0] for n in (count, "page_size"))
    return float(pages * size / MB)


def used_mb(store: Store) -> float:
    with store.reading():
        return _pages_mb(store.db.conn, "page_count") - _pages_mb(store.db.conn, "freelist_count")


def keep_spare(folder: Path, reserve_mb: float) -> None:
    """Claim the spare room, unless that would leave too little."""
    path = _spare_path(folder)
    with suppress(OSError):
        if not path.exists() and _disk_free_mb(folder) > reserve_mb + 2 * SPARE_BYTES / MB:
            with path.open("wb") as file:
                os.posix_fallocate(file.fileno(), 0, SPARE_BYTES)


def release_spare(folder: Path) -> None:
    """Only if the disk is too full to write to without it."""
    with suppress(OSError):
        if _disk_free_mb(folder) < SPARE_BYTES / MB:
            _spare_path(folder).unlink()


def _spare_path(folder: Path) -> Path:
    return folder / "emcsite.spare"


@contextmanager
def deleting(store: Store) -> Iterator[None]:
    """A transaction with a small log. Debian's SQLite would fill each freed page with zeros."""
    release_spare(store.folder)
    with store.writing():
        connection = store.db.conn
        (before,) = connection.execute("PRAGMA secure_delete").fetchone()
        connection.execute("PRAGMA secure_delete=OFF")
        try:
            yield
        finally:
            connection.execute(f"PRAGMA secure_delete={before}")
    if _disk_free_mb(store.folder) < 2 * SPARE_BYTES / MB:
        _fold_log(store)


def _fold_log(store: Store) -> None:
    """So that the next transaction uses the log's room again."""
    with suppress(sqlite3.OperationalError):
        store.db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()


def shrink(store: Store) -> None:
    """Give the free pages back to the disk, in short steps. A file of release 0.1 keeps them."""
    with store.reading():
        if not store.db.execute("PRAGMA auto_vacuum").fetchone()[0]:
            return
        while store.db.execute("PRAGMA freelist_count").fetchone()[0]:
            with deleting(store):
                # Python takes one step of a statement without columns, which frees one page.
                for _ in range(100):
                    store.db.conn.execute("PRAGMA incremental_vacuum(1)").close()
            give_way()
        _fold_log(store)


def give_way() -> None:
    """Between a command's transactions: a waiting daemon tries for the lock only each 0.1 s."""
    if time.monotonic() % 0.25 < 0.1:
        time.sleep(0.1)


def note_broker(folder: Path, site: str, has_broker: bool) -> None:
    """As an empty file, which can be made on a full disk."""
    marks = [folder / f".{site}.{word}" for word in ("no-broker", "broker")]
    with suppress(OSError):
        marks[not has_broker].unlink(missing_ok=True)
        if not marks[has_broker].exists():
            marks[has_broker].touch()


def forget_brokers(store: Store) -> None:
    """A daemon that is served with one notes it again at once."""
    with store.reading():
        for row in read_rows(store.db.conn, "sites"):
            if not row.damage:
                note_broker(store.folder, row.text("site"), False)


def awaits_broker(connection: sqlite3.Connection, folder: Path, run_id: str) -> bool:
    """Whether the run's site has a broker, which has yet to take its result or a trace."""
    query = """SELECT site FROM records
        WHERE run_id = ? AND kind != 'event' AND state != 'sent' LIMIT 1"""
    return any(
        has_broker(connection, folder, site)
        for (site,) in connection.execute(query, [run_id]).fetchall()
    )


def has_broker(connection: sqlite3.Connection, folder: Path, site: str) -> bool:
    """From when it is first served with one, until that is forgotten. Release 0.1 left no mark."""
    for word in ("broker", "no-broker"):
        if (folder / f".{site}.{word}").exists():
            return word == "broker"
    query = "SELECT state != 'pending' FROM records WHERE site = ? ORDER BY seq LIMIT 1"
    return any(sent for (sent,) in connection.execute(query, [site]))


def free_room(store: Store, free_mb: float, *, undelivered: bool) -> tuple[list[str], int]:
    """Returns the ids of the runs that were pruned, and how many were spared for the broker."""
    pruner, pruned = Pruner(store, None, undelivered=undelivered), []
    make_writable(store)
    while not pruner.exhausted and (short_mb := free_mb - room_mb(store.folder)) > 0:
        pruned += pruner.step(used_mb(store) - short_mb)
        give_way()
    shrink(store)
    return pruned, pruner.awaiting_broker


def make_writable(store: Store) -> None:
    """For a command that frees room. An empty transaction upgrades an older format."""
    with deleting(store):
        pass


class Pruner:
    """Drops the spectra of ended runs, oldest first, in short steps that go on from each other."""

    def __init__(self, store: Store, site: str | None, *, undelivered: bool = False) -> None:
        self._store, self._site, self._undelivered = store, site, undelivered
        self._after = 0
        # The first run that was passed over, and may be pruned later.
        self._first_spared: int | None = None
        self.awaiting_broker = 0
        self.exhausted = False

    def restart(self) -> None:
        if self._first_spared is not None:
            self._after = self._first_spared - 1
        self._first_spared, self.awaiting_broker, self.exhausted = None, 0, False

    def step(self, most_used_mb: float) -> list[str]:
        """Towards this size. Returns the ids of the runs that it pruned."""
        store, until_s = self._store, time.monotonic() + _STEP_S
        pruned: list[str] = []
        with store.reading():
            runs = store.db.execute(
                f"""SELECT number, CAST(id AS BLOB), ?1 IS NULL OR site = ?1, {ENDED}
                FROM run_labels WHERE number > ?2 ORDER BY number LIMIT {_STEP_RUNS}""",
                [self._site, self._after],
            ).fetchall()
            self.exhausted = not runs
            for number, stored_id, own, ended in runs:
                run_id = label(stored_id)
                if used_mb(store) <= most_used_mb:
                    break
                if own and (not ended or self._has_spectra(run_id)):
                    if ended and self._prune(run_id):
                        pruned.append(run_id)
                    elif self._first_spared is None:
                        self._first_spared = number
                self._after = number
                if time.monotonic() > until_s:
                    break
        return pruned

    def _has_spectra(self, run_id: str) -> bool:
        query = f"SELECT 1 FROM series WHERE run_id = ? AND {PRUNABLE} LIMIT 1"
        return bool(self._store.db.execute(query, [run_id]).fetchall())

    def _prune(self, run_id: str) -> bool:
        store = self._store
        if not self._undelivered and awaits_broker(store.db.conn, store.folder, run_id):
            self.awaiting_broker += 1
            return False
        with deleting(store):
            store.db.execute(f"DELETE FROM series WHERE run_id = ? AND {PRUNABLE}", [run_id])
        return True
