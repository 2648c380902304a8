"""The round of an in-situ plan's points, and its record."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from controller.cispr.departures import range_departures
from controller.cispr.heights import GROUND_CLEARANCE_M
from controller.cispr.in_situ import HIGHEST_M, LOWEST_M
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import UNFINISHED, Departure, Emission, Finding, Outcome, rounded
from controller.methods.equipment.bench import Bench, Step
from controller.methods.equipment.journal import BreakOff
from controller.methods.equipment.section import Section
from controller.methods.in_situ.layout import RANGES_HZ, Group, Point
from controller.methods.in_situ.tripod import SETTING_S, WALKING_S, Tripod
from controller.methods.in_situ.verdicts import Judge, Reading, reading_of
from controller.methods.in_situ.visit import SWEEPS, Visit
from controller.methods.stages import judging
from controller.methods.stages.finalists import finals_s
from controller.methods.stages.judging import Measured
from controller.methods.stages.life import Life
from controller.methods.stages.memory import Memory, Work
from controller.methods.stages.parts import absorb
from controller.methods.stages.reach import record_reach
from controller.methods.stages.timing import watch_s
from hal.devices import NoAnswer

if TYPE_CHECKING:
    from controller.methods.in_situ.plan import InSituPlan

LEAST_DIRECTIONS = 3
NO_TYPE_TEST = "Measured in situ: the result holds for this installation, and is no type test."
STAYED_ON = "The EUT could not be switched off, so every level includes the ambient."


@dataclass(frozen=True)
class Leg:
    """One antenna at one group's points. It is kept whole, so that no fit spans a break."""

    group: Group
    sections: list[Section]


class _Memory(Memory):
    """One frequency has a final in each view."""

    def _key(self, measured: Measured) -> str:
        pose = measured.final.pose
        return f"{super()._key(measured)}/{pose.polarization}/{pose.height_m}"


@dataclass(frozen=True)
class Round:
    plan: "InSituPlan"
    bench: Bench
    limits: LimitSet
    legs: list[Leg]

    def steps(self) -> list[Step]:
        plan, steps = self.plan, []
        for leg in self.legs:
            views = plan.views(leg.group.points[0].sensor)
            kinds = len({view.polarization for view in views})
            sweep_s = sum(map(self.bench.meter.sweep_time_s, leg.sections))
            round_s = len(views) * (SETTING_S + SWEEPS * sweep_s)
            watching_s = kinds * len(leg.sections) * watch_s(plan.eut.cycle_s)
            final_s = kinds * (2 * SETTING_S + finals_s(plan.expected_suspects, 1))
            for point in leg.group.points:
                at = f"{point.name}, {leg.sections[0].input.name}"
                place = f"{point.distance_m:g} m at {point.bearing_deg:g}° ({leg.group.rule})"
                steps.append(Step("set-up", f"{at}: go to {place}", WALKING_S))
                if not plan.eut_stays_on:
                    ambient_s = round_s + plan.eut.warm_up_s
                    steps.append(Step("ambient", f"{at}: scan the ambient", ambient_s))
                steps += [
                    Step("prescan", f"{at}: sweep {len(views)} views", round_s + watching_s),
                    Step("final", f"{at}: take final readings", final_s),
                ]
        return steps

    async def run(self, outcome: Outcome) -> None:
        self._describe(outcome)
        tripod = Tripod(self.bench)
        bench = replace(self.bench, motion=tripod)
        try:
            for leg in self.legs:
                if not await self._leg(outcome, bench, tripod, leg):
                    outcome.departures.append(UNFINISHED)
                    return
        except NoAnswer as error:
            # In the field, an operator who has gone home is no fault.
            raise BreakOff(str(error)) from None
        outcome.judged_hz += self.plan.ranges_hz.values()

    @property
    def departures(self) -> list[Departure]:
        """7.5.3.1: from 1 m, or as low as a long antenna can stand upright, to 4 m."""
        plan = self.plan
        half_m = max(each.input.half_length_m for leg in self.legs for each in leg.sections)
        lowest_m = max(LOWEST_M, math.ceil(10 * (half_m + GROUND_CLEARANCE_M)) / 10)
        whole_hz = (RANGES_HZ["loop"][0], RANGES_HZ["antenna"][1])
        departures = range_departures(whole_hz, plan.ranges_hz.values(), "CISPR 16-2-3 7.5")
        if min(plan.heights_m) > lowest_m or max(plan.heights_m) < HIGHEST_M:
            text = f"The antenna's heights do not reach from {lowest_m:g} m to {HIGHEST_M:g} m."
            departures.append(Departure("antenna-height", "CISPR 16-2-3 7.5.3.1", text))
        return departures + [
            Departure(each.code, "CISPR 16-2-3 7.5.1", each.reason) for each in self._too_few()
        ]

    async def _leg(self, outcome: Outcome, bench: Bench, tripod: Tripod, leg: Leg) -> bool:
        plan, group = self.plan, leg.group
        works = {p: [Work(group.section_at(p, s)) for s in leg.sections] for p in group.points}
        whole = _Memory(bench, [w for some in works.values() for w in some], Life(bench, plan.eut))
        bench.meter.cycle_s |= {work.section: plan.eut.cycle_s for work in whole.works}
        await whole.recall()
        for point in () if whole.done else group.points:
            bench.journal.stage("set-up", point.name)
            await tripod.carry(point)
            here = Memory(bench, works[point], Life(bench, plan.eut), remarks=whole.remarks)
            carried_hz = [each.final.frequency_hz for each in whole.measured]
            views = plan.views(point.sensor)
            await Visit(here, views, plan.eut_stays_on, plan.max_suspects, carried_hz).measure()
            whole.measured += here.measured
            whole.life.checks += [check | {"point": point.name} for check in here.life.checks]
            if here.life.failure:
                whole.life.failure = here.life.failure
                break
        if not (whole.done or whole.life.failure):
            await whole.keep_start()
            await whole.keep_end()
        self._record(outcome, group, works, whole)
        return whole.life.failure is None

    def _record(
        self, outcome: Outcome, group: Group, works: dict[Point, list[Work]], whole: Memory
    ) -> None:
        plan, meter = self.plan, self.bench.meter
        own = Outcome(notes=list(whole.remarks.notes), findings=list(whole.remarks.findings))
        own.findings += filter(None, [whole.life.failure])
        own.details["proof_of_life"] = whole.life.checks
        nearest = min(group.points, key=group.off_standard)
        drawn = Outcome()
        judging.record_limits(drawn, self.limits, [work.section for work in works[nearest]])
        own.spectra += drawn.spectra
        outcome.notes += drawn.notes
        outcome.details |= drawn.details
        for point, work in ((p, w) for p, some in works.items() for w in some if w.timing):
            section, seen = work.section, Outcome()
            rise_db = meter.front(section).attenuation_db - work.ambient_attenuation_db
            judging.record_conditions(seen, section, work.ambient, meter, rise_db)
            record_reach(own, meter, section)
            if point is nearest:
                judging.record_holds(seen, section, "prescan", work.timing)
                ambient = [] if plan.eut_stays_on else work.ambient
                judging.record_holds(seen, section, "ambient", ambient)
                absorb(own, seen, "", {})
            else:
                # The noise at a fit's other points hides nothing from the nearest one.
                own.findings += [each for each in seen.findings if each.code != "noise-floor"]
        readings = [r for p, some in works.items() for r in _readings(p, some, whole)]
        judge = Judge(group, plan.heights_m, plan.source_height_m, plan.eut_stays_on, plan.known_hz)
        judge.record(own, readings)
        absorb(outcome, own, group.name, {"part": group.name})

    def _too_few(self) -> list[Finding]:
        counts = {
            sensor: len({p.bearing_deg for p in self.plan.points if p.sensor == sensor})
            for sensor in self.plan.ranges_hz
        }
        return [
            Finding(
                "too-few-directions",
                f"The {sensor} stood in only {count} of the three directions that 7.5.1 asks for.",
                "Add points at other bearings.",
            )
            for sensor, count in counts.items()
            if count < LEAST_DIRECTIONS
        ]

    def _describe(self, outcome: Outcome) -> None:
        plan = self.plan
        outcome.findings += self._too_few()
        outcome.departures += self.departures
        outcome.notes += [NO_TYPE_TEST, *[STAYED_ON] * plan.eut_stays_on]
        written = {key.replace("_", " "): text for key, text in plan.record.as_written().items()}
        if missing := [key for key, text in written.items() if not text and key != "notes"]:
            outcome.notes.append(f"The plan's record (7.5.5) leaves out: {', '.join(missing)}.")
        outcome.details["in_situ_record"] = [
            {"item": key, "text": text} for key, text in written.items() if text
        ]
        outcome.details["points"] = [
            {key: value for key, value in point if key != "name"}
            | {"point": point.name, "rule": group.rule}
            | dict(zip(("east_m", "north_m"), _offset_m(point), strict=True))
            for group in dict.fromkeys(leg.group for leg in self.legs)
            for point in group.points
        ]


def _offset_m(point: Point) -> tuple[float | None, float | None]:
    """For the scale drawing."""
    bearing, distance_m = math.radians(point.bearing_deg), point.distance_m
    return rounded(distance_m * math.sin(bearing)), rounded(distance_m * math.cos(bearing))


def _readings(point: Point, works: list[Work], whole: Memory) -> list[Reading]:
    finals: dict[object, list[Emission]] = {}
    sections = [work.section for work in works]
    for each in (m for m in whole.measured if m.suspect.section in sections):
        for emission in each.emissions(whole.bench.meter):
            view = None if point.sensor == "loop" else emission.polarization
            key = (each.suspect.section, each.suspect.seen_hz, emission.evidence.limit_detector)
            finals.setdefault((*key, view), []).append(emission)
    return [reading_of(point, some) for some in finals.values()]
