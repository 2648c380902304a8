"""One run of a plan on a site, from connecting to the stored result."""

import asyncio
import dataclasses
import logging
from collections.abc import Callable

from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Json, Outcome, rounded
from controller.errors import InputError
from controller.formats.limit_files import load_limits
from controller.methods.bench import Plan, Step
from controller.station import results
from controller.station.progress import Progress, Timekeeper
from controller.station.results import Status
from controller.station.site import Site
from controller.store.runs import Store
from hal.devices import DeviceError

log = logging.getLogger(__name__)


class Run:
    """Making one checks the plan against the site, with no I/O, and raises `InputError`."""

    def __init__(
        self, site: Site, plan: Plan, listener: Callable[[Progress], None] = lambda _: None
    ) -> None:
        self._site, self._plan = site, plan
        self._clock = Timekeeper(listener)
        self._bench = site.bench(self._clock)
        self._limit_sets: dict[str, LimitSet] = {}
        self._outcome = Outcome()
        self._halted = asyncio.Event()
        self._ending: tuple[Status, str] | None = None
        self._connected = False
        self.steps: list[Step] = plan.prepare(self._bench, self._limits).steps()
        self.result = results.new_result(site.file.name, plan.name, "running")
        self.result["setup"] |= {
            "plan": plan.as_written(),
            "site": site.file.as_written(),
            "limits": results.limits_json(self._limit_sets.values()),
            "instruments": {},
        }

    @property
    def progress(self) -> Progress:
        return self._clock.progress

    def halt(self, status: Status, reason: str) -> None:
        """Stop the axes and end the run. The first cause is the one that is kept."""
        self._ending = self._ending or (status, reason)
        self._halted.set()

    async def execute(self, store: Store) -> Json:
        self._clock.start(sum(step.time_s for step in self.steps))
        self.result["started_at"] = results.utc_now()
        await asyncio.to_thread(store.save, self.result)
        work = asyncio.create_task(self._work(store))
        work.add_done_callback(lambda _: self._halted.set())
        try:
            await self._halted.wait()
        finally:
            try:
                await self._wind_up(work)
            finally:
                await self._site.close()
            await self._save(store)
        return self.result

    def _limits(self, limit_id: str) -> LimitSet:
        return self._limit_sets.setdefault(limit_id, load_limits(limit_id))

    async def _work(self, store: Store) -> None:
        identities = await self._site.connect()
        self._connected = True
        self.result["setup"]["instruments"] = {
            role: dataclasses.asdict(identity) for role, identity in identities.items()
        }
        self.result["simulated"] = any(identity.simulated for identity in identities.values())
        self.result["indicative"] = not self._site.receiver.abilities.cispr_compliant
        await asyncio.to_thread(store.save, self.result)
        # Again, now that the receiver has said what it can do.
        procedure = self._plan.prepare(self._bench, self._limits)
        await self._bench.motion.locate()
        await procedure.run(self._outcome)

    async def _wind_up(self, work: asyncio.Task[None]) -> None:
        if work.done() and not work.cancelled() and work.exception() is None:
            self._ending = None
            return
        work.cancel()
        await self._stop()
        await asyncio.wait([work])
        if not work.cancelled() and (error := work.exception()):
            self.halt("error", _explain(error))
        self.halt("interrupted", "The program was stopped.")
        # A move that was being started as the first stop went out is caught by the second.
        self._outcome.notes += await self._stop()

    async def _stop(self) -> list[str]:
        return await self._site.stop() if self._connected else []

    async def _save(self, store: Store) -> None:
        status, error = self._ending or ("completed", None)
        self._clock.tally()
        self.result = results.with_outcome(self.result, self._outcome, status) | {
            "error": error,
            "site_time_s": rounded(self.progress.elapsed_s),
            "stage_time_s": {name: rounded(s) for name, s in self._clock.stage_time_s.items()},
        }
        tables = [part for antenna in self._site.antennas for part in antenna.chain.parts]
        series = results.series_of(self._outcome, tables)
        series.append(results.path_series(self._bench.motion.path, self._clock.start_s))
        await asyncio.to_thread(store.save, self.result, series)


def _explain(error: BaseException) -> str:
    if isinstance(error, DeviceError | InputError):
        return str(error)
    log.error("The run broke", exc_info=error)
    return f"emcsite itself failed ({error!r}). Please report this, with the log."
