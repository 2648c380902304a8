"""Making a salvaged database consistent again. What is not known is taken at its most careful."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from controller.cispr.outcome import Json
from controller.store.checksums import Row, label, read_row, read_rows
from controller.store.outbox import Outbox
from controller.store.queue import Queue
from controller.store.runs import Store
from controller.store.sites import SiteRow, events_of, read_site, site_by_records, write_site
from controller.store.standing import RECORD_DAMAGED, write_standing
from controller.store.upkeep import ENDED

# Far more records than any outbox holds.
SEQ_GAP = 100_000_000
_CHECKS = {
    "reference-check": ("reference-drift", "reference-silent"),
    "site-attenuation": ("site-check-failed",),
}


@dataclass
class Losses:
    """`broken` names the tables that may lack rows. The lists hold the ids of runs."""

    broken: set[str] = field(default_factory=set)
    # The last page of the outbox is among those lost.
    outbox_end: bool = False
    runs: list[str] = field(default_factory=list)
    parked: list[str] = field(default_factory=list)
    sites_in_doubt: list[str] = field(default_factory=list)
    runs_without_spectra: int = 0


@dataclass(frozen=True)
class Known:
    """What a daemon knows without its database: its site, and its queue if it was running."""

    site: str | None = None
    # Those that the site is equipped for.
    checks: Sequence[str] = tuple(_CHECKS)
    entries: Sequence[Json] = ()


def mend(store: Store, losses: Losses, known: Known) -> None:
    with store.writing():
        _restore_results(store, losses)
        _mend_queue(store, losses, known)
        _drop_damaged_sites(store)
        query = """SELECT site FROM sites UNION SELECT ? UNION SELECT site FROM records
            GROUP BY site HAVING count(*) > 1"""
        for (site,) in store.db.execute(query, [known.site]).fetchall():
            if site:
                _mend_outbox(store, site, losses)
                _mend_standing(store, site, losses, known)


def _intact(store: Store, table: str, clauses: str, *values: object) -> Iterator[Row]:
    return (row for row in read_rows(store.db.conn, table, clauses, values) if not row.damage)


def _drop_damaged_sites(store: Store) -> None:
    """Their very names may be wrong. The outbox gives them anew."""
    for row in list(read_rows(store.db.conn, "sites")):
        if row.damage:
            store.db.execute("DELETE FROM sites WHERE rowid = ?", [row.rowid])


def _restore_results(store: Store, losses: Losses) -> None:
    """The outbox holds a second copy of each result that was published."""
    db, previous = store.db, 0
    for record in _intact(store, "records", "WHERE kind = 'result' ORDER BY rowid"):
        run_id = record.text("run_id")
        run = read_row(db.conn, "runs", f"WHERE id = ? AND {ENDED}", [run_id])
        if run is None or run.damage:
            known = db.execute("SELECT 1 FROM runs WHERE id = ?", [run_id]).fetchall()
            published = record.json().items()
            result = {key: value for key, value in published if key not in ("seq", "stream", "uid")}
            store.save({"schema": 1, "run_id": run_id} | result)
            if not known:
                _renumber(store, run_id, previous)
        (previous,) = db.execute("SELECT number FROM runs WHERE id = ?", [run_id]).fetchone()
    query = """SELECT run_id FROM queue UNION SELECT run_id FROM series
        UNION SELECT run_id FROM attachments EXCEPT SELECT id FROM runs"""
    if "runs" in losses.broken:
        losses.runs = [label(run_id.encode()) for (run_id,) in db.execute(query)]


def _renumber(store: Store, run_id: str, previous: int) -> None:
    """Into the first gap after the run that ended before it, which keeps the order."""
    store.db.execute(
        """UPDATE runs SET number = min(number, (
            SELECT min(number) + 1 FROM (SELECT ?2 AS number UNION ALL
                SELECT number FROM run_labels WHERE number > ?2)
            WHERE number + 1 NOT IN (SELECT number FROM run_labels)
        )) WHERE id = ?1""",
        [run_id, previous],
    )


def _mend_queue(store: Store, losses: Losses, known: Known) -> None:
    db = store.db
    for entry in known.entries:
        Queue(store, str(known.site)).put(entry)
    for table in ("queue", "checkpoints"):
        db.execute(
            f"DELETE FROM {table} WHERE run_id NOT IN (SELECT id FROM runs WHERE NOT {ENDED})"
        )
    if "checkpoints" in losses.broken:
        # With one of them missing, a run could skip what it has not measured.
        db.execute("DELETE FROM checkpoints")
    entered = {row.text("run_id") for row in _intact(store, "queue", "")}
    for run in list(_intact(store, "runs", f"WHERE NOT {ENDED} AND site NOT NULL")):
        run_id, result = run.text("id"), run.json()
        announced = db.execute("SELECT 1 FROM records WHERE run_id = ?", [run_id]).fetchall()
        # A demo has neither an entry nor records. Of another run, the hour is not known any more.
        if run_id not in entered and announced:
            entry = {"run_id": run_id, "plan": result["plan"], "status": result["status"]}
            Queue(store, result["site"]).put(entry | {"timing": {}, "parked": True})
            losses.parked.append(run_id)


def _mend_outbox(store: Store, site: str, losses: Losses) -> None:
    db = store.db
    if told := site_by_records(db.conn, site):
        known = read_site(db.conn, site)
        paused = known.paused if known else told.paused or "records" in losses.broken
        write_site(db.conn, site, SiteRow(told.stream, paused))
    # No checksum covers this column. A record that is sent twice does no harm.
    db.execute(
        """UPDATE records SET state = 'pending'
        WHERE site = ? AND state NOT IN ('pending', 'sent', 'refused')""",
        [site],
    )
    # A site of which nothing is left begins a new stream instead.
    if losses.outbox_end and db.execute("SELECT 1 FROM sites WHERE site = ?", [site]).fetchall():
        # Wider each time, since the records after an earlier gap may be the ones that are lost.
        (salvages,) = db.execute("PRAGMA user_version").fetchone()
        Outbox(store, site).skip_numbers(SEQ_GAP * salvages)


def _mend_standing(store: Store, site: str, losses: Losses, known: Known) -> None:
    """A lost one is replaced by marks that only a new pass of each check lifts."""
    row = read_row(store.db.conn, "standing", "WHERE site = ?", [site])
    others_damaged = any(each.damage for each in read_rows(store.db.conn, "standing"))
    if (row and not row.damage) or not (others_damaged or "standing" in losses.broken):
        return
    baselines: Json = {}
    possible = known.checks if site == known.site else _CHECKS
    used = set(possible) if {"runs", "records"} <= losses.broken else set()
    for check, marks in _CHECKS.items():
        if any(events_of(store.db.conn, site, set(marks))):
            used.add(check)
    method = "CASE WHEN json_valid(result) THEN json_extract(result, '$.setup.plan.method') END"
    clauses = f"""WHERE site = ? AND status = 'completed'
        AND {method} IN (SELECT value FROM json_each(?)) ORDER BY number"""
    for run in _intact(store, "runs", clauses, site, json.dumps([*_CHECKS])):
        result = run.json()
        used.add(result["setup"]["plan"]["method"])
        for name, baseline in result["details"].get("baselines", {}).items():
            baselines[name] = baseline | {"run_id": result["run_id"]}
    faults = [
        {"code": RECORD_DAMAGED, "subject": check, "check": check}
        | {"text": f"What the last {check} found was lost with a damaged database."}
        for check in sorted(used)
    ]
    write_standing(store, site, {"baselines": baselines, "faults": faults, "validations": []})
    if faults:
        losses.sites_in_doubt.append(site)
