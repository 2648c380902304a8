"""What a site has still to do: its unfinished runs, their checkpoints, and the commands obeyed."""

import json
from collections.abc import Mapping
from typing import Any

from controller.cispr.outcome import Json
from controller.store.checksums import write_row
from controller.store.runs import Store
from controller.store.series import Series

COMMANDS_KEPT = 100_000


class Queue:
    def __init__(self, store: Store, site: str) -> None:
        self._store, self._db, self._site = store, store.db, site

    def entries(self) -> list[Json]:
        """Oldest first."""
        return [
            json.loads(entry)
            for (entry,) in self._read(
                "SELECT entry FROM queue JOIN runs ON id = run_id WHERE site = ? ORDER BY number",
                self._site,
            )
        ]

    def status(self, run_id: str) -> str | None:
        rows = self._read("SELECT status FROM runs WHERE id = ?", run_id)
        return str(rows[0][0]) if rows else None

    def put(self, entry: Json) -> None:
        with self._store.writing():
            self._write("DELETE FROM queue WHERE run_id = ?", entry["run_id"])
            row = {"run_id": entry["run_id"], "entry": json.dumps(entry)}
            write_row(self._db.conn, "queue", row)

    def remove(self, run_id: str) -> None:
        with self._store.writing():
            self._write("DELETE FROM queue WHERE run_id = ?", run_id)
            self._write("DELETE FROM checkpoints WHERE run_id = ?", run_id)

    def checkpoints(self, run_id: str) -> dict[str, Series]:
        rows = self._read("SELECT key, about, data FROM checkpoints WHERE run_id = ?", run_id)
        return {key: Series.unpack(json.loads(about), data) for key, about, data in rows}

    def keep(self, run_id: str, changes: Mapping[str, Series | None]) -> None:
        with self._store.writing():
            for key, series in changes.items():
                self._write("DELETE FROM checkpoints WHERE run_id = ? AND key = ?", run_id, key)
                if series:
                    about, data = series.pack()
                    row = {"run_id": run_id, "key": key, "about": json.dumps(about), "data": data}
                    write_row(self._db.conn, "checkpoints", row)

    def last_ended(self) -> Json | None:
        rows = self._read(
            """SELECT result FROM runs WHERE site = ?
            AND status IN ('completed', 'aborted', 'error') ORDER BY number DESC LIMIT 1""",
            self._site,
        )
        return json.loads(rows[0][0]) if rows else None

    def paused(self) -> bool:
        return bool(self._read("SELECT 1 FROM sites WHERE site = ? AND paused", self._site))

    def set_paused(self, paused: bool) -> None:
        self._write("UPDATE sites SET paused = ? WHERE site = ?", paused, self._site)

    def obeyed(self, command_id: str) -> tuple[str, Json] | None:
        """The digest of the command that had this id, and its reply."""
        rows = self._read(
            "SELECT digest, reply FROM commands WHERE site = ? AND id = ?", self._site, command_id
        )
        return (rows[0][0], json.loads(rows[0][1])) if rows else None

    def note_obeyed(self, digest: str, reply: Json) -> None:
        with self._store.writing():
            row = {"site": self._site, "id": reply["id"], "digest": digest}
            write_row(self._db.conn, "commands", row | {"reply": json.dumps(reply)})
            self._write(
                "DELETE FROM commands WHERE number <= last_insert_rowid() - ?", COMMANDS_KEPT
            )

    def _read(self, query: str, *values: object) -> list[tuple[Any, ...]]:
        with self._store.reading():
            return list(self._db.execute(query, list(values)))

    def _write(self, statement: str, *values: object) -> None:
        with self._store.writing():
            self._db.execute(statement, list(values))
