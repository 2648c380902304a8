"""Where the peak detector ranks positions unlike the limit's: CISPR 16-2-3 8.4 and 8.5.

Two sources on one frequency each have their own pattern. The one with the higher peak leads a
search by peak, and the other may have the higher quasi-peak or average.
"""

from dataclasses import replace

from controller.cispr.detectors import DETECTOR_NAMES
from controller.cispr.final_reading import SLACK_DB, Doubt
from controller.cispr.outcome import Emission
from controller.methods.equipment.meter import Meter
from controller.methods.equipment.section import Section
from controller.methods.stages.measured import Measured
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.refinement import LINE_DB
from controller.methods.stages.selection import WINDOW_DB
from controller.methods.stages.watch import Observation

# This far off tune, a line reads 0.15 dB low. Within the second, two finals are of one emission.
TUNED_RBW, SAME_RBW = 0.08, 0.5
_VERDICTS = ("fail", "inconclusive", "pass")


def is_pulsed(measured: Measured) -> bool:
    return any(_has_crest(measured, seen) for seen in measured.final.observations)


def _has_crest(measured: Measured, seen: Observation) -> bool:
    crest_db = _own_peak_dbuv(measured, seen, measured.final.peak_dbuv) - max(seen.readings_dbuv)
    return seen.detector != "peak" and crest_db > SLACK_DB and not measured.final.vanished


def _own_peak_dbuv(measured: Measured, seen: Observation, peak_dbuv: float) -> float:
    correction_db = measured.correction_db
    return measured.suspect.own_peak_db(peak_dbuv + correction_db, seen.detector) - correction_db


def is_measured(line: Suspect, finals: list[Measured]) -> bool:
    """Whether a line that the average scan found has had the final that it needs."""
    return any(
        _within(each, line.section, line.frequency_hz, TUNED_RBW)
        and (each.suspect.beneath or not (line.section.input.moves and is_pulsed(each)))
        for each in finals
    )


def unranked(finals: list[Measured], meter: Meter) -> list[Suspect]:
    """Those to search again with the limit's detector, as a peak over the limit proves nothing."""
    due = []
    for each in finals:
        suspect, rise_db = each.suspect, each.suspect.section.later_rise_db
        for seen, emission in zip(each.final.observations, each.emissions(meter), strict=True):
            gain_db = _unranked_db(each, seen, finals)
            if gain_db and emission.margin_db >= 0 and emission.margin_db < gain_db + rise_db:
                # How high their peaks are says nothing of which polarisation to leave out.
                level_db = suspect.seen.level_db
                again = replace(
                    suspect,
                    frequency_hz=each.final.frequency_hz,
                    sightings=tuple(replace(s, level_db=level_db) for s in suspect.sightings),
                    period_s=each.final.period_s,
                    detector=seen.detector,
                    average_db=None,
                    samples=None,
                )
                due.append(again)
    return due


def _unranked_db(measured: Measured, seen: Observation, finals: list[Measured]) -> float:
    """How much higher this detector could read at a position that the search did not choose."""
    section, final = measured.suspect.section, measured.final
    if section.narrow or not (
        section.input.moves and measured.maximized and _has_crest(measured, seen)
    ):
        return 0.0
    if any(
        each.suspect.detector == seen.detector
        # The second search of a band ends at its top, which may lie far from the first.
        and (
            _within(each, section, final.frequency_hz, SAME_RBW) or _searched_again(measured, each)
        )
        for each in finals
    ):
        return 0.0
    peak_dbuv = max(final.sought_db - measured.correction_db, final.peak_dbuv)
    gain_db = _own_peak_dbuv(measured, seen, peak_dbuv) - seen.level_dbuv
    if seen.detector == "av" and measured.suspect.scanned_db is not None:
        scanned_dbuv = measured.suspect.scanned_db - measured.correction_db
        gain_db = min(gain_db, max(scanned_dbuv - seen.level_dbuv, 0.0) + WINDOW_DB)
    # A burst that was never met again has as large a doubt already.
    return 0.0 if seen.shortfall_db + SLACK_DB > gain_db - 0.01 else gain_db


def _searched_again(first: Measured, second: Measured) -> bool:
    return first.suspect.identity[:3] == second.suspect.identity[:3]


def _within(measured: Measured, section: Section, frequency_hz: float, rbw: float) -> bool:
    offset_hz = abs(measured.final.frequency_hz - frequency_hz)
    return measured.suspect.section is section and offset_hz < rbw * section.rbw_hz


def combine(finals: list[Measured], emissions: list[Emission]) -> list[Emission]:
    """The emissions of these finals with their doubts, and only the worst of one read twice."""
    sources = [(each, seen) for each in finals for seen in each.final.observations]
    judged = []
    for (measured, seen), emission in zip(sources, emissions, strict=True):
        doubts = _doubts(measured, seen, finals)
        judged.append(emission.rejudged(emission.final.doubted(*doubts)) if doubts else emission)

    kept: list[int] = []
    for index in sorted(range(len(judged)), key=lambda index: _severity(judged[index])):
        if not any(_repeats(sources[index], sources[other]) for other in kept):
            kept.append(index)
    return [judged[index] for index in sorted(kept)]


def _severity(emission: Emission) -> tuple[int, float]:
    return _VERDICTS.index(emission.judgement.verdict), emission.margin_db


def _repeats(one: tuple[Measured, Observation], other: tuple[Measured, Observation]) -> bool:
    (first, first_seen), (second, second_seen) = one, other
    return (
        (first.suspect.weighted or second.suspect.weighted)
        and first_seen.limit_detector == second_seen.limit_detector
        and _within(first, second.suspect.section, second.final.frequency_hz, SAME_RBW)
    )


def _doubts(measured: Measured, seen: Observation, finals: list[Measured]) -> list[Doubt]:
    suspect, name, doubts = measured.suspect, DETECTOR_NAMES[seen.detector], []
    if gain_db := _unranked_db(measured, seen, finals):
        reason = f"It was maximised by its peak, and its {name} may be higher at another position."
        advice = "Measure again, with this limit in the plan."
        doubts.append(Doubt("peak-maximized", reason, advice, gain_db))
    seen_db = [suspect.average_db - LINE_DB] if suspect.average_db is not None else []
    if suspect.weighted_db is not None and seen.detector == suspect.detector:
        seen_db.append(suspect.weighted_db - SLACK_DB)
    level_db = seen.level_dbuv + measured.correction_db
    if (short_db := max(seen_db, default=level_db) - level_db) > 0:
        reason = f"Its {name} was at least {short_db:.1f} dB higher during the search."
        doubts.append(Doubt("not-repeated", reason, "Declare eut.cycle, and repeat.", short_db))
    return doubts
