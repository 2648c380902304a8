"""Looking beside and under an ambient with a narrower bandwidth: CISPR 16-2-3 A.4.

The ranges that an ambient masks become a section of their own, which is searched like any other.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from controller.cispr.ambient import superposition_db
from controller.cispr.bands import BANDS, step_loss_db
from controller.cispr.final_reading import GUARD_DB, Doubt
from controller.cispr.limits import LimitLine
from controller.cispr.masking import Mask
from controller.cispr.outcome import Emission, Outcome, rounded
from controller.cispr.ranges import Range
from controller.cispr.trace import Trace, index_range
from controller.cispr.units import format_frequency
from controller.methods.equipment.meter import Meter
from controller.methods.equipment.section import Section
from controller.methods.stages.ambients import ADDED_DB, EDGE_DB, Ambients, is_band
from controller.methods.stages.holds import Hold, highest_db
from controller.methods.stages.signals import on_ambient

S = TypeVar("S", bound=Section)

MOST_RANGES, MOST_SWEEP_S = 40, 6.0
# Table A.2: beyond this, a pulsed signal reads too low in the narrower bandwidth.
MOST_CREST_DB = 12.0
# A broadband emission of the EUT this near may go on under the ambient.
NEAR_SHARE, NEAR_LIMIT_DB = 0.1, 6.0
# What Table 4's heights may lose, and how well a held sweep agrees with a final.
PRESCAN_LOSS_DB, SCATTER_DB = 3.0, 1.0


def narrow_section(section: Section, ambient: list[Hold], meter: Meter) -> Section | None:
    """Where the ambient is too high for clause 7 to put a reading down to the EUT."""
    can = meter.receiver.abilities
    narrower_hz = [b.rbw_hz for b in BANDS if b.rbw_hz < section.rbw_hz]
    if not (can.cispr_compliant and narrower_hz and max(narrower_hz) in can.bandwidths_hz):
        return None
    frequency_hz = ambient[0].frequency_hz
    below_db = max(s.segment.ambient_below_limit_db for line in section.lines for s in line.spans)
    excess_db = highest_db(ambient) - section.lowest_limit_db(frequency_hz) + below_db
    # Television channels side by side would pass for the floor between the lines.
    strong = highest_db(ambient) > Ambients(section, ambient).quiet_db + EDGE_DB
    masked = np.flatnonzero((excess_db > 0) & (on_ambient(ambient) | strong))
    groups = np.split(masked, np.flatnonzero(np.diff(masked) > 6) + 1) if len(masked) else []
    narrow, parts = replace(section, rbw_hz=max(narrower_hz)), list[Range]()
    hopeless_db = below_db + _gain_db(narrow)

    def rank(group: NDArray[np.intp]) -> tuple[bool, float]:
        """First the worst of those that it could clear, then the narrowest of the others."""
        top_db = float(excess_db[group].max())
        return (True, len(group)) if top_db > hopeless_db else (False, -top_db)

    for group in sorted(groups, key=rank)[:MOST_RANGES]:
        low_hz, high_hz = frequency_hz[group[[0, -1]]] + [-section.rbw_hz, section.rbw_hz]
        wider = sorted([*parts, (section.clip_hz(float(low_hz)), section.clip_hz(float(high_hz)))])
        if meter.sweep_time_s(replace(narrow, parts_hz=tuple(wider))) <= MOST_SWEEP_S:
            parts = wider
    return within(narrow, parts) if parts else None


def _gain_db(narrow: Section) -> float:
    """The most that the narrower bandwidth takes off a band of noise."""
    return 10 * math.log10(narrow.band.rbw_hz / narrow.rbw_hz) + SCATTER_DB


def may_all_clear(narrow: Section, wide: Ambients) -> bool:
    return bool((wide.off_db <= wide.limit_db + _gain_db(narrow)).all())


def clearable_parts(narrow: Section, ambient: list[Hold]) -> list[Range]:
    """Those in which every peak of the ambient is under the limit in the narrow bandwidth."""
    frequency_hz = ambient[0].frequency_hz
    over = highest_db(ambient) > narrow.lowest_limit_db(frequency_hz)
    return [part for part in narrow.parts_hz if not over[index_range(frequency_hz, *part)].any()]


def parts_worth_searching(narrow: Section, ambient: list[Hold], wide: Ambients) -> list[Range]:
    """After the wide prescan: where the EUT adds something, or where the mask could be lifted."""
    added = wide.added(ADDED_DB)
    # Scatter may add as much to one point, but not to two. Beside a station, one may show it all.
    added[1:] &= added[:-1]
    added = (added | wide.added(2 * ADDED_DB)) & (wide.on_db > wide.limit_db - GUARD_DB)
    over, clearable = wide.on_db > wide.limit_db, clearable_parts(narrow, ambient)
    points = {part: index_range(wide.frequency_hz, *part) for part in narrow.parts_hz}
    if len(clearable) < len(points):
        # There can be no pass, so no minutes go to a television channel, or to a station that its
        # final may show to be under the limit.
        over = wide.on_db > wide.limit_db + PRESCAN_LOSS_DB
        clearable = [part for part in clearable if not is_band(points[part])]
    # What comes and goes may have been away during the narrow scan. It is measured in its lulls.
    passing = np.isfinite(wide.passing_db)
    points = {part: each for part, each in points.items() if not passing[each].any()}
    return [
        part
        for part, each in points.items()
        if added[each].any() or (over[each].any() and part in clearable)
    ]


def within(section: S, parts: list[Range]) -> S:
    return replace(section, start_hz=parts[0][0], stop_hz=parts[-1][1], parts_hz=tuple(parts))


def resolve(
    outcome: Outcome,
    narrow: Section,
    wide: list[Emission],
    readings: list[list[Emission]],
    masks: Sequence[Mask] = (),
) -> list[Emission]:
    """`wide` with what the narrow section's finals have settled.

    A final has a peak and then an average for each limit. `outcome` holds the wide sweeps.
    Within `masks` a line can fail or pass, but nothing is cleared.
    """
    kept = list(wide)
    # The other lines of a network have narrow sections of their own.
    here = [
        each
        for each in wide
        if (each.details["input"], each.labels["line"]) == (narrow.input.name, narrow.input.line)
    ]
    for part, line in itertools.product(narrow.parts_hz, narrow.lines):
        masked = [e for e in _under(here, line, part) if e.judgement.code == "ambient"]
        stays_masked = any(part[0] <= each.frequency_hz <= part[1] for each in masks)
        if not (masked or stays_masked):
            # A real reading in CISPR's bandwidth has decided.
            continue
        inside = [_judged(found) for each in readings if (found := _under(each, line, part))]
        own = [each for each in inside if each.details["origin"] == "eut"]
        kept += [each for each in own if each.judgement.verdict == "fail"]
        passed = [each for each in own if each.judgement.verdict == "pass"]
        if any(_together_db(passed, e.frequency_hz, narrow) > e.evidence.limit_db for e in passed):
            kept = [_crowded(e) if any(e is other for other in masked) else e for e in kept]
            continue
        kept += passed
        if (
            not stays_masked
            and all(each.judgement.verdict == "pass" for each in inside)
            and not any(_beside_broadband(each, here) for each in masked)
            and _explained(outcome, narrow, line, part, own)
        ):
            kept = [each for each in kept if not any(each is other for other in masked)]
            _tell(outcome, masked, narrow.rbw_hz)
    return kept


def _under(emissions: list[Emission], line: LimitLine, part: Range) -> list[Emission]:
    return [
        each
        for each in emissions
        if each.evidence.limit_detector == line.detector and part[0] <= each.frequency_hz <= part[1]
    ]


def _judged(readings: list[Emission]) -> Emission:
    peak, *others = readings
    average = others[0] if others else None
    if average and average.judgement.verdict == "fail":
        if average.judgement.reason:
            return average
        reason = "Over the limit even with a narrower bandwidth and the average detector (A.4)."
        return replace(average, judgement=replace(average.judgement, reason=reason, advice=""))
    if peak.judgement.code != "bandwidth":
        return peak
    # What is left of the ambient has any crest; what is the EUT's must be a line, not pulses.
    crest_db = peak.evidence.level_db - average.evidence.level_db if average else np.inf
    unfit = peak.details["kind"] != "narrowband" or crest_db > MOST_CREST_DB
    if unfit and peak.details["origin"] == "eut":
        return peak
    # What else lies under the ambient is weighed against this run's limit only.
    reason = "It was read beside an ambient, in a way that proves no lower limit than its run's."
    doubt = Doubt("bandwidth", reason, "Measure again, with this limit.", peak.margin_db)
    return peak.rejudged(replace(peak.final, beside_ambient=True).doubted(doubt))


def _together_db(lines: list[Emission], near_hz: float, narrow: Section) -> float:
    """The most that these lines can read in CISPR's bandwidth, tuned within half of it."""
    if not lines:
        return -np.inf
    rbw_hz = narrow.band.rbw_hz
    tuned_hz = near_hz + rbw_hz * np.linspace(-0.5, 0.5, 21)
    offsets = (tuned_hz[:, None] - [each.frequency_hz for each in lines]) / rbw_hz
    levels_db = [each.evidence.level_db for each in lines] - step_loss_db(2.0, 1.0) * offsets**2
    return float(20 * np.log10((10 ** (levels_db / 20)).sum(axis=1).max() + 1e-30))


def _crowded(masked: Emission) -> Emission:
    reason = (
        f"{masked.judgement.reason} In a narrower bandwidth the EUT has several lines there, "
        "which together may be over the limit."
    )
    return replace(masked, judgement=replace(masked.judgement, reason=reason))


def _beside_broadband(masked: Emission, wide: list[Emission]) -> bool:
    return any(
        each.details["kind"] != "narrowband"
        and each.details["origin"] == "eut"
        and each.margin_db < NEAR_LIMIT_DB
        and abs(each.frequency_hz / masked.frequency_hz - 1) < NEAR_SHARE
        for each in wide
        if each is not masked
    )


def _explained(
    outcome: Outcome, narrow: Section, line: LimitLine, part: Range, own: list[Emission]
) -> bool:
    """Whether all that the EUT adds in the wide bandwidth is harmless, or was seen in the narrow.

    The held sweeps tell, by A.5: a masked final stands where the ambient is highest, not the EUT.
    """

    def held(role: str) -> dict[str, Trace]:
        return {
            each.trace.name: share
            for each in outcome.spectra
            if each.role == role
            and f"{each.trace.name} ".startswith(f"{narrow.input.name} ")
            and each.trace.rbw_hz != narrow.rbw_hz
            and each.trace.start_hz <= sum(part) / 2 <= each.trace.stop_hz
            and (share := each.trace.between(*part))
        }

    on, off = held("prescan"), held("ambient")
    if not on or on.keys() - off.keys():
        return False
    for name, trace in on.items():
        off_db = np.interp(trace.frequency_hz, off[name].frequency_hz, off[name].level_db)
        limit_db = line.level_db(trace.frequency_hz)
        for index in np.flatnonzero(trace.level_db > limit_db - PRESCAN_LOSS_DB):
            sum_db = trace.level_db[index]
            added_db = sum_db - superposition_db(sum_db, off_db[index])
            seen_db = _together_db(own, trace.frequency_hz[index], narrow)
            harmless_db = limit_db[index] - PRESCAN_LOSS_DB
            if added_db > max(harmless_db, min(seen_db + SCATTER_DB, limit_db[index])):
                return False
    return True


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
            f"An ambient masks the limit at {format_frequency(each.frequency_hz)}. In "
            f"{format_frequency(rbw_hz)}, every peak there is under it (CISPR 16-2-3 A.4)."
        )
