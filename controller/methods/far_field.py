"""The far-field check of CISPR 16-2-3 7.2.3, for the sections of a plan."""

from dataclasses import replace

from controller.cispr.distance import FarField
from controller.cispr.limits import Span
from controller.cispr.outcome import Departure
from controller.cispr.units import format_range
from controller.methods.equipment.bench import Eut
from controller.methods.equipment.section import Section


def with_far_field(sections: list[Section], eut: Eut) -> list[Section]:
    checked = []
    for section in sections:
        distance_m = section.lines[0].spans[0].distance_m
        size_m = 2 * max(eut.radius_m or 0.0, section.input.half_length_m)
        far_field = FarField(distance_m, size_m) if distance_m else None
        checked.append(replace(section, far_field=far_field))
    return checked


def near_field_departures(sections: list[Section]) -> list[Departure]:
    """The clause says "where possible", so a distance that the limit prescribes is none."""
    departures = []
    for section in sections:
        far_field = section.far_field
        if far_field is None or far_field.conditions(section.start_hz):
            continue
        if not all(_prescribed(span) for line in section.lines for span in line.spans):
            near = format_range(section.start_hz, min(section.stop_hz, far_field.a_from_hz))
            text = (
                f"From {near}, {far_field.distance_m:g} m is in the near field, and is not a "
                "distance that the limit prescribes."
            )
            departures.append(Departure("near-field", "CISPR 16-2-3 7.2.3", text))
    return departures


def _prescribed(span: Span) -> bool:
    return not (span.for_high_ambient or span.segment.erp)
