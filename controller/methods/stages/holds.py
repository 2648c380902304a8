"""Many sweeps held together, each point with the place where it was highest."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.cispr.trace import index_range
from controller.cispr.units import Floats
from controller.methods.equipment.max_hold import steady_dbuv
from controller.methods.equipment.motion import Motion, Pose
from controller.methods.equipment.section import Section
from hal.devices import Sweep

# Wider than a television channel, so that one doesn't pass for the noise floor.
FLOOR_POINTS = 256


@dataclass(frozen=True, eq=False)
class Hold:
    """Corrected peak levels from sweeps in one polarisation."""

    frequency_hz: Floats
    max_db: Floats
    min_db: Floats
    # The highest level that two sweeps in a row saw: lines stay, scattered pulses go.
    steady_db: Floats
    azimuth_deg: Floats
    height_m: Floats
    polarization: str | None

    def pose(self, index: int) -> Pose:
        azimuth_deg, height_m = (
            None if np.isnan(values[index]) else float(values[index])
            for values in (self.azimuth_deg, self.height_m)
        )
        return Pose(azimuth_deg, height_m, self.polarization)

    def highest_near(self, frequency_hz: float, rbw_hz: float) -> int:
        part = index_range(self.frequency_hz, frequency_hz - rbw_hz / 2, frequency_hz + rbw_hz / 2)
        return int(part.start + np.argmax(self.max_db[part]))

    def level_near_db(self, frequency_hz: float, rbw_hz: float) -> float:
        return float(self.max_db[self.highest_near(frequency_hz, rbw_hz)])


async def hold(section: Section, sweeps: Sequence[Sweep], motion: Motion) -> Hold:
    first = sweeps[0]
    max_db, min_db, time_s = first.level_dbuv.copy(), first.level_dbuv.copy(), first.time_s.copy()
    steady_db = np.full(len(max_db), -np.inf) if len(sweeps) > 1 else max_db.copy()
    before_db = steady_dbuv(first)
    for sweep in sweeps[1:]:
        np.copyto(time_s, sweep.time_s, where=sweep.level_dbuv > max_db)
        np.maximum(max_db, sweep.level_dbuv, out=max_db)
        np.minimum(min_db, sweep.level_dbuv, out=min_db)
        np.maximum(steady_db, np.minimum(before_db, steady_dbuv(sweep)), out=steady_db)
        before_db = steady_dbuv(sweep)
        # A time-domain receiver gives hundreds of sweeps, and the stop path shares the loop.
        await asyncio.sleep(0)
    correction_db = section.correction_db(first.frequency_hz)
    return Hold(
        first.frequency_hz,
        max_db + correction_db,
        min_db + correction_db,
        steady_db + correction_db,
        *motion.poses_at(time_s),
        motion.pose.polarization,
    )


def highest_db(holds: Sequence[Hold]) -> Floats:
    level_db: Floats = np.array([each.max_db for each in holds]).max(axis=0)
    return level_db


def floor_db(level_db: Floats) -> Floats:
    """The level between the lines."""
    blocks = np.array_split(level_db, max(1, len(level_db) // FLOOR_POINTS))
    return np.repeat([np.median(block) for block in blocks], [len(block) for block in blocks])
