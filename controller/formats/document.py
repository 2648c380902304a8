"""A text file as blocks of numeric rows with lines of text between them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from controller.errors import InputError
from controller.formats import cells
from controller.formats.lines import MAX_LINE_LENGTH, split_lines, whole_lines
from controller.formats.text import ZIP_START, read_chunks, read_pieces
from controller.formats.workbook import read_sheets

MAX_BYTES = 64_000_000
MAX_TEXT_LINES = 5_000
MAX_TEXT_CHARACTERS = 500_000
MAX_BLOCKS = 100
_PIECE_ROWS = 1_000

_FILLER = ' \t\f",;|\u00a0'
_NUMERIC_START = re.compile(rf"[{_FILLER}]*+[-+−]?\.?\d")
_TEXT_LINE = re.compile(rf"\n(?!\d)(?![{_FILLER}]*+(?:[-+−]?\.?\d|\n|\Z)).*")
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
    pieces, sheets, remark_lines = _read_source(path)
    text_lines: list[int] = []
    lines = split_lines(_noting_text_lines(path, whole_lines(path, pieces), text_lines))
    sample = list(islice(filter(_NUMERIC_START.match, islice(lines, MAX_TEXT_LINES)), 100))
    # Ten rows that are very wide say as much as a hundred, and take as long.
    if sum(map(len, sample)) > 10 * MAX_LINE_LENGTH:
        sample = sample[::10]
    delimiter = _declared_delimiter(lines[0], sample) or cells.find_delimiter(sample)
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
    return split_lines(whole_lines(path, _read_source(path)[0]))


def _read_source(path: Path) -> tuple[Iterable[str], tuple[tuple[int, str], ...], int]:
    """The text, where each sheet starts, and how many lines come before the first with a table."""
    if not next(read_chunks(path, MAX_BYTES), b"").startswith(ZIP_START):
        return read_pieces(path, MAX_BYTES), (), 0
    sheets = read_sheets(path)
    # A cover sheet or a sheet of settings has no rows of numbers, and speaks for every table.
    remarks = [name for name, rows in sheets.items() if not any(map(_NUMERIC_START.match, rows))]
    lines: list[str] = []
    starts = []
    for name in sorted(sheets, key=lambda name: name not in remarks):
        starts.append((len(lines), name))
        lines += sheets[name]
    pieces = (
        "\n".join([*lines[at : at + _PIECE_ROWS], ""]) for at in range(0, len(lines), _PIECE_ROWS)
    )
    return pieces, tuple(starts), sum(len(sheets[name]) for name in remarks)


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


def _noting_text_lines(
    path: Path, runs: Iterable[tuple[int, str]], found: list[int]
) -> Iterator[tuple[int, str]]:
    """Pass the runs on, and add to `found` the lines that are not blank and start as no number."""
    characters = 0
    for first, run in runs:
        if first == 0:
            _refuse_touchstone(path, run.split("\n", 200)[:200])
        text, index, position = "\n" + run, first, 0
        for match in _TEXT_LINE.finditer(text):
            index += text.count("\n", position, match.start())
            position = match.start()
            found.append(index)
            characters += len(match[0])
            if len(found) > MAX_TEXT_LINES or characters > MAX_TEXT_CHARACTERS:
                raise _too_much_text(path)
        yield first, run


def _refuse_touchstone(path: Path, head: list[str]) -> None:
    if re.fullmatch(r"\.s\d+p", path.suffix.lower()) or any(map(_TOUCHSTONE.match, head)):
        raise InputError(
            f"{path} is a Touchstone file, which is not read: export frequency and dB as CSV"
        )


def _too_much_text(path: Path) -> InputError:
    return InputError(
        f"{path} has more than the limit of {MAX_TEXT_LINES:,} lines or {MAX_TEXT_CHARACTERS:,} "
        "characters that are not rows of numbers: export a table whose rows start with the "
        "frequency"
    )


def _find_blocks(
    path: Path, lines: list[str], text_lines: list[int], delimiter: str
) -> tuple[Block, ...]:
    blocks: list[Block] = []
    spare_lines = MAX_TEXT_LINES - len(text_lines)
    spare_characters = MAX_TEXT_CHARACTERS - sum(len(lines[index]) for index in text_lines)
    for before, after in zip([-1, *text_lines], [*text_lines, len(lines)], strict=True):
        start, stop = before + 1, after
        # Titles and footers can start with a digit, as dates do.
        while start < stop:
            if not cells.is_row(cells.split(lines[start], delimiter)):
                passed, start = lines[start], start + 1
            elif _is_footer(lines[stop - 1], delimiter):
                passed, stop = lines[stop - 1], stop - 1
            else:
                preamble = range(blocks[-1].rows.stop if blocks else 0, start)
                blocks.append(Block(preamble, range(start, stop)))
                break
            spare_lines, spare_characters = spare_lines - 1, spare_characters - len(passed)
            if min(spare_lines, spare_characters) < 0:
                raise _too_much_text(path)
        if len(blocks) > MAX_BLOCKS:
            raise InputError(f"{path} has more than the limit of {MAX_BLOCKS} tables: split it")
    return tuple(blocks)


def _is_footer(line: str, delimiter: str) -> bool:
    return not any(
        cells.is_number(cell) or _CUT_NUMBER.fullmatch(cell)
        for cell in cells.split(line, delimiter)
    )
