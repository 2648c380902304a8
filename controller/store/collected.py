"""Other sites' records, each kept once, with their runs stored as a site stores its own."""

import base64
import json
from collections.abc import Iterable
from dataclasses import dataclass, field

from controller.cispr.outcome import Json
from controller.store.checksums import Row, checksum, read_row, read_rows, write_row
from controller.store.incoming import Unfit, check_series, read_record
from controller.store.runs import Store

MOST_RUN_BYTES = 128_000_000
_MOST_GAPS = 1000
_ENVELOPE = ("stream", "seq", "uid")
_KEY = "site = :site AND stream = :stream AND seq = :seq AND uid = :uid"
_PARTS = "site = :site AND stream = :stream AND seq >= :seq - :part AND seq < :seq - :part + :parts"

# The first and the last number that are missing.
Gap = tuple[int, int]


@dataclass(frozen=True)
class Arrival:
    """`site` and `kind` are the topic's."""

    site: str
    kind: str
    payload: bytes


@dataclass
class Tally:
    stored: int = 0
    duplicates: int = 0
    dropped: list[str] = field(default_factory=list)
    # The site and the run of each result that was stored.
    runs: list[tuple[str, str]] = field(default_factory=list)


class Collected:
    """Blocking. What goes into `runs` or `series` is left out of its row in `collected`."""

    def __init__(self, store: Store) -> None:
        self._store, self._db = store, store.db

    def add(self, arrivals: Iterable[Arrival]) -> Tally:
        """In one transaction."""
        tally = Tally()
        with self._store.writing():
            for arrival in arrivals:
                try:
                    record = read_record(arrival.site, arrival.kind, arrival.payload)
                    if self._is_held(arrival.kind, record):
                        tally.duplicates += 1
                        continue
                    self._add(arrival.kind, record)
                    tally.stored += 1
                    if arrival.kind == "result":
                        tally.runs.append((arrival.site, record["run_id"]))
                except Unfit as why:
                    tally.dropped.append(f"{arrival.site}/{arrival.kind}: {why}")
        return tally

    def gaps(self, site: str, stream: str, after: int, up_to: int) -> list[Gap]:
        """The lowest of them."""
        with self._store.reading():
            rows = self._db.execute(
                """SELECT before + 1, seq - 1 FROM (
                    SELECT seq, lag(seq, 1, :after) OVER (ORDER BY seq) AS before FROM (
                        SELECT seq FROM collected WHERE site = :site AND stream = :stream
                        AND seq > :after AND seq <= :up_to UNION ALL SELECT :up_to + 1
                    )
                ) WHERE seq > before + 1 ORDER BY seq LIMIT :most""",
                {
                    "site": site,
                    "stream": stream,
                    "after": after,
                    "up_to": up_to,
                    "most": _MOST_GAPS,
                },
            )
            return list(rows)

    def highest(self, site: str, stream: str) -> int:
        with self._store.reading():
            query = "SELECT max(seq) FROM collected WHERE site = ? AND stream = ?"
            return int(self._db.execute(query, [site, stream]).fetchone()[0] or 0)

    def _is_held(self, kind: str, record: Json) -> bool:
        """Whether it is here and intact. If it is damaged, it is forgotten, to be stored again."""
        row = self._row("collected", _KEY, record)
        if row is None:
            return False
        stored = None
        if kind == "result":
            later = "run_id = :run_id AND kind = 'result' AND rowid > :rowid"
            if self._row("collected", later, record | {"rowid": row.rowid}):
                return True
            stored = self._row("runs", "id = :run_id", record)
        elif kind == "trace":
            stored = self._row("series", "run_id = :run_id AND position = :index", record)
        if stored and stored.damage and kind == "trace":
            # Every part must come again, and the numbers that are now missing are asked for.
            self._db.execute(f"DELETE FROM collected WHERE {_PARTS} AND kind = 'trace'", record)
            self._db.execute("DELETE FROM series WHERE rowid = ?", [stored.rowid])
        elif row.damage or (stored and stored.damage):
            self._forget(row)
        else:
            return True
        return False

    def _row(self, table: str, condition: str, values: Json) -> Row | None:
        return read_row(self._db.conn, table, f"WHERE {condition}", values)

    def _intact_rows(self, condition: str, values: Json) -> list[Row]:
        """Damaged ones are forgotten, which leaves gaps that the site is asked to fill."""
        rows = list(read_rows(self._db.conn, "collected", f"WHERE {condition}", values))
        for row in rows:
            if row.damage:
                self._forget(row)
        return [row for row in rows if not row.damage]

    def _forget(self, row: Row) -> None:
        self._db.execute("DELETE FROM collected WHERE rowid = ?", [row.rowid])

    def _add(self, kind: str, record: Json) -> None:
        if kind == "event":
            self._insert(kind, record)
            return
        self._check_owner(record)
        if kind == "result":
            self._add_result(record)
        else:
            self._add_part(record)

    def _insert(self, kind: str, record: Json) -> None:
        write_row(self._db.conn, "collected", _columns(kind, record))

    def _update(self, kind: str, record: Json) -> None:
        columns = _columns(kind, record)
        self._db.execute(
            f"UPDATE collected SET payload = :payload, checksum = :checksum WHERE {_KEY}",
            columns | {"checksum": checksum("collected", columns)},
        )

    def _check_owner(self, record: Json) -> None:
        """An id that merely starts with another would make `emcsite show` of that one ambiguous."""
        taken = self._db.execute(
            """SELECT 1 FROM runs WHERE id BETWEEN substr(:run_id, 1, 17) AND :run_id
            AND id = substr(:run_id, 1, length(id)) AND site IS NOT :site
            UNION ALL SELECT 1 FROM collected
            WHERE run_id = :run_id AND kind != 'event' AND site != :site""",
            record,
        ).fetchone()
        if taken:
            raise Unfit(f"run {record['run_id']} belongs to another site")

    def _add_result(self, record: Json) -> None:
        # A site restored from a backup may end a run again. The earlier result stays in its row.
        if earlier := self._row("runs", "id = :run_id", record):
            superseded = {"superseded": None if earlier.damage else earlier.json()}
            for row in self._intact_rows("run_id = :run_id AND kind = 'result'", record):
                if "superseded" not in row.json():
                    self._update("result", row.json() | superseded)
        self._store.save({key: value for key, value in record.items() if key not in _ENVELOPE})
        self._insert("result", {key: record[key] for key in ("site", "run_id", *_ENVELOPE)})

    def _add_part(self, record: Json) -> None:
        record.pop("unpacked_bytes", None)
        parts = self._all_parts(record)
        if not parts:
            self._insert("trace", record)
            return
        packed = b"".join(base64.b64decode(part.pop("data")) for part in parts)
        for part in parts:
            self._update("trace", part)
        try:
            record["unpacked_bytes"] = self._add_series(record, packed)
        except Unfit:
            # Its numbers still count as received, since a replay would bring the same.
            self._insert("trace", record)
            raise
        self._insert("trace", record)

    def _all_parts(self, record: Json) -> list[Json]:
        """In order, if `record` is the last to arrive. They have consecutive numbers."""
        first = record["seq"] - record["part"]
        held = self._db.execute(
            f"SELECT count(*) FROM collected WHERE {_PARTS}", record
        ).fetchone()[0]
        if record["data"] is None or held + 1 < record["parts"]:
            return []
        found = {}
        for row in self._intact_rows(_PARTS, record):
            part = row.json()
            alike = all(part.get(key) == record[key] for key in ("run_id", "index", "parts"))
            waiting = row.text("kind") == "trace" and part.get("data") is not None
            if alike and waiting and part["seq"] == first + part["part"]:
                found[part["part"]] = part
        found[record["part"]] = record
        return [found[part] for part in sorted(found)] if len(found) == record["parts"] else []

    def _add_series(self, record: Json, packed: bytes) -> int:
        size = check_series(record["about"], packed)
        earlier = self._db.execute(
            """SELECT total(json_extract(payload, '$.unpacked_bytes')) FROM collected
            WHERE run_id = :run_id AND kind = 'trace' AND json_valid(payload)""",
            record,
        ).fetchone()[0]
        if earlier + size > MOST_RUN_BYTES:
            raise Unfit(f"the run's series unpack to more than {MOST_RUN_BYTES} bytes")
        self._db.execute("DELETE FROM series WHERE run_id = :run_id AND position >= :count", record)
        self._store.save_series(record["run_id"], record["index"], record["about"], packed)
        return size


def _columns(kind: str, record: Json) -> Json:
    keys = {key: record[key] for key in ("site", "run_id", *_ENVELOPE)}
    return keys | {"kind": kind, "payload": json.dumps(record)}
