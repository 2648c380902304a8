"""Reading a site's events in their order, from a place that outlasts a replaced database."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from controller.cispr.outcome import Json
from controller.store.checksums import read_rows
from controller.store.runs import Store


@dataclass(frozen=True)
class Position:
    """That of an event. A restored or salvaged database may give its `seq` to another record."""

    seq: int = 0
    uid: str = ""
    time: str = ""


def latest_position(store: Store, site: str) -> Position:
    with store.reading():
        return next((at for at, _ in _events(store, site, "ORDER BY seq DESC")), Position())


def events_after(
    store: Store, site: str, start: Position, most: int
) -> tuple[list[Json], Position]:
    """Up to `most` events, and the position of the last. Damaged ones are passed over."""
    with store.reading():
        if start.seq and start not in [
            at for at, _ in _events(store, site, "AND seq = ?", start.seq)
        ]:
            start = _find_again(store, site, start)
        page = list(islice(_events(store, site, "AND seq > ? ORDER BY seq", start.seq), most))
    return [event for _, event in page], page[-1][0] if page else start


def _find_again(store: Store, site: str, lost: Position) -> Position:
    """The same event under its new number, or else the last that is older."""
    newest_first = (at for at, _ in _events(store, site, "ORDER BY seq DESC"))
    return next(
        (at for at in newest_first if at.uid == lost.uid or at.time < lost.time), Position()
    )


def _events(store: Store, site: str, clauses: str, *values: int) -> Iterator[tuple[Position, Json]]:
    where = f"WHERE site = ? AND kind = 'event' {clauses}"
    for row in read_rows(store.db.conn, "records", where, [site, *values]):
        # A row of format 1 may have no checksum to show its damage.
        event = {} if row.damage else row.json()
        if all(isinstance(event.get(key), str) for key in ("uid", "time", "event", "text")):
            yield Position(int(row.text("seq")), event["uid"], event["time"]), event
