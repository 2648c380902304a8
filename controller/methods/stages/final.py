"""The final reading, at rest and with each limit's own detector: CISPR 16-2-3 6.4.1 and 8.5."""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.methods.equipment.bench import Bench, Eut
from controller.methods.equipment.meter import Front
from controller.methods.equipment.motion import Pose
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.refinement import Probe
from controller.methods.stages.signals import SAME_DB
from controller.methods.stages.timing import (
    UNSTEADY_DB,
    WATCH_S,
    Duration,
    find_period_s,
    measure_duration,
)
from controller.methods.stages.watch import SETTLED_DB, Observation, Watcher
from hal.devices import Detector

PEAK_DWELL_S = 0.05


@dataclass(frozen=True)
class Final:
    frequency_hz: float
    pose: Pose
    front: Front
    peak_dbuv: float
    # The highest peak that the search saw, as a corrected level.
    sought_db: float
    # It was there during the search, and is not now.
    vanished: bool
    period_s: float
    observations: tuple[Observation, ...]
    # The axes whose drives were switched off for it.
    drives_off: tuple[str, ...] = ()
    # Of a signal that repeats: how long it lasts each time.
    duration: Duration | None = None


def peak_probe(bench: Bench, suspect: Suspect, dwell_s: float) -> Probe:
    return Probe(bench, replace(suspect, detector="peak"), dwell_s, at_rest=True)


async def measure_final(bench: Bench, suspect: Suspect, sought_db: float, eut: Eut) -> Final:
    section, meter, probe = suspect.section, bench.meter, peak_probe(bench, suspect, PEAK_DWELL_S)
    correction_db = section.correction_at_db(suspect.frequency_hz)
    expected_dbuv = sought_db - correction_db
    drives_off = await bench.motion.quiet()
    peak_dbuv = (await probe.read()).level_dbuv
    unsteady = suspect.intermittent or not -UNSTEADY_DB < peak_dbuv - expected_dbuv < SETTLED_DB
    untimed = suspect.intermittent and not (suspect.period_s or suspect.drifting)
    if missed := peak_dbuv < expected_dbuv - SAME_DB:
        at_hz, dwell_s = probe.suspect.frequency_hz, max(WATCH_S, probe.dwell_s)
        peak_dbuv = max(peak_dbuv, (await meter.read(section, at_hz, "peak", dwell_s)).level_dbuv)
    vanished = peak_dbuv < expected_dbuv - SAME_DB
    over = peak_dbuv + correction_db > section.lowest_limit_at_db(suspect.frequency_hz)
    rare = (missed or untimed) and over and not (vanished or await _find_period(probe, peak_dbuv))
    observations: list[Observation] = []
    now_dbuv, highest_dbuv = peak_dbuv, max(peak_dbuv, expected_dbuv)
    for line in section.lines:
        limit_db = float(line.level_db(np.array([suspect.frequency_hz]))[0])
        # A peak under the limit proves it, so a receiver without the limit's detector can pass.
        wanted: list[Detector] = ["peak", "av"] if section.narrow else [line.detector]
        detectors = [each for each in wanted if each in meter.receiver.abilities.detectors]
        for detector in (detectors or ["peak"]) if math.isfinite(limit_db) else ():
            if observations:
                # The level may have moved while the detector before this one was read.
                now_dbuv = (await probe.read()).level_dbuv
                unsteady |= abs(now_dbuv - peak_dbuv) > SETTLED_DB
            # A band of noise has higher peaks the longer it is watched, and is no higher for that.
            short_db = 0.0 if suspect.broadband or vanished else max(0.0, highest_dbuv - now_dbuv)
            if missed:
                # One short reading misses a burst.
                short_db = min(short_db, highest_dbuv - peak_dbuv)
            watcher = Watcher(probe, eut, line.detector, detector, limit_db - correction_db)
            observations.append(await watcher.observe(highest_dbuv, unsteady, short_db, rare))
            highest_dbuv = max(highest_dbuv, observations[-1].level_dbuv)

    duration = None
    # Zero span shows the pulses, and not the line beneath them.
    if suspect.intermittent and probe.suspect.period_s and not (vanished or suspect.beneath):
        duration = await measure_duration(
            bench, section, probe.suspect.frequency_hz, probe.suspect.period_s
        )
    frequency_hz = probe.suspect.frequency_hz
    return Final(
        frequency_hz,
        await bench.motion.locate(),
        meter.front(section, frequency_hz),
        peak_dbuv,
        sought_db,
        vanished,
        probe.suspect.period_s,
        tuple(observations),
        drives_off,
        duration,
    )


async def _find_period(probe: Probe, peak_dbuv: float) -> bool:
    """8.3: a burst that one dwell can miss needs a longer one. False if it doesn't repeat."""
    bench, suspect = probe.bench, probe.suspect
    cycle_s = bench.meter.cycle_s.get(suspect.section, 0.0)
    period_s = await find_period_s(
        bench, suspect.section, suspect.frequency_hz, peak_dbuv - SAME_DB, cycle_s
    )
    probe.suspect = replace(suspect, period_s=max(suspect.period_s, period_s or 0.0))
    return period_s is not None
