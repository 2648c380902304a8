"""The database's format. A released migration never changes: add one after it."""

from sqlite_utils import Database, Migrations

migrations = Migrations("emcsite")


@migrations()
def m001_runs(db: Database) -> None:
    # `number` gives the order, as a Pi's clock can't be trusted to.
    db.execute(
        """CREATE TABLE runs (
            number INTEGER PRIMARY KEY AUTOINCREMENT,
            id TEXT NOT NULL UNIQUE,
            site TEXT,
            status TEXT NOT NULL,
            result TEXT NOT NULL
        )"""
    )
    db.execute(
        """CREATE TABLE series (
            run_id TEXT NOT NULL,
            position INTEGER NOT NULL,
            about TEXT NOT NULL,
            data BLOB NOT NULL,
            PRIMARY KEY (run_id, position)
        )"""
    )
