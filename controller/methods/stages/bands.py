"""Following a broad band of noise or pulses with the limit's own detector."""

from dataclasses import replace

import numpy as np

from controller.cispr.bands import BAND_B, BAND_E
from controller.cispr.final_reading import GUARD_DB
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.meter import MAINS_PERIOD_S
from controller.methods.stages.holds import Hold, highest_db
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.refinement import MOVED_RBW, locate_by_average
from controller.methods.stages.shapes import band_share, smoothed_db
from controller.methods.stages.signals import SAME_DB
from controller.methods.stages.timing import SLOW_S, find_period_s
from controller.methods.stages.watch import DWELL_S

# The top of a band is sought at most this many bandwidths to either side.
REACH_RBW = 60
MOST_SWEEPS = 6
# An ambient this far under the band adds next to nothing.
CLEAR_DB = 25.0
# A band is there all the time over this many bandwidths to either side, and its usual peak
# lies at most this far under the highest that a prescan caught.
WIDE_RBW, SPIKE_DB = 6.0, 12.0


async def by_quasi_peak(bench: Bench, rough: Suspect) -> Suspect | None:
    """8.4: a band of noise or quick pulses, or a line in one, which peaks would rank badly.

    None for any other suspect.
    """
    section, detectors = rough.section, bench.meter.receiver.abilities.detectors
    fits = [line.detector for line in section.lines] == ["qp"] and not section.narrow
    fits &= "qp" in detectors and section.input.moves and not rough.like_ambient
    line = rough.own_db is not None and "av" in detectors and not rough.on_ambient
    if not (fits and (line or (rough.in_band and rough.uneven))):
        return None
    await bench.connect(section.input)
    await bench.motion.go(rough.seen.pose)
    return await (_line_in_band if line else _band)(bench, rough)


async def _line_in_band(bench: Bench, rough: Suspect) -> Suspect | None:
    """None unless the average shows it, as it does a steady line."""
    line = replace(rough, intermittent=False, beneath=True)
    if not (found := await locate_by_average(bench, line)):
        return None
    return _for_quasi_peak(found, MAINS_PERIOD_S)


def _for_quasi_peak(suspect: Suspect, period_s: float) -> Suspect:
    # How high their peaks are says nothing of which polarisation to leave out.
    sightings = tuple(replace(each, level_db=suspect.seen.level_db) for each in suspect.sightings)
    return replace(suspect, detector="qp", sightings=sightings, broadband=True, period_s=period_s)


async def _band(bench: Bench, rough: Suspect) -> Suspect | None:
    section = rough.section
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
    return None if period_s is None or period_s >= SLOW_S else _for_quasi_peak(rough, period_s)


async def drifted_by_average(bench: Bench, suspect: Suspect) -> Suspect | None:
    """After its search: a line beneath pulses that has left its tuning, and where it is now."""
    if suspect.drifting or not suspect.tuned_by_average:
        return None
    if not (found := await locate_by_average(bench, suspect)):
        # The search then followed the pulses alone, perhaps into a null of the line.
        pose = bench.motion.pose
        await bench.motion.go(suspect.seen.pose)
        found = await locate_by_average(bench, suspect)
        await bench.motion.go(pose)
    moved_hz = abs(found.frequency_hz - suspect.frequency_hz) if found else 0.0
    if found and moved_hz > MOVED_RBW * suspect.section.rbw_hz:
        return replace(found, drifting=True, samples=None)
    return None


async def retune_in_band(bench: Bench, suspect: Suspect, ambient: list[Hold]) -> Suspect:
    """At rest at its worst position. Noise hides from the prescan where a band is highest."""
    section, meter = suspect.section, bench.meter
    if not (suspect.in_band and (suspect.weighted or _read_by_peak(suspect))) or suspect.beneath:
        return suspect
    tops_hz = await _tops_hz(bench, suspect, ambient)
    # The quasi-peak scatters less than the peak of random pulses does.
    steadier = "qp" in meter.receiver.abilities.detectors and not section.input.moves
    detector, margins_db = "qp" if steadier else suspect.detector, {}
    for each_hz in dict.fromkeys((suspect.frequency_hz, *tops_hz) if tops_hz else ()):
        reading = await meter.read(section, each_hz, detector, 2 * DWELL_S)
        read_db = reading.level_dbuv + section.correction_at_db(each_hz)
        margins_db[each_hz] = section.lowest_limit_at_db(each_hz) - read_db
    worst_hz = min(margins_db, key=margins_db.__getitem__, default=suspect.frequency_hz)
    return replace(suspect, frequency_hz=worst_hz)


def _read_by_peak(suspect: Suspect) -> bool:
    """A rough band near the limit, at a port or above 1 GHz, where no quasi-peak search follows."""
    section = suspect.section
    if section.narrow or (section.input.moves and section.band is not BAND_E):
        return False
    rough = (suspect.uneven or suspect.intermittent) and not suspect.like_ambient
    return rough and suspect.period_s < SLOW_S and suspect.margin_db <= GUARD_DB


async def _tops_hz(bench: Bench, suspect: Suspect, ambient: list[Hold]) -> list[float]:
    """Where short sweeps find the band highest. They follow it for as long as it rises."""
    section, at_hz, tops_hz = suspect.section, suspect.frequency_hz, list[float]()
    reach_hz = min(band_share(at_hz) * at_hz, REACH_RBW * section.rbw_hz)
    dwell_s = max(MAINS_PERIOD_S, suspect.period_s)
    # Below 30 MHz, a band is many times wider than one sweep.
    for _ in range(MOST_SWEEPS if section.band is BAND_B else 1):
        sweep = await bench.meter.sweep_around(section, at_hz, reach_hz, dwell_s)
        frequency_hz = sweep.frequency_hz
        level_db = smoothed_db(sweep.level_dbuv + section.correction_db(frequency_hz))
        excess_db = level_db - section.lowest_limit_db(frequency_hz)
        # An ambient in the band is not what is sought.
        ambient_db = np.interp(frequency_hz, ambient[0].frequency_hz, highest_db(ambient))
        heard = ambient_db > np.maximum(suspect.ambient_db, level_db - CLEAR_DB) + SAME_DB
        excess_db[heard] = -np.inf
        if not np.isfinite(excess_db.max()):
            break
        tops_hz.append(float(frequency_hz[excess_db.argmax()]))
        if section.band is not BAND_B or not np.isfinite(excess_db).all():
            break
        # A parabola through the whole sweep follows a slope that is lost in the roughness.
        offsets = (frequency_hz - at_hz) / reach_hz
        fitted_db = np.polyval(np.polyfit(offsets, excess_db, 2), offsets)
        before_hz, at_hz = at_hz, float(frequency_hz[fitted_db.argmax()])
        tops_hz.append(at_hz)
        if abs(at_hz - before_hz) < reach_hz / 2:
            break
    return tops_hz[-3:]
