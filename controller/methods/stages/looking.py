"""Sweeps and readings along a stroke of one axis, each placed where it was taken."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.cispr.outcome import Samples
from controller.errors import InputError
from controller.methods.equipment.axes import TrackedAxis
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.stages.alignment import measure_lag, placed_hold
from controller.methods.stages.holds import Hold, hold
from controller.methods.stages.reduction import Sighting
from controller.methods.stages.refinement import Probe
from controller.methods.stages.scanning import Stroke, scan
from hal.devices import Reading

TUNING_S = 0.025
# The most that the axes may move during one reading.
READING_STEP_DEG, READING_STEP_M = 4.0, 0.05
READING_DWELL_S = 0.1


def full_turn(table: TrackedAxis, step_deg: float) -> Stroke:
    travel = table.travel
    # Some controllers stop at 359°.
    if travel.high - travel.low < 359:
        raise InputError(
            f"The turntable travels from {travel.low:g}° to {travel.high:g}°, but the standard "
            "asks for a full turn. Check its min_deg and max_deg in the site file."
        )
    first_deg = max(travel.low, min(0.0, travel.high - 360))
    return Stroke(table, first_deg, min(first_deg + 360, travel.high), step_deg)


async def sweep_along(bench: Bench, section: Section, stroke: Stroke, through: Pose) -> Hold:
    await bench.motion.go(stroke.at(stroke.ends()[0], through))
    meter = bench.meter
    sweeps = await scan(
        bench.motion, stroke, lambda: meter.sweep(section), meter.sweep_time_s(section)
    )
    return await placed_hold(bench, section, sweeps, stroke)


async def sweep_at_rest(bench: Bench, section: Section, count: int) -> Hold:
    sweeps = [await bench.meter.sweep(section) for _ in range(count)]
    return await hold(section, sweeps, bench.motion)


async def read_along(probe: Probe, stroke: Stroke, through: Pose) -> Sighting:
    (seen,) = await read_all_along([probe], stroke, through)
    return seen


async def read_all_along(probes: list[Probe], stroke: Stroke, through: Pose) -> list[Sighting]:
    """Each one's highest."""
    motion = probes[0].bench.motion
    for probe in probes:
        await measure_lag(probe, stroke, through)
    await motion.go(stroke.at(stroke.ends()[0], through))

    async def read() -> list[Reading]:
        return [await probe.read() for probe in probes]

    time_s = sum(probe.time_s for probe in probes) + TUNING_S * (len(probes) - 1)
    columns = zip(*await scan(motion, stroke, read, time_s), strict=True)
    return [_highest(probe, readings) for probe, readings in zip(probes, columns, strict=True)]


def _highest(probe: Probe, readings: Sequence[Reading]) -> Sighting:
    motion = probe.bench.motion
    level_db = np.array([probe.corrected_db(each) for each in readings])
    azimuth_deg, height_m = motion.poses_at(np.array([each.time_s for each in readings]))
    vertical, top = motion.pose.polarization == "vertical", level_db.argmax()
    probe.samples.append(Samples.of(azimuth_deg, height_m, vertical, level_db))
    pose = replace(motion.pose, azimuth_deg=float(azimuth_deg[top]))
    if not np.isnan(height_m[top]):
        pose = replace(pose, height_m=float(height_m[top]))
    return Sighting(float(level_db[top]), pose)


def higher(a: Sighting, b: Sighting) -> Sighting:
    return b if b.level_db > a.level_db else a
