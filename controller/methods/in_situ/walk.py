"""The walk around the EUT with one antenna, to find each emission's strongest direction (7.5.1)."""

import asyncio
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from pydantic import TypeAdapter

from controller.cispr.in_situ import angle_between_deg
from controller.cispr.outcome import Emission, Finding, Json
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.journal import Checkpoint
from controller.methods.equipment.motion import Pose
from controller.methods.in_situ.leg import FOREIGN_CHECKPOINT
from controller.methods.in_situ.patterns import (
    WALK_WITHIN_DB,
    Pattern,
    next_stops_deg,
    stops_between_deg,
    strongest_directions_deg,
)
from controller.methods.in_situ.sector import Sector, Tuning
from controller.methods.in_situ.tripod import WALKING_S, Tripod
from controller.methods.in_situ.visit import RECORD_DB, begin_life, sweep_view
from controller.methods.stages.holds import Hold, highest_db
from controller.methods.stages.life import Life
from controller.methods.stages.memory import Work

if TYPE_CHECKING:
    from controller.methods.in_situ.plan import InSituPlan

# Beyond the even steps and their halves, for each direction that the plan has room for.
FINER_STOPS = 4


@dataclass(frozen=True)
class Direction:
    """A bearing where finals are due. `boundary_m` is what the operator found there."""

    bearing_deg: float
    boundary_m: float | None


@dataclass
class WalkRecord:
    """All that is kept of a walk."""

    patterns: list[Pattern] = field(default_factory=list)
    # Rows of `details.walk`.
    stops: list[Json] = field(default_factory=list)
    directions: list[Direction] = field(default_factory=list)
    checks: list[Json] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    alive: bool = True


_RECORD = TypeAdapter(WalkRecord)


def step_deg(plan: "InSituPlan", sensor: str) -> float:
    """Below 30 MHz, lobes are broad."""
    return plan.bearing_step_deg * (2 if sensor == "loop" else 1)


def may_be_eut(emission: Emission) -> bool:
    return bool(emission.details["origin"] != "ambient")


@dataclass
class Walk:
    plan: "InSituPlan"
    bench: Bench
    tripod: Tripod
    sectors: list[Sector]

    @property
    def due(self) -> bool:
        """Whether the EUT comes near enough to the limit at any of the plan's points."""
        if self.plan.eut_stays_on:
            # What looks like the noise floor may be a broad band of the EUT's.
            return any(
                (highest_db(w.timing) - w.section.lowest_limit_db(w.timing[0].frequency_hz)).max()
                > -WALK_WITHIN_DB
                for sector in self.sectors
                for w in sector.works
            )
        return any(
            each.margin_db < WALK_WITHIN_DB for each in self._emissions() if may_be_eut(each)
        )

    def sector_at(self, bearing_deg: float) -> Sector:
        return min(
            self.sectors,
            key=lambda each: (
                angle_between_deg(each.point.bearing_deg, bearing_deg),
                each.run.leg.group.off_standard(each.point),
            ),
        )

    async def run(self) -> WalkRecord:
        """It is kept whole, once the EUT has proved to be alive at its end."""
        if kept := self.bench.journal.next_part():
            if "walk" not in kept:
                return WalkRecord(findings=[FOREIGN_CHECKPOINT], alive=False)
            return _RECORD.validate_python(kept["walk"].about)
        record, life = WalkRecord(), Life(self.bench, self.plan.eut)
        home = await self._begin(life)
        if life.failure is None:
            await self._walk(record)
            await self._end(life, home)
        record.checks = [check | {"point": home.point.name} for check in life.checks]
        if life.failure:
            return replace(record, findings=[life.failure], alive=False)
        await self._choose(record)
        await self.bench.journal.keep(
            {"walk": Checkpoint(_RECORD.dump_python(record, mode="json"))}
        )
        return record

    def _emissions(self) -> list[Emission]:
        return [each for sector in self.sectors for each in sector.run.outcome.emissions]

    async def _begin(self, life: Life) -> Sector:
        """At the point that had the strongest marker, which it returns."""
        bench = self.bench

        def marker_db(sector: Sector) -> float:
            checks = sector.run.outcome.details["proof_of_life"]
            return max(float(each["level_db"] or "-inf") for each in checks)

        home = max(self.sectors, key=marker_db)
        bench.journal.stage("maximize", "walking around the EUT")
        await bench.connect(home.works[0].section.input)
        if not self.plan.eut_stays_on:
            await bench.power(True)
            await asyncio.sleep(self.plan.eut.warm_up_s)
        works = []
        if marker_db(home) > float("-inf"):
            await self.tripod.carry(home.point, "bearing")
            sweeps = await self._sweep(home, home.views(self._near(home)), watched=True)
            works = [replace(work, timing=holds) for work, holds in sweeps.items()]
        await begin_life(life, works, self.plan.eut_stays_on)
        return home

    async def _end(self, life: Life, home: Sector) -> None:
        if life.marker:
            await self.tripod.carry(home.point, "bearing")
        await life.check("end")
        if not self.plan.eut_stays_on:
            await self.bench.power(False)
            await life.check_off()

    async def _walk(self, record: WalkRecord) -> None:
        sensor = self.sectors[0].point.sensor
        tried_deg = [sector.point.bearing_deg for sector in self.sectors]
        step = step_deg(self.plan, sensor)
        due_deg = stops_between_deg(tried_deg, step)
        room = 2 * len(due_deg) + len(tried_deg) + FINER_STOPS * self.plan.max_directions
        journal = self.bench.journal
        began_s = journal.work_s
        while due_deg:
            views = [sector.views(self._near(sector)) for sector in self.sectors]
            watched = any(
                each.intermittent and each.margin_db < WALK_WITHIN_DB
                for sector in self.sectors
                for each in sector.suspects()
            )
            if record.stops:
                pace_s = (journal.work_s - began_s) / len(record.stops)
                journal.expect("maximize", len(due_deg) * pace_s + WALKING_S)
            start_deg = self.tripod.pose.azimuth_deg or 0.0
            for at_deg in sorted(due_deg, key=lambda each: (each - start_deg) % 360):
                sector = self.sector_at(at_deg)
                reached = await self._stop(
                    sector, at_deg, views[self.sectors.index(sector)], watched
                )
                row = {"sensor": sensor, "bearing_deg": at_deg, "reached": reached}
                record.stops.append(row | {"distance_m": sector.point.distance_m})
            tried_deg += due_deg
            record.patterns = self._patterns()
            due_deg = next_stops_deg(record.patterns, tried_deg, step)[: room - len(record.stops)]
        sections = [work.section for sector in self.sectors for work in sector.works]
        meter = self.bench.meter
        if meter.overloaded & set(sections) or sections[0].input.name in meter.compressed:
            reason = "The receiver or its preamplifier was overloaded on the walk around the EUT."
            advice = "Put an attenuator or a filter ahead of them, and measure again."
            record.findings.append(Finding("overload", reason, advice))

    async def _stop(self, sector: Sector, at_deg: float, views: list[Pose], watched: bool) -> bool:
        self.bench.journal.stage("maximize", f"{at_deg:g}°")
        # The view in which the tripod arrives comes first.
        views = sorted(views, key=lambda view: view.polarization != self.tripod.pose.polarization)
        reached = await self.tripod.stop_at(sector.point, at_deg, views[0])
        if reached:
            sector.stops[at_deg] = await self._sweep(sector, views, watched)
        return reached

    async def _sweep(
        self, sector: Sector, views: list[Pose], watched: bool
    ) -> dict[Work, list[Hold]]:
        holds: dict[Work, list[Hold]] = {work: [] for work in sector.works}
        for view in views:
            await self.tripod.go(view)
            for work, own in holds.items():
                own += await sweep_view(self.bench, work.section, watched)
        return holds

    def _near(self, sector: Sector) -> list[Tuning]:
        return [
            Tuning(each.seen_hz, each.section.rbw_hz, each.section.narrow)
            for each in sector.suspects()
            if each.margin_db < WALK_WITHIN_DB
        ]

    def _patterns(self) -> list[Pattern]:
        """Of each emission that has a final, and of each that only the walk has shown."""
        tunings: list[Tuning] = []
        candidates = [
            Tuning(e.frequency_hz, e.final.rbw_hz, e.final.rbw_hz < e.final.cispr_rbw_hz)
            for e in sorted(filter(may_be_eut, self._emissions()), key=lambda e: e.margin_db)
        ] + [
            Tuning(each.seen_hz, each.section.rbw_hz, each.section.narrow)
            for sector in self.sectors
            for each in sector.suspects()
            if each.margin_db < RECORD_DB
        ]
        for each in candidates:
            if not any(known.matches(each.frequency_hz, each.rbw_hz) for known in tunings):
                tunings.append(each)
        return [Pattern(**vars(each), excess_db=self._excess_db(each)) for each in tunings]

    def _excess_db(self, tuning: Tuning) -> dict[float, float]:
        """Where two of the plan's points share a bearing, the worse one counts."""
        pairs = [pair for sector in self.sectors for pair in sector.pattern_db(tuning).items()]
        return dict(sorted(pairs))

    async def _choose(self, record: WalkRecord) -> None:
        planned_deg = [sector.point.bearing_deg for sector in self.sectors]
        due_deg = strongest_directions_deg(record.patterns, planned_deg)
        for at_deg in due_deg[: self.plan.max_directions]:
            if self.sector_at(at_deg).point.boundary_m is None:
                record.directions.append(Direction(at_deg, None))
            elif (boundary_m := await self.tripod.ask_boundary_m(at_deg)) is not None:
                record.directions.append(Direction(at_deg, boundary_m))
