"""Runs and their series."""

import asyncio
import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Self, TypeVar

from controller import wall
from controller.cispr.outcome import Json
from controller.errors import InputError
from controller.store.attachments import MOST_PER_RUN, Attachment, check_labels, media_type_of
from controller.store.checksums import (
    TABLES,
    DamagedRecord,
    Row,
    label,
    read_row,
    read_rows,
    require_ascending,
    write_row,
)
from controller.store.database import FILE_NAME, DamagedError, explained, open_database, transaction
from controller.store.series import Series

T = TypeVar("T")

_RUNS_PER_QUERY = 1000


class Store:
    """Its methods block. On an event loop, go through `call`."""

    def __init__(self, folder: Path, *, create: bool = True) -> None:
        self.folder, self.path = folder, folder / FILE_NAME
        self.db = open_database(folder, create=create)
        self._thread = ThreadPoolExecutor(1, "store")
        self._skipped: list[DamagedRecord] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._thread.shutdown()
        self.db.close()

    def spare_memory(self) -> None:
        """For a daemon's connections. The kernel caches the same pages, and can give them up."""
        with self.reading():
            self.db.execute("PRAGMA cache_size=-200")

    async def call(self, function: Callable[..., T], *args: object) -> T:
        """On the store's one thread, so that calls keep their order."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *args)

    def reading(self) -> AbstractContextManager[None]:
        return explained(self.path)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """One transaction, which those inside it join."""
        with explained(self.path), transaction(self.db):
            yield

    @contextmanager
    def skipping_damage(self) -> Iterator[list[DamagedRecord]]:
        """Within it, `series` and `attachments` leave out damaged ones, and add them to the list.

        It is for showing a run. Whatever judges one needs all its series.
        """
        skipped = self._skipped = []
        try:
            yield skipped
        finally:
            self._skipped = None

    def save(self, result: Json, series: Sequence[Series] = ()) -> None:
        """Store a run's present state, all or nothing."""
        run_id, text = result["run_id"], json.dumps(result, allow_nan=False)
        packed = [each.pack() for each in series]
        with self.writing():
            write_row(
                self.db.conn,
                "runs",
                {"id": run_id, "site": result["site"], "status": result["status"], "result": text},
                """ON CONFLICT (id) DO UPDATE SET site = excluded.site, status = excluded.status,
                result = excluded.result, checksum = excluded.checksum""",
            )
            if packed:
                self.db.execute("DELETE FROM series WHERE run_id = ?", [run_id])
            for position, (about, data) in enumerate(packed):
                self.save_series(run_id, position, about, data)

    def save_series(self, run_id: str, position: int, about: Json, packed: bytes) -> None:
        """Store one packed series, in place of any at that position."""
        row = {"run_id": run_id, "position": position, "about": json.dumps(about), "data": packed}
        with self.writing():
            self.db.execute(
                "DELETE FROM series WHERE run_id = :run_id AND position = :position", row
            )
            write_row(self.db.conn, "series", row)

    def find(
        self, most: int = -1, offset: int = 0, site: str | None = None, words: Sequence[str] = ()
    ) -> Iterator[Row | DamagedRecord]:
        """The rows of the runs whose labels hold every word, newest first and one at a time.

        No query stays open between them, as a slow reader would make the database's log grow.
        """
        tests = " AND instr(words, lower(?))" * len(words)
        query = f"""SELECT number, CAST(id AS BLOB) FROM run_labels WHERE number < ?1
            AND (?2 IS NULL OR site = ?2) {tests} ORDER BY number DESC LIMIT ? OFFSET ?"""
        below = 2**63 - 1
        while most:
            wanted = _RUNS_PER_QUERY if most < 0 else min(most, _RUNS_PER_QUERY)
            with self.reading():
                found = self.db.execute(query, [below, site, *words, wanted, offset]).fetchall()
                if found:
                    require_ascending(found[-1][0], below)
            for number, run_id in found:
                if listed := self._listed(number, label(run_id)):
                    yield listed
            if len(found) < wanted:
                return
            below, most, offset = found[-1][0], most - wanted, 0

    def _listed(self, number: int, run_id: str) -> Row | DamagedRecord | None:
        """None for a run that has just been archived."""
        try:
            with self.reading():
                row = read_row(self.db.conn, "runs", "WHERE number = ?", [number])
            if not (row and row.damage):
                return row
        except DamagedError:
            # One of the pages that hold this result is unreadable. The other runs may be whole.
            pass
        return DamagedRecord("runs", number, run_id, TABLES["runs"].title.format(id=run_id))

    def results(self, most: int = -1) -> list[Json]:
        """The intact ones, newest first."""
        return [row.json() for row in self.find(most) if isinstance(row, Row)]

    def result(self, name: str) -> Json:
        """By its id, the start of its id, or "last"."""
        others = (
            "ORDER BY number DESC LIMIT 1"
            if name == "last"
            else "WHERE id > :name AND id < :name || char(0x10ffff) LIMIT 2"
        )
        with self.reading():
            exact = read_row(self.db.conn, "runs", "WHERE id = ?", [name])
            rows = [exact] if exact else [*read_rows(self.db.conn, "runs", others, {"name": name})]
        if not rows:
            raise InputError(f"There is no run {name!r} in {self.folder}. See `emcsite runs`.")
        if len(rows) > 1:
            raise InputError(f"More than one run's id starts with {name!r}. Give more of it.")
        return rows[0].json()

    def series(self, run_id: str) -> list[Series]:
        return [row.series() for row in self.series_rows(run_id) if not self._skips(row)]

    def series_rows(self, run_id: str) -> Iterator[Row]:
        """Still packed, and one at a time."""
        with self.reading():
            clauses = "WHERE run_id = ? ORDER BY position"
            yield from read_rows(self.db.conn, "series", clauses, [run_id])

    def _skips(self, row: Row) -> bool:
        if self._skipped is None or not row.damage:
            return False
        self._skipped.append(row.damage)
        return True

    def lacks_series(self, run_id: str) -> bool:
        """Whether one is missing before the last that is here, as it may be on a collector."""
        with self.reading():
            query = "SELECT max(position) >= count(*) FROM series WHERE run_id = ?"
            return bool(self.db.execute(query, [run_id]).fetchone()[0])

    def attach(
        self, run_id: str, data: bytes, caption: str = "", point: str | None = None
    ) -> Attachment:
        """Add a JPEG or PNG to a run in any state. `point` is one that its plan names."""
        media_type = media_type_of(data)
        with self.writing():
            result = self.result(run_id)
            check_labels(result, caption, point)
            run_id = result["run_id"]
            if (count := len(self.attachments(run_id))) >= MOST_PER_RUN:
                raise InputError(f"Run {run_id} has {count} pictures, and can hold no more.")
            row = {"run_id": run_id, "number": count + 1, "media_type": media_type, "data": data}
            labels = {"caption": caption, "point": point, "added_at": wall.label()}
            write_row(self.db.conn, "attachments", row | labels)
            return self.attachments(run_id)[-1]

    def attachments(self, run_id: str) -> list[Attachment]:
        """Unchecked, except within `skipping_damage`: a check reads through every picture."""
        with self.reading():
            rows = self.db.execute(
                """SELECT CAST(number AS INTEGER), ifnull(length(data), 0),
                CAST(media_type AS BLOB), CAST(caption AS BLOB), CAST(point AS BLOB),
                CAST(added_at AS BLOB) FROM attachments WHERE run_id = ? ORDER BY number""",
                [run_id],
            ).fetchall()
        found = []
        for number, size_bytes, *texts in rows:
            if self._skipped is None or not self._skips(self.attachment_row(run_id, number)):
                kind, caption, point, at = (
                    None if text is None else text.decode(errors="replace") for text in texts
                )
                found.append(
                    Attachment(
                        run_id, number, kind or "", size_bytes, caption or "", point, at or ""
                    )
                )
        return found

    def attachment_row(self, run_id: str, number: int) -> Row:
        with self.reading():
            clauses, known = "WHERE run_id = ? AND number = ?", 0 < number <= MOST_PER_RUN
            row = (
                read_row(self.db.conn, "attachments", clauses, [run_id, number]) if known else None
            )
        if row is None:
            raise InputError(f"Run {run_id} has no picture {number}.")
        return row

    def attachment_data(self, run_id: str, number: int) -> bytes:
        row = self.attachment_row(run_id, number)
        row.require_intact()
        with self.reading():
            query = "SELECT CAST(data AS BLOB) FROM attachments WHERE rowid = ?"
            return bytes(self.db.execute(query, [row.rowid]).fetchone()[0])
