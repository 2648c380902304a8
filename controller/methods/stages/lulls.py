"""Measuring a line of the EUT in a band that comes and goes, while that band is quiet."""

import asyncio
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from controller.cispr.final_reading import GUARD_DB
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.tasks import now_s
from controller.methods.stages.ambients import Ambients
from controller.methods.stages.looking import (
    READING_DWELL_S,
    READING_STEP_DEG,
    READING_STEP_M,
    higher,
    read_along,
)
from controller.methods.stages.memory import Work
from controller.methods.stages.reduction import Sighting, Suspect
from controller.methods.stages.refinement import REFINE_DWELL_S, Probe, locate
from controller.methods.stages.scanning import Stroke
from controller.methods.stages.signals import SAME_DB

# How long to wait for the band to fall quiet, and how often to start again when it returns.
LONGEST_WAIT_S, ATTEMPTS = 300.0, 3
MOST_LINES = 2
BESIDE_RBW = 3.0
# The table is searched this far to either side of where the prescan saw the line.
ARC_DEG = 30.0


def lines_in_lulls(work: Work, ambients: Ambients) -> Iterator[Suspect]:
    """The highest lines that the sweeps saw in each masked band between its transmissions."""
    section, frequency_hz = work.section, ambients.frequency_hz
    seen = [line for each in ambients.on for line in each.lines]
    for mask in (each for each in work.masks if each.comes_and_goes):
        taken: list[int] = []
        for index, level_db, pose in sorted(seen, key=lambda line: -line[1]):
            at_hz, margin_db = float(frequency_hz[index]), ambients.limit_db[index] - level_db
            apart = all(abs(index - other) > 3 for other in taken)
            if mask.holds(at_hz) and margin_db < GUARD_DB and apart and len(taken) < MOST_LINES:
                taken.append(index)
                yield Suspect(
                    section,
                    section.clip_hz(at_hz),
                    at_hz,
                    (Sighting(level_db, pose),),
                    float(margin_db),
                    float(ambients.quiet_db[index]) + SAME_DB,
                    on_ambient=False,
                    intermittent=False,
                    passing_db=mask.ambient_db,
                )


async def is_quiet(bench: Bench, line: Suspect) -> bool:
    section, reach_hz = line.section, BESIDE_RBW * line.section.rbw_hz
    sweep = await bench.meter.sweep_around(section, line.frequency_hz, reach_hz, REFINE_DWELL_S)
    beside_db = np.percentile(sweep.level_dbuv, 30) + section.correction_at_db(line.frequency_hz)
    return bool(beside_db < line.seen.level_db - SAME_DB)


async def await_lull(bench: Bench, line: Suspect) -> bool:
    """False if the band does not fall quiet."""
    end_s = now_s() + LONGEST_WAIT_S
    while not await is_quiet(bench, line):
        if now_s() > end_s:
            return False
        await asyncio.sleep(1.0)
    return True


async def maximize_in_lulls(bench: Bench, line: Suspect, work: Work) -> Suspect | None:
    """A short search near where it was seen, which ends at its highest. None if it is not found."""
    motion = bench.motion
    await bench.connect(line.section.input)
    await motion.go(line.seen.pose)
    if not await await_lull(bench, line):
        return None
    probe = Probe(bench, await locate(bench, line, line.seen.level_db), READING_DWELL_S)
    best = Sighting(probe.corrected_db(await probe.read()), motion.pose)
    if best.level_db < line.seen.level_db - 2 * GUARD_DB:
        return None
    for stroke in _strokes(bench, work, best.pose):
        for _ in range(ATTEMPTS):
            top = await read_along(probe, stroke, best.pose)
            await motion.go(top.pose)
            if not await await_lull(bench, line):
                return None
            level_db = probe.corrected_db(await probe.read())
            best = higher(best, Sighting(level_db, top.pose))
            # If the top does not repeat, it was the band's.
            if level_db > top.level_db - SAME_DB / 2:
                break
    await motion.go(best.pose)
    return replace(probe.suspect, sightings=(best,))


def _strokes(bench: Bench, work: Work, pose: Pose) -> list[Stroke]:
    table, mast = bench.motion.stand.table, bench.motion.stand.mast
    if table is None or pose.azimuth_deg is None:
        return []
    low_deg = max(table.travel.low, pose.azimuth_deg - ARC_DEG)
    arc = Stroke(table, low_deg, min(table.travel.high, low_deg + 2 * ARC_DEG), READING_STEP_DEG)
    heights_m = np.concatenate(
        [each.height_m for each in work.prescan if each.polarization == pose.polarization]
    )
    if mast is None or not len(heights_m) or not np.ptp(heights_m) > READING_STEP_M:
        return [arc]
    return [arc, Stroke(mast, float(heights_m.min()), float(heights_m.max()), READING_STEP_M)]
