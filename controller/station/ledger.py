"""The record of a site's runs. A change of state and its outbox rows share one transaction."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from controller import wall
from controller.cispr.outcome import Json
from controller.station.schedule import Entry
from controller.station.states import ended, require_legal
from controller.store.outbox import Outbox
from controller.store.queue import Queue
from controller.store.runs import Store
from controller.store.series import Series

ABORTED = "Aborted on request."


@dataclass(frozen=True)
class Event:
    name: str
    text: str
    facts: Json = field(default_factory=dict)


class Ledger:
    """Its methods block, and belong on the store's thread. `entries` may be read from any.

    Without `durable`, as for a demo, only the result is kept: nothing is published or resumed.
    """

    def __init__(self, store: Store, site: str, *, durable: bool = True) -> None:
        self.store, self.durable = store, durable
        self.queue, self.outbox = Queue(store, site), Outbox(store, site)
        self.entries: Mapping[str, Entry] = {
            each["run_id"]: Entry.from_json(each) for each in self.queue.entries()
        }

    def atomically(self, *steps: Callable[[], object]) -> None:
        before = self.entries
        try:
            with self.store.writing():
                for step in steps:
                    step()
        except BaseException:
            self.entries = before
            raise

    def record(
        self,
        result: Json,
        event: Event | None = None,
        series: Sequence[Series] = (),
        **entry_changes: Any,
    ) -> None:
        self.atomically(lambda: self._record(result, event, series, entry_changes))

    def finish(self, result: Json, series: Sequence[Series]) -> None:
        """For an attempt whose start may not have been stored, as on a disk that was full."""
        steps = [partial(self.record, result, None, series)]
        if self.queue.status(result["run_id"]) not in ("running", "waiting"):
            steps.insert(0, partial(self.record, result | {"status": "running", "verdict": None}))
        self.atomically(*steps)

    def amend(self, run_id: str, **changes: Any) -> None:
        if entry := self.entries.get(run_id):
            self._put(replace(entry, **changes))

    def announce(self, event: Event, run_id: str | None = None) -> None:
        if self.durable:
            self.outbox.add_event(event.name, event.text, run_id, **event.facts)

    def keep(self, result: Json, changes: Mapping[str, Series | None], progress: bool) -> None:
        if self.durable:
            self.atomically(
                lambda: self.queue.keep(result["run_id"], changes),
                lambda: self._record(result, None, (), {"resumes": 0} if progress else {}),
            )

    def end_unstarted(self, run_id: str, status: str, reason: str) -> None:
        """For a run that is not under way. What it measured before an interruption stays."""
        result = self.store.result(run_id)
        result |= {"status": status, "error": reason, "ended_at": wall.label()}
        self.record(result)

    def end_aborted(self, statuses: Sequence[str] = ("queued", "interrupted")) -> None:
        for entry in self.entries.values():
            if entry.aborting and entry.status in statuses:
                self.end_unstarted(entry.run_id, "aborted", ABORTED)

    def recover(self) -> None:
        """On taking the site over: whatever was under way has been cut off."""
        self.end_aborted(("queued", "interrupted", "running", "waiting"))
        for entry in self.entries.values():
            if entry.status in ("running", "waiting"):
                reason = "The program crashed, or the power was cut."
                self.record(interrupted(self.store.result(entry.run_id), reason, at=None))

    def _record(
        self, result: Json, event: Event | None, series: Sequence[Series], changes: Json
    ) -> None:
        run_id, status = result["run_id"], result["status"]
        before = self.queue.status(run_id)
        require_legal(before, status)
        self.store.save(result, series)
        if not self.durable:
            return
        if event := event or (_event(result, before) if status != before else None):
            self.announce(event, run_id)
        if ended(status):
            self.outbox.add_result(result)
            self.queue.remove(run_id)
            self.entries = {key: each for key, each in self.entries.items() if key != run_id}
        else:
            entry = self.entries.get(run_id) or Entry(run_id, result["plan"], status, parked=True)
            if status == "running" or (event and event.name == "prompt"):
                entry = replace(entry, prompting=status == "waiting")
            self._put(replace(entry, status=status, **changes))

    def _put(self, entry: Entry) -> None:
        self.queue.put(dataclasses.asdict(entry))
        self.entries = {**self.entries, entry.run_id: entry}


def interrupted(result: Json, reason: str, at: str | None) -> Json:
    """`at` is None after a crash, whose time nobody wrote down."""
    entry = {"at": at, "reason": reason, "resumed_at": None, "started_over": None}
    entry |= {"drift_db": None, "drift_frequency_hz": None}
    changes = {"status": "interrupted", "verdict": None, "error": reason, "ended_at": None}
    return result | changes | {"interruptions": [*result["interruptions"], entry]}


def problem_subject(text: str) -> str:
    """A full disk is one problem, however its free megabytes vary."""
    return re.sub(r"\d+", "", text)


def departure_codes(result: Json) -> list[str]:
    """Each once. A result of release 0.1 has none."""
    return list(dict.fromkeys(each["code"] for each in result.get("departures", ())))


def _event(result: Json, before: str | None) -> Event:
    status, plan = result["status"], result["plan"]
    if ended(status):
        text = f"{plan}: {result['verdict'] or status}. {result['error'] or ''}".strip()
        codes = departure_codes(result)
        if result["verdict"] and codes:
            text += f" Partial scope: {', '.join(codes)}."
        facts = {key: result[key] for key in ("status", "verdict", "scope")}
        return Event("run-ended", text, facts | {"departures": codes})
    if status == "interrupted":
        return Event("run-interrupted", f"{plan}: {result['error']}")
    word = {"interrupted": "resumed", "waiting": "continued"}.get(before or "", "started")
    word = word if status == "running" else status
    return Event(f"run-{word}", f"{plan}: {word}.")
