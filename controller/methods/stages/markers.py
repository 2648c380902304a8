"""Finding an emission by which to tell that the EUT is working."""

from dataclasses import replace

import numpy as np

from controller.cispr.trace import index_range
from controller.cispr.units import Floats
from controller.methods.equipment.bench import Bench, Marker
from controller.methods.equipment.section import Section
from controller.methods.stages.floors import background_db, held_floor_db, noise_db, noise_top_db
from controller.methods.stages.holds import Hold
from controller.methods.stages.reduction import wander_hz
from controller.methods.stages.signals import on_ambient

# A marker stands this far above what is there with the EUT off...
CLEAR_DB = 6.0
# ...and may lose this much in the course of a run.
FADE_DB = 3.0
MARKER_DWELL_S = 0.2
# The held peaks of noise lie at most this far over its rms.
NOISE_CREST_DB = 11.0
# In a marker's dwell, at least this far.
LEAST_CREST_DB = 7.0


def find_marker(
    section: Section, ambient: list[Hold], holds: list[Hold], wanted_hz: float | None
) -> Marker | None:
    """The emission that stands clearest of the ambient, or the one that the plan names."""
    ambient_db, part = background_db(ambient), _part(section, ambient, wanted_hz)
    markers, top_db = [], noise_top_db(ambient)
    for each in holds if part.start < part.stop else ():
        # The lowest level at rest makes the best marker; a named one may be intermittent.
        level_db = each.min_db if wanted_hz is None else each.max_db
        index = part.start + int(np.argmax((level_db - ambient_db)[part]))
        clearance_db = float(level_db[index] - ambient_db[index])
        # A band of noise reads far higher in a marker's dwell than in its lowest sweep.
        held_db = min(each.noise_db[index] + LEAST_CREST_DB, each.max_db[index])
        rise_db = max(0.0, float(held_db - level_db[index]))
        levels_db = float(level_db[index]) + rise_db, clearance_db
        markers.append(_marker(section, each, index, *levels_db, top_db))
    best = max(markers, key=lambda marker: marker.clearance_db, default=None)
    if best is None or best.clearance_db < CLEAR_DB:
        return None
    return best if wanted_hz is None else replace(best, kind="named")


async def find_weak_marker(
    bench: Bench, section: Section, ambient: list[Hold], holds: list[Hold], wanted_hz: float | None
) -> Marker | None:
    """By the average, which reads noise 10 dB under its peaks and a line no lower."""
    part, top_db = _part(section, ambient, wanted_hz), noise_top_db(ambient)
    if "av" not in bench.meter.receiver.abilities.detectors or part.start == part.stop:
        return None
    above_db = np.where(on_ambient(ambient), -np.inf, [each.steady_db - top_db for each in holds])
    number, offset = divmod(int(above_db[:, part].argmax()), part.stop - part.start)
    held, index = holds[number], part.start + offset
    if held.max_db[index] < top_db[index] or not np.isfinite(above_db[number, index]):
        return None
    await bench.connect(section.input)
    await bench.motion.go(held.pose(index))
    at_hz = float(held.frequency_hz[index])
    levels_db = [
        (await bench.meter.read(section, at_hz, "av", MARKER_DWELL_S)).level_dbuv for _ in range(5)
    ]
    level_db = min(levels_db) + section.correction_at_db(at_hz)
    # The noise's average is a little under its rms.
    off_db = max(noise_db(ambient)[index], held_floor_db(ambient)[index] - NOISE_CREST_DB)
    if level_db < off_db + CLEAR_DB or np.ptp(levels_db) > FADE_DB / 2:
        return None
    marker = _marker(section, held, index, level_db, float(level_db - off_db), top_db)
    return replace(marker, detector="av", kind="any" if wanted_hz is None else "named")


def _part(section: Section, ambient: list[Hold], wanted_hz: float | None) -> slice:
    frequency_hz = ambient[0].frequency_hz
    if wanted_hz is None:
        return slice(0, len(frequency_hz))
    return index_range(frequency_hz, wanted_hz - section.rbw_hz, wanted_hz + section.rbw_hz)


def _marker(
    section: Section, held: Hold, index: int, level_db: float, clearance_db: float, top_db: Floats
) -> Marker:
    frequency_hz = float(held.frequency_hz[index])
    offset_hz = np.abs(held.frequency_hz - frequency_hz)
    reach_hz = wander_hz(section, frequency_hz) + section.rbw_hz
    beside = (offset_hz > 1.5 * section.rbw_hz) & (offset_hz < reach_hz)
    beside &= held.max_db > np.maximum(level_db - 2 * FADE_DB, top_db)
    beside_hz = tuple(held.frequency_hz[beside].tolist())
    return Marker(section, frequency_hz, held.pose(index), level_db, clearance_db, beside_hz)
