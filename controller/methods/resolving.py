"""Looking beside and under an ambient with a narrower bandwidth: CISPR 16-2-3 A.4.

The ranges that an ambient masks become a section of their own, which is searched like any other.
"""

from dataclasses import replace

import numpy as np

from controller.cispr.ambient import superposition_db
from controller.cispr.bands import BANDS
from controller.cispr.outcome import Emission, Outcome, rounded
from controller.cispr.ranges import Range
from controller.cispr.units import format_frequency
from controller.cispr.verdict import Judgement
from controller.methods.holds import Hold, highest_db
from controller.methods.meter import Meter
from controller.methods.section import Section

MOST_RANGES, MOST_SWEEP_S = 40, 6.0
# Table A.2: beyond this, a pulsed signal reads too low in the narrower bandwidth.
MOST_CREST_DB = 12.0
# A broadband emission of the EUT this near may go on under the ambient.
NEAR_SHARE, NEAR_LIMIT_DB = 0.1, 6.0
UNCHANGED_DB = 1.0


def narrow_section(section: Section, ambient: list[Hold], meter: Meter) -> Section | None:
    """Where the ambient is too high for clause 7 to put a reading down to the EUT."""
    can = meter.receiver.abilities
    narrower_hz = [b.rbw_hz for b in BANDS if b.rbw_hz < section.rbw_hz]
    if not (can.cispr_compliant and narrower_hz and max(narrower_hz) in can.bandwidths_hz):
        return None
    frequency_hz = ambient[0].frequency_hz
    below_db = max(s.segment.ambient_below_limit_db for line in section.lines for s in line.spans)
    excess_db = highest_db(ambient) - section.lowest_limit_db(frequency_hz) + below_db
    masked = np.flatnonzero(excess_db > 0)
    groups = np.split(masked, np.flatnonzero(np.diff(masked) > 6) + 1) if len(masked) else []
    narrow, parts = replace(section, rbw_hz=max(narrower_hz)), list[Range]()
    for group in sorted(groups, key=lambda group: -excess_db[group].max())[:MOST_RANGES]:
        low_hz, high_hz = frequency_hz[group[[0, -1]]] + [-section.rbw_hz, section.rbw_hz]
        wider = sorted([*parts, (section.clip_hz(float(low_hz)), section.clip_hz(float(high_hz)))])
        if meter.sweep_time_s(replace(narrow, parts_hz=tuple(wider))) <= MOST_SWEEP_S:
            parts = wider
    return within(narrow, parts) if parts else None


def within(section: Section, parts: list[Range]) -> Section:
    return replace(section, start_hz=parts[0][0], stop_hz=parts[-1][1], parts_hz=tuple(parts))


def resolve(
    outcome: Outcome, narrow: Section, wide: list[Emission], readings: list[list[Emission]]
) -> list[Emission]:
    """`wide` with what the narrow section's finals (each a peak, then an average) have settled."""
    kept, lines = list(wide), [_judged(each) for each in readings]
    for low_hz, high_hz in narrow.parts_hz:
        masked = [
            e for e in wide if low_hz <= e.frequency_hz <= high_hz and e.judgement.code == "ambient"
        ]
        inside = [each for each in lines if low_hz <= each.frequency_hz <= high_hz]
        own = [each for each in inside if each.details["origin"] == "eut"]
        if not masked:
            # A real reading in CISPR's bandwidth has decided.
            continue
        kept += [each for each in own if each.judgement.verdict != "inconclusive"]
        clear = all(each.judgement.verdict == "pass" for each in inside)
        if clear and all(_explained(each, own, wide) for each in masked):
            kept = [each for each in kept if not any(each is other for other in masked)]
            _tell(outcome, masked, narrow.rbw_hz)
    return kept


def _judged(readings: list[Emission]) -> Emission:
    peak, *others = readings
    average = others[0] if others else None
    if average and average.judgement.verdict == "fail":
        return average
    if peak.judgement.code != "bandwidth":
        return peak
    # What is left of the ambient has any crest; what is the EUT's must be a line, not pulses.
    crest_db = peak.evidence.level_db - average.evidence.level_db if average else np.inf
    unfit = peak.details["kind"] != "narrowband" or crest_db > MOST_CREST_DB
    if unfit and peak.details["origin"] == "eut":
        return peak
    reason = "Read beside an ambient, with a narrower bandwidth and the peak detector (Table A.2)."
    return replace(peak, judgement=Judgement("pass", "narrow-bandwidth", reason, ""))


def _explained(masked: Emission, own: list[Emission], wide: list[Emission]) -> bool:
    """Whether all that the EUT adds in the wide bandwidth has been seen in the narrow one."""
    if any(
        each.details["kind"] != "narrowband"
        and each.details["origin"] == "eut"
        and each.margin_db < NEAR_LIMIT_DB
        and abs(each.frequency_hz / masked.frequency_hz - 1) < NEAR_SHARE
        for each in wide
        if each is not masked
    ):
        return False
    level_db, ambient_db = masked.evidence.level_db, masked.evidence.ambient_db
    if ambient_db is None or level_db < ambient_db + UNCHANGED_DB:
        return ambient_db is not None
    added_db = level_db - superposition_db(level_db, ambient_db)
    return any(each.evidence.level_db > added_db - 3.0 for each in own)


def _tell(outcome: Outcome, masked: list[Emission], rbw_hz: float) -> None:
    for each in masked:
        outcome.details.setdefault("resolved_ambients", []).append(
            {
                "frequency_hz": round(each.frequency_hz),
                "level_db": rounded(each.evidence.level_db),
                "limit_db": rounded(each.evidence.limit_db),
                "unit": each.unit.value,
                "rbw_hz": rbw_hz,
            }
        )
        outcome.notes.append(
            f"An ambient is over the limit at {format_frequency(each.frequency_hz)}. In "
            f"{format_frequency(rbw_hz)}, every peak there is under it (CISPR 16-2-3 A.4)."
        )
