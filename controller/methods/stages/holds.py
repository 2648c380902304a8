"""Many sweeps held together, each point with the place where it was highest."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.cispr import noise
from controller.cispr.trace import index_range
from controller.cispr.units import Floats
from controller.methods.equipment.max_hold import steady_dbuv
from controller.methods.equipment.motion import Motion, Pose
from controller.methods.equipment.section import Section
from controller.methods.stages.shapes import SKIRT_DB
from hal.devices import Sweep

# Wider than a television channel, so that one doesn't pass for the noise floor.
FLOOR_POINTS = 256
# Wider than a line, and narrower than a band of noise. So many pairs of sweeps are compared.
NOISE_POINTS, NOISE_PAIRS = 16, 9
# The median distance between two readings, in standard deviations.
_MEDIAN_GAP = 0.954
# An estimate from so few points may be this much too high.
_LOCAL_ERROR_DB = 3.0
NO_NOISE_DB = -300.0
# A band comes and goes if it swings by the first. A line stands out of a sweep by the second, over
# the points beside it.
_SWING_DB, _LINE_DB, _BESIDE_POINTS = 9.0, 5.0, np.array([-5, -4, -3, 3, 4, 5])
_MOST_LINES = 40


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
    # The rms of the noise, the receiver's own and that of any band. One sweep cannot show it.
    noise_db: Floats
    # What was added to the receiver's readings.
    correction_db: Floats
    # Over all sweeps. Each source that is always there lifts it, however low its peaks.
    mean_db: Floats
    # Lines that single sweeps showed under a band that was higher in others: index, level, pose.
    lines: tuple[tuple[int, float, Pose], ...] = ()

    def pose(self, index: int) -> Pose:
        azimuth_deg, height_m = (
            None if np.isnan(values[index]) else float(values[index])
            for values in (self.azimuth_deg, self.height_m)
        )
        return Pose(azimuth_deg, height_m, self.polarization)

    def at(self, kept: NDArray[np.bool_]) -> "Hold":
        """Only these points."""
        columns = {k: v[kept] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return Hold(polarization=self.polarization, **columns)  # type: ignore[arg-type]

    def highest_near(self, frequency_hz: float, rbw_hz: float) -> int:
        part = index_range(self.frequency_hz, frequency_hz - rbw_hz / 2, frequency_hz + rbw_hz / 2)
        return int(part.start + np.argmax(self.max_db[part]))

    def level_near_db(self, frequency_hz: float, rbw_hz: float) -> float:
        return float(self.max_db[self.highest_near(frequency_hz, rbw_hz)])


async def hold(section: Section, sweeps: Sequence[Sweep], motion: Motion) -> Hold:
    first = sweeps[0]
    max_db, min_db, time_s = first.level_dbuv.copy(), first.level_dbuv.copy(), first.time_s.copy()
    steady_db = np.full(len(max_db), -np.inf) if len(sweeps) > 1 else max_db.copy()
    before_db, sum_db = steady_dbuv(first), steady_dbuv(first).copy()
    for sweep in sweeps[1:]:
        np.copyto(time_s, sweep.time_s, where=sweep.level_dbuv > max_db)
        np.maximum(max_db, sweep.level_dbuv, out=max_db)
        np.minimum(min_db, sweep.level_dbuv, out=min_db)
        np.maximum(steady_db, np.minimum(before_db, steady_dbuv(sweep)), out=steady_db)
        before_db = steady_dbuv(sweep)
        sum_db += before_db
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
        _noise_dbuv(sweeps) + correction_db,
        correction_db,
        sum_db / len(sweeps) + correction_db,
        _lines_between(section, sweeps, max_db, min_db, motion),
    )


def _lines_between(
    section: Section, sweeps: Sequence[Sweep], max_dbuv: Floats, min_dbuv: Floats, motion: Motion
) -> tuple[tuple[int, float, Pose], ...]:
    frequency_hz, reach = sweeps[0].frequency_hz, _BESIDE_POINTS.max()
    points = np.flatnonzero((max_dbuv > min_dbuv + _SWING_DB)[reach:-reach]) + reach
    if section.narrow or not len(points):
        return ()
    correction_db = section.correction_db(frequency_hz[points])
    over = max_dbuv[points] + correction_db > section.lowest_limit_db(frequency_hz[points])
    points, correction_db = points[over], correction_db[over]
    best_dbuv, (time_s, count) = np.full(len(points), -np.inf), np.zeros((2, len(points)))
    for sweep in sweeps if len(points) else ():
        level, here = sweep.level_dbuv, sweep.level_dbuv[points]
        stands_out = here > level[points + _BESIDE_POINTS[:, None]].max(axis=0) + _LINE_DB
        # A line shows at the next point too, and a pulse does not.
        stands_out &= np.maximum(level[points - 1], level[points + 1]) > here - SKIRT_DB
        count += stands_out
        higher = stands_out & (here > best_dbuv)
        best_dbuv[higher], time_s[higher] = here[higher], sweep.time_s[points[higher]]
    # Noise may stand out once.
    best_dbuv[count < 2] = -np.inf
    if not np.isfinite(best_dbuv).any():
        return ()
    tops = np.argsort(-best_dbuv)[: min(_MOST_LINES, int(np.isfinite(best_dbuv).sum()))]
    lines = []
    for top, *place in zip(tops, *motion.poses_at(time_s[tops]), strict=True):
        azimuth_deg, height_m = (None if np.isnan(each) else float(each) for each in place)
        pose = Pose(azimuth_deg, height_m, motion.pose.polarization)
        lines.append((int(points[top]), float(best_dbuv[top] + correction_db[top]), pose))
    return tuple(lines)


def _noise_dbuv(sweeps: Sequence[Sweep]) -> Floats:
    """From how neighbouring points change between two sweeps, which no line or pulse rules."""
    count = len(sweeps[0].level_dbuv)
    if len(sweeps) < 2 or count < NOISE_POINTS:
        return np.full(count, NO_NOISE_DB)
    blocks, rms = count // NOISE_POINTS, []
    for index in np.unique(np.linspace(1, len(sweeps) - 1, NOISE_PAIRS).astype(int)).tolist():
        one, other = (
            10 ** (each.level_dbuv[: blocks * NOISE_POINTS].reshape(blocks, -1) / 20)
            for each in sweeps[index - 1 : index + 1]
        )
        # A band that rises or falls as a whole, by its pattern or by its keying, is no noise.
        gaps = one - other
        gaps -= np.median(gaps, axis=1, keepdims=True)
        deviation = np.median(np.abs(gaps), axis=1) / _MEDIAN_GAP
        rms.append(noise.rms_of(np.median(one + other, axis=1) / 2, deviation))
    local_db = 20 * np.log10(np.median(rms, axis=0) + 1e-9)
    local_db = np.append(local_db.repeat(NOISE_POINTS), [local_db[-1]] * (count % NOISE_POINTS))
    wide_db = floor_db(local_db)
    # Beside television channels, it is the wide estimate that is too high.
    own = (local_db > wide_db + _LOCAL_ERROR_DB) | (local_db < wide_db - 3 * _LOCAL_ERROR_DB)
    return np.where(own, local_db, wide_db)


def highest_db(holds: Sequence[Hold]) -> Floats:
    level_db: Floats = np.array([each.max_db for each in holds]).max(axis=0)
    return level_db


def floor_db(level_db: Floats) -> Floats:
    """The level between the lines."""
    blocks = np.array_split(level_db, max(1, len(level_db) // FLOOR_POINTS))
    return np.repeat([np.median(block) for block in blocks], [len(block) for block in blocks])
