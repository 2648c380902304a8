"""Sets of frequency ranges."""

from collections.abc import Iterable

Range = tuple[float, float]


def uncovered(wanted: Range, covered: Iterable[Range]) -> list[Range]:
    """The parts of `wanted` that no range in `covered` includes."""
    position_hz, stop_hz = wanted
    ranges = sorted(r for r in covered if r[0] <= stop_hz and position_hz <= r[1])
    if not ranges:
        return [wanted]
    gaps = []
    for low_hz, high_hz in ranges:
        if low_hz > position_hz:
            gaps.append((position_hz, low_hz))
        position_hz = max(position_hz, high_hz)
    if position_hz < stop_hz:
        gaps.append((position_hz, stop_hz))
    return gaps


def fewest_covering(wanted: Range, offered: list[Range]) -> list[tuple[int, Range]]:
    """The fewest offered ranges that cover `wanted`: each one's index and its share.

    The offer must leave nothing `uncovered`.
    """
    position_hz, stop_hz = wanted
    shares = []
    while position_hz < stop_hz:
        reach_hz, rank = max(
            (min(high_hz, stop_hz), -index)
            for index, (low_hz, high_hz) in enumerate(offered)
            if low_hz <= position_hz < high_hz
        )
        shares.append((-rank, (position_hz, reach_hz)))
        position_hz = reach_hz
    return shares
