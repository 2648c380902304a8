"""A site's own row: the name of its stream, and whether its queue is paused."""

import logging
import secrets
import sqlite3
from collections.abc import Iterator, Set
from dataclasses import dataclass

from controller.cispr.outcome import Json
from controller.store.checksums import key_condition, read_row, read_rows, write_row

log = logging.getLogger(__name__)

_ITS_OWN = f"WHERE {key_condition('sites', 'site')}"


@dataclass(frozen=True)
class SiteRow:
    stream: str
    paused: bool


def new_stream() -> str:
    return secrets.token_hex(8)


def read_site(connection: sqlite3.Connection, site: str) -> SiteRow | None:
    """A damaged row is made out from the outbox, or else taken as paused."""
    row = read_row(connection, "sites", _ITS_OWN, [site])
    if row is None:
        return None
    if row.damage:
        log.error("%s The outbox stands in for it.", row.damage)
        return site_by_records(connection, site) or SiteRow(new_stream(), paused=True)
    return SiteRow(row.text("stream"), row.text("paused") != "0")


def keep_site(connection: sqlite3.Connection, site: str, stream: str) -> None:
    """Within a transaction: write the row if it is missing, damaged, or of another stream."""
    row = read_row(connection, "sites", _ITS_OWN, [site])
    if row is None or row.damage or row.text("stream") != stream:
        known = read_site(connection, site)
        write_site(connection, site, SiteRow(stream, paused=bool(known and known.paused)))


def write_site(connection: sqlite3.Connection, site: str, row: SiteRow) -> None:
    """Within a transaction."""
    connection.execute(f"DELETE FROM sites {_ITS_OWN}", [site])
    write_row(connection, "sites", {"site": site, "stream": row.stream, "paused": int(row.paused)})


def site_by_records(connection: sqlite3.Connection, site: str) -> SiteRow | None:
    """Each record names the stream, and each change of the pause is an event."""
    newest = read_rows(connection, "records", "WHERE site = ? ORDER BY seq DESC", [site])
    last = next((row for row in newest if not row.damage), None)
    if last is None:
        return None
    last_word = next(events_of(connection, site, {"paused", "unpaused"}), {}).get("event")
    return SiteRow(last.json()["stream"], last_word == "paused")


def events_of(connection: sqlite3.Connection, site: str, names: Set[str]) -> Iterator[Json]:
    """The intact ones, newest first."""
    mentioned = " OR ".join("instr(payload, ?)" for _ in names)
    clauses = f"WHERE site = ? AND kind = 'event' AND ({mentioned}) ORDER BY seq DESC"
    for row in read_rows(connection, "records", clauses, [site, *names]):
        if not row.damage and (event := row.json())["event"] in names:
            yield event
