"""The database's format. A released migration never changes: add one after it."""

from sqlite_utils import Database, Migrations

migrations = Migrations("emcsite")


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
