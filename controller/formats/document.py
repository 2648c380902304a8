"""A text file as blocks of numeric rows with lines of text between them."""

import re
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.formats import cells
from controller.formats.text import ZIP_START, decode_text, read_chunks
from controller.formats.workbook import read_sheets

MAX_BYTES = 64_000_000
MAX_LINES = 2_000_000
MAX_LINE_LENGTH = 4_000
MAX_TEXT_LINES = 5_000
MAX_BLOCKS = 100

_FILLER = ' \t\f",;|\u00a0'
_NUMERIC_START = re.compile(rf"[{_FILLER}]*+[-+−]?\.?\d")
_TEXT_LINE = re.compile(rf"\n(?!\d)(?![{_FILLER}]*+(?:[-+−]?\.?\d|\n|\Z))")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')
_CUT_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?)?")
_TOUCHSTONE = re.compile(r"\s*#.*\b(?:DB|MA|RI)\s+R\s+\d", re.IGNORECASE)


@dataclass(frozen=True)
class Block:
    """Indices into a document's lines: the text since the block before, then the rows."""

    preamble: range
    rows: range


@dataclass(frozen=True)
class Document:
    path: Path
    lines: list[str]
    delimiter: str
    blocks: tuple[Block, ...]
    # For a workbook: the index of each sheet's first line, and its name.
    sheets: tuple[tuple[int, str], ...] = ()

    def cells(self, index: int) -> list[str]:
        return cells.split(self.lines[index], self.delimiter)

    def filled(self, indices: range) -> list[int]:
        return [index for index in indices if not is_blank(self.lines[index])]

    def error(self, index: int, problem: str) -> InputError:
        for start, name in reversed(self.sheets):
            if index >= start:
                return InputError(
                    f"{self.path}, sheet {name[:40]!r}, row {index - start + 1}: {problem}"
                )
        return InputError(f"{self.path}, line {index + 1}: {problem}")

    def bad_row(self, index: int) -> InputError:
        return self.error(
            index,
            f"{self.lines[index].strip()[:60]!r} is not a row of numbers like its neighbours. "
            "Mend the line, or export the file again if it was cut off.",
        )


def is_blank(line: str) -> bool:
    return not line.strip(_FILLER)


def read_document(path: Path) -> Document:
    text, sheets, remark_lines = _read_source(path)
    lines = _split_lines(path, text)
    if re.fullmatch(r"\.s\d+p", path.suffix.lower()) or any(map(_TOUCHSTONE.match, lines[:200])):
        raise InputError(
            f"{path} is a Touchstone file, which is not read: export frequency and dB as CSV"
        )
    sample = list(islice(filter(_NUMERIC_START.match, islice(lines, MAX_TEXT_LINES)), 100))
    delimiter = _declared_delimiter(lines[0], sample) or cells.find_delimiter(sample)
    text_lines = _text_lines(path, text)
    _join_wrapped_cells(lines, text_lines)
    blocks = _find_blocks(path, lines, text_lines, delimiter)
    if not blocks:
        raise InputError(
            f"{path} holds no table: it needs rows of a frequency and a value, separated by "
            "commas, semicolons, tabs or spaces"
        )
    first = Block(range(remark_lines, blocks[0].rows.start), blocks[0].rows)
    return Document(path, lines, delimiter, (first, *blocks[1:]), sheets)


def read_lines(path: Path) -> list[str]:
    """For formats that are no tables, within the same limits."""
    return _split_lines(path, _read_source(path)[0])


def _split_lines(path: Path, text: str) -> list[str]:
    _check_line_lengths(path, text)
    lines = text.split("\n", MAX_LINES + 1)
    if len(lines) > MAX_LINES + 1:
        raise _too_many_lines(path)
    return lines


def _read_source(path: Path) -> tuple[str, tuple[tuple[int, str], ...], int]:
    """The text, where each sheet starts, and how many lines come before the first with a table."""
    _survey(path)
    data = b"".join(read_chunks(path, MAX_BYTES))
    if not data.startswith(ZIP_START):
        return decode_text(path, data), (), 0
    sheets = read_sheets(path, data)
    # A cover sheet or a sheet of settings has no rows of numbers, and speaks for every table.
    remarks = [name for name, rows in sheets.items() if not any(map(_NUMERIC_START.match, rows))]
    lines: list[str] = []
    starts = []
    for name in sorted(sheets, key=lambda name: name not in remarks):
        starts.append((len(lines), name))
        lines += sheets[name]
    return "\n".join([*lines, ""]), tuple(starts), sum(len(sheets[name]) for name in remarks)


def _survey(path: Path) -> None:
    """Refuse what is far past the limits on lines before it is held in memory."""
    lines = 0
    for number, chunk in enumerate(read_chunks(path, MAX_BYTES)):
        if number == 0 and chunk.startswith(ZIP_START):
            return
        codes = np.frombuffer(chunk, np.uint8)
        ends = int(np.count_nonzero(codes == 10) or np.count_nonzero(codes == 13))
        # No encoding takes more than four bytes for a character.
        if not ends and len(chunk) > 4 * MAX_LINE_LENGTH:
            raise _too_long(path, lines + 1)
        lines += ends
        if lines > MAX_LINES:
            raise _too_many_lines(path)


def _check_line_lengths(path: Path, text: str) -> None:
    start = 0
    while len(text) - start > MAX_LINE_LENGTH:
        end = text.rfind("\n", start, start + MAX_LINE_LENGTH + 1)
        if end < 0:
            raise _too_long(path, text.count("\n", 0, start) + 1)
        start = end + 1


def _too_long(path: Path, line: int) -> InputError:
    return InputError(
        f"{path}, line {line} is longer than the limit of {MAX_LINE_LENGTH:,} characters: "
        "write one frequency on each line"
    )


def _too_many_lines(path: Path) -> InputError:
    return InputError(f"{path} has more than the limit of {MAX_LINES:,} lines: split it")


def _declared_delimiter(first_line: str, sample: list[str]) -> str | None:
    """Excel's "sep=" line, unless the file was since saved with another delimiter."""
    match = _SEPARATOR_LINE.fullmatch(first_line)
    if match and match[1] in cells.DELIMITERS:
        rows = sum(cells.is_row(cells.split(line, match[1])) for line in sample)
        if rows > len(sample) / 2:
            return match[1]
    return None


def _join_wrapped_cells(lines: list[str], text_lines: list[int]) -> None:
    """A spreadsheet quotes a heading that has a line break. Every line keeps its number."""
    for index, following in pairwise(text_lines):
        line = lines[index]
        short = len(line) + len(lines[following]) < MAX_LINE_LENGTH
        is_open = line.count('"') % 2 and _OPEN_QUOTE.search(line)
        if is_open and short and following == index + 1 and '"' in lines[following]:
            lines[index], lines[following] = "", f"{line} {lines[following]}"


def _text_lines(path: Path, text: str) -> list[int]:
    """The lines that are neither blank nor start like a number."""
    text = "\n" + text
    found: list[int] = []
    index = position = 0
    for match in _TEXT_LINE.finditer(text):
        index += text.count("\n", position, match.start())
        position = match.start()
        found.append(index)
        if len(found) > MAX_TEXT_LINES:
            raise _too_much_text(path)
    return found


def _too_much_text(path: Path) -> InputError:
    return InputError(
        f"{path} has more than the limit of {MAX_TEXT_LINES:,} lines that are not rows of "
        "numbers: export a table whose rows start with the frequency"
    )


def _find_blocks(
    path: Path, lines: list[str], text_lines: list[int], delimiter: str
) -> tuple[Block, ...]:
    blocks: list[Block] = []
    spare_lines = MAX_TEXT_LINES - len(text_lines)
    for before, after in zip([-1, *text_lines], [*text_lines, len(lines)], strict=True):
        start, stop = before + 1, after
        # Titles and footers can start with a digit, as dates do.
        while start < stop and spare_lines >= 0:
            if not cells.is_row(cells.split(lines[start], delimiter)):
                start += 1
            elif _is_footer(lines[stop - 1], delimiter):
                stop -= 1
            else:
                preamble = range(blocks[-1].rows.stop if blocks else 0, start)
                blocks.append(Block(preamble, range(start, stop)))
                break
            spare_lines -= 1
        if spare_lines < 0:
            raise _too_much_text(path)
        if len(blocks) > MAX_BLOCKS:
            raise InputError(f"{path} has more than the limit of {MAX_BLOCKS} tables: split it")
    return tuple(blocks)


def _is_footer(line: str, delimiter: str) -> bool:
    return not any(
        cells.is_number(cell) or _CUT_NUMBER.fullmatch(cell)
        for cell in cells.split(line, delimiter)
    )
