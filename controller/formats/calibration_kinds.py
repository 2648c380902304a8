"""How a transducer, Touchstone or limit file is read, for `emcsite inspect`."""

from pathlib import Path
from typing import Any

import numpy as np

from controller.errors import InputError
from controller.formats import axis
from controller.formats import factor_columns as columns
from controller.formats.curves import Curve, chosen_curves, read_curves
from controller.formats.labels import value_units, words
from controller.formats.limit_tables import LIMIT_WORD, MAX_CORNERS, corners
from controller.formats.touchstone import is_touchstone
from controller.formats.transducers import plausible_values, repeated_rows

# In order of preference among a file's columns: each kind, as it is shown, and its usual unit.
_SHOWN = {
    "antenna-factor": ("antenna-factor", "dB/m"),
    columns.MAGNETIC: ("antenna-factor", "dB(S/m)"),
    "transfer-impedance": ("transfer-impedance", "dBohm"),
    columns.ANTENNA_GAIN: ("antenna-gain", "dBi"),
    "loss": ("cable-loss", "dB"),
    "gain": ("preamp-gain", "dB"),
    "correction": ("correction", "dB"),
    "touchstone": ("touchstone", "dB"),
    "limit": ("limit", ""),
}
# A cable is nearly lossless at its lowest frequency, and an attenuator is not.
_LEAST_ATTENUATOR_DB = 2.5


def describe_table(
    path: Path, freq_unit: str | None, unit: str | None, column: str | int | None = None
) -> dict[str, Any] | None:
    """The first column as it is written, or None for a file of another kind."""
    touchstone = is_touchstone(path)
    try:
        curves = columns.without_padding(read_curves(path))
    except InputError:
        if touchstone:
            raise
        return None
    given = min(value_units(unit), default=None) if unit else None
    kinds = {curve: "touchstone" if touchstone else _kind(curve, given) for curve in curves}
    # Beside a level, a limit or a factor is part of a trace's export.
    if any(kind == "level" for kind in kinds.values()) or (
        "limit" in kinds.values() and None in kinds.values()
    ):
        return None
    known = {curve: kind for curve, kind in kinds.items() if kind}
    if not known:
        return None
    chosen = list(known) if column is None else chosen_curves(list(known), column)
    curve = min(chosen, key=lambda each: list(_SHOWN).index(known[each]))
    others = [other.label for other in curves if other is not curve]
    return _summary(curve, known[curve], freq_unit, given) | {"others": others}


def _kind(curve: Curve, given: str | None) -> str | None:
    if curve.measured or "detector" in curve.sweep.settings:
        return "level"
    units = value_units(curve.heading) or ({given} if given else set())
    titled_limit = any(LIMIT_WORD.search(words(title)) for title in curve.titles.values())
    measured = any(word in words(curve.heading) for word in ("level", "ampl", "reading", "margin"))
    if len(curve.table.values) <= MAX_CORNERS and (
        LIMIT_WORD.search(words(curve.heading))
        or (titled_limit and not measured and len(curve.table.values) <= 50)
    ):
        return "limit"
    kind = columns.stated_kind(f"{curve.heading} {' '.join(units)}")
    if kind and kind.startswith("values in"):
        return "level" if kind.startswith("values in dB") else None
    titled = columns.titled_kinds(curve)
    if kind == "antenna-factor" and "dB/m" not in units and columns.MAGNETIC in titled:
        return columns.MAGNETIC
    if kind == "gain" and columns.ANTENNA_GAIN in titled:
        return columns.ANTENNA_GAIN
    if kind or measured:
        return kind
    if len(titled) == 1 and not curve.sweep.settings.keys() & {
        "x_unit",
        "y_unit",
        "mode",
        "points",
    }:
        return next(iter(titled))
    if units != {"dB"}:
        return None
    return "loss" if np.median(curve.table.values[:, curve.column]) < 0 else "correction"


def _summary(curve: Curve, kind: str, freq_unit: str | None, given: str | None) -> dict[str, Any]:
    path = curve.table.document.path
    across_unit = curve.stated_frequency_unit(freq_unit)
    if across_unit is None:
        raise InputError(f"{path} states no frequency unit: give --freq-unit, such as Hz or MHz")
    shown, usual = _SHOWN[kind]
    stated = curve.table.one_unit(curve.column, value_units(curve.heading))
    if given and stated not in (None, "dB", given):
        raise InputError(f"{path} is in {stated}, but --unit says {given}: leave the option out")
    if kind == "limit":
        titled = value_units(" ".join(curve.titles.values()))
        usual = stated or curve.table.one_unit(curve.column, titled) or given or ""
        if not usual:
            raise InputError(f"{path} states no unit for its limit: give --unit, such as dBuV")
        frequency_hz, value_db = corners(curve, across_unit)
    else:
        frequency_hz, rising = axis.read_frequencies(curve.table, curve.across, across_unit)
        value_db = curve.table.column(curve.column)
        if kind != "touchstone":
            plausible_values(curve, kind)
        repeated_rows(curve)
        frequency_hz, value_db = frequency_hz[rising], value_db[rising]
    size_db = np.abs(value_db)
    if kind == "loss" and size_db[0] >= max(_LEAST_ATTENUATOR_DB, 0.7 * np.median(size_db)):
        shown = "attenuator"
    return {
        "kind": shown,
        "points": len(value_db),
        "f_first_hz": float(frequency_hz[0]),
        "f_last_hz": float(frequency_hz[-1]),
        "unit": "dBd" if stated == "dbd" else usual,
        "max_value": float(value_db.max()),
        "f_at_max_hz": float(frequency_hz[value_db.argmax()]),
        "column": curve.label,
    }
