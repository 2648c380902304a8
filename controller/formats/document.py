"""A text file as blocks of numeric rows with lines of text between them."""

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from controller.errors import InputError
from controller.formats import cells
from controller.formats.text import read_text

MAX_BYTES = 64_000_000
MAX_LINES = 2_000_000
MAX_LINE_LENGTH = 4_000
MAX_TEXT_LINES = 5_000
MAX_BLOCKS = 100

_FILLER = ' \t\f",;|\u00a0'
_NUMERIC_START = re.compile(rf"[{_FILLER}]*+[-+−]?\.?\d")
_TEXT_LINE = re.compile(rf"\n(?!\d)(?![{_FILLER}]*+(?:[-+−]?\.?\d|\n|\Z))")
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

    def cells(self, index: int) -> list[str]:
        return cells.split(self.lines[index], self.delimiter)

    def filled(self, indices: range) -> list[int]:
        return [index for index in indices if not is_blank(self.lines[index])]

    def error(self, index: int, problem: str) -> InputError:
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
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} has more than the limit of {MAX_LINES:,} lines: split it")
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        line = next(n for n, each in enumerate(lines, 1) if len(each) > MAX_LINE_LENGTH)
        raise InputError(
            f"{path}, line {line} is longer than the limit of {MAX_LINE_LENGTH:,} characters: "
            "write one frequency on each line"
        )
    if re.fullmatch(r"\.s\d+p", path.suffix.lower()) or any(map(_TOUCHSTONE.match, lines[:200])):
        raise InputError(
            f"{path} is a Touchstone file, which is not read: export frequency and dB as CSV"
        )
    sample = list(islice(filter(_NUMERIC_START.match, islice(lines, MAX_TEXT_LINES)), 100))
    delimiter = cells.find_delimiter(sample)
    blocks = _find_blocks(path, lines, _text_lines(path, text), delimiter)
    if not blocks:
        raise InputError(
            f"{path} holds no table: it needs rows of a frequency and a value, separated by "
            "commas, semicolons, tabs or spaces"
        )
    return Document(path, lines, delimiter, blocks)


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
