"""The station as every way in and out sees it: its state, its commands and its records."""

import asyncio
import dataclasses
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from controller.cispr.outcome import Json, rounded
from controller.errors import InputError
from controller.methods.equipment.tasks import together
from controller.station.ledger import Ledger
from controller.station.ownership import Latch
from controller.station.prompts import Desk
from controller.station.service.bell import Bell
from controller.station.service.engine import Engine
from controller.station.service.housekeeping import Housekeeping
from controller.station.service.orders import Orders
from controller.station.site import Site
from controller.store.queue import Queue
from controller.store.runs import Store

LIVE_POINTS, MOST_LISTED = 500, 20
# The engine and the store's thread each report in about once a second.
SILENT_S = 30.0


class Station:
    """`reader` is a second connection to `store`'s database. `desk` is the site's operator."""

    def __init__(self, site: Site, desk: Desk, store: Store, reader: Store, latch: Latch) -> None:
        self.name, self.store, self.bell = site.file.name, store, Bell()
        # Reads the site file again, and builds its devices. A simulated site has no file.
        self.rebuild: Callable[[], Site] | None = None
        self.broker = "none"
        self.simulated = False
        self.ledger = Ledger(store, self.name)
        self.outbox = self.ledger.outbox
        self.engine = Engine(site, self.ledger, latch, self.bell)
        desk.on_change = self.bell.ring
        self._orders = Orders(self.engine, desk, Queue(reader, self.name), self)
        self._desk = desk
        self.housekeeping = Housekeeping(self.engine)

    @property
    def plans(self) -> Path | None:
        return self.engine.site.file.plans_folder

    @property
    def alive(self) -> bool:
        return time.monotonic() - min(self.engine.beat_s, self.housekeeping.beat_s) < SILENT_S

    async def obey(self, payload: bytes, *, local: bool) -> Json:
        return await self._orders.obey(payload, local)

    def acknowledge(self) -> int:
        return self.housekeeping.acknowledge()

    async def reload(self) -> None:
        if self.rebuild is None:
            raise InputError("A simulated site has no site file to reload.")
        site = await asyncio.to_thread(self.rebuild)
        old, new = self.engine.site.file, site.file
        for key in ("name", "mqtt"):
            if getattr(old, key) != getattr(new, key):
                raise InputError(
                    f"The site file's {key} has changed, so it was not reloaded. Change it back, "
                    "or restart the daemon."
                )
        if dropped := set(self.engine.site.stopper.owed) - _driven_roles(site):
            raise InputError(
                f"No stop is confirmed by: {', '.join(sorted(dropped))}. The new site file "
                "could not send one, so it was not reloaded. Mend the link, or see that all is at "
                "rest and restart the daemon."
            )
        self._desk.timeout_s = new.operator_timeout_s
        await self.engine.replace_site(site)

    async def work(self) -> None:
        """Until `engine.stop`."""
        try:
            await together(self.engine.work(), beside=[self.housekeeping.work()])
        finally:
            await self.engine.site.interlocks.close()

    def state(self) -> Json:
        engine, prompt = self.engine, self._orders.prompt
        run, fault = engine.run, engine.latch.fault
        active = run and run.result["run_id"]
        waiting = [each for each in self.ledger.entries.values() if each.run_id != active]
        problem = engine.owed_stop.alarm or engine.problem
        activities = {
            "fault": fault,
            "blocked": problem,
            "waiting": prompt or (run and run.result["status"] == "waiting" and not engine.paused),
            "running": run and run.result["status"] != "waiting",
            "paused": engine.paused,
            "idle": True,
        }
        pose = run and dataclasses.asdict(run.bench.motion.pose)
        latest = run.result if run else engine.last_result
        return {
            "schema": 1,
            "site": self.name,
            "simulated": self.simulated or bool(latest and latest["simulated"]),
            "activity": next(word for word, applies in activities.items() if applies),
            "paused": engine.paused,
            "problem": problem,
            "stop_owed": engine.site.stopper.owed,
            "fault": fault and dataclasses.asdict(fault),
            "run": self._run_state(),
            "position": pose,
            "interlock": engine.site.interlocks.word,
            "prompt": prompt,
            "queued": len(waiting),
            "queue": [entry.as_listed() for entry in waiting[:MOST_LISTED]],
            "last_result": engine.last_result,
            "broker": self.broker,
            **self.housekeeping.state(),
        }

    def live(self) -> Json | None:
        """The latest sweep, thinned to the highest point of each share of its range."""
        run = self.engine.run
        if run is None or run.bench.meter.latest is None:
            return None
        section, sweep = run.bench.meter.latest
        level_db = sweep.level_dbuv + section.correction_db(sweep.frequency_hz)
        shares = np.array_split(np.arange(len(level_db)), min(LIVE_POINTS, len(level_db)))
        tops = [share[np.argmax(level_db[share])] for share in shares]
        return {
            "schema": 1,
            "site": self.name,
            "run_id": run.result["run_id"],
            "sweep": run.bench.meter.sweeps,
            "simulated": run.result["simulated"],
            "unit": section.unit.value,
            "frequency_hz": [round(hz) for hz in sweep.frequency_hz[tops].tolist()],
            "level_db": level_db[tops].round(1).tolist(),
            "limit_db": section.lowest_limit_db(sweep.frequency_hz[tops]).round(1).tolist(),
        }

    def _run_state(self) -> Json | None:
        if (run := self.engine.run) is None:
            return None
        progress = run.progress
        return {key: run.result[key] for key in ("run_id", "plan", "status")} | {
            "stage": progress.stage,
            "detail": progress.detail,
            "part": progress.part,
            "progress": rounded(progress.share),
            "elapsed_s": round(progress.elapsed_s),
            "left_s": round(progress.left_s),
            "jog": run.jog.as_json() if run.jog else None,
        }


def _driven_roles(site: Site) -> set[str]:
    """Those that a stop reaches. An axis that is moved by hand has a least step."""
    axes = {role for role, axis in site.axes.items() if not axis.least_step}
    return axes | ({"generator"} if site.generator else set())
