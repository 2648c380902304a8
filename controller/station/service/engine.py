"""Working through a site's queue, one run at a time, for as long as the daemon lives."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from controller import wall
from controller.methods.equipment.bench import Plan
from controller.methods.equipment.tasks import real
from controller.station.heap import give_back
from controller.station.interlocks import Kind
from controller.station.ledger import Event, Ledger, problem_subject
from controller.station.ownership import Latch
from controller.station.run import Run
from controller.station.schedule import Entry
from controller.station.service.bell import Bell, wait_and_clear
from controller.station.service.instruments import InstrumentWait
from controller.station.service.owed_stop import OwedStop
from controller.station.service.queue_review import QueueReview
from controller.station.service.reporting import fault_event, log_ending, queue_empty_event, summary
from controller.station.service.starting import prepare_run
from controller.station.site import Site
from controller.store.checksums import DamagedRecordError
from controller.store.database import DamagedError, StoreError
from controller.store.upkeep import require_room
from hal.devices import LinkError, PositionError

log = logging.getLogger(__name__)

RETRY_S = 3.0


class Engine:
    def __init__(self, site: Site, ledger: Ledger, latch: Latch, bell: Bell) -> None:
        self.site, self.ledger, self.latch, self.bell = site, ledger, latch, bell
        # The simulated site is rebuilt for methods that need another kind of site.
        self.site_for: Callable[[Plan], Site] = lambda _: self.site
        self.owed_stop = OwedStop(site.stopper)
        # Stops whose command is still waiting for its turn. No run starts before it has had it.
        self.stops_pending = 0
        self.run: Run | None = None
        self.paused = ledger.queue.paused()
        # Why a run that is due can't start, or its end can't be stored.
        self.problem: str | None = None
        self.last_result = summary(ledger.queue.last_ended())
        # Held while the queue is looked at and changed, so that an abort can't miss a start.
        self.turn = asyncio.Lock()
        self.approved: set[str] = set()
        # Runs that only waited for an instrument, with nobody at the set-up meanwhile.
        self._unattended: set[str] = set()
        # Writes for commands that took effect while the disk was full. No run starts before them.
        self.owed: list[Callable[[], object]] = []
        self.beat_s = time.monotonic()
        self._stop_reason: str | None = None
        self._instruments = InstrumentWait(ledger.entries)
        self._review = QueueReview(ledger, self.write)
        self._replaced: list[Site] = []

    @property
    def due(self) -> list[Entry]:
        now = wall.now()
        return [
            entry
            for entry in self.ledger.entries.values()
            if entry.status in ("queued", "interrupted")
            and not (entry.parked or entry.aborting)
            and (entry.status == "interrupted" or entry.timing.due(now))
        ]

    @property
    def upcoming(self) -> Entry | None:
        """An interrupted run goes first: its EUT is still on the table."""
        return min(self.due, key=lambda entry: entry.status != "interrupted", default=None)

    @property
    def undecided(self) -> Entry | None:
        """The interrupted run that waits for someone to say that it may go on."""
        entry, file = self.upcoming, self.site.file
        if self.run or not entry or entry.status != "interrupted" or entry.run_id in self.approved:
            return None
        asks = file.resume == "ask" and entry.run_id not in self._unattended
        return entry if asks or entry.prompting or entry.resumes >= file.max_resumes else None

    def stop(self, reason: str) -> None:
        self._stop_reason = reason
        if self.run:
            self.run.halt("interrupted", reason)
        self.bell.ring()

    async def replace_site(self, site: Site) -> None:
        """While no run is under way. A step may still be using the old one, and closes it later."""
        old, self.site = self.site, site
        self._replaced.append(old)
        self._instruments.have_answered = False
        self.owed_stop.stopper = site.stopper
        if old.stopper.owed:
            self.owed_stop.demand()
            await old.stopper.give_up()

    def pause(self, paused: bool, why: str = "") -> Callable[[], None]:
        """Takes effect at once. Returns the step that stores it."""
        changed, self.paused = paused != self.paused, paused
        if self.run:
            self.run.holding.paused = paused
        if paused:
            self.site.hand_settings.forget()

        def store() -> None:
            if changed:
                word = "paused" if paused else "unpaused"
                self.ledger.announce(Event(word, f"The queue is {word}. {why}".strip()))
            self.ledger.queue.set_paused(self.paused)

        return store

    async def write(self, *steps: Callable[[], object]) -> None:
        try:
            await self.ledger.store.call(self.ledger.atomically, *steps)
        finally:
            self.bell.ring()

    async def work(self) -> None:
        """Returns after `stop`, once the run that was under way has been stored."""
        self.owed_stop.demand_as_precaution()
        if fault := self.latch.fault:
            # A crash may have come between the latch and its event.
            self._latch_fault(fault.reason, fault.local_reset)
        try:
            await self._work()
            with suppress(StoreError):
                await self.write(*self.owed)
        finally:
            await self.owed_stop.finish()

    async def _work(self) -> None:
        with self.bell.listen() as rung:
            while self._stop_reason is None:
                self.beat_s = time.monotonic()
                try:
                    worked = await self._step()
                except DamagedError:
                    raise
                except PositionError as error:
                    self._latch_fault(str(error), local_reset=False)
                    continue
                except (StoreError, LinkError, DamagedRecordError) as error:
                    self._review.met_damage |= isinstance(error, DamagedRecordError)
                    await self._blocked(str(error))
                    await asyncio.sleep(real(RETRY_S / 3))
                    continue
                if not worked:
                    await wait_and_clear(rung, 0.5)

    async def _step(self) -> bool:
        site, store = self.site, self.ledger.store
        while self._replaced:
            old = self._replaced.pop()
            await old.interlocks.close()
            await old.close()
        opened = await self._poll_interlocks(site)
        if event := self.owed_stop.news():
            self._announce(event)
        if owed := len(self.owed):
            await self.write(*self.owed)
            del self.owed[:owed]
        await self._review.run()
        await store.call(require_room, store.folder, site.file.storage.reserve_mb)
        await self._review.review_standing(site.file)
        if not (entry := self._startable()) or opened:
            await self._blocked(" ".join(opened.values()) if entry else None)
            return False
        if silence := await self._instruments.silence(site, entry):
            await self._stop_waiting(entry, silence)
            return True
        # Nothing moves now, so there is time.
        give_back()
        async with self.turn:
            if self._startable() != entry or site is not self.site or site.stopper.owed:
                return True
            if self._review.has_missed(entry):
                return True
            self.run = await self._prepare(entry)
        if self.run:
            await self._see_through(self.run)
        if not (self.due or self._stop_reason):
            self._announce(queue_empty_event(len(self.ledger.entries)))
        return True

    async def _poll_interlocks(self, site: Site) -> dict[Kind, str]:
        """Before anything that a full disk could stop."""
        opened = await site.interlocks.poll()
        if "door" in opened:
            self._unattended.clear()
        if opened or self.paused or self.latch.fault:
            site.hand_settings.forget()
        # Releasing an e-stop must not be what starts a motor.
        if "e-stop" in opened and not (self.latch.fault and self.latch.fault.local_reset):
            self.owed_stop.demand()
            self._latch_fault(opened["e-stop"], local_reset=True)
        return opened

    def _latch_fault(self, reason: str, local_reset: bool) -> None:
        self.latch.set(reason, local_reset=local_reset)
        self._announce(fault_event(reason, local_reset))

    def _announce(self, event: Event, run_id: str | None = None) -> None:
        """With the next step, and again until it can be stored."""
        self.owed.append(partial(self.ledger.announce, event, run_id))

    async def _stop_waiting(self, entry: Entry, silence: str) -> None:
        """Raises `LinkError` for as long as the run may wait."""
        if not self._instruments.is_over(entry.run_id):
            raise LinkError(silence)
        self._instruments.end(entry.run_id)
        if entry.status == "interrupted" or self._instruments.have_answered:
            await self.write(self.pause(True, f"An instrument did not come back. {silence}"))
            return
        async with self.turn:
            if entry.run_id in self.ledger.entries:
                await self.write(partial(self.ledger.end_unstarted, entry.run_id, "error", silence))
                ended = await self.ledger.store.call(self.ledger.store.result, entry.run_id)
                self.last_result = summary(ended)
        if self.upcoming:
            await self.write(self.pause(True, silence))

    def _startable(self) -> Entry | None:
        held = self.paused or self.latch.fault or self.undecided or self._stop_reason
        return None if held or self.owed or self.stops_pending else self.upcoming

    async def _blocked(self, problem: str | None) -> None:
        before, self.problem = self.problem, problem
        if problem == before:
            return
        self.bell.ring()
        if problem and problem_subject(problem) != problem_subject(before or ""):
            log.warning("%s", problem)
            name = "disk-full" if " is full" in problem else "blocked"
            with suppress(StoreError):
                await self.write(lambda: self.ledger.announce(Event(name, problem)))

    async def _prepare(self, entry: Entry) -> Run | None:
        run, steps = await prepare_run(entry, self.ledger, self.site_for, self.bell.ring)
        await self.write(*steps)
        await self._blocked(None)
        self.approved.discard(entry.run_id)
        self._unattended.discard(entry.run_id)
        self._instruments.end(entry.run_id)
        return run

    async def _see_through(self, run: Run) -> None:
        log.info("Run %s of %s starts.", run.result["run_id"], run.result["plan"])
        run.holding.paused = self.paused
        run.may_wait = partial(self._instruments.allows, self.site)
        if self._stop_reason:
            run.halt("interrupted", self._stop_reason)
        try:
            await self._with_heartbeat(run)
            # A stop ends the run before its command has its turn, and the reply must name the run.
            while self.stops_pending and not self._stop_reason:  # noqa: ASYNC110
                await asyncio.sleep(real(0.005))
        finally:
            self.run = None
            self._instruments.have_answered |= run.connected
            if self.site.stopper.owed:
                self.owed_stop.demand()
            self.bell.ring()
        result = run.result
        log_ending(result)
        if result["status"] != "interrupted":
            self.last_result = summary(result)
        if fault := self.latch.fault:
            self._announce(fault_event(fault.reason, fault.local_reset), result["run_id"])
        elif result["status"] == "error" and self.upcoming:
            # What ended this run, such as a receiver that is off, would end all the others.
            self.owed.append(self.pause(True, result["error"]))
        elif run.awaits_instrument:
            self._instruments.begin(self.site, result["run_id"])
            self._unattended.add(result["run_id"])
            event = Event("instrument-silent", f"{result['error']} The run waits for it.")
            self._announce(event, result["run_id"])
        elif result["status"] == "interrupted" and self._stop_reason is None:
            raise StoreError(result["error"])

    async def _with_heartbeat(self, run: Run) -> None:
        """A result that can't be stored is held in memory until it can."""
        task: asyncio.Task[object] = asyncio.create_task(run.execute(self.ledger, self.latch))
        while True:
            try:
                while not (await asyncio.wait([task], timeout=real(0.5)))[0]:
                    self.beat_s = time.monotonic()
            finally:
                # Another part of the daemon has failed: the axes must still be stopped.
                if not task.done():
                    run.halt("interrupted", "The daemon failed.")
                    await asyncio.wait([task])
            error = task.exception()
            if type(error) is not StoreError or self._stop_reason:
                task.result()
                return
            await self._blocked(str(error))
            await asyncio.sleep(real(RETRY_S / 3))
            self.beat_s = time.monotonic()
            task = asyncio.create_task(run.save())
