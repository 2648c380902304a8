"""Which columns of a table hold measured levels."""

import re

import numpy as np

from controller.cispr.units import Unit
from controller.formats.labels import detector_in, fold, value_units, words
from controller.formats.table import Table

_NEVER_LEVEL = re.compile(
    r"limit|\blim\b|margin|delta|δ|\bdiff|grenz|abstand|reserve|한계|기준|허용|제한|마진|여유|blank"
)
_SIDE_COLUMN = re.compile(
    r"^\W*(?:no|nr|n|id|index|point|row|번호)?\W*$|height|azimuth|angle|\bdeg\b|\bpol|phase|time"
    r"|bw\b|bandwidth|\bcorr(?:ection)?\b|factor|\baf\b|loss|gain|\batt|transd|höhe|winkel"
    r"|korrektur|ampcor|^(?:sig|mrk|trc)$|편파|높이|각도|보정|comment|\bnotes?\b|remark"
)
_LEVEL = re.compile(r"level|ampl|reading|result|pegel|messwert|레벨|측정값")
_NUMBERED_TRACE = re.compile(r"tra?ce? ?(?:\d|[a-f]\b)")


def level_columns(table: Table, across: int) -> list[int]:
    columns = []
    for column, heading in enumerate(table.headings):
        spaced = words(heading)
        if column == across or _NEVER_LEVEL.search(spaced):
            continue
        named = value_units(heading) & set(Unit) or _LEVEL.search(spaced)
        if named or (table.has_numbers(column) and not _is_side_column(table, column, across)):
            columns.append(column)
    if not columns:
        raise table.error(0, "no column holds levels: head one like 'Level (dBuV)'")
    return columns


def require_distinct(table: Table, columns: list[int]) -> None:
    """Several columns are all traces only if their headings say so."""
    headings = [table.headings[column] for column in columns]
    detectors = set(map(detector_in, headings)) - {None}
    numbered = all(_NUMBERED_TRACE.match(words(heading)) for heading in headings)
    if len(columns) > 1 and len(detectors) < len(columns) and not numbered:
        raise table.error(
            0,
            f"{table.describe(*columns[:6])} could each be the level: choose one with --column, "
            "or head each with its own detector (Peak, QP, Average)",
        )


def label_of(heading: str) -> str:
    return re.sub(r"(?i)[\s_]*[(\[]?db.*", "", heading)


def is_chosen(choice: str, column: int, *names: str) -> bool:
    """By its number from 1, or by its name with or without the unit."""
    spellings = {str(column + 1), *names, *map(label_of, names)}
    return fold(choice).replace(" ", "") in {
        fold(name).replace(" ", "") for name in spellings if name
    }


def _is_side_column(table: Table, column: int, across: int) -> bool:
    if heading := table.headings[column]:
        return not detector_in(heading) and bool(_SIDE_COLUMN.search(words(heading)))
    # One that counts the rows is a spreadsheet's index.
    values = table.values[:, column]
    return column < across and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
