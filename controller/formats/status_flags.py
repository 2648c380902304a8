"""An instrument's warnings of overload or lost calibration, wherever in its export they stand."""

import re

from controller.formats.labels import words
from controller.formats.settings import is_off
from controller.formats.table import Table
from controller.formats.vendors.sweeps import text_indices

OVERLOAD = re.compile(
    r"over[ -]?(?:load|range|driven?|flow)(?:e?d|s)?|\b(?:if|rf|adc)?ov(?:ld?|rld|rng)\b"
    r"|\bclipp(?:ed|ing)|\bsaturat\w+|(?:ü|ue)bersteuer\w+|과부하|과입력"
)
UNCALIBRATED = re.compile(r"\bun-?cal(?:ibrated)?\b|\bnot calibrated|unkalibriert|미교정")

# Lines that name the EUT or a file, or that say what the instrument watches for.
_NO_WARNING = re.compile(
    r"^\W*(?:eut|dut|file|model|product|title)\b|protect|threshold|\b(?:detection|check|limit)\b"
)
_NEGATED = re.compile(r"\b(?:no|not|without|keine?)\W*$")
_LABEL = re.compile(r"^\W*(?:(?:flag|status|state|indicator|warning|detected|occurred|count)\b)?")
# No number or unit holds one of these, so most tables need not be searched row by row.
_ROW_HINTS = ("o", "c", "s", "b", "과", "미")


def find_warning(table: Table, warning: re.Pattern[str]) -> str | None:
    """The first line that gives it: around any table of the file, or in this one's rows."""
    document = table.document
    columns = [n for n, heading in enumerate(table.headings) if warning.search(words(heading))]
    for index in text_indices(document) if document.blocks else ():
        line = document.lines[index]
        heads_columns = index in table.block.preamble and columns and _is_heading(line)
        if not heads_columns and _warns(line, warning):
            return _quoted(line)
    lines = document.lines[table.block.rows.start : table.block.rows.stop]
    text = "".join(lines).lower()
    if not columns and not any(hint in text for hint in _ROW_HINTS):
        return None
    for row, index in enumerate(table.line_indices.tolist()):
        line = document.lines[index]
        if not all(is_off(table.cell(row, column)) for column in columns) or (
            warning.search(line.lower().replace("_", " "))
            and any(_warns(cell, warning, in_row=True) for cell in document.cells(index))
        ):
            return _quoted(line)
    return None


def _is_heading(line: str) -> bool:
    return not re.search(r"(?<!\w)\d|=", line)


def _warns(text: str, warning: re.Pattern[str], in_row: bool = False) -> bool:
    spaced = words(text)
    if not in_row and _NO_WARNING.search(spaced):
        return False
    for match in warning.finditer(spaced):
        value = _LABEL.sub("", spaced[match.end() :]).strip(' ",;:=[]()!*')
        # A word that stands alone is the warning; a key that has no value is a blank form.
        raised = not is_off(value) if value else not spaced.rstrip(' ",;').endswith((":", "="))
        if raised and not _NEGATED.search(spaced[: match.start()]):
            return True
    return False


def _quoted(line: str) -> str:
    return " ".join(line.split()).strip(' "%!#,;')[:80]
