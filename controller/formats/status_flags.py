"""An instrument's warnings of overload or lost calibration, wherever in its export they stand."""

import re

from controller.formats import cells
from controller.formats.document import Document
from controller.formats.labels import fold, names_frequency, words
from controller.formats.settings import is_off
from controller.formats.table import Table
from controller.formats.vendors.sweeps import text_indices

OVERLOAD = re.compile(
    r"over[ -]?(?:load|range|driven?|flow)(?:e?d|s)?|\b(?:if|rf|adc)?ov(?:ld?|rld|rng)\b"
    r"|\bclipp(?:ed|ing)|\bsaturat\w+|(?:ü|ue)bersteuer\w+|과부하|과입력"
)
UNCALIBRATED = re.compile(r"\bun-?cal(?:ibrated)?\b|\bnot calibrated|unkalibriert|미교정")

_NAMES_A_THING = re.compile(r"\W*(?:eut|dut|file\w*|model|product|title)\b")
# As in "Overload detection;ON", which says only what the instrument watches for.
_A_SETTING = re.compile(r" (?:protection|threshold|detection|check|limit|level)\b(?!.*fail)")
_NEGATED = re.compile(r"\b(?:no|not|without|keine?)(?: (?:if|rf|adc|input))?[ -]$")
_LABEL = re.compile(
    r"^ ?(?:flag|status|state|indicator|warning|detected|occurred|count)?(?: ?\(\w+/\w+\))?"
)
# Each warning has one of these and no number does, so most tables need no search row by row.
_ROW_HINTS = "oOcCsSkK과미"


class Warnings:
    """One kind of warning in one file. A line around any table counts for all of them."""

    def __init__(self, document: Document, warning: re.Pattern[str]) -> None:
        self._warning = warning
        lines = ((index, document.lines[index]) for index in text_indices(document))
        self._indices = [
            index
            for index, line in lines
            if line and self._warns(line) and not _NAMES_A_THING.match(fold(line))
        ]

    def first(self, table: Table) -> str | None:
        """The first line that gives it, around the table or in its rows."""
        document, warning = table.document, self._warning
        columns = [n for n, heading in enumerate(table.headings) if warning.search(words(heading))]
        for index in self._indices:
            if not (columns and index in table.block.preamble and _is_heading(table, index)):
                return _quoted(document.lines[index])
        rows = table.block.rows
        text = "" if table.is_plain else "".join(document.lines[rows.start : rows.stop])
        if not columns and not any(hint in text for hint in _ROW_HINTS):
            return None
        for row, index in enumerate(table.line_indices.tolist()):
            line = document.lines[index]
            flagged = not all(is_off(table.cell(row, column)) for column in columns)
            named = warning.search(line.lower().replace("_", " "))
            if flagged or (named and any(map(self._warns, document.cells(index)))):
                return _quoted(line)
        return None

    def _warns(self, text: str) -> bool:
        spaced = words(text)
        for match in self._warning.finditer(spaced):
            before, after = spaced[: match.start()][-20:], spaced[match.end() :]
            value = _LABEL.sub("", after).strip(' ",;:=[]()!*')
            # A word that stands alone is the warning; a key that has no value is a blank form.
            raised = not is_off(value) if value else not after.rstrip(' ",;').endswith((":", "="))
            if raised and not (_NEGATED.search(before) or _A_SETTING.match(after)):
                return True
        return False


def _is_heading(table: Table, index: int) -> bool:
    row = table.document.cells(index)
    return any(map(names_frequency, row)) and not any(map(cells.is_number, row))


def _quoted(line: str) -> str:
    return " ".join(line.split()).strip(' "%!#,;')[:80]
