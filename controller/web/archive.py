"""Stored runs in the API's forms. Everything here blocks, and belongs on the reader's thread."""

from collections.abc import Iterator
from dataclasses import dataclass

from controller.cispr.outcome import Json
from controller.errors import InputError
from controller.store.attachments import Attachment
from controller.store.checksums import DamagedRecord, DamagedRecordError, Row
from controller.store.runs import Store
from controller.store.series import Series
from controller.web.curves import Window, listed, tops
from controller.web.transfer import Refusal

_LISTED = (
    *("run_id", "site", "status", "plan", "verdict", "simulated", "started_at", "scope"),
    *("departures", "indicative", "marks"),
)
_NO_POINTS: Json = {"part": None, "unit": "", "detector": None, "frequency_hz": [], "level_db": []}
# Conflict. A status of 500 or more would tell a client that trying again may help.
_DAMAGED = 409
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
        return [_list_entry(row) for row in self.store.find(limit, offset, site, wanted)]

    def result(self, name: str) -> Json:
        try:
            return self.store.result(name)
        except InputError:
            raise Missing(f"No single run is called {name[:70]!r}. See /api/runs.") from None
        except DamagedRecordError as error:
            raise Refusal(_DAMAGED, str(error)) from None

    def run_id(self, name: str) -> str:
        return str(self.result(name)["run_id"])

    def spectra(self, name: str, window: Window) -> list[Json]:
        """Each damaged series is named at the end, by an entry with the role `damaged`."""
        found, damaged = [], []
        for series in self._series(name, {"frequency_hz", "level_db"}):
            if isinstance(series, DamagedRecord):
                damaged.append(_NO_POINTS | {"role": "damaged", "name": str(series)})
                continue
            frequency_hz, level_db = series.columns["frequency_hz"], series.columns["level_db"]
            if series.about.get("role") != "limit":
                kept = tops(level_db, window.shares(frequency_hz))
                frequency_hz, level_db = frequency_hz[kept], level_db[kept]
            found.append(
                {key: series.about.get(key) for key in ("role", "name", "part", "unit", "detector")}
                | {"frequency_hz": listed(frequency_hz), "level_db": listed(level_db)}
            )
        return found + damaged

    def patterns(self, name: str) -> list[Json]:
        labels = ("frequency_hz", "unit", "part", "mode", "supply_v")
        columns = ("azimuth_deg", "height_m", "vertical", "level_db")
        return [
            {key: series.about.get(key) for key in labels}
            | {key: listed(series.columns[key]) for key in columns}
            for series in self._series(name, set(columns))
            if isinstance(series, Series)
        ]

    def photos(self, name: str) -> list[Json]:
        """A damaged one also has the key `damaged`."""
        found = []
        for photo in self.store.attachments(self.run_id(name)):
            damage = self.store.attachment_row(photo.run_id, photo.number).damage
            found.append({"id": photo.number} | vars(photo) | ({"damaged": True} if damage else {}))
        return found

    def photo(self, name: str, number: int) -> Attachment:
        for photo in self.store.attachments(self.run_id(name)):
            if photo.number == number:
                if damage := self.store.attachment_row(photo.run_id, number).damage:
                    raise Refusal(_DAMAGED, str(DamagedRecordError(damage)))
                return photo
        raise Missing(f"Run {name} has no picture {number}.")

    def photo_part(self, photo: Attachment, offset: int, size: int) -> bytes:
        """A whole photo would take a sixth of the daemon's memory."""
        query = "SELECT rowid FROM attachments WHERE run_id = ? AND number = ?"
        with self.store.reading():
            ((row,),) = self.store.db.execute(query, [photo.run_id, photo.number]).fetchall()
            with self.store.db.conn.blobopen("attachments", "data", row, readonly=True) as blob:
                blob.seek(offset)
                return bytes(blob.read(size))

    def _series(self, name: str, columns: set[str]) -> Iterator[Series | DamagedRecord]:
        """Those that have these columns, unpacked one at a time, and those that are damaged."""
        for row in self.store.series_rows(self.run_id(name)):
            if row.damage:
                yield row.damage
            elif columns <= set(row.json()["columns"]):
                yield row.series()


def _list_entry(row: Row | DamagedRecord) -> Json:
    result: Json = (
        row.json() if isinstance(row, Row) else {"run_id": row.run_id, "status": "damaged"}
    )
    eut = (result.get("setup", {}).get("plan") or {}).get("eut") or {}
    worst: Json = next(iter(result.get("emissions", ())), {})
    labels = {key: result.get(key) for key in _LISTED}
    return labels | {"eut": eut.get("name"), "margin_db": worst.get("margin_db")}
