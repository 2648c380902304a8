"""What a new limit set asks for beyond a stored run's range, and the other way round."""

from collections.abc import Sequence

from controller.cispr.departures import range_departures
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Departure, Finding, Outcome
from controller.cispr.ranges import Range, uncovered
from controller.cispr.units import format_range
from controller.errors import InputError


def check_range(
    old: Sequence[LimitSet], new: LimitSet, measured_hz: list[Range], outcome: Outcome
) -> None:
    """What the plan left out of its own limit's range stays left out. The rest is lacking."""
    old_hz = [(s.start_hz, s.stop_hz) for each in old for s in each.segments]
    new_hz = [(s.start_hz, s.stop_hz) for s in new.segments]
    whole_hz = min(new_hz)[0], max(stop_hz for _, stop_hz in new_hz)
    unlimited_hz = uncovered(whole_hz, new_hz)
    for gap in uncovered(whole_hz, [*unlimited_hz, *measured_hz, *old_hz]):
        outcome.departures += range_departures(gap, [], new.source)
        outcome.findings.append(
            Finding(
                "range",
                f"{new.id} has a limit from {format_range(*gap)}, where this run has no readings.",
                "Measure that range.",
            )
        )
    for gap in uncovered(whole_hz, [*unlimited_hz, *measured_hz]):
        outcome.notes.append(f"This run did not measure from {format_range(*gap)}.")
    for gap in (gap for each in measured_hz for gap in uncovered(each, new_hz)):
        text = f"{new.id} has no limit from {format_range(*gap)}; those readings are left out."
        outcome.departures.append(Departure("no-limit", new.source, text))
    if outcome.judges and not outcome.judged_hz and not outcome.findings:
        outcome.findings.append(
            Finding(
                "no-limit",
                f"{new.id} has no limit anywhere in this run's range.",
                "Choose another limit set.",
            )
        )


def refuse_bands(new: LimitSet) -> None:
    if any(segment.applies_to != "all" for segment in new.segments):
        raise InputError(
            f"{new.id} has bands that bind only some equipment. Measure them with a plan whose "
            "method is prohibited-bands."
        )
