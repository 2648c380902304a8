"""The ranges that ambients keep from being judged, and what would close each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from controller.cispr import estimates
from controller.cispr.limits import Span
from controller.cispr.ranges import Range, joined


@dataclass(frozen=True)
class Mask:
    """A range in which an ambient is too high for a verdict."""

    start_hz: float
    stop_hz: float
    # Where the ambient is furthest over the limit, and its peak there.
    frequency_hz: float
    ambient_db: float
    comes_and_goes: bool = False
    # When an earlier scan with the EUT off last heard it.
    last_heard_at: str | None = None

    @property
    def range_hz(self) -> Range:
        return self.start_hz, self.stop_hz

    def holds(self, frequency_hz: float) -> bool:
        return self.start_hz <= frequency_hz <= self.stop_hz


def merged(masks: Iterable[Mask]) -> list[Mask]:
    """Rising, and with one for those that overlap."""
    masks = list(masks)
    result = []
    for low_hz, high_hz in joined(each.range_hz for each in masks):
        inside = [each for each in masks if low_hz <= each.start_hz <= high_hz]
        top = max(inside, key=lambda each: each.ambient_db)
        passing = all(each.comes_and_goes for each in inside)
        heard_at = max((each.last_heard_at or "" for each in inside), default="") or None
        result.append(Mask(low_hz, high_hz, top.frequency_hz, top.ambient_db, passing, heard_at))
    return result


def masked_share(masked_hz: Iterable[Range], measured_hz: Sequence[Range]) -> float:
    """Of the measured frequencies, on a linear scale. Ranges that overlap count once."""
    masked, whole = (sum(b - a for a, b in joined(each)) for each in (masked_hz, measured_hz))
    return float(f"{min(1.0, masked / whole):.3g}") if whole else 0.0


def remedy(span: Span, limit_db: float, ambient_db: float) -> tuple[float | None, str]:
    """The closer distance that lifts the limit over the ambient, if one does, and the advice."""
    nearer = estimates.closer(span, limit_db, ambient_db)
    quiet = "at an hour when the ambient is quiet"
    if span.distance_m is None:
        return None, f"Filter the supply and the cables, or measure in a shielded room or {quiet}."
    if nearer is None or nearer[1] <= ambient_db:
        none = "No closer distance that the limit allows is enough."
        return None, f"{none} Measure in a shielded room or {quiet}."
    closer_m, closer_db = nearer
    usual = closer_m in (span.segment.distance_m, *span.segment.other_distances_m)
    return closer_m, (
        f"Measure closer{'' if usual else ', with high_ambient = true in the plan'}: at "
        f"{closer_m:g} m the limit is {closer_db:.1f} {span.segment.unit.label}, "
        f"{closer_db - ambient_db:.1f} dB over the ambient. Or measure {quiet}."
    )
