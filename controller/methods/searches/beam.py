"""The search above 1 GHz, at the heights that the antenna's beam calls for: 7.3.6.3 and 7.3.6.4."""

import logging
import math
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from controller.cispr.ambient import SUITABLE_BELOW_LIMIT_DB
from controller.cispr.units import Floats
from controller.methods.equipment.axes import TrackedAxis
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.searches.shared import PlainSearch, probes_in_turn, rest_at, sweep_in_views
from controller.methods.stages.alignment import placed_hold
from controller.methods.stages.holds import Hold, floor_db, highest_db
from controller.methods.stages.looking import full_turn, higher, read_along
from controller.methods.stages.reduction import Sighting, Suspect
from controller.methods.stages.refinement import Probe
from controller.methods.stages.scanning import Stroke, scan
from controller.methods.stages.search import Brief
from hal.devices import POLARIZATIONS

log = logging.getLogger(__name__)

MOST_TURN_DEG = 15.0
# A scan lets its steps run a quarter over, which makes 15°.
SWEEP_STEP_DEG = 12.0
READING_STEP_DEG, READING_STEP_M, READING_DWELL_S = 2.0, 0.05, 0.15
AMBIENT_SWEEPS = 3
LONGEST_SWEEP_S = 900.0


@dataclass(frozen=True)
class Heights:
    low_m: float
    high_m: float
    w_m: float

    @property
    def scanned(self) -> bool:
        return self.high_m > self.low_m

    @property
    def levels_m(self) -> list[float]:
        """At most w/2 apart, so that a source between two of them loses under 1 dB."""
        steps = math.ceil((self.high_m - self.low_m) / (self.w_m / 2))
        return [round(float(h_m), 3) for h_m in np.linspace(self.low_m, self.high_m, steps + 1)]


class BeamSearch(PlainSearch):
    def __init__(
        self, bench: Bench, table: TrackedAxis, mast: TrackedAxis, heights: dict[Section, Heights]
    ) -> None:
        self._bench, self._motion, self._mast, self._heights = bench, bench.motion, mast, heights
        self._sweeping = full_turn(table, SWEEP_STEP_DEG)
        self._reading = full_turn(table, READING_STEP_DEG)

    def heights_of(self, part: Section) -> Heights:
        """Of a section, or of any part of it that is swept again."""
        middle_hz = (part.start_hz + part.stop_hz) / 2
        return next(h for s, h in self._heights.items() if s.start_hz <= middle_hz <= s.stop_hz)

    def range_m(self, section: Section) -> tuple[float, float]:
        heights = self.heights_of(section)
        return heights.low_m, heights.high_m

    def steps(self, section: Section) -> list[Step]:
        sweep_s, starts = self._bench.meter.sweep_time_s(section), self.passes(section)
        moves_s = list(map(self._motion.time_between_s, [starts[-1], *starts], starts))
        ambient_s = sum(moves_s) + len(starts) * AMBIENT_SWEEPS * sweep_s
        turn_s = self._sweeping.time_s(sweep_s) + self._slow_dwell_s(section) * _points(section)
        return [
            Step("ambient", f"Scan the ambient and the noise floor: {section.label}", ambient_s),
            *(
                Step("prescan", f"Turn once, {at.polarization} at {at.height_m:g} m", turn_s + s)
                for at, s in zip(starts, moves_s, strict=True)
            ),
        ]

    def maximize_s(self, suspects: int) -> float:
        heights = max(self._heights.values(), key=lambda each: each.high_m - each.low_m)
        turn_s = self._reading.time_s(READING_DWELL_S)
        each_s = 2.8 * turn_s + 2 * self._motion.pace.polarization_s
        if heights.scanned:
            each_s += 3 * turn_s + 3 * self._climb(heights).time_s(READING_DWELL_S)
        return suspects * each_s

    async def scan_ambient(self, section: Section) -> list[Hold]:
        holds = await sweep_in_views(self._bench, section, self.passes(section), AMBIENT_SWEEPS)
        # One for each polarisation, as a survey keeps them.
        merged: dict[str | None, Hold] = {}
        for each in holds:
            before = merged.get(each.polarization, each)
            merged[each.polarization] = replace(each, max_db=np.maximum(each.max_db, before.max_db))
        if not section.narrow:
            self._tell_sensitivity(section, highest_db(holds), holds[0].frequency_hz)
        return list(merged.values())

    def _tell_sensitivity(self, section: Section, ambient_db: Floats, at_hz: Floats) -> None:
        """7.3.6.2: before the EUT is switched on, so that nobody waits for a run in vain."""
        margin_db = (section.lowest_limit_db(at_hz) - floor_db(ambient_db)).min()
        text = f"{section.label}: the noise floor has a margin of {margin_db:.1f} dB"
        if margin_db < SUITABLE_BELOW_LIMIT_DB:
            text += ", which is too little for a pass"
            log.warning("%s.", text)
        self._bench.journal.stage("ambient", text)

    def views(self) -> list[Pose]:
        connected = self._bench.connected
        own = (h for s, h in self._heights.items() if s.input == connected)
        heights = next(own, None)
        middle_m = (heights.low_m + heights.high_m) / 2 if heights else None
        return [Pose(None, middle_m, polarization) for polarization in POLARIZATIONS]

    def passes(self, section: Section) -> list[Pose]:
        levels_m = self.heights_of(section).levels_m
        return [Pose(None, h_m, "horizontal") for h_m in levels_m] + [
            Pose(None, h_m, "vertical") for h_m in reversed(levels_m)
        ]

    async def prescan(self, section: Section, start: Pose) -> Hold:
        meter, turn = self._bench.meter, self._sweeping
        await self._motion.go(turn.at(turn.ends()[0], start))
        sweep = partial(meter.sweep, section)
        sweeps = await scan(self._motion, turn, sweep, meter.sweep_time_s(section))
        if dwell_s := self._slow_dwell_s(section):
            sweeps.append(await meter.sweep_range(section, section.ranges[0], "peak", dwell_s))
        return await placed_hold(self._bench, section, sweeps, turn)

    def _slow_dwell_s(self, section: Section) -> float:
        """Quick sweeps can step over a short burst every time, so one outwaits it (6.5.4)."""
        meter = self._bench.meter
        dwell_s = min(meter.cycle_s.get(section, 0.0), LONGEST_SWEEP_S / _points(section))
        # A declared burst has its holds, and a time-domain scan meets any other soon enough.
        needless = section.narrow or section in meter.holds or meter.receiver.abilities.parallel_hz
        return dwell_s if dwell_s > meter.sweep_dwell_s(section) and not needless else 0.0

    async def maximize(
        self, suspects: list[Suspect], brief: Brief
    ) -> AsyncIterator[tuple[Suspect, float]]:
        async for probe in probes_in_turn(self._bench, suspects, READING_DWELL_S):
            found = [await self._highest(probe, seen.pose) for seen in probe.suspect.sightings]
            yield await rest_at(probe, max(found, key=lambda seen: seen.level_db))

    async def _highest(self, probe: Probe, pose: Pose) -> Sighting:
        """In one polarisation. The worst azimuth changes with height, so a climb ends in a turn."""
        heights = self.heights_of(probe.suspect.section)
        if not heights.scanned:
            return await read_along(probe, self._reading, replace(pose, height_m=heights.low_m))
        best = await read_along(probe, self._reading, pose)
        best = higher(best, await read_along(probe, self._climb(heights), best.pose))
        return higher(best, await read_along(probe, self._reading, best.pose))

    def _climb(self, heights: Heights) -> Stroke:
        return Stroke(self._mast, heights.low_m, heights.high_m, READING_STEP_M)


def _points(section: Section) -> float:
    return 2 * (section.stop_hz - section.start_hz) / section.rbw_hz
