"""After an interruption: is the EUT in the state that it was in?"""

import numpy as np

from controller.cispr.units import format_frequency
from controller.methods.equipment.journal import StartOver
from controller.methods.stages.final import measure_final
from controller.methods.stages.holds import highest_db
from controller.methods.stages.markers import CLEAR_DB
from controller.methods.stages.measured import Measured
from controller.methods.stages.memory import Memory
from controller.methods.stages.refinement import locate
from controller.methods.stages.timing import check_timing

MOST_DRIFT_DB = 2.0


async def compare(memory: Memory) -> float:
    """Measure the strongest emission again, and forget the finals that its drift puts in doubt.

    Returns how far the EUT's level now stands from that of the first attempt.
    """
    bench = memory.bench
    clear = [each for each in memory.measured if each.clearly_eut]
    if clear:
        strongest = max(clear, key=lambda each: each.level_db)
        frequency_hz, then_db = strongest.final.frequency_hz, strongest.drift_db
        drift_db = await _final_drift_db(memory, strongest)
    else:
        then_db = 0.0
        frequency_hz, drift_db = await _prescan_drift_db(memory)
    bench.journal.note_drift(frequency_hz, drift_db)
    now_db = then_db + drift_db
    widest_db = max([now_db, *(now_db - each.drift_db for each in memory.measured)], key=abs)
    if abs(widest_db) > MOST_DRIFT_DB:
        raise StartOver(
            f"The emission at {format_frequency(frequency_hz)} moved by {widest_db:+.1f} dB, so "
            "the EUT is not in the same state."
        )
    if not await memory.life.check("resumed"):
        raise StartOver("The EUT gave no proof of life after the interruption.")
    if memory.last_glimpse and not await memory.life.unchanged(memory.last_glimpse):
        raise StartOver("The EUT had grown quiet before the interruption.")
    await memory.forget(
        [
            each
            for each in memory.measured
            if any(
                abs(emission.margin_db) < abs(now_db - each.drift_db)
                for emission in each.emissions(bench.meter)
            )
        ]
    )
    return now_db


async def _final_drift_db(memory: Memory, then: Measured) -> float:
    bench = memory.bench
    await bench.connect(then.suspect.section.input)
    await bench.motion.go(then.final.pose)
    suspect = then.suspect
    if suspect.drifting:
        suspect = await locate(bench, suspect, then.final.sought_db)
    now = await measure_final(bench, suspect, then.final.sought_db, memory.life.eut)
    return now.observations[0].level_dbuv - then.final.observations[0].level_dbuv


async def _prescan_drift_db(memory: Memory) -> tuple[float, float]:
    """Before any final: the steadiest high peak, at the place where it was seen."""
    seen = []
    for work in memory.works:
        for each in work.prescan:
            clear = each.max_db > highest_db(work.ambient) + CLEAR_DB
            index = int(np.argmax(np.where(clear, each.steady_db, -np.inf)))
            seen += [(work.section, each, index)] if clear[index] else []
    if not seen:
        raise StartOver("There was no emission to compare across the interruption.")
    section, then, index = max(seen, key=lambda found: found[1].steady_db[found[2]])
    await memory.bench.connect(section.input)
    await memory.bench.motion.go(then.pose(index))
    now = await check_timing(memory.bench, section)
    at = (float(then.frequency_hz[index]), section.rbw_hz)
    return at[0], now.level_near_db(*at) - then.level_near_db(*at)
