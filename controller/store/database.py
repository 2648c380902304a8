"""Opening the database, and writing to it in whole transactions."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlite_utils import Database

from controller.errors import InputError, StationError
from controller.store.schema import migrations

FILE_NAME = "emcsite.db"
_PATIENCE_S = 30


class StoreError(StationError):
    """The database could not be read or written. The text says why, and what to do."""


class DamagedError(StoreError):
    """The file is not a sound database."""


def default_folder() -> Path:
    if folder := os.environ.get("EMCSITE_DATA"):
        return Path(folder)
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "emcsite"


def open_database(folder: Path, *, create: bool) -> Database:
    path = folder / FILE_NAME
    try:
        if not create and not path.exists():
            raise InputError(f"There are no results in {folder}. Name their folder with --data.")
        folder.mkdir(parents=True, exist_ok=True)
        if create and not path.exists():
            # SQLite gives its log this mode, so a reader in the group can't lock the daemon out.
            path.touch()
            path.chmod(0o660)
        # The engine writes from a thread of its own, one call at a time.
        connection = sqlite3.connect(path, timeout=_PATIENCE_S, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise InputError(
            f"Results cannot be kept in {folder}: {getattr(error, 'strerror', error)}. "
            "Name a folder that you can write to with --data."
        ) from None
    try:
        with explained(path):
            if path.with_name(f"{FILE_NAME}-wal").exists():
                # Closing a connection that may write would fold a crash's log into the file.
                uri = f"{path.resolve().as_uri()}?mode=ro"
                with closing(sqlite3.connect(uri, timeout=_PATIENCE_S, uri=True)) as reader:
                    _refuse_newer(Database(reader, execute_plugins=False), path)
            db = Database(connection, execute_plugins=False)
            _refuse_newer(db, path)
            _enable_wal(db)
            db.execute("PRAGMA synchronous=FULL")
            db.execute("PRAGMA journal_size_limit=8000000")
            if migrations.pending(db):
                with transaction(db):
                    migrations.apply(db)
    except BaseException:
        connection.close()
        raise
    return db


def _enable_wal(db: Database) -> None:
    """This turns a read lock into a write lock, for which SQLite ignores the busy timeout."""
    until_s = time.monotonic() + _PATIENCE_S
    while True:
        try:
            return db.enable_wal()
        except sqlite3.OperationalError as error:
            if _code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > until_s:
                raise
        time.sleep(0.02)


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _refuse_newer(db: Database, path: Path) -> None:
    tables = db.table_names()
    if migrations.migrations_table not in tables:
        if tables:
            raise InputError(f"{path} is some other program's database. Choose another --data.")
        return
    with closing(Database(memory=True, execute_plugins=False)) as empty:
        known = {migration.name for migration in migrations.pending(empty)}
    if {applied.name for applied in migrations.applied(db)} - known:
        raise InputError(f"{path} was written by a newer emcsite, and is left as it is. Upgrade.")


@contextmanager
def transaction(db: Database) -> Iterator[None]:
    """Immediate, since a deferred one fails at once when it meets another writer."""
    if db.conn.in_transaction:
        yield
        return
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.conn.commit()
    except BaseException:
        db.conn.rollback()
        raise


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        code = _code(error)
        if code == sqlite3.SQLITE_BUSY:
            raise StoreError(f"{path}: {error}. Close the other program that writes it.") from error
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise DamagedError(f"{path} is damaged ({error}). Restore a backup.") from error
        raise StoreError(f"{path}: {error}. Check the disk, and that it is not full.") from error
