"""All that is measured at one point with one antenna: its own ambient, sweeps and finals."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial

from controller.cispr.units import format_frequency
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.in_situ.tripod import AXES
from controller.methods.stages.confirmation import confirm
from controller.methods.stages.final import measure_final
from controller.methods.stages.holds import Hold, floor_db, highest_db
from controller.methods.stages.judging import Measured, record_left_out
from controller.methods.stages.life import find_marker
from controller.methods.stages.linearity import Linearity
from controller.methods.stages.looking import sweep_at_rest
from controller.methods.stages.memory import Memory, Work
from controller.methods.stages.reduction import Sighting, Suspect, reduce
from controller.methods.stages.refinement import refine
from controller.methods.stages.timing import check_timing

SWEEPS = 2
# Under the limit. Three axes add 4.8 dB at most, so anything within the first is measured.
# The EUT's own emissions must be within the second, and go into the record within the third.
GUARD_DB, NEEDED_DB, RECORD_DB = 5.0, 10.0, 20.0
SAME_RBW = 1.5


@dataclass
class Visit:
    memory: Memory
    views: list[Pose]
    stays_on: bool
    max_suspects: int
    # What nearer points on this bearing have measured, and a fit needs here too.
    carried_hz: list[float]

    async def measure(self) -> None:
        memory, bench, life = self.memory, self.memory.bench, self.memory.life
        await bench.connect(memory.works[0].section.input)
        if not self.stays_on:
            await bench.power(False)
            await self._round(self.views[::-1], self._ambient)
            bench.journal.stage("warm-up")
            await bench.power(True)
            await asyncio.sleep(life.eut.warm_up_s)
        await self._round(self.views, self._prescan)
        await self._begin_life()
        if life.failure:
            return
        await self._finals([s for work in memory.works for s in self._suspects(work)])
        await (life.check("end") if self.stays_on else confirm(memory))

    async def _round(self, views: list[Pose], scan: Callable[[Work], Awaitable[None]]) -> None:
        for view in views:
            await self.memory.bench.motion.go(view)
            for work in self.memory.works:
                await scan(work)

    async def _sweep(self, section: Section, watched: bool = False) -> list[Hold]:
        bench = self.memory.bench

        async def scan() -> list[Hold]:
            look = check_timing if watched else partial(sweep_at_rest, count=SWEEPS)
            return [await look(bench, section)]

        return await Linearity(bench).sweep(section, scan)

    async def _ambient(self, work: Work) -> None:
        bench = self.memory.bench
        bench.journal.stage("ambient", work.section.label)
        work.ambient += await self._sweep(work.section)
        bench.meter.display.begin(work.section, highest_db(work.ambient))
        work.ambient_attenuation_db = bench.meter.front(work.section).attenuation_db

    async def _prescan(self, work: Work) -> None:
        """Every view is at rest. The first of each polarisation is watched for bursts."""
        bench, section = self.memory.bench, work.section
        bench.journal.stage("prescan", section.label)
        watched = all(each.polarization != bench.motion.pose.polarization for each in work.timing)
        work.timing += await self._sweep(section, watched)
        if watched:
            await bench.meter.check_preamplifier(section)
        if self.stays_on:
            # All that is known of the ambient is the level between the lines.
            last = work.timing[-1]
            work.ambient.append(replace(last, max_db=floor_db(last.max_db)))
            work.ambient_attenuation_db = bench.meter.front(section).attenuation_db

    async def _begin_life(self) -> None:
        works, life = self.memory.works, self.memory.life
        at_hz = life.eut.marker_hz or 0
        named = any(w.section.start_hz <= at_hz <= w.section.stop_hz for w in works)
        # Where the EUT can't be switched off, any line might be a broadcast.
        found = [
            find_marker(work.section, work.ambient, work.timing, at_hz if named else None)
            for work in works
            if not self.stays_on
        ]
        await life.begin([marker for marker in found if marker], named)

    def _suspects(self, work: Work) -> list[Suspect]:
        section = work.section
        hints_hz = [f for f in self.carried_hz if section.start_hz <= f <= section.stop_hz]

        def carried(suspect: Suspect) -> bool:
            return any(abs(suspect.seen_hz - f) < SAME_RBW * section.rbw_hz for f in hints_hz)

        due = [
            each
            for each in reduce(section, work.ambient, work.timing, [], hints_hz)
            if carried(each) or each.margin_db < (GUARD_DB if each.like_ambient else RECORD_DB)
        ]
        left_out = [each for each in due[self.max_suspects :] if each.margin_db < NEEDED_DB]
        record_left_out(self.memory.remarks, left_out)
        return due[: self.max_suspects]

    def _sighting(self, suspect: Suspect, view: Pose) -> Sighting | None:
        """What the sweeps saw from this view, if a final reading is due there."""
        work = next(each for each in self.memory.works if each.section is suspect.section)
        held = work.timing[self.views.index(view)]
        here = Sighting(held.level_near_db(suspect.seen_hz, suspect.section.rbw_hz), view)
        # A burst may have been missed at its best height.
        if view.polarization in AXES or suspect.intermittent:
            return here
        return next((seen for seen in suspect.sightings if seen.pose == view), None)

    async def _finals(self, suspects: list[Suspect]) -> None:
        """View by view, so that the tripod is set once for each."""
        memory, bench = self.memory, self.memory.bench
        for each in suspects:
            bench.meter.display.mark(each.section, each.seen_hz, each.seen.level_db)
        for view in self.views[::-1]:
            for rough in suspects:
                if seen := self._sighting(rough, view):
                    await bench.motion.go(view)
                    bench.journal.stage("final", format_frequency(rough.frequency_hz))
                    suspect = await refine(bench, replace(rough, sightings=(seen,)))
                    final = await measure_final(bench, suspect, seen.level_db, memory.life.eut)
                    memory.measured.append(Measured(suspect, final))
