"""Opening the database, and writing to it in whole transactions."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cached_property
from pathlib import Path

from sqlite_utils import Database

from controller.errors import InputError
from controller.store import swapping
from controller.store.connecting import connect_reader, connect_writer, refuse_newer, unusable
from controller.store.failures import DamagedError, StoreError, error_code, explained
from controller.store.schema import view_as_current
from controller.store.warnings import Warnings

__all__ = [
    "FILE_NAME",
    "DamagedError",
    "DatabaseFile",
    "StoreError",
    "default_folder",
    "explained",
    "open_database",
    "transaction",
]

FILE_NAME = "emcsite.db"


def default_folder() -> Path:
    if folder := os.environ.get("EMCSITE_DATA"):
        return Path(folder)
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "emcsite"


class DatabaseFile(Database):
    """A connection that stays with its path when the file there is salvaged, deleted or replaced.

    One that was opened for reading leaves the file as it is, until its first transaction.
    """

    def __init__(self, path: Path, *, writable: bool) -> None:
        self.path, self._writable = path, writable
        # When a long copy last made headway.
        self.progress_s = 0.0
        # It stays open, since closing any descriptor of the file would drop SQLite's locks.
        self._header: int | None = None
        super().__init__(self._connect(), execute_plugins=False)

    @property
    def conn(self) -> sqlite3.Connection:
        if not self._connection.in_transaction and self._succeeded():
            self._reconnect()
        return self._connection

    @conn.setter
    def conn(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    @cached_property
    def warnings(self) -> Warnings:
        """Made on first use, since that writes their file."""
        return Warnings(self.path.parent)

    def close(self) -> None:
        self._connection.close()
        self._forget_header()

    def holds_a_backup(self) -> bool:
        """Whether one has been copied over the file, which its header shows: it has no log."""
        if self._header is None:
            self._header = os.open(self.path, os.O_RDONLY)
        return os.pread(self._header, 2, 18) == b"\1\1"

    def note_progress(self, *_: object) -> None:
        self.progress_s = time.monotonic()

    def begin(self) -> None:
        """Immediate, since a deferred one fails at once when it meets another writer."""
        if not self._writable:
            self._make_writable()
        while True:
            self.keep_in_place()
            self._connection.execute("BEGIN IMMEDIATE")
            # The writer that it waited for may have been a salvage.
            if self._in_place():
                return
            self._connection.rollback()

    def keep_in_place(self) -> None:
        """If the file or its log has been deleted or replaced, write this connection's back."""
        if self._in_place():
            return
        folder = self.path.parent
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with swapping.swap_lock(folder):
                swapping.finish_swap(self.path)
                if not self._succeeded():
                    self._write_back()
        except (OSError, sqlite3.OperationalError) as error:
            text = (
                f"{self.path} was deleted or replaced, and cannot be written back "
                f"({getattr(error, 'strerror', error)}). Make room on its disk, and do not stop "
                "emcsite before then: it holds the only copy."
            )
            self.warnings.add("write-back-failed", text)
            raise StoreError(text) from None
        self._reconnect()

    def _write_back(self) -> None:
        partial = self.path.with_name(".emcsite.partial")
        aside = swapping.aside_path(self.path, "replaced")
        partial.unlink(missing_ok=True)
        try:
            with closing(sqlite3.connect(partial)) as copy:
                copy.execute("PRAGMA journal_mode=OFF")
                copy.execute("PRAGMA locking_mode=EXCLUSIVE")
                self._connection.backup(copy, pages=1000, progress=self.note_progress)
            swapping.swap(self.path, partial, aside)
        finally:
            partial.unlink(missing_ok=True)
        kept = f" The file that was found in its place is now {aside}." if aside.exists() else ""
        self.warnings.add(
            "database-written-back",
            f"{self.path} or its log was deleted or replaced while in use, and has been written "
            f"back whole.{kept} Stop emcsite before you change its files.",
        )

    def _files(self) -> list[int | None]:
        return [_inode(Path(f"{self.path}{suffix}")) for suffix in ("", "-wal", "-shm")]

    def _in_place(self) -> bool:
        return self._files() == self._inodes

    def _succeeded(self) -> bool:
        inode = _inode(self.path)
        if inode is None or inode == self._inodes[0]:
            return False
        return swapping.is_successor(self.path, inode)

    def _connect(self) -> sqlite3.Connection:
        with explained(self.path):
            connection = connect_writer(self.path) if self._writable else connect_reader(self.path)
            try:
                if not self._writable:
                    refuse_newer(Database(connection, execute_plugins=False), self.path)
                    view_as_current(connection)
            except BaseException:
                connection.close()
                raise
        self._inodes = self._files()
        return connection

    def _reconnect(self) -> None:
        before, self._connection = self._connection, self._connect()
        self._forget_header()
        with closing(before), suppress(sqlite3.Error):
            (cache_size,) = before.execute("PRAGMA cache_size").fetchone()
            self._connection.execute(f"PRAGMA cache_size={cache_size}")

    def _make_writable(self) -> None:
        # First, as closing a reader without locks would drop the writer's.
        self._connection.close()
        self._writable = True
        try:
            self._connection = self._connect()
        except StoreError:
            self._writable = False
            self._connection = self._connect()
            raise

    def _forget_header(self) -> None:
        if self._header is not None:
            os.close(self._header)
        self._header = None


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except OSError:
        return None


def open_database(folder: Path, *, create: bool) -> DatabaseFile:
    """Without `create`, it also opens on a disk that is full or read-only."""
    path = folder / FILE_NAME
    try:
        if swapping.unfinished_swaps(path):
            with swapping.swap_lock(folder):
                swapping.finish_swap(path)
        if not create and not path.exists():
            raise InputError(f"There are no results in {folder}. Name their folder with --data.")
        folder.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            # SQLite gives its log this mode, so a reader in the group can't lock the daemon out.
            path.touch()
            path.chmod(0o660)
        with suppress(OSError):
            swapping.forget_other_successors(path, path.stat().st_ino)
        return DatabaseFile(path, writable=create or not path.stat().st_size)
    except OSError as error:
        raise unusable(folder, error.strerror) from None


@contextmanager
def transaction(db: DatabaseFile) -> Iterator[None]:
    if db.conn.in_transaction:
        yield
        return
    db.begin()
    connection = db.conn
    try:
        yield
        connection.commit()
    except BaseException as error:
        connection.rollback()
        if sqlite3.SQLITE_FULL in (error_code(error), error_code(error.__cause__)):
            # Once its content is in the file, the log is written from its start again.
            with suppress(sqlite3.Error):
                connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        raise
    # The commit has happened whatever comes of this, and the next transaction tries again.
    with suppress(StoreError, sqlite3.Error):
        db.keep_in_place()
