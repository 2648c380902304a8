"""Departures that several methods share."""

from collections.abc import Iterable, Sequence

from controller.cispr.ambient import SUITABLE_BELOW_LIMIT_DB
from controller.cispr.limits import LimitLine, LimitSet, SiteType, Span
from controller.cispr.outcome import Departure
from controller.cispr.ranges import Range, uncovered
from controller.cispr.trace import Trace
from controller.cispr.units import convertible, format_range


def range_departures(wanted: Range, measured: Iterable[Range], clause: str) -> list[Departure]:
    """One for each part of the wanted range that was not measured."""
    return [
        Departure("range", clause, f"Nothing was measured from {format_range(*gap)}.")
        for gap in uncovered(wanted, measured)
    ]


def limit_departures(limits: LimitSet, site_type: SiteType, transmits: bool) -> list[Departure]:
    """From the rules for the test that come with a limit set.

    `transmits`: the EUT was put into full transmission, or is declared to be in it.
    """
    departures = []
    if needs_transmission(limits) and not transmits:
        text = (
            "Nothing shows that the modem sent at full power and line rate. Give the plan that "
            "mode (modes, transmit_mode), or set eut.transmitting = true if it sends by itself."
        )
        departures.append(Departure("transmission", "KS X 3141 7.2.1", text))
    if limits.is_ks_x_3141 and limits.equipment_class == "B" and site_type == "in-situ":
        text = "Only class A equipment may be tested where it is installed."
        departures.append(Departure("class-b-in-situ", "KS X 3141 9.1.7, 9.2.7", text))
    return departures


def needs_transmission(limits: LimitSet) -> bool:
    """KS X 3141 7.2.1: everywhere but at the mains port."""
    return limits.is_ks_x_3141 and limits.port != "mains"


def distance_departures(lines: Sequence[LimitLine], ambients: Sequence[Trace]) -> list[Departure]:
    """For a distance that only a high ambient allows, where the ambient scans found none."""
    closer = [span for line in lines for span in line.spans if span.for_high_ambient]
    if not closer or any(_is_high(span, ambient) for span in closer for ambient in ambients):
        return []
    text = (
        f"It was measured at {closer[0].distance_m:g} m, which only a high ambient allows, but the "
        f"ambient is 6 dB or more under the limit for {closer[0].segment.distance_m:g} m."
    )
    return [Departure("distance", "KS X 3141 9.1.6, 9.2.6", text)]


def _is_high(span: Span, ambient: Trace) -> bool:
    """By the limit at its own distance, since the ambient is the same at both."""
    segment = span.segment
    share = ambient.between(segment.start_hz, segment.stop_hz)
    if share is None or not convertible(share.unit, segment.unit):
        return False
    excess_db = share.to(segment.unit).level_db - segment.level_db(share.frequency_hz)
    return bool(excess_db.max() > -SUITABLE_BELOW_LIMIT_DB)
