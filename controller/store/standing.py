"""What a site's checks have found, and its recorded baselines. They outlive any one run."""

import json

from controller.cispr.outcome import Json
from controller.store.runs import Store


def read_standing(store: Store, site: str) -> Json:
    with store.reading():
        row = store.db.execute("SELECT state FROM standing WHERE site = ?", [site]).fetchone()
    state: Json = json.loads(row[0]) if row else {}
    return state


def write_standing(store: Store, site: str, state: Json) -> None:
    with store.writing():
        store.db.execute("REPLACE INTO standing VALUES (?, ?)", [site, json.dumps(state)])
