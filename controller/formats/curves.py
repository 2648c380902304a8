"""The columns of a calibration or limit file, across its tables and polarisations."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from controller.cispr.units import FREQUENCY_UNITS_HZ, format_range
from controller.errors import InputError
from controller.formats import axis
from controller.formats.document import read_document
from controller.formats.labels import fold, value_units, words
from controller.formats.table import Table
from controller.formats.touchstone import is_touchstone, read_touchstone
from controller.formats.vendors import Sweep, find_sweeps

POLARIZATIONS = {
    "horizontal": re.compile(r"\b(?:h|hor|horiz\w*|hpol|afh)\b|수평"),
    "vertical": re.compile(r"\b(?:v|ver|vert|verti\w*|vpol|afv)\b|수직"),
}
_SIDE_COLUMN = re.compile(
    r"^\W*(?:no|nr|index|point|번호)?\W*$|uncert|unsicher|불확도|toleran|swr|phase|\bdeg\b"
    r"|return loss|noise fig|\bnf\b|\bs ?(?:11|22)\b"
)


@dataclass(frozen=True, eq=False)
class Curve:
    """One column of values against its table's frequencies."""

    sweep: Sweep
    across: int
    column: int
    polarization: str | None
    # Tells it from the same column of the file's other tables.
    place: str = ""

    @property
    def table(self) -> Table:
        return self.sweep.table

    @property
    def heading(self) -> str:
        return f"{self.table.headings[self.column]} {self.sweep.stated('y_unit')}".strip()

    @property
    def label(self) -> str:
        return f"{self.table.describe(self.column)} {self.place}".strip()

    @property
    def titles(self) -> dict[int, str]:
        return _titles(self.table)

    @property
    def measured(self) -> bool:
        """Whether it comes with a spectrum analyser's settings."""
        if value_units(self.heading) == {"dB"}:
            return False
        return self.sweep.level_column is not None or "rbw" in self.sweep.settings

    def stated_frequency_unit(self, option: str | None) -> str | None:
        return axis.frequency_unit(self.table, self.across, self.sweep.stated("x_unit"), option)

    def spans_hz(self) -> dict[str, tuple[float, float]]:
        """Its range in each unit that is possible."""
        written = self.table.column(self.across)
        ends = np.array([written.min(), written.max()])
        return {
            unit: tuple(axis.scale_to_hz(ends, unit))
            for unit, factor in FREQUENCY_UNITS_HZ.items()
            if ends[0] >= 0 and ends[1] < axis.MAX_FREQUENCY_HZ / factor
        }

    def only_covering_unit(self, needed_hz: tuple[float, float]) -> tuple[str, str]:
        """The unit, and a note that says so."""
        spans, path = self.spans_hz(), self.table.document.path
        covering = [
            u for u, (low, high) in spans.items() if low <= needed_hz[0] <= needed_hz[1] <= high
        ]
        if len(covering) == 1:
            return covering[0], (
                f"{path.name} states no frequency unit: it is read in {covering[0]}, the only "
                "unit in which it covers the range."
            )
        readings = "; ".join(
            f"in {u} it covers {format_range(*spans[u])}" for u in covering or spans
        )
        further = "" if covering else ", of a table that covers it"
        raise InputError(
            f"{path} states no frequency unit, and "
            f"{'more than one' if covering else 'none'} makes it cover {format_range(*needed_hz)} "
            f"({readings or 'its frequencies are not from 0 to 400 GHz'}). Put the unit in the "
            f"heading, such as 'Frequency (MHz)'{further}."
        )


def read_curves(path: Path) -> list[Curve]:
    if is_touchstone(path):
        return [Curve(Sweep(read_touchstone(path), {}), 0, 1, None)]
    sweeps = [each for each in find_sweeps(read_document(path)) if not _is_other_format(each)]
    curves = []
    for sweep in sweeps:
        table, across = sweep.table, axis.frequency_column(sweep)
        titles = list(_titles(table).values())
        titled = polarization_in(
            " ".join(t for t in titles if re.search(r"(?i)horiz|verti|\bpol|수[평직]", t))
        )
        place = ""
        if len(sweeps) > 1:
            place = f"of the table at line {table.line_indices[0] + 1}"
            place += f" ({titles[-1].strip(' ,;')[:60]!r})" if titles else ""
        for marked, rows in _by_polarization(table).items():
            curves += [
                Curve(
                    replace(sweep, table=rows),
                    across,
                    column,
                    marked or polarization_in(heading) or titled,
                    f"in the {marked} rows {place}".strip() if marked else place,
                )
                for column, heading in enumerate(table.headings)
                if column != across
                and (table.has_numbers(column) or value_units(heading))
                and not (heading and _SIDE_COLUMN.search(words(heading)))
            ]
    return curves


def _is_other_format(sweep: Sweep) -> bool:
    """Whether a network analyser's trace shows something else than a magnitude in decibels."""
    shown = words(sweep.stated("format"))
    return bool(re.match(r"phase|lin|swr|vswr|smith|polar|group|delay|real|imag", shown))


def polarization_in(text: str) -> str | None:
    named = [name for name, pattern in POLARIZATIONS.items() if pattern.search(words(text))]
    return named[0] if len(named) == 1 else None


def chosen_curves(curves: list[Curve], column: str | int) -> list[Curve]:
    """By a column's number from 1, by its whole heading, or by a part of its heading or title."""
    wanted = fold(str(column))
    if wanted.isdecimal():
        chosen = [c for c in curves if str(c.column + 1) == wanted]
    else:
        part = re.compile(rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])")
        chosen = [c for c in curves if fold(c.heading) == wanted] or [
            c for c in curves if part.search(fold(f"{c.heading} {c.place} {c.sweep.label}"))
        ]
    if curves and not chosen:
        raise curves[0].table.error(
            0, f"there is no column of values {str(column)[:40]!r}: it has {listed(curves)}"
        )
    return chosen


def listed(curves: list[Curve]) -> str:
    return " and ".join(curve.label for curve in curves[:6])


def _titles(table: Table) -> dict[int, str]:
    """The lines above a table, without its headings."""
    document = table.document
    named = [fold(heading) for heading in table.headings if heading]
    return {
        index: document.lines[index]
        for index in document.filled(table.block.preamble)
        if sum(
            any(fold(cell) in heading for heading in named)
            for cell in document.cells(index)
            if cell
        )
        < 2
    }


def _by_polarization(table: Table) -> dict[str | None, Table]:
    """A table is taken apart if a column marks its rows H or V."""
    for column in range(len(table.headings)):
        if table.has_numbers(column) or not polarization_in(table.cell(0, column)):
            continue
        marks = np.array(
            [polarization_in(table.cell(row, column)) or "" for row in range(len(table.values))]
        )
        table.refuse(marks == "", column, "is no polarization: write H or V")
        return {
            name: replace(table, values=table.values[rows], line_indices=table.line_indices[rows])
            for name in POLARIZATIONS
            if (rows := marks == name).any()
        }
    return {None: table}
