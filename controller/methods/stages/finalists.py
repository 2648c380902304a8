"""From the list of suspects to their final readings."""

from dataclasses import dataclass, field, replace

import numpy as np

from controller.cispr.final_reading import GUARD_DB
from controller.cispr.peaks import RECORD_COUNT
from controller.cispr.units import format_frequency
from controller.methods.stages import combs, judging, lulls, ranking, tipping, warming
from controller.methods.stages.average_scan import AverageScan
from controller.methods.stages.bands import by_quasi_peak, drifted_by_average, retune_in_band
from controller.methods.stages.final import measure_final, peak_probe
from controller.methods.stages.linearity import Linearity
from controller.methods.stages.measured import Measured
from controller.methods.stages.memory import Memory, Work
from controller.methods.stages.reduction import Sighting, Suspect, reduce
from controller.methods.stages.refinement import has_moved, locate, refine, retune_by_average
from controller.methods.stages.resolving import clearable_parts
from controller.methods.stages.screening import Screening
from controller.methods.stages.search import Brief, Search
from controller.methods.stages.selection import WINDOW_DB, Selection
from controller.methods.stages.signals import SAME_DB
from controller.methods.stages.survey_plan import SurveyPlan
from controller.methods.stages.timing import SLOW_S
from controller.methods.stages.turning import attribute
from controller.methods.stages.watch import DWELL_S


class _Died(Exception):
    """No chamber time is spent on an EUT that has died."""


def finals_s(count: int, detectors: int) -> float:
    return count * 2.2 * DWELL_S * detectors


def _judged_elsewhere(suspect: Suspect) -> bool:
    section = suspect.section
    hidden = suspect.ambient_db > section.lowest_limit_at_db(suspect.frequency_hz)
    return section.ambients_judged_elsewhere and hidden and suspect.like_ambient


@dataclass
class Finalists:
    memory: Memory
    plan: SurveyPlan
    search: Search
    linearity: Linearity
    # How far the EUT stands from its level before an interruption.
    drift_db: float
    # They wait to be searched together, with the quasi-peak detector.
    _bands: list[Suspect] = field(default_factory=list)

    async def measure(self) -> None:
        memory, plan = self.memory, self.plan
        suspects = []
        for work in memory.works:
            suspects += await self._suspects(work) if work.prescan else []
        suspects = [each for each in suspects if not _judged_elsewhere(each)]
        ranks = self.search.ranks
        window_db = plan.window_db or (GUARD_DB if ranks else WINDOW_DB)
        stand_ins = combs.stand_ins(suspects)
        suspects = [each for each in suspects if each not in stand_ins]
        selection = Selection(suspects, window_db, plan.max_suspects, ranks)
        for each in memory.measured:
            selection.learn(each.suspect, each.final.sought_db)
        try:
            due = await self._due(selection.take())
            if ranks:
                due = await self._maximize(due, selection, first=True)
            await self._maximize_rest(due, selection)
            selection.waiting += [s for s, other in stand_ins.items() if self._in_doubt(s, other)]
            await self._maximize_rest([], selection)
            await self._maximize_weighted(self._bands)
            await self._measure_in_lulls()
            left_out = [each for each in selection.left_out() if not self._is_measured(each)]
            left_out += await self._measure_lines_beneath(selection.room - len(selection.taken))
            await self._maximize_weighted(ranking.unranked(memory.measured, memory.bench.meter))
            await self._measure_risen()
        except _Died:
            return
        judging.record_left_out(memory.remarks, left_out)

    async def _measure_risen(self) -> None:
        memory, bench = self.memory, self.memory.bench
        for each in await warming.risen(memory):
            at_hz = each.final.frequency_hz
            bench.journal.stage("final", format_frequency(at_hz))
            if not await warming.settles(bench, each):
                memory.remarks.findings.append(warming.unsettled(at_hz))
            again = await self._final(
                replace(each.suspect, frequency_hz=at_hz), each.final.sought_db
            )
            await self._keep(replace(again, maximized=each.maximized))

    async def _suspects(self, work: Work) -> list[Suspect]:
        bench = self.memory.bench
        if not self.plan.MASKS_AMBIENTS:
            return reduce(work.section, work.ambient, work.timing, work.prescan)
        wide = [each for each in self.memory.works if not each.section.narrow]
        if work.section.narrow:
            masks = [m for w in wide if w.section.input == work.section.input for m in w.masks]
            return [
                each
                for each in reduce(work.section, work.ambient, work.timing, work.prescan)
                if not (each.like_ambient and any(m.holds(each.seen_hz) for m in masks))
            ]
        resolvable_hz = [
            part_hz
            for each in self.memory.works
            if each.section.narrow and each.prescan and each.section.input == work.section.input
            for part_hz in clearable_parts(each.section, each.ambient)
        ]
        screening = Screening(bench, work, work.ambients(bench))
        work.masks = await screening.masks(resolvable_hz)
        return screening.suspects()

    async def _measure_in_lulls(self) -> None:
        bench = self.memory.bench
        for work in (each for each in self.memory.works if each.masks):
            for line in lulls.lines_in_lulls(work, work.ambients(bench)):
                if self._is_measured(line):
                    continue
                bench.journal.stage("maximize", format_frequency(line.frequency_hz))
                if found := await lulls.maximize_in_lulls(bench, line, work):
                    await self._final_in_lull(found)

    async def _final_in_lull(self, line: Suspect) -> None:
        bench = self.memory.bench
        for attempt in range(1, lulls.ATTEMPTS + 1):
            bench.journal.stage("final", format_frequency(line.frequency_hz))
            if not await lulls.await_lull(bench, line):
                return
            measured = await self._final(line, line.seen.level_db)
            steady = all(
                np.ptp(each.readings_dbuv) < SAME_DB for each in measured.final.observations
            )
            if measured.source == "open" and attempt < lulls.ATTEMPTS:
                continue
            # A level that turned with the table is the line's, even if the band is back by now.
            if steady and (measured.source == "turns" or await lulls.is_quiet(bench, line)):
                await self._keep(replace(measured, maximized=False))
                return

    async def _maximize_rest(self, due: list[Suspect], selection: Selection) -> None:
        while due or (due := await self._next_due(selection)):
            due = await self._maximize(due, selection, first=False)

    def _in_doubt(self, line: Suspect, stand_in: Suspect) -> bool:
        """A comb that has failed needs no more finals, and one that may yet fail needs them."""
        meter = self.memory.bench.meter
        emissions = [e for each in self._finals_of(stand_in) for e in each.emissions(meter)]
        if not emissions:
            return True
        if any(each.judgement.verdict == "fail" for each in emissions):
            return False
        margin_db = min(each.margin_db for each in emissions) - line.section.later_rise_db
        return combs.could_fail(line, stand_in, margin_db)

    async def _measure_lines_beneath(self, room: int) -> list[Suspect]:
        """Returns those that there was no room for, and that could be over the limit."""
        memory, left_out = self.memory, []
        for work in memory.works:
            found = await AverageScan(memory, self.search, work).lines()
            found = [each for each in found if not _judged_elsewhere(each)]
            lines = [each for each in found if not ranking.is_measured(each, memory.measured)]
            lines.sort(key=lambda line: line.margin_db)
            await self._maximize_weighted(lines[:room])
            left_out += [each for each in lines[room:] if each.margin_db <= GUARD_DB]
            room = max(0, room - len(lines))
        return left_out

    async def _maximize_weighted(self, due: list[Suspect]) -> None:
        """8.4: with the limit's own detector."""
        if not due:
            return
        bench, again = self.memory.bench, []
        bench.journal.expect("maximize", self._time_s(len(due)))
        async for suspect, level_db in self.search.maximize(due, Brief([], 0.0, [], None)):
            bench.journal.stage("final", format_frequency(suspect.frequency_hz))
            if drifted := await drifted_by_average(bench, suspect):
                again.append(drifted)
                continue
            tuned = await self._retuned(await retune_by_average(bench, suspect))
            # A band may have been retuned across a step in the limit.
            limit_db = suspect.section.lowest_limit_at_db
            step_db = limit_db(tuned.frequency_hz) - limit_db(suspect.frequency_hz)
            tuned = replace(tuned, weighted_db=level_db + min(step_db, 0.0))
            probe = peak_probe(bench, tuned, SLOW_S)
            peak_db = probe.corrected_db(await probe.read())
            tuned = replace(tuned, frequency_hz=probe.suspect.frequency_hz)
            await self._keep(await self._final(tuned, peak_db))
        await self._maximize_weighted(again)

    async def _retuned(self, suspect: Suspect) -> Suspect:
        ambient = next(w.ambient for w in self.memory.works if w.section is suspect.section)
        return await retune_in_band(self.memory.bench, suspect, ambient)

    def _time_s(self, count: int) -> float:
        return self.search.maximize_s(count) + self._finals_s(count)

    def _expect_rest(self, count: int, found_at_s: list[float]) -> None:
        """At the pace since the first maximum, which may have borne the moves for all."""
        rest_s = self._time_s(count)
        if gaps := len(found_at_s) - 1:
            rest_s = count * (found_at_s[-1] - found_at_s[0]) / gaps
        self.memory.bench.journal.expect("final", self._finals_s(1) + rest_s)

    def _finals_s(self, count: int) -> float:
        return finals_s(count, len(self.memory.works[0].section.lines))

    def _is_measured(self, suspect: Suspect) -> bool:
        return bool(self._finals_of(suspect))

    def _finals_of(self, suspect: Suspect) -> list[Measured]:
        return [each for each in self.memory.measured if each.suspect.identity == suspect.identity]

    async def _is_masked(self, rough: Suspect) -> bool:
        """Under an ambient that is itself over the limit, no position would give a verdict."""
        section, bench = rough.section, self.memory.bench
        if rough.ambient_db <= section.lowest_limit_at_db(rough.frequency_hz):
            return False
        bench.journal.stage("final", format_frequency(rough.frequency_hz))
        await bench.connect(section.input)
        pose = rough.seen.pose
        await bench.motion.go(section.input.pose_for_ambient(pose) if rough.like_ambient else pose)
        measured = await self._final(await refine(bench, rough), rough.seen.level_db)
        if measured.margin_db(bench.meter) >= 0:
            return False
        await self._keep(replace(measured, maximized=False))
        return True

    async def _due(self, taken: list[Suspect]) -> list[Suspect]:
        due = []
        for each in taken:
            weighted = replace(each, detector="qp")
            if any(map(self._is_measured, (each, weighted, replace(weighted, beneath=True)))):
                continue
            if await self._is_masked(each):
                continue
            if band := await by_quasi_peak(self.memory.bench, each):
                self._bands.append(band)
            else:
                due.append(each)
        return due

    async def _next_due(self, selection: Selection) -> list[Suspect]:
        while taken := selection.take():
            if due := await self._due(taken):
                return due
        return []

    def _brief(self, selection: Selection, first: bool) -> Brief:
        marker = self.memory.life.marker
        # One that there was no room for stays out, and makes the run inconclusive.
        others = [
            each
            for each in selection.waiting
            if first and each.margin_db > selection.guard_db and not self._is_measured(each)
        ]
        finished = [each.suspect for each in self.memory.measured if first]
        return Brief(others, selection.window_db, finished, marker.pose if marker else None)

    async def _maximize(
        self, due: list[Suspect], selection: Selection, first: bool
    ) -> list[Suspect]:
        """Returns those that turned out to drift, which must be searched again, following them."""
        bench, again, brief = self.memory.bench, [], self._brief(selection, first)
        for each in due:
            bench.meter.display.mark(each.section, each.seen_hz, each.seen.level_db)
        rivals = sum(not each.like_ambient for each in brief.others)
        missing = RECORD_COUNT - len(self.memory.measured) - len(due)
        left = len(due) + max(0, min(missing, rivals))
        bench.journal.expect("maximize", self._time_s(left))
        found_at_s: list[float] = []
        async for suspect, sought_db in self.search.maximize(due, brief):
            found_at_s.append(bench.journal.work_s)
            self._expect_rest(max(left - len(found_at_s), 0), found_at_s)
            bench.journal.stage("final", format_frequency(suspect.frequency_hz))
            found = await locate(bench, suspect, sought_db)
            clear = suspect.clear_of_ambient(sought_db)
            if clear and not suspect.drifting and has_moved(suspect, found):
                here = Sighting(max(sought_db, suspect.seen.level_db), bench.motion.pose)
                rest = [
                    s for s in suspect.sightings if s.pose.polarization != here.pose.polarization
                ]
                again.append(replace(found, drifting=True, period_s=0.0, sightings=(here, *rest)))
                continue
            # Here, at its highest, it is easiest to class.
            suspect = found if suspect.drifting else replace(suspect, broadband=found.broadband)
            suspect = await self._retuned(suspect)
            await self._keep(await self._final(suspect, max(sought_db, suspect.seen.level_db)))
            selection.learn(suspect, sought_db)
        return again

    async def _final(self, suspect: Suspect, sought_db: float) -> Measured:
        at_hz, section = suspect.frequency_hz, suspect.section
        input_dbuv = sought_db - section.correction_at_db(at_hz)
        await self.linearity.check_before_final(section, at_hz, input_dbuv)
        final = await measure_final(self.memory.bench, suspect, sought_db, self.plan.eut)
        measured = Measured(suspect, final, self.drift_db)
        if not getattr(self.plan, "eut_stays_on", False):
            bench = self.memory.bench
            measured.average_dbuv = await tipping.read_average_dbuv(bench, suspect, final)
            work = next(each for each in self.memory.works if each.section is section)
            await attribute(bench, measured, work.ambients(bench))
        return measured

    async def _keep(self, measured: Measured) -> None:
        memory, life, final = self.memory, self.memory.life, measured.final
        for earlier in self._finals_of(measured.suspect):
            if earlier.level_db > measured.level_db:
                return
            memory.measured.remove(earlier)
        memory.measured.append(measured)
        cycled = any(each.rule == "first-minute" for each in final.observations)
        if (cycled or (final.vanished and life.marker)) and not await life.check("midway"):
            raise _Died
        own_hz = final.frequency_hz if measured.clearly_eut else None
        await memory.keep_final(measured, await life.glance(measured.suspect.section, own_hz))
