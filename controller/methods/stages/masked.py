"""From a section's masks to the result's `masked`, and to the finding that withholds the pass."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.cispr.broadcasts import band_name
from controller.cispr.masking import Mask, masked_share, merged, remedy
from controller.cispr.outcome import Emission, Finding, Json, Outcome, rounded
from controller.methods.equipment.section import Section
from controller.methods.stages.ambients import Ambients

MASKED = "masked"


def is_masked(emission: Emission) -> bool:
    judgement = emission.judgement
    foreign = emission.details.get("ambient_only") and judgement.verdict == "inconclusive"
    return bool(foreign or judgement.code == "ambient")


def masks_of_finals(emissions: Sequence[Emission], ambients: Ambients) -> list[Mask]:
    """Where it took a final to show that an ambient masks the limit."""
    section, masks = ambients.section, []
    for each in filter(is_masked, emissions):
        at_hz, details = each.frequency_hz, each.details
        if details["input"] != section.input.name or section.clip_hz(at_hz) != at_hz:
            continue
        run = ambients.run_at(at_hz)
        scanned = bool((ambients.off_db > ambients.high_db)[run].any())
        level_db = details["peak_db"] if details["ambient_only"] else details["ambient_peak_db"]
        # The noise floor has a finding of its own.
        if scanned or details["ambient_only"] or level_db > ambients.high_db[run].max():
            mask = ambients.mask(run, comes_and_goes=not scanned)
            edges_hz = {"start_hz": min(mask.start_hz, at_hz), "stop_hz": max(mask.stop_hz, at_hz)}
            masks.append(replace(mask, **edges_hz, frequency_hz=at_hz, ambient_db=level_db))  # type: ignore[arg-type]
    return masks


def record_masked(outcome: Outcome, section: Section, masks: Sequence[Mask]) -> None:
    if not (masks := merged(masks)):
        return
    outcome.masked += [_row(section, mask) for mask in masks]
    share = masked_share((each.range_hz for each in masks), section.ranges)
    outcome.findings.append(
        Finding(
            MASKED,
            f"{section.label}: ambients mask {100 * share:.2g} % of the band, which could not be "
            f"judged. Masked ranges: {len(masks)}.",
            "Measure the masked ranges closer, at a quiet hour or in a shielded room.",
        )
    )


def mask_of(row: Json) -> Mask:
    return Mask(**{name: row[name] for name in Mask.__dataclass_fields__})


def _row(section: Section, mask: Mask) -> Json:
    at_hz = mask.frequency_hz
    if not np.isfinite(section.lowest_limit_at_db(at_hz)):
        at_hz = min(section.edges_hz(), key=lambda edge_hz: abs(edge_hz - at_hz))
    lowest = min(section.lines, key=lambda line: float(line.level_db(np.array([at_hz]))[0]))
    limit_db, span = lowest.at(at_hz)
    closer_m, advice = remedy(span, limit_db, mask.ambient_db)
    remedies = ["quiet-hour", "shielded-room"]
    return {
        "start_hz": int(np.floor(mask.start_hz)),
        "stop_hz": int(np.ceil(mask.stop_hz)),
        "share": masked_share([mask.range_hz], section.ranges),
        "input": section.input.name,
        "band": band_name(mask.frequency_hz),
        "frequency_hz": round(mask.frequency_hz),
        "ambient_db": rounded(mask.ambient_db),
        "limit_db": rounded(limit_db),
        "unit": section.unit.value,
        "comes_and_goes": mask.comes_and_goes,
        "last_heard_at": mask.last_heard_at,
        "closer_distance_m": closer_m,
        "remedies": ["closer", *remedies] if closer_m else remedies,
        "advice": advice,
        "estimates": [],
    }
