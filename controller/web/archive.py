"""Stored runs in the API's forms. Everything here blocks, and belongs on the reader's thread."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

from controller.cispr.outcome import Json
from controller.errors import InputError
from controller.store.attachments import Attachment
from controller.store.runs import Store
from controller.store.series import Series
from controller.web.curves import Window, listed, tops

_LISTED = {
    "plan": "$.plan",
    "verdict": "$.verdict",
    "simulated": "$.simulated",
    "started_at": "$.started_at",
    "eut": "$.setup.plan.eut.name",
    "margin_db": "$.emissions[0].margin_db",
    **{key: f"$.{key}" for key in ("scope", "departures", "indicative", "marks")},
}
_SEARCHED = [
    *(_LISTED[key] for key in ("plan", "verdict", "started_at", "eut")),
    *("$.run_id", "$.site", "$.status", "$.setup.plan.eut.serial", "$.setup.plan.eut.notes"),
]
_MOST_WORDS = 10


class Missing(InputError):
    """There is no such run, picture or site."""


@dataclass(frozen=True)
class Archive:
    store: Store

    def runs(self, words: str, site: str | None, limit: int, offset: int) -> list[Json]:
        """Newest first. Each word must be somewhere in a run's labels."""
        wanted = words.split()
        if len(wanted) > _MOST_WORDS:
            raise InputError(f"q has {len(wanted)} words. Search for up to {_MOST_WORDS}.")
        text = " || ' ' || ".join(f"ifnull(json_extract(result, '{p}'), '')" for p in _SEARCHED)
        tests = ["(?1 IS NULL OR site = ?1)"]
        tests += [f"instr(lower({text}), lower(?{4 + n}))" for n in range(len(wanted))]
        paths = ", ".join(f"'{path}'" for path in _LISTED.values())
        with self.store.reading():
            rows = self.store.db.execute(
                f"""SELECT id, site, status, json_extract(result, {paths}) FROM runs
                WHERE {" AND ".join(tests)} ORDER BY number DESC LIMIT ?2 OFFSET ?3""",
                [site, limit, offset, *wanted],
            ).fetchall()
        return [
            {"run_id": run_id, "site": its_site, "status": status}
            | dict(zip(_LISTED, json.loads(values), strict=True))
            for run_id, its_site, status, values in rows
        ]

    def result(self, name: str) -> Json:
        try:
            return self.store.result(name)
        except InputError:
            raise Missing(f"No single run is called {name[:70]!r}. See /api/runs.") from None

    def run_id(self, name: str) -> str:
        return str(self.result(name)["run_id"])

    def spectra(self, name: str, window: Window) -> list[Json]:
        found = []
        for series in self._series(name, {"frequency_hz", "level_db"}):
            frequency_hz, level_db = series.columns["frequency_hz"], series.columns["level_db"]
            if series.about.get("role") != "limit":
                kept = tops(level_db, window.shares(frequency_hz))
                frequency_hz, level_db = frequency_hz[kept], level_db[kept]
            found.append(
                {key: series.about.get(key) for key in ("role", "name", "part", "unit", "detector")}
                | {"frequency_hz": listed(frequency_hz), "level_db": listed(level_db)}
            )
        return found

    def patterns(self, name: str) -> list[Json]:
        labels = ("frequency_hz", "unit", "part", "mode", "supply_v")
        columns = ("azimuth_deg", "height_m", "vertical", "level_db")
        return [
            {key: series.about.get(key) for key in labels}
            | {key: listed(series.columns[key]) for key in columns}
            for series in self._series(name, set(columns))
        ]

    def photos(self, name: str) -> list[Json]:
        return [{"id": p.number} | vars(p) for p in self.store.attachments(self.run_id(name))]

    def photo(self, name: str, number: int) -> Attachment:
        for each in self.store.attachments(self.run_id(name)):
            if each.number == number:
                return each
        raise Missing(f"Run {name} has no picture {number}.")

    def photo_part(self, photo: Attachment, offset: int, size: int) -> bytes:
        """A whole photo would take a sixth of the daemon's memory."""
        query = "SELECT rowid FROM attachments WHERE run_id = ? AND number = ?"
        with self.store.reading():
            ((row,),) = self.store.db.execute(query, [photo.run_id, photo.number]).fetchall()
            with self.store.db.conn.blobopen("attachments", "data", row, readonly=True) as blob:
                blob.seek(offset)
                return bytes(blob.read(size))

    def _series(self, name: str, columns: set[str]) -> Iterator[Series]:
        """Those that have these columns, unpacked one at a time."""
        run_id, db = self.run_id(name), self.store.db
        with self.store.reading():
            query = "SELECT position, about FROM series WHERE run_id = ? ORDER BY position"
            for position, text in db.execute(query, [run_id]).fetchall():
                if columns <= set(json.loads(text)["columns"]):
                    query = "SELECT about, data FROM series WHERE run_id = ? AND position = ?"
                    for about, data in db.execute(query, [run_id, position]).fetchall():
                        yield Series.unpack(json.loads(about), data)
