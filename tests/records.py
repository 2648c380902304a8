"""Sites' records as they go over MQTT, and what a collector's database holds of them."""

import json
import sqlite3
from contextlib import closing

from controller.store.collected import Arrival
from controller.store.outbox import Outbox
from controller.store.runs import Store
from tests.running import emcsite


def demo_run(folder, *arguments):
    """A real result with its series."""
    done = emcsite("demo", "--plain", "--eut", "fail", "--data", folder, *arguments)
    assert done.returncode == 1, done.stderr
    with Store(folder) as store:
        result = store.result("last")
        return result, store.series(result["run_id"])


def records_of(store, site, result, series):
    """What the site's own outbox makes of the run."""
    outbox, result = Outbox(store, site), result | {"site": site}
    with store.writing():
        outbox.add_event("run-started", "The run has started.", result["run_id"])
        store.save(result, series)
        outbox.add_result(result)
    records = outbox.pending(10**6, 10**9)
    outbox.mark_sent(record.seq for record in records)
    return [Arrival(site, record.kind, record.payload) for record in records]


def event(site, seq, stream="s1", **changes):
    body = {"schema": 1, "site": site, "seq": seq, "stream": stream, "uid": f"u{seq}"}
    body |= {"event": "paused", "text": "Paused.", "time": "2026-01-01T00:00:00Z", "run_id": None}
    return json.dumps(body | changes).encode()


def state(site, last_seq=0, depth=0, stream="s1", **changes):
    outbox = {"stream": stream, "last_seq": last_seq, "depth": depth, "refused": 0}
    body = {"schema": 1, "site": site, "simulated": False, "activity": "idle", "outbox": outbox}
    return json.dumps(body | changes).encode()


def rows(folder, query, *values):
    """Read-only, so that the recovery after a kill is left to the product."""
    address = f"{(folder / 'emcsite.db').as_uri()}?mode=ro"
    with closing(sqlite3.connect(address, uri=True, timeout=30)) as connection:
        return connection.execute(query, values).fetchall()
