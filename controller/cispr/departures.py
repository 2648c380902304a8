"""Departures that several methods share."""

from collections.abc import Iterable

from controller.cispr.outcome import Departure
from controller.cispr.ranges import Range, uncovered
from controller.cispr.units import format_range


def range_departures(wanted: Range, measured: Iterable[Range], clause: str) -> list[Departure]:
    """One for each part of the wanted range that was not measured."""
    return [
        Departure("range", clause, f"Nothing was measured from {format_range(*gap)}.")
        for gap in uncovered(wanted, measured)
    ]
