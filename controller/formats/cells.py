"""One line's cells, and one cell's number."""

import csv
import math
import re
from collections import Counter
from typing import Literal

from controller.formats.labels import is_unit

Mark = Literal[".", ","]
# In order of preference. A space stands for any run of white space.
DELIMITERS = (";", "\t", "|", " ", ",")

_GROUP_GAPS = "'’\u00a0\u202f\u2009 "
_NUMBER = re.compile(
    rf"([-+−]?(?:[1-9]\d{{0,2}}(?:[{_GROUP_GAPS}]\d{{3}})+|\d+|(?=\.\d))(?:[.,]\d+)*\.?"
    r"(?:[eE][-+]?\d+)?) ?(\S*)",
    re.ASCII,
)
_GROUPED = {
    mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (".,", ",.")
}
_PLAIN = str.maketrans(",−", ".-", _GROUP_GAPS)
_OTHER: dict[Mark, Mark] = {".": ",", ",": "."}


def split(line: str, delimiter: str) -> list[str]:
    """Trimmed cells. A unit that follows a number in a cell of its own joins that number."""
    if delimiter == " ":
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    for index in range(1, len(cells)):
        if cells[index][:1].isalpha() and is_unit(cells[index]) and is_number(cells[index - 1]):
            cells[index - 1 : index + 1] = f"{cells[index - 1]} {cells[index]}", ""
    return [cell for cell in cells if cell] if delimiter == " " else cells


def number_and_unit(cell: str) -> tuple[str, str] | None:
    match = _NUMBER.fullmatch(cell) if len(cell) <= 60 else None
    if match is None or (match[2] and not is_unit(match[2])):
        return None
    return match[1], match[2]


def is_number(cell: str) -> bool:
    return number_and_unit(cell) is not None


def is_row(cells: list[str]) -> bool:
    """Whether the cells start with a number and hold another."""
    numeric = [is_number(cell) for cell in cells if cell]
    return sum(numeric) >= 2 and numeric[0]


def to_float(number: str, decimal: Mark) -> float:
    """NaN if the number does not fit the decimal mark."""
    grouping = _OTHER[decimal]
    if grouping in number:
        if not _GROUPED[grouping].fullmatch(number):
            return math.nan
        number = number.replace(grouping, "")
    try:
        return float(number.translate(_PLAIN))
    except ValueError:
        return math.nan


def proven_mark(numbers: list[str]) -> Mark | None:
    """The decimal mark, going by the numbers that can be read in one way only."""
    votes: Counter[Mark] = Counter()
    for number in numbers:
        fitting = [mark for mark in _OTHER if not math.isnan(to_float(number, mark))]
        if len(fitting) == 1:
            votes.update(fitting)
    return votes.most_common(1)[0][0] if votes else None


def find_delimiter(lines: list[str]) -> str:
    """The delimiter that makes the most rows of nothing but numbers, else the most rows."""

    def score(delimiter: str) -> tuple[int, int]:
        rows = [cells for line in lines if is_row(cells := split(line, delimiter))]
        return sum(all(map(is_number, filter(None, cells))) for cells in rows), len(rows)

    # A tab-separated row with an empty or a bad cell must not go to white space instead.
    tabbed = sum("\t" in line.strip() for line in lines) > len(lines) / 2 and score("\t")[1] > 0
    return max((each for each in DELIMITERS if not (tabbed and each == " ")), key=score)
