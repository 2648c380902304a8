"""Finding intermittent signals and their period: CISPR 16-2-3 8.3."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.cispr.noise import with_noise_db
from controller.cispr.units import Floats
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.section import Section
from controller.methods.equipment.tasks import now_s
from controller.methods.stages.holds import Hold, hold
from hal.devices import Envelope, Sweep

WATCH_S = 15.0
UNSTEADY_DB = 2.0
# Noise swings by more than 2 dB too, and must not be marked.
ABOVE_NOISE_DB = 6.0
# Between sweeps, a steady line or a band of noise swings by up to this many times the noise's rms.
SWING_RMS = 4.5
# A burst is what comes within this of the highest level seen.
BURST_DEPTH_DB = 3.0
# Annex D.3: at 5 Hz or less, a signal is slowly intermittent.
SLOW_S = 0.2
# Of at least so many random heights, none lies further over the median than this many times the
# usual step from one to the next.
RANDOM_COUNT, RANDOM_REACH, SMOOTH_SAMPLES = 40, 6.0, 100
# Where only the tallest rise out of the noise, they reach this far, and leave no gap this wide.
TAIL_REACH, TAIL_GAP_DB = 14.0, 2.0
# On a line, a pulse shows if it adds this much, and this many times the line's own usual step.
LEAST_PULSE_DB, PULSE_STEPS = 1.0, 5.0
LONGEST_JOINED_S = 0.025


@dataclass(frozen=True)
class Duration:
    """How long a burst lasts, to within the step of the zero-span trace that showed it."""

    time_s: float
    resolution_s: float


def watch_s(cycle_s: float) -> float:
    return max(WATCH_S, 2 * cycle_s)


async def check_timing(bench: Bench, section: Section) -> Hold:
    """Sweep for 15 s, or two of the EUT's cycles, with everything at rest."""
    sweeps: list[Sweep] = []
    end_s = now_s() + watch_s(bench.meter.cycle_s.get(section, 0.0))
    while now_s() < end_s or len(sweeps) < 2:
        sweeps.append(await bench.meter.sweep_once(section))
    return await hold(section, sweeps, bench.motion)


def intermittent(timing: Sequence[Hold], floor_db: Floats) -> NDArray[np.bool_]:
    marked = np.zeros(len(floor_db), dtype=bool)
    for each in timing:
        swings = with_noise_db(each.max_db, each.noise_db, -SWING_RMS) > each.min_db + UNSTEADY_DB
        marked |= swings & (each.max_db > floor_db + ABOVE_NOISE_DB)
    return marked


def burst_threshold_dbuv(envelope: Envelope, rbw_hz: float) -> float:
    """Of pulses or noise whose heights are random, the highest is no event of its own."""
    level_dbuv, top_dbuv = envelope.level_dbuv, float(envelope.level_dbuv.max())
    # In fewer, the receiver's own noise would be as rough. Below 30 MHz, steps are joined for that.
    joined = max(1, math.ceil(SMOOTH_SAMPLES / (envelope.step_s * rbw_hz))) if rbw_hz else 0
    if joined == 1 or 0 < joined * envelope.step_s < LONGEST_JOINED_S:
        level_dbuv = np.maximum.reduceat(level_dbuv, np.arange(0, len(level_dbuv), joined))
        rise_db = np.clip(PULSE_STEPS * _usual_step_db(level_dbuv), LEAST_PULSE_DB, ABOVE_NOISE_DB)
        pulses_dbuv = level_dbuv[level_dbuv > np.median(level_dbuv) + rise_db]
        for heights_dbuv, tail in ((level_dbuv, False), (pulses_dbuv, True)):
            if _are_random(heights_dbuv, tail):
                low_dbuv = np.median(heights_dbuv) - 2 * _usual_step_db(heights_dbuv)
                return float(min(low_dbuv, top_dbuv - BURST_DEPTH_DB))
    return top_dbuv - BURST_DEPTH_DB


def _usual_step_db(level_dbuv: Floats) -> float:
    return float(np.median(np.abs(np.diff(level_dbuv)))) if len(level_dbuv) > 1 else 0.0


def _are_random(heights_dbuv: Floats, tail: bool) -> bool:
    """With `tail`, they may be only the tallest of their kind."""
    step_db = _usual_step_db(heights_dbuv)
    # Greater steps are those of a signal that is keyed on and off.
    if len(heights_dbuv) < RANDOM_COUNT or step_db >= ABOVE_NOISE_DB:
        return False
    # The two highest may stand apart by chance. A burst that repeats gives more than two.
    gapless = np.diff(np.sort(heights_dbuv)[:-2]).max() < TAIL_GAP_DB
    reach = TAIL_REACH if tail and gapless else RANDOM_REACH
    return bool(heights_dbuv.max() < np.median(heights_dbuv) + reach * step_db)


def longest_wait_s(envelope: Envelope, rbw_hz: float = 0.0) -> float:
    """The dwell that would have caught a burst wherever in the envelope it began."""
    high = np.flatnonzero(envelope.level_dbuv >= burst_threshold_dbuv(envelope, rbw_hz))
    steps = np.diff(high, prepend=-1, append=len(envelope.level_dbuv))
    return float(steps.max() + 1) * envelope.step_s


def longest_burst(envelope: Envelope) -> Duration | None:
    """None unless a burst both begins and ends within the envelope."""
    high = envelope.level_dbuv >= envelope.level_dbuv.max() - BURST_DEPTH_DB
    edges = np.flatnonzero(np.diff(high, prepend=False, append=False)).reshape(-1, 2)
    steps = [int(end - first) for first, end in edges if first > 0 and end < len(high)]
    return Duration(max(steps) * envelope.step_s, envelope.step_s) if steps else None


async def measure_duration(
    bench: Bench, section: Section, frequency_hz: float, period_s: float
) -> Duration | None:
    """CISPR 16-2-3 6.4.3, in zero span. Two periods hold one burst whole."""
    return longest_burst(await bench.meter.watch(section, frequency_hz, 2.2 * period_s))


async def measure_period_s(
    bench: Bench, section: Section, frequency_hz: float, least_dbuv: float, cycle_s: float
) -> float:
    """A signal that doesn't repeat is given the EUT's cycle: the final reading looks into it."""
    return await find_period_s(bench, section, frequency_hz, least_dbuv, cycle_s) or cycle_s


async def find_period_s(
    bench: Bench,
    section: Section,
    frequency_hz: float,
    least_dbuv: float,
    cycle_s: float,
    sharp: bool = False,
) -> float | None:
    """In zero span, watching longer if a burst of `least_dbuv` doesn't show itself twice.

    None if it doesn't repeat; with `sharp`, also if it only fades, or wanders off tune.
    """
    for duration_s in (max(WATCH_S, 2.2 * cycle_s), 4 * watch_s(cycle_s)):
        envelope = await bench.meter.watch(section, frequency_hz, duration_s)
        wait_s = longest_wait_s(envelope, section.rbw_hz)
        if sharp and _fades(envelope):
            break
        if envelope.level_dbuv.max() >= least_dbuv and wait_s < duration_s / 2:
            return wait_s
    return None


def _fades(envelope: Envelope) -> bool:
    """No step in it is sharp enough to be the edge of a burst."""
    return bool(np.abs(np.diff(envelope.level_dbuv)).max() < BURST_DEPTH_DB)
