"""The round of an in-situ plan's points, and its record."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from controller.cispr.departures import range_departures
from controller.cispr.heights import GROUND_CLEARANCE_M
from controller.cispr.in_situ import HIGHEST_M, LOWEST_M, surround
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import UNFINISHED, Departure, Finding, Json, Outcome, rounded
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.journal import BreakOff
from controller.methods.equipment.steps import Step
from controller.methods.in_situ.directions import CLAUSE, record_no_walk, record_walk
from controller.methods.in_situ.layout import RANGES_HZ, Group
from controller.methods.in_situ.leg import Leg, LegRun
from controller.methods.in_situ.patterns import NEAR_DB, stops_between_deg
from controller.methods.in_situ.sector import Sector
from controller.methods.in_situ.steps import walk_step
from controller.methods.in_situ.tripod import Tripod
from controller.methods.in_situ.walk import Walk, step_deg
from controller.methods.stages.parts import absorb
from hal.devices import NoAnswer

if TYPE_CHECKING:
    from controller.methods.in_situ.plan import InSituPlan

LEAST_DIRECTIONS = 3
# A test that is whole reaches this far, or as far as its limits do.
LEAST_STOP_HZ = 1e9
NO_TYPE_TEST = "Measured in situ: the result holds for this installation, and is no type test."
STAYED_ON = "The EUT could not be switched off, so every level includes the ambient."
# Of the plan's record: these need not apply.
OPTIONAL_ITEMS = ("assessment", "notes")


@dataclass(frozen=True)
class Round:
    plan: "InSituPlan"
    bench: Bench
    limits: LimitSet
    legs: list[Leg]

    def steps(self) -> list[Step]:
        visits = [step for leg in self.legs for step in leg.steps(self.plan, self.bench)]
        return visits + [step for legs in self._by_antenna() for step in self._walk_steps(legs)]

    def _walk_steps(self, legs: list[Leg]) -> list[Step]:
        plan, sensor = self.plan, legs[0].group.anchor.sensor
        if not plan.seek_directions:
            return []
        bearings_deg = [leg.group.anchor.bearing_deg for leg in legs]
        stops = len(stops_between_deg(bearings_deg, step_deg(plan, sensor)))
        return [walk_step(plan, self.bench.meter, sensor, legs[0].sections, stops)]

    def _by_antenna(self) -> list[list[Leg]]:
        legs: dict[str, list[Leg]] = {}
        for leg in self.legs:
            legs.setdefault(leg.sections[0].input.device, []).append(leg)
        return list(legs.values())

    async def run(self, outcome: Outcome) -> None:
        self._describe(outcome)
        tripod, runs = Tripod(self.bench), list[LegRun]()
        try:
            finished = await self._measure(
                outcome, replace(self.bench, motion=tripod), tripod, runs
            )
        except NoAnswer as error:
            # In the field, an operator who has gone home is no fault.
            raise BreakOff(str(error)) from None
        finally:
            for run in runs:
                name = run.leg.group.name
                absorb(outcome, run.general, "", {})
                absorb(outcome, run.outcome, name, {"part": name})
        if finished:
            outcome.judged_hz += self.plan.ranges_hz.values()
        else:
            outcome.departures.append(UNFINISHED)

    async def _measure(
        self, outcome: Outcome, bench: Bench, tripod: Tripod, runs: list[LegRun]
    ) -> bool:
        """The plan's points, then each antenna's walk. False if the EUT gave no proof of life."""
        first, count = 1, sum(len(leg.group.points) for leg in self.legs)
        for leg in self.legs:
            run = LegRun(self.plan, bench, self.limits, leg)
            await run.measure(tripod, "point", first, count)
            first += len(leg.group.points)
            runs.append(run)
            if not run.alive:
                return False
        for number, legs in enumerate(self._by_antenna(), 1):
            bench.journal.begin(self._walk_steps(legs))
            walk = Walk(self.plan, bench, tripod, [Sector(r) for r in runs if r.leg in legs])
            if not (self.plan.seek_directions and walk.due):
                record_no_walk(outcome, walk)
                continue
            device = legs[0].sections[0].input.device
            with bench.journal.part("walk", number, len(self._by_antenna()), device):
                if not await self._seek(outcome, walk, runs):
                    return False
        return True

    async def _seek(self, outcome: Outcome, walk: Walk, runs: list[LegRun]) -> bool:
        """7.5.1: each strongest direction is measured as the nearest of the plan's bearings was."""
        record, found = await walk.run(), []
        rows = {"walk": record.stops, "proof_of_life": record.checks}
        absorb(outcome, Outcome(findings=record.findings, details=rows), "", {})
        if not record.alive:
            return False
        sought_hz = tuple(p.frequency_hz for p in record.patterns if p.highest_db > -NEAR_DB)
        legs = []
        for each in record.directions:
            like = walk.sector_at(each.bearing_deg).run.leg
            group = like.group.turned(each.bearing_deg, each.boundary_m)
            legs.append(Leg(group, like.sections, sought_hz))
            walk.bench.journal.add(legs[-1].steps(self.plan, walk.bench))
        first, count = 1, sum(len(leg.group.points) for leg in legs)
        for leg in legs:
            run = LegRun(self.plan, walk.bench, self.limits, leg)
            reached = await run.measure(walk.tripod, "further point", first, count)
            first += len(leg.group.points)
            if reached:
                runs.append(run)
                found.append(run)
                listed = outcome.details["points"]
                listed += [row for row in _point_rows(leg.group) if row not in listed]
            if not run.alive:
                return False
        record_walk(outcome, walk, record, found)
        return True

    @property
    def departures(self) -> list[Departure]:
        """7.5.3.1: from 1 m, or as low as a long antenna can stand upright, to 4 m."""
        plan = self.plan
        half_m = max(each.input.half_length_m for leg in self.legs for each in leg.sections)
        lowest_m = max(LOWEST_M, math.ceil(10 * (half_m + GROUND_CLEARANCE_M)) / 10)
        stop_hz = max(LEAST_STOP_HZ, *(segment.stop_hz for segment in self.limits.segments))
        whole_hz = (RANGES_HZ["loop"][0], min(stop_hz, RANGES_HZ["antenna"][1]))
        departures = range_departures(whole_hz, plan.ranges_hz.values(), "CISPR 16-2-3 7.5")
        if min(plan.heights_m) > lowest_m or max(plan.heights_m) < HIGHEST_M:
            text = f"The antenna's heights do not reach from {lowest_m:g} m to {HIGHEST_M:g} m."
            departures.append(Departure("antenna-height", "CISPR 16-2-3 7.5.3.1", text))
        if plan.loop == "turned" and "loop" in plan.ranges_hz and self.limits.is_ks_x_3141:
            text = "The loop was only turned upright, and not laid level."
            departures.append(Departure("loop-not-level", "KS X 3141 9.1.2.4", text))
        return departures + [
            Departure(f.code, CLAUSE, f.reason) for f in self._directions_lacking()
        ]

    def _directions_lacking(self) -> list[Finding]:
        """The side that such points leave out may be the one that fails, so they cannot pass."""
        findings = []
        for sensor in self.plan.ranges_hz:
            bearings_deg = sorted({p.bearing_deg for p in self.plan.points if p.sensor == sensor})
            if (count := len(bearings_deg)) < LEAST_DIRECTIONS:
                reason = (
                    f"The {sensor} stood in only {count} of the three directions that 7.5.1 asks "
                    "for."
                )
                findings.append(
                    Finding("too-few-directions", reason, "Add points at other bearings.")
                )
            elif not surround(bearings_deg):
                listed = ", ".join(f"{each:g}°" for each in bearings_deg)
                reason = f"The {sensor}'s bearings ({listed}) do not surround the EUT."
                advice = "Give three bearings that are each 30° or more, but under 180°, apart."
                findings.append(Finding("one-sided-directions", reason, advice))
        return findings

    def _describe(self, outcome: Outcome) -> None:
        plan = self.plan
        outcome.findings += self._directions_lacking()
        outcome.departures += self.departures
        outcome.notes += [NO_TYPE_TEST, STAYED_ON] if plan.eut_stays_on else [NO_TYPE_TEST]
        written = {key.replace("_", " "): text for key, text in plan.record.as_written().items()}
        if missing := [k for k, text in written.items() if not (text or k in OPTIONAL_ITEMS)]:
            outcome.notes.append(f"The plan's record (7.5.5) leaves out: {', '.join(missing)}.")
        outcome.details["in_situ_record"] = [
            {"item": key, "text": text} for key, text in written.items() if text
        ]
        groups = dict.fromkeys(leg.group for leg in self.legs)
        outcome.details["points"] = [row for group in groups for row in _point_rows(group)]


def _point_rows(group: Group) -> list[Json]:
    """`east_m` and `north_m` are for the scale drawing."""
    return [
        {key: value for key, value in point if key != "name"}
        | {
            "point": point.name,
            "rule": group.rule,
            "east_m": rounded(point.distance_m * math.sin(math.radians(point.bearing_deg))),
            "north_m": rounded(point.distance_m * math.cos(math.radians(point.bearing_deg))),
        }
        for point in group.points
    ]
