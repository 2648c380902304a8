"""Limit sets as tables in a terminal."""

from collections.abc import Sequence

from rich.console import Console

from controller.cispr.detectors import DETECTOR_NAMES
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Json, rounded
from controller.cispr.units import Unit, format_frequency, format_range
from controller.report.terminal import plain, table

_APPLIES_TO = {
    "all": "all equipment",
    "outdoor": "outdoors",
    "outdoor-near-coast-station": "outdoors, near a coast station",
}


def values_json(limit_sets: Sequence[LimitSet], frequency_hz: float, with_ids: bool) -> list[Json]:
    return [
        ({"id": limit_set.id} if with_ids else {})
        | {
            "detector": segment.detector,
            "limit_db": rounded(limit_db),
            "unit": segment.unit.value,
            "distance_m": segment.distance_m,
        }
        | ({"name": segment.name, "applies_to": segment.applies_to} if segment.name else {})
        for limit_set in limit_sets
        for limit_db, segment in limit_set.values_at(frequency_hz)
    ]


def print_values(console: Console, values: list[Json], frequency_hz: float) -> None:
    if not values:
        console.print(f"No limit applies at {format_frequency(frequency_hz)}.")
    for each in values:
        name = f"{each['id']}: " if "id" in each else ""
        at = f" at {each['distance_m']:g} m" if each["distance_m"] else ""
        level = f"{each['limit_db']:.2f} {Unit(each['unit']).label}"
        band = f" ({each['name']}, {_APPLIES_TO[each['applies_to']]})" if "name" in each else ""
        console.print(plain(f"{name}{level}{at}, {DETECTOR_NAMES[each['detector']]}{band}"))


def print_limit_sets(console: Console, limit_sets: Sequence[LimitSet]) -> None:
    rows = [
        (
            each.id,
            each.title,
            format_range(
                min(s.start_hz for s in each.segments), max(s.stop_hz for s in each.segments)
            ),
        )
        for each in limit_sets
    ]
    console.print(table(("ID", "Title", "Range"), rows))


def print_segments(console: Console, limit_set: LimitSet) -> None:
    headings = ("Range", "Detector", ">Limit", "Unit", "Distance", "Band", "Applies to")
    shown = len(headings) if any(s.name or s.applies_to != "all" for s in limit_set.segments) else 5
    rows = [
        (
            format_range(s.start_hz, s.stop_hz),
            DETECTOR_NAMES[s.detector],
            " to ".join(f"{db:.4g}" for db in dict.fromkeys((s.start_db, s.stop_db))),
            s.unit.label,
            " or ".join(f"{d_m:g} m" for d_m in (s.distance_m, *s.other_distances_m) if d_m),
            s.name,
            _APPLIES_TO[s.applies_to],
        )[:shown]
        for s in limit_set.segments
    ]
    console.print(plain(f"{limit_set.title}\nSource: {limit_set.source}\n"))
    console.print(table(headings[:shown], rows))
    if site_types := dict.fromkeys(each for s in limit_set.segments for each in s.site_types):
        console.print(f"\nSites: {', '.join(site_types)}")
    for note in limit_set.notes:
        console.print(plain(f"\n{note}"))
