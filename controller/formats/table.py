"""A block of rows as columns of numbers under their headings."""

import math
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.cispr.units import FREQUENCY_UNITS_HZ, Floats
from controller.errors import InputError
from controller.formats import cells
from controller.formats.cut_off import check_last_row
from controller.formats.document import Block, Document, is_blank
from controller.formats.headings import find_headings
from controller.formats.labels import frequency_units, names_frequency, value_units
from controller.formats.settings import read_settings

MAX_COLUMNS = 64
_SAMPLE_ROWS = 100
# Rows are parsed in pieces, so that one odd row does not slow a whole large file.
_PIECE_ROWS = 5_000
_NO_VALUE = re.compile(
    r"[-+]?(?:nan|inf(?:inity)?|n/?a|null|none|err(?:or)?)|#(?:n/a|[a-z/0]+[!?])"
)
_SPLIT_NUMBER = re.compile(r"(?:^|,)\s*[-+]?\d+,(?:\d+|\d{3}\.\d+)\s*(?:,|$)")
_SPACED_THOUSANDS = re.compile(r"\s*\d{1,3}(?: \d{3})+,")
# What is left of a frequency that was damaged, as against the key of a setting or a footer.
_DAMAGED = re.compile(r"[\W\d_]*|\S*\d{3}\S*|" + _NO_VALUE.pattern)
_KEY = re.compile(
    r"[#!%](?: .*)?|.*[:=]|x?(?:start|stop)|trace|total|sum|count|mean|average|m(?:ax|in)\w*"
)


@dataclass(frozen=True, eq=False)
class Table:
    """`values` has NaN for a cell that is no number; `column` refuses those."""

    document: Document
    block: Block
    headings: tuple[str, ...]
    values: Floats
    line_indices: NDArray[np.intp]
    # Whether its rows are known to hold nothing but bare numbers.
    is_plain: bool = False

    def error(self, row: int, problem: str) -> InputError:
        return self.document.error(int(self.line_indices[row]), problem)

    def describe(self, *columns: int) -> str:
        return " and ".join(
            f"column {n + 1}" + (f" ({self.headings[n][:40]!r})" if self.headings[n] else "")
            for n in columns
        )

    def cell(self, row: int, column: int) -> str:
        return "".join(self.document.cells(int(self.line_indices[row]))[column : column + 1])[:40]

    def has_numbers(self, column: int) -> bool:
        return not np.isnan(self.values[:, column]).all()

    def column(self, column: int) -> Floats:
        values = np.ascontiguousarray(self.values[:, column])
        self.refuse(
            ~np.isfinite(values),
            column,
            "is not a finite number written like the others: mend the cell",
        )
        return values

    def refuse(self, wrong: NDArray[np.bool_], column: int, problem: str) -> None:
        """Name the first row that is wrong, if any is."""
        if wrong.any():
            row = int(wrong.argmax())
            raise self.error(
                row, f"{self.cell(row, column)!r} in {self.describe(column)} {problem}"
            )

    def one_unit(self, column: int, units: set[str]) -> str | None:
        if len(units) > 1:
            raise self.error(
                0,
                f"the file gives {self.describe(column)} in both {' and '.join(sorted(units))}: "
                "leave only the right unit",
            )
        return next(iter(units), None)


def plain_tables(document: Document) -> list[Table]:
    """Every table of a file. Only a heading may start a further one."""
    tables: list[Table] = []
    for block in document.blocks:
        headed = _is_headed(document, block)
        if block is not document.blocks[0] and not headed:
            raise document.bad_row(document.filled(block.preamble)[0])
        # One line of numbers above the first heading is a title, such as a range.
        if headed or len(block.rows) > 1 or len(document.blocks) == 1:
            tables.append(read_table(document, block))
    return tables


def _is_headed(document: Document, block: Block) -> bool:
    width = _filled_width(document.cells(block.rows.start))
    return any(map(names_frequency, find_headings(document, block, width)))


def read_table(document: Document, block: Block) -> Table:
    _check_neighbours(document, block)
    check_last_row(document, block)
    rows = block.rows
    picked = sorted({*rows[:_SAMPLE_ROWS], *rows[:: len(rows) // _SAMPLE_ROWS + 1]})
    sample = {i: document.cells(i) for i in picked if not is_blank(document.lines[i])}
    width = Counter(map(_filled_width, sample.values())).most_common(1)[0][0]
    width = max(width, 2)
    if width > MAX_COLUMNS:
        raise document.error(rows.start, f"more than the limit of {MAX_COLUMNS} columns")
    headings = find_headings(document, block, width)
    _check_commas(document, headings, sample)
    # A column that is headed but mostly empty is still a column.
    width = min(len(headings), MAX_COLUMNS, max(width, *map(_filled_width, sample.values())))
    first = [*sample[rows.start], *[""] * width][:width]
    units = [(cells.number_and_unit(cell) or ("", ""))[1] for cell in first]
    least = Counter(map(_numeric_width, sample.values())).most_common(1)[0][0]
    layout = _Layout(document, _decimal_mark(document, sample), units, max(least, 2))
    pieces = [layout.parse(rows[at : at + _PIECE_ROWS]) for at in range(0, len(rows), _PIECE_ROWS)]
    return Table(
        document,
        block,
        tuple(f"{heading} {unit}".strip() for heading, unit in zip(headings, units, strict=False)),
        np.concatenate([values for values, _, _ in pieces]),
        np.concatenate([indices for _, indices, _ in pieces]),
        all(is_plain for _, _, is_plain in pieces),
    )


def _filled_width(row: list[str]) -> int:
    return max((n for n, cell in enumerate(row, 1) if cell), default=0)


def _numeric_width(row: list[str]) -> int:
    return max((n for n, cell in enumerate(row, 1) if cells.is_number(cell)), default=0)


def _check_neighbours(document: Document, block: Block) -> None:
    """A damaged first or last row must not pass for a title or a footer."""
    following = range(block.rows.stop, min(block.rows.stop + 10, len(document.lines)))
    first = document.cells(block.rows.start)
    start = next(n for n, cell in enumerate(first) if cell)
    for index in document.filled(block.preamble)[-1:] + document.filled(following)[:1]:
        row = document.cells(index)
        if all(_NO_VALUE.fullmatch(cell.lower()) for cell in row if cell):
            raise document.bad_row(index)
        if not any(map(cells.is_number, row[start:])) or read_settings(document, [index]):
            continue
        key = row[start].lower()
        shaped_like_a_row = _numeric_width(row) - _numeric_width(first) in (0, 1)
        if cells.is_number(key) or (
            not _KEY.fullmatch(key) and (shaped_like_a_row or _DAMAGED.fullmatch(key))
        ):
            raise document.bad_row(index)


def _check_commas(document: Document, headings: list[str], sample: dict[int, list[str]]) -> None:
    """Unquoted decimal commas or thousands give a row more cells than there are headings."""
    named = _filled_width(headings)
    if document.delimiter != "," or named < 2 or not any(map(names_frequency, headings)):
        return
    for index, row in sample.items():
        if _numeric_width(row) > named and _SPLIT_NUMBER.search(document.lines[index]):
            raise document.error(
                index,
                f"{document.lines[index][:40]!r} has more cells than the {named} headings, so a "
                "comma could part columns, decimals or thousands: separate the columns with "
                "semicolons or tabs, or head every column",
            )


def _decimal_mark(document: Document, sample: dict[int, list[str]]) -> cells.Mark:
    for index in sample:
        if document.delimiter == " " and _SPACED_THOUSANDS.match(document.lines[index]):
            raise document.error(
                index,
                f"the space in {document.lines[index][:40]!r} could part columns or thousands: "
                "separate the columns with tabs or semicolons",
            )
    numbers = {
        (index, column): parsed[0]
        for index, row in sample.items()
        for column, cell in enumerate(row)
        if (parsed := cells.number_and_unit(cell))
    }
    if proven := cells.proven_mark(list(numbers.values())):
        return proven
    # Dots that group thousands go with semicolons.
    doubted: tuple[cells.Mark, ...] = (",", ".") if document.delimiter == ";" else (",",)
    for mark in doubted:
        marked = [place for place, number in numbers.items() if mark in number]
        if not marked:
            continue
        # Decibels never run to thousands, so a mark that every column has is the decimal one.
        if {column for _, column in marked} == {column for _, column in numbers}:
            return mark
        number = numbers[marked[0]]
        raise document.error(
            marked[0][0],
            f"{number!r} could be {cells.to_float(number, mark):g} or {number.replace(mark, '')}: "
            "save the file without thousands separators, or with another number of decimals",
        )
    return "."


@dataclass(frozen=True)
class _Layout:
    document: Document
    decimal: cells.Mark
    units: list[str]
    least_cells: int

    def parse(self, rows: range) -> tuple[Floats, NDArray[np.intp], bool]:
        """The values, their lines, and whether those hold nothing but bare numbers."""
        values = None if any(self.units) else self._parse_clean(rows)
        if values is not None:
            return values, np.arange(rows.start, rows.stop), True
        filled = self.document.filled(rows)
        values = np.array([self._parse_row(index) for index in filled])
        return values.reshape(-1, len(self.units)), np.array(filled, dtype=np.intp), False

    def _parse_clean(self, rows: range) -> Floats | None:
        lines = self.document.lines[rows.start : rows.stop]
        delimiter = self.document.delimiter
        if lines[0].endswith(delimiter):
            lines = [line.rstrip(delimiter) for line in lines]
        if self.decimal == ",":
            text = "\n".join(lines)
            if "." in text or delimiter == ",":
                return None
            lines = text.replace(",", ".").split("\n")
        if is_blank(lines[0]):
            return None
        with suppress(ValueError):
            values = np.loadtxt(
                lines, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2
            )
            if values.shape == (len(rows), len(self.units)):
                return values
        return None

    def _parse_row(self, index: int) -> list[float]:
        row = self.document.cells(index)
        width = len(self.units)
        if len(row) < self.least_cells or any(map(cells.is_number, row[width:])):
            raise self.document.bad_row(index)
        row += [""] * (width - len(row))
        return [self._parse_cell(cell, unit) for cell, unit in zip(row, self.units, strict=False)]

    def _parse_cell(self, cell: str, column_unit: str) -> float:
        parsed = cells.number_and_unit(cell)
        if parsed is None:
            return math.nan
        value, unit = cells.to_float(parsed[0], self.decimal), parsed[1]
        if unit == column_unit:
            return value
        own, common = frequency_units(unit), frequency_units(column_unit)
        if own and common:
            return value * FREQUENCY_UNITS_HZ[own.pop()] / FREQUENCY_UNITS_HZ[common.pop()]
        same = (own, value_units(unit)) == (common, value_units(column_unit))
        return value if same else math.nan
