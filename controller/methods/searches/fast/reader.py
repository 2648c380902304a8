"""Reading a list of lines along a leg or a height scan, each placed by its time."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import AsyncIterator

import numpy as np

from controller.cispr.outcome import Samples
from controller.cispr.units import format_frequency
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.tasks import now_s, together
from controller.methods.searches.fast.legs import Mechanics
from controller.methods.searches.fast.line import LEAST_DWELL_S, Line, Place
from controller.methods.searches.fast.planner import READING_STEP, Climb, Leg, Planner, Rest
from controller.methods.searches.standard import SWEEP_STEP_M, Space
from controller.methods.stages.alignment import measure_lag
from controller.methods.stages.looking import READING_STEP_M
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.refinement import Probe, read_in_motion
from controller.methods.stages.scanning import Stroke, scan

# In lobe widths: reading more often than this adds nothing.
CLOSEST_STEP = 0.3
# Few drives run evenly at less than this share of their top speed.
SLOWEST_SHARE = 0.15

Readings = list[tuple[Line, Samples]]


def pose_of(place: Place) -> Pose:
    return Pose(place.azimuth_deg, place.height_m, "vertical" if place.vertical else "horizontal")


def place_of(pose: Pose) -> Place:
    return Place(pose.azimuth_deg or 0.0, pose.height_m or 0.0, pose.polarization == "vertical")


async def measure_lags(bench: Bench, space: Space, suspects: list[Suspect]) -> None:
    """Before the prescan's readings are placed, and on the strongest lines."""
    for suspect in sorted(suspects, key=lambda each: each.margin_db):
        probe, pose = Probe(bench, suspect, LEAST_DWELL_S), suspect.seen.pose
        low_m = max(space.low_m, bench.motion.lowest_vertical_m)
        for whole in (space.turn(1.0), Stroke(space.mast, low_m, space.high_m, READING_STEP_M)):
            await measure_lag(probe, whole, pose)


class Reader:
    def __init__(self, bench: Bench, space: Space, mechanics: Mechanics, planner: Planner) -> None:
        self._bench, self._motion, self._space = bench, bench.motion, space
        self._mechanics, self._planner = mechanics, planner
        self._taken: dict[Line, list[tuple[float, float]]] = defaultdict(list)

    async def tour(self) -> AsyncIterator[Line]:
        """Yield each line when the axes rest at its highest."""
        bench, planner, readings = self._bench, self._planner, Readings()

        def decide(here: Place) -> Leg | Climb | Rest | None:
            planner.learn(readings)
            return planner.next(here)

        # In a thread, as the stop path shares the event loop.
        while step := await asyncio.to_thread(decide, place_of(bench.motion.pose)):
            if isinstance(step, Rest):
                readings = []
                yield step.line
            elif isinstance(step, Climb):
                at = format_frequency(step.lines[0].suspect.frequency_hz)
                bench.journal.stage("maximize", f"height scan at {at}")
                readings = await self.climb(step.lines)
            else:
                bench.journal.stage("maximize", f"reading {len(step.lines)} suspects")
                readings = await self.along(step)

    async def along(self, leg: Leg) -> Readings:
        """Ends at rest, with one more reading of each line."""
        motion, target = self._motion, pose_of(leg.to)
        lapses = len(motion.retry.lapses)
        if not self._mechanics.reads_in_motion:
            await motion.go(target)
        elif self._mechanics.swings_on_the_way:
            await motion.go(Pose())
            await self._in_motion(leg)
        else:
            await motion.go(Pose(polarization=target.polarization))
            await self._in_motion(leg)
        # The axes moved on while a link was down, so readings near then can't be placed.
        if len(motion.retry.lapses) != lapses:
            self._taken.clear()
        await self._read_all(leg.lines)
        return self._placed()

    async def climb(self, lines: list[Line]) -> Readings:
        """The first line at every step, and as many others as fit in without slowing the mast."""
        vertical, mast = place_of(self._motion.pose).vertical, self._space.mast
        prior = lines[0].lobes(vertical).prior
        scene = prior.scene
        width_m = 1 / (prior.per_sine * float(scene.sine_per_m(np.array(scene.low_m))))
        step_m = min(max(READING_STEP_M, READING_STEP / 2 * width_m), SWEEP_STEP_M)
        times_s = np.cumsum([self._planner.read_s(line) for line in lines])
        count = max(1, int(np.sum(times_s < 0.9 * step_m / mast.travel.speed_per_s)))

        async def measure() -> list[tuple[float, float]]:
            return [await self._read(line) for line in lines[:count]]

        stroke = Stroke(mast, scene.low_m, scene.high_m, step_m)
        for row in await scan(self._motion, stroke, measure, float(times_s[count - 1])):
            for line, reading in zip(lines, row, strict=False):
                self._taken[line].append(reading)
        # The steps are fine enough for every line with lobes as broad.
        for line in lines[:count]:
            if (
                line.suspect.frequency_hz <= lines[0].suspect.frequency_hz
                or step_m <= READING_STEP_M
            ):
                line.climbs.append((place_of(self._motion.pose).azimuth_deg, vertical))
        return self._placed()

    async def _in_motion(self, leg: Leg) -> None:
        motion, start, end = self._motion, place_of(self._motion.pose), leg.to
        widths = {line: line.widths(start, end) for line in leg.lines}
        ways = abs(end.azimuth_deg - start.azimuth_deg), abs(end.height_m - start.height_m)
        tops = self._mechanics.table.speed_per_s, self._mechanics.mast.speed_per_s
        reading_s = sum(n / READING_STEP * self._planner.read_s(line) for line, n in widths.items())
        time_s = max(reading_s, *(way / top for way, top in zip(ways, tops, strict=True)), 1e-3)
        speeds = [
            max(way / time_s, top * SLOWEST_SHARE * (reading_s < time_s), top / 100)
            for way, top in zip(ways, tops, strict=True)
        ]
        every_s = {line: time_s * CLOSEST_STEP / max(n, 1e-3) for line, n in widths.items()}
        arrived = asyncio.Event()

        async def travel() -> None:
            await motion.travel(pose_of(end), *speeds)
            arrived.set()

        await together(travel(), self._keep_reading(every_s, end, arrived))

    async def _keep_reading(
        self, every_s: dict[Line, float], end: Place, arrived: asyncio.Event
    ) -> None:
        """Always the line that is most overdue."""
        last_s = dict.fromkeys(every_s, now_s())
        while every_s and not arrived.is_set():
            wait_s = min(last_s[line] + each_s for line, each_s in every_s.items()) - now_s()
            if self._motion.pose.polarization != pose_of(end).polarization:
                wait_s = self._motion.pace.poll_s
            if wait_s > 1e-3:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(arrived.wait(), wait_s)
                continue
            line = max(every_s, key=lambda line: (now_s() - last_s[line]) / every_s[line])
            last_s[line] = now_s()
            self._taken[line].append(await self._read(line))

    async def _read_all(self, lines: list[Line]) -> None:
        """At rest, only where a line has no reading from close by."""
        here = place_of(self._motion.pose)
        for line in lines:
            if taken := self._taken.get(line):
                azimuth_deg, height_m = self._motion.poses_at(np.array([taken[-1][0]]))
                last = Place(float(azimuth_deg[0]), float(height_m[0]), here.vertical)
                if line.widths(last, here) < CLOSEST_STEP / 2:
                    continue
            self._taken[line].append(await self._read(line))

    async def _read(self, line: Line) -> tuple[float, float]:
        """Its time, and its level at the receiver."""
        suspect, began_s = line.suspect, now_s()
        dwell_s = line.dwell_s
        reading = await read_in_motion(self._bench, suspect, dwell_s)
        # By small steps, as one reconnection must not slow every later leg.
        overhead_s = now_s() - began_s - dwell_s + LEAST_DWELL_S
        self._planner.overhead_s *= 1.1 if overhead_s > self._planner.overhead_s else 0.97
        return reading.time_s, reading.level_dbuv

    def _placed(self) -> Readings:
        vertical, placed = place_of(self._motion.pose).vertical, []
        for line, taken in self._taken.items():
            time_s, level_dbuv = np.array(taken).T
            level_db = level_dbuv + line.suspect.section.correction_at_db(line.suspect.frequency_hz)
            placed.append((line, Samples.of(*self._motion.poses_at(time_s), vertical, level_db)))
        self._taken.clear()
        return placed
