"""Stored series as the values that they were made from."""

from collections.abc import Sequence

from controller.cispr.outcome import Departure, Finding, Json
from controller.cispr.trace import Trace
from controller.cispr.units import Unit
from controller.errors import InputError
from controller.store.series import Series


def trace_of(series: Series) -> Trace:
    about = series.about
    return Trace(
        about["name"],
        series.columns["frequency_hz"],
        series.columns["level_db"],
        Unit(about["unit"]),
        about["detector"],
        about["rbw_hz"],
    )


def with_role(series: Sequence[Series], role: str) -> list[Series]:
    return [each for each in series if each.about["role"] == role]


def stored_departures(result: Json) -> list[Departure]:
    """Release 0.1 stored the scope alone."""
    if "departures" in result:
        return [Departure(**each) for each in result["departures"]]
    text = "The run was stored with a partial scope. Its notes and its plan say what it left out."
    return [Departure("unstated", "", text)] if result["scope"] == "partial" else []


def unsuited(refusal: InputError) -> Finding:
    """What would have stopped a run before it began leaves a stored one inconclusive."""
    reason = str(refusal).split(". ")[0].removesuffix(".")
    return Finding("set-up", f"{reason}.", "Measure again, in a set-up that this limit allows.")
