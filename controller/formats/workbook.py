"""An xlsx workbook's sheets as lines of tab-separated text.

openpyxl's reader is not used: it builds a whole row, and every style, before it can be stopped.
"""

import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from xml.parsers.expat import ExpatError

from controller.errors import InputError
from controller.formats.xlsx_package import (
    MAX_PARTS,
    Attributes,
    Handler,
    Package,
    check_rows,
    open_archive,
    too_large,
)

# Excel's own limit.
MAX_COLUMNS = 16_384
MAX_CHARACTERS = 32_000_000
# Far more than a number or a heading has; the rest of a remark is not needed.
_CELL_CHARACTERS = 500
# Excel's own limit for a number format.
_FORMAT_CHARACTERS = 255
_REFERENCE = re.compile(r"\$?([A-Za-z]{1,12})\$?\d+")
# What zipfile, expat and a part's missing or malformed values raise.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ExpatError,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    ValueError,
    OverflowError,
)

_DateText = Callable[[float], str]


def read_sheets(path: Path) -> dict[str, list[str]]:
    """One line for each row, so that a line's number is its row's."""
    try:
        with open_archive(path) as archive:
            return _read_book(Package(path, archive))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged, cut off or no xlsx workbook ({str(error)[:80]!r}): "
            "save the table again as xlsx or CSV"
        ) from None


def _read_book(package: Package) -> dict[str, list[str]]:
    book = dict(package.links("").values()).get("officeDocument", "xl/workbook.xml")
    links = package.links(book)
    listed: list[tuple[str, str]] = []
    options: Attributes = {}

    def take(name: str, parent: str, attributes: Attributes) -> None:
        if name == "workbookPr" and parent == "workbook":
            options.update(attributes)
        elif name == "sheet" and parent == "sheets":
            # A sheet of macros has an empty id.
            ids = [value for key, value in attributes.items() if key.endswith(":id") and value]
            listed.extend((attributes["name"], links[each][1]) for each in ids)

    package.scan(book, take)
    if len(listed) > MAX_PARTS:
        raise too_large(package.path, f"has more than the limit of {MAX_PARTS:,} parts")
    parts = {"sharedStrings": "xl/sharedStrings.xml", "styles": "xl/styles.xml"}
    parts.update(links.values())
    shared = _SharedTexts()
    if parts["sharedStrings"] in package:
        package.parse(parts["sharedStrings"], shared)
    dates = _date_styles(package, parts["styles"], options.get("date1904") in ("1", "true"))
    cells = _Cells(package.path, shared.texts, dates)
    sheets: dict[str, list[str]] = {}
    for title, part in listed:
        cells.begin_sheet()
        package.parse(part, cells)
        sheets.setdefault(title, []).extend(cells.lines)
    return sheets


def _date_styles(package: Package, part: str, from_1904: bool) -> dict[int, _DateText]:
    """The styles that show a number as a date or a time, which must never pass for a frequency."""
    # Imported late: it takes a quarter of a second, and most commands never need it.
    from openpyxl.styles import numbers
    from openpyxl.utils import datetime as serials

    codes = dict(numbers.BUILTIN_FORMATS)
    format_ids: list[int] = []

    def take(name: str, parent: str, attributes: Attributes) -> None:
        if name == "numFmt" and parent == "numFmts":
            codes[int(attributes["numFmtId"])] = attributes["formatCode"][:_FORMAT_CHARACTERS]
        elif name == "xf" and parent == "cellXfs":
            format_ids.append(int(attributes.get("numFmtId", 0)))

    def shown_by(code: str) -> _DateText:
        epoch = serials.MAC_EPOCH if from_1904 else serials.WINDOWS_EPOCH
        is_duration = numbers.is_timedelta_format(code)

        def shown(serial: float) -> str:
            try:
                return str(serials.from_excel(serial, epoch, timedelta=is_duration))
            except (OverflowError, ValueError):
                return "#VALUE!"

        return shown

    if part in package:
        package.scan(part, take)
    used = {n: codes[n] for n in codes.keys() & format_ids}
    dated = {n: shown_by(code) for n, code in used.items() if numbers.is_date_format(code)}
    return {style: dated[n] for style, n in enumerate(format_ids) if n in dated}


class _SharedTexts(Handler):
    def __init__(self) -> None:
        self.texts: list[str] = []
        self._text = ""

    def end(self, name: str, parent: str, text: str) -> None:
        if name == "t" and parent in ("si", "r"):
            self._text = (self._text + text)[:_CELL_CHARACTERS]
        elif name == "si":
            self.texts.append(self._text.replace("x005F_", ""))
            self._text = ""


class _Cells(Handler):
    """Turns one sheet after another into `lines`. The limits hold for all of them together."""

    def __init__(self, path: Path, shared: list[str], dates: dict[int, _DateText]) -> None:
        self._path, self._shared, self._dates = path, shared, dates
        self.lines: list[str] = []
        self._earlier_rows = self._characters = self._number = self._column = 0
        self._row: dict[int, str] = {}
        self._cell: Attributes = {}
        self._value, self._has_formula = "", False
        self._columns: dict[str, int] = {}

    def begin_sheet(self) -> None:
        self._earlier_rows += len(self.lines)
        self.lines, self._number = [], 0

    def start(self, name: str, parent: str, attributes: Attributes) -> None:
        if parent == "row" and name == "c":
            self._cell, self._value, self._has_formula = attributes, "", False
            reference = attributes.get("r")
            self._column = self._column_of(reference) if reference else self._column + 1
            if self._column > MAX_COLUMNS:
                raise too_large(
                    self._path,
                    f"has more than the limit of {MAX_COLUMNS:,} cells in row {self._number}",
                )
        elif parent == "sheetData" and name == "row":
            self._number = int(float(attributes.get("r", self._number + 1)))
            check_rows(self._path, self._earlier_rows + self._number)
            self.lines += [""] * max(0, self._number - len(self.lines))
            self._row, self._column = {}, 0

    def end(self, name: str, parent: str, text: str) -> None:
        if parent == "c" and name == "v":
            if self._cell.get("t") != "inlineStr":
                self._value = text[:_CELL_CHARACTERS]
        elif parent == "row" and name == "c":
            if self._value:
                self._row[self._column] = self._shown()
            # A formula whose result is empty text has t="str"; one never calculated has no type.
            elif self._has_formula and self._cell.get("t") not in ("str", "inlineStr"):
                cell = self._cell.get("r", f"{self._column} of row {self._number}")
                raise InputError(
                    f"{self._path}: the formula in cell {cell[:40]} has no stored result. "
                    "Open the workbook in a spreadsheet program and save it again."
                )
        elif parent == "sheetData" and name == "row":
            self._end_row()
        elif parent == "c" and name == "f":
            self._has_formula = True
        elif name == "t" and parent in ("is", "r") and self._cell.get("t") == "inlineStr":
            self._value = (self._value + text)[:_CELL_CHARACTERS]

    def _column_of(self, reference: str) -> int:
        letters = reference.rstrip("0123456789")
        if letters not in self._columns:
            if not (found := _REFERENCE.fullmatch(reference)):
                raise ValueError(f"{reference[:20]} is no cell")
            places = enumerate(reversed(found[1].upper()))
            self._columns[letters] = sum((ord(letter) - 64) * 26**n for n, letter in places)
        return self._columns[letters]

    def _shown(self) -> str:
        kind, value = self._cell.get("t", "n"), self._value
        if kind == "n":
            number = float(value) if "." in value or "e" in value.lower() else int(value)
            if self._dates and (date := self._dates.get(int(self._cell.get("s") or 0))):
                return date(number)
            # A stored 1.234 must never pass for 1234 beside text cells that have decimal commas.
            text = str(number)
            return f"{text}0" if text[-4:-3] == "." and text[-3:].isdigit() else text
        if kind == "b":
            return str(bool(int(value)))
        return " ".join((self._shared[int(value)] if kind == "s" else value).split())

    def _end_row(self) -> None:
        """Rows may come in any order, and one row in several pieces."""
        if not self._row:
            return
        if self._number < 1:
            raise ValueError(f"it has a row {self._number}")
        row = self.lines[self._number - 1].split("\t")
        row += [""] * (max(self._row) - len(row))
        for column, text in self._row.items():
            if text and row[column - 1] not in ("", text):
                raise ValueError(f"cell {column} of row {self._number} has two values")
            row[column - 1] = text or row[column - 1]
        line = "\t".join(row)
        # Any number of cells can refer to one long text, or stand far to the right.
        self._characters += len(line)
        if self._characters > MAX_CHARACTERS:
            raise too_large(
                self._path, f"holds more than the limit of {MAX_CHARACTERS:,} characters"
            )
        self.lines[self._number - 1] = line.rstrip("\t")
