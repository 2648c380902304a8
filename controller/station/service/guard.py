"""Watching the daemon's database for damage and tampering, and mending it."""

import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from functools import partial

from controller.station.files.site_file import SiteFile
from controller.station.ledger import Event
from controller.station.schedule import Entry
from controller.station.service.engine import Engine
from controller.station.standing import possible_checks
from controller.store.checksums import DamagedRecord
from controller.store.database import StoreError
from controller.store.failures import damage_mark
from controller.store.inspection import inspect_in_steps
from controller.store.mending import Known
from controller.store.salvage import is_sound, salvage

INSPECT_EVERY_S = 86_400.0


def known_of(file: SiteFile, entries: Iterable[Entry] = ()) -> Known:
    return Known(file.name, possible_checks(file), [asdict(entry) for entry in entries])


class DatabaseGuard:
    """Its methods block, and belong on the store's thread."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._ledger, self._store = engine, engine.ledger, engine.ledger.store
        self.warnings = self._store.db.warnings
        self._inspection: Iterator[list[DamagedRecord]] | None = None
        self._inspect_at_s = 0.0
        self._last_seq = 0
        self._modified_ns = 0
        # A salvage that has failed is tried again when this much of the disk is free.
        self._salvage_needs_bytes = 0

    def watch(self) -> None:
        store = self._store
        with store.reading():
            store.db.keep_in_place()
        if damage_mark(store.folder).exists():
            self._salvage()
        self._notice_overwriting()

    def inspect(self) -> bool:
        """One step of the daily check. True while it goes on."""
        if self._inspection is None:
            if time.monotonic() < self._inspect_at_s:
                return False
            self._inspect_at_s = time.monotonic() + INSPECT_EVERY_S
            reserve_mb = self._engine.site.file.storage.reserve_mb
            self._inspection = inspect_in_steps(self._store, reserve_mb)
        inspection, self._inspection = self._inspection, None
        try:
            found = next(inspection, None)
        except StoreError:
            self._inspect_at_s = time.monotonic() + 600
            raise
        if found is None:
            return False
        self._inspection = inspection
        self.warnings.add_damaged(found)
        return True

    def announce_warnings(self) -> None:
        self.warnings.refresh()
        for warning in self.warnings.standing:
            if not warning.announced:
                events = [Event("warning", warning.text, {"code": warning.code})]
                if warning.file:
                    text = f"The database was damaged, and is kept as {warning.file}."
                    events.insert(0, Event("database-replaced", text, {"file": warning.file}))
                self._ledger.atomically(*(partial(self._ledger.announce, each) for each in events))
                self.warnings.mark_announced(warning)

    def _salvage(self) -> None:
        store, progress = self._store, self._store.db.note_progress
        if (free_bytes := shutil.disk_usage(store.folder).free) < self._salvage_needs_bytes:
            return
        if is_sound(store.path, progress):
            damage_mark(store.folder).unlink(missing_ok=True)
            return
        try:
            salvage(
                store.folder,
                known_of(self._engine.site.file, self._ledger.entries.values()),
                progress,
            )
        except StoreError as error:
            self._salvage_needs_bytes = free_bytes + 10_000_000
            self.warnings.add("salvage-failed", str(error))
            return
        self._salvage_needs_bytes, self._inspect_at_s, self._inspection = 0, 0.0, None
        self._restore_from_memory()
        self.announce_warnings()

    def _notice_overwriting(self) -> None:
        """A copy over the file keeps its inode, and SQLite would go on trusting its cache."""
        store, overwritten = self._store, False
        with store.reading(), suppress(OSError):
            if (modified_ns := store.path.stat().st_mtime_ns) != self._modified_ns:
                store.db.execute("PRAGMA shrink_memory")
                overwritten = store.db.holds_a_backup()
            self._modified_ns = modified_ns
        last_seq = self._ledger.outbox.last_seq()
        if overwritten or last_seq < self._last_seq:
            self.warnings.add(
                "database-overwritten",
                f"A file was copied over {store.path} while it was in use, and runs may be gone. "
                "Stop emcsite before you change its files.",
            )
            # Its pages are now mixed with those in the log.
            self._inspect_at_s, self._inspection = 0.0, None
            self._restore_from_memory()
        self._last_seq = max(last_seq, self._last_seq)

    def _restore_from_memory(self) -> None:
        """The daemon knows its queue and its numbering better than a file that has lost rows."""
        ledger, outbox = self._ledger, self._ledger.outbox

        def restore() -> None:
            outbox.register()
            ledger.queue.set_paused(self._engine.paused)
            if (gap := self._last_seq - outbox.last_seq()) > 0:
                outbox.skip_numbers(gap)
            if run := self._engine.run:
                run_id = run.result["run_id"]
                if run_id in ledger.entries and ledger.queue.status(run_id) is None:
                    status = ledger.entries[run_id].status
                    self._store.save(run.result | {"status": status, "verdict": None})
            ledger.entries = {
                run_id: entry
                for run_id, entry in ledger.entries.items()
                if ledger.queue.status(run_id) == entry.status
            }
            for run_id in ledger.entries:
                ledger.amend(run_id)

        ledger.atomically(restore)
