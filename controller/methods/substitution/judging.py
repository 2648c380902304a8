"""From the generator's level to an emission's radiated power, and to the level that is judged."""

from dataclasses import replace

import numpy as np

from controller.cispr import substitution as rules
from controller.cispr.final_reading import UNBOUNDED_DB, Doubt
from controller.cispr.outcome import Departure, Emission, Json, Outcome, rounded
from controller.methods.stages.carrier import Tone
from controller.methods.substitution import levelling
from controller.methods.substitution.setup import Setup, takes_horn

# Paths that differ by less than this count as alike.
PATH_SCATTER_DB = 1.0

_DOUBTS = {
    "barred": ("generator.barred closes this frequency.", "Measure its field strength instead."),
    "ceiling": (
        "The generator reached generator.max_dbm before it matched the reading, clear of noise.",
        "Use a sending antenna with more gain or a shorter cable, or measure closer.",
    ),
    "no-carrier": ("The generator was not heard.", "Check it, its cable and its antenna."),
    "not-levelled": ("The reading did not settle on the EUT's.", "Check the cables, and repeat."),
    "overload": ("The carrier overloaded the receiver.", "Put an attenuator ahead of it."),
    "site-check": (
        "The site did not pass its check here: 100 mm may change the reading by only 1.5 dB.",
        "Move away from whatever reflects, and repeat.",
    ),
    "near-field": (
        "The antenna was not shown to be in the far field.",
        "Measure farther away, or give transition_distances.",
    ),
    "no-quiet-frequency": (
        "The EUT stays on, and is not 20 dB lower anywhere within two bandwidths.",
        "Have the EUT switched off, or measure its field strength instead.",
    ),
    "ambient": (
        "It is an ambient, and too near the limit to rule out the EUT's power beneath it.",
        "Measure closer, or at an hour when the ambient is quiet.",
    ),
    "unattributed": (
        "The EUT stayed on, and nothing shows that this is its emission and no ambient.",
        "Give transition_distances, to see whether it falls with the distance from the EUT.",
    ),
}


def invalid(emission: Emission, code: str) -> Emission:
    return emission.rejudged(emission.final.doubted(Doubt.invalid(code, *_DOUBTS[code])))


def ambient(emission: Emission, rise_db: float) -> Emission:
    """An ambient is known only as a field, and may rise as the others did."""
    doubt = Doubt("ambient", *_DOUBTS["ambient"], rise_db, UNBOUNDED_DB)
    return emission.rejudged(emission.final.doubted(doubt))


def judged(outcome: Outcome, setup: Setup, seen: Emission, tone: Tone, match: Json) -> Emission:
    """The emission at the level that its power gives. Its row goes into `outcome`."""
    row: Json = {"frequency_hz": round(seen.frequency_hz), "polarization": seen.polarization}
    row |= {"attitude": seen.details["attitude"], **match}
    emission, code = seen, match["code"]
    if code in (None, "site-check"):
        level_dbm = match["generator_dbm"] + match["reading_dbuv"] - match["carrier_dbuv"]
        power_dbpw = levelling.power_dbpw_of(tone, level_dbm, setup.flat_face)
        field_db, equation = rules.field_for_limit_dbuv_m(
            power_dbpw, seen.frequency_hz, seen.polarization or "vertical", seen.span
        )
        rise_db = field_db + seen.span.offset_db - seen.evidence.level_db
        found = {"erp_dbpw": rounded(power_dbpw), "equation": equation}
        row |= found | {"standard_field_dbuv_m": rounded(field_db)}
        row |= {"sender_gain_dbd": rounded(levelling.gain_dbd(tone))}
        details: Json = seen.details | found | {"substitution_db": rounded(rise_db)}
        if "level_at_3m_db" in details:
            details["level_at_3m_db"] = rounded(details["level_at_3m_db"] + rise_db)
        emission = replace(seen.rejudged(seen.final.shifted(rise_db)), details=details)
        if (hidden_db := _hidden_db(outcome, seen, rise_db)) > PATH_SCATTER_DB:
            reason = (
                f"Another way around the EUT loses {hidden_db:.1f} dB more, and may hide a lobe."
            )
            advice = "Measure where the view of the EUT is as clear from every side."
            doubt = Doubt("obstructed", reason, advice, hidden_db)
            emission = emission.rejudged(emission.final.doubted(doubt))
        if not takes_horn(seen) and levelling.gain_dbd(tone) > rules.DIPOLE_LIKE_DBD:
            text = f"{tone.sender.name} has more gain than a dipole, and so another pattern."
            clause = "CISPR 16-2-3 " + ("7.5.4.2.2" if setup.installed else "7.4.2")
            outcome.departures.append(Departure("not-a-dipole", clause, text))
    if setup.stays_on and seen.details.get("transition_m") is None:
        doubt = Doubt("unattributed", *_DOUBTS["unattributed"], lower_db=UNBOUNDED_DB)
        emission = emission.rejudged(emission.final.doubted(doubt))
        emission = replace(emission, details=emission.details | {"origin": "unknown"})
    if code := code or (None if setup.is_far(seen) else "near-field"):
        emission = invalid(emission, code)
    row |= {"verdict": emission.judgement.verdict, "code": emission.judgement.code}
    outcome.details.setdefault("substitution", []).append(row)
    outcome.notes += [note for part in tone.sender.chain.parts for note in part.notes]
    return emission


def _hidden_db(outcome: Outcome, seen: Emission, rise_db: float) -> float:
    """In a walk, the highest field need not lie in the direction of the highest power."""
    paths: dict[float | None, dict[float, float]] = {}
    for row in outcome.details.get("substitution_path", ()):
        if row["polarization"] == seen.polarization:
            paths.setdefault(row["azimuth_deg"], {})[row["frequency_hz"]] = row["rise_db"]
    rises_db = [
        float(np.interp(seen.frequency_hz, sorted(path), [path[hz] for hz in sorted(path)]))
        for path in paths.values()
    ]
    return max(rises_db) - max(min(rises_db), rise_db) if rises_db else 0.0
