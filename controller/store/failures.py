"""The ways in which the database fails, each with its remedy."""

import re
import shlex
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from controller.errors import StationError

# The files that a daemon in this process salvages. Damage to them only holds things up.
salvaged_here: set[Path] = set()
# Damage for which SQLite has no code of its own: mostly a flipped bit in a table's definition.
_DAMAGE = re.compile(
    r"no such (column|table|index)|(table|index|trigger) .* (has no column|already exists)"
    r"|duplicate column|malformed database schema|unsupported file format|no query solution"
    # Rows that are out of order, met by the migration.
    r"|UNIQUE constraint failed: run_labels"
)


class StoreError(StationError):
    """The database could not be read or written. The text says why, and what to do."""


class DamagedError(StoreError):
    """The file is not a sound database."""


def damage_mark(folder: Path) -> Path:
    """An empty file that tells a daemon to salvage the database."""
    return folder / ".emcsite.damaged"


def damaged(path: Path, finding: object) -> StoreError:
    """The error to raise. The file is marked for salvage."""
    with suppress(OSError):
        damage_mark(path.parent).touch()
    if path in salvaged_here:
        return StoreError(f"{path} is damaged ({finding}), and waits to be salvaged.")
    return DamagedError(
        f"{path} is damaged ({finding}). `emcsite serve` salvages it, and so does "
        f"`emcsite salvage{data_option(path.parent)}`."
    )


def data_option(folder: Path) -> str:
    """For a command in a message, which may be typed by another user in another folder."""
    return f" --data {shlex.quote(str(folder.absolute()))}"


def room_remedy(folder: Path, prune_options: str = "") -> str:
    data = data_option(folder)
    return (
        f"Drop old spectra with `emcsite prune{prune_options}{data}`, or move old runs to another "
        f"disk with `emcsite archive FOLDER --keep 1{data}`, or delete other files."
    )


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except UnicodeDecodeError as error:
        # SQLite's message quotes the damaged bytes, and Python fails to decode it.
        if _DAMAGE.match(finding := error.object[:200].decode(errors="replace")):
            raise damaged(path, finding) from error
        raise
    except sqlite3.Error as error:
        code = error_code(error)
        if code == sqlite3.SQLITE_BUSY:
            raise StoreError(f"{path}: {error}. Close the other program that writes it.") from error
        if is_damage(error):
            raise damaged(path, error) from error
        if code == sqlite3.SQLITE_FULL:
            raise StoreError(f"{path}: {error}. {room_remedy(path.parent)}") from error
        closed = code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)
        why = "full or read-only" if closed else "full"
        raise StoreError(f"{path}: {error}. Check the disk, and that it is not {why}.") from error


def is_damage(error: sqlite3.Error) -> bool:
    corrupt = error_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return corrupt or bool(_DAMAGE.match(str(error)))


def error_code(error: BaseException | None) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
