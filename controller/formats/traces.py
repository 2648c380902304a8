"""Exported spectra."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.cispr.trace import Trace
from controller.cispr.units import Floats, Unit, format_range
from controller.errors import InputError
from controller.formats import axis, finals
from controller.formats.acquisition import offset_notes, stated_acquisition, stated_detector
from controller.formats.document import read_document
from controller.formats.labels import value_units
from controller.formats.left_out import left_out_notes, refuse_labelled_tables
from controller.formats.level_columns import is_chosen, judged_columns, label_of, level_columns
from controller.formats.row_settings import row_ranges, setting_columns
from controller.formats.settings import hertz, is_off
from controller.formats.status_flags import OVERLOAD, UNCALIBRATED, Warnings
from controller.formats.touchstone import is_touchstone
from controller.formats.vendors import Sweep, anritsu, plain_sweeps, rtl_power, vendor_sweeps
from controller.formats.vendors.sweeps import trace_math

MAX_LEVEL_DB = 300.0

_UNITS = {unit.value for unit in Unit}
_UNIT_NAMES = ", ".join(Unit)


def read_traces(
    path: Path,
    *,
    freq_unit: str | None = None,
    unit: str | None = None,
    column: str | None = None,
    every_column: bool = False,
    prefer_corrected: bool = True,
) -> list[Trace]:
    """Every trace of a file that is not blank, or those that `column` names.

    The units are for files that state none. `every_column` admits rival columns of levels.
    Without `prefer_corrected`, a raw and a corrected column are rivals too.
    """
    given = None if unit is None else _parse_unit_option(unit)
    head = _head(path)
    if rtl_power.SIGNATURE.match(head):
        found = rtl_power.read_log(path, given or Unit.DBM)
    else:
        sweeps = anritsu.read_sweeps(path) if anritsu.SIGNATURE.search(head) else _sweeps(path)
        judged = [(s, _columns(s, column, every_column, prefer_corrected)) for s in sweeps]
        left_out = left_out_notes(judged)
        found = [
            replace(trace, notes=trace.notes + left_out)
            for sweep, columns in _with_warnings(judged)
            for trace in _read_sweep(sweep, columns, freq_unit, given)
        ]
    if not found:
        raise InputError(
            f"{path} has no trace or column of levels {column!r}: `emcsite inspect` lists them"
        )
    if len(found) == 1:
        return [replace(found[0], name=path.name)]
    labels = [trace.name for trace in found]
    if len(set(labels)) < len(labels) or not all(labels):
        labels = [f"{label} #{n}".strip() for n, label in enumerate(labels, 1)]
    return [
        replace(trace, name=f"{path.name} ({label})")
        for trace, label in zip(found, labels, strict=True)
    ]


def is_instrument_export(path: Path) -> bool:
    """Whether the file is laid out as some analyser writes its spectra."""
    if is_sdr_log(path) or anritsu.SIGNATURE.search(_head(path)):
        return True
    try:
        document = read_document(path)
    except InputError:
        if is_touchstone(path):
            return False
        # Every other reader would only refuse it again.
        raise
    # Network analysers share these layouts, but their values are ratios.
    return any(value_units(s.stated("y_unit")) != {"dB"} for s in vendor_sweeps(document) or ())


def is_sdr_log(path: Path) -> bool:
    return bool(rtl_power.SIGNATURE.match(_head(path)))


def _head(path: Path) -> bytes:
    """Enough to tell the formats whose rows don't start with a number, in any encoding."""
    # Whoever reads the file next says what is wrong with it.
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(1024).replace(b"\0", b"")
    return b""


def _parse_unit_option(option: str) -> Unit:
    units = value_units(option[:40])
    if len(units) != 1 or not units <= _UNITS:
        raise InputError(f"--unit {option[:40]!r} is unknown: use one of {_UNIT_NAMES}")
    return Unit(units.pop())


def _sweeps(path: Path) -> list[Sweep]:
    document = read_document(path)
    if sweeps := vendor_sweeps(document):
        return sweeps
    refuse_labelled_tables(document)
    return plain_sweeps(document)


def _columns(
    sweep: Sweep, choice: str | None, every_column: bool, prefer_corrected: bool
) -> list[int]:
    table, across = sweep.table, axis.frequency_column(sweep)
    columns = level_columns(table, across) if sweep.level_column is None else [sweep.level_column]
    if choice is not None:
        return [n for n in columns if is_chosen(choice, n, table.headings[n], sweep.label)]
    return columns if every_column else judged_columns(table, columns, prefer_corrected)


def _with_warnings(judged: list[tuple[Sweep, list[int]]]) -> Iterator[tuple[Sweep, list[int]]]:
    """The sweeps that have columns to judge, marked where the file warns against their levels."""
    document = judged[0][0].table.document
    overloads, uncalibrated = Warnings(document, OVERLOAD), Warnings(document, UNCALIBRATED)
    for sweep, columns in (each for each in judged if each[1]):
        marked = sweep if is_off(sweep.stated("math")) else trace_math(sweep)
        if warning := uncalibrated.first(sweep.table):
            note = f"{document.path.name} says {warning!r}."
            marked = replace(marked, calibrated=False, notes=(*marked.notes, note))
        yield replace(marked, overload=overloads.first(sweep.table)), columns


def _read_sweep(
    sweep: Sweep, columns: list[int], freq_unit: str | None, given: Unit | None
) -> list[Trace]:
    """Traces named only by what tells them from the file's others."""
    table = sweep.table
    across = axis.frequency_column(sweep)
    hertz_unit = axis.frequency_unit(table, across, sweep.stated("x_unit"), freq_unit)
    if hertz_unit is None:
        also = "" if given or _stated_unit(sweep, columns[0]) else ", and --unit for the levels"
        raise table.error(
            0,
            f"the frequency {table.cell(0, across)!r} has no unit: give --freq-unit (Hz, kHz, "
            f"MHz or GHz){also}, or put the unit in the heading",
        )
    for column in columns:
        table.refuse(
            np.isfinite(table.values[:, column]) & (np.abs(table.values[:, column]) > MAX_LEVEL_DB),
            column,
            f"is beyond ±{MAX_LEVEL_DB:g} dB, so it is no measured level: check the column",
        )
    if sweep.finals or (sweep.frequency_column is None and finals.lists_finals(table, across)):
        return _read_finals(sweep, columns, hertz_unit, given)
    if (detectors := setting_columns(table).get("detector")) is not None:
        raise table.error(
            0,
            f"{table.describe(detectors)} names a detector for each row of a sweep: give each "
            "detector a column of levels, headed Peak, QP or Average",
        )
    frequency_hz, rising = axis.read_frequencies(table, across, hertz_unit)
    frequency_hz = frequency_hz[rising]
    sweep = replace(
        sweep, ranges=sweep.ranges or row_ranges(table, frequency_hz, rising, hertz_unit)
    )
    traces = []
    for column in columns:
        level_db, name = (
            table.column(column)[rising],
            sweep.label or label_of(table.headings[column]),
        )
        for own, part in _split_ranges(sweep, frequency_hz):
            trace = _trace(own, column, frequency_hz[part], level_db[part], given)
            span = f", {format_range(trace.start_hz, trace.stop_hz)}" if sweep.ranges else ""
            traces.append(replace(trace, name=name + span))
    return traces


def _read_finals(
    sweep: Sweep, columns: list[int], hertz_unit: str, given: Unit | None
) -> list[Trace]:
    """One trace for each detector, bandwidth and measuring time."""
    table = sweep.table
    frequency_hz = axis.unordered_frequencies(table, axis.frequency_column(sweep), hertz_unit)
    finals.require_readings(table, columns)
    # The time of a sweep says nothing of readings that were each tuned to an emission.
    common = {key: each for key, each in sweep.settings.items() if key != "sweep_time"}
    traces = []
    for column in columns:
        for stated, listed in finals.group_rows(table, column, hertz_unit):
            rows = np.array(listed)[np.argsort(frequency_hz[listed], kind="stable")]
            own = replace(sweep, settings=common | stated)
            level_db = table.values[rows, column]
            trace = _trace(own, column, frequency_hz[rows], level_db, given)
            named = stated["detector"].value if "detector" in stated else ""
            name = f"{label_of(table.headings[column]) or sweep.label} {named}".strip()
            traces.append(replace(trace, name=name, finals=True))
    return traces


def _trace(
    sweep: Sweep,
    column: int,
    frequency_hz: Floats,
    level_db: Floats,
    given: Unit | None,
) -> Trace:
    heading, rbw = sweep.table.headings[column], sweep.settings.get("rbw")
    detector, notes = stated_detector(sweep, heading)
    return Trace(
        "",
        frequency_hz,
        level_db,
        _level_unit(sweep, column, given),
        detector,
        (hertz(sweep.table.document, rbw) or None) if rbw else None,
        notes + sweep.notes + offset_notes(sweep),
        calibrated=sweep.calibrated,
        acquisition=stated_acquisition(sweep, heading, frequency_hz),
    )


def _stated_unit(sweep: Sweep, column: int) -> str | None:
    setting = sweep.stated("y_unit")
    units = value_units(sweep.table.headings[column])
    # Some exports lose the "µV" of their unit, and write "dB /m".
    if setting and not re.fullmatch(r"dB[ ?\ufffd]+V?(?:/m)?", setting):
        units |= value_units(setting) or {setting[:40]}
    # Bare decibels don't say what they refer to.
    return sweep.table.one_unit(column, units - {"dB"})


def _level_unit(sweep: Sweep, column: int, given: Unit | None) -> Unit:
    table = sweep.table
    stated = _stated_unit(sweep, column)
    if stated is None:
        if given is None:
            raise table.error(
                0,
                f"the level {table.cell(0, column)!r} in {table.describe(column)} has no full "
                f"unit: give --unit ({_UNIT_NAMES}), or put the unit in the heading",
            )
        return given
    if stated not in _UNITS:
        raise table.error(
            0,
            f"{table.describe(column)} is in {stated!r}, which is not a level that can be "
            f"judged: export it in one of {_UNIT_NAMES}",
        )
    if given not in (None, stated):
        raise InputError(
            f"{table.document.path} gives its levels in {stated}, but --unit says {given}: "
            "leave the option out"
        )
    return Unit(stated)


def _split_ranges(sweep: Sweep, frequency_hz: Floats) -> list[tuple[Sweep, slice]]:
    """Each range's settings and points. A point on an edge goes to the upper range."""
    if not sweep.ranges:
        return [(sweep, slice(None))]
    cuts = np.searchsorted(frequency_hz, [start_hz for start_hz, _ in sweep.ranges[1:]]).tolist()
    parts = zip(sweep.ranges, [0, *cuts], [*cuts, len(frequency_hz)], strict=True)
    return [
        (replace(sweep, settings=sweep.settings | own), slice(start, stop))
        for (_, own), start, stop in parts
        if start < stop
    ]
