"""Ending the unfinished runs whose stored result or queue entry is damaged."""

from functools import partial

from controller.station.ledger import Ledger
from controller.station.results import new_result
from controller.store.checksums import DamagedRecord

UNKNOWN_PLAN = "unknown plan"


def end_damaged_runs(ledger: Ledger) -> None:
    """Each ends as an error, which is published. It blocks, and must not meet a run under way.

    An entry says when a run is due and whether it was aborted, and a result holds its plan, so
    a run that lacks either cannot be started on a guess.
    """
    for run_id, damage in ledger.queue.damaged().items():
        ledger.atomically(partial(_end, ledger, run_id, damage))


def _end(ledger: Ledger, run_id: str, damage: DamagedRecord) -> None:
    entry = ledger.entries.get(run_id)
    if entry and damage.table == "queue":
        # It was read before the damage, and is written again from memory.
        ledger.amend(run_id)
        return
    if damage.table == "runs":
        blank = new_result(ledger.outbox.site, entry.plan if entry else UNKNOWN_PLAN, "queued")
        ledger.store.save(blank | {"run_id": run_id})
    reason = f"{damage} Submit the run again, with any repeats that were still to come."
    ledger.end_unstarted(run_id, "error", reason)
