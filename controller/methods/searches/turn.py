"""A search at one height: a full turn in each polarisation, with all suspects read on each."""

from collections.abc import AsyncIterator
from dataclasses import dataclass

from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.searches.shared import TableSearch, probe_of, rest_at
from controller.methods.searches.standard import SWEEP_STEP_DEG
from controller.methods.stages.looking import READING_STEP_DEG, full_turn, read_all_along
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.search import Brief
from hal.devices import POLARIZATIONS

READING_DWELL_S, READING_S = 0.01, 0.03


@dataclass(frozen=True)
class TurnSearch(TableSearch):
    STEP_DEG = SWEEP_STEP_DEG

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
                2 * self.AMBIENT_SWEEPS * sweep_s + swing_s,
            ),
            *(Step("prescan", f"Turn once, {each}", turn_s) for each in POLARIZATIONS),
        ]

    def maximize_s(self, suspects: int) -> float:
        """Two turns, and about as much again to tune to each suspect and to return to it."""
        turn_s = full_turn(self.table, READING_STEP_DEG).time_s(max(suspects, 1) * READING_S)
        return 5 * (turn_s + self.bench.motion.pace.polarization_s) * bool(suspects)

    def views(self) -> list[Pose]:
        """The present polarisation first."""
        now = self.bench.motion.pose.polarization
        return sorted(self._poses(), key=lambda pose: pose.polarization != now)

    def passes(self, section: Section) -> list[Pose]:
        return self._poses()

    async def maximize(
        self, suspects: list[Suspect], brief: Brief
    ) -> AsyncIterator[tuple[Suspect, float]]:
        bench, probes = self.bench, []
        bench.journal.stage("maximize", f"{len(suspects)} together")
        for rough in sorted(suspects, key=lambda suspect: _order(suspect.seen.pose)):
            probes.append(await probe_of(bench, rough, READING_DWELL_S))
        turn = full_turn(self.table, READING_STEP_DEG)
        turns = [await read_all_along(probes, turn, view) for view in self.views()]
        best = [max(seen, key=lambda each: each.level_db) for seen in zip(*turns, strict=True)]
        for probe, seen in sorted(zip(probes, best, strict=True), key=lambda p: _order(p[1].pose)):
            yield await rest_at(probe, seen)

    def _poses(self) -> list[Pose]:
        return [Pose(None, self.height_m, each) for each in POLARIZATIONS]


def _order(pose: Pose) -> tuple[bool, float]:
    """Out in one polarisation, and back in the other."""
    vertical = pose.polarization == "vertical"
    return vertical, (pose.azimuth_deg or 0.0) * (-1 if vertical else 1)
