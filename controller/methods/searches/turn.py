"""A search at one height: a full turn in each polarisation, with all suspects read on each."""

from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from typing import ClassVar

from controller.cispr.outcome import Samples
from controller.methods.equipment.axes import TrackedAxis
from controller.methods.equipment.bench import Bench, Step
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.searches.standard import READING_STEP_DEG, SWEEP_STEP_DEG
from controller.methods.stages.holds import Hold
from controller.methods.stages.looking import full_turn, read_all_along, sweep_along, sweep_at_rest
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.refinement import Probe, refine
from controller.methods.stages.search import Brief
from hal.devices import POLARIZATIONS

READING_DWELL_S, READING_S = 0.01, 0.03
AMBIENT_SWEEPS = 2


@dataclass(frozen=True)
class TurnSearch:
    ranks: ClassVar[bool] = False

    bench: Bench
    table: TrackedAxis
    height_m: float

    def steps(self, section: Section) -> list[Step]:
        sweep_s, swing_s = (
            self.bench.meter.sweep_time_s(section),
            self.bench.motion.pace.polarization_s,
        )
        turn_s = full_turn(self.table, SWEEP_STEP_DEG).time_s(sweep_s) + swing_s
        return [
            Step(
                "ambient",
                f"Scan the ambient: {section.label}",
                2 * AMBIENT_SWEEPS * sweep_s + swing_s,
            ),
            *(Step("prescan", f"Turn once, {each}", turn_s) for each in POLARIZATIONS),
        ]

    def maximize_s(self, suspects: int) -> float:
        """Two turns, and about as much again to tune to each suspect and to return to it."""
        turn_s = full_turn(self.table, READING_STEP_DEG).time_s(max(suspects, 1) * READING_S)
        return 5 * (turn_s + self.bench.motion.pace.polarization_s) * bool(suspects)

    async def scan_ambient(self, section: Section) -> list[Hold]:
        holds = []
        for view in self.views():
            await self.bench.motion.go(view)
            holds.append(await sweep_at_rest(self.bench, section, AMBIENT_SWEEPS))
        return holds

    def views(self) -> list[Pose]:
        """The present polarisation first."""
        now = self.bench.motion.pose.polarization
        return sorted(self._poses(), key=lambda pose: pose.polarization != now)

    def passes(self, section: Section) -> list[Pose]:
        return self._poses()

    async def prescan(self, section: Section, start: Pose) -> Hold:
        return await sweep_along(self.bench, section, full_turn(self.table, SWEEP_STEP_DEG), start)

    async def hints_hz(self, section: Section, prescan: list[Hold]) -> list[float]:
        return []

    async def maximize(
        self, suspects: list[Suspect], brief: Brief
    ) -> AsyncIterator[tuple[Suspect, float]]:
        bench, probes = self.bench, []
        bench.journal.stage("maximize", f"{len(suspects)} together")
        for rough in sorted(suspects, key=lambda suspect: _order(suspect.seen.pose)):
            await bench.connect(rough.section.input)
            await bench.motion.go(rough.seen.pose)
            probes.append(Probe(bench, await refine(bench, rough), READING_DWELL_S))
        turn = full_turn(self.table, READING_STEP_DEG)
        turns = [await read_all_along(probes, turn, view) for view in self.views()]
        best = [max(seen, key=lambda each: each.level_db) for seen in zip(*turns, strict=True)]
        for probe, seen in sorted(zip(probes, best, strict=True), key=lambda p: _order(p[1].pose)):
            await bench.motion.go(seen.pose)
            yield replace(probe.suspect, samples=Samples.joined(probe.samples)), seen.level_db

    def _poses(self) -> list[Pose]:
        return [Pose(None, self.height_m, each) for each in POLARIZATIONS]


def _order(pose: Pose) -> tuple[bool, float]:
    """Out in one polarisation, and back in the other."""
    vertical = pose.polarization == "vertical"
    return vertical, (pose.azimuth_deg or 0.0) * (-1 if vertical else 1)
