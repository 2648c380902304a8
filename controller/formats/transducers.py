"""Calibration tables: antenna factors, transfer impedances, losses and gains."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.cispr.transducers import Kind, Transducer
from controller.cispr.units import FREQUENCY_UNITS_HZ, Floats, format_range
from controller.errors import InputError
from controller.formats import axis
from controller.formats.document import read_document
from controller.formats.labels import value_units, words
from controller.formats.table import Table
from controller.formats.vendors import Sweep, find_sweeps

PLAUSIBLE_DB: dict[Kind, tuple[float, float]] = {
    "antenna-factor": (-15, 110),
    "magnetic-antenna-factor": (-80, 80),
    "transfer-impedance": (-120, 60),
    "loss": (-100, 100),
    "gain": (-80, 80),
    "correction": (-60, 60),
}
# A network analyser's ripple can put a nearly lossless point this far on the wrong side of zero.
RIPPLE_DB = 0.5

_KIND_OF_UNIT: dict[str, Kind] = {
    "dB/m": "antenna-factor",
    "dB(S/m)": "magnetic-antenna-factor",
    "dBohm": "transfer-impedance",
}
_KIND_WORDS: dict[Kind, str] = {
    "antenna-factor": r"\ba[cf]?f\b|ant\w*\.? ?fa[ck]tor|안테나 ?(?:인자|계수|팩터|보정)",
    "transfer-impedance": r"impedan|\bzt\b|임피던스",
    "loss": r"loss|attenuation|d(?:ä|ae)mpfung|손실|감쇠",
    "gain": r"gain|gewinn|verst(?:ä|ae)rkung|이득",
}
_SIDE_COLUMN = re.compile(
    r"^\W*(?:no|nr|index|point|번호)?\W*$|uncert|unsicher|불확도|toleran|swr|phase|\bdeg\b"
    r"|return loss|noise fig|\bnf\b|\bs ?(?:11|22)\b"
)


def read_transducer(
    path: Path, kind: Kind, needed_hz: tuple[float, float], *, freq_unit: str | None = None
) -> Transducer:
    """A table that covers `needed_hz`. An antenna factor in dB(S/m) comes back as magnetic."""
    sweep, *others = find_sweeps(read_document(path))
    if others:
        raise others[0].table.error(0, "a second table starts here: keep one table in the file")
    table = sweep.table
    across = axis.frequency_column(sweep)
    column, kind = _value_column(sweep, across, kind)
    notes = []
    unit = axis.frequency_unit(table, across, sweep.stated("x_unit"), freq_unit)
    if unit is None:
        unit = _only_covering_unit(table, across, needed_hz)
        notes.append(
            f"{path.name} states no frequency unit: it is read in {unit}, the only unit in "
            "which it covers the range."
        )
    frequency_hz, rising = axis.read_frequencies(table, across, unit)
    value_db = table.column(column)
    low_db, high_db = PLAUSIBLE_DB[kind]
    table.refuse(
        (value_db < low_db) | (value_db > high_db),
        column,
        f"is outside the {low_db:g} to {high_db:g} dB that is plausible for "
        f"{_spoken(kind)}: check that this is the right table, in decibels",
    )
    repeated = np.diff(frequency_hz, prepend=np.nan) == 0
    table.refuse(
        repeated & (np.diff(value_db, prepend=np.nan) != 0),
        across,
        "comes twice with different values: keep one row for each frequency",
    )
    if kind == "loss":
        value_db, sign_notes = _positive_loss(table, column, value_db)
        notes += sign_notes
    elif kind == "antenna-factor" and np.median(value_db) < 0:
        table.refuse(
            value_db < 0,
            column,
            "is negative, like most of the table, which is implausible for an antenna factor: "
            "check that this is the right table, and head a loop's factor with dB(S/m)",
        )
    elif kind == "gain":
        _check_gain(table, column, (frequency_hz >= needed_hz[0]) & (frequency_hz <= needed_hz[1]))
    frequency_hz, value_db = frequency_hz[~repeated][rising], value_db[~repeated][rising]
    if len(frequency_hz) < 2:
        raise table.error(0, "this is the only frequency: a table needs two or more")
    transducer = Transducer(path.name, kind, frequency_hz, value_db, tuple(notes))
    transducer.require(*needed_hz)
    return transducer


def _spoken(kind: str) -> str:
    return kind.replace("-", " ")


def _stated_kind(text: str, asked: Kind) -> str | None:
    """What a heading says its column holds: a kind, or some other quantity."""
    units = value_units(text) - {"dB"}
    if units:
        unit = min(units)
        return _KIND_OF_UNIT.get(unit, f"values in {unit}")
    named = [kind for kind, pattern in _KIND_WORDS.items() if re.search(pattern, words(text))]
    if "antenna-factor" in named and asked == "magnetic-antenna-factor":
        return asked
    if "gain" in named and re.search(r"antenn|안테나", words(text)):
        return "antenna gain"
    return asked if asked in named else next(iter(named), None)


def _value_column(sweep: Sweep, across: int, asked: Kind) -> tuple[int, Kind]:
    table = sweep.table
    stated = {
        column: _stated_kind(f"{heading} {sweep.stated('y_unit')}", asked)
        for column, heading in enumerate(table.headings)
        if column != across
        and (table.has_numbers(column) or _stated_kind(heading, asked))
        and not (heading and _SIDE_COLUMN.search(words(heading)))
    }
    fitting: set[str | None] = {None, asked}
    if asked == "antenna-factor":
        fitting.add("magnetic-antenna-factor")
    columns = [column for column, kind in stated.items() if kind in fitting]
    # Network analysers fill the imaginary part of a magnitude with zeros.
    columns = [n for n in columns if stated[n] or table.values[:, n].any()] or columns
    if not columns:
        held = [f"{table.describe(n)} holds {_spoken(str(kind))}" for n, kind in stated.items()]
        raise table.error(
            0,
            f"no column holds {_spoken(asked)} in decibels ({'; '.join(held[:4]) or 'none fits'})"
            ": give the right table, or correct its heading",
        )
    if len(columns) > 1:
        raise table.error(
            0,
            f"{table.describe(*columns[:6])} could each be the {_spoken(asked)}: keep only the "
            "one that applies in the file",
        )
    column = columns[0]
    kind = stated[column]
    if not value_units(table.headings[column]) - {"dB"}:
        kind = _titled_kind(table, asked, fitting, headed=kind is not None) or kind
    return column, "magnetic-antenna-factor" if kind == "magnetic-antenna-factor" else asked


def _titled_kind(
    table: Table, asked: Kind, fitting: set[str | None], *, headed: bool
) -> str | None:
    """What the titles say, for a column whose own heading leaves the kind or its unit open."""
    document = table.document
    titled = {
        kind: index
        for index in table.block.preamble
        if (kind := _stated_kind(document.lines[index], asked))
        and (not kind.startswith("values in") or kind.endswith("dbi"))
    }
    if titled and not headed and not fitting & titled.keys():
        kind, index = next(iter(titled.items()))
        raise document.error(
            index,
            f"the title speaks of {_spoken(kind)}, not of {_spoken(asked)}: give the right "
            f"table, or head its column {_spoken(asked)!r}",
        )
    magnetic = "magnetic-antenna-factor"
    return magnetic if magnetic in titled and magnetic in fitting else None


def _only_covering_unit(table: Table, across: int, needed_hz: tuple[float, float]) -> str:
    written = table.column(across)
    ends = np.array([written.min(), written.max()])
    spans = {
        unit: axis.scale_to_hz(ends, unit)
        for unit, factor in FREQUENCY_UNITS_HZ.items()
        if ends[0] >= 0 and ends[1] < axis.MAX_FREQUENCY_HZ / factor
    }
    covering = [
        u for u, (low, high) in spans.items() if low <= needed_hz[0] <= needed_hz[1] <= high
    ]
    if len(covering) == 1:
        return covering[0]
    readings = "; ".join(f"in {u} it covers {format_range(*spans[u])}" for u in covering or spans)
    raise InputError(
        f"{table.document.path} states no frequency unit, and "
        f"{'more than one' if covering else 'none'} makes it cover {format_range(*needed_hz)} "
        f"({readings or 'its frequencies are not from 0 to 400 GHz'}). Put the unit in the "
        f"heading, such as 'Frequency (MHz)'{'' if covering else ', of a table that covers it'}."
    )


def _positive_loss(table: Table, column: int, stored_db: Floats) -> tuple[Floats, list[str]]:
    name = table.document.path.name
    negative = bool(stored_db.sum() < 0)
    loss_db = -stored_db if negative else stored_db
    wrong = loss_db < 0
    few = np.count_nonzero(wrong) <= max(1, len(loss_db) / 4)
    table.refuse(
        loss_db < (-RIPPLE_DB if few else -RIPPLE_DB / 5),
        column,
        "has the opposite sign to the rest, so the table mixes loss and gain: give them as "
        "separate tables",
    )
    notes = []
    if negative:
        notes.append(f"{name} stores loss as negative numbers: it is added as a positive loss.")
    if wrong.any():
        notes.append(
            f"{name} shows a gain of up to {-loss_db.min():.2f} dB at {np.count_nonzero(wrong)} "
            f"of its {len(loss_db)} points: the loss there is taken as 0 dB."
        )
    return np.where(loss_db > 0, loss_db, 0.0), notes


def _check_gain(table: Table, column: int, needed: NDArray[np.bool_]) -> None:
    """An amplifier may roll off below 0 dB, but only outside the range that it is used in."""
    gain_db = table.column(column)
    table.refuse(
        (gain_db < 0) & (needed | (np.median(gain_db) <= 0)),
        column,
        "is a negative gain, which could be a correction to add or a loss: write gain as "
        "positive numbers, or give the table as a loss",
    )
