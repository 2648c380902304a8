"""Looking after the data folder and the clock, beside the engine."""

import asyncio
import logging
import time

from controller import wall
from controller.cispr.outcome import Json
from controller.methods.equipment.tasks import real
from controller.station.ledger import Event
from controller.station.service.bell import wait_and_clear
from controller.station.service.engine import Engine
from controller.store import upkeep
from controller.store.database import DamagedError, StoreError
from controller.store.warnings import Warnings

log = logging.getLogger(__name__)

UPKEEP_EVERY_S = 5.0


class Housekeeping:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._bell = engine, engine.bell
        self._ledger, self._store = engine.ledger, engine.ledger.store
        self._summary = self._ledger.outbox.summary()
        self._synchronized = wall.synchronized()
        self._over_quota = False
        self.warnings = Warnings(self._store.folder)
        # When the store's thread last answered.
        self.beat_s = time.monotonic()

    def state(self) -> Json:
        """Its share of the station's state."""
        return {
            "outbox": self._summary,
            "clock_synchronized": self._synchronized,
            "warnings": self.warnings.as_json(),
        }

    def acknowledge(self) -> int:
        """Clear the standing warnings, and count them. It works on a full disk, from any thread."""
        return self.warnings.acknowledge()

    async def work(self) -> None:
        upkeep_s = 0.0
        with self._bell.listen() as rung:
            while True:
                try:
                    summary = await self._store.call(self._ledger.outbox.summary)
                    if summary != self._summary:
                        self._summary = summary
                        self._bell.ring()
                    if time.monotonic() > upkeep_s:
                        upkeep_s = time.monotonic() + UPKEEP_EVERY_S
                        self._synchronized = wall.synchronized()
                        await self._store.call(self._announce_warnings)
                        await self._store.call(self._keep_quota)
                except DamagedError:
                    raise
                except StoreError as error:
                    log.debug("Housekeeping failed: %s", error)
                self.beat_s = time.monotonic()
                # Counting a long backlog takes time that the sender needs.
                await asyncio.sleep(real(0.05 if self._summary["depth"] < 1000 else 1.0))
                await wait_and_clear(rung, 1.0)

    def _announce_warnings(self) -> None:
        self.warnings.refresh()
        for warning in self.warnings.standing:
            if not warning.announced:
                self._ledger.announce(Event("warning", warning.text, {"code": warning.code}))
                self.warnings.mark_announced(warning)

    def _keep_quota(self) -> None:
        quota_mb, store = self._engine.site.file.storage.quota_mb, self._store
        if pruned := upkeep.prune(store, self._engine.site.file.name, quota_mb):
            text = f"The spectra of {len(pruned)} delivered runs were dropped, for the quota."
            self._ledger.announce(Event("pruned", text, {"run_ids": pruned}))
        over = upkeep.used_mb(store) > quota_mb
        if over and not (self._over_quota or pruned):
            text = f"The database is over its quota of {quota_mb:g} MB, with nothing left to prune."
            log.warning("%s", text)
            self._ledger.announce(Event("over-quota", text))
        self._over_quota = over and (self._over_quota or not pruned)
