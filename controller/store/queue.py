"""What a site has still to do: its unfinished runs, their checkpoints, and the commands obeyed."""

import json
import logging
from collections.abc import Iterator, Mapping
from typing import Any

from controller.cispr.outcome import Json
from controller.store.checksums import (
    DamagedRecord,
    Row,
    key_condition,
    label,
    read_row,
    read_rows,
    write_row,
)
from controller.store.runs import Store
from controller.store.series import Series
from controller.store.sites import SiteRow, read_site, write_site

log = logging.getLogger(__name__)

COMMANDS_KEPT = 100_000
_ENDED = "site = ?1 AND status IN ('completed', 'aborted', 'error')"


class Queue:
    def __init__(self, store: Store, site: str) -> None:
        self._store, self._db, self._site = store, store.db, site

    def entries(self) -> list[Json]:
        """Oldest first, less those that `damaged` names."""
        intact = []
        for _, entry, result in self._unfinished():
            if damage := entry.damage or result.damage:
                log.error("%s That run is left out of the queue.", damage)
            else:
                intact.append(entry.json())
        return intact

    def damaged(self) -> dict[str, DamagedRecord]:
        """By id, the unfinished runs that cannot go on, as their result or entry is damaged."""
        return {
            run_id: damage
            for run_id, entry, result in self._unfinished()
            if (damage := result.damage or entry.damage)
        }

    def _unfinished(self) -> Iterator[tuple[str, Row, Row]]:
        # CROSS JOIN makes SQLite start from the queue, which is short, and not from the runs.
        found = self._read(
            """SELECT CAST(run_id AS BLOB), queue.rowid, number
            FROM queue CROSS JOIN runs ON runs.id = run_id LEFT JOIN run_labels USING (number)
            WHERE ? IN (runs.site, run_labels.site) ORDER BY number""",
            self._site,
        )
        for run_id, rowid, number in found:
            entry = self._row("queue", "WHERE rowid = ?", rowid)
            result = self._row("runs", "WHERE number = ?", number)
            if entry and result:
                yield label(run_id), entry, result

    def status(self, run_id: str) -> str | None:
        """That of a damaged run comes from its labels, so that a run under way can be saved."""
        row = self._row("runs", "WHERE id = ?", run_id)
        if row and row.damage:
            query = "SELECT CAST(status AS BLOB) FROM run_labels WHERE number = ?"
            return next((label(status) for (status,) in self._read(query, row.rowid)), None)
        return row.text("status") if row else None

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
        """If one is damaged, all are dropped, and the run measures everything again.

        They depend on one another: without one, a method could take work for done that it lacks.
        """
        its_own = f"WHERE {key_condition('checkpoints', 'run_id')}"
        with self._store.reading():
            rows = list(read_rows(self._db.conn, "checkpoints", its_own, [run_id]))
        if damage := next((row.damage for row in rows if row.damage), None):
            log.error("%s The run starts over.", damage)
            self._write(f"DELETE FROM checkpoints {its_own}", run_id)
            return {}
        return {row.text("key"): row.series() for row in rows}

    def keep(self, run_id: str, changes: Mapping[str, Series | None]) -> None:
        with self._store.writing():
            for key, series in changes.items():
                self._write("DELETE FROM checkpoints WHERE run_id = ? AND key = ?", run_id, key)
                if series:
                    about, data = series.pack()
                    row = {"run_id": run_id, "key": key, "about": json.dumps(about), "data": data}
                    write_row(self._db.conn, "checkpoints", row)

    def last_ended(self) -> Json | None:
        """None if it is damaged: an earlier run's verdict must not stand in for it."""
        # The labels say how far back to look. They have no checksum, so later runs are asked too.
        labelled = f"SELECT number FROM run_labels WHERE {_ENDED} ORDER BY number DESC LIMIT 1"
        row = self._row(
            "runs",
            f"""WHERE number >= ({labelled}) AND (number = ({labelled}) OR {_ENDED})
            ORDER BY number DESC""",
            self._site,
        )
        if row and row.damage:
            log.error("%s It was the last to end.", row.damage)
            return None
        return row.json() if row else None

    def paused(self) -> bool:
        with self._store.reading():
            known = read_site(self._db.conn, self._site)
        return bool(known and known.paused)

    def set_paused(self, paused: bool) -> None:
        with self._store.writing():
            if known := read_site(self._db.conn, self._site):
                write_site(self._db.conn, self._site, SiteRow(known.stream, paused))

    def obeyed(self, command_id: str) -> tuple[str, Json] | None:
        """The digest of the command that had this id, and its reply."""
        row = self._row("commands", "WHERE site = ? AND id = ?", self._site, command_id)
        if row and row.damage:
            # Only commands that succeeded are noted, and this one must not be obeyed twice.
            log.error("%s", row.damage)
            return label(row.values["digest"]), {"id": command_id, "ok": True}
        return (row.text("digest"), row.json()) if row else None

    def note_obeyed(self, digest: str, reply: Json) -> None:
        with self._store.writing():
            row = {"site": self._site, "id": reply["id"], "digest": digest}
            write_row(self._db.conn, "commands", row | {"reply": json.dumps(reply)})
            self._write(
                "DELETE FROM commands WHERE number <= last_insert_rowid() - ?", COMMANDS_KEPT
            )

    def _row(self, table: str, clauses: str, *values: object) -> Row | None:
        with self._store.reading():
            return read_row(self._db.conn, table, clauses, values)

    def _read(self, query: str, *values: object) -> list[tuple[Any, ...]]:
        with self._store.reading():
            return list(self._db.execute(query, list(values)))

    def _write(self, statement: str, *values: object) -> None:
        with self._store.writing():
            self._db.execute(statement, list(values))
