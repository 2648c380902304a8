"""The printed procedure: a turn at each height of Table 4, then clause 8.5 for each suspect."""

from collections.abc import AsyncIterator
from dataclasses import dataclass

from controller.cispr.final_reading import CLOSE_DB, HEIGHT_GAIN_DB
from controller.cispr.heights import prescan_heights_m
from controller.methods.equipment.axes import TrackedAxis
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.searches.shared import PlainSearch, probes_in_turn, rest_at
from controller.methods.stages.holds import Hold
from controller.methods.stages.linearity import Linearity
from controller.methods.stages.looking import (
    READING_DWELL_S,
    READING_STEP_DEG,
    READING_STEP_M,
    full_turn,
    higher,
    read_along,
    sweep_along,
)
from controller.methods.stages.reduction import Sighting, Suspect
from controller.methods.stages.refinement import Probe
from controller.methods.stages.scanning import Stroke
from controller.methods.stages.search import Brief
from hal.devices import POLARIZATIONS, Polarization

# The most that the axes may move during one sweep.
SWEEP_STEP_DEG, SWEEP_STEP_M = 15.0, 0.25


@dataclass(frozen=True)
class Space:
    """A full turn, and the heights that the distance calls for."""

    table: TrackedAxis
    mast: TrackedAxis
    low_m: float
    high_m: float
    distance_m: float

    def turn(self, step_deg: float) -> Stroke:
        return full_turn(self.table, step_deg)


class StandardSearch(PlainSearch):
    def __init__(self, bench: Bench, space: Space) -> None:
        self._bench, self._space, self._motion = bench, space, bench.motion

    def steps(self, section: Section) -> list[Step]:
        space, sweep_s = self._space, self._bench.meter.sweep_time_s(section)
        climb_s = Stroke(space.mast, space.low_m, space.high_m, SWEEP_STEP_M).time_s(sweep_s)
        ambient_s = 2 * climb_s + self._motion.pace.polarization_s
        steps = [Step("ambient", f"Scan the ambient: {section.label}", ambient_s)]
        before = Pose(None, space.low_m, "horizontal")
        for start in self.passes(section):
            time_s = self._motion.time_between_s(before, start)
            time_s += space.turn(SWEEP_STEP_DEG).time_s(sweep_s)
            text = f"Turn once, {start.polarization} at {start.height_m:g} m"
            steps.append(Step("prescan", text, time_s))
            before = start
        return steps

    def maximize_s(self, suspects: int) -> float:
        space = self._space
        turn_s = space.turn(READING_STEP_DEG).time_s(READING_DWELL_S)
        climb_s = Stroke(space.mast, space.low_m, space.high_m, READING_STEP_M).time_s(
            READING_DWELL_S
        )
        # Two turns and a climb, and on average as much again as half of them in getting there.
        return suspects * (3.1 * turn_s + 2.1 * climb_s + 2 * self._motion.pace.polarization_s)

    async def scan_ambient(self, section: Section) -> list[Hold]:
        await Linearity(self._bench).check_preamplifier_at(section, self._space.high_m)
        holds = []
        for polarization in self._polarizations():
            await self._motion.go(Pose(polarization=polarization))
            holds.append(await sweep_along(self._bench, section, self._climb(SWEEP_STEP_M), Pose()))
        return holds

    def views(self) -> list[Pose]:
        return [Pose(polarization=polarization) for polarization in self._polarizations()]

    def passes(self, section: Section) -> list[Pose]:
        """Each pass sweeps the whole section, which looks at more heights than Table 4 asks."""
        space, starts = self._space, []
        for polarization in POLARIZATIONS:
            heights_m = prescan_heights_m(
                space.distance_m, polarization, section.start_hz, section.stop_hz
            )
            rising = polarization == "horizontal"
            # At 30 m the table begins at 1 m, but a mast need not go under 2 m (7.2.4).
            heights_m = sorted({max(h_m, space.mast.travel.low) for h_m in heights_m})
            starts += [Pose(None, h_m, polarization) for h_m in heights_m[:: 1 if rising else -1]]
        return starts

    async def prescan(self, section: Section, start: Pose) -> Hold:
        return await sweep_along(self._bench, section, self._space.turn(SWEEP_STEP_DEG), start)

    async def maximize(
        self, suspects: list[Suspect], brief: Brief
    ) -> AsyncIterator[tuple[Suspect, float]]:
        async for probe in probes_in_turn(self._bench, suspects, READING_DWELL_S):
            yield await rest_at(probe, await self._maximize(probe))

    async def _maximize(self, probe: Probe) -> Sighting:
        suspect = probe.suspect
        limit_db = suspect.section.focus_db(suspect.frequency_hz)
        turn = self._space.turn(READING_STEP_DEG)
        turns = [await read_along(probe, turn, seen.pose) for seen in suspect.sightings]
        first, *others = sorted(turns, key=lambda seen: -seen.level_db)
        best = await self._climb_at(probe, first)
        for other in others:
            rival = (
                best.level_db > limit_db - CLOSE_DB and other.level_db > best.level_db - CLOSE_DB
            )
            # Even beside a peak that is over the limit: its quasi-peak may not be.
            deciding = limit_db < other.level_db + HEIGHT_GAIN_DB
            if (rival or deciding) and (
                climbed := await self._climb_at(probe, other)
            ).level_db > best.level_db:
                first, best = other, climbed
        # The clause's optional refinement: the worst azimuth changes with height.
        moved_m = abs((best.pose.height_m or 0) - (first.pose.height_m or 0))
        if best.level_db > limit_db - CLOSE_DB and moved_m > 2 * READING_STEP_M:
            again = await read_along(probe, turn, best.pose)
            if again.level_db > best.level_db + 0.3:
                best = await self._climb_at(probe, again)
        return best

    async def _climb_at(self, probe: Probe, seen: Sighting) -> Sighting:
        await self._motion.go(Pose(seen.pose.azimuth_deg, None, seen.pose.polarization))
        return higher(seen, await read_along(probe, self._climb(READING_STEP_M), seen.pose))

    def _climb(self, step_m: float) -> Stroke:
        """In the present polarisation."""
        space, low_m = self._space, self._space.low_m
        if self._motion.pose.polarization == "vertical":
            low_m = max(low_m, self._motion.lowest_vertical_m)
        return Stroke(space.mast, low_m, space.high_m, step_m)

    def _polarizations(self) -> list[Polarization]:
        """The present one first."""
        return sorted(POLARIZATIONS, key=lambda each: each != self._motion.pose.polarization)
