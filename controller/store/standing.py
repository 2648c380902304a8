"""What a site's checks have found, and its recorded baselines. They outlive any one run."""

import json
import logging

from controller.cispr.outcome import Json
from controller.store.checksums import DamagedRecord, key_condition, read_row, read_rows, write_row
from controller.store.runs import Store

log = logging.getLogger(__name__)

RECORD_DAMAGED = "check-record-damaged"
_OF_SITE = f"WHERE {key_condition('standing', 'site')}"


def read_standing(store: Store, site: str) -> Json:
    """A damaged record may have held a failure of either check, so it reads as one of each."""
    with store.reading():
        row = read_row(store.db.conn, "standing", _OF_SITE, [site])
    if row and row.damage:
        log.error("%s", row.damage)
        return {"faults": [_doubt(row.damage, c) for c in ("reference-check", "site-attenuation")]}
    return row.json() if row else {}


def _doubt(damage: DamagedRecord, check: str) -> Json:
    text = f"{damage} It may have held a failed {check}."
    return {"code": RECORD_DAMAGED, "subject": check, "text": text, "check": check}


def write_standing(store: Store, site: str, state: Json) -> None:
    with store.writing():
        store.db.execute(f"DELETE FROM standing {_OF_SITE}", [site])
        write_row(store.db.conn, "standing", {"site": site, "state": json.dumps(state)})


def published_results(store: Store, site: str, method: str) -> list[Json]:
    """The site's completed runs of one method, in the order of their ends.

    Demos are left out, and so are damaged results.
    """
    with store.reading():
        rows = read_rows(
            store.db.conn,
            "runs",
            """CROSS JOIN records ON id = run_id
            WHERE runs.site = ?1 AND +records.site = ?1 AND kind = 'result' AND status = 'completed'
            AND CASE WHEN json_valid(result) THEN json_extract(result, '$.setup.plan.method') END
            = ?2 ORDER BY seq""",
            [site, method],
        )
        return [row.json() for row in rows if not row.damage]
