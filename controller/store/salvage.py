"""Replacing a damaged database by a new one that holds all that could be read of it."""

import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from controller.errors import InputError
from controller.store import swapping, upkeep
from controller.store.connecting import connect_reader
from controller.store.database import FILE_NAME, StoreError, explained
from controller.store.extraction import Row, find_tables, insert, rows_of
from controller.store.failures import damage_mark, data_option
from controller.store.mending import Known, Losses, mend
from controller.store.pages import Pages
from controller.store.runs import Store
from controller.store.tables import is_defined_as_released
from controller.store.warnings import Warnings

Progress = Callable[[], None]

# Left free while the copy is written, for its log and for other programs.
_MARGIN_BYTES = 1_000_000
_MAX_NAMED = 5
# Closing any descriptor of a file drops this process's SQLite locks on it. These are of files
# that stay in use, as their salvage has failed.
_kept_open: dict[int, int] = {}


class NoRoomError(StoreError):
    pass


@dataclass(frozen=True)
class Salvage:
    runs: int
    losses: Losses
    # Where the damaged file is now.
    damaged_file: Path

    def __str__(self) -> str:
        losses = self.losses
        told = [f"The database was damaged, and is kept as {self.damaged_file}."]
        told.append(f"Runs salvaged: {self.runs}.")
        if losses.runs:
            told.append(f"Runs lost: {_named(losses.runs)}.")
        if losses.parked:
            told.append(
                "These have lost their hours and repeats, and wait for `emcsite resume RUN`: "
                f"{_named(losses.parked)}."
            )
        if losses.sites_in_doubt:
            told.append("What the site's checks had found is lost: run them again.")
        if losses.broken:
            told.append(f"Rows may be missing from: {', '.join(sorted(losses.broken))}.")
        if count := losses.runs_without_spectra:
            told.append(
                f"For lack of room, the spectra of {count} runs are only in the damaged file, from "
                "which `emcsite salvage FILE --to FOLDER` reads them. Then delete it."
            )
        return " ".join(told)


def _named(run_ids: list[str]) -> str:
    more = len(run_ids) - _MAX_NAMED
    return ", ".join(run_ids[:_MAX_NAMED]) + (f" and {more} more" if more > 0 else "")


def is_sound(path: Path, progress: Progress = lambda: None) -> bool:
    """It reads the whole file."""
    try:
        with closing(connect_reader(path)) as connection:
            connection.set_progress_handler(progress, 10_000)
            (finding,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
            as_released = is_defined_as_released(connection)
    except (sqlite3.DatabaseError, UnicodeDecodeError):
        return False
    return bool(finding == "ok" and as_released)


def forbids_writing(path: Path) -> bool:
    """A flipped bit in the header can. Ask before this process has opened the file in SQLite."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(19)[18:] > b"\2"
    return False


def salvage(folder: Path, known: Known, progress: Progress = lambda: None) -> Salvage:
    """In place. The damaged file is only renamed, and only when its successor is on the disk."""
    path = folder / FILE_NAME
    try:
        with swapping.swap_lock(folder), _no_writers(path), _work_folder(folder) as work:
            upkeep.release_spare(folder)
            with _pages(path) as pages:
                runs, losses = _rebuild_in_room(pages, folder, work, known, progress)
                done = Salvage(runs, losses, swapping.aside_path(path, "damaged"))
                # First, so that no kill leaves a salvage that nobody hears of.
                Warnings(folder).add("database-damaged", str(done), file=done.damaged_file)
                swapping.swap(path, work / FILE_NAME, done.damaged_file)
        damage_mark(folder).unlink(missing_ok=True)
    except OSError as error:
        raise StoreError(
            f"{path} cannot be salvaged here: {error.strerror}. {_elsewhere(folder)}"
        ) from None
    return done


def salvage_to(path: Path, folder: Path) -> Salvage:
    """Into a folder that has no database. The damaged file stays as it is."""
    try:
        if (folder / FILE_NAME).exists():
            raise InputError(f"{folder} holds a database already. Name another folder.")
        folder.mkdir(exist_ok=True)
        with _work_folder(folder) as work, _pages(path) as pages:
            runs, losses = _rebuild(pages, work, Known(), lambda: None, None)
            swapping.sync(work / FILE_NAME)
            (work / FILE_NAME).rename(folder / FILE_NAME)
            swapping.sync(folder)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Name another folder.") from None
    return Salvage(runs, losses, path)


def _elsewhere(folder: Path) -> str:
    return (
        f"Make room, or run `emcsite salvage --to FOLDER{data_option(folder)}` with a folder on "
        "another disk, and restore the database there as you would a backup."
    )


@contextmanager
def _no_writers(path: Path) -> Iterator[None]:
    """A file that cannot be locked is too damaged for anyone to write to it."""
    with ExitStack() as stack:
        with suppress(sqlite3.Error):
            connection = stack.enter_context(closing(sqlite3.connect(path, timeout=30)))
            connection.execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def _work_folder(folder: Path) -> Iterator[Path]:
    work = folder / ".emcsite.salvage"
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir()
    try:
        yield work
    finally:
        shutil.rmtree(work, ignore_errors=True)


@contextmanager
def _pages(path: Path) -> Iterator[Pages]:
    inode = path.stat().st_ino
    if inode not in _kept_open:
        _kept_open[inode] = os.open(path, os.O_RDONLY)
    yield Pages(_kept_open[inode], Path(f"{path}-wal"))
    os.close(_kept_open.pop(inode))


def _rebuild_in_room(
    pages: Pages, folder: Path, work: Path, known: Known, progress: Progress
) -> tuple[int, Losses]:
    """If all of it does not fit, then without the spectra that could be pruned."""
    with suppress(NoRoomError):
        return _rebuild(pages, work, known, progress, None)
    try:
        return _rebuild(pages, work, known, progress, folder)
    except NoRoomError:
        raise NoRoomError(
            f"{folder / FILE_NAME} is damaged, and its disk is too full to salvage it. "
            f"It is left as it is. {_elsewhere(folder)}"
        ) from None


def _rebuild(
    pages: Pages, work: Path, known: Known, progress: Progress, pruned_as: Path | None
) -> tuple[int, Losses]:
    """`pruned_as` is the data folder by whose rules spectra are left out."""
    for leftover in work.iterdir():
        leftover.unlink()
    pages.visited.clear()
    sources, losses = find_tables(pages), Losses()
    try:
        Store(work).close()
        with explained(work / FILE_NAME), closing(sqlite3.connect(work / FILE_NAME)) as copy:
            copy.execute("PRAGMA journal_mode=OFF")
            copy.execute("PRAGMA synchronous=OFF")
            room_pages = max(1, (shutil.disk_usage(work).free - _MARGIN_BYTES) // 4096)
            copy.execute(f"PRAGMA max_page_count={min(room_pages, 2**30)}")
            without_spectra = set()
            # Last, as the outbox tells which of them may be left out.
            for table in sorted(sources, key=lambda name: name == "series"):
                for row in rows_of(pages, table, sources[table]):
                    progress()
                    if pruned_as and table == "series" and _may_prune(copy, pruned_as, row):
                        without_spectra.add(row["run_id"])
                    elif not insert(copy, table, row):
                        sources[table].whole = sources[table].has_end = False
            # It counts the salvages that the database has been through.
            copy.execute(f"PRAGMA user_version={pages.user_version % 1000 + 1}")
            copy.commit()
        losses.broken = {table for table, source in sources.items() if not source.whole}
        losses.runs_without_spectra = len(without_spectra)
        losses.outbox_end = not sources["records"].has_end
        with Store(work) as store:
            store.db.conn.set_progress_handler(progress, 10_000)
            mend(store, losses, known)
            (runs,) = store.db.execute("SELECT count(*) FROM run_labels").fetchone()
            with store.reading():
                store.db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
    except StoreError as error:
        raise NoRoomError(f"The salvaged copy could not be written. {error}") from None
    return runs, losses


def _may_prune(copy: sqlite3.Connection, folder: Path, row: Row) -> bool:
    query = f"SELECT {upkeep.PRUNABLE} FROM (SELECT ? AS about)"
    (spectrum,) = copy.execute(query, [row["about"]]).fetchone()
    return bool(spectrum) and not upkeep.awaits_broker(copy, folder, str(row["run_id"]))
