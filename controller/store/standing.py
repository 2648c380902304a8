"""What a site's checks have found, and its recorded baselines. They outlive any one run."""

import json

from controller.cispr.outcome import Json
from controller.store.checksums import write_row
from controller.store.runs import Store


def read_standing(store: Store, site: str) -> Json:
    with store.reading():
        row = store.db.execute("SELECT state FROM standing WHERE site = ?", [site]).fetchone()
    state: Json = json.loads(row[0]) if row else {}
    return state


def write_standing(store: Store, site: str, state: Json) -> None:
    with store.writing():
        store.db.execute("DELETE FROM standing WHERE site = ?", [site])
        write_row(store.db.conn, "standing", {"site": site, "state": json.dumps(state)})


def published_results(store: Store, site: str, method: str) -> list[Json]:
    """The site's completed runs of one method, in the order of their ends. Demos are left out."""
    with store.reading():
        rows = store.db.execute(
            """SELECT result FROM records JOIN runs ON id = run_id
            WHERE records.site = ? AND kind = 'result' AND status = 'completed'
            AND json_extract(result, '$.setup.plan.method') = ? ORDER BY seq""",
            [site, method],
        )
        return [json.loads(text) for (text,) in rows]
