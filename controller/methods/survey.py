"""The automatic test of CISPR 16-2-3 clause 8, for whatever space a method searches."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import replace
from functools import partial
from typing import Annotated, Protocol

from pydantic import Field

from controller.cispr.outcome import Outcome
from controller.cispr.units import format_frequency
from controller.methods import drift, judging
from controller.methods.bench import Bench, Plan, Step
from controller.methods.final import DWELL_S, PEAK_DWELL_S, final_dwell_s, measure_final
from controller.methods.holds import Hold
from controller.methods.judging import Measured
from controller.methods.life import Life, Marker, find_marker
from controller.methods.linearity import Linearity
from controller.methods.memory import Memory, Work
from controller.methods.motion import Pose
from controller.methods.reduction import Suspect, reduce
from controller.methods.section import Section
from controller.methods.selection import Selection
from controller.methods.timing import WATCH_S, check_timing
from hal.devices import NoAnswer

# Finals this near the limit, or over it, are read again with the EUT off.
CONFIRM_WITHIN_DB = 3.0


class SurveyPlan(Plan):
    # Every peak this near the limit is maximised and measured.
    window_db: Annotated[float, Field(ge=6, le=26)] = 10.0
    max_suspects: Annotated[int, Field(ge=8, le=500)] = 60


class Search(Protocol):
    """How a method looks for the highest level."""

    def steps(self, section: Section) -> list[Step]:
        """The ambient scan and the prescan."""

    def maximize_s(self, suspects: int) -> float: ...

    async def scan_ambient(self, section: Section) -> list[Hold]: ...

    def views(self) -> list[Pose]:
        """Where to check the timing."""

    def passes(self, section: Section) -> list[Pose]:
        """Where each pass of the prescan starts."""

    async def prescan(self, section: Section, start: Pose) -> Hold: ...

    def maximize(self, suspects: list[Suspect]) -> AsyncIterator[tuple[Suspect, float]]:
        """Yield each suspect, refined, and the highest peak seen, at rest at its worst position."""


class Survey:
    """Sections that are measured while the EUT is switched on once."""

    def __init__(
        self, bench: Bench, plan: SurveyPlan, search: Search, sections: list[Section]
    ) -> None:
        self._bench, self._plan, self._search = bench, plan, search
        self._works = [Work(section) for section in sections]
        self._life = Life(bench, plan.eut)
        self._memory = Memory(bench, self._works, self._life)
        self._measured = self._memory.measured
        self._drift_db = 0.0
        self._linearity = Linearity(bench)

    def steps(self) -> list[Step]:
        search, count = self._search, self._plan.expected_suspects
        scans = [step for work in self._works for step in search.steps(work.section)]
        view_s = WATCH_S + self._bench.motion.pace.polarization_s / 2
        return [
            *(step for step in scans if step.stage == "ambient"),
            Step("warm-up", "Switch the EUT on and let it warm up", self._plan.eut.warm_up_s),
            Step(
                "timing",
                "Look for intermittent signals and a marker",
                view_s * len(search.views()) * len(self._works),
            ),
            *(step for step in scans if step.stage == "prescan"),
            Step("maximize", f"Maximise about {count} suspects", search.maximize_s(count)),
            Step("final", "Take their final readings", self._finals_s(count)),
            Step("confirm", "Prove life, switch the EUT off, confirm the ambient", 30.0),
        ]

    async def run(self, outcome: Outcome) -> None:
        try:
            await self._memory.recall()
            if not self._memory.done:
                await self._survey()
            outcome.judged_hz += [(w.section.start_hz, w.section.stop_hz) for w in self._works]
        finally:
            self._record(outcome)

    async def _survey(self) -> None:
        memory = self._memory
        await self._scan_ambient()
        await self._switch_on()
        if memory.resumed:
            self._bench.journal.stage("timing", "comparing with the level before the interruption")
            for work in self._works:
                await self._linearity.sound(work.section, work.prescan)
            self._drift_db = await drift.compare(memory)
        else:
            await self._check_timing()
        if self._life.failure is None:
            await memory.keep_start()
            await self._prescan()
            await self._measure(memory.remarks)
        await self._confirm(memory.remarks)
        if self._life.failure is None:
            await memory.keep_end()

    def _finals_s(self, count: int) -> float:
        return count * 2.2 * DWELL_S * len(self._works[0].section.lines)

    async def _scan_ambient(self) -> None:
        bench = self._bench
        bench.journal.stage("set-up", "switching the EUT off")
        await bench.power(False)
        for work in self._works:
            await bench.connect(work.section.input)
            bench.journal.stage("ambient", work.section.label)
            scan = partial(self._search.scan_ambient, work.section)
            self._memory.add_ambient(work, await self._linearity.sweep(work.section, scan))
            work.ambient_attenuation_db = bench.meter.front(work.section).attenuation_db

    async def _switch_on(self) -> None:
        self._bench.journal.stage("warm-up")
        await self._bench.power(True)
        await asyncio.sleep(self._plan.eut.warm_up_s)

    async def _check_timing(self) -> None:
        bench = self._bench
        for work in self._works:
            bench.journal.stage("timing", work.section.label)
            await bench.connect(work.section.input)
            work.timing = await self._linearity.sweep(work.section, partial(self._watch, work))
        markers = [self._marker(work, work.timing) for work in self._works]
        if not any(markers) and self._plan.eut.proof_of_life == "marker":
            markers = [await self._hunt_marker()]
        await self._life.begin([marker for marker in markers if marker], self._named_hz is not None)

    async def _watch(self, work: Work) -> list[Hold]:
        holds = []
        for view in self._search.views():
            await self._bench.motion.go(view)
            holds.append(await check_timing(self._bench, work.section))
        return holds

    async def _pass(self, work: Work, start: Pose) -> list[Hold]:
        return [await self._search.prescan(work.section, start)]

    async def _hunt_marker(self) -> Marker | None:
        """The timing check may have stood in a null: turn once in each polarisation."""
        for work in self._works:
            await self._bench.connect(work.section.input)
            starts = {start.polarization: start for start in self._search.passes(work.section)}
            for start in starts.values():
                turn = await self._search.prescan(work.section, start)
                if glimpse := self._marker(work, [replace(turn, min_db=turn.steady_db)]):
                    await self._bench.motion.go(glimpse.pose)
                    work.timing.append(await check_timing(self._bench, work.section))
                    if marker := self._marker(work, work.timing):
                        return marker
        return None

    def _marker(self, work: Work, holds: list[Hold]) -> Marker | None:
        return find_marker(work.section, work.ambient, holds, self._named_hz)

    @property
    def _named_hz(self) -> float | None:
        """The plan's marker, if these sections can see it."""
        marker_hz = self._plan.eut.marker_hz or 0
        sections = (work.section for work in self._works)
        return marker_hz if any(s.start_hz <= marker_hz <= s.stop_hz for s in sections) else None

    async def _prescan(self) -> None:
        for work in self._works:
            starts = self._search.passes(work.section)
            for start in starts[len(work.prescan) :]:
                await self._bench.connect(work.section.input)
                detail = f"pass {len(work.prescan) + 1} of {len(starts)}"
                self._bench.journal.stage("prescan", detail)
                work.prescan += await self._linearity.sweep(
                    work.section, partial(self._pass, work, start)
                )
                await self._memory.keep_pass(work, await self._life.glance(work.section))

    async def _measure(self, outcome: Outcome) -> None:
        bench, plan, search = self._bench, self._plan, self._search
        suspects = [
            s for w in self._works for s in reduce(w.section, w.ambient, w.timing, w.prescan)
        ]
        selection = Selection(suspects, plan.window_db, plan.max_suspects)
        expected = plan.expected_suspects
        bench.journal.revise(-search.maximize_s(expected) - self._finals_s(expected))
        for each in self._measured:
            selection.learn(each.suspect, each.final.sought_db)
        while taken := selection.take():
            due = [suspect for suspect in taken if not self._is_measured(suspect)]
            bench.journal.revise(search.maximize_s(len(due)) + self._finals_s(len(due)))
            async for suspect, sought_db in search.maximize(due):
                bench.journal.stage("final", format_frequency(suspect.frequency_hz))
                at_hz, section = suspect.frequency_hz, suspect.section
                input_dbuv = sought_db - section.correction_at_db(at_hz)
                await self._linearity.sound_at(section, at_hz, input_dbuv, Pose())
                final = await measure_final(bench, suspect, max(sought_db, suspect.seen.level_db))
                measured = Measured(suspect, final, self._drift_db)
                self._measured.append(measured)
                selection.learn(suspect, sought_db)
                # No chamber time is spent on an EUT that has died.
                if final.vanished and self._life.marker and not await self._life.check("midway"):
                    return
                own_hz = final.frequency_hz if measured.clearly_eut else None
                glimpse = await self._life.glance(suspect.section, own_hz)
                await self._memory.keep_final(measured, glimpse)
        judging.record_left_out(outcome, selection.left_out())

    def _is_measured(self, suspect: Suspect) -> bool:
        return any(
            each.suspect.section is suspect.section and each.suspect.seen_hz == suspect.seen_hz
            for each in self._measured
        )

    async def _confirm(self, outcome: Outcome) -> None:
        """One pass with the EUT off, after all else: a modem is slow to boot and link."""
        bench = self._bench
        bench.journal.stage("confirm")
        await self._life.check("end")
        try:
            await bench.power(False)
        except NoAnswer:
            outcome.notes.append(
                "Nobody switched the EUT off at the end, so the first ambient scan stands alone."
            )
            return
        await self._life.check_off()
        doubtful = [
            each
            for each in self._measured
            if each.suspect.on_ambient
            or each.suspect.like_ambient
            or any(e.margin_db < CONFIRM_WITHIN_DB for e in each.emissions(bench.meter))
        ]
        while doubtful:
            nearest = min(doubtful, key=self._way_to_s)
            doubtful.remove(nearest)
            await self._read_off(nearest)

    def _way_to_s(self, measured: Measured) -> float:
        motion = self._bench.motion
        return motion.time_between_s(motion.pose, _antenna_pose(measured))

    async def _read_off(self, measured: Measured) -> None:
        bench, section, final = self._bench, measured.suspect.section, measured.final
        await bench.connect(section.input)
        await bench.motion.go(_antenna_pose(measured))
        dwells_s = {each.detector: final_dwell_s(final.period_s) for each in final.observations}
        for detector, dwell_s in {"peak": max(PEAK_DWELL_S, final.period_s), **dwells_s}.items():
            reading = await bench.meter.read(section, final.frequency_hz, detector, dwell_s)
            measured.off_dbuv[detector] = reading.level_dbuv

    def _record(self, outcome: Outcome) -> None:
        meter = self._bench.meter
        outcome.notes += self._memory.remarks.notes
        outcome.findings += self._memory.remarks.findings
        for work in self._works:
            section = work.section
            judging.record_holds(outcome, section, "ambient", work.ambient)
            judging.record_holds(outcome, section, "prescan", work.timing + work.prescan)
            if work.ambient:
                rise_db = meter.front(section).attenuation_db - work.ambient_attenuation_db
                judging.record_conditions(outcome, section, work.ambient, meter, rise_db)
        judging.record_finals(outcome, self._measured, meter)
        outcome.details.setdefault("proof_of_life", []).extend(self._life.checks)
        if self._life.failure:
            outcome.findings.insert(0, self._life.failure)


def _antenna_pose(measured: Measured) -> Pose:
    """With the EUT off, turning the table changes nothing."""
    return Pose(None, measured.final.pose.height_m, measured.final.pose.polarization)
