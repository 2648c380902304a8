"""One antenna at one group's points: measuring there, keeping the work, and its record."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Emission, Finding, Outcome, Role, Spectrum
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.in_situ.layout import Group, Point
from controller.methods.in_situ.steps import point_steps
from controller.methods.in_situ.tripod import AXES, Tripod
from controller.methods.in_situ.verdicts import Judge, Reading, merged
from controller.methods.in_situ.visit import AT_REST, Visit, covers, heights_of
from controller.methods.stages import judging
from controller.methods.stages.life import Life
from controller.methods.stages.measured import Measured
from controller.methods.stages.memory import Memory, Work
from controller.methods.stages.parts import absorb
from controller.methods.stages.reach import record_reach
from controller.methods.stages.resolving import resolve

if TYPE_CHECKING:
    from controller.methods.in_situ.plan import InSituPlan

FOREIGN_CHECKPOINT = Finding(
    "foreign-checkpoint",
    "The work that was kept before the interruption is of other points.",
    "Start the run again.",
)


@dataclass(frozen=True)
class Leg:
    """One antenna at one group's points. It is kept whole, so that no fit spans a break."""

    group: Group
    sections: list[Section]
    # For a direction that the walk found: the emissions that are strongest there.
    sought_hz: tuple[float, ...] = ()

    def steps(self, plan: "InSituPlan", bench: Bench, point: Point | None = None) -> list[Step]:
        """At one of its points, or at all."""
        return [
            step
            for each in ([point] if point else self.group.points)
            for step in point_steps(plan, bench.meter, self.group, self.sections, each)
        ]


class _Memory(Memory):
    """One frequency has a final in each view."""

    def _key(self, measured: Measured) -> str:
        pose = measured.final.pose
        return f"{super()._key(measured)}/{pose.polarization}/{pose.height_m}"


@dataclass
class LegRun:
    """The measurement of one leg. `outcome` is filled when `measure` returns."""

    plan: "InSituPlan"
    bench: Bench
    limits: LimitSet
    leg: Leg
    outcome: Outcome = field(default_factory=Outcome)
    # What holds for the whole run, and so takes no point's name.
    general: Outcome = field(default_factory=Outcome)

    def __post_init__(self) -> None:
        group = self.leg.group
        works = [Work(group.section_at(p, s)) for p in group.points for s in self.leg.sections]
        self._memory = _Memory(self.bench, works, Life(self.bench, self.plan.eut))
        self.bench.meter.cycle_s |= {work.section: self.plan.eut.cycle_s for work in works}

    @property
    def alive(self) -> bool:
        return self._memory.life.failure is None

    def works_at(self, point: Point) -> list[Work]:
        """The wide ones first. Each has its limits moved to its point's distance."""
        return [
            work
            for work in self._memory.works
            if work.section.lines[0].spans[0].distance_m == point.distance_m
        ]

    async def measure(self, tripod: Tripod, noun: str, first: int, count: int) -> bool:
        """False if a point that the walk chose cannot be reached.

        Progress calls its first point "`noun` `first` of `count`".
        """
        plan, bench, whole, points = self.plan, self.bench, self._memory, self.leg.group.points
        await whole.recall()
        # The parts of a run that an earlier release began are numbered without the walk.
        if {check["point"] for check in whole.life.checks} - {point.name for point in points}:
            whole.life.failure = FOREIGN_CHECKPOINT
            self.outcome.findings.append(FOREIGN_CHECKPOINT)
            return True
        for number, point in enumerate(points, first):
            bench.journal.begin(self.leg.steps(plan, bench, point))
            if whole.done:
                continue
            here = Memory(bench, self.works_at(point), Life(bench, plan.eut), remarks=whole.remarks)
            carried_hz = [*self.leg.sought_hz, *(m.final.frequency_hz for m in whole.measured)]
            with bench.journal.part(noun, number, count, point.name):
                bench.journal.stage("set-up", point.name)
                if not await tripod.carry(point, may_skip=bool(self.leg.sought_hz)):
                    return False
                await Visit(plan, point, here, carried_hz, whole.add_work).measure()
            whole.measured += here.measured
            whole.life.checks += [check | {"point": point.name} for check in here.life.checks]
            if here.life.failure:
                whole.life.failure = here.life.failure
                break
        if self.alive and not whole.done:
            await whole.keep_start()
            await whole.keep_end()
        self._record()
        return True

    def _record(self) -> None:
        plan, group, whole, own = self.plan, self.leg.group, self._memory, self.outcome
        own.notes += whole.remarks.notes
        own.departures += whole.remarks.departures
        own.findings += filter(None, [*whole.remarks.findings, whole.life.failure])
        own.details["proof_of_life"] = whole.life.checks
        sections = [w.section for w in self.works_at(group.anchor) if not w.section.narrow]
        judging.record_limits(self.general, self.limits, sections)
        own.spectra, self.general.spectra = self.general.spectra, []
        readings: list[Reading] = []
        cleared: list[Emission] = []
        for point in sorted(group.points, key=group.off_standard):
            works = [work for work in self.works_at(point) if work.timing]
            swept = self._swept(works)
            wide = [merged(point, finals) for (finals,) in self._finals(point, narrow=False)]
            emissions = self._resolved(point, works, swept, wide)
            if point is group.anchor:
                absorb(own, swept, "", {})
                cleared = [each for each in wide if not any(each is e for e in emissions)]
            else:
                # The noise at a fit's other points hides nothing from the nearest one, and nor
                # does an ambient that annex A has seen through there.
                own.findings += [each for each in swept.findings if each.code != "noise-floor"]
                emissions = [each for each in emissions if not _is_cleared(each, cleared)]
            readings += [Reading(point, e, heights_of(works[0], e.polarization)) for e in emissions]
        readings.sort(key=lambda reading: reading.point.distance_m)
        Judge(group, plan.source_height_m, plan.eut_stays_on, plan.known_hz).record(own, readings)

    def _swept(self, works: list[Work]) -> Outcome:
        """One point's sweeps in CISPR's bandwidth, and what they show of its conditions."""
        meter, swept = self.bench.meter, Outcome()
        for work in (each for each in works if not each.section.narrow):
            section = work.section
            rise_db = meter.front(section).attenuation_db - work.ambient_attenuation_db
            judging.record_conditions(swept, section, work.ambient, meter, rise_db)
            swept.findings += record_reach(self.outcome, meter, section, self.plan.eut, AT_REST)
            roles: tuple[Role, ...] = ("prescan", "ambient")
            for role in roles[:1] if self.plan.eut_stays_on else roles:
                views = Outcome()
                holds = work.timing if role == "prescan" else work.ambient
                judging.record_holds(views, section, role, holds)
                swept.spectra += views.spectra
                if holds[0].polarization in AXES:
                    swept.spectra.append(_sum_of_axes(section, views.spectra))
        return swept

    def _finals(self, point: Point, narrow: bool) -> list[list[list[Emission]]]:
        """By emission, then by detector, then by height or by the loop's view.

        In CISPR's bandwidth, each limit's reading counts as an emission of its own.
        """
        sections = [w.section for w in self.works_at(point) if w.section.narrow == narrow]
        found: dict[object, dict[int, list[Emission]]] = {}
        for each in (m for m in self._memory.measured if m.suspect.section in sections):
            view = None if point.sensor == "loop" else each.final.pose.polarization
            for number, emission in enumerate(each.emissions(self.bench.meter)):
                key = (each.suspect.section, each.suspect.seen_hz, view, None if narrow else number)
                found.setdefault(key, {}).setdefault(number, []).append(emission)
        return [list(by_detector.values()) for by_detector in found.values()]

    def _resolved(
        self, point: Point, works: list[Work], swept: Outcome, wide: list[Emission]
    ) -> list[Emission]:
        """Annex A, one polarisation at a time, as lines add up only within one."""
        whole, overloaded = self._memory, self.bench.meter.overloaded
        if not self.alive or whole.remarks.findings:
            return wide
        narrow = [
            [merged(point, some) for some in each] for each in self._finals(point, narrow=True)
        ]
        emissions = []
        for polarization in dict.fromkeys(each.polarization for each in wide):
            kept = [each for each in wide if each.polarization == polarization]
            finals = [each for each in narrow if each[0].polarization == polarization]
            spectra = [s for s in swept.spectra if s.trace.name.endswith(polarization or "")]
            told = Outcome(spectra=spectra)
            for section in (work.section for work in works):
                if section.narrow and section not in overloaded:
                    inside = [each for each in finals if covers(section, each[0].frequency_hz)]
                    kept = resolve(told, section, kept, inside)
            labels = {"point": point.name, "polarization": polarization}
            absorb(swept, replace(told, spectra=[]), "", labels)
            emissions += kept
        return emissions


def _is_cleared(emission: Emission, cleared: list[Emission]) -> bool:
    return emission.judgement.code == "ambient" and any(
        each.polarization == emission.polarization
        and abs(each.frequency_hz - emission.frequency_hz) < 2 * each.evidence.rbw_hz
        for each in cleared
    )


def _sum_of_axes(section: Section, axes: list[Spectrum]) -> Spectrum:
    """What the limit is held against: no single axis shows that."""
    level_db = 10 * np.log10(np.sum([10 ** (each.trace.level_db / 10) for each in axes], axis=0))
    trace = replace(axes[0].trace, name=f"{section.input.name} sum", level_db=level_db)
    return replace(axes[0], trace=trace)
