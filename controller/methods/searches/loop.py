"""The search with a loop at a fixed height, over azimuth, orientation and polarisation."""

import math
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace

from controller.cispr.bands import BAND_B
from controller.methods.equipment.motion import FLAT, Pose, loop_view
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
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
# A line may drift while it waits, so lines share a round only if there are this many.
COMB_FROM = 10
READING_DWELL_S = 0.1
ORIENTING_S = 4.0
# A polarisation that the prescan saw this far under the other adds 0.3 dB to it at most.
FAINT_DB = 15.0


def _is_flat(pose: Pose) -> bool:
    return pose.polarization == FLAT


def _sightings(suspect: Suspect, flat: bool) -> list[Sighting]:
    """Those of one polarisation, highest first. None where it needs no search."""
    own = [seen for seen in suspect.sightings if _is_flat(seen.pose) == flat]
    faint = own and own[0].level_db < suspect.seen.level_db - FAINT_DB
    # A sweep sees an intermittent signal only now and then.
    return [] if faint and not suspect.intermittent else own


def _shares_round(suspect: Suspect, suspects: list[Suspect]) -> bool:
    if suspect.broadband:
        return len(suspects) >= SHARED_FROM
    lines = sum(not (each.in_band or each.broadband) for each in suspects)
    return lines >= COMB_FROM and not suspect.drifting


def _worded(view: Pose) -> str:
    return "loop flat" if _is_flat(view) else f"loop at {view.polarization}"


def _highest(found: list[Sighting]) -> Sighting:
    return max(found, key=lambda seen: seen.level_db)


@dataclass(frozen=True)
class LoopSearch(TableSearch):
    """The prescan has two upright orientations at right angles, and the loop laid flat.

    The upright ones miss 3 dB at most, and each suspect is then tried in all.
    """

    STEP_DEG = SWEEP_STEP_DEG

    angles_deg: tuple[float, ...]
    lies_flat: bool
    round_step_deg: float
    # A person moves the table or the loop.
    by_hand: bool

    def steps(self, section: Section) -> list[Step]:
        sweep_s = self.bench.meter.sweep_time_s(section)
        turn_s = full_turn(self.table, SWEEP_STEP_DEG).time_s(sweep_s) + ORIENTING_S
        ambient_s = len(self.views()) * (self.AMBIENT_SWEEPS * sweep_s + ORIENTING_S)
        return [
            Step("ambient", f"Scan the ambient: {section.label}", ambient_s),
            *(
                Step("prescan", f"Turn once, {_worded(view)}", turn_s)
                for view in self.passes(section)
            ),
        ]

    def maximize_s(self, suspects: int) -> float:
        turn_s = full_turn(self.table, READING_STEP_DEG).time_s(READING_DWELL_S)
        each_s = (4.2 + self.lies_flat) * (turn_s + ORIENTING_S)
        if not self.by_hand:
            # Most of a long list is broadband, and shares a round.
            return min(suspects, 2 * SHARED_FROM) * each_s
        round_s = full_turn(self.table, self.round_step_deg).time_s(
            max(suspects, 1) * READING_DWELL_S
        )
        rounds = len(self.angles_deg) + self.lies_flat
        return rounds * round_s * bool(suspects) + suspects * 4 * ORIENTING_S

    def views(self) -> list[Pose]:
        """The present polarisation first, as a change may take a person."""
        return self._views(_is_flat(self.bench.motion.pose))

    def passes(self, section: Section) -> list[Pose]:
        """Band B begins as band A ends. A resumed run counts on the same order."""
        return self._views(section.band is BAND_B)

    def _views(self, flat_first: bool) -> list[Pose]:
        first_deg = self.angles_deg[0]
        across_deg = min(self.angles_deg, key=lambda deg: abs((deg - first_deg) % 180 - 90))
        upright = [Pose(polarization=loop_view(deg)) for deg in (first_deg, across_deg)]
        flat = [Pose(polarization=FLAT)] if self.lies_flat else []
        return flat + upright if flat_first else upright + flat

    async def maximize(
        self, suspects: list[Suspect], brief: Brief
    ) -> AsyncIterator[tuple[Suspect, float]]:
        waiting, in_order = [], sorted(suspects, key=lambda s: self._order(s.seen))
        async for probe in probes_in_turn(self.bench, in_order, READING_DWELL_S):
            if self.by_hand or _shares_round(probe.suspect, suspects):
                waiting.append(probe)
            else:
                yield await self._stay(probe, await self._climb(probe))
        if self.by_hand or len(waiting) >= SHARED_FROM:
            found = await self._round(waiting)
        else:
            found = [(probe, await self._climb(probe)) for probe in waiting]
        for probe, bests in sorted(found, key=lambda pair: self._order(_highest(pair[1]))):
            yield await self._stay(probe, bests)

    def _order(self, seen: Sighting) -> tuple[bool, str, float]:
        """The order that takes the fewest moves."""
        tilts = _is_flat(seen.pose) != _is_flat(self.bench.motion.pose)
        return tilts, seen.pose.polarization or "", seen.pose.azimuth_deg or 0.0

    async def _stay(self, probe: Probe, bests: list[Sighting]) -> tuple[Suspect, float]:
        """The other polarisation's highest goes along, as it bounds a field that is tilted."""
        best, suspect = _highest(bests), probe.suspect
        await self.bench.motion.go(best.pose)
        others = (seen for seen in bests if seen is not best)
        return replace(suspect, sightings=(*suspect.sightings, *others)), best.level_db

    async def _climb(self, probe: Probe) -> list[Sighting]:
        """The highest in each polarisation that is searched."""
        upright, flat = (_sightings(probe.suspect, each) for each in (False, True))
        found = [await self._climb_upright(probe, upright)] if upright else []
        if flat:
            turn = full_turn(self.table, READING_STEP_DEG)
            found.append(await read_along(probe, turn, flat[0].pose))
        return found

    async def _climb_upright(self, probe: Probe, sightings: list[Sighting]) -> Sighting:
        """A turn in each orientation, until the best has had one on either side of it.

        Turning the loop alone can stall 1 dB short, as the best azimuth moves with it.
        """
        turn = full_turn(self.table, READING_STEP_DEG)
        around = [loop_view(deg) for deg in sorted(self.angles_deg, key=lambda deg: deg % 180)]
        # The other orientation can win only if the prescan saw it within a few decibels.
        due = [s.pose.polarization for s in sightings if s.level_db > sightings[0].level_db - 4.0]
        turns: dict[str | None, Sighting] = {}
        while due:
            for view in due:
                turns[view] = await read_along(probe, turn, Pose(polarization=view))
            at = around.index(str(_highest(list(turns.values())).pose.polarization))
            beside = dict.fromkeys((around[at - 1], around[(at + 1) % len(around)]))
            due = [view for view in beside if view not in turns]
        return _highest(list(turns.values()))

    async def _round(self, probes: list[Probe]) -> list[tuple[Probe, list[Sighting]]]:
        """Every azimuth in every view, once, with all the suspects read at each."""
        bests: list[dict[bool, Sighting]] = [{} for _ in probes]
        azimuths_deg = self._azimuths_deg()
        for view in self._round_views([probe.suspect for probe in probes]):
            self.bench.journal.stage("maximize", f"{len(probes)} together, {_worded(view)}")
            for azimuth_deg in azimuths_deg:
                pose = await self.bench.motion.go(replace(view, azimuth_deg=azimuth_deg))
                for probe, best in zip(probes, bests, strict=True):
                    seen = Sighting(probe.corrected_db(await probe.read()), pose)
                    best[_is_flat(view)] = higher(best.get(_is_flat(view), seen), seen)
            azimuths_deg.reverse()
        return [(probe, list(best.values())) for probe, best in zip(probes, bests, strict=True)]

    def _round_views(self, suspects: list[Suspect]) -> list[Pose]:
        flat_now = _is_flat(self.bench.motion.pose)
        views = {False: [loop_view(deg) for deg in self.angles_deg], True: [FLAT]}
        return [
            Pose(polarization=view)
            for flat in (flat_now, not flat_now)
            if any(_sightings(suspect, flat) for suspect in suspects)
            for view in views[flat]
        ]

    def _azimuths_deg(self) -> list[float]:
        turn = full_turn(self.table, self.round_step_deg)
        count = math.ceil(360 / turn.step)
        return [turn.low + number * 360 / count for number in range(count)]
