"""Rows that carry a checksum: writing them, and reading them without trusting their bytes."""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

from controller.cispr.outcome import Json
from controller.errors import StationError
from controller.store.series import Series

_PIECE_BYTES = 1 << 18


@dataclass(frozen=True)
class Table:
    """`columns` are those that the checksum covers. They are part of the database's format."""

    columns: tuple[str, ...]
    json_column: str | None
    # How a message names a row.
    title: str


TABLES = {
    "sites": Table(("site", "stream", "paused"), None, "The pause and the stream of site {site}"),
    "queue": Table(("run_id", "entry"), "entry", "The queue entry of run {run_id}"),
    "standing": Table(("site", "state"), "state", "The record of the checks of site {site}"),
    "checkpoints": Table(
        ("run_id", "key", "about", "data"), "about", "Checkpoint {key} of run {run_id}"
    ),
    "commands": Table(("site", "id", "digest", "reply"), "reply", "The reply to command {id}"),
    "runs": Table(("id", "site", "status", "result"), "result", "The result of run {id}"),
    "series": Table(
        ("run_id", "position", "about", "data"), "about", "Series {position} of run {run_id}"
    ),
    "attachments": Table(
        ("run_id", "number", "media_type", "caption", "point", "added_at", "data"),
        None,
        "Picture {number} of run {run_id}",
    ),
    "records": Table(
        ("site", "seq", "kind", "run_id", "position", "part", "payload"),
        "payload",
        "Record {seq} in the outbox of site {site}",
    ),
    "collected": Table(
        ("site", "stream", "seq", "uid", "kind", "run_id", "payload"),
        "payload",
        "Collected record {seq} of site {site}",
    ),
}


@dataclass(frozen=True)
class DamagedRecord:
    """A row that is no longer as it was written. `name` is the subject of a sentence."""

    table: str
    rowid: int
    run_id: str | None
    name: str

    def __str__(self) -> str:
        return f"{self.name} is damaged."


class DamagedRecordError(StationError):
    """One record cannot be used. The rest of the database can, and trying again does not help."""

    def __init__(self, record: DamagedRecord) -> None:
        super().__init__(f"{record} Read it from a backup, and check the disk.")
        self.record = record


@dataclass(frozen=True)
class Row:
    """A row as stored. Its values are bytes, since damaged text may not be valid UTF-8.

    A picture's `data` is not among them: it is checked in pieces, to spare the daemon's memory.
    """

    table: str
    rowid: int
    values: Mapping[str, bytes | None]
    size_bytes: int
    # None in a row of format 1 that has not been given one yet.
    stored_checksum: object
    checksum: int

    @cached_property
    def damage(self) -> DamagedRecord | None:
        unchecked = self.stored_checksum is None
        if self._decodes() if unchecked else self.stored_checksum == self.checksum:
            return None
        title = TABLES[self.table].title
        labels = {key: label(value) for key, value in self.values.items()}
        run_id = labels.get("id" if self.table == "runs" else "run_id") or None
        return DamagedRecord(self.table, self.rowid, run_id, title.format_map(labels))

    def require_intact(self) -> None:
        if self.damage:
            raise DamagedRecordError(self.damage)

    def text(self, column: str) -> str:
        self.require_intact()
        return (self.values[column] or b"").decode()

    def json(self) -> Json:
        """The content of the table's JSON column."""
        content: Json = json.loads(self.text(str(TABLES[self.table].json_column)))
        return content

    def series(self) -> Series:
        return Series.unpack(self.json(), self.values["data"] or b"")

    def _decodes(self) -> bool:
        """All that can be told of a row without a checksum."""
        column = TABLES[self.table].json_column
        try:
            texts = {k: (v or b"").decode() for k, v in self.values.items() if k != "data"}
            content = json.loads(texts[column]) if column else {}
            if "data" in self.values:
                Series.unpack(content, self.values["data"] or b"")
        except (ValueError, KeyError, TypeError, zlib.error):
            return False
        return isinstance(content, dict)


def label(value: bytes | None) -> str:
    """A stored name, which may be damaged itself, made fit for a message."""
    text = (value or b"")[:100].decode(errors="replace")
    return "".join(c if c.isprintable() and c != "\ufffd" else "?" for c in text)


def checksum(table: str, row: Mapping[str, object]) -> int:
    """The CRC-32 of the covered columns, whose values are text, bytes, whole numbers or None."""
    crc = 0
    for column in TABLES[table].columns:
        value = row[column]
        # No UTF-8 text holds these bytes, so they mark a column's start and a null.
        crc = zlib.crc32(b"\xfe" if value is None else b"\xff", crc)
        if value is not None:
            crc = zlib.crc32(value if isinstance(value, bytes) else str(value).encode(), crc)
    return crc


def write_row(
    connection: sqlite3.Connection, table: str, row: Mapping[str, object], on_conflict: str = ""
) -> None:
    """Insert a row with its checksum. `on_conflict` is an SQL upsert clause."""
    values = {**row, "checksum": checksum(table, row)}
    marks = ", ".join("?" * len(values))
    statement = f"INSERT INTO {table} ({', '.join(values)}) VALUES ({marks}) {on_conflict}"
    connection.execute(statement, list(values.values()))


def read_rows(
    connection: sqlite3.Connection,
    table: str,
    clauses: str = "",
    values: Sequence[object] | Mapping[str, object] = (),
) -> Iterator[Row]:
    """Damaged rows too. `clauses` is the SQL that follows `FROM table`."""
    in_pieces = table == "attachments"
    columns = TABLES[table].columns[: -1 if in_pieces else None]
    selected = ", ".join(f"CAST({table}.{column} AS BLOB)" for column in columns)
    query = f"""SELECT {table}.rowid, CASE WHEN {table}.checksum NOT NULL
        THEN CAST({table}.checksum AS INTEGER) END, {selected} FROM {table} {clauses}"""
    for rowid, stored, *cells in connection.execute(query, values):
        row = dict(zip(columns, cells, strict=True))
        crc, size_bytes = checksum(table, {"data": b""} | row), sum(len(c or b"") for c in cells)
        for piece in _picture_pieces(connection, rowid) if in_pieces else ():
            crc, size_bytes = zlib.crc32(piece, crc), size_bytes + len(piece)
        yield Row(table, rowid, row, size_bytes, stored, crc)


def read_row(
    connection: sqlite3.Connection,
    table: str,
    clauses: str,
    values: Sequence[object] | Mapping[str, object] = (),
) -> Row | None:
    """The first that `read_rows` would give."""
    rows = list(read_rows(connection, table, f"{clauses} LIMIT 1", values))
    return rows[0] if rows else None


def require_ascending(lower_rowid: int, higher_rowid: int) -> None:
    """A damaged row number would send a walk through its table round in a circle.

    SQLite does not notice that, so this raises what it raises for other damage to its pages.
    """
    if lower_rowid >= higher_rowid:
        error = sqlite3.DatabaseError("rows are out of order")
        error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise error


def key_condition(table: str, column: str) -> str:
    """SQL for `column = ?1` in a small table, where a row must be found though its key is damaged.

    The table and its index each hold the key, and both are asked.
    """
    return f"+{column} = ?1 OR rowid IN (SELECT rowid FROM {table} WHERE {column} = ?1)"


def add_checksum(connection: sqlite3.Connection, row: Row) -> None:
    """Give a row of format 1 its checksum, unless it is already known to be damaged."""
    if row.stored_checksum is None and not row.damage:
        statement = f"UPDATE {row.table} SET checksum = ? WHERE rowid = ? AND checksum IS NULL"
        connection.execute(statement, [row.checksum, row.rowid])


def _picture_pieces(connection: sqlite3.Connection, rowid: int) -> Iterator[bytes]:
    # Damage can turn the column into a null or a number, which cannot be opened as a blob.
    query = "SELECT 1 FROM attachments WHERE rowid = ? AND typeof(data) IN ('blob', 'text')"
    if connection.execute(query, [rowid]).fetchall():
        with closing(connection.blobopen("attachments", "data", rowid, readonly=True)) as blob:
            while piece := blob.read(_PIECE_BYTES):
                yield piece
