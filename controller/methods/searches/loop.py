"""The search with a loop at a fixed height, over azimuth and the loop's orientation."""

import math
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace

from controller.methods.equipment.bench import Step
from controller.methods.equipment.motion import Pose, loop_view
from controller.methods.equipment.section import Section
from controller.methods.searches.shared import TableSearch, probes_in_turn
from controller.methods.stages.looking import (
    full_turn,
    higher,
    read_along,
)
from controller.methods.stages.reduction import Sighting, Suspect
from controller.methods.stages.refinement import Probe
from controller.methods.stages.search import Brief

# The EUT is small in wavelengths here, so its lobes are a dipole's: 15° off costs 0.3 dB.
SWEEP_STEP_DEG, READING_STEP_DEG = 30.0, 8.0
ROUND_STEP_DEG = 15.0
# From this many suspects, one round for all is quicker than a search for each.
SHARED_FROM = 5
READING_DWELL_S = 0.1
ORIENTING_S = 4.0


def _order(seen: Sighting) -> tuple[str, float]:
    """The order that takes the fewest moves."""
    return seen.pose.polarization or "", seen.pose.azimuth_deg or 0.0


@dataclass(frozen=True)
class LoopSearch(TableSearch):
    """Two orientations at right angles miss 3 dB at most; each suspect is then tried in all."""

    STEP_DEG = SWEEP_STEP_DEG

    angles_deg: tuple[float, ...]
    # A person moves the table or the loop.
    by_hand: bool

    def steps(self, section: Section) -> list[Step]:
        sweep_s = self.bench.meter.sweep_time_s(section)
        turn_s = full_turn(self.table, SWEEP_STEP_DEG).time_s(sweep_s) + ORIENTING_S
        ambient_s = 2 * (self.AMBIENT_SWEEPS * sweep_s + ORIENTING_S)
        return [
            Step("ambient", f"Scan the ambient: {section.label}", ambient_s),
            *(
                Step("prescan", f"Turn once, loop at {v.polarization}", turn_s)
                for v in self.views()
            ),
        ]

    def maximize_s(self, suspects: int) -> float:
        turn_s = full_turn(self.table, READING_STEP_DEG).time_s(READING_DWELL_S)
        each_s = 2.7 * turn_s + ORIENTING_S * (len(self.angles_deg) + 2)
        if not self.by_hand:
            # Most of a long list is broadband, and shares a round.
            return min(suspects, 2 * SHARED_FROM) * each_s
        round_s = full_turn(self.table, ROUND_STEP_DEG).time_s(suspects * READING_DWELL_S)
        return len(self.angles_deg) * round_s * bool(suspects) + suspects * 4 * ORIENTING_S

    def views(self) -> list[Pose]:
        first_deg = self.angles_deg[0]
        across_deg = min(self.angles_deg, key=lambda deg: abs((deg - first_deg) % 180 - 90))
        return [Pose(polarization=loop_view(deg)) for deg in (first_deg, across_deg)]

    def passes(self, section: Section) -> list[Pose]:
        return self.views()

    async def maximize(
        self, suspects: list[Suspect], brief: Brief
    ) -> AsyncIterator[tuple[Suspect, float]]:
        waiting, in_order = [], sorted(suspects, key=lambda s: _order(s.seen))
        async for probe in probes_in_turn(self.bench, in_order, READING_DWELL_S):
            # A line may drift while it waits, so it shares a round only to spare the operator.
            if self.by_hand or (probe.suspect.broadband and len(suspects) >= SHARED_FROM):
                waiting.append(probe)
            else:
                yield await self._stay(probe, await self._climb(probe))
        if self.by_hand or len(waiting) >= SHARED_FROM:
            found = await self._round(waiting)
        else:
            found = [(probe, await self._climb(probe)) for probe in waiting]
        for probe, best in sorted(found, key=lambda pair: _order(pair[1])):
            yield await self._stay(probe, best)

    async def _stay(self, probe: Probe, best: Sighting) -> tuple[Suspect, float]:
        await self.bench.motion.go(best.pose)
        return probe.suspect, best.level_db

    async def _climb(self, probe: Probe) -> Sighting:
        """The table and the loop in turn, until neither gains."""
        turn, rough = full_turn(self.table, READING_STEP_DEG), probe.suspect
        # The other orientation can win only if the prescan saw it within a few decibels.
        starts = [s for s in rough.sightings if s.level_db > rough.seen.level_db - 4.0]
        turns = [await read_along(probe, turn, seen.pose) for seen in starts]
        best = max(turns, key=lambda seen: seen.level_db)
        for _ in range(3):
            turned = higher(best, await self._orient(probe, best.pose))
            if turned.level_db < best.level_db + 0.2:
                return turned
            best = higher(turned, await read_along(probe, turn, turned.pose))
        return best

    async def _round(self, probes: list[Probe]) -> list[tuple[Probe, Sighting]]:
        """Every azimuth in every orientation, once, with all the suspects read at each."""
        best = [Sighting(-math.inf, Pose())] * len(probes)
        azimuths_deg = self._azimuths_deg()
        for angle_deg in self.angles_deg if probes else ():
            view = loop_view(angle_deg)
            self.bench.journal.stage("maximize", f"{len(probes)} together, loop at {view}")
            for azimuth_deg in azimuths_deg:
                pose = await self.bench.motion.go(Pose(azimuth_deg, polarization=view))
                for index, probe in enumerate(probes):
                    seen = Sighting(probe.corrected_db(await probe.read()), pose)
                    best[index] = higher(best[index], seen)
            azimuths_deg.reverse()
        return list(zip(probes, best, strict=True))

    def _azimuths_deg(self) -> list[float]:
        turn = full_turn(self.table, ROUND_STEP_DEG)
        count = math.ceil(360 / turn.step)
        return [turn.low + number * 360 / count for number in range(count)]

    async def _orient(self, probe: Probe, at: Pose) -> Sighting:
        seen = []
        for angle_deg in self.angles_deg:
            pose = await self.bench.motion.go(replace(at, polarization=loop_view(angle_deg)))
            seen.append(Sighting(probe.corrected_db(await probe.read()), pose))
        return max(seen, key=lambda sighting: sighting.level_db)
