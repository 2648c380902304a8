"""The tables of a database as SQLite describes them, so that no second list of them is kept."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass
from functools import cache

from sqlite_utils import Database

from controller.store.schema import DERIVED_TABLES, applied_migrations, migrations


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    required: bool
    # An INTEGER PRIMARY KEY is another name for the rowid, and its own place in a row is null.
    is_rowid: bool


@cache
def _definitions() -> tuple[dict[str, list[Column]], dict[str, frozenset[bytes]]]:
    """Today's tables, and by migration the statements that define the format after it."""
    with closing(Database(memory=True, execute_plugins=False)) as db:
        formats = {}
        for migration in migrations.pending(db):
            migration.fn(db)
            formats[migration.name] = _statements(db.conn)
        own = (name for name in db.table_names() if not name.startswith(("sqlite_", "_sqlite_")))
        tables = {name: _columns(db.conn, name) for name in own}
        return tables, formats


def _columns(connection: sqlite3.Connection, table: str) -> list[Column]:
    query = 'SELECT name, type, "notnull", pk FROM pragma_table_info(?)'
    rows = connection.execute(query, [table]).fetchall()
    one_key = sum(bool(key) for *_, key in rows) == 1
    return [
        Column(name, kind, bool(required), bool(key and one_key and kind == "INTEGER"))
        for name, kind, required, key in rows
    ]


def _statements(connection: sqlite3.Connection) -> frozenset[bytes]:
    query = """SELECT CAST(sql AS BLOB) FROM main.sqlite_master
        WHERE sql NOT NULL AND tbl_name NOT LIKE '%sqlite%'"""
    return frozenset(sql for (sql,) in connection.execute(query))


def all_tables() -> dict[str, list[Column]]:
    return _definitions()[0]


def stored_tables() -> dict[str, list[Column]]:
    """Those that a copy must carry. The others are filled from them."""
    return {name: columns for name, columns in all_tables().items() if name not in DERIVED_TABLES}


def is_defined_as_released(connection: sqlite3.Connection) -> bool:
    """A flipped bit in a table's definition can leave it valid, but another."""
    query = "SELECT 1 FROM main.sqlite_master WHERE name = ?"
    # Of another program's file, or of a newer format, nothing is known here.
    if not connection.execute(query, [migrations.migrations_table]).fetchall():
        return True
    applied, formats = applied_migrations(connection), _definitions()[1]
    if applied > formats.keys():
        return True
    own = [statements for name, statements in formats.items() if name in applied]
    return bool(own) and len(own) == len(applied) and own[-1] <= _statements(connection)
