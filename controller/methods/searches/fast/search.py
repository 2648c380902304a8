"""The fast search, as a survey's stages use it."""

import asyncio
import itertools
from collections.abc import AsyncIterator
from dataclasses import dataclass, field, replace

import numpy as np

from controller.cispr.bands import step_loss_db
from controller.cispr.final_reading import GUARD_DB
from controller.cispr.units import format_frequency
from controller.methods.equipment.average_section import AverageSection
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.searches.fast.legs import Mechanics
from controller.methods.searches.fast.line import LEAST_DWELL_S, Line, Place
from controller.methods.searches.fast.planner import Leg, Planner
from controller.methods.searches.fast.prior import Scene
from controller.methods.searches.fast.reader import Reader, measure_lags, place_of
from controller.methods.searches.fast.suspects import (
    DEEPEST_DB,
    best_sighting,
    is_over_limit,
    rivals,
)
from controller.methods.searches.fast.tuning import centred, has_left, may_have_left
from controller.methods.searches.fast.weave import Weave, halves, turning_points, weave
from controller.methods.searches.standard import Space, StandardSearch
from controller.methods.stages.alignment import peak_up
from controller.methods.stages.holds import Hold, highest_db
from controller.methods.stages.looking import sweep_at_rest
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.refinement import Probe, has_moved, locate, refine
from controller.methods.stages.search import Brief
from controller.methods.stages.signals import on_ambient
from controller.methods.stages.timing import watch_s
from hal.devices import POLARIZATIONS

# The lobes of a smaller EUT are no broader for the search: its cables radiate too.
LEAST_RADIUS_M = 0.75
# A distant transmitter is up to 12 dB weaker at the foot of the mast, so an ambient this far
# under the limit there is 6 dB under it at any height.
QUIET_DB = 18.0
AMBIENT_SWEEPS = 2
# Each costs memory, so more than this are searched in batches.
MOST_LINES = 24
# With a longer cycle, it pays to time each suspect by itself.
SHORT_CYCLE_S = 0.1
# A line that repeats with the EUT's cycle is read about this often, for a whole cycle each time.
CYCLE_READINGS = 100


@dataclass
class FastSearch:
    bench: Bench
    space: Space
    radius_m: float | None
    ranks: bool = True
    _weaves: dict[tuple[Section, bool], tuple[Hold, Weave]] = field(default_factory=dict)

    @property
    def _printed(self) -> StandardSearch:
        return StandardSearch(self.bench, self.space)

    def steps(self, section: Section) -> list[Step]:
        sweep_s, swing_s = (
            self.bench.meter.sweep_time_s(section),
            self.bench.motion.pace.polarization_s,
        )
        turn_s = sum(half.time_s(sweep_s) for half in halves(self.space, self._scenes[0]))
        ambient_s = 2 * AMBIENT_SWEEPS * sweep_s + swing_s
        return [
            Step("ambient", f"Scan the ambient: {section.label}", ambient_s),
            *(
                Step("prescan", f"Turn once, {name}, with the mast going up and down", time_s)
                for name, time_s in zip(POLARIZATIONS, (turn_s, turn_s + swing_s), strict=True)
            ),
        ]

    def maximize_s(self, suspects: int) -> float:
        """Fitted to simulated EUTs. Past a dozen, lines share most of their legs."""
        mechanics, space = self._mechanics, self.space
        turn_s = mechanics.trip_s(Place(0, 0, False), Place(360, 0, False))
        climb_s = mechanics.trip_s(Place(0, space.low_m, False), Place(0, space.high_m, False))
        stepping = 1.0 if mechanics.reads_in_motion else 3.0
        shared = min(suspects, (12 * suspects) ** 0.5)
        swing_s = mechanics.swing_s * (1.2 if mechanics.swings_on_the_way else 2.4)
        legs_s = (0.3 + 0.8 * shared) * turn_s + suspects * swing_s
        # The more there are, the more of them are near the limit.
        moves_s = stepping * (legs_s + max(0.2 * suspects, suspects - 5) * climb_s)
        cycle_s = max(self.bench.meter.cycle_s.values(), default=0.0)
        timing_s = suspects * (turn_s / 3 + watch_s(cycle_s)) if cycle_s > SHORT_CYCLE_S else 0.0
        return float(moves_s + timing_s + CYCLE_READINGS * cycle_s) if suspects else 0.0

    async def scan_ambient(self, section: Section) -> list[Hold]:
        """From where the mast stands, if that shows that there is next to none."""
        holds = []
        for view in self.views():
            await self.bench.motion.go(view)
            holds.append(await sweep_at_rest(self.bench, section, AMBIENT_SWEEPS))
            quiet_db = section.lowest_limit_db(holds[0].frequency_hz) - QUIET_DB
            if (on_ambient(holds) & (highest_db(holds) > quiet_db)).any():
                self.bench.journal.expect("ambient", self._printed.steps(section)[0].time_s)
                return await self._printed.scan_ambient(section)
        return holds

    def views(self) -> list[Pose]:
        return self._printed.views()

    def passes(self, section: Section) -> list[Pose]:
        return [Pose(polarization=each) for each in POLARIZATIONS]

    async def prescan(self, section: Section, start: Pose) -> Hold:
        vertical = start.polarization == "vertical"
        woven = await weave(self.bench, section, self.space, self._scenes[vertical])
        if not isinstance(section, AverageSection):
            self._weaves[section, vertical] = woven
        return woven[0]

    async def maximize(
        self, suspects: list[Suspect], brief: Brief
    ) -> AsyncIterator[tuple[Suspect, float]]:
        finished = [each for each in brief.finished if each.samples and not each.drifting]
        waiting, drifting = [*suspects, *finished, *rivals(suspects, brief)], list[Suspect]()
        # The maps begin with the prescan's peaks, which another detector's readings can't join.
        weighted = [each for each in suspects if each.weighted]
        waiting = [each for each in waiting if not each.weighted]
        home = place_of(brief.home) if brief.home and brief.home.height_m else None
        while waiting:
            await self.bench.connect(waiting[0].section.input)
            batch = [s for s in waiting if s.section.input == self.bench.connected][:MOST_LINES]
            waiting = [each for each in waiting if each not in batch]
            await measure_lags(self.bench, self.space, batch)
            lines = await self._lines(batch, suspects, drifting)
            planner = Planner(lines, self._scenes, self._mechanics, brief.window_db, home)
            async for line in Reader(self.bench, self.space, self._mechanics, planner).tour():
                sought_db = float(line.samples.level_db.max())
                found = await locate(self.bench, line.suspect, sought_db)
                if has_left(line, found):
                    lines.remove(line)
                    drifting.append(replace(found, drifting=True))
                else:
                    await peak_up(Probe(self.bench, found, LEAST_DWELL_S), line.samples)
                    if line.fails and not any(each.confirmed for each in lines):
                        line.confirmed = await is_over_limit(self.bench, found)
                    yield replace(found, samples=line.samples), sought_db
            for line in lines:
                if line.final_db is None and await may_have_left(self.bench, line):
                    drifting += await self._if_drifting(line.suspect)
        # Where the axes must stop for each reading, the printed procedure is as quick.
        mapped = self._mechanics.reads_in_motion
        still = [each for each in weighted if mapped and not each.drifting]
        for _, group in itertools.groupby(still, key=lambda each: each.section.input):
            batch = list(group)
            for first in range(0, len(batch), MOST_LINES):
                async for each in self._by_own_detector(batch[first : first + MOST_LINES]):
                    yield each
        # Only one line at a time can be followed.
        drifting += [each for each in weighted if each not in still]
        async for followed in self._printed.maximize(drifting, brief):
            yield followed

    async def _by_own_detector(self, batch: list[Suspect]) -> AsyncIterator[tuple[Suspect, float]]:
        """They get a prescan of their own, along the path of the first."""
        bench = self.bench
        await bench.connect(batch[0].section.input)
        # Pulses around a line spoil the tuning that a search by peak found for it.
        batch = [await self._refined(s) if s.broadband and not s.in_band else s for s in batch]
        bench.journal.stage("maximize", f"reading {len(batch)} suspects")
        lines = [await asyncio.to_thread(Line, each, self._scenes, due=True) for each in batch]
        planner = Planner(lines, self._scenes, self._mechanics, GUARD_DB, None)
        reader = Reader(bench, self.space, self._mechanics, planner)
        vertical = bench.motion.pose.polarization == "vertical"
        for scene in self._scenes[:: -1 if vertical else 1]:
            start, *ends = turning_points(self.space, scene)
            await bench.motion.go(start)
            for end in map(place_of, ends):
                await asyncio.to_thread(planner.learn, await reader.along(Leg(end, lines)))
        async for line in reader.tour():
            await peak_up(Probe(bench, line.suspect, LEAST_DWELL_S), line.samples)
            yield replace(line.suspect, samples=line.samples), float(line.samples.level_db.max())

    async def _lines(
        self, batch: list[Suspect], due: list[Suspect], drifting: list[Suspect]
    ) -> list[Line]:
        """Any that drift go to `drifting` instead."""
        lines = []
        for rough in batch:
            if rough.samples:
                lines.append(
                    await asyncio.to_thread(Line.finished, rough, rough.samples, self._scenes)
                )
                continue
            holds = [held for (s, _), (held, _) in self._weaves.items() if s is rough.section]
            suspect, centre_hz = centred(rough, holds)
            if not (suspect.drifting or holds) or self._needs_timing(suspect):
                suspect = await self._refined(suspect)
            elif not suspect.drifting:
                suspect = replace(suspect, period_s=self.bench.meter.cycle_s[suspect.section])
            if not suspect.drifting:
                lines.append(await asyncio.to_thread(self._line, suspect, centre_hz, rough in due))
            elif rough in due or rough.margin_db < DEEPEST_DB:
                drifting.append(suspect)
        return lines

    def _needs_timing(self, suspect: Suspect) -> bool:
        long_cycle = self.bench.meter.cycle_s[suspect.section] > SHORT_CYCLE_S
        return not suspect.drifting and (suspect.intermittent or long_cycle)

    async def _refined(self, suspect: Suspect) -> Suspect:
        self.bench.journal.stage("maximize", format_frequency(suspect.frequency_hz))
        await self.bench.motion.go(suspect.seen.pose)
        return await refine(self.bench, suspect)

    async def _if_drifting(self, suspect: Suspect) -> list[Suspect]:
        found = await self._refined(suspect)
        moved = found.drifting or has_moved(suspect, found)
        return [replace(found, drifting=True)] if moved and found.margin_db < DEEPEST_DB else []

    def _line(self, suspect: Suspect, centre_hz: float | None, due: bool) -> Line:
        line, section = Line(suspect, self._scenes, due), suspect.section
        line.centre_hz = centre_hz
        offset_db = section.correction_at_db(suspect.seen_hz)
        if centre_hz:
            offset_db += step_loss_db(2 * (suspect.seen_hz - centre_hz), section.rbw_hz)
            offset_db -= step_loss_db(2 * (suspect.frequency_hz - centre_hz), section.rbw_hz)
        swept = not suspect.intermittent or suspect.period_s <= self.bench.meter.sweep_dwell_s(
            section
        )
        for scene in self._scenes:
            if swept and (woven := self._weaves.get((section, scene.vertical))):
                index = int(np.abs(woven[0].frequency_hz - suspect.seen_hz).argmin())
                samples = woven[1].samples(self.bench, index, scene.vertical, offset_db)
                line.add(samples, self.bench.meter.sweep_dwell_s(section))
            else:
                line.add(best_sighting(suspect, scene))
        return line

    @property
    def _scenes(self) -> tuple[Scene, Scene]:
        space, turn = self.space, self.space.turn(1.0)
        radius_m = max(self.radius_m or 0.0, LEAST_RADIUS_M)
        level = Scene(
            turn.low, turn.high, space.low_m, space.high_m, space.distance_m, radius_m, False
        )
        lowest_m = max(space.low_m, self.bench.motion.lowest_vertical_m)
        return level, replace(level, low_m=lowest_m, vertical=True)

    @property
    def _mechanics(self) -> Mechanics:
        table, mast, pace = self.space.table, self.space.mast, self.bench.motion.pace
        return Mechanics(
            table.travel,
            mast.travel,
            settle_s=pace.poll_s,
            swing_s=pace.polarization_s + pace.poll_s,
            swings_on_the_way=pace.polarize_while_moving,
            reads_in_motion=table.device.reports_in_motion and mast.device.reports_in_motion,
        )
