"""From final readings and held sweeps to the outcome."""

from dataclasses import replace

import numpy as np

from controller.cispr.ambient import SUITABLE_BELOW_LIMIT_DB
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Emission, Finding, Outcome, Role, Spectrum, rounded
from controller.cispr.peaks import find_peaks
from controller.cispr.trace import Trace
from controller.cispr.units import Floats, format_frequency, format_range
from controller.methods.equipment.meter import Meter
from controller.methods.equipment.section import Section
from controller.methods.stages import geometry
from controller.methods.stages.ambients import Ambients, runs
from controller.methods.stages.holds import Hold, floor_db, highest_db
from controller.methods.stages.measured import Measured
from controller.methods.stages.preamplifier import record_unchecked
from controller.methods.stages.reduction import Suspect


def record_limits(outcome: Outcome, limits: LimitSet, sections: list[Section]) -> None:
    outcome.note_limits(limits)
    # The lines of one network share their limits.
    for section in {(s.input.device, s.start_hz): s for s in sections}.values():
        outcome.notes += [note for part in section.input.chain.parts for note in part.notes]
        geometry.record(outcome, section)
        for line in section.lines:
            # Named bands lie apart, or one upon another, and are drawn each by itself.
            apart = any(span.segment.name for span in line.spans)
            for piece in [replace(line, spans=(s,)) for s in line.spans] if apart else [line]:
                corners = piece.corners(limits.id, section.start_hz, section.stop_hz)
                outcome.spectra.append(Spectrum("limit", corners))


def finals(outcome: Outcome, measured: list[Measured], meter: Meter) -> list[Emission]:
    """Their emissions. What there is to remark on them goes into `outcome`."""
    found = []
    for each in measured:
        emissions = each.emissions(meter)
        found += emissions
        at = format_frequency(each.final.frequency_hz)
        if any(emission.details["spike_left_out"] for emission in emissions):
            outcome.notes.append(f"At {at}, one isolated spike in a minute was left out.")
        if each.final.vanished and all(e.judgement.code != "vanished" for e in emissions):
            outcome.notes.append(f"{at}: {each.gone}")
        if each.suspect.drifting:
            outcome.notes.append(f"The line at {at} drifts, and was followed.")
    if off := dict.fromkeys(name for each in measured for name in each.final.drives_off):
        outcome.notes.append(f"Drives switched off for the final readings: {', '.join(off)}.")
    return found


def record_left_out(outcome: Outcome, left_out: list[Suspect]) -> None:
    if left_out:
        listed = ", ".join(format_frequency(suspect.frequency_hz) for suspect in left_out[:5])
        outcome.findings.append(
            Finding(
                "too-many-suspects",
                f"{len(left_out)} peaks near or over the limit had no final reading, the worst at "
                f"{listed}.",
                "Raise max_suspects in the plan.",
            )
        )


def record_holds(outcome: Outcome, section: Section, role: Role, holds: list[Hold]) -> None:
    for polarization in dict.fromkeys(each.polarization for each in holds):
        level_db = highest_db([each for each in holds if each.polarization == polarization])
        name = " ".join(filter(None, (section.input.name, polarization)))
        trace = Trace(name, holds[0].frequency_hz, level_db, section.unit, "peak", section.rbw_hz)
        outcome.spectra.append(Spectrum(role, trace))


def record_conditions(
    outcome: Outcome, section: Section, ambient: list[Hold], meter: Meter, rise_db: float
) -> None:
    """`rise_db` is how much the noise rose after the ambient scan, to cure an overload."""
    frequency_hz, ambient_db = ambient[0].frequency_hz, highest_db(ambient)
    limit_db = section.lowest_limit_db(frequency_hz)
    ambients = Ambients(section, ambient)
    # Television channels side by side are no noise floor.
    channels = np.zeros(len(frequency_hz), dtype=bool)
    for run in filter(
        replace(ambients, on=ambient).is_channel, runs(ambient_db > ambients.high_db)
    ):
        channels[run] = True
    noise_db = np.where(channels, ambients.quiet_db, ambient_db)
    outcome.details.setdefault("heard_ambients", []).extend(ambients.heard())
    buried_hz = frequency_hz[floor_db(noise_db) + rise_db > limit_db]
    if len(buried_hz):
        outcome.findings.append(
            Finding(
                "noise-floor",
                f"The noise floor is over the limit within {format_range(*buried_hz[[0, -1]])}.",
                "Use a preamplifier or less attenuation, or measure closer.",
            )
        )
    record_high_ambients(outcome, section, frequency_hz, ambient_db)
    if section in meter.overloaded:
        outcome.findings.append(
            Finding(
                "overload",
                f"{section.label}: the receiver was overloaded with all its attenuation.",
                "Put an attenuator or a filter ahead of it, and measure again.",
            )
        )
    if section.input.name in meter.compressed:
        outcome.findings.append(
            Finding(
                "compression",
                f"{section.input.name}: the preamplifier came near its compression level, where it "
                "reads low and makes signals of its own.",
                "Measure without it, or put an attenuator or a filter ahead of it.",
            )
        )
    else:
        record_unchecked(outcome, meter, section.input)


def record_high_ambients(
    outcome: Outcome, section: Section, frequency_hz: Floats, ambient_db: Floats
) -> None:
    limit_db = section.lowest_limit_db(frequency_hz)
    excess_db = ambient_db - limit_db
    high = [
        int(index)
        for index in find_peaks(frequency_hz, excess_db, section.rbw_hz)
        if excess_db[index] > -SUITABLE_BELOW_LIMIT_DB
    ]
    outcome.details.setdefault("high_ambients", []).extend(
        {
            "frequency_hz": round(frequency_hz[index]),
            "level_db": rounded(ambient_db[index]),
            "limit_db": rounded(limit_db[index]),
            "unit": section.unit.value,
        }
        for index in sorted(high[:200])
    )
    if high:
        outcome.notes.append(
            f"{section.label}: the ambient is not 6 dB under the limit at {len(high)} "
            f"frequencies, the worst being {format_frequency(frequency_hz[high[0]])}."
        )
