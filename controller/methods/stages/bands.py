"""Following a broad band of noise or pulses with the limit's own detector."""

from dataclasses import replace

import numpy as np

from controller.methods.equipment.bench import Bench
from controller.methods.equipment.meter import MAINS_PERIOD_S
from controller.methods.stages.holds import Hold, highest_db
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.shapes import band_share, smoothed_db
from controller.methods.stages.signals import SAME_DB
from controller.methods.stages.timing import SLOW_S, find_period_s
from controller.methods.stages.watch import DWELL_S

# The top of a band is sought at most this many bandwidths to either side.
REACH_RBW = 60
# An ambient this far under the band adds next to nothing.
CLEAR_DB = 25.0
# A band is there all the time over this many bandwidths to either side, and its usual peak
# lies at most this far under the highest that a prescan caught.
WIDE_RBW, SPIKE_DB = 6.0, 12.0


async def by_quasi_peak(bench: Bench, rough: Suspect) -> Suspect | None:
    """8.4: a band of noise or quick pulses, which its peaks would rank badly. Else None."""
    section = rough.section
    fits = [line.detector for line in section.lines] == ["qp"] and not section.narrow
    fits &= "qp" in bench.meter.receiver.abilities.detectors and section.input.moves
    if not (fits and rough.in_band and rough.uneven) or rough.like_ambient:
        return None
    await bench.connect(section.input)
    await bench.motion.go(rough.seen.pose)
    at_hz, cycle_s = rough.frequency_hz, bench.meter.cycle_s[section]
    dwell_s = max(MAINS_PERIOD_S, min(cycle_s, SLOW_S))
    sweep = await bench.meter.sweep_around(section, at_hz, WIDE_RBW * section.rbw_hz, dwell_s)
    # The track of a line that drifts looks like a band too.
    usual_dbuv, correction_db = np.median(sweep.level_dbuv), section.correction_at_db(at_hz)
    if usual_dbuv + correction_db < max(
        rough.background_db + SAME_DB, rough.seen.level_db - SPIKE_DB
    ):
        return None
    period_s = await find_period_s(bench, section, at_hz, usual_dbuv - SAME_DB, cycle_s)
    if period_s is None or period_s >= SLOW_S:
        return None
    # How high their peaks are says nothing of which polarisation to leave out.
    sightings = tuple(replace(each, level_db=rough.seen.level_db) for each in rough.sightings)
    return replace(rough, detector="qp", sightings=sightings, broadband=True, period_s=period_s)


async def retune_in_band(bench: Bench, suspect: Suspect, ambient: list[Hold]) -> Suspect:
    """At rest at its worst position. Noise hides from the prescan where a band is highest."""
    section, at_hz, meter = suspect.section, suspect.frequency_hz, bench.meter
    if not (suspect.in_band and suspect.weighted) or suspect.beneath:
        return suspect
    reach_hz = min(band_share(at_hz) * at_hz, REACH_RBW * section.rbw_hz)
    dwell_s = max(MAINS_PERIOD_S, suspect.period_s)
    sweep = await meter.sweep_around(section, at_hz, reach_hz, dwell_s)
    frequency_hz = sweep.frequency_hz
    level_db = smoothed_db(sweep.level_dbuv + section.correction_db(frequency_hz))
    excess_db = level_db - section.lowest_limit_db(frequency_hz)
    # An ambient in the band is not what is sought.
    ambient_db = np.interp(frequency_hz, ambient[0].frequency_hz, highest_db(ambient))
    excess_db[ambient_db > np.maximum(suspect.ambient_db, level_db - CLEAR_DB) + SAME_DB] = -np.inf
    top_hz = float(frequency_hz[excess_db.argmax()])
    margins_db = {}
    for each_hz in dict.fromkeys((at_hz, top_hz) if np.isfinite(excess_db.max()) else ()):
        reading = await meter.read(section, each_hz, suspect.detector, 2 * DWELL_S)
        read_db = reading.level_dbuv + section.correction_at_db(each_hz)
        margins_db[each_hz] = section.lowest_limit_at_db(each_hz) - read_db
    return replace(suspect, frequency_hz=min(margins_db, key=margins_db.__getitem__, default=at_hz))
