"""Lists of final results: a row for each emission, in any order, with gaps among the readings."""

import re
from collections import defaultdict

import numpy as np

from controller.cispr.units import FREQUENCY_UNITS_HZ
from controller.errors import InputError
from controller.formats.labels import frequency_units, words
from controller.formats.table import Table

_MOST_ROWS = 2_000
# A longer table without a title is taken for a sweep, whose steps are checked.
_MOST_BARE_ROWS = 40
_DETECTOR = re.compile(r"det(?:\.|ector|ektor)?(?: type)?|검파기?")
_POSITION = re.compile(r"height|azimuth|angle|\bpol|höhe|winkel|높이|각도|편파")
_MARGIN = re.compile(r"margin|delta|abstand|reserve|마진|여유")
_TITLE = re.compile(r"\bfinal (?:result|meas)|signal list|nachmess|최종")
_BANDWIDTH = re.compile(r"(?:rbw|(?:meas\.? |if )?(?:bw|bandwidth)|bandbreite)\W*(?:[kmg]?hz\W*)?")
_NO_READING = re.compile(r"[-–—*\s]*|n/?a", re.IGNORECASE)

Group = tuple[str, float | None]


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
    return not stepped and any(_MARGIN.search(h) or _DETECTOR.fullmatch(h) for h in headings)


def detector_column(table: Table) -> int | None:
    return _headed(table, _DETECTOR)


def _headed(table: Table, name: re.Pattern[str]) -> int | None:
    return next((n for n, text in enumerate(table.headings) if name.fullmatch(words(text))), None)


def group_rows(table: Table, column: int, hertz_unit: str) -> dict[Group, list[int]]:
    """The rows with a reading in this column, by their own detector and bandwidth in Hz."""
    detectors, bandwidths = detector_column(table), _headed(table, _BANDWIDTH)
    scale_hz = 1.0
    if bandwidths is not None:
        unit = table.one_unit(bandwidths, frequency_units(table.headings[bandwidths]))
        if unit is None and hertz_unit != "Hz":
            raise table.error(0, f"{table.describe(bandwidths)} has no unit: put it in the heading")
        scale_hz = FREQUENCY_UNITS_HZ[unit or "Hz"]
    groups = defaultdict(list)
    for row in range(len(table.values)):
        if _NO_READING.fullmatch(table.cell(row, column)):
            continue
        if not np.isfinite(table.values[row, column]):
            raise _bad_cell(table, row, column, "level")
        rbw_hz = None
        if bandwidths is not None:
            rbw_hz = float(table.values[row, bandwidths]) * scale_hz
            if not 1 <= rbw_hz < 1e10:
                raise _bad_cell(table, row, bandwidths, "bandwidth")
        groups["" if detectors is None else table.cell(row, detectors), rbw_hz].append(row)
    return groups


def _bad_cell(table: Table, row: int, column: int, wanted: str) -> InputError:
    return table.error(
        row,
        f"{table.cell(row, column)!r} in {table.describe(column)} is no {wanted}: mend the cell",
    )


def require_readings(table: Table, columns: list[int]) -> None:
    """An emission that was listed but not measured must not drop out unseen."""
    table.refuse(
        np.asarray(np.isnan(table.values[:, columns]).all(axis=1)),
        columns[0],
        "leaves this row without a reading: measure it, or delete the row",
    )
