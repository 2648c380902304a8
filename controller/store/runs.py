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
from controller.store.checksums import write_row
from controller.store.database import FILE_NAME, explained, open_database, transaction
from controller.store.series import Series

T = TypeVar("T")


class Store:
    """Its methods block. On an event loop, go through `call`."""

    def __init__(self, folder: Path, *, create: bool = True) -> None:
        self.folder, self.path = folder, folder / FILE_NAME
        self.db = open_database(folder, create=create)
        self._thread = ThreadPoolExecutor(1, "store")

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

    def results(self, most: int = -1) -> list[Json]:
        """Newest first."""
        with self.reading():
            rows = self.db.execute("SELECT result FROM runs ORDER BY number DESC LIMIT ?", [most])
            return [json.loads(text) for (text,) in rows]

    def result(self, name: str) -> Json:
        """By its id, the start of its id, or "last"."""
        with self.reading():
            exact = self.db.execute("SELECT result FROM runs WHERE id = ?", [name]).fetchall()
            rows = (
                exact
                or self.db.execute(
                    """SELECT result FROM runs WHERE substr(id, 1, length(:name)) = :name
                OR :name = 'last' ORDER BY number DESC LIMIT 2""",
                    {"name": name},
                ).fetchall()
            )
        if not rows:
            raise InputError(f"There is no run {name!r} in {self.folder}. See `emcsite runs`.")
        if len(rows) > 1 and name != "last":
            raise InputError(f"More than one run's id starts with {name!r}. Give more of it.")
        result: Json = json.loads(rows[0][0])
        return result

    def series(self, run_id: str) -> list[Series]:
        with self.reading():
            rows = self.db.execute(
                "SELECT about, data FROM series WHERE run_id = ? ORDER BY position", [run_id]
            )
            return [Series.unpack(json.loads(about), data) for about, data in rows]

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
        with self.reading():
            rows = self.db.execute(
                """SELECT run_id, number, media_type, length(data), caption, point, added_at
                FROM attachments WHERE run_id = ? ORDER BY number""",
                [run_id],
            )
            return [Attachment(*row) for row in rows]

    def attachment_data(self, run_id: str, number: int) -> bytes:
        with self.reading():
            query = "SELECT data FROM attachments WHERE run_id = ? AND number = ?"
            known = 0 < number <= MOST_PER_RUN
            row = self.db.execute(query, [run_id, number]).fetchone() if known else None
        if row is None:
            raise InputError(f"Run {run_id} has no picture {number}.")
        return bytes(row[0])
