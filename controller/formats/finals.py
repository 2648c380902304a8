"""Lists of final results: a row for each emission, in any order, with gaps among the readings."""

import re

import numpy as np

from controller.formats.labels import words
from controller.formats.row_settings import DETECTOR, bad_cell, row_settings, setting_columns
from controller.formats.settings import Settings
from controller.formats.table import Table

_MOST_ROWS = 2_000
# A longer table without a title is taken for a sweep, whose steps are checked.
_MOST_BARE_ROWS = 40
_POSITION = re.compile(r"height|azimuth|angle|\bpol|höhe|winkel|높이|각도|편파")
_MARGIN = re.compile(r"margin|delta|abstand|reserve|마진|여유")
_TITLE = re.compile(r"\bfinal (?:result|meas)|signal list|nachmess|최종")
_NO_READING = re.compile(r"[-–—*\s]*|n/?a", re.IGNORECASE)


def lists_finals(table: Table, across: int) -> bool:
    if len(table.values) > _MOST_ROWS:
        return False
    headings = [words(heading) for heading in table.headings]
    if {"sig", "trc"} <= set(headings):
        return True
    frequencies = np.unique(table.column(across))
    steps = np.diff(frequencies)
    stepped = len(steps) > 2 and np.isclose(steps[1:], steps[:-1], rtol=0.05).mean() > 0.6
    title = " ".join(table.document.lines[index] for index in table.block.preamble[-6:])
    titled = bool(_TITLE.search(words(title)))
    if len(frequencies) > _MOST_BARE_ROWS:
        return titled and not stepped
    # A clock's harmonics are evenly stepped too, but only finals have a position each.
    if titled or any(map(_POSITION.search, headings)):
        return True
    return not stepped and any(_MARGIN.search(h) or DETECTOR.fullmatch(h) for h in headings)


def group_rows(table: Table, column: int, hertz_unit: str) -> list[tuple[Settings, list[int]]]:
    """The rows with a reading in this column, by the settings that they state."""
    columns = setting_columns(table)
    groups: dict[tuple[tuple[str, str], ...], tuple[Settings, list[int]]] = {}
    for row in range(len(table.values)):
        if _NO_READING.fullmatch(table.cell(row, column)):
            continue
        if not np.isfinite(table.values[row, column]):
            raise bad_cell(table, row, column, "level")
        own = row_settings(table, columns, row, hertz_unit)
        values = tuple((key, each.value) for key, each in own.items())
        groups.setdefault(values, (own, []))[1].append(row)
    return list(groups.values())


def require_readings(table: Table, columns: list[int]) -> None:
    """An emission that was listed but not measured must not drop out unseen."""
    table.refuse(
        np.asarray(np.isnan(table.values[:, columns]).all(axis=1)),
        columns[0],
        "leaves this row without a reading: measure it, or delete the row",
    )
