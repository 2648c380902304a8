"""A table's frequency column: which it is, its unit and its order."""

import numpy as np

from controller.cispr.units import FREQUENCY_UNITS_HZ, Floats
from controller.errors import InputError
from controller.formats.labels import fold, frequency_units, names_frequency
from controller.formats.table import Table
from controller.formats.vendors import Sweep

MAX_FREQUENCY_HZ = 400e9


def frequency_column(sweep: Sweep) -> int:
    if sweep.frequency_column is not None:
        return sweep.frequency_column
    table = sweep.table
    named = [n for n, heading in enumerate(table.headings) if names_frequency(heading)]
    if len(named) > 1:
        raise table.error(
            0, f"{table.describe(*named)} could each be the frequency: keep one in the file"
        )
    if named:
        return named[0]
    return next((n for n in range(len(table.headings)) if table.has_numbers(n)), 0)


def frequency_unit(table: Table, column: int, setting: str, option: str | None) -> str | None:
    """The unit from the heading, a setting or --freq-unit, which must all agree."""
    stated = table.one_unit(column, frequency_units(f"{table.headings[column]} {setting}"))
    if setting and not frequency_units(setting):
        raise table.error(0, f"the x axis is in {setting[:40]!r}: export a sweep over frequency")
    if option is None:
        return stated
    given = next((name for name in FREQUENCY_UNITS_HZ if name.lower() == fold(option)), None)
    if given is None:
        raise InputError(
            f"--freq-unit {option[:40]!r} is unknown: use one of {', '.join(FREQUENCY_UNITS_HZ)}"
        )
    if stated not in (None, given):
        raise InputError(
            f"{table.document.path} gives its frequencies in {stated}, but --freq-unit says "
            f"{given}: leave the option out"
        )
    return given


def scale_to_hz(frequencies: Floats, unit: str) -> Floats:
    if unit == "Hz":
        return frequencies
    # Rounded so that 0.45 MHz is exactly the 450 kHz of a limit's edge.
    return np.round(frequencies * FREQUENCY_UNITS_HZ[unit], 3)


def unordered_frequencies(table: Table, column: int, unit: str) -> Floats:
    written = table.column(column)
    table.refuse(
        (written < 0) | (written >= MAX_FREQUENCY_HZ / FREQUENCY_UNITS_HZ[unit]),
        column,
        f"is not a frequency from 0 to 400 GHz when read in {unit}: check the unit",
    )
    return scale_to_hz(written, unit)


def read_frequencies(table: Table, column: int, unit: str) -> tuple[Floats, slice]:
    """Frequencies in Hz in the file's order, and the slice that makes a column rise."""
    frequency_hz = unordered_frequencies(table, column, unit)
    steps = np.diff(frequency_hz, prepend=frequency_hz[0])
    direction = -1 if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0) else 1
    table.refuse(
        steps * direction < 0,
        column,
        "is out of order: sort the rows by frequency, with one sweep or table in a file",
    )
    return frequency_hz, slice(None, None, direction)
