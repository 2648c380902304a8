"""Making up for drives whose positions are late or loose, by the pattern of an emission itself."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial

import numpy as np

from controller.cispr.outcome import Samples
from controller.cispr.units import Floats
from controller.methods.equipment.axes import TrackedAxis
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Motion, Pose
from controller.methods.equipment.section import Section
from controller.methods.stages.holds import Hold, hold
from controller.methods.stages.refinement import Probe
from controller.methods.stages.scanning import Stroke, scan
from hal.devices import Reading, Sweep

DWELL_S = 0.02
# The lag is measured on a stroke that takes this long at the top speed, on this many lines at most.
LAG_STROKE_S, MOST_LAG_TRIES = 6.0, 8
# A line of the prescan serves if its lobes are this deep.
LOBED_DB = 8.0
LAGS_S = np.arange(-0.5, 2.0, 0.01)
# The fit is believed if an error this large would double its misfit.
LAG_DOUBT_S = 0.25
# A peak is sought this many steps to each side, with a reading at least every step.
REACH_STEPS, STEP_DEG, STEP_M = 6, 1.0, 0.02
# The axis takes this long for each step, so that no lag is left to matter.
STEP_S = 0.4
MOST_STROKES = 6
# A line that rests this far under what the search saw has been misplaced, if it does so
# this many times: the search's highest reading had the noise on its side.
MISPLACED_DB, MOST_READINGS = 0.45, 8
# On a prompt drive, that is looked into only this near the limit.
NEAR_LIMIT_DB = 6.0


async def placed_hold(bench: Bench, section: Section, sweeps: list[Sweep], turn: Stroke) -> Hold:
    """The hold of sweeps along `turn`. Later stages return to its poses, so lags come first."""
    motion = bench.motion
    held = await hold(section, sweeps, motion)
    strokes = [_whole_turn(turn.axis)] if turn.axis is motion.stand.table else []
    if slope := turn.slope:
        low_m, high_m = sorted((slope.at_low_m, slope.at_high_m))
        strokes.append(Stroke(slope.mast, low_m, high_m, STEP_M))
    if not any(_lag_unknown(each.axis) for each in strokes):
        return held
    # Neither an ambient nor a burst is steady from sweep to sweep and yet has deep lobes.
    depth_db = held.steady_db - held.min_db
    index = int(depth_db.argmax())
    if depth_db[index] < LOBED_DB:
        return held
    at_hz, pose = float(held.frequency_hz[index]), held.pose(index)
    read = partial(bench.meter.read, section, at_hz, "peak", DWELL_S)
    for whole in strokes:
        await _measure_lag(motion, whole, pose, at_hz, read)
    return await hold(section, sweeps, motion)


async def measure_lag(probe: Probe, whole: Stroke, through: Pose) -> None:
    """On a suspect, if the prescan has not told it."""
    suspect, seen = probe.suspect, probe.suspect.seen.pose
    quick = Probe(probe.bench, replace(suspect, detector="peak"), DWELL_S)
    if quick.time_s < STEP_S and not suspect.like_ambient:
        middle = seen.azimuth_deg if whole.axis.unit == "°" else seen.height_m
        lobe = whole.at(middle or 0.0, through)
        await _measure_lag(probe.bench.motion, whole, lobe, suspect.frequency_hz, quick.read)


def _lag_unknown(axis: TrackedAxis) -> bool:
    return bool(axis.delay_s) and axis.lag_s is None and len(axis.lag_tried_hz) < MOST_LAG_TRIES


async def _measure_lag(
    motion: Motion, whole: Stroke, lobe: Pose, at_hz: float, read: Callable[[], Awaitable[Reading]]
) -> None:
    """Where an axis's positions follow late, pass a lobe both ways and see how far it shifts.

    Readings are placed with that lag from then on, earlier ones too.
    """
    axis = whole.axis
    if not _lag_unknown(axis) or at_hz in axis.lag_tried_hz:
        return
    axis.lag_tried_hz.append(at_hz)
    reach = LAG_STROKE_S / 2 * axis.travel.speed_per_s
    middle = lobe.azimuth_deg if axis.unit == "°" else lobe.height_m
    stroke = _around(replace(whole, wanted_step=2 * reach), middle or 0.0, reach)
    await motion.go(stroke.at(stroke.ends()[0], lobe))
    passes = [await scan(motion, stroke, read, DWELL_S) for _ in range(2)]
    axis.lag_s = _fitted_lag_s(axis, passes)


def _fitted_lag_s(axis: TrackedAxis, passes: list[list[Reading]]) -> float | None:
    """The one with which both passes draw the same pattern. None if they don't tell."""
    columns = [np.array([(each.time_s, each.level_dbuv) for each in one]).T for one in passes]

    def misfit_db(lag_s: float) -> float:
        placed = [(axis.reported_at(time_s + lag_s), level_db) for time_s, level_db in columns]
        ends = np.array([(at.min(), at.max()) for at, _ in placed])
        grid = np.linspace(ends[:, 0].max(), ends[:, 1].min(), 100)[5:-5]
        there, back = (np.interp(grid, np.sort(at), db[at.argsort()]) for at, db in placed)
        # The level may have drifted between the passes.
        return float(np.abs(there - back - np.median(there - back)).mean())

    lags_s = LAGS_S[: np.searchsorted(LAGS_S, axis.delay_s + LAG_DOUBT_S)]
    lag_s = min(lags_s.tolist(), key=misfit_db)
    beside_db = (misfit_db(lag_s - LAG_DOUBT_S) + misfit_db(lag_s + LAG_DOUBT_S)) / 2
    return float(lag_s) if beside_db > 2 * misfit_db(lag_s) else None


async def peak_up(probe: Probe, samples: Samples) -> None:
    """Bring each axis to the top of the lobe that it rests on, if that may have been misplaced.

    The mast keeps to the heights of `samples`, the search's readings.
    """
    motion, strokes = probe.bench.motion, []
    if table := motion.stand.table:
        strokes.append(_whole_turn(table))
    if (mast := motion.stand.mast) and np.ptp(samples.height_m) > REACH_STEPS * STEP_M:
        low_m = max(float(samples.height_m.min()), mast.travel.low, motion.lowest_m)
        high_m = min(float(samples.height_m.max()), mast.travel.high)
        strokes.append(Stroke(mast, low_m, high_m, STEP_M))
    strokes = [each for each in strokes if each.in_motion and each.high > each.low]
    if not strokes or probe.suspect.like_ambient:
        return
    if not (any(each.axis.delay_s for each in strokes) or await _falls_short(probe, samples)):
        return
    due = list(strokes)
    for _ in range(MOST_STROKES):
        if not due:
            break
        whole = due.pop(0)
        steps = await _peak_along(probe, whole)
        # The top may lie beyond the stroke, and the other axis's top moves with this one's.
        again = [each for each in strokes if steps > (REACH_STEPS - 1 if each is whole else 2)]
        due += [each for each in again if each not in due]


async def _falls_short(probe: Probe, samples: Samples) -> bool:
    """Whether a steady line near the limit is lower here than the search saw it close by.

    No position shows backlash, so this is the only sign of it.
    """
    suspect, pose = probe.suspect, probe.bench.motion.pose
    steps = np.fmax(
        np.abs(samples.azimuth_deg - (pose.azimuth_deg or 0.0)) / STEP_DEG,
        np.abs(samples.height_m - (pose.height_m or 0.0)) / STEP_M,
    )
    close = (steps < REACH_STEPS / 2) & (samples.vertical == (pose.polarization == "vertical"))
    seen_db = samples.level_db[close].max(initial=-np.inf)
    limit_db = suspect.section.lowest_limit_at_db(suspect.frequency_hz)
    least_db = seen_db - MISPLACED_DB
    near = least_db > limit_db - NEAR_LIMIT_DB
    # Where the search saw it over the limit, no shortfall that brings it under is too small.
    if seen_db > limit_db:
        least_db = max(least_db, limit_db)
    if suspect.broadband or suspect.intermittent or suspect.drifting or not near:
        return False
    # The search's last reading may have been taken at rest here.
    if close[-1] and steps[-1] < 0.25 and samples.level_db[-1] > least_db:
        return False
    quick = replace(probe, least_dwell_s=DWELL_S)
    for _ in range(MOST_READINGS):
        if quick.corrected_db(await quick.read()) > least_db:
            return False
    return True


async def _peak_along(probe: Probe, whole: Stroke) -> float:
    """A slow stroke, and back to its top from the same side. Returns the move in steps."""
    motion, axis, step = probe.bench.motion, whole.axis, whole.step
    before, reach = axis.position or 0.0, REACH_STEPS * step
    stroke = _around(whole, before, reach)
    start, _ = stroke.ends()
    readings = await scan(motion, stroke, probe.read, max(probe.time_s, STEP_S))
    at = axis.position_at(np.array([each.time_s for each in readings]))
    level_db = np.array([each.level_dbuv for each in readings])
    top = _smoothed_top(at, level_db, step, before)
    await motion.go(stroke.at(start))
    await motion.go(stroke.at(top))
    return abs(top - before) / step


def _smoothed_top(at: Floats, level_db: Floats, step: float, before: float) -> float:
    """Where the readings are highest. Where the pattern is flat, that stays near `before`."""
    weights = np.exp(-(((at[:, None] - at) / step) ** 2))
    smooth_db = weights @ level_db / weights.sum(axis=1)
    return float(at[(smooth_db - 0.01 * np.abs(at - before) / step).argmax()])


def _whole_turn(table: TrackedAxis) -> Stroke:
    return Stroke(table, table.travel.low, table.travel.high, STEP_DEG)


def _around(whole: Stroke, middle: float, reach: float) -> Stroke:
    middle = min(max(middle, whole.low), whole.high)
    return replace(whole, low=max(whole.low, middle - reach), high=min(whole.high, middle + reach))
