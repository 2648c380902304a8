"""What tells one part of a run from another."""

from controller.cispr.outcome import Json


def part_title(labelled: Json) -> str:
    """Such as "loop, transmit, 242 V"; empty for a run of one piece."""
    supply_v = labelled.get("supply_v")
    words = (labelled.get("part"), labelled.get("mode"), supply_v and f"{supply_v:g} V")
    return ", ".join(filter(None, words))


def joined_title(inner: str | None, outer: str | None) -> str | None:
    """Of a part within a part, such as an in-situ point in one of several modes."""
    return ", ".join(filter(None, (inner, outer))) or None
