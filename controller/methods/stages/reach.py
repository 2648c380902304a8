"""Which bursts the scans catch, and how many sweeps it takes (CISPR 16-2-3 6.5.4 and B.8).

A burst is caught if a sweep meets it, and if the antenna then stands where it shows over the
noise. Each hold starts at another phase of the cycle, so the holds' chances multiply.
"""

import math
from dataclasses import dataclass

import numpy as np

from controller.cispr.outcome import Finding, Outcome, rounded
from controller.cispr.peaks import RECORD_DEPTH_DB
from controller.methods.equipment.bench import Eut
from controller.methods.equipment.meter import STAGGER_SHARE, Meter
from controller.methods.equipment.section import Section
from controller.methods.stages.holds import floor_db, highest_db
from controller.methods.stages.memory import Work
from controller.methods.stages.search import Prescan
from controller.methods.stages.timing import ABOVE_NOISE_DB, watch_s

USUAL_BURST_S = 0.05
# The chance of escape that a pass allows, and that which the sweeps aim at.
MOST_CHANCE, AIMED_CHANCE = 0.01, 0.003
# The chance is that of a line whose peak is this far over the limit where it is highest.
OVER_DB = 2.0
# The shortest time constant of an average detector's meter.
METER_TIME_CONSTANT_S = 0.1
# How far under its highest such a line still shows, until the ambient scan tells.
USUAL_DEPTH_DB = 12.0
# The sweeps for bursts in one section, and in one view of a tripod.
LONGEST_S, LONGEST_AT_REST_S = 7200.0, 600.0
# A scan in motion may let its steps run a quarter over.
SURE_STEPS_SHARE = 0.75
SURE_MISS = 0.03
# By kind of input: how far the highest field is over the mean power of its polarisation, and the
# share of the prescan that is in this polarisation. The ground's reflection alone adds 6 dB.
_PATTERNS = {"antenna": (9.0, 1 / 2), "loop": (4.0, 1 / 3)}


@dataclass(frozen=True)
class Coverage:
    """The places from which a section is swept, and the share of them that show a line."""

    places: float
    share: float = 1.0
    longest_s: float = LONGEST_AT_REST_S


def burst_s(eut: Eut) -> float:
    return eut.burst_s or USUAL_BURST_S


def has_bursts(eut: Eut) -> bool:
    return eut.cycle_s > burst_s(eut)


def visible_share(section: Section, depth_db: float) -> float:
    """Of all positions, those within `depth_db` of the highest, in a field that is Rayleigh."""
    if depth_db <= 0 or not section.input.moves:
        return float(depth_db > 0)
    crest_db, polarized = _PATTERNS[section.input.kind]
    return polarized * math.exp(-(10 ** ((crest_db - depth_db) / 10)))


def depth_db(work: Work, eut: Eut, noise_rise_db: float) -> float:
    """How far under its highest a burst is still followed up, where the noise leaves least room."""
    if not work.ambient:
        return USUAL_DEPTH_DB
    section, frequency_hz = work.section, work.ambient[0].frequency_hz
    # The most that an average meter shows of it: its duty, and the swing that one burst gives.
    average_db = 20 * math.log10(
        min(1.0, burst_s(eut) * (1 / eut.cycle_s + 1 / math.e / METER_TIME_CONSTANT_S))
    )
    peaks_db = [
        line.level_db(frequency_hz) + OVER_DB - (average_db if line.detector == "av" else 0.0)
        for line in section.lines
    ]
    noticed_db = np.maximum(
        floor_db(highest_db(work.ambient)) + noise_rise_db + ABOVE_NOISE_DB,
        section.lowest_limit_db(frequency_hz) - RECORD_DEPTH_DB,
    )
    limited = np.isfinite(noticed_db)
    return float(np.min(np.min(peaks_db, axis=0)[limited] - noticed_db[limited], initial=np.inf))


def prescan_coverage(
    meter: Meter, search: Prescan, work: Work, eut: Eut, noise_rise_db: float
) -> Coverage:
    section = work.section
    # With holds this long, the moves count for nothing, and what is left is the number of steps.
    with meter.holding(section, 10**6):
        time_s = sum(step.time_s for step in search.steps(section) if step.stage == "prescan")
        places = time_s / meter.sweep_time_s(section)
    share = visible_share(section, depth_db(work, eut, noise_rise_db))
    return Coverage(places, share * (SURE_STEPS_SHARE if section.input.moves else 1.0), LONGEST_S)


def meeting_chance(meter: Meter, section: Section, eut: Eut) -> float:
    """That one hold meets a burst. It is no less for a burst that comes more often."""
    if meter.outwaits(section):
        return 1.0
    sweep_s, window_s = meter.measured_sweep_s(section), burst_s(eut) + meter.sweep_dwell_s(section)
    swept_s = meter.repeats(section) * min(window_s, sweep_s)
    return min(1.0, window_s / min(sweep_s, eut.cycle_s), swept_s / eut.cycle_s)


def escape_chance(meter: Meter, section: Section, eut: Eut, coverage: Coverage) -> float:
    missed = (1 - meeting_chance(meter, section, eut)) ** meter.holds.get(section, 1)
    return float((1 - coverage.share * (1 - missed)) ** coverage.places)


def plan_holds(meter: Meter, section: Section, eut: Eut, coverage: Coverage) -> None:
    """Set how many holds each place gets. If too many are needed, no time is spent on them."""
    meter.holds.pop(section, None)
    if not has_bursts(eut) or meeting_chance(meter, section, eut) == 1:
        return
    meter.holds[section] = 1
    most = max(1, int(coverage.longest_s / (coverage.places * meter.sweep_time_s(section))))
    if coverage.share < 1 and (meeting := meeting_chance(meter, section, eut)) < 1:
        # Once a place is all but sure to meet a burst, only more places would help.
        most = min(most, math.ceil(math.log(SURE_MISS) / math.log1p(-meeting)))
    while meter.holds[section] < most:
        if escape_chance(meter, section, eut, coverage) <= AIMED_CHANCE:
            return
        meter.holds[section] += 1
    if escape_chance(meter, section, eut, coverage) >= MOST_CHANCE:
        meter.holds[section] = 1


def shortest_burst_s(meter: Meter, section: Section) -> float:
    """A receiver that does not outwait the cycle must come by while the burst lasts."""
    if meter.outwaits(section):
        return 1 / section.rbw_hz
    staggered = 1 + STAGGER_SHARE * (meter.repeats(section) == 1)
    return meter.measured_sweep_s(section) * staggered


def record_reach(
    outcome: Outcome, meter: Meter, section: Section, eut: Eut, coverage: Coverage | None
) -> list[Finding]:
    """The worst of all sections, and what withholds the pass. An unfinished scan covers nothing.

    Past the cycle, a burst is caught only at the timing check.
    """
    outwaits, dwell_s = meter.outwaits(section), meter.sweep_dwell_s(section)
    shortest_s, cycle_s = shortest_burst_s(meter, section), meter.cycle_s.get(section, 0.0)
    everywhere_s = dwell_s if outwaits else cycle_s * (meter.repeats(section) > 1)
    reach = {
        "shortest_burst_s": float(f"{shortest_s:.2g}"),
        "longest_period_s": rounded(dwell_s if outwaits else watch_s(cycle_s)),
        "longest_period_at_every_position_s": rounded(max(everywhere_s, dwell_s)),
    }
    # A narrow section is swept only where an ambient masks the wide one.
    reach = {} if section.narrow else reach
    if not has_bursts(eut):
        outcome.limit_reach(reach)
        untimed = eut.burst_s and not eut.cycle_s and eut.burst_s < shortest_s
        return [_without_cycle(section, shortest_s, eut)] if untimed else []
    chance = escape_chance(meter, section, eut, coverage) if coverage else 1.0
    declared = {"burst_s": burst_s(eut), "cycle_s": eut.cycle_s}
    outcome.limit_reach(reach | declared | {"escape_chance": math.ceil(chance * 1e4) / 1e4})
    if coverage is None or chance < MOST_CHANCE:
        return []
    return [_may_escape(meter, section, eut, coverage)]


def _without_cycle(section: Section, sweep_s: float, eut: Eut) -> Finding:
    return Finding(
        "bursts-not-sought",
        f"{section.label}: a sweep takes {sweep_s:.2g} s, and could miss bursts of "
        f"{burst_s(eut):g} s. The plan does not say how often they come.",
        "Declare eut.cycle, and repeat.",
    )


def _may_escape(meter: Meter, section: Section, eut: Eut, coverage: Coverage) -> Finding:
    reason = (
        f"{section.label}: a burst of {burst_s(eut):g} s in every {eut.cycle_s:g} s could escape "
        "the sweeps more than once in 100."
    )
    if (1 - coverage.share * (1 - SURE_MISS)) ** coverage.places >= MOST_CHANCE:
        reason += " The noise floor is too near the limit for it to show."
        advice = "Use a preamplifier or less attenuation, or measure closer."
    else:
        reason += f" Enough of them would take over {coverage.longest_s / 60:g} min."
        advice = (
            "Measure in narrower plans, lower the noise floor, or shorten the EUT's cycle. If its "
            "bursts are longer, declare eut.burst."
        )
        if not meter.receiver.abilities.parallel_hz:
            advice += " A receiver with a time-domain scan is far quicker."
    return Finding("bursts-not-sought", reason, advice)
