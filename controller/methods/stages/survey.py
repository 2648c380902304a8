"""The automatic test of CISPR 16-2-3 clause 8, for whatever space a method searches."""

import asyncio
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

import numpy as np

from controller.cispr.outcome import Emission, Outcome
from controller.cispr.trace import Trace
from controller.methods.equipment.bench import Bench, Marker
from controller.methods.equipment.journal import OutOfTime
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step, total_s
from controller.methods.stages import drift, judging, ranking
from controller.methods.stages.ambient_scan import AmbientScan
from controller.methods.stages.confirmation import confirm
from controller.methods.stages.finalists import Finalists, finals_s
from controller.methods.stages.first_proof import FirstProof
from controller.methods.stages.holds import Hold, floor_db, highest_db
from controller.methods.stages.life import Life
from controller.methods.stages.linearity import Linearity
from controller.methods.stages.masked import masks_of_finals, record_masked
from controller.methods.stages.memory import Memory, Work
from controller.methods.stages.needs import life_needs
from controller.methods.stages.pacing import longest_period_s
from controller.methods.stages.reach import (
    Coverage,
    has_bursts,
    plan_holds,
    prescan_coverage,
    record_reach,
)
from controller.methods.stages.resolving import (
    parts_worth_searching,
    resolve,
)
from controller.methods.stages.search import Search
from controller.methods.stages.survey_plan import SurveyPlan
from controller.methods.stages.takeover import TAKEN_OVER, require_unchanged, witnesses
from controller.methods.stages.timing import check_timing, watch_s
from controller.methods.stages.transmission import (
    PLC_UP_TO_HZ,
    is_plc_signal,
)

MOST_PREAMP_GAIN_DB = 30.0


class Survey:
    """Sections that are measured while the EUT is switched on once."""

    def __init__(
        self, bench: Bench, plan: SurveyPlan, search: Search, sections: list[Section]
    ) -> None:
        self._bench, self._plan, self._search = bench, plan, search
        # The memory adds one for each section that ambients mask in part.
        self._works = [Work(section) for section in sections]
        self._wide = list(self._works)
        self._life = Life(bench, plan.eut)
        self._memory = Memory(bench, self._works, self._life)
        self._first_proof = FirstProof(bench, plan, search, self._wide, self._life)
        self._thorough = False
        self._linearity = Linearity(bench)
        bench.meter.cycle_s |= dict.fromkeys(sections, plan.eut.cycle_s)
        self._plan_holds()

    @property
    def marker(self) -> Marker | None:
        return self._life.marker

    def named(self, number: int, count: int) -> AbstractContextManager[None]:
        """Within it, progress names this survey's antenna or network."""
        return self._bench.journal.part("input", number, count, self._device)

    @property
    def _device(self) -> str:
        return self._works[0].section.input.device

    def steps(self) -> list[Step]:
        search, count = self._search, self._plan.expected_suspects
        scans = [
            replace(step, inputs=(work.section.input,))
            for work in self._works
            for step in self._scan_steps(work.section)
        ]
        first, *ambient = (step for step in scans if step.stage == "ambient")
        inputs = tuple(dict.fromkeys(work.section.input for work in self._works))
        life = life_needs(self._plan.eut, named=self._first_proof.named_hz is not None)
        # A line that the plan names in the modem's band proves the transmission, or fails the run.
        vouched = (self._first_proof.named_hz or PLC_UP_TO_HZ) < PLC_UP_TO_HZ
        sweep_s = max(self._bench.meter.single_sweep_s(work.section) for work in self._works)
        view_s = max(watch_s(self._plan.eut.cycle_s), 2 * sweep_s)
        view_s += self._bench.motion.pace.polarization_s / 2
        detectors = len(self._works[0].section.lines)
        return [
            replace(first, power=("off",), takes_over=True),
            *ambient,
            Step(
                "warm-up",
                "Switch the EUT on and let it warm up",
                self._plan.eut.warm_up_s,
                power=("on",),
            ),
            Step(
                "timing",
                "Look for intermittent signals and a marker",
                view_s * len(search.views()) * len(self._works),
                inputs,
                asks=life,
                proves_transmission=self._plan.eut.proof_of_life == "marker" and not vouched,
            ),
            *(step for step in scans if step.stage == "prescan"),
            Step("maximize", f"Maximise about {count} suspects", search.maximize_s(count), inputs),
            Step("final", "Take their final readings", finals_s(count, detectors)),
            Step(
                "confirm",
                "Prove life, switch the EUT off, confirm the ambient",
                30.0,
                inputs,
                power=("off",),
                asks=life,
            ),
        ]

    def _scan_steps(self, section: Section) -> list[Step]:
        with self._bench.meter.without_cycle(section):
            ambient = [step for step in self._search.steps(section) if step.stage == "ambient"]
        return ambient + [step for step in self._search.steps(section) if step.stage != "ambient"]

    def _coverage(self, work: Work) -> Coverage:
        rise_db = self._noise_rise_db(work) if work.ambient else 0.0
        return prescan_coverage(self._bench.meter, self._search, work, self._plan.eut, rise_db)

    def _plan_holds(self) -> None:
        for work in self._works if has_bursts(self._plan.eut) else ():
            plan_holds(self._bench.meter, work.section, self._plan.eut, self._coverage(work))

    async def run(self, outcome: Outcome) -> None:
        self._bench.journal.begin(self.steps())
        try:
            await self._memory.recall()
            self._plan_holds()
            if not self._memory.done:
                await self._survey()
            self._hand_on_marker()
            if self._life.failure:
                # A loose cable may be why.
                self._bench.hand_settings.forget()
            self._thorough = not (self._life.failure or self._memory.remarks.findings)
            outcome.judged_hz += [(w.section.start_hz, w.section.stop_hz) for w in self._wide]
        finally:
            self._record(outcome)

    def _hand_on_marker(self) -> None:
        """For later parts, which may not see the modem's signal themselves."""
        bench, marker = self._bench, self._life.marker
        proves = marker and is_plc_signal(marker) and bench.condition.prove_transmission
        if proves and not self._life.failure:
            bench.transmission_marker = bench.transmission_marker or marker

    def ambients(self) -> list[Trace]:
        """The highest ambient in each section, with the noise as the prescan had it."""
        traces = []
        for work in self._wide:
            section, level_db = work.section, highest_db(work.ambient)
            level_db = np.maximum(level_db, floor_db(level_db) + self._noise_rise_db(work))
            traces.append(
                Trace(section.label, work.ambient[0].frequency_hz, level_db, section.unit)
            )
        return traces

    async def _survey(self) -> None:
        bench, memory, drift_db = self._bench, self._memory, 0.0
        markers = bench.hand_settings.markers(self._device, bench.condition)
        self._expect_prescan()
        with bench.taking_over(allowed=bool(markers)) as taken_over:
            await AmbientScan(memory, self._plan, self._search, self._linearity).run()
            await self._switch_on()
        if taken_over:
            await require_unchanged(bench, self._plan.eut, markers)
            memory.remarks.notes.append(TAKEN_OVER)
        if memory.resumed:
            bench.journal.stage("timing", "comparing with the level before the interruption")
            for work in self._works:
                await self._linearity.sound(work.section, work.prescan)
            drift_db = await drift.compare(memory)
        else:
            await self._check_timing()
        if self._life.failure is None:
            seen = witnesses(self._wide, self._life)
            bench.hand_settings.note_markers(self._device, bench.condition, seen)
            await memory.keep_start()
            finalists = Finalists(memory, self._plan, self._search, self._linearity, drift_db)
            try:
                await self._prescan()
                await finalists.measure()
            except OutOfTime:
                # What has been read counts only once it is known to be the EUT's.
                await confirm(memory)
                raise
        await confirm(memory)
        if self._life.failure is None:
            await memory.keep_end()

    async def _switch_on(self) -> None:
        self._bench.journal.stage("warm-up")
        await self._bench.power(True)
        await asyncio.sleep(self._plan.eut.warm_up_s)

    async def _check_timing(self) -> None:
        for work in self._wide:
            await self._time(work)
        await self._first_proof.begin()

    async def _time(self, work: Work) -> None:
        self._bench.journal.stage("timing", work.section.label)
        await self._bench.connect(work.section.input)
        work.timing = await self._linearity.sweep(work.section, partial(self._watch, work))
        await self._learn_cycle(work)

    async def _watch(self, work: Work) -> list[Hold]:
        holds = []
        for view in self._search.views():
            await self._bench.motion.go(view)
            holds.append(await check_timing(self._bench, work.section))
        return holds

    async def _learn_cycle(self, work: Work) -> None:
        """8.3: the longest period sets the pace of all later sweeps."""
        section, cycle_s = work.section, self._bench.meter.cycle_s
        period_s = await longest_period_s(self._bench, work)
        cycle_s[section] = max(cycle_s[section], period_s)
        self._expect_prescan()

    def _expect_prescan(self) -> None:
        left_s = 0.0
        for work in self._works:
            passes = [step for step in self._search.steps(work.section) if step.stage == "prescan"]
            left_s += total_s(passes[len(work.prescan) :])
        self._bench.journal.expect("prescan", left_s)

    async def _pass(self, work: Work, start: Pose) -> list[Hold]:
        return [await self._search.prescan(work.section, start)]

    async def _prescan(self) -> None:
        self._plan_holds()
        for work in self._works:
            if work.section.narrow and not work.timing and not await self._begin_narrow(work):
                continue
            starts = self._search.passes(work.section)
            for start in starts[len(work.prescan) :]:
                await self._bench.connect(work.section.input)
                detail = f"pass {len(work.prescan) + 1} of {len(starts)}"
                self._bench.journal.stage("prescan", detail)
                self._expect_prescan()
                work.prescan += await self._linearity.sweep(
                    work.section, partial(self._pass, work, start)
                )
                await self._memory.keep_pass(work, await self._life.glance(work.section))

    async def _begin_narrow(self, work: Work) -> bool:
        """False if the wide prescan shows that a narrower bandwidth can settle nothing."""
        wide = self._memory.wide_of(work).ambients(self._bench)
        if not (parts_hz := parts_worth_searching(work.section, work.ambient, wide)):
            return False
        await self._memory.keep_parts(work, parts_hz)
        await self._time(work)
        self._plan_holds()
        await self._memory.keep_start()
        return True

    def _noise_rise_db(self, work: Work) -> float:
        """Since the ambient scan, by the cure for an overload."""
        meter, holds = self._bench.meter, work.timing + work.prescan
        front = meter.front(work.section)
        rise_db = front.attenuation_db - work.ambient_attenuation_db
        if holds and meter.usual.preamp and not front.preamp:
            # What the preamplifier gained is not known, so the sweeps must tell. They may
            # show a band of the EUT's instead of the noise.
            seen_db = float(np.median(holds[-1].max_db - highest_db(work.ambient)))
            return max(rise_db, min(seen_db, rise_db + MOST_PREAMP_GAIN_DB))
        return rise_db

    def _record(self, outcome: Outcome) -> None:
        meter, memory = self._bench.meter, self._memory
        outcome.notes += memory.remarks.notes
        outcome.findings += memory.remarks.findings
        outcome.departures += memory.remarks.departures
        for work in self._wide:
            section = work.section
            judging.record_holds(outcome, section, "ambient", work.ambient)
            judging.record_holds(outcome, section, "prescan", work.timing + work.prescan)
            if work.ambient:
                rise_db = self._noise_rise_db(work)
                judging.record_conditions(outcome, section, work.ambient, meter, rise_db)
        for work in (each for each in self._works if each.timing or not each.section.narrow):
            swept = len(work.prescan) >= len(self._search.passes(work.section))
            coverage = self._coverage(work) if swept and has_bursts(self._plan.eut) else None
            outcome.findings += record_reach(outcome, meter, work.section, self._plan.eut, coverage)
        wide = [each for each in memory.measured if not each.suspect.section.narrow]
        emissions = ranking.combine(wide, judging.finals(outcome, wide, meter))
        for work in self._works:
            section = work.section
            if (
                section.narrow
                and work.prescan
                and self._thorough
                and section not in meter.overloaded
            ):
                finals = [
                    m.emissions(meter) for m in memory.measured if m.suspect.section is section
                ]
                emissions = resolve(
                    outcome, section, emissions, finals, self._memory.wide_of(work).masks
                )
        emissions = self._record_masked(outcome, emissions)
        outcome.emissions += emissions
        outcome.details.setdefault("proof_of_life", []).extend(self._life.checks)
        if self._life.failure:
            outcome.findings.insert(0, self._life.failure)

    def _record_masked(self, outcome: Outcome, emissions: list[Emission]) -> list[Emission]:
        if not self._plan.MASKS_AMBIENTS:
            return [replace(e, details=e.details | {"ambient_only": False}) for e in emissions]
        for work in (each for each in self._wide if each.prescan):
            masks = masks_of_finals(emissions, work.ambients(self._bench))
            record_masked(outcome, work.section, [*work.masks, *masks])
        return emissions
