"""A limit set from a table of corner points, joined on a logarithmic frequency axis."""

import re
from pathlib import Path

import numpy as np

from controller.cispr.detectors import LimitDetector
from controller.cispr.erp import with_erp
from controller.cispr.limits import LimitSet, Segment
from controller.cispr.units import Floats, Unit
from controller.errors import InputError
from controller.formats import axis
from controller.formats.curves import Curve, listed, read_curves
from controller.formats.labels import detector_in, fold, value_units, words

MAX_CORNERS = 1000
LIMIT_WORD = re.compile(r"\blimits?\b|limit ?line|grenzwert|허용 ?기준|한계|기준 ?[값치]")
# CISPR 16-2-3 wants the ambient at least this far under the limit.
_AMBIENT_BELOW_LIMIT_DB = 6.0
_DISTANCE = re.compile(r"(?<![\w.,])(\d{1,3}(?:[.,]\d{1,2})?) ?(?:m|met(?:er|re)s?)\b")
_DETECTORS: tuple[LimitDetector, ...] = ("peak", "qp", "av")


def read_limit_table(
    path: Path, needed_hz: tuple[float, float] | None = None, freq_unit: str | None = None
) -> LimitSet:
    """`needed_hz`, else `freq_unit`, settles the frequency unit of a table that states none."""
    curves = read_curves(path)
    curves = [c for c in curves if LIMIT_WORD.search(words(c.heading))] or [
        c for c in curves if not c.measured
    ]
    if not curves:
        raise InputError(f"{path} has no column of limits: give rows of a frequency and a level")
    notes = ["its corner points are joined on a logarithmic frequency axis."]
    lines: dict[tuple[LimitDetector, Unit], Curve] = {}
    segments: list[Segment] = []
    for curve in curves:
        unit, detector = level_unit(curve), _detector(curve)
        if detector is None:
            # No other detector reads higher, so this is the strictest reading.
            detector = "peak"
            notes.append("It names no detector, so it is taken as a peak limit.")
        if (other := lines.setdefault((detector, unit), curve)) is not curve:
            raise curve.table.error(
                0,
                f"{listed([other, curve])} could each be the {detector} limit: keep one, or head "
                "each with its detector",
            )
        distance_m = _distance_m(curve) if unit in (Unit.DBUV_M, Unit.DBUA_M) else None
        if distance_m is None and unit in (Unit.DBUV_M, Unit.DBUA_M):
            notes.append("It names no distance, so it is taken to hold at the one measured.")
        frequency_hz, level_db = corners(curve, _frequency_unit(curve, needed_hz, freq_unit, notes))
        segments += [
            Segment(
                float(frequency_hz[n]),
                float(frequency_hz[n + 1]),
                float(level_db[n]),
                float(level_db[n + 1]),
                detector,
                unit,
                _AMBIENT_BELOW_LIMIT_DB,
                distance_m=distance_m,
            )
            for n in np.flatnonzero(np.diff(frequency_hz))
        ]
    caveat = " ".join(dict.fromkeys(notes))
    return with_erp(
        LimitSet(path.stem, path.stem, path.name, False, "lower", tuple(segments), None, caveat)
    )


def corners(curve: Curve, freq_unit: str) -> tuple[Floats, Floats]:
    """At rising frequencies. One that comes twice is a step."""
    table = curve.table
    if len(table.values) > MAX_CORNERS:
        raise table.error(MAX_CORNERS, f"more than {MAX_CORNERS} corner points: is it a limit?")
    frequency_hz, rising = axis.read_frequencies(table, curve.across, freq_unit)
    level_db = table.column(curve.column)
    table.refuse(frequency_hz < 1, curve.across, "has no place on a logarithmic axis: start higher")
    table.refuse(abs(level_db) > 200, curve.column, "is implausible: a limit lies within ±200 dB")
    again = np.diff(frequency_hz, prepend=np.nan) == 0
    table.refuse(again & np.roll(again, 1), curve.across, "comes three times: a step has two rows")
    if frequency_hz[0] == frequency_hz[-1]:
        raise table.error(0, "this is the only frequency: a limit needs two or more")
    stepped = again & (np.diff(level_db, prepend=np.nan) != 0)
    stepped[2:-1] = False
    table.refuse(stepped, curve.across, "is a step at the table's end: add the corner beyond it")
    return frequency_hz[rising], level_db[rising]


def level_unit(curve: Curve) -> Unit:
    stated = value_units(curve.heading) or value_units(" ".join(curve.titles.values()))
    name = curve.table.one_unit(curve.column, stated)
    if name not in {unit.value for unit in Unit}:
        raise curve.table.error(
            0,
            f"{curve.label} states no unit that a limit can have: put it in the heading, such as "
            "'QP limit (dBuV/m) at 10 m'",
        )
    return Unit(name)


def _frequency_unit(
    curve: Curve, needed_hz: tuple[float, float] | None, option: str | None, notes: list[str]
) -> str:
    if stated := curve.stated_frequency_unit(None):
        return stated
    path = curve.table.document.path
    if needed_hz:
        try:
            unit, note = curve.only_covering_unit(needed_hz)
        except InputError:
            if option is None:
                raise
        else:
            notes.append(note)
            return unit
    if given := curve.stated_frequency_unit(option):
        notes.append(f"It states no frequency unit, and is read in {given} as --freq-unit says.")
        return given
    raise InputError(f"{path} states no frequency unit: head its column such as 'Frequency (MHz)'")


def _detector(curve: Curve) -> LimitDetector | None:
    named = {detector_in(curve.heading)} - {None}
    parts = re.split(r"[/,;&+]|\band\b", " ; ".join(curve.titles.values()))
    named = named or set(map(detector_in, parts)) - {None}
    if len(named) > 1 or not named <= set(_DETECTORS):
        raise curve.table.error(
            0, f"the detector of {curve.label} is in doubt: head it with peak, QP or average"
        )
    return next((each for each in _DETECTORS if each in named), None)


def _distance_m(curve: Curve) -> float | None:
    found = _DISTANCE.findall(fold(curve.heading).replace("_", " ")) or _DISTANCE.findall(
        re.sub(r"(?<!\d),", " ", fold(" ".join(curve.titles.values())))
    )
    distances_m = {float(each.replace(",", ".")) for each in found}
    if len(distances_m) > 1 or 0 in distances_m:
        raise curve.table.error(
            0, f"the distance of {curve.label} is in doubt: head it with one, such as 'at 10 m'"
        )
    return next(iter(distances_m), None)
