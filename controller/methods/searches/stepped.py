"""Closing in between the steps of a table or a mast that a person moves.

A lobe that reaches the limit shows at the nearest step, lower by no more than the step can lose.
So only such readings need a look to either side, at half the step, and so on.
"""

import math
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.cispr.lobes import Steps
from controller.cispr.outcome import Samples
from controller.methods.equipment.axes import TrackedAxis
from controller.methods.equipment.bench import Bench, Eut
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.searches.fast.search import LEAST_RADIUS_M
from controller.methods.stages.holds import Hold
from controller.methods.stages.looking import READING_DWELL_S, READING_STEP_DEG, full_turn
from controller.methods.stages.ranged import Fitted
from controller.methods.stages.reduction import Sighting, Suspect
from controller.methods.stages.refinement import Probe
from controller.methods.stages.search import Brief, Search

# Less than this is lost in the readings' scatter.
NEGLIGIBLE_DB = 0.2
# Under the first, only the highest reading is followed. A hand does no better than the second.
FINE_DEG, FINEST_DEG = READING_STEP_DEG, 1.0
FINE_M, FINEST_M = 0.07, 0.04

# The lowest and the highest height that is searched at a suspect's frequency.
HeightRange = Callable[[Section], tuple[float, float]]


def closing_in(
    fitted: Fitted,
    bench: Bench,
    eut: Eut,
    table: TrackedAxis,
    heights_m: HeightRange,
) -> Fitted:
    """The same, with a search that goes between coarse steps. With motors, it stays as it is."""
    mast_step_m = bench.motion.mast.device.least_step if bench.motion.mast else 0.0
    radius_m = max(eut.radius_m or 0.0, LEAST_RADIUS_M)
    distance_m = bench.distance_to_eut_m(eut, bench.distance_m)
    sections = []
    for section in fitted.sections:
        low_m, high_m = heights_m(section)
        step_m = mast_step_m if high_m > low_m else 0.0
        steps = Steps(table.device.least_step, step_m, radius_m, distance_m)
        sections.append(
            replace(section, coarse_steps=steps if steps.azimuth_deg or step_m else None)
        )
    if not any(section.coarse_steps for section in sections):
        return fitted
    search = SteppedSearch(fitted.search, bench, table, heights_m)
    return replace(fitted, sections=sections, search=search)


@dataclass(frozen=True)
class SteppedSearch:
    """Another search, with each of its maxima sought between the steps where it matters."""

    coarse: Search
    bench: Bench
    table: TrackedAxis
    heights_m: HeightRange

    @property
    def ranks(self) -> bool:
        return self.coarse.ranks

    def steps(self, section: Section) -> list[Step]:
        return self.coarse.steps(section)

    def maximize_s(self, suspects: int) -> float:
        """Halving the steps around a suspect's lobes takes about one and a half turns."""
        turn_s = full_turn(self.table, READING_STEP_DEG).time_s(READING_DWELL_S)
        return self.coarse.maximize_s(suspects) + 1.5 * suspects * turn_s

    async def scan_ambient(self, section: Section) -> list[Hold]:
        return await self.coarse.scan_ambient(section)

    def views(self) -> list[Pose]:
        return self.coarse.views()

    def passes(self, section: Section) -> list[Pose]:
        return self.coarse.passes(section)

    async def prescan(self, section: Section, start: Pose) -> Hold:
        return await self.coarse.prescan(section, start)

    async def maximize(
        self, suspects: list[Suspect], brief: Brief
    ) -> AsyncIterator[tuple[Suspect, float]]:
        async for suspect, level_db in self.coarse.maximize(suspects, brief):
            steps = suspect.section.coarse_steps
            if steps is None:
                yield suspect, level_db
                continue
            probe = Probe(self.bench, suspect, READING_DWELL_S)
            seen = [Sighting(level_db, self.bench.motion.pose), *_sightings(suspect.samples)]
            closer = _Closer(probe, self.table, self.heights_m(suspect.section), seen)
            best = await closer.close_in(steps)
            await self.bench.motion.go(best.pose)
            parts = [each for each in (suspect.samples, *probe.samples) if each]
            samples = Samples.joined(parts) if parts else None
            yield replace(probe.suspect, samples=samples), best.level_db


def _sightings(samples: Samples | None) -> list[Sighting]:
    rows = (
        zip(*(column.tolist() for column in vars(samples).values()), strict=True) if samples else ()
    )
    return [
        Sighting(level_db, Pose(azimuth_deg, height_m, "vertical" if vertical else "horizontal"))
        for azimuth_deg, height_m, vertical, level_db in rows
    ]


@dataclass(frozen=True)
class _Closer:
    """One suspect's readings, which grow as the steps are halved."""

    probe: Probe
    table: TrackedAxis
    heights_m: tuple[float, float]
    seen: list[Sighting]

    @property
    def _best(self) -> Sighting:
        return max(self.seen, key=lambda each: each.level_db)

    async def close_in(self, steps: Steps) -> Sighting:
        at_hz = self.probe.suspect.frequency_hz
        turning, climbing = steps, replace(steps, azimuth_deg=0.0)
        while turning.azimuth_deg > FINEST_DEG and turning.azimuth_loss_db(at_hz) > NEGLIGIBLE_DB:
            step_deg = turning.azimuth_deg
            due = self._due(turning.loss_db(at_hz), step_deg <= FINE_DEG, step_deg, _azimuth_deg)
            await self._read([self._turned(p, s * step_deg / 2) for p in due for s in (-1, 1)])
            turning = replace(turning, azimuth_deg=step_deg / 2)
        while climbing.height_m > FINEST_M and climbing.loss_db(at_hz) > NEGLIGIBLE_DB:
            step_m = climbing.height_m
            due = self._due(climbing.loss_db(at_hz), step_m <= FINE_M, step_m, _height_m)
            await self._read([self._raised(p, s * step_m / 2) for p in due for s in (-1, 1)])
            climbing = replace(climbing, height_m=step_m / 2)
        return self._best

    def _due(
        self, loss_db: float, fine: bool, step: float, position: Callable[[Pose], float]
    ) -> list[Pose]:
        """Where a higher lobe that matters could lie: the highest reading of each such step."""
        suspect, best = self.probe.suspect, self._best
        focus_db = suspect.section.focus_db(suspect.frequency_hz)
        least_db = max(focus_db, best.level_db) - loss_db
        due: dict[tuple[str | None, int], Pose] = {}
        # An ambient has no lobes to find.
        rivals = [best] if fine or suspect.like_ambient else self.seen
        for each in sorted(rivals, key=lambda each: -each.level_db):
            if each.level_db > least_db:
                cell = math.floor(position(each.pose) / step + 0.5)
                due.setdefault((each.pose.polarization, cell), each.pose)
        return list(due.values())

    def _turned(self, pose: Pose, by_deg: float) -> Pose:
        turn = full_turn(self.table, FINE_DEG)
        azimuth_deg = turn.low + (_azimuth_deg(pose) + by_deg - turn.low) % 360
        return replace(pose, azimuth_deg=round(min(azimuth_deg, turn.high), 2))

    def _raised(self, pose: Pose, by_m: float) -> Pose:
        low_m, high_m = self.heights_m
        return replace(pose, height_m=round(min(max(_height_m(pose) + by_m, low_m), high_m), 3))

    async def _read(self, poses: list[Pose]) -> None:
        probe, now = self.probe, self.probe.bench.motion.pose.polarization
        new = set(poses) - {each.pose for each in self.seen}
        for wanted in sorted(
            new, key=lambda p: (p.polarization != now, _height_m(p), p.azimuth_deg)
        ):
            pose = await probe.bench.motion.go(wanted)
            level_db = probe.corrected_db(await probe.read())
            self.seen.append(Sighting(level_db, pose))
            place = np.array([_azimuth_deg(pose)]), np.array([_height_m(pose)])
            vertical = pose.polarization == "vertical"
            probe.samples.append(Samples.of(*place, vertical, np.array([level_db])))


def _azimuth_deg(pose: Pose) -> float:
    return pose.azimuth_deg or 0.0


def _height_m(pose: Pose) -> float:
    return pose.height_m or 0.0
