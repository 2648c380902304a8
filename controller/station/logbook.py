"""The journal that a method writes to: its time, its checkpoints, and the result so far."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence

from controller import wall
from controller.cispr.outcome import Json, rounded
from controller.methods.equipment.journal import Checkpoint, OutOfTime
from controller.methods.equipment.motion import PathRow
from controller.methods.equipment.steps import Stage
from controller.station import results
from controller.station.ledger import Event, Ledger
from controller.station.progress import Progress, Timekeeper
from controller.station.states import Status
from controller.store.series import Series
from controller.store.upkeep import require_room

_PATH, _SETUP, _WORK = "path/", "setup", "work"


class Logbook(Timekeeper):
    """`result` is replaced and never changed, since the store's thread may be reading it."""

    ledger: Ledger

    def __init__(
        self, result: Json, reserve_mb: float, listener: Callable[[Progress], None]
    ) -> None:
        super().__init__(listener)
        self.result = result
        # The motion's own list, which grows.
        self.path: Sequence[PathRow] = []
        self._reserve_mb = reserve_mb
        self._kept: dict[str, Series] = {}
        self._keys: set[str] = set()
        self._earlier_path: list[PathRow] = []
        self._part = self._rows_kept = 0
        self.budget_s = math.inf

    def stage(self, stage: Stage, detail: str = "") -> None:
        if stage != "confirm":
            self.check_budget()
        super().stage(stage, detail)

    def check_budget(self) -> None:
        if self.work_s > self.budget_s:
            self.budget_s = math.inf
            raise OutOfTime

    def update(self, **changes: object) -> None:
        self.result = self.result | changes

    async def set_status(self, status: Status, event: Event | None = None) -> None:
        self.update(status=status)
        self.set_waiting(status == "waiting")
        await self.ledger.store.call(self.ledger.record, self.result, event)
        self._listener(self.progress)

    def stamp(self) -> None:
        self.tally()
        self.update(
            site_time_s=rounded(self.progress.elapsed_s),
            stage_time_s={name: rounded(time_s) for name, time_s in self.stage_time_s.items()},
        )

    def whole_path(self) -> Series:
        return results.path_series([*self._earlier_path, *self._rows_since(0)])

    async def recall(self) -> None:
        """Read the checkpoints, so that progress goes on from where it was."""
        store, run_id = self.ledger.store, self.result["run_id"]
        self._kept = await store.call(self.ledger.queue.checkpoints, run_id)
        pieces = [self._kept.pop(key) for key in sorted(self._kept) if key.startswith(_PATH)]
        # Hours of path would hold the event loop.
        self._earlier_path += await store.call(results.path_rows, pieces)
        if done := self._kept.pop(_WORK, None):
            self.take_up(done.about)

    async def open(self, setup: object) -> None:
        """Take up the checkpoints, if they were made with the same `setup`."""
        before = self._kept.pop(_SETUP, None)
        self._keys = set(self._kept)
        digest = hashlib.sha256(json.dumps(setup, sort_keys=True).encode()).hexdigest()
        if self._keys and before and before.about["digest"] != digest:
            await self.start_over("The site, its instruments, the limits or emcsite have changed.")
        await self._write({_SETUP: Series({"digest": digest}, {})}, progress=False)

    async def start_over(self, reason: str) -> None:
        self.note_interruption(started_over=reason)
        self.start_again()
        keys, self._keys, self._kept, self._part = self._keys, set(), {}, 0
        await self._write(dict.fromkeys(keys), progress=False)

    def next_part(self) -> dict[str, Checkpoint]:
        self._part += 1
        prefix = f"{self._part}/"
        mine = {key: self._kept.pop(key) for key in list(self._kept) if key.startswith(prefix)}
        return {k.removeprefix(prefix): Checkpoint(s.about, s.columns) for k, s in mine.items()}

    async def keep(self, changes: Mapping[str, Checkpoint | None]) -> None:
        named = {
            f"{self._part}/{key}": Series(each.about, each.columns) if each else None
            for key, each in changes.items()
        }
        progress = any(each and key not in self._keys for key, each in named.items())
        self._keys |= named.keys()
        await self._write(named, progress)

    def note_drift(self, frequency_hz: float, drift_db: float) -> None:
        self.note_interruption(drift_db=rounded(drift_db), drift_frequency_hz=round(frequency_hz))

    def note_interruption(self, **facts: object) -> None:
        if self.result["interruptions"]:
            *earlier, last = self.result["interruptions"]
            self.update(interruptions=[*earlier, last | facts])

    def notes(self) -> list[str]:
        notes = []
        if self.result["clock_synchronized"] is False:
            notes.append("The clock was not synchronised, so the dates and times may be wrong.")
        if breaks := self.result["interruptions"]:
            notes.append(f"The run was interrupted {len(breaks)} time{'s' * (len(breaks) > 1)}.")
        return notes + [
            f"It started over. {b['started_over']}" for b in breaks if b["started_over"]
        ]

    def check_clock(self) -> None:
        """One moment without synchronisation marks the run."""
        so_far = self.result["clock_synchronized"] is not False
        in_order = wall.label() >= (self.result["started_at"] or "")
        self.update(clock_synchronized=so_far and in_order and wall.synchronized())

    def _rows_since(self, first: int) -> list[PathRow]:
        return [(time_s - self.start_s, az, h, name) for time_s, az, h, name in self.path[first:]]

    async def _write(self, changes: Mapping[str, Series | None], progress: bool) -> None:
        store, first = self.ledger.store, self._rows_kept
        await store.call(require_room, store.folder, self._reserve_mb)
        self.check_clock()
        self.stamp()
        rows, self._rows_kept = self._rows_since(first), len(self.path)
        path = {f"{_PATH}{len(self._earlier_path) + first:09}": results.path_series(rows)}
        done = {_WORK: Series(self.work_done(), {})}
        await store.call(self.ledger.keep, self.result, {**changes, **path, **done}, progress)
