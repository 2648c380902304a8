"""Settings that a table gives in a column, for each of its rows."""

import re

import numpy as np

from controller.cispr.units import FREQUENCY_UNITS_HZ, Floats
from controller.errors import InputError
from controller.formats.labels import frequency_units, words
from controller.formats.settings import Setting, Settings
from controller.formats.table import Table

DETECTOR = re.compile(r"det(?:\.|ector|ektor)?(?: type)?|검파기?")
# A unit may stand twice: in the heading, and in a row of units or the cells.
_HEADINGS = {
    "detector": DETECTOR,
    "rbw": re.compile(r"(?:rbw|(?:meas\.? |if )?(?:bw|bandwidth)|bandbreite)\W*(?:[kmg]?hz\W*)*"),
    "vbw": re.compile(r"(?:vbw|video (?:bw|bandwidth))\W*(?:[kmg]?hz\W*)*"),
    "dwell": re.compile(
        r"(?:meas(?:urement|uring)?\.? ?time|dwell(?: time)?|messzeit|측정 ?시간)"
        r"\W*(?P<unit>[mu]?s)?(?:ec)?(?:\W+[mu]?s)?\W*"
    ),
}
_MOST_RANGES = 100


def setting_columns(table: Table) -> dict[str, int]:
    return {
        key: column
        for column, heading in reversed(list(enumerate(table.headings)))
        for key, pattern in _HEADINGS.items()
        if pattern.fullmatch(words(heading))
    }


def row_settings(table: Table, columns: dict[str, int], row: int, hertz_unit: str) -> Settings:
    stated = {}
    for key, column in columns.items():
        value = float(table.values[row, column])
        if key == "detector":
            stated[key] = table.cell(row, column)
        elif key == "dwell":
            headed = _HEADINGS[key].fullmatch(words(table.headings[column]))
            # A cell such as "10 ms" is no number to the table, and its own unit comes first.
            time = value if np.isfinite(value) else table.cell(row, column)
            stated[key] = f"{time} {(headed and headed['unit']) or 's'}"
        elif key == "rbw" or np.isfinite(value):
            stated[key] = f"{_bandwidth_hz(table, row, column, hertz_unit)} Hz"
    index = int(table.line_indices[row])
    return {key: Setting(index, value) for key, value in stated.items() if value}


def row_ranges(
    table: Table, frequency_hz: Floats, rising: slice, hertz_unit: str
) -> tuple[tuple[float, Settings], ...]:
    """A sweep's ranges: each starts where one of these columns changes."""
    columns = {k: n for k, n in setting_columns(table).items() if _is_filled(table, n)}
    if not columns:
        return ()
    rows = np.arange(len(frequency_hz))[rising]
    values = np.nan_to_num(table.values[rising][:, list(columns.values())])
    changed = np.diff(values, axis=0).any(axis=1)
    for column in (n for n in columns.values() if not table.has_numbers(n)):
        texts = np.array([table.cell(row, column) for row in rows.tolist()])
        changed |= texts[1:] != texts[:-1]
    starts = np.append(0, np.flatnonzero(changed) + 1)
    if len(starts) > _MOST_RANGES:
        raise table.error(
            int(rows[starts[_MOST_RANGES]]),
            f"{table.describe(*columns.values())} changes more than {_MOST_RANGES} times: "
            "export one scan with a few ranges",
        )
    return tuple(
        (float(frequency_hz[at]), row_settings(table, columns, int(rows[at]), hertz_unit))
        for at in starts
    )


def bad_cell(table: Table, row: int, column: int, wanted: str) -> InputError:
    return table.error(
        row,
        f"{table.cell(row, column)!r} in {table.describe(column)} is no {wanted}: mend the cell",
    )


def _is_filled(table: Table, column: int) -> bool:
    return table.has_numbers(column) or table.cell(0, column)[:1].isdigit()


def _bandwidth_hz(table: Table, row: int, column: int, hertz_unit: str) -> float:
    unit = table.one_unit(column, frequency_units(table.headings[column]))
    if unit is None and hertz_unit != "Hz":
        raise table.error(0, f"{table.describe(column)} has no unit: put it in the heading")
    bandwidth_hz = float(table.values[row, column]) * FREQUENCY_UNITS_HZ[unit or "Hz"]
    if not 1 <= bandwidth_hz < 1e10:
        raise bad_cell(table, row, column, "bandwidth")
    return bandwidth_hz
