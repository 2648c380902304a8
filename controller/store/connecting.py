"""Connections to the database's file, for writing and for reading alone."""

import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from operator import ne
from pathlib import Path

from sqlite_utils import Database

from controller.errors import InputError
from controller.store.failures import damaged, error_code
from controller.store.schema import applied_migrations, migrations

_PATIENCE_S = 30
_CANNOT_WRITE = (
    *(sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY),
    *(sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL),
)


def unusable(folder: Path, why: object) -> InputError:
    return InputError(
        f"Results cannot be kept in {folder}: {why}. "
        "Name a folder that you can write to with --data."
    )


def _open(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?{options}"
    # The engine writes from a thread of its own, one call at a time.
    return sqlite3.connect(uri, timeout=_PATIENCE_S, check_same_thread=False, uri=True)


def connect_reader(path: Path, *, unlocked: bool = True) -> sqlite3.Connection:
    """It needs no right to write and no free space, and sees what a crash left in the log."""
    log = Path(f"{path}-wal")
    logged = log.exists()
    # Where there is no log, "ro" would leave one behind, owned by this user. Where there is one,
    # closing with "rw" would fold it into the file.
    ways = ["mode=ro" if logged else "mode=rw"]
    # Readers share an index of the log through a file. If that can't be made, nobody is writing,
    # and the index can be kept in memory, without locks.
    if unlocked:
        ways.append("mode=ro&vfs=unix-none" if logged and log.stat().st_size else "immutable=1")
    while True:
        options, connection = ways.pop(0), None
        try:
            connection = _open(path, options)
            if unlocked and not ways:
                connection.execute("PRAGMA locking_mode=EXCLUSIVE")
            connection.execute("SELECT count(*) FROM sqlite_master").fetchall()
            connection.execute("PRAGMA temp_store=MEMORY")
        except sqlite3.Error as error:
            if connection:
                connection.close()
            if not ways or error_code(error) not in _CANNOT_WRITE:
                raise
        else:
            return connection


def connect_writer(path: Path) -> sqlite3.Connection:
    try:
        connection = _open(path, "mode=rw")
    except sqlite3.Error as error:
        raise unusable(path.parent, error) from None
    try:
        if Path(f"{path}-wal").exists():
            # Closing a connection that may write would fold a crash's log into the file.
            with closing(_open(path, "mode=ro")) as reader:
                refuse_newer(Database(reader, execute_plugins=False), path)
        db = Database(connection, execute_plugins=False)
        refuse_newer(db, path)
        if not db.table_names():
            # Only a new file can be told to give its free pages back to the disk.
            _patiently(lambda: db.execute("PRAGMA auto_vacuum=INCREMENTAL"))
        _patiently(db.enable_wal)
        db.execute("PRAGMA synchronous=FULL")
        db.execute("PRAGMA journal_size_limit=8000000")
        if migrations.pending(db):
            db.execute("BEGIN IMMEDIATE")
            migrations.apply(db)
            connection.commit()
    except BaseException:
        connection.close()
        raise
    return connection


def _patiently(change: Callable[[], object]) -> None:
    """For what turns a read lock into a write lock, where SQLite ignores the busy timeout."""
    until_s = time.monotonic() + _PATIENCE_S
    while True:
        try:
            change()
        except sqlite3.OperationalError as error:
            if error_code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > until_s:
                raise
            time.sleep(0.02)
        else:
            return


def refuse_newer(db: Database, path: Path) -> None:
    tables = db.table_names()
    if migrations.migrations_table not in tables:
        if tables:
            raise InputError(f"{path} is some other program's database. Choose another --data.")
        return
    with closing(Database(memory=True, execute_plugins=False)) as empty:
        known = {migration.name for migration in migrations.pending(empty)}
    applied = applied_migrations(db.conn)
    for name in applied - known:
        if any(sum(map(ne, name, own)) == 1 and len(name) == len(own) for own in known - applied):
            raise damaged(path, "its format is misnamed")
        raise InputError(f"{path} was written by a newer emcsite, and is left as it is. Upgrade.")
