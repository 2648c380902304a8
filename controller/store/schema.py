"""The database's format. A released migration never changes: add one after it."""

import shutil
import sqlite3

from sqlite_utils import Database, Migrations

from controller.store.checksums import add_checksum, read_row, require_ascending

migrations = Migrations("emcsite")

# Triggers fill these from other tables, so a copy of a database's rows leaves them out.
DERIVED_TABLES = ("run_labels",)
_CHECKSUMMED = (
    *("queue", "standing", "checkpoints", "commands", "runs", "series", "attachments"),
    *("records", "collected", "sites"),
)
_SEARCHED = (
    *("plan", "verdict", "started_at", "setup.plan.eut.name", "run_id", "site", "status"),
    *("setup.plan.eut.serial", "setup.plan.eut.notes"),
)
_WORDS = " || ' ' || ".join(f"ifnull(json_extract(result, '$.{key}'), '')" for key in _SEARCHED)
_LABELS = f"""SELECT number, id, site, status,
    lower(CASE WHEN json_valid(result) THEN {_WORDS} ELSE id END) AS words FROM"""
# Adding a checksum writes its row again, and an upgrade must fit on a disk that is nearly full.
_MAX_REWRITTEN_BYTES, _SHARE_OF_FREE_SPACE = 32_000_000, 0.02


@migrations()
def m001_tables(db: Database) -> None:
    for statement in (
        # `number` gives the order, as a Pi's clock can't be trusted to.
        """CREATE TABLE runs (
            number INTEGER PRIMARY KEY AUTOINCREMENT,
            id TEXT NOT NULL UNIQUE,
            site TEXT,
            status TEXT NOT NULL,
            result TEXT NOT NULL
        )""",
        """CREATE TABLE series (
            run_id TEXT NOT NULL,
            position INTEGER NOT NULL,
            about TEXT NOT NULL,
            data BLOB NOT NULL,
            PRIMARY KEY (run_id, position)
        )""",
        # `data` comes last, so that a listing need not read through it.
        """CREATE TABLE attachments (
            run_id TEXT NOT NULL,
            number INTEGER NOT NULL,
            media_type TEXT NOT NULL,
            caption TEXT NOT NULL,
            point TEXT,
            added_at TEXT NOT NULL,
            data BLOB NOT NULL,
            PRIMARY KEY (run_id, number)
        )""",
        """CREATE TABLE sites (
            site TEXT PRIMARY KEY,
            stream TEXT NOT NULL,
            paused INTEGER NOT NULL DEFAULT 0
        )""",
        "CREATE TABLE standing (site TEXT PRIMARY KEY, state TEXT NOT NULL)",
        # One row for each run that has not ended.
        "CREATE TABLE queue (run_id TEXT PRIMARY KEY, entry TEXT NOT NULL)",
        """CREATE TABLE checkpoints (
            run_id TEXT NOT NULL,
            key TEXT NOT NULL,
            about TEXT NOT NULL,
            data BLOB NOT NULL,
            PRIMARY KEY (run_id, key)
        )""",
        """CREATE TABLE commands (
            number INTEGER PRIMARY KEY AUTOINCREMENT,
            site TEXT NOT NULL,
            id TEXT NOT NULL,
            digest TEXT NOT NULL,
            reply TEXT NOT NULL,
            UNIQUE (site, id)
        )""",
        # A trace's numbers stay in `series`; `position` and `part` say which bytes it carries.
        """CREATE TABLE records (
            site TEXT NOT NULL,
            seq INTEGER NOT NULL,
            state TEXT NOT NULL DEFAULT 'pending',
            refusal TEXT,
            kind TEXT NOT NULL,
            run_id TEXT,
            position INTEGER,
            part INTEGER,
            payload TEXT NOT NULL,
            PRIMARY KEY (site, seq)
        )""",
        "CREATE INDEX records_unsent ON records (site, state, seq) WHERE state != 'sent'",
        "CREATE INDEX records_of_run ON records (run_id)",
        """CREATE TABLE collected (
            site TEXT NOT NULL,
            stream TEXT NOT NULL,
            seq INTEGER NOT NULL,
            uid TEXT NOT NULL,
            kind TEXT NOT NULL,
            run_id TEXT,
            payload TEXT NOT NULL,
            PRIMARY KEY (site, stream, seq, uid)
        )""",
        "CREATE INDEX collected_of_run ON collected (run_id)",
    ):
        db.execute(statement)


@migrations()
def m002_checksums_and_labels(db: Database) -> None:
    for table in _CHECKSUMMED:
        db.execute(f"ALTER TABLE {table} ADD COLUMN checksum INTEGER")
        _add_newest_checksums(db.conn, table)
    forget = "DELETE FROM run_labels WHERE number = old.number;"
    note = f"INSERT INTO run_labels {_LABELS} runs WHERE number = new.number;"
    for statement in (
        # Narrow, so that finding runs need not read through their results.
        """CREATE TABLE run_labels (
            number INTEGER PRIMARY KEY, id TEXT, site TEXT, status TEXT, words TEXT
        )""",
        f"INSERT INTO run_labels {_LABELS} runs",
        f"CREATE TRIGGER run_added AFTER INSERT ON runs BEGIN {note} END",
        f"""CREATE TRIGGER run_changed AFTER UPDATE OF number, id, site, status, result ON runs
        BEGIN {forget} {note} END""",
        f"CREATE TRIGGER run_removed AFTER DELETE ON runs BEGIN {forget} END",
    ):
        db.execute(statement)


def _add_newest_checksums(connection: sqlite3.Connection, table: str) -> None:
    """Older rows get theirs from `checking.check_step`."""
    (path,) = connection.execute("SELECT file FROM pragma_database_list WHERE seq = 0").fetchone()
    free_bytes = shutil.disk_usage(path).free if path else 0
    left_bytes, below = min(_MAX_REWRITTEN_BYTES, _SHARE_OF_FREE_SPACE * free_bytes), 2**63 - 1
    while row := read_row(connection, table, "WHERE rowid < ? ORDER BY rowid DESC", [below]):
        require_ascending(row.rowid, below)
        left_bytes, below = left_bytes - row.size_bytes, row.rowid
        if left_bytes < 0:
            break
        add_checksum(connection, row)


def applied_migrations(connection: sqlite3.Connection) -> set[str]:
    """Unlike sqlite-utils, it fails with SQLite's own error on a table that is damaged."""
    query = f"""SELECT CAST(name AS BLOB), typeof(applied_at)
        FROM {migrations.migrations_table} WHERE migration_set = ?"""
    rows = connection.execute(query, [migrations.name])
    return {(name or b"").decode("latin-1") for name, _ in rows}


def view_as_current(connection: sqlite3.Connection) -> None:
    """Let a database of format 1 be read as one of today's format, without writing to its file.

    Temporary views hide its tables from this connection, which can then only read them. Each view
    also has a column `rowid`. A database of today's format is left as it is.
    """
    names = {name for (name,) in connection.execute("SELECT name FROM main.sqlite_master")}
    if "run_labels" in names or "runs" not in names:
        return
    connection.execute("PRAGMA temp_store=MEMORY")
    views = {t: f"SELECT *, NULL AS checksum, rowid AS rowid FROM main.{t}" for t in _CHECKSUMMED}
    for name, query in (views | {"run_labels": f"{_LABELS} main.runs"}).items():
        connection.execute(f"CREATE TEMP VIEW IF NOT EXISTS {name} AS {query}")
