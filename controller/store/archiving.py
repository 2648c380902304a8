"""Moving old runs, whole, to another data folder."""

import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from controller.errors import InputError
from controller.store import upkeep
from controller.store.checksums import TABLES, Row, label, read_row, read_rows
from controller.store.database import FILE_NAME, StoreError
from controller.store.outbox import Outbox
from controller.store.runs import Store
from controller.store.tables import stored_tables

# These tell what was sent and received here, by number. They are no part of a run.
_LOGS = ("records", "collected")
_BATCH_RUNS = 20


@dataclass
class Archived:
    """The ids of the runs that were moved, and of those that stay although they are old enough."""

    moved: list[str] = field(default_factory=list)
    awaiting_broker: list[str] = field(default_factory=list)
    needed: list[str] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)
    differing: list[str] = field(default_factory=list)


def archive(
    store: Store, folder: Path, keep: int, before: date | None, *, undelivered: bool
) -> Archived:
    """A kill can leave a few runs in both places, and the next call finishes their move."""
    _check_destination(store, folder)
    done = Archived()
    upkeep.make_writable(store)
    with Store(folder) as target, target.reading(), store.reading():
        target.db.execute("ATTACH ? AS source", [str(store.path)])
        batch: list[str] = []
        for run in _old_runs(store, keep, before):
            run_id = label(run.values["id"])
            if not undelivered and upkeep.awaits_broker(store.db.conn, store.folder, run_id):
                done.awaiting_broker.append(run_id)
            elif run.damage or _is_damaged(store.db.conn, run_id):
                done.damaged.append(run_id)
            elif _is_needed(store, run_id):
                done.needed.append(run_id)
            else:
                batch.append(run_id)
            if len(batch) == _BATCH_RUNS:
                _move(store, target, batch, done)
                batch = []
        _move(store, target, batch, done)
    upkeep.shrink(store)
    return done


def _check_destination(store: Store, folder: Path) -> None:
    # Were all folders made on demand, an unmounted drive would go unnoticed.
    if not folder.absolute().parent.is_dir():
        raise InputError(f"There is no folder {folder.parent}. Mount or make it.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the archive.")
    if (folder / FILE_NAME).exists() and (folder / FILE_NAME).samefile(store.path):
        raise InputError(f"{folder} is the data folder itself. Name another for the archive.")


def _run_tables() -> dict[str, tuple[str, str]]:
    """The tables that hold a part of a run, each with the column of its id, and those to copy."""
    found = {}
    for table, columns in stored_tables().items():
        names = [column.name for column in columns if not column.is_rowid]
        if table == "runs" or ("run_id" in names and table not in _LOGS):
            found[table] = "id" if table == "runs" else "run_id", ", ".join(names)
    return found


def _old_runs(store: Store, keep: int, before: date | None) -> Iterator[Row]:
    """Oldest first."""
    query = f"""SELECT number FROM (SELECT number FROM run_labels WHERE {upkeep.ENDED}
        ORDER BY number DESC LIMIT -1 OFFSET ?) ORDER BY number"""
    for (number,) in store.db.execute(query, [keep]).fetchall():
        if run := read_row(store.db.conn, "runs", "WHERE number = ?", [number]):
            ended_at = run.json().get("ended_at") if before and not run.damage else None
            if not before or (ended_at or "") < before.isoformat():
                yield run


def _is_needed(store: Store, run_id: str) -> bool:
    """A baseline or a mark names it, or a standing of release 0.1 is yet to be made from it."""
    query = """SELECT 1 FROM standing WHERE instr(state, ?1) OR NOT instr(state, '"validations"')
        AND (SELECT json_extract(result, '$.setup.plan.method') FROM runs WHERE id = ?1)
        = 'site-attenuation'"""
    return bool(store.db.execute(query, [run_id]).fetchall())


def _is_damaged(connection: sqlite3.Connection, run_id: str) -> bool:
    return any(
        row.damage
        for table, (key, _) in _run_tables().items()
        if table in TABLES
        for row in read_rows(connection, table, f"WHERE {key} = ?", [run_id])
    )


def _move(store: Store, target: Store, batch: list[str], done: Archived) -> None:
    connection = target.db.conn
    try:
        # Not `writing`, which would lock the source too, and hold up its daemon.
        with connection:
            for run_id in batch:
                _copy(connection, run_id)
    except sqlite3.OperationalError as error:
        raise StoreError(
            f"The archive in {target.folder} cannot be written: {error}. {len(done.moved)} runs "
            "were moved, and the rest are where they were. Make room there, or name another folder."
        ) from None
    # So that what is compared comes from the archive's file.
    connection.execute("PRAGMA shrink_memory")
    for run_id in batch:
        # Compared under the lock, as a picture may have been added since the copy.
        with upkeep.deleting(store):
            if not _is_copied(connection, run_id):
                done.differing.append(run_id)
                continue
            _delete(store, run_id, target.folder)
        done.moved.append(run_id)
        upkeep.give_way()


def _copy(connection: sqlite3.Connection, run_id: str) -> None:
    """A row that is there already is kept, and so are spectra that were pruned here since."""
    for table, (key, columns) in _run_tables().items():
        connection.execute(
            f"""INSERT OR IGNORE INTO main.{table} ({columns})
            SELECT {columns} FROM source.{table} WHERE {key} = ? ORDER BY rowid""",
            [run_id],
        )


def _is_copied(connection: sqlite3.Connection, run_id: str) -> bool:
    for table, (key, columns) in _run_tables().items():
        # A row of format 1 may have got its checksum between two attempts.
        names = [name for name in columns.split(", ") if name != "checksum"]
        same = " AND ".join(f"copy.{name} IS own.{name}" for name in names)
        query = f"""SELECT 1 FROM source.{table} AS own WHERE {key} = ?
            AND NOT EXISTS (SELECT 1 FROM main.{table} AS copy WHERE {same})"""
        if connection.execute(query, [run_id]).fetchall():
            return False
    return not _is_damaged(connection, run_id)


def _delete(store: Store, run_id: str, folder: Path) -> None:
    """Its events stay. One more is added first, so that the highest number never goes."""
    query = "SELECT DISTINCT site FROM records INDEXED BY records_of_run WHERE run_id = ?"
    for (site,) in store.db.execute(query, [run_id]).fetchall():
        text = f"The run was moved to the archive in {folder.absolute()}."
        Outbox(store, site).add_event("run-archived", text, run_id)
    store.db.execute("DELETE FROM records WHERE run_id = ? AND kind != 'event'", [run_id])
    for table, (key, _) in _run_tables().items():
        store.db.execute(f"DELETE FROM {table} WHERE {key} = ?", [run_id])
