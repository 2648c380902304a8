"""The heading of each column of a block, from the lines above it."""

import re

from controller.formats import cells
from controller.formats.document import Block, Document
from controller.formats.labels import is_unit, names_frequency
from controller.formats.settings import read_settings, starts_with_key

_SEARCHED_LINES = 6
_BRACKETS = r"\([^()]*(?:\([^()]*\)[^()]*)?\)|\[[^\[\]]*\]"
# As in "% [Data: f, Magnitude]".
_LISTED = re.compile(r'[\s"#!%]*\[data ?:(.*)\][\s",;]*', re.IGNORECASE)
_RULE = re.compile(r"[-=_*+|,;\s]*")


def find_headings(document: Document, block: Block, width: int) -> list[str]:
    """Names and units joined, one for each column or more; empty where there is none."""
    above = [i for i in document.filled(block.preamble) if not _RULE.fullmatch(document.lines[i])]
    rows = [
        [] if _is_setting(document, index) else _split(document, index, width)
        for index in above[-_SEARCHED_LINES:]
    ]
    # Settings, such as "Start Frequency,30000000", hold numbers; headings don't.
    rows = [[] if any(map(cells.is_number, row)) else row for row in rows]
    wide = [row if len(row) >= 2 else [] for row in rows]
    named = [n for n, row in enumerate(wide) if any(map(names_frequency, row))]
    if not named:
        return _join(wide[-1:], width)
    first = last = named[-1]
    if _is_unit_row(wide[first]) and first and wide[first - 1]:
        first -= 1
    while last + 1 < len(wide) and wide[last + 1]:
        last += 1
    return _join(wide[first : last + 1], width)


def _is_setting(document: Document, index: int) -> bool:
    """As against a heading that starts with a key, such as "Detector,Frequency,Level"."""
    settings = read_settings(document, [index]).values()
    keyed = starts_with_key(document.lines[index])
    return keyed and any(not re.search(r"freq|주파수", s.value.lower()) for s in settings)


def _is_unit_row(row: list[str]) -> bool:
    return any(is_unit(cell) and names_frequency(cell) for cell in row)


def _join(rows: list[list[str]], width: int) -> list[str]:
    return [
        " ".join(row[column] for row in rows if column < len(row)).strip()
        for column in range(max([width, *map(len, rows)]))
    ]


def _split(document: Document, index: int, width: int) -> list[str]:
    line = document.lines[index]
    if listed := _LISTED.fullmatch(line):
        return [name.strip(' "') for name in re.split(r"[,;\t]", listed[1])]
    if document.delimiter != " ":
        row = cells.split(line, document.delimiter)
        while row and not row[-1]:
            row.pop()
        if len(row) >= 2:
            return [row[0].lstrip("#!% "), *row[1:]]
        if not re.search(r"[\])]\s*\S|\S\s\s+\S|\t|[,;]\s*\w", line):
            return row
    # Without a delimiter, only a split that gives each column one name can be trusted.
    line = line.strip().lstrip("#!% ")
    tokens = re.findall(rf"(?:{_BRACKETS}|\S)+", line)
    joined: list[str] = []
    for token in tokens:
        if joined and (token[0] in "([/" or token == "in" or is_unit(token)):
            joined[-1] += f" {token}"
        else:
            joined.append(token)
    splits = (
        re.findall(r'"([^"]*)"', line),
        re.split(r"\s\s+|\t", line),
        tokens if all(map(is_unit, tokens)) else joined,
        re.findall(r"(?<![^\])])[^\])]++[\])]+", line),
        re.split(r"[,;]", line),
    )
    for row in splits:
        if len(row) == width:
            return [cell.strip() for cell in row]
    if len(joined) >= 2 and names_frequency(joined[0]) and not re.search(r"[:=\d]", joined[0]):
        if width == 2 and not any(map(cells.is_number, joined)):
            return [joined[0], " ".join(joined[1:])]
        if not any(map(cells.is_number, tokens)):
            raise document.error(
                index,
                f"the heading {line[:60]!r} does not fit the {width} columns below it: "
                "separate the columns with tabs or semicolons",
            )
    return []
