"""A check of the whole database in short steps: its pages, its indexes and its checksums."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing

from controller.store.checking import Position, check_step
from controller.store.checksums import DamagedRecord, read_row
from controller.store.connecting import connect_reader
from controller.store.database import StoreError
from controller.store.failures import damaged
from controller.store.runs import Store
from controller.store.tables import all_tables, is_defined_as_released
from controller.store.upkeep import require_room

_STEP_ROWS = 200


def inspect_in_steps(store: Store, reserve_mb: float) -> Iterator[list[DamagedRecord]]:
    """Each step yields the damaged records that it found. Damage to the file itself is raised."""
    check_definitions(store)
    position: Position | None = Position()
    while position:
        found, position = _check_records(store, position, reserve_mb)
        yield found
    for table in all_tables():
        after: int | None = 0
        while after is not None:
            with store.reading():
                before, after = after, _check_indexes(store, table, after)
            if table == "runs" and after:
                _mend_labels(store, before, after)
            yield []


def check_definitions(store: Store) -> None:
    """By a new connection, since one that is open goes by what it read at its start."""
    with store.reading(), closing(connect_reader(store.path, unlocked=False)) as connection:
        if not is_defined_as_released(connection):
            raise damaged(store.path, "a table's definition has changed")


def _check_records(
    store: Store, position: Position, reserve_mb: float
) -> tuple[list[DamagedRecord], Position | None]:
    """Rows of format 1 get their checksums, as long as there is room to write them."""
    try:
        require_room(store.folder, reserve_mb)
        with store.writing():
            return check_step(store.db.conn, position, add_checksums=True)
    except StoreError:
        with store.reading():
            return check_step(store.db.conn, position)


def _mend_labels(store: Store, after: int, last: int) -> None:
    """They have no checksum, and pruning goes by them. A trigger writes them anew from the run."""
    query = """SELECT number FROM runs LEFT JOIN run_labels AS labels USING (number)
        WHERE number > ? AND number <= ?
        AND (runs.id, runs.site, runs.status) IS NOT (labels.id, labels.site, labels.status)"""
    with store.reading():
        for (number,) in store.db.execute(query, [after, last]).fetchall():
            run = read_row(store.db.conn, "runs", "WHERE number = ?", [number])
            if run and not run.damage:
                with store.writing():
                    store.db.execute("UPDATE runs SET status = status WHERE number = ?", [number])


def _check_indexes(store: Store, table: str, after: int) -> int | None:
    """Look the next rows up in each index. Returns the last one's rowid, or None at the end."""
    connection = store.db.conn
    (last,) = connection.execute(
        f"""SELECT max(rowid) FROM (
            SELECT rowid FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT {_STEP_ROWS}
        )""",
        [after],
    ).fetchone()
    for index, columns, condition in _indexes(connection, table):
        # In an empty table, nothing else would read the index's first page.
        connection.execute(
            f"SELECT 1 FROM {table} INDEXED BY {index} WHERE {condition} "
            f"ORDER BY {columns[0]} LIMIT 1"
        ).fetchall()
        same = " AND ".join(f"{column} IS own.{column}" for column in (*columns, "rowid"))
        if connection.execute(
            f"""SELECT 1 FROM {table} AS own NOT INDEXED
            WHERE rowid > ? AND rowid <= ? AND {condition}
            AND NOT EXISTS (
                SELECT 1 FROM {table} INDEXED BY {index} WHERE {same} AND {condition}
            )""",
            [after, last],
        ).fetchall():
            raise damaged(store.path, f"a row is missing from the index {index}")
    return None if last is None else int(last)


def _indexes(connection: sqlite3.Connection, table: str) -> list[tuple[str, list[str], str]]:
    """Each with its columns, and the condition of the rows that it holds."""
    found = []
    query = "SELECT name, ifnull(sql, '') FROM sqlite_master WHERE type = 'index' AND tbl_name = ?"
    for index, sql in connection.execute(query, [table]).fetchall():
        rows = connection.execute("SELECT name FROM pragma_index_info(?)", [index])
        columns = [name for (name,) in rows]
        if index.isidentifier() and all(columns):
            found.append((index, columns, f"({sql.partition(' WHERE ')[2] or 1})"))
    return found
