"""Exported spectra."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.cispr.detectors import Detector
from controller.cispr.trace import Trace
from controller.cispr.units import Unit, format_range
from controller.errors import InputError
from controller.formats import axis
from controller.formats.document import read_document
from controller.formats.labels import detector_in, names_cispr_average, value_units, words
from controller.formats.settings import hertz
from controller.formats.table import Table
from controller.formats.vendors import Sweep, find_sweeps

MAX_LEVEL_DB = 300.0

_UNITS = {unit.value for unit in Unit}
_UNIT_NAMES = ", ".join(Unit)
_NEVER_LEVEL = re.compile(
    r"limit|\blim\b|margin|delta|δ|\bdiff|grenz|abstand|reserve|한계|기준|허용|제한|마진|여유|blank"
)
_SIDE_COLUMN = re.compile(
    r"^\W*(?:no|nr|n|id|index|point|row|번호)?\W*$|height|azimuth|angle|\bdeg\b|\bpol|phase|time"
    r"|bw\b|bandwidth|\bcorr(?:ection)?\b|factor|\baf\b|loss|gain|\batt|transd|höhe|winkel"
    r"|korrektur|높이|각도|보정|comment|\bnotes?\b|remark"
)
_LEVEL = re.compile(r"level|ampl|reading|result|pegel|messwert|레벨|측정값")


def read_traces(
    path: Path, *, freq_unit: str | None = None, unit: str | None = None
) -> list[Trace]:
    """Every trace of a file that is not blank. The options are for files that state no unit."""
    given = None if unit is None else _parse_unit_option(unit)
    sweeps = find_sweeps(read_document(path))
    found = [each for sweep in sweeps for each in _read_sweep(sweep, freq_unit, given)]
    if len(found) == 1:
        return [replace(found[0], name=path.name)]
    labels = [trace.name for trace in found]
    if len(set(labels)) < len(labels) or not all(labels):
        labels = [f"{label} #{n}".strip() for n, label in enumerate(labels, 1)]
    return [
        replace(trace, name=f"{path.name} ({label})")
        for trace, label in zip(found, labels, strict=True)
    ]


def _parse_unit_option(option: str) -> Unit:
    units = value_units(option[:40])
    if len(units) != 1 or not units <= _UNITS:
        raise InputError(f"--unit {option[:40]!r} is unknown: use one of {_UNIT_NAMES}")
    return Unit(units.pop())


def _read_sweep(sweep: Sweep, freq_unit: str | None, given: Unit | None) -> list[Trace]:
    """Traces named only by what tells them from the file's others."""
    table = sweep.table
    across = axis.frequency_column(sweep)
    columns = _level_columns(table, across) if sweep.level_column is None else [sweep.level_column]
    hertz_unit = axis.frequency_unit(table, across, sweep.stated("x_unit"), freq_unit)
    if hertz_unit is None:
        also = "" if given or _stated_unit(sweep, columns[0]) else ", and --unit for the levels"
        raise table.error(
            0,
            f"the frequency {table.cell(0, across)!r} has no unit: give --freq-unit (Hz, kHz, "
            f"MHz or GHz){also}, or put the unit in the heading",
        )
    frequency_hz, rising = axis.read_frequencies(table, across, hertz_unit)
    rbw = sweep.settings.get("rbw")
    rbw_hz = (hertz(table.document, rbw) or None) if rbw else None
    traces = []
    for column in columns:
        unit = _level_unit(sweep, column, given)
        level_db = table.column(column)
        table.refuse(
            np.abs(level_db) > MAX_LEVEL_DB,
            column,
            f"is beyond ±{MAX_LEVEL_DB:g} dB, so it is no measured level: check the column",
        )
        detector, notes = _detector(sweep, table.headings[column])
        label = sweep.label or re.sub(r"(?i)[\s_]*[(\[]?db.*", "", table.headings[column])
        trace = Trace(label, frequency_hz[rising], level_db[rising], unit, detector, rbw_hz, notes)
        traces += _split_ranges(trace, sweep.ranges_hz)
    return traces


def _level_columns(table: Table, across: int) -> list[int]:
    columns = []
    for column, heading in enumerate(table.headings):
        spaced = words(heading)
        if re.fullmatch(r"det(?:\.|ector|ektor)?|검파기?", spaced):
            raise table.error(
                0,
                f"{table.describe(column)} names a detector for each row: give each detector a "
                "column of levels, headed Peak, QP or Average",
            )
        if column == across or _NEVER_LEVEL.search(spaced):
            continue
        named = value_units(heading) & _UNITS or _LEVEL.search(spaced)
        if named or (table.has_numbers(column) and not _is_side_column(table, column, across)):
            columns.append(column)
    if not columns:
        raise table.error(0, "no column holds levels: head one like 'Level (dBuV)'")
    detectors = {detector_in(table.headings[column]) for column in columns}
    if len(columns) > 1 and (None in detectors or len(detectors) < len(columns)):
        raise table.error(
            0,
            f"{table.describe(*columns[:6])} could each be the level: keep one in the file, or "
            "head each with its own detector (Peak, QP, Average)",
        )
    return columns


def _is_side_column(table: Table, column: int, across: int) -> bool:
    if heading := table.headings[column]:
        return not detector_in(heading) and bool(_SIDE_COLUMN.search(words(heading)))
    # One that counts the rows is a spreadsheet's index.
    values = table.values[:, column]
    return column < across and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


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
