"""A site's numbered records. They are kept after sending, so that they can be replayed."""

import base64
import json
import math
import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, cast

from controller import wall
from controller.cispr.outcome import Json
from controller.store.checksums import Row, label, read_row, write_row
from controller.store.runs import Store
from controller.store.sites import keep_site, new_stream, read_site

Kind = Literal["result", "event", "trace"]

PART_BYTES = 96_000
ENCODING = "zlib-f64le-base64"
MAX_COUNTED = 20_000
# SQLite uses a partial index only where a query repeats its condition.
_UNSENT = "site = ? AND state != 'sent'"


@dataclass(frozen=True)
class Record:
    seq: int
    kind: Kind
    payload: bytes


class Outbox:
    def __init__(self, store: Store, site: str) -> None:
        self._store, self._db, self.site = store, store.db, site
        with store.reading():
            known = read_site(self._db.conn, site)
        self.stream = known.stream if known else new_stream()

    def add_event(self, event: str, text: str, run_id: str | None = None, **facts: object) -> None:
        with self._store.writing():
            self._add("event", _event(event, text, run_id) | facts)

    def skip_numbers(self, count: int) -> None:
        """Leave the next ones unused, since lost records may have had them."""
        text = "The newest records may be lost, so their numbers are left out."
        with self._store.writing():
            self._add("event", _event("records-lost", text, None), count)

    def add_result(self, result: Json) -> None:
        """After the run's series have been saved, and in the same transaction."""
        run_id = result["run_id"]
        with self._store.writing():
            rows = self._db.execute(
                "SELECT position, about, length(data) FROM series WHERE run_id = ? ORDER BY 1",
                [run_id],
            ).fetchall()
            for position, about, size in rows:
                parts = max(1, math.ceil(size / PART_BYTES))
                trace = {"run_id": run_id, "index": position, "count": len(rows)}
                trace |= {"about": json.loads(about), "encoding": ENCODING, "parts": parts}
                for part in range(parts):
                    self._add("trace", trace | {"part": part})
            self._add("result", result)

    def pending(self, most: int = 500, most_bytes: int = 1_000_000) -> list[Record]:
        """Nothing damaged is among them: see `_stand_in`."""
        records: list[Record] = []
        # The parts of a series follow each other, and it is read and checked once for them all.
        series_data = lru_cache(1)(self._series_data)
        with self._store.reading():
            query = f"""SELECT seq, rowid FROM records
                WHERE {_UNSENT} AND state = 'pending' ORDER BY seq LIMIT ?"""
            for seq, rowid in self._db.execute(query, [self.site, most]).fetchall():
                row = read_row(self._db.conn, "records", "WHERE rowid = ?", [rowid])
                if row is None:
                    continue
                record = self._stand_in(seq, row) if row.damage else _record(seq, row, series_data)
                most_bytes -= len(record.payload)
                if records and most_bytes < 0:
                    break
                records.append(record)
        return records

    def _series_data(self, run_id: str, position: int) -> bytes | None:
        clause = "WHERE run_id = ? AND position = ?"
        row = read_row(self._db.conn, "series", clause, [run_id, position])
        return row.values["data"] if row and not row.damage else None

    def _stand_in(self, seq: int, row: Row) -> Record:
        """For a damaged record: its run's own result if it was one, else an event that says so."""
        envelope = self._envelope(seq, "0" * 12)
        run_id = label(row.values["run_id"])
        if row.values["kind"] == b"result":
            run = read_row(self._db.conn, "runs", "WHERE id = ?", [run_id])
            if run and not run.damage:
                return Record(seq, "result", json.dumps(envelope | run.json()).encode())
        body = _event("record-damaged", str(row.damage), None)
        return Record(seq, "event", json.dumps(envelope | body).encode())

    def mark_sent(self, seqs: Iterable[int]) -> None:
        with self._store.writing():
            self._db.conn.executemany(
                "UPDATE records SET state = 'sent', refusal = NULL WHERE site = ? AND seq = ?",
                [(self.site, seq) for seq in seqs],
            )

    def set_aside(self, seq: int, why: str) -> None:
        self._update(
            "state = 'refused', refusal = ? WHERE site = ? AND seq = ?", why, self.site, seq
        )

    def retry_refused(self) -> int:
        return self._update(f"state = 'pending' WHERE {_UNSENT} AND state = 'refused'", self.site)

    def replay(self, from_seq: int, to_seq: int | None = None) -> int:
        return self._update(
            "state = 'pending' WHERE site = ? AND seq BETWEEN ? AND coalesce(?, 1e19)",
            *(self.site, from_seq, to_seq),
        )

    def summary(self, *, counted: bool = True) -> Json:
        """A site without a broker has nothing waiting to be sent, and passes `counted=False`."""
        with self._store.reading():
            return {
                "stream": self.stream,
                "last_seq": self.last_seq(),
                "depth": self._count("pending") if counted else 0,
                "refused": self._count("refused") if counted else 0,
            }

    def last_seq(self) -> int:
        with self._store.reading():
            query = "SELECT max(seq) FROM records WHERE site = ?"
            return int(self._db.execute(query, [self.site]).fetchone()[0] or 0)

    def _count(self, state: str) -> int:
        """Exact for the first of them. Of a long backlog's rest, every number counts."""
        chosen = f"FROM records WHERE {_UNSENT} AND state = '{state}'"
        count, reached, last = self._db.execute(
            f"""SELECT count(*), max(seq), (SELECT max(seq) {chosen})
            FROM (SELECT seq {chosen} ORDER BY seq LIMIT {MAX_COUNTED})""",
            [self.site, self.site],
        ).fetchone()
        return int(count and count + last - reached)

    def register(self) -> None:
        """Within a transaction: a site gets its row with its first write."""
        keep_site(self._db.conn, self.site, self.stream)

    def _update(self, change: str, *values: object) -> int:
        with self._store.writing():
            return int(self._db.execute(f"UPDATE records SET {change}", list(values)).rowcount)

    def _envelope(self, seq: int, uid: str) -> Json:
        return {"schema": 1, "site": self.site, "seq": seq, "stream": self.stream, "uid": uid}

    def _add(self, kind: Kind, body: Json, gap: int = 0) -> None:
        self.register()
        seq = self.last_seq() + gap + 1
        payload = json.dumps(self._envelope(seq, secrets.token_hex(6)) | body, allow_nan=False)
        position, part = (body["index"], body["part"]) if kind == "trace" else (None, None)
        row = {"site": self.site, "seq": seq, "kind": kind, "run_id": body["run_id"]}
        row |= {"position": position, "part": part, "payload": payload}
        write_row(self._db.conn, "records", row)


def _event(name: str, text: str, run_id: str | None) -> Json:
    return {"event": name, "text": text, "time": wall.label(), "run_id": run_id}


def _record(seq: int, row: Row, series_data: Callable[[str, int], bytes | None]) -> Record:
    kind, payload = cast("Kind", row.text("kind")), row.values["payload"] or b""
    if kind == "trace":
        data = series_data(row.text("run_id"), int(row.text("position")))
        start = int(row.text("part")) * PART_BYTES
        coded = b'"%s"' % base64.b64encode(data[start : start + PART_BYTES]) if data else b"null"
        payload = b'%s, "data": %s}' % (payload[:-1], coded)
    return Record(seq, kind, payload)
