"""S21 of a two-port Touchstone file, version 1 or 2, as a table in decibels."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.formats.document import Block, Document
from controller.formats.labels import frequency_units
from controller.formats.lines import split_lines, whole_lines
from controller.formats.table import Table
from controller.formats.text import read_pieces

MAX_BYTES = 32_000_000
MAX_LINES = 250_000

_SUFFIX = re.compile(r"\.s(\d{1,3})p", re.IGNORECASE)
_OPTION_LINE = re.compile(
    rb"^[ \t]*#[ \t\w]{0,30}\b(?:DB|MA|RI)\b[ \t\w]{0,20}\bR\s+\d", re.I | re.M
)
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?", re.ASCII)
_ROW_LENGTH, _NOISE_ROW_LENGTH = 9, 5
_KEYWORDS = {
    "number of ports": ("2",),
    "matrix format": ("full",),
    "two-port data order": ("21_12", "12_21"),
}


class _Derived(Table):
    def cell(self, row: int, column: int) -> str:
        return f"{self.values[row, column]:.9g}"


@dataclass
class _Header:
    unit: str = "GHz"
    form: str = ""
    s21_at: int = 3
    points: str = ""


def is_touchstone(path: Path) -> bool:
    """By its name, or by an option line near its start."""
    if _SUFFIX.fullmatch(path.suffix) or path.suffix.lower() == ".ts":
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return bool(_OPTION_LINE.search(file.read(20_000).replace(b"\0", b"")))
    except (OSError, ValueError):
        return False


def read_touchstone(path: Path) -> Table:
    if (ports := _SUFFIX.fullmatch(path.suffix)) and int(ports[1]) != 2:
        raise InputError(f"{path} is not of two ports: save the path through it as an .s2p file")
    lines = split_lines(whole_lines(path, read_pieces(path, MAX_BYTES), MAX_LINES))
    document = Document(path, lines, " ", ())
    header, rows = _scan(document)
    if not rows:
        raise InputError(f"{path} holds no S-parameters: export it again")
    indices = np.array(list(rows), dtype=np.intp)
    if header.points not in ("", str(len(rows))):
        raise document.error(
            int(indices[-1]),
            f"the file declares {header.points[:20]} frequencies but has {len(rows)}: export it "
            "again",
        )
    numbers = np.array(list(rows.values()))
    first, second = numbers[:, header.s21_at], numbers[:, header.s21_at + 1]
    with np.errstate(all="ignore"):
        magnitude = np.hypot(first, second) if header.form == "ri" else first
        s21_db = first if header.form == "db" else 20 * np.log10(magnitude)
    if not (valid := np.isfinite(s21_db)).all():
        raise document.error(
            int(indices[valid.argmin()]),
            "the magnitude of S21 is not above zero: measure from port 1 to port 2, and check "
            "the number form in the # line",
        )
    return _Derived(
        document,
        Block(range(0), range(indices[0], indices[-1] + 1)),
        (f"Frequency ({header.unit})", "S21 (dB)"),
        np.column_stack([numbers[:, 0], s21_db]),
        indices,
    )


def _scan(document: Document) -> tuple[_Header, dict[int, list[float]]]:
    """The rows by the line that each starts on: a row may run over several."""
    header = _Header()
    rows: dict[int, list[float]] = {}
    row: list[float] = []
    start, noise = 0, False
    for index, whole in enumerate(document.lines):
        line = whole.partition("!")[0].strip().lower()
        if line.startswith(("[noise data]", "[end]")):
            break
        if line.startswith("#"):
            _read_options(document, index, line, header)
        elif line.startswith("["):
            _read_keyword(document, index, line, header)
        elif line:
            numbers = _numbers(document, index, line, header)
            if 0 < len(row) < _ROW_LENGTH:
                row += numbers
            # Noise parameters follow the rest, and start again from a lower frequency.
            elif noise or (row and len(numbers) == _NOISE_ROW_LENGTH and numbers[0] <= row[0]):
                noise = True
                if len(numbers) != _NOISE_ROW_LENGTH:
                    raise document.bad_row(index)
            else:
                start, row = index, numbers
                rows[start] = row
            if len(row) > _ROW_LENGTH:
                break
    if rows and len(row) != _ROW_LENGTH:
        raise document.error(
            start,
            "this row is not a frequency and the eight numbers of a two-port: mend it, or export "
            "the file again if it was cut off",
        )
    return header, rows


def _numbers(document: Document, index: int, line: str, header: _Header) -> list[float]:
    if not header.form:
        raise document.error(index, "no line such as '# MHz S DB R 50' comes ahead of this: add it")
    numbers = [
        float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
        for cell in line.split()
    ]
    if not all(map(math.isfinite, numbers)) or ("," in line and "." in line):
        raise document.bad_row(index)
    return numbers


def _read_options(document: Document, index: int, line: str, header: _Header) -> None:
    if header.form:
        raise document.error(index, "a second # line: keep one measurement in the file")
    header.form = "ma"
    for word in re.sub(r"\br\s+\+?(?:50(?:[.,]0*)?|5[.,]0*e\+?0*1)(?!\S)", "", line[1:]).split():
        if word in ("db", "ma", "ri"):
            header.form = word
        elif word in ("hz", "khz", "mhz", "ghz"):
            header.unit = frequency_units(word).pop()
        elif word != "s":
            raise document.error(
                index,
                f"{document.lines[index].strip()[:60]!r} is not S-parameters at 50 Ω in DB, MA or "
                "RI: export those",
            )


def _read_keyword(document: Document, index: int, line: str, header: _Header) -> None:
    key, _, value = (part.strip() for part in line[1:].partition("]"))
    at_50_ohm = key != "reference" or re.fullmatch(r"50(?:\.0*)?\s+50(?:\.0*)?", value)
    if value not in _KEYWORDS.get(key, (value,)) or not at_50_ohm or key == "mixed-mode order":
        raise document.error(
            index, f"{line[:60]!r} is not read: export the full matrix of two ports at 50 Ω"
        )
    if value == "12_21":
        header.s21_at = 5
    elif key == "number of frequencies":
        header.points = value
