"""Reports for spreadsheets. Text is never a formula, and numbers stay numbers."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from controller.report import document
from controller.report.document_model import (
    Block,
    Cell,
    Document,
    Facts,
    Heading,
    Photos,
    Remarks,
    Table,
)
from controller.report.source import Source

# XML holds none of these, and NUL ends a line for some readers of CSV.
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
# A spreadsheet may split at a semicolon or a tab instead, and takes full-width signs as well.
_FORMULA = re.compile('(^|[;\t\r\n])(?=[\\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')
_TONES = {"pass": "1B7F3B", "fail": "C62828", "inconclusive": "9A6700"}
_WIDTH, _FIRST_WIDTH, _WIDEST = 12, 24, 60

Row = tuple[Sequence[Cell], Sequence[Heading], str]


def render_csv(source: Source, lang: str) -> bytes:
    """The same rows as the workbook, one section after another."""
    report = document.build(source, lang)
    text = io.StringIO()
    writer = csv.writer(text)
    rows = list(_head(report))
    for section in report.sections:
        rows += [([], (), ""), ([Cell(section.title)], (), "title"), *_rows(section.blocks)]
    for cells, _, _ in [*rows, *_signatures(report)]:
        values = map(_value, cells)
        writer.writerow(_FORMULA.sub(r"\1'", v) if isinstance(v, str) else v for v in values)
    # Without the byte order mark, Excel reads UTF-8 in the machine's own code page.
    return text.getvalue().encode("utf-8-sig")


def render_xlsx(source: Source, lang: str) -> bytes:
    """A sheet for each section."""
    report, book = document.build(source, lang), Workbook()
    book.remove(book.worksheets[0])
    for section in report.sections:
        if not (body := list(_rows(section.blocks))):
            continue
        first = not book.worksheets
        sheet = book.create_sheet(_sheet_name(section.title))
        rows: list[Row] = list(_head(report) if first else _caveats(report))
        rows += [([Cell(section.title)], (), "title"), *body]
        _fill(sheet, [*rows, *_signatures(report)] if first else rows)
        sheet.oddHeader.center.text = _clean(" · ".join(report.caveats)).replace("&", "&&")
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _sheet_name(title: str) -> str:
    """Excel takes 31 characters, of which openpyxl may need one to tell two sheets apart."""
    name = re.sub(r"[\\/*?:\[\]']", " ", _clean(title)).strip()
    return name if len(name) <= 30 else name[:30].rsplit(" ", 1)[0].rstrip(",")


def _caveats(report: Document) -> Iterator[Row]:
    if report.caveats:
        yield [Cell(" · ".join(report.caveats), tone="fail")], (), "bold"


def _head(report: Document) -> Iterator[Row]:
    yield [Cell(report.title), Cell(report.run_id)], (), "title"
    yield [report.verdict], (), "title"
    yield from _caveats(report)
    for line in report.lab:
        yield [Cell(line)], (), ""


def _signatures(report: Document) -> Iterator[Row]:
    yield [], (), ""
    for each in report.signatures:
        yield [Cell(each.role), Cell(each.name)], (), ""


def _rows(blocks: Sequence[Block]) -> Iterator[Row]:
    """Plots are left out, and photographs are only named."""
    for block in blocks:
        rows: list[Row] = []
        if isinstance(block, Table):
            names = [f"{h.text} ({h.unit})" if h.unit else h.text for h in block.headings]
            rows = [(list(map(Cell, names)), (), "heading")]
            rows += [(cells, block.headings, "") for cells in block.rows]
        elif isinstance(block, Facts):
            rows = [([Cell(label), value], (), "") for label, value in block.rows]
        elif isinstance(block, Remarks):
            rows = [([Cell(line)], (), "") for line in block.lines]
        elif isinstance(block, Photos):
            labels = (each.label if each.left_out else each.caption for each in block.photos)
            rows = [([Cell(label)], (), "") for label in labels if label]
        if rows:
            yield [], (), ""
            if title := getattr(block, "title", ""):
                yield [Cell(title)], (), "bold"
            yield from rows


def _clean(text: str) -> str:
    return _UNWRITABLE.sub(" ", text)


def _value(cell: Cell) -> str | float | None:
    if cell.number is None:
        return _clean(cell.text) or None
    # Twelve figures keep each hertz, and drop what scaling to MHz adds.
    return float(f"{cell.number:.12g}") if math.isfinite(cell.number) else None


def _fill(sheet: Any, rows: Sequence[Row]) -> None:
    widths = {1: _FIRST_WIDTH}
    for row, (cells, headings, style) in enumerate(rows, 1):
        for column, cell in enumerate(cells, 1):
            if (value := _value(cell)) is None:
                continue
            target = sheet.cell(row, column, value)
            if isinstance(value, str):
                # openpyxl takes "=…" for a formula and "#N/A" for an error; so would editing it.
                target.data_type, target.quotePrefix = "s", True
            elif headings and (digits := headings[column - 1].digits) is not None:
                target.number_format = f"0.{'0' * digits}".rstrip(".")
            if style or cell.tone:
                size = 14 if style == "title" else 11
                target.font = Font("Calibri", size, bold=True, color=_TONES.get(cell.tone))
            if style == "heading":
                target.fill = PatternFill("solid", fgColor="E8ECF1")
            # A text that is alone in its row runs on over the empty cells.
            if len(cells) > 1:
                target.alignment = Alignment(wrap_text=True, vertical="top")
                wanted = min(len(cell.text) + 2, _WIDEST) if style != "heading" else 0
                widths[column] = max(widths.get(column, _WIDTH), wanted)
    for column, width in widths.items():
        sheet.column_dimensions[get_column_letter(column)].width = width
