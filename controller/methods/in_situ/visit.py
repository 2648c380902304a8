"""All that is measured at one point with one antenna: its own ambient, sweeps and finals."""

import asyncio
import itertools
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from controller.cispr.final_reading import SLACK_DB
from controller.cispr.in_situ import MOST_HEIGHT_LOSS_DB, height_loss_db
from controller.cispr.units import format_frequency
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.in_situ.layout import Point
from controller.methods.stages.average_scan import AverageScan
from controller.methods.stages.confirmation import confirm
from controller.methods.stages.final import measure_final
from controller.methods.stages.holds import Hold, floor_db, highest_db
from controller.methods.stages.judging import record_left_out
from controller.methods.stages.life import Life
from controller.methods.stages.linearity import Linearity
from controller.methods.stages.looking import sweep_at_rest
from controller.methods.stages.markers import find_marker
from controller.methods.stages.measured import Measured
from controller.methods.stages.memory import Memory, Work
from controller.methods.stages.ranking import is_measured
from controller.methods.stages.reach import Coverage, has_bursts, plan_holds
from controller.methods.stages.reduction import Sighting, Suspect, reduce
from controller.methods.stages.refinement import refine, retune_by_average
from controller.methods.stages.resolving import narrow_section
from controller.methods.stages.timing import check_timing
from hal.devices import POLARIZATIONS

if TYPE_CHECKING:
    from controller.methods.in_situ.plan import InSituPlan

SWEEPS = 2
# Each view is judged by itself, so each must meet a burst.
AT_REST = Coverage(SWEEPS)
# Under the limit. Three axes add 4.8 dB at most, so anything within the first is measured.
# The EUT's own emissions must be within the second, and go into the record within the third.
GUARD_DB, NEEDED_DB, RECORD_DB = 5.0, 10.0, 20.0
SAME_RBW = 1.5
# No finer step in height is asked for, and none that could gain less.
LEAST_STEP_M, LEAST_GAIN_DB = 0.2, 0.5


def covers(section: Section, frequency_hz: float) -> bool:
    return any(low_hz <= frequency_hz <= high_hz for low_hz, high_hz in section.ranges)


async def sweep_view(bench: Bench, section: Section, watched: bool = False) -> list[Hold]:
    """One hold with the tripod as it stands. A `watched` one lasts long enough for bursts."""

    async def scan() -> list[Hold]:
        look = check_timing if watched else partial(sweep_at_rest, count=SWEEPS)
        return [await look(bench, section)]

    return await Linearity(bench).sweep(section, scan)


def view_of(hold: Hold) -> Pose:
    return hold.pose(0)


def heights_of(work: Work, polarization: str | None) -> list[float]:
    """Those at which the EUT was swept, rising."""
    return sorted(float(h.height_m[0]) for h in work.timing if h.polarization == polarization)


async def begin_life(life: Life, works: list[Work], stays_on: bool) -> None:
    at_hz = life.eut.marker_hz
    wide = [work for work in works if not work.section.narrow]
    named = any(w.section.start_hz <= (at_hz or 0) <= w.section.stop_hz for w in wide)
    # Where the EUT can't be switched off, any line might be a broadcast. And no other line
    # stands in for the plan's marker where this sensor cannot see it.
    usable = [] if stays_on or (at_hz and not named) else wide
    found = [find_marker(work.section, work.ambient, work.timing, at_hz) for work in usable]
    await life.begin([marker for marker in found if marker], named)


@dataclass(frozen=True)
class _Views:
    """The prescan of a point, for the average scan to repeat."""

    bench: Bench
    views: list[Pose]

    def steps(self, section: Section) -> list[Step]:
        time_s = len(self.views) * self.bench.meter.sweep_time_s(section)
        return [Step("prescan", f"Scan {section.label}", time_s)]

    def passes(self, section: Section) -> list[Pose]:
        return self.views

    async def prescan(self, section: Section, start: Pose) -> Hold:
        await self.bench.motion.go(start)
        return await sweep_at_rest(self.bench, section, 1)


@dataclass
class Visit:
    plan: "InSituPlan"
    point: Point
    memory: Memory
    # What nearer points on this bearing, or the walk, have found, and is needed here too.
    carried_hz: list[float]
    # Makes the work for a narrow section of a wide one, such that it is kept.
    add_work: Callable[[Section, Work], Work]

    async def measure(self) -> None:
        memory, bench, life = self.memory, self.memory.bench, self.memory.life
        views, stays_on = self.plan.views(self.point.sensor), self.plan.eut_stays_on
        await bench.connect(memory.works[0].section.input)
        if not stays_on:
            await bench.power(False)
            await self._round(views[::-1], memory.works, self._ambient)
            if narrow := self._narrow_works():
                await self._round(views, narrow, self._ambient)
                memory.works += narrow
            bench.journal.stage("warm-up")
            await bench.power(True)
            await asyncio.sleep(life.eut.warm_up_s)
        await self._round(views, memory.works, self._prescan)
        await begin_life(life, memory.works, stays_on)
        if life.failure:
            return
        while between := self._heights_between():
            await self._round(between, memory.works, self._prescan)
        await self._finals([s for work in memory.works for s in self._suspects(work)])
        await self._finals(await self._lines_beneath())
        await (life.check("end") if stays_on else confirm(memory))

    def _narrow_works(self) -> list[Work]:
        """7.5.1 and annex A: what an ambient masks is also measured in a narrower bandwidth."""
        return [
            self.add_work(narrow, work)
            for work in self.memory.works
            if (narrow := narrow_section(work.section, work.ambient, self.memory.bench.meter))
        ]

    def _heights_between(self) -> list[Pose]:
        """7.5.3.1: halve the steps in height where a lobe between them could decide."""
        views = []
        for polarization in POLARIZATIONS if self.point.sensor == "antenna" else ():
            heights_m = heights_of(self.memory.works[0], polarization)
            between_m = [
                round((low_m + high_m) / 2, 3)
                for low_m, high_m in itertools.pairwise(heights_m)
                if high_m - low_m >= 2 * LEAST_STEP_M
            ]
            if between_m and any(
                self._may_decide(suspect, polarization, heights_m, between_m)
                for work in self.memory.works
                for suspect in reduce(work.section, work.ambient, work.timing, [])
            ):
                views += [Pose(None, height_m, polarization) for height_m in between_m]
        return views

    def _may_decide(
        self, suspect: Suspect, polarization: str, heights_m: list[float], between_m: list[float]
    ) -> bool:
        if suspect.like_ambient and not self.plan.eut_stays_on:
            return False
        now_db, halved_db = (
            height_loss_db(suspect.seen_hz, self.point.distance_m, some, self.plan.source_height_m)
            for some in (heights_m, heights_m + between_m)
        )
        seen = next(each for each in suspect.sightings if each.pose.polarization == polarization)
        margin_db = suspect.margin_db + suspect.seen.level_db - seen.level_db
        if now_db >= MOST_HEIGHT_LOSS_DB:
            # Every height may lie in a null.
            return margin_db < RECORD_DB
        return margin_db < now_db + SLACK_DB and now_db - halved_db > LEAST_GAIN_DB

    async def _round(
        self, views: list[Pose], works: list[Work], scan: Callable[[Work], Awaitable[None]]
    ) -> None:
        for view in views:
            await self.memory.bench.motion.go(view)
            for work in works:
                await scan(work)

    async def _ambient(self, work: Work) -> None:
        bench = self.memory.bench
        bench.journal.stage("ambient", work.section.label)
        work.ambient += await sweep_view(bench, work.section)
        bench.meter.display.begin(work.section, highest_db(work.ambient))
        work.ambient_attenuation_db = bench.meter.front(work.section).attenuation_db

    async def _prescan(self, work: Work) -> None:
        """Every view is at rest. The first of each polarisation is watched for bursts."""
        bench, section = self.memory.bench, work.section
        bench.journal.stage("prescan", section.label)
        watched = all(each.polarization != bench.motion.pose.polarization for each in work.timing)
        plan_holds(bench.meter, section, self.plan.eut, AT_REST)
        work.timing += await sweep_view(bench, section, watched and not has_bursts(self.plan.eut))
        if self.plan.eut_stays_on:
            # All that is known of the ambient is the level between the lines.
            last = work.timing[-1]
            work.ambient.append(replace(last, max_db=floor_db(last.max_db)))
            work.ambient_attenuation_db = bench.meter.front(section).attenuation_db

    def _suspects(self, work: Work) -> list[Suspect]:
        section = work.section
        hints_hz = [f for f in self.carried_hz if covers(section, f)]

        def carried(suspect: Suspect) -> bool:
            return any(abs(suspect.seen_hz - f) < SAME_RBW * section.rbw_hz for f in hints_hz)

        due = [
            each
            for each in reduce(section, work.ambient, work.timing, [], hints_hz)
            if carried(each) or each.margin_db < (GUARD_DB if each.like_ambient else RECORD_DB)
        ]
        room = self.plan.max_suspects
        left_out = [each for each in due[room:] if each.margin_db < NEEDED_DB]
        record_left_out(self.memory.remarks, left_out)
        return due[:room]

    async def _lines_beneath(self) -> list[Suspect]:
        """8.4: only where pulses come near the limit does it take another round of the views."""
        memory, lines = self.memory, []
        for work in memory.works:
            views = _Views(memory.bench, [view_of(each) for each in work.timing])
            found = await AverageScan(memory, views, work).lines()
            lines += [each for each in found if not is_measured(each, memory.measured)]
        lines.sort(key=lambda line: line.margin_db)
        room = self.plan.max_suspects
        record_left_out(
            memory.remarks, [each for each in lines[room:] if each.margin_db < GUARD_DB]
        )
        return lines[:room]

    def _sighting(self, suspect: Suspect, view: Pose) -> Sighting | None:
        """What the sweeps saw from this view, if a final reading is due there."""
        work = next(each for each in self.memory.works if each.section is suspect.section)
        held = next(each for each in work.timing if view_of(each) == view)
        here = Sighting(held.level_near_db(suspect.seen_hz, suspect.section.rbw_hz), view)
        # A burst may have been missed at its best height.
        if self.point.sensor == "loop" or suspect.intermittent:
            return here
        best = next((seen for seen in suspect.sightings if seen.pose == view), None)
        return here if best and suspect.beneath else best

    async def _finals(self, suspects: list[Suspect]) -> None:
        """View by view, so that the tripod is set once for each."""
        memory, bench = self.memory, self.memory.bench
        for each in suspects:
            bench.meter.display.mark(each.section, each.seen_hz, each.seen.level_db)
        for view in map(view_of, memory.works[0].timing[::-1]):
            for rough in suspects:
                if seen := self._sighting(rough, view):
                    await bench.motion.go(view)
                    bench.journal.stage("final", format_frequency(rough.frequency_hz))
                    tune = retune_by_average if rough.beneath else refine
                    suspect = await tune(bench, replace(rough, sightings=(seen,)))
                    final = await measure_final(bench, suspect, seen.level_db, memory.life.eut)
                    memory.measured.append(Measured(suspect, final))
