"""Lines whose level still rises as the EUT warms, too slowly for a final's watch to show it."""

import asyncio
from functools import partial
from statistics import fmean

from controller.cispr.final_reading import CLOSE_DB
from controller.cispr.noise import with_noise_db
from controller.cispr.outcome import Finding
from controller.cispr.units import format_frequency
from controller.methods.equipment.bench import Bench
from controller.methods.stages.holds import hold
from controller.methods.stages.measured import Measured
from controller.methods.stages.memory import Memory
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.watch import DWELL_S, MINUTE_S, MOST_SETTLING_S

# A line has risen if the mean of so many sweeps is this much over that of the timing check,
# beyond the scatter of so many times the noise's rms.
SWEEPS, RISEN_DB, SCATTER_RMS = 3, 0.3, 0.7
# In the mean of so many readings, less than this in a minute is scatter.
READINGS, SCATTER_DB = 10, 0.05
# A rise is too slow to matter if it would take longer than this to reach the limit.
AHEAD_MINUTES = 20
# So far over the limit, no noise has tipped it there.
CLEARLY_OVER_DB = 1.0


async def risen(memory: Memory) -> list[Measured]:
    """The passing finals near the limit whose lines are higher than in the timing check.

    They are read where the marker is about to be proved, so no move is added.
    """
    bench, marker, found = memory.bench, memory.life.marker, []
    margins_db = {each: each.margin_db(bench.meter) for each in memory.measured}
    if min(margins_db.values(), default=0.0) < 0:
        return []
    close = [each for each, db in margins_db.items() if db < CLOSE_DB and _is_steady(each.suspect)]
    view = (marker.pose if marker else bench.motion.pose).polarization
    for work in memory.works:
        section = work.section
        own = [each for each in close if each.suspect.section is section]
        if not (own and work.timing and section.input is bench.connected):
            continue
        before = next((held for held in work.timing if held.polarization == view), work.timing[0])
        await bench.motion.go(bench.motion.nearest_alike(before.pose(0)))
        sweeps = [await bench.meter.sweep_once(section) for _ in range(SWEEPS)]
        now = await hold(section, sweeps, bench.motion)
        for each in own:
            index = before.highest_near(each.suspect.seen_hz, section.rbw_hz)
            sure_db = with_noise_db(now.mean_db[index], each.suspect.noise_db, -SCATTER_RMS)
            if sure_db > before.mean_db[index] + RISEN_DB:
                found.append(each)
    return found


def _is_steady(suspect: Suspect) -> bool:
    rough = suspect.intermittent or suspect.uneven or suspect.weighted
    return not (rough or suspect.drifting or suspect.on_ambient)


async def settles(bench: Bench, measured: Measured) -> bool:
    """Wait at its worst position until it is over the limit, or rises too slowly to get there."""
    section, at_hz = measured.suspect.section, measured.final.frequency_hz
    seen, worst = measured.worst(bench.meter)
    await bench.motion.go(measured.final.pose)

    async def margin_db() -> float:
        read = partial(bench.meter.read, section, at_hz, seen.detector, DWELL_S)
        level_dbuv = fmean([(await read()).level_dbuv for _ in range(READINGS)])
        return worst.evidence.limit_db - level_dbuv - measured.correction_db

    now_db = await margin_db()
    for _ in range(round(MOST_SETTLING_S / MINUTE_S)):
        if now_db < -CLEARLY_OVER_DB:
            return True
        await asyncio.sleep(MINUTE_S)
        before_db, now_db = now_db, await margin_db()
        if before_db - now_db < max(SCATTER_DB, abs(now_db) / AHEAD_MINUTES):
            return True
    return now_db < 0


def unsettled(at_hz: float) -> Finding:
    reason = f"{format_frequency(at_hz)}: Its level was still rising after ten minutes."
    return Finding("unsettled", reason, "Give the EUT a longer warm_up.")
