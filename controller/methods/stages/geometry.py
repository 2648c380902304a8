"""What the antenna's place and attitude add to a final reading: its doubts, and its record."""

from collections.abc import Iterator

from controller.cispr.bands import BAND_E
from controller.cispr.beams import USUAL_DISTANCE_M
from controller.cispr.distance import distance_correction_db
from controller.cispr.erp import erp_dbpw
from controller.cispr.final_reading import Doubt
from controller.cispr.in_situ import root_sum_square_db
from controller.cispr.limits import Span
from controller.cispr.outcome import Json, Outcome, rounded
from controller.methods.equipment.motion import FLAT, Pose, view_deg
from controller.methods.equipment.section import Section
from controller.methods.stages.final import Final
from controller.methods.stages.reduction import Suspect

# Less than this is lost in the readings' scatter.
LEAST_TILT_DB = 0.1
# CISPR 16-2-3 equations 9a and 9b: what the reflection adds to a field, or takes from it.
GROUND_GAIN_DB, GROUND_LOSS_DB, GROUND_LOSS_UP_TO_HZ = 6.0, 5.0, 90e6


def polarization_of(section: Section, pose: Pose) -> tuple[str | None, float | None]:
    """With an upright loop's orientation. A loop's polarisation is that of its plane."""
    if pose.polarization == FLAT:
        return "horizontal", None
    if pose.polarization and section.input.kind == "loop":
        return "vertical", view_deg(pose.polarization)
    return pose.polarization, None


def unsought_db(suspect: Suspect, final: Final, level_db: float) -> float:
    """What may lie between coarse steps. Whatever could have reached the focus was sought."""
    section = suspect.section
    if section.coarse_steps is None:
        return 0.0
    spare_db = section.focus_db(final.frequency_hz) - max(level_db, _found_db(suspect, final))
    return max(0.0, min(section.coarse_steps.loss_db(final.frequency_hz), spare_db))


def doubts(suspect: Suspect, final: Final) -> Iterator[Doubt]:
    section = suspect.section
    tilt_db = _tilt_db(suspect, final)
    if tilt_db >= LEAST_TILT_DB:
        higher_db = tilt_db + section.search_loss_db
        reason = (
            "The loop picks it up both upright and flat. Tilted between the two, it may read "
            f"{higher_db:.1f} dB higher."
        )
        advice = "Tilt the loop by hand for the highest reading, or lower the emission."
        yield Doubt("tilted-field", reason, advice, higher_db)
    if section.over_ground and _has_erp_limit(section):
        reason = "The limit is an ERP, and the ground's reflection changes the field that it gives."
        advice = 'Measure the power with method = "substitution".'
        higher_db = GROUND_LOSS_DB if final.frequency_hz < GROUND_LOSS_UP_TO_HZ else 0.0
        yield Doubt("ground-reflection", reason, advice, higher_db, GROUND_GAIN_DB)


def details(suspect: Suspect, final: Final, span: Span, level_db: float) -> Json:
    section, told = suspect.section, Json()
    if (other_db := _other_polarization_db(suspect, final)) is not None:
        told["other_polarization_db"] = rounded(other_db)
    if section.far_field:
        told["far_field"] = section.far_field.conditions(final.frequency_hz)
    if span.distance_m and span.segment.erp:
        told["erp_dbpw"] = rounded(erp_dbpw(level_db, span.distance_m))
    if span.distance_m and section.band is BAND_E:
        to_3_m_db = distance_correction_db(span.distance_m, USUAL_DISTANCE_M)
        told["level_at_3m_db"] = rounded(level_db + to_3_m_db)
    return told


def record(outcome: Outcome, section: Section) -> None:
    if far_field := section.far_field:
        outcome.details.setdefault("far_field", []).append(
            {
                "input": section.input.name,
                "start_hz": round(section.start_hz),
                "stop_hz": round(section.stop_hz),
                "distance_m": far_field.distance_m,
                "condition_a_from_hz": round(far_field.a_from_hz),
                "condition_b_from_hz": round(far_field.b_from_hz),
                "conditions": ", ".join(far_field.conditions(section.start_hz)),
            }
        )


def _found_db(suspect: Suspect, final: Final) -> float:
    """The search's highest reading, with the detector that it used."""
    return final.sought_db if suspect.weighted_db is None else suspect.weighted_db


def _has_erp_limit(section: Section) -> bool:
    return any(span.segment.erp for line in section.lines for span in line.spans)


def _other_polarization_db(suspect: Suspect, final: Final) -> float | None:
    """A loop's highest reading in the polarisation that the final was not read in."""
    flat = final.pose.polarization == FLAT
    others_db = [s.level_db for s in suspect.sightings if (s.pose.polarization == FLAT) != flat]
    # The last is the search's own, and the only one that is no peak if it used another detector.
    return max(others_db[-1:] if suspect.weighted else others_db, default=None)


def _tilt_db(suspect: Suspect, final: Final) -> float:
    """A field between upright and flat is at most the root-sum-square of the two."""
    other_db = _other_polarization_db(suspect, final)
    if other_db is None or suspect.like_ambient:
        return 0.0
    found_db = _found_db(suspect, final)
    return root_sum_square_db([found_db, other_db]) - found_db
