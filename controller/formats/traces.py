"""Exported spectra."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.cispr.detectors import Detector
from controller.cispr.trace import Trace
from controller.cispr.units import Unit, format_range
from controller.errors import InputError
from controller.formats import axis, finals
from controller.formats.document import read_document
from controller.formats.labels import detector_in, names_cispr_average, value_units, words
from controller.formats.level_columns import is_chosen, label_of, level_columns, require_distinct
from controller.formats.settings import Setting, hertz
from controller.formats.vendors import Sweep, anritsu, find_sweeps, rtl_power, vendor_sweeps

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
) -> list[Trace]:
    """Every trace of a file that is not blank, or those that `column` names.

    The units are for files that state none. `every_column` admits rival columns of levels.
    """
    given = None if unit is None else _parse_unit_option(unit)
    head = _head(path)
    if rtl_power.SIGNATURE.match(head):
        found = rtl_power.read_log(path, given or Unit.DBM)
    else:
        is_anritsu = anritsu.SIGNATURE.search(head)
        sweeps = anritsu.read_sweeps(path) if is_anritsu else find_sweeps(read_document(path))
        found = [
            trace
            for sweep in sweeps
            if (columns := _columns(sweep, column, every_column))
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
        return False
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


def _columns(sweep: Sweep, choice: str | None, every_column: bool) -> list[int]:
    table = sweep.table
    columns = (
        [sweep.level_column]
        if sweep.level_column is not None
        else level_columns(table, axis.frequency_column(sweep))
    )
    if choice is not None:
        return [n for n in columns if is_chosen(choice, n, table.headings[n], sweep.label)]
    if not every_column:
        require_distinct(table, columns)
    return columns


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
    rbw = sweep.settings.get("rbw")
    rbw_hz = (hertz(table.document, rbw) or None) if rbw else None
    for column in columns:
        table.refuse(
            np.isfinite(table.values[:, column]) & (np.abs(table.values[:, column]) > MAX_LEVEL_DB),
            column,
            f"is beyond ±{MAX_LEVEL_DB:g} dB, so it is no measured level: check the column",
        )
    if sweep.frequency_column is None and finals.lists_finals(table, across):
        return _read_finals(sweep, columns, hertz_unit, given, rbw_hz)
    if (detectors := finals.detector_column(table)) is not None:
        raise table.error(
            0,
            f"{table.describe(detectors)} names a detector for each row of a sweep: give each "
            "detector a column of levels, headed Peak, QP or Average",
        )
    frequency_hz, rising = axis.read_frequencies(table, across, hertz_unit)
    traces = []
    for column in columns:
        unit = _level_unit(sweep, column, given)
        detector, notes = _detector(sweep, table.headings[column])
        trace = Trace(
            sweep.label or label_of(table.headings[column]),
            frequency_hz[rising],
            table.column(column)[rising],
            unit,
            detector,
            rbw_hz,
            notes + sweep.notes,
            calibrated=sweep.calibrated,
        )
        traces += _split_ranges(trace, sweep.ranges_hz)
    return traces


def _read_finals(
    sweep: Sweep, columns: list[int], hertz_unit: str, given: Unit | None, rbw_hz: float | None
) -> list[Trace]:
    """One trace for each detector and bandwidth."""
    table = sweep.table
    frequency_hz = axis.unordered_frequencies(table, axis.frequency_column(sweep), hertz_unit)
    finals.require_readings(table, columns)
    traces = []
    for column in columns:
        heading = table.headings[column]
        for (named, own_hz), listed in finals.group_rows(table, column, hertz_unit).items():
            rows = np.array(listed)[np.argsort(frequency_hz[listed], kind="stable")]
            own = {"detector": Setting(int(table.line_indices[rows[0]]), named)} if named else {}
            detector, notes = _detector(replace(sweep, settings=sweep.settings | own), heading)
            label, unit = f"{label_of(heading)} {named}".strip(), _level_unit(sweep, column, given)
            traces.append(
                Trace(
                    label,
                    frequency_hz[rows],
                    table.values[rows, column],
                    unit,
                    detector,
                    own_hz or rbw_hz,
                    notes,
                    finals=True,
                )
            )
    return traces


def _stated_unit(sweep: Sweep, column: int) -> str | None:
    setting = sweep.stated("y_unit")
    units = value_units(sweep.table.headings[column])
    if setting:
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


def _detector(sweep: Sweep, heading: str) -> tuple[Detector | None, tuple[str, ...]]:
    """The detector, after what the trace mode did to its readings."""
    headed = detector_in(heading)
    stated = heading if headed else sweep.stated("detector")
    detector = detector_in(stated)
    mode = detector_in(sweep.stated("mode"))
    if mode in ("min", "log-av", "rms") or (mode == "av" and detector in (None, "peak", "qp")):
        detector, stated = mode, sweep.stated("mode")
    if detector == "av" and (mode == "av" or not names_cispr_average(stated)):
        kind = words(sweep.stated("average"))
        if re.search(r"log|video", kind):
            return "log-av", ()
        if re.search(r"rms|power|pwr", kind):
            return "rms", ()
        return "av", ("The file does not say which kind of average: it is taken as CISPR's.",)
    if detector is None and re.search(r"\w", stated):
        return "sample", (
            f"The detector {stated[:40]!r} is not a CISPR one: it is taken as "
            "sample, which proves no limit.",
        )
    return detector, ()


def _split_ranges(trace: Trace, ranges_hz: tuple[tuple[float, float], ...]) -> list[Trace]:
    """One trace for each bandwidth. A point on an edge goes to the upper range."""
    if not ranges_hz:
        return [trace]
    cuts = np.searchsorted(trace.frequency_hz, [start_hz for start_hz, _ in ranges_hz[1:]])
    parts = zip(
        np.split(trace.frequency_hz, cuts), np.split(trace.level_db, cuts), ranges_hz, strict=True
    )
    return [
        replace(
            trace,
            name=f"{trace.name}, {format_range(frequency_hz[0], frequency_hz[-1])}",
            frequency_hz=frequency_hz,
            level_db=level_db,
            rbw_hz=rbw_hz,
        )
        for frequency_hz, level_db, (_, rbw_hz) in parts
        if len(frequency_hz)
    ]
