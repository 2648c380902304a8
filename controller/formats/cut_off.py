"""Whether a table that declares no length stops in the middle of a row."""

import re

from controller.formats import cells
from controller.formats.document import Block, Document

_COMPARED_ROWS = 200
# Fewer rows than this show no habit of the program that wrote them.
_LEAST_ROWS = 3
_PARTS = re.compile(r"(\d*)(?:[.,](\d*))?(?:[eE][-+]?(\d+))?$")


def check_last_row(document: Document, block: Block) -> None:
    """Refuse a last line that has no line end and holds less than every row before it."""
    last = len(document.lines) - 1
    line = document.lines[last]
    if not line.strip() or block.rows.stop < last:
        return
    before = document.filled(range(block.rows.start, last)[-_COMPARED_ROWS:])
    if not before:
        return
    if last in block.rows:
        cut = line.count('"') % 2 == 1 or (
            len(before) >= _LEAST_ROWS
            and _is_short(document.cells(last), [document.cells(index) for index in before])
        )
    else:
        cut = _shape(document.lines[before[-1]]).startswith(_shape(line))
    if cut:
        raise document.error(
            last,
            f"the file ends in {line.strip()[-60:]!r}, which is shorter than the rows before it, "
            "so it looks cut off. Export it again, or end the line with Enter if it is whole.",
        )


def _shape(line: str) -> str:
    return re.sub(r"\d+", "0", line.strip())


def _is_short(row: list[str], before: list[list[str]]) -> bool:
    if len(row) < min(map(len, before)):
        return True
    above = [each[len(row) - 1] for each in before if len(each) >= len(row)]
    if not above or not all(map(cells.is_number, above)):
        return False
    if not cells.is_number(row[-1]):
        return True
    whole, decimals, exponent = _digits(row[-1])
    wholes, all_decimals, exponents = zip(*map(_digits, above), strict=True)
    if exponent or min(exponents):
        return bool(exponent < min(exponents))
    return bool(decimals < min(all_decimals) or (not decimals and whole < min(wholes)))


def _digits(cell: str) -> tuple[int, ...]:
    """How many digits a number has before its decimal mark, after it, and in its exponent."""
    number, _ = cells.number_and_unit(cell) or ("", "")
    match = _PARTS.search(number)
    return tuple(map(len, match.groups(""))) if match else (0, 0, 0)
