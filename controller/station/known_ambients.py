"""The ambients that a site has heard with the EUT off, kept from run to run."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from controller.cispr.outcome import Json

# One that no scan has heard for this long is forgotten.
KEPT_FOR = timedelta(days=90)
MOST_KEPT = 1000
# Two ranges are of one transmitter if this much of each lies within the other.
SAME_SHARE = 0.6


def current(known: Sequence[Json], now: datetime) -> list[Json]:
    return [e for e in known if now - datetime.fromisoformat(e["last_heard_at"]) <= KEPT_FOR]


def with_heard(known: Sequence[Json], heard: Sequence[Json], at: str) -> list[Json]:
    """`heard` are a result's `details.heard_ambients`, and `at` is when it ended."""
    kept = current(known, datetime.fromisoformat(at))
    for each in heard:
        new = {key: each[key] for key in ("input", "start_hz", "stop_hz", "level_db", "unit")}
        same = [old for old in kept if _same(old, new)]
        kept = [old for old in kept if old not in same]
        first_at = min((old["first_heard_at"] for old in same), default=at)
        kept.append(new | {"first_heard_at": first_at, "last_heard_at": at})
    return kept[-MOST_KEPT:]


def _same(one: Json, other: Json) -> bool:
    shared_hz = min(one["stop_hz"], other["stop_hz"]) - max(one["start_hz"], other["start_hz"])
    widest_hz = max(each["stop_hz"] - each["start_hz"] for each in (one, other))
    alike = (one["input"], one["unit"]) == (other["input"], other["unit"])
    return bool(alike and shared_hz >= SAME_SHARE * widest_hz)
