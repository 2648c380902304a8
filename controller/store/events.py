"""Reading a site's events in their order, from a place that outlasts a replaced database."""

import json
from dataclasses import dataclass

from controller.cispr.outcome import Json
from controller.store.runs import Store

_EVENTS = "SELECT seq, CAST(payload AS BLOB) FROM records WHERE site = ? AND kind = 'event'"


@dataclass(frozen=True)
class Position:
    """That of an event. A restored or salvaged database may give its `seq` to another record."""

    seq: int = 0
    uid: str = ""
    time: str = ""


def latest_position(store: Store, site: str) -> Position:
    return _last_before(store, site, None)


def events_after(
    store: Store, site: str, start: Position, most: int
) -> tuple[list[Json], Position]:
    """Up to `most` events, and the position of the last. Unreadable ones are passed over."""
    with store.reading():
        row = store.db.execute(f"{_EVENTS} AND seq = ?", [site, start.seq]).fetchone()
        if start.seq and not (row and (_decode(row[1]) or {}).get("uid") == start.uid):
            start = _last_before(store, site, start)
        events: list[Json] = []
        rows = store.db.execute(f"{_EVENTS} AND seq > ? ORDER BY seq", [site, start.seq])
        for seq, payload in rows:
            if event := _decode(payload):
                events.append(event)
                start = Position(seq, event["uid"], event["time"])
            if len(events) == most:
                break
        rows.close()
    return events, start


def _last_before(store: Store, site: str, lost: Position | None) -> Position:
    """The event at `lost` under its new number, or else the last that is older."""
    found = Position()
    with store.reading():
        rows = store.db.execute(f"{_EVENTS} ORDER BY seq DESC", [site])
        for seq, payload in rows:
            event = _decode(payload)
            if event and (lost is None or event["uid"] == lost.uid or event["time"] < lost.time):
                found = Position(seq, event["uid"], event["time"])
                break
        rows.close()
    return found


def _decode(payload: bytes | None) -> Json | None:
    try:
        event: Json = json.loads(payload or b"")
        whole = all(isinstance(event[key], str) for key in ("uid", "time", "event", "text"))
    except (ValueError, KeyError, TypeError):
        return None
    return event if whole else None
