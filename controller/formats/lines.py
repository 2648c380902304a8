"""Text as lines, within limits that are checked while it is read."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from controller.errors import InputError

MAX_LINES = 2_000_000
MAX_LINE_LENGTH = 4_000


def whole_lines(
    path: Path,
    pieces: Iterable[str],
    max_lines: int = MAX_LINES,
    max_length: int = MAX_LINE_LENGTH,
) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, without their last line end, each with the index of its first line."""
    index, rest = 0, ""
    for piece in pieces:
        text, start = rest + piece, 0
        while len(text) - start > max_length:
            end = text.rfind("\n", start, start + max_length + 1)
            if end < 0:
                line = index + text.count("\n", 0, start) + 1
                raise InputError(
                    f"{path}, line {line} is longer than the limit of {max_length:,} characters: "
                    "write one frequency on each line"
                )
            start = end + 1
        count = text.count("\n")
        if index + count > max_lines:
            raise InputError(
                f"{path} has more than the limit of {max_lines:,} lines: split it, or use fewer "
                "points"
            )
        run, _, rest = text.rpartition("\n")
        if count:
            yield index, run
        index += count
    yield index, rest


def split_lines(runs: Iterable[tuple[int, str]]) -> list[str]:
    """Short lines take far more memory apart, so no run is split until all have been checked."""
    waiting = [run for _, run in runs][::-1]
    lines: list[str] = []
    while waiting:
        lines += waiting.pop().split("\n")
    return lines
