"""One run of a plan on a site, from connecting to the stored result."""

import asyncio
import dataclasses
import logging
import math
from collections.abc import Callable
from contextlib import nullcontext
from datetime import datetime, timedelta
from functools import partial
from importlib.metadata import version

from controller import wall
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Json, Outcome
from controller.errors import InputError, StationError
from controller.formats.limit_files import load_limits
from controller.methods.equipment.bench import Plan, Procedure
from controller.methods.equipment.journal import BreakOff, OutOfTime, StartOver
from controller.methods.equipment.steps import Step, total_s
from controller.methods.jog import Jog
from controller.methods.stages.budget import budget_s, record_overrun
from controller.methods.stages.parts import foreseen_departures, procedure_for
from controller.station import results
from controller.station.attendance import operator_needs
from controller.station.checkup import simulated_tables
from controller.station.files.budgets import ruled_inputs, with_uncertainty
from controller.station.files.lab import keep_logo
from controller.station.holding import Holding
from controller.station.known_ambients import current
from controller.station.ledger import Event, Ledger, interrupted
from controller.station.logbook import Logbook
from controller.station.ownership import Latch
from controller.station.progress import Progress
from controller.station.run_validity import RecordingMeter, Usage, finding_of
from controller.station.site import Site
from controller.station.standing import Standing
from controller.station.states import Status
from controller.store.database import StoreError
from controller.store.series import Series
from hal.devices import DeviceError, Identity, LinkError, NoAnswer, PositionError

log = logging.getLogger(__name__)


class Run:
    """Making one checks the plan against the site, with no I/O, and raises `InputError`.

    `stored` is the result so far of a run that was queued or interrupted.
    """

    def __init__(
        self,
        site: Site,
        plan: Plan,
        listener: Callable[[Progress], None] = lambda _: None,
        stored: Json | None = None,
    ) -> None:
        self._site, self._plan = site, plan
        result = stored or results.new_result(site.file.name, plan.name, "queued")
        self._book = Logbook(result, site.file.storage.reserve_mb, listener)
        self.holding = Holding(self._book, site.interlocks, site.hand_settings)
        self.bench = site.bench(self._book, self.holding.gate)
        meter = RecordingMeter(site.receiver, self.bench.meter.usual, self.bench.motion.retry)
        self.bench.meter, self._usage = meter, Usage(site.file, plan.method, meter.fitted)
        # The site's checks and baselines, once they have been read.
        self._standing: Json | None = None
        self.bench.inputs = ruled_inputs(plan, self.bench.inputs, site.file.uncertainty)
        self.bench.references = site.file.references
        self.bench.resting = self.holding.resting
        self.holding.motion, self._book.path = self.bench.motion, self.bench.motion.path
        self._limit_sets: dict[str, LimitSet] = {}
        self._outcome = Outcome()
        self._halted = asyncio.Event()
        self._ending: tuple[Status, str] | None = None
        self._latch: Latch | None = None
        self.connected = False
        # Given whether it had connected: may the run wait for an instrument that is silent?
        self.may_wait: Callable[[bool], bool] = lambda _: False
        # Whether that is why it was interrupted.
        self.awaits_instrument = False
        # Why a fault is to be latched: an interlock, or an error with the devices connected.
        self._tripped: str | None = None
        self._broke: str | None = None
        self._remarks: list[str] = []
        self.series: list[Series] = []
        procedure = self._prepare()
        self.steps: list[Step] = procedure.steps()
        self._foreseen = list(dict.fromkeys(foreseen_departures(procedure)))
        self._set_up(
            software=f"emcsite {version('emcsite')}",
            plan=plan.as_written(),
            site=site.file.as_measured(),
            limits=results.limits_json(self._limit_sets.values()),
            instruments={},
        )

    @property
    def result(self) -> Json:
        return self._book.result

    @property
    def progress(self) -> Progress:
        return self._book.progress

    def forecast(self, standing: Json, start: datetime) -> Json:
        """What is known before the run starts to withhold its pass, narrow it or hold it up."""
        end = start + timedelta(seconds=total_s(self.steps))
        return {
            "findings": [vars(finding_of(mark)) for mark in self._usage.marks(standing, end)],
            "departures": [vars(each) for each in self._foreseen],
            "notes": self._usage.notes(standing, end),
            "operator": operator_needs(self.steps, self.bench, self._site.file),
        }

    def halt(self, status: Status, reason: str) -> None:
        """Stop the axes and end the run. The first cause is the one that is kept."""
        self._ending = self._ending or (status, reason)
        self._halted.set()

    async def execute(self, ledger: Ledger, latch: Latch | None = None) -> Json:
        """If the end can't be stored, this raises `StoreError`, and `save` can be tried again."""
        book, self._latch = self._book, latch
        book.ledger = ledger
        book.start(self.steps, self.result["stage_time_s"])
        has_door = any(each.kind == "door" for each in self._site.interlocks.contacts)
        self._site.hand_settings.begin_run(has_door)
        book.note_interruption(resumed_at=wall.label())
        book.update(error=None, started_at=self.result["started_at"] or wall.label())
        self._site.operator.around = self.holding.prompting
        work = asyncio.create_task(self._work())
        work.add_done_callback(lambda _: self._halted.set())
        watch = asyncio.create_task(self.holding.watch(self._trip))
        watch.add_done_callback(self._fail)
        try:
            await self._halted.wait()
        finally:
            try:
                await self._wind_up(work)
                if self.connected:
                    await self._site.leave()
            finally:
                watch.cancel()
                self._site.operator.around = nullcontext
                await self._site.close()
            self._conclude()
            await self.save()
        return self.result

    async def save(self) -> None:
        await self._book.ledger.store.call(self._finish, self.result)

    def _finish(self, result: Json) -> None:
        """On the store's thread, since a long run's path would hold the event loop."""
        book = self._book
        self.series = [*results.series_of(self._outcome, self._site.tables), book.whole_path()]
        book.ledger.atomically(
            partial(book.ledger.finish, result, self.series),
            partial(Standing(book.ledger, self._site.file).review, result),
        )

    def _prepare(self) -> Procedure:
        procedure = procedure_for(self._plan, self.bench, self._limits)
        self.jog = procedure if isinstance(procedure, Jog) else None
        return procedure

    def _limits(self, limit_id: str) -> LimitSet:
        """Read once, so that a run is judged by the figures that its result records."""
        if limit_id not in self._limit_sets:
            self._limit_sets[limit_id] = load_limits(limit_id, self._site.file.limits_folder)
        return self._limit_sets[limit_id]

    def _set_up(self, **changes: object) -> None:
        self._book.update(setup=self.result["setup"] | changes)

    async def _work(self) -> None:
        await self._book.set_status("running")
        await self._book.recall()
        if logo := self._site.logo:
            store = self._book.ledger.store
            await store.call(keep_logo, store, self.result["run_id"], logo)
        await self._read_standing()
        await self._note_instruments(await self._site.connect())
        if not self.result["simulated"] and (check := next(simulated_tables(self._site), None)):
            raise InputError(check.text)
        # Again, now that the receiver has said what it can do.
        procedure = self._prepare()
        await self._note_climate()
        await self._site.warn(True)
        while True:
            # Before the procedure, which may state a class by the findings.
            self._apply_marks()
            self._book.plan(procedure.steps())
            try:
                await self._run_within_budget(procedure)
                return await self.bench.motion.retry(self._site.confirm_switches)
            except StartOver as reason:
                await self._book.start_over(str(reason))
                self._book.update(marks=[])
                event, ledger = Event("run-started-over", str(reason)), self._book.ledger
                await ledger.store.call(ledger.announce, event, self.result["run_id"])
                self._outcome, procedure = Outcome(), self._prepare()

    async def _run_within_budget(self, procedure: Procedure) -> None:
        allowed_s = math.inf if self.jog else budget_s(self._plan, procedure.steps())
        self._book.budget_s = allowed_s
        try:
            await procedure.run(self._outcome)
        except OutOfTime:
            await self._site.stopper.stop()
            record_overrun(self._outcome, allowed_s)

    async def _read_standing(self) -> None:
        ledger = self._book.ledger
        self._standing = await ledger.store.call(Standing(ledger, self._site.file).read)
        self.bench.baselines = self._standing["baselines"]
        self.bench.known_ambients = current(self._standing.get("ambients", ()), wall.now())

    def _apply_marks(self) -> None:
        """A mark from before an interruption stays for as long as those readings do."""
        if self._standing is None:
            return
        marks = self._usage.marks(self._standing, wall.now(), self.result.get("marks", ()))
        self._book.update(marks=marks)
        self._usage.withhold_pass(self._outcome, marks)

    async def _note_instruments(self, identities: dict[str, Identity]) -> None:
        self.connected = True
        self._set_up(instruments={k: dataclasses.asdict(each) for k, each in identities.items()})
        self._book.update(
            simulated=any(identity.simulated for identity in identities.values()),
            indicative=not self._site.receiver.abilities.cispr_compliant,
        )
        tables = [(t.frequency_hz.tolist(), t.value_db.tolist()) for t in self._site.tables]
        serials = {role: (each.model, each.serial) for role, each in identities.items()}
        await self._book.open([self.result["setup"] | {"instruments": serials}, tables])
        if any(last["started_over"] for last in self.result["interruptions"][-1:]):
            self._book.update(marks=[])

    async def _note_climate(self) -> None:
        """CISPR 16-2-3 7.2.5.1. A sensor that fails is no reason to lose a night."""
        if self._site.climate:
            try:
                self._book.update(climate=dataclasses.asdict(await self._site.climate.air()))
            except DeviceError as error:
                self._remarks.append(f"Temperature and humidity were not recorded: {error}")

    def _trip(self, reason: str) -> None:
        self.halt("error", reason)
        self._tripped = reason

    def _fail(self, ended: asyncio.Task[None]) -> None:
        error = None if ended.cancelled() else ended.exception()
        if isinstance(error, StoreError | BreakOff):
            self.halt("interrupted", str(error))
        elif isinstance(error, LinkError) and self.may_wait(self.connected):
            self.awaits_instrument |= self._ending is None
            self.halt("interrupted", str(error))
        elif error:
            self.halt("error", reason := _explain(error))
            before_start = not (self.connected or isinstance(error, PositionError))
            harmless = isinstance(error, NoAnswer | InputError) or before_start
            self._broke = self._broke or (None if harmless else reason)

    async def _wind_up(self, work: asyncio.Task[None]) -> None:
        if work.done() and not work.cancelled() and work.exception() is None:
            self._ending = None
            self._set_latch(self._tripped)
            return
        work.cancel()
        await self._stop()
        self._set_latch(self._tripped)
        await asyncio.wait([work])
        self._fail(work)
        self.halt("interrupted", "The program was stopped.")
        # A move that was being started as the first stop went out is caught by the second.
        unstopped = await self._stop()
        self._outcome.notes += unstopped
        resting = not self.bench.motion.moving and "generator" not in self._site.stopper.owed
        if self.awaits_instrument and resting:
            # Nothing was under way, and nothing starts while the stop is owed.
            unstopped = []
        self._set_latch(self._tripped or self._broke or " ".join(unstopped))

    def _set_latch(self, reason: str | None) -> None:
        if reason and self._latch:
            self._latch.set(reason, local_reset=self._tripped is not None)

    async def _stop(self) -> list[str]:
        return await self._site.stopper.stop() if self.connected else []

    def _conclude(self) -> None:
        book = self._book
        status, error = self._ending or ("completed", None)
        if (status == "completed" or self.awaits_instrument) and not self.jog:
            self._site.hand_settings.end_run()
        book.stamp()
        book.check_clock()
        self._outcome.notes += [*self._remarks, *self.bench.motion.notes, *book.notes()]
        # Again, for what fell due during the run.
        self._apply_marks()
        if self._standing:
            self._outcome.notes += self._usage.notes(self._standing, wall.now())
        ended = results.with_outcome(self.result, self._outcome, status) | {"error": error}
        book.result = with_uncertainty(
            ended, self._outcome, self._plan, self.bench.inputs, self._site.file.uncertainty
        )
        if error and status == "interrupted":
            book.result = interrupted(self.result, error, wall.label())


def _explain(error: BaseException) -> str:
    if isinstance(error, DeviceError | InputError | StationError):
        return str(error)
    log.error("The run broke", exc_info=error)
    return f"emcsite itself failed ({error!r}). Please report this, with the log."
