"""Checked copies of the database, made while the daemon writes."""

import fcntl
import hashlib
import os
import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from controller import wall
from controller.errors import InputError
from controller.store.checking import damaged_records
from controller.store.checksums import DamagedRecord
from controller.store.connecting import connect_reader
from controller.store.database import FILE_NAME, DamagedError, StoreError, explained
from controller.store.failures import damage_mark, data_option, is_damage
from controller.store.schema import migrations, view_as_current
from controller.store.swapping import sync
from controller.store.tables import is_defined_as_released
from controller.store.warnings import Warnings

# A backup on the station's own disk must not take the room that the next run needs.
SPARE_BYTES = 200_000_000
_DAMAGED = "-damaged.db"


@dataclass(frozen=True)
class Backup:
    path: Path
    size_bytes: int
    removed: list[Path]
    damaged: list[DamagedRecord]


def back_up(data: Path, destination: Path, keep: int | None = None) -> Backup:
    """Into a folder that exists, under the next number; or to a new file that is named `*.db`."""
    source = data / FILE_NAME
    try:
        if not source.is_file():
            raise InputError(f"There are no results in {data}. Name their folder with --data.")
        numbered = _is_folder(destination, keep)
        folder = destination if numbered else destination.parent
        with _directory(data) as lock, _snapshot(source) as db:
            _take_turn(lock, data)
            stem = f"emcsite-{_identity(db, source)}"
            earlier = _earlier(folder, stem) if numbered else {}
            name = f"{stem}-{max(earlier.values(), default=0) + 1:06}-{wall.now():%Y%m%dT%H%MZ}"
            with _checked_copy(db, source, folder / f".{stem}.partial") as (partial, damaged):
                ending = _DAMAGED if damaged else ".db"
                target = folder / f"{name}{ending}" if numbered else destination
                _refuse_taken(target)
                partial.rename(target)
                sync(target.parent)
            removed = _superseded([*earlier, target], keep) if keep else []
            for path in removed:
                path.unlink()
        if damaged:
            Warnings(data).add_damaged(damaged)
        return Backup(target, target.stat().st_size, removed, damaged)
    except OSError as error:
        raise StoreError(
            f"The backup failed at {error.filename or destination}: {error.strerror}. "
            "Check that disk, and your right to use it."
        ) from None


def _is_folder(destination: Path, keep: int | None) -> bool:
    if destination.is_dir():
        return True
    _refuse_taken(destination)
    # Were folders made on demand, an unmounted drive's backups would land on the station's disk.
    missing = destination.parent if destination.suffix == ".db" else destination
    if not missing.is_dir():
        raise InputError(
            f"There is no folder {missing}. Mount or make it, or name a new file ending in .db."
        )
    if keep:
        raise InputError(f"--keep needs a folder, and {destination} names a file. Name its folder.")
    return False


def _refuse_taken(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and is left as it is. Name a new file.")


@contextmanager
def _directory(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _take_turn(lock: int, data: Path) -> None:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise StoreError(f"Another backup of {data} is under way. Let it finish.") from None


@contextmanager
def _snapshot(source: Path) -> Iterator[sqlite3.Connection]:
    """One moment's content, in the format that the file has."""
    with explained(source), closing(connect_reader(source)) as db:
        db.execute("BEGIN")
        yield db


def _identity(db: sqlite3.Connection, source: Path) -> str:
    """From the moment of its making, so that no database's backups push out another's."""
    table = migrations.migrations_table
    if not db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [table]).fetchone():
        raise InputError(f"{source} holds no results of emcsite. Name their folder with --data.")
    first = db.execute(f"SELECT applied_at FROM [{table}] ORDER BY rowid LIMIT 1").fetchone()
    return hashlib.sha256(repr(first).encode()).hexdigest()[:8]


def _earlier(folder: Path, stem: str) -> dict[Path, int]:
    """Oldest first. Their numbers give the order, as the clock can jump."""
    pattern = re.compile(rf"{stem}-(\d{{6,}})-\d{{8}}T\d{{4}}Z(-damaged)?\.db")
    found = [(int(m[1]), path) for path in folder.iterdir() if (m := pattern.fullmatch(path.name))]
    return {path: number for number, path in sorted(found)}


def _superseded(backups: list[Path], keep: int) -> list[Path]:
    """The last one without a damaged record is spared, as it may be the only intact copy."""
    intact = [path for path in backups if not path.name.endswith(_DAMAGED)]
    return [path for path in backups[:-keep] if path not in intact[-1:]]


@contextmanager
def _checked_copy(
    db: sqlite3.Connection, source: Path, partial: Path
) -> Iterator[tuple[Path, list[DamagedRecord]]]:
    """It is on the disk, and is deleted unless it gets another name."""
    try:
        _discard(partial)
        _check_room(db, source, partial.parent)
        partial.touch(exist_ok=False)
        damaged = _copy(db, source, partial)
        sync(partial)
        yield partial, damaged
    finally:
        _discard(partial)


def _discard(partial: Path) -> None:
    """With any journal that a killed backup has left beside it."""
    for path in partial.parent.glob(f"{partial.name}*"):
        path.unlink()


def _check_room(db: sqlite3.Connection, source: Path, folder: Path) -> None:
    (needed,) = db.execute(
        "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    ).fetchone()
    spare = SPARE_BYTES if folder.stat().st_dev == source.stat().st_dev else 0
    if (free := shutil.disk_usage(folder).free) < needed + spare:
        besides = f", and the station {spare / 1e6:.0f} MB of the same disk" if spare else ""
        raise StoreError(
            f"{folder} is too full: {free / 1e6:.1f} MB is free, but the backup needs "
            f"{needed / 1e6:.1f} MB{besides}. Make room, or name another destination."
        )


def _copy(db: sqlite3.Connection, source: Path, partial: Path) -> list[DamagedRecord]:
    try:
        with closing(sqlite3.connect(partial)) as copy:
            # Exclusive locking needs no shared memory, which network drives lack.
            copy.execute("PRAGMA locking_mode=EXCLUSIVE")
            db.backup(copy)
            db.rollback()
            # Out of WAL mode, the copy is one file that opens on a read-only drive too.
            copy.execute("PRAGMA journal_mode=DELETE")
        with closing(sqlite3.connect(partial)) as copy:
            (finding,) = copy.execute("PRAGMA integrity_check(1)").fetchone()
            if finding == "ok" and not is_defined_as_released(copy):
                finding = "a table's definition has changed"
            if finding == "ok":
                view_as_current(copy)
                return list(damaged_records(copy))
    except sqlite3.DatabaseError as error:
        if isinstance(error, sqlite3.OperationalError) and not is_damage(error):
            raise StoreError(
                f"No backup was made in {partial.parent}: {error}. "
                "Check the disk, and that it is not full."
            ) from None
        finding = str(error)
    # A daemon checks the original before it salvages it.
    with suppress(OSError):
        damage_mark(source.parent).touch()
    raise DamagedError(
        f"The copy of {source} is damaged ({finding.splitlines()[-1]}), and was not kept. "
        "If that happens on another disk too, copy what can be read with "
        f"`emcsite salvage --to FOLDER{data_option(source.parent)}`."
    )
