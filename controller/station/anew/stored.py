"""Stored series as the values that they were made from."""

from collections.abc import Sequence

from controller.cispr.outcome import Finding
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


def unsuited(refusal: InputError) -> Finding:
    """What would have stopped a run before it began leaves a stored one inconclusive."""
    reason = str(refusal).split(". ")[0].removesuffix(".")
    return Finding("set-up", f"{reason}.", "Measure again, in a set-up that this limit allows.")
