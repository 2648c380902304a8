"""Looking after the data folder and the clock, beside the engine."""

import asyncio
import logging
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from controller import wall
from controller.cispr.outcome import Json
from controller.methods.equipment.tasks import real
from controller.station.ledger import Event
from controller.station.service.bell import wait_and_clear
from controller.station.service.engine import Engine
from controller.station.service.guard import DatabaseGuard
from controller.store import upkeep
from controller.store.database import DamagedError, StoreError
from controller.store.failures import data_option
from controller.store.inspection import check_definitions

log = logging.getLogger(__name__)

T = TypeVar("T")

UPKEEP_EVERY_S = 5.0


class Housekeeping:
    """Each job is a short step on the store's thread, so that commands get in between."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._bell = engine, engine.bell
        self._ledger, self._store = engine.ledger, engine.ledger.store
        self._site = self._ledger.outbox.site
        self.has_broker: Callable[[], bool] = lambda: True
        self._summary = self._ledger.outbox.summary()
        self._synchronized = wall.synchronized()
        self.guard = DatabaseGuard(engine)
        self.warnings = self.guard.warnings
        self._pruner = upkeep.Pruner(self._store, self._site)
        # How far delivery had come when the pruner last started.
        self._delivered: int | None = None
        self._over_quota = False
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
        upkeep_s, shown = 0.0, self.state()
        with self._bell.listen() as rung:
            while True:
                await self._try(self.guard.watch)
                await self._try(self._count_outbox)
                busy = [await self._try(job) for job in (self._keep_quota, self.guard.inspect)]
                unannounced = not all(each.announced for each in self.warnings.standing)
                if unannounced or time.monotonic() > upkeep_s:
                    upkeep_s = time.monotonic() + UPKEEP_EVERY_S
                    self._synchronized = wall.synchronized()
                    await self._try(self._keep_spare)
                    await self._try(partial(check_definitions, self._store))
                    await self._try(self.guard.announce_warnings)
                if shown != (shown := self.state()):
                    self._bell.ring()
                await asyncio.sleep(real(0.05 if self._summary["depth"] < 1000 else 0.2))
                if not any(busy):
                    await wait_and_clear(rung, 1.0)

    async def _try(self, job: Callable[[], T]) -> T | None:
        call = asyncio.ensure_future(self._store.call(job))
        try:
            while not (await asyncio.wait([call], timeout=real(1.0)))[0]:
                # A salvage holds up the engine too, and the watchdog must not cut it short.
                progress_s = self._store.db.progress_s
                self.beat_s = max(self.beat_s, progress_s)
                self._engine.beat_s = max(self._engine.beat_s, progress_s)
            self.beat_s = time.monotonic()
            return call.result()
        except DamagedError:
            raise
        except StoreError as error:
            log.debug("Housekeeping failed: %s", error)
            return None
        finally:
            call.cancel()

    def _count_outbox(self) -> None:
        """A broker that the site has had is waited for, though this start lacks it."""
        store = self._store
        if self.has_broker():
            # Again and again, since the folder may have been deleted.
            upkeep.note_broker(store.folder, self._site, True)
        with store.reading():
            awaited = upkeep.has_broker(store.db.conn, store.folder, self._site)
        self._summary = self._ledger.outbox.summary(counted=awaited or self.has_broker())

    def _keep_spare(self) -> None:
        upkeep.keep_spare(self._store.folder, self._engine.site.file.storage.reserve_mb)

    def _keep_quota(self) -> bool:
        """One step. True if there may be more to prune."""
        quota_mb, store, pruner = self._engine.site.file.storage.quota_mb, self._store, self._pruner
        if upkeep.used_mb(store) <= quota_mb:
            self._over_quota = False
            return False
        delivered = self._summary["last_seq"] - self._summary["depth"] - self._summary["refused"]
        if pruner.exhausted and delivered == self._delivered:
            return False
        if pruner.exhausted or self._delivered is None:
            self._delivered = delivered
            pruner.restart()
        if pruned := pruner.step(quota_mb):
            text = f"The spectra of {len(pruned)} old runs were dropped, for the quota."
            self._ledger.announce(Event("pruned", text, {"run_ids": pruned}))
        elif pruner.exhausted and not self._over_quota:
            text = (
                f"The database is over its quota of {quota_mb:g} MB, with nothing left to prune. "
                f"Move old runs away with `emcsite archive FOLDER{data_option(store.folder)}`."
            )
            if pruner.awaiting_broker and not self.has_broker():
                text += (
                    " Some wait for the broker that this site had before. Serve it with --mqtt, or "
                    f"give that up with `emcsite prune --forget-broker{data_option(store.folder)}`."
                )
            log.warning("%s", text)
            self._over_quota = True
            self._ledger.announce(Event("over-quota", text))
        return not pruner.exhausted
