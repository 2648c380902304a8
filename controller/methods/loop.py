"""Radiated emissions from 9 kHz to 30 MHz, with a loop at a fixed height: KS X 3141 9.1."""

import itertools
import math
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from typing import ClassVar

from pydantic import Field

from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.ranges import Range
from controller.cispr.units import format_frequency
from controller.errors import InputError
from controller.methods.equipment.axes import TrackedAxis
from controller.methods.equipment.bench import Bench, Eut, Step
from controller.methods.equipment.motion import Pose, loop_view
from controller.methods.equipment.section import Section
from controller.methods.radiated import CLOSER
from controller.methods.stages.holds import Hold
from controller.methods.stages.looking import (
    full_turn,
    higher,
    read_along,
    sweep_along,
    sweep_at_rest,
)
from controller.methods.stages.ranged import Fitted, RangedPlan
from controller.methods.stages.reduction import Sighting, Suspect
from controller.methods.stages.refinement import Probe, refine
from controller.methods.stages.search import Brief
from controller.schema import Frequency

# The EUT is small in wavelengths here, so its lobes are a dipole's: 15° off costs 0.3 dB.
SWEEP_STEP_DEG, READING_STEP_DEG = 30.0, 8.0
ROUND_STEP_DEG = 15.0
# From this many suspects, one round for all is quicker than a search for each.
SHARED_FROM = 5
READING_DWELL_S = 0.1
AMBIENT_SWEEPS = 2
ORIENTING_S = 4.0
WALKED = "The loop was carried around the EUT, which stood still: azimuths are the loop's."


class LoopPlan(RangedPlan):
    WIDEST_HZ = (9e3, 30e6)

    start_hz: Frequency = Field(9e3, alias="start")
    stop_hz: Frequency = Field(30e6, alias="stop")
    high_ambient: bool = False
    # For a fixture too large to turn: the operator carries the loop around it.
    walk_around: bool = False

    def fit(self, bench: Bench, limit_set: LimitSet) -> Fitted:
        return fit_loop(
            bench, self.eut, self.range_hz, limit_set, self.high_ambient, self.walk_around
        )


def fit_loop(
    bench: Bench,
    eut: Eut,
    range_hz: Range,
    limit_set: LimitSet,
    high_ambient: bool,
    walk_around: bool,
    gaps: bool = False,
) -> Fitted:
    """With `gaps`, the limit set may leave parts of the range without a limit."""
    table = bench.motion.walker if walk_around else bench.motion.table
    if table is None:
        raise InputError("The site has no turntable. Set walk_around = true in the plan.")
    full_turn(table, SWEEP_STEP_DEG)
    loops = [replace(each, walked=walk_around) for each in bench.inputs_of("loop")]
    if len({(each.distance_m, each.orientations_deg) for each in loops}) > 1:
        raise InputError("The site's loops differ in distance or orientations. Make them alike.")
    distance_m = bench.distance_to_eut_m(eut, loops[0].distance_m) if loops else None
    geometry = Geometry(distance_m, bench.site_type, high_ambient)
    sections = bench.sections(range_hz, loops, limit_set, geometry, "loop", gaps)
    angles_deg = loops[0].orientations_deg
    step_deg = max(ROUND_STEP_DEG, table.device.least_step)
    loss_db = _loss_db(_widest_gap_deg(angles_deg)) + _loss_db(step_deg)
    # Less than the readings' scatter is no doubt worth raising.
    sections = [replace(s, search_loss_db=loss_db if loss_db > 0.2 else 0.0) for s in sections]
    by_hand = bool(table.device.least_step) or any(each.turned_by_hand for each in loops)
    notes = (CLOSER,) * high_ambient + (WALKED,) * walk_around
    return Fitted(sections, LoopSearch(bench, table, angles_deg, by_hand), notes)


def _widest_gap_deg(angles_deg: tuple[float, ...]) -> float:
    """A loop is the same half a turn on."""
    around = sorted(angle_deg % 180 for angle_deg in angles_deg)
    return max(b - a for a, b in itertools.pairwise([*around, around[0] + 180]))


def _loss_db(step_deg: float) -> float:
    return -20 * math.log10(math.cos(math.radians(step_deg / 2)))


def _order(seen: Sighting) -> tuple[str, float]:
    """The order that takes the fewest moves."""
    return seen.pose.polarization or "", seen.pose.azimuth_deg or 0.0


@dataclass(frozen=True)
class LoopSearch:
    """Two orientations at right angles miss 3 dB at most; each suspect is then tried in all."""

    ranks: ClassVar[bool] = False

    bench: Bench
    table: TrackedAxis
    angles_deg: tuple[float, ...]
    # A person moves the table or the loop.
    by_hand: bool

    def steps(self, section: Section) -> list[Step]:
        sweep_s = self.bench.meter.sweep_time_s(section)
        turn_s = full_turn(self.table, SWEEP_STEP_DEG).time_s(sweep_s) + ORIENTING_S
        ambient_s = 2 * (AMBIENT_SWEEPS * sweep_s + ORIENTING_S)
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

    async def scan_ambient(self, section: Section) -> list[Hold]:
        holds = []
        for view in self.views():
            await self.bench.motion.go(view)
            holds.append(await sweep_at_rest(self.bench, section, AMBIENT_SWEEPS))
        return holds

    def views(self) -> list[Pose]:
        first_deg = self.angles_deg[0]
        across_deg = min(self.angles_deg, key=lambda deg: abs((deg - first_deg) % 180 - 90))
        return [Pose(polarization=loop_view(deg)) for deg in (first_deg, across_deg)]

    def passes(self, section: Section) -> list[Pose]:
        return self.views()

    async def prescan(self, section: Section, start: Pose) -> Hold:
        return await sweep_along(self.bench, section, full_turn(self.table, SWEEP_STEP_DEG), start)

    async def hints_hz(self, section: Section, prescan: list[Hold]) -> list[float]:
        return []

    async def maximize(
        self, suspects: list[Suspect], brief: Brief
    ) -> AsyncIterator[tuple[Suspect, float]]:
        bench, waiting = self.bench, []
        for number, rough in enumerate(sorted(suspects, key=lambda s: _order(s.seen)), 1):
            detail = f"{format_frequency(rough.frequency_hz)}, {number} of {len(suspects)}"
            bench.journal.stage("maximize", detail)
            await bench.connect(rough.section.input)
            await bench.motion.go(rough.seen.pose)
            probe = Probe(bench, await refine(bench, rough), READING_DWELL_S)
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
