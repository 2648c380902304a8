"""A search of the whole database for damaged records, in steps of bounded size."""

import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass

from controller.store.checksums import (
    TABLES,
    DamagedRecord,
    add_checksum,
    read_row,
    require_ascending,
)

STEP_BYTES = 1_000_000
# What a row costs besides its bytes, so that a step over small rows is short too.
_ROW_BYTES = 5000


@dataclass(frozen=True)
class Position:
    """Where a check goes on: after this row of this table. The default is the start."""

    table: str = next(iter(TABLES))
    rowid: int = 0


def check_step(
    connection: sqlite3.Connection,
    position: Position,
    max_bytes: int = STEP_BYTES,
    *,
    add_checksums: bool = False,
) -> tuple[list[DamagedRecord], Position | None]:
    """The damaged records among the next rows, and where to go on, which is None at the end.

    With `add_checksums`, rows of format 1 get theirs: call it within a transaction then.
    A damaged page raises `sqlite3.DatabaseError`, as for any query.
    """
    found: list[DamagedRecord] = []
    names, rowid = list(TABLES), position.rowid
    for table in names[names.index(position.table) :]:
        while row := read_row(connection, table, "WHERE rowid > ? ORDER BY rowid", [rowid]):
            require_ascending(rowid, row.rowid)
            if row.damage:
                found.append(row.damage)
            elif add_checksums:
                add_checksum(connection, row)
            rowid, max_bytes = row.rowid, max_bytes - row.size_bytes - _ROW_BYTES
            if max_bytes <= 0:
                return found, Position(table, rowid)
        rowid = 0
    return found, None


def damaged_records(connection: sqlite3.Connection) -> Iterator[DamagedRecord]:
    """All of them. It writes nothing."""
    position: Position | None = Position()
    while position:
        found, position = check_step(connection, position)
        yield from found
