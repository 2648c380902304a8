"""A site's numbered records. They are kept after sending, so that they can be replayed."""

import base64
import json
import math
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from controller import wall
from controller.cispr.outcome import Json
from controller.store.runs import Store

Kind = Literal["result", "event", "trace"]

PART_BYTES = 96_000
ENCODING = "zlib-f64le-base64"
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
            known = self._db.execute("SELECT stream FROM sites WHERE site = ?", [site]).fetchone()
        self.stream: str = known[0] if known else secrets.token_hex(8)

    def add_event(self, event: str, text: str, run_id: str | None = None, **facts: object) -> None:
        body = {"event": event, "text": text, "time": wall.label(), "run_id": run_id, **facts}
        with self._store.writing():
            self._add("event", body)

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
        records: list[Record] = []
        with self._store.reading():
            rows = self._db.execute(
                f"""SELECT seq, kind, payload, substr(data, 1 + part * {PART_BYTES}, {PART_BYTES})
                FROM records INDEXED BY records_unsent LEFT JOIN series USING (run_id, position)
                WHERE {_UNSENT} AND state = 'pending' ORDER BY seq LIMIT ?""",
                [self.site, most],
            )
            for seq, kind, text, data in rows:
                payload = text.encode()
                if kind == "trace":
                    coded = b"null" if data is None else b'"%s"' % base64.b64encode(data)
                    payload = b'%s, "data": %s}' % (payload[:-1], coded)
                most_bytes -= len(payload)
                if records and most_bytes < 0:
                    break
                records.append(Record(seq, kind, payload))
            rows.close()
        return records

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

    def summary(self) -> Json:
        with self._store.reading():
            query = f"SELECT state, count(*) FROM records WHERE {_UNSENT} GROUP BY state"
            counts = dict(self._db.execute(query, [self.site]).fetchall())
            return {
                "stream": self.stream,
                "last_seq": self._last_seq(),
                "depth": counts.get("pending", 0),
                "refused": counts.get("refused", 0),
            }

    def register(self) -> None:
        """Within a transaction: a site gets its row with its first write."""
        self._db.execute(
            "INSERT OR IGNORE INTO sites (site, stream) VALUES (?, ?)", [self.site, self.stream]
        )

    def _update(self, change: str, *values: object) -> int:
        with self._store.writing():
            return int(self._db.execute(f"UPDATE records SET {change}", list(values)).rowcount)

    def _last_seq(self) -> int:
        query = "SELECT max(seq) FROM records WHERE site = ?"
        return int(self._db.execute(query, [self.site]).fetchone()[0] or 0)

    def _add(self, kind: Kind, body: Json) -> None:
        self.register()
        seq = self._last_seq() + 1
        envelope = {"schema": 1, "site": self.site, "seq": seq, "stream": self.stream}
        payload = json.dumps(envelope | {"uid": secrets.token_hex(6)} | body, allow_nan=False)
        position, part = (body["index"], body["part"]) if kind == "trace" else (None, None)
        self._db.execute(
            """INSERT INTO records (site, seq, kind, run_id, position, part, payload)
            VALUES (?, ?, ?, ?, ?, ?, ?)""",
            [self.site, seq, kind, body["run_id"], position, part, payload],
        )
