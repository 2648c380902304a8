"""Lines whose level still rises as the EUT warms, too slowly for a final's watch to show it."""

import asyncio

from controller.cispr.final_reading import CLOSE_DB
from controller.cispr.noise import with_noise_db
from controller.cispr.outcome import Finding
from controller.cispr.units import format_frequency
from controller.methods.equipment.bench import Bench
from controller.methods.stages.final import PEAK_DWELL_S
from controller.methods.stages.measured import Measured
from controller.methods.stages.memory import Memory
from controller.methods.stages.watch import DWELL_S, MINUTE_S, MOST_SETTLING_S

# A line has risen if it reads this much over all that the timing check saw of it. Its longer dwell
# adds up to so many times the noise's rms.
RISEN_DB, DWELL_RMS = 0.4, 0.5
# Less than this in a minute is scatter.
SCATTER_DB = 0.05


async def risen(memory: Memory) -> list[Measured]:
    """The passing finals near the limit whose lines are higher than in the timing check.

    They are read where the marker is about to be proved, so no move is added.
    """
    bench, marker, found = memory.bench, memory.life.marker, []
    margins_db = {each: each.margin_db(bench.meter) for each in memory.measured}
    if min(margins_db.values(), default=0.0) < 0:
        return []
    for each in (each for each, margin_db in margins_db.items() if margin_db < CLOSE_DB):
        suspect, section = each.suspect, each.suspect.section
        unsteady = suspect.intermittent or suspect.drifting or suspect.weighted
        timing = next(work.timing for work in memory.works if work.section is section)
        if unsteady or suspect.on_ambient or section.input is not bench.connected or not timing:
            continue
        view = marker.pose.polarization if marker else bench.motion.pose.polarization
        held = next((held for held in timing if held.polarization == view), timing[0])
        index = held.highest_near(suspect.seen_hz, section.rbw_hz)
        at_hz = section.clip_hz(float(held.frequency_hz[index]))
        await bench.motion.go(bench.motion.nearest_alike(held.pose(index)))
        reading = await bench.meter.read(section, at_hz, "peak", PEAK_DWELL_S)
        level_db = reading.level_dbuv + section.correction_at_db(at_hz)
        if with_noise_db(level_db, suspect.noise_db, -DWELL_RMS) > held.max_db[index] + RISEN_DB:
            found.append(each)
    return found


async def settles(bench: Bench, measured: Measured) -> bool:
    """Wait at its worst position until it is over the limit, or rises too slowly to get there."""
    section, at_hz = measured.suspect.section, measured.final.frequency_hz
    seen, worst = measured.worst(bench.meter)
    await bench.motion.go(measured.final.pose)

    async def margin_db() -> float:
        reading = await bench.meter.read(section, at_hz, seen.detector, DWELL_S)
        return worst.evidence.limit_db - reading.level_dbuv - measured.correction_db

    minutes, now_db = round(MOST_SETTLING_S / MINUTE_S), await margin_db()
    for _ in range(minutes):
        if now_db < 0:
            return True
        await asyncio.sleep(MINUTE_S)
        before_db, now_db = now_db, await margin_db()
        if before_db - now_db < max(SCATTER_DB, now_db / minutes):
            return True
    return now_db < 0


def unsettled(at_hz: float) -> Finding:
    reason = f"{format_frequency(at_hz)}: Its level was still rising after ten minutes."
    return Finding("unsettled", reason, "Give the EUT a longer warm_up.")
