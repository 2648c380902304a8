"""Calibration tables: antenna factors, transfer impedances, losses and gains."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.cispr.transducers import Kind, Transducer
from controller.cispr.units import Floats, format_frequency
from controller.errors import InputError
from controller.formats import axis
from controller.formats import factor_columns as columns
from controller.formats.curves import POLARIZATIONS, Curve, listed, read_curves
from controller.formats.labels import value_units
from controller.formats.table import Table
from controller.formats.touchstone import is_touchstone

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

PLAUSIBLE_DBI = (-60.0, 50.0)
# AF = 9.73 / (wavelength * sqrt(gain)) into 50 Ω, with the frequency in MHz.
_FACTOR_AT_1_MHZ_DB = -29.77
_DIPOLE_DBI = 2.15


def read_transducer(
    path: Path,
    kind: Kind,
    needed_hz: tuple[float, float],
    *,
    freq_unit: str | None = None,
    column: str | int | None = None,
    polarization: str | None = None,
) -> Transducer:
    """A table that covers `needed_hz`. An antenna factor in dB(S/m) comes back as magnetic."""
    wanted = columns.polarization_named(polarization) if polarization else None
    curve = columns.one_curve(_candidates(path, kind, column), kind, wanted)
    return _covering(curve, kind, needed_hz, freq_unit)


def read_for_both_polarizations(
    path: Path,
    needed_hz: tuple[float, float],
    *,
    freq_unit: str | None = None,
    column: str | int | None = None,
    sending: bool = False,
) -> Transducer:
    """One antenna factor that understates neither polarisation's level.

    That is the higher of the two for a receiving antenna. For a sending one it is the lower, as
    the power that it stands for rises with its gain.
    """
    kind: Kind = "antenna-factor"
    curves = _candidates(path, kind, column)
    if len({curve.polarization for curve in curves}) == 1:
        curve = columns.one_curve(curves, kind, None)
        factor = _covering(curve, kind, needed_hz, freq_unit)
        if curve.polarization is None:
            return factor
        raise curve.table.error(
            0,
            f"{listed(curves)} is for {curve.polarization} polarization alone, but the antenna "
            "measures both: give a file with both, and let `column` fit both or leave it out. If "
            "one factor holds for both, take the polarization out of its heading or title",
        )
    pair = [
        _covering(columns.one_curve(curves, kind, name), kind, needed_hz, freq_unit)
        for name in POLARIZATIONS
    ]
    if len(curves) > 2 or pair[0].kind != pair[1].kind:
        columns.one_curve(curves, kind, None)
    at_hz = np.union1d(np.union1d(pair[0].frequency_hz, pair[1].frequency_hz), needed_hz)
    low_hz, high_hz = max(p.frequency_hz[0] for p in pair), min(p.frequency_hz[-1] for p in pair)
    at_hz = at_hz[(at_hz >= low_hz) & (at_hz <= high_hz)]
    both_db = np.array([part.correction_db(at_hz) for part in pair])
    apart_db = np.ptp(both_db, axis=0) * ((at_hz >= needed_hz[0]) & (at_hz <= needed_hz[1]))
    note = (
        f"{path.name} has a factor for each polarization: the {'lower' if sending else 'higher'} "
        f"of the two is used for both, so a level may read up to {apart_db.max():.2f} dB high "
        f"(at {format_frequency(at_hz[apart_db.argmax()])})."
    )
    return replace(
        pair[0],
        frequency_hz=at_hz,
        polarizations_apart_db=float(apart_db.max()),
        value_db=both_db.min(axis=0) if sending else both_db.max(axis=0),
        notes=tuple(dict.fromkeys((*pair[0].notes, *pair[1].notes, note))),
    )


def plausible_values(curve: Curve, kind: str) -> Floats:
    value_db = curve.table.column(curve.column)
    ranges_db = {
        columns.ANTENNA_GAIN: PLAUSIBLE_DBI,
        **{str(k): r for k, r in PLAUSIBLE_DB.items()},
    }
    low_db, high_db = ranges_db[kind]
    curve.table.refuse(
        (value_db < low_db) | (value_db > high_db),
        curve.column,
        f"is outside the {low_db:g} to {high_db:g} dB that is plausible for "
        f"{columns.spoken(kind)}: check that this is the right table, in decibels",
    )
    if kind == "antenna-factor" and np.median(value_db) < 0:
        curve.table.refuse(
            value_db < 0,
            curve.column,
            "is negative, like most of the table, which is implausible for an antenna factor: "
            "check that this is the right table, and head a loop's factor with dB(S/m)",
        )
    return value_db


def repeated_rows(curve: Curve) -> NDArray[np.bool_]:
    """Rows that say again what the one before says. One that contradicts it is refused."""
    table = curve.table
    repeated: NDArray[np.bool_] = np.diff(table.column(curve.across), prepend=np.nan) == 0
    table.refuse(
        repeated & (np.diff(table.column(curve.column), prepend=np.nan) != 0),
        curve.across,
        "comes twice with different values: keep one row for each frequency, or mark the rows H "
        "and V in a further column and choose with --polarization",
    )
    return repeated


def _candidates(path: Path, kind: Kind, column: str | int | None) -> list[Curve]:
    if kind not in ("loss", "gain") and is_touchstone(path):
        raise InputError(
            f"{path} is a Touchstone file, which gives a loss or a gain: give a table of "
            f"{columns.spoken(kind)}"
        )
    curves = read_curves(path)
    if not curves:
        raise InputError(f"{path} has no column of {columns.spoken(kind)}: give the right table")
    return columns.fitting_curves(curves, kind, column)


def _covering(
    curve: Curve, asked: Kind, needed_hz: tuple[float, float], freq_unit: str | None
) -> Transducer:
    table, column, path = curve.table, curve.column, curve.table.document.path
    held = columns.held_kind(curve, asked)
    notes = []
    unit = curve.stated_frequency_unit(freq_unit)
    if unit is None:
        unit, note = curve.only_covering_unit(needed_hz)
        notes.append(note)
    frequency_hz, rising = axis.read_frequencies(table, curve.across, unit)
    value_db = plausible_values(curve, held)
    kept = ~repeated_rows(curve) & (np.diff(frequency_hz, prepend=np.nan) != 0)
    if held == "loss":
        if is_touchstone(path):
            table.refuse(value_db > RIPPLE_DB, column, "is a gain: give an amplifier as a gain")
            value_db = np.minimum(value_db, 0.0)
        value_db, sign_notes = _positive_loss(table, column, value_db)
        notes += sign_notes
    elif held == "gain":
        _check_gain(table, column, (frequency_hz >= needed_hz[0]) & (frequency_hz <= needed_hz[1]))
    elif held == columns.ANTENNA_GAIN:
        table.refuse(frequency_hz <= 0, curve.across, "has no antenna factor: leave the row out")
    frequency_hz, value_db = frequency_hz[kept][rising], value_db[kept][rising]
    if len(frequency_hz) < 2:
        raise table.error(0, "this is the only frequency: a table needs two or more")
    if held == columns.ANTENNA_GAIN:
        over_dipole = "dbd" in value_units(" ".join([curve.heading, *curve.titles.values()]))
        over_dipole &= "dbi" not in value_units(curve.heading)
        frequency_hz, value_db = _from_gain(frequency_hz, value_db + _DIPOLE_DBI * over_dipole)
        notes.append(f"{path.name} gives the antenna's gain: its factor is worked out for 50 Ω.")
        if np.median(value_db) < 0:
            raise table.error(0, "this gain is implausible at these frequencies: check their unit")
    if curve.place or curve.polarization:
        notes.append(f"{path.name}: {curve.label} is used.")
    kind = columns.MAGNETIC if held == columns.MAGNETIC else asked
    transducer = Transducer(path.name, kind, frequency_hz, value_db, tuple(notes))
    transducer.require(*needed_hz)
    return transducer


def _from_gain(frequency_hz: Floats, gain_dbi: Floats) -> tuple[Floats, Floats]:
    """In steps of 2 % at most: a straight line between far points would lie under 20 lg f."""
    steps = math.ceil((math.log(frequency_hz[-1]) - math.log(frequency_hz[0])) / 0.02)
    between_hz = np.geomspace(frequency_hz[0], frequency_hz[-1], steps + 1)[1:-1]
    at_hz = np.union1d(frequency_hz, between_hz)
    gain_dbi = np.interp(at_hz, frequency_hz, gain_dbi)
    return at_hz, 20 * (np.log10(at_hz) - 6) + _FACTOR_AT_1_MHZ_DB - gain_dbi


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
