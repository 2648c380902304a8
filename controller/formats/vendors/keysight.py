"""Exports of Keysight and Agilent analysers: X-series, N934x and FieldFox."""

import re

from controller.formats.document import Document
from controller.formats.labels import fold
from controller.formats.settings import (
    Setting,
    Settings,
    check_points,
    hertz,
    is_off,
    read_settings,
)
from controller.formats.table import Table
from controller.formats.vendors.sweeps import (
    Sweep,
    find_key,
    find_sections,
    scan_ranges,
    section_table,
    trace_math,
)

# An unused trace holds -1000 dBm, in the unit on display.
UNUSED_BELOW_DB = -500.0
# For settings that share a line, or head a column.
_KEYS = {
    "rbw": "rbw",
    "vbw": "vbw",
    "detector": "detector",
    "sweep time": "sweep_time",
    "scan time": "sweep_time",
    "dwell time": "dwell",
    "scan points": "points",
    "ref offset": "level_offset",
}


def x_series(document: Document) -> list[Sweep] | None:
    sections = find_sections(document, r'data[\s",;]*$')
    if not sections or not find_key(document, range(sections[0].start), "y axis units"):
        return None
    head = range(sections[0].start)
    common = {"x_unit": Setting(head.stop, "Hz")} | read_settings(document, head)
    # Each trace has its own.
    common.pop("math", None)
    table, _ = section_table(document, range(head.stop, len(document.lines)))
    check_points(document, common, len(table.values))
    listed = {fold(row[0]): (i, row[1:]) for i in head if (row := document.cells(i))}

    def own(key: str, column: int) -> Setting:
        """A line has one value for each trace, or one for all."""
        index, values = listed.get(key, (head.stop, []))
        values = [value for value in values if value] or [""]
        if 1 < len(values) < len(table.headings) - 1:
            raise document.error(index, "this line lacks a value for each trace: export it again")
        return Setting(index, values[min(column, len(values)) - 1])

    sweeps = []
    for column in range(1, len(table.headings)):
        if (table.values[:, column] < UNUSED_BELOW_DB).all():
            continue
        settings = common | {"mode": own("trace type", column), "detector": own("detector", column)}
        label = own("trace name", column).value or f"Trace{column}"
        sweep = Sweep(table, settings, label, 0, column)
        computed = not all(is_off(own(key, column).value) for key in ("trace math", "normalize"))
        sweeps.append(trace_math(sweep) if computed else sweep)
    return sweeps


def emi_scan(document: Document) -> list[Sweep] | None:
    """The EMI application's scan: a table of its ranges, then a section for each trace."""
    data = find_sections(document, r'data[\s",;]*$')
    sections = find_sections(document, r'trace[\s",;]+\d[\s",;]*$')
    if not (data and sections and data[0].start < sections[0].start):
        return None
    head = range(data[0].start)
    common = {"x_unit": Setting(head.stop, "Hz")} | read_settings(document, head)
    ranges = []
    for block in (block for block in document.blocks if block.rows.start < sections[0].start):
        above = document.filled(block.preamble)[-1:]
        names = [fold(name) for index in above for name in document.cells(index)]
        if "start frequency" in names:
            ranges += [_emi_range(document, names, index) for index in document.filled(block.rows)]
        elif block.rows.start > head.stop:
            raise document.bad_row(block.rows.start)
    sweeps = []
    for section in sections:
        table, own = section_table(document, section)
        if len(ranges) == 1:
            check_points(document, ranges[0][1], len(table.values))
        label = "Trace" + re.sub(r"\D", "", document.lines[section.start])
        settings = common | (ranges[0][1] if ranges else {}) | own
        if not (table.values[:, 1:] < UNUSED_BELOW_DB).all():
            sweeps.append(Sweep(table, settings, label, 0, ranges=scan_ranges(ranges)))
    return sweeps


def _emi_range(document: Document, names: list[str], index: int) -> tuple[float, Settings]:
    row = {n: Setting(index, cell) for n, cell in zip(names, document.cells(index), strict=False)}
    if "start frequency" not in row:
        raise document.bad_row(index)
    return hertz(document, row["start frequency"]), _known(row)


def _known(stated: dict[str, Setting]) -> Settings:
    return {key: stated[name] for name, key in _KEYS.items() if name in stated}


def n9340(document: Document) -> list[Sweep] | None:
    sections = find_sections(document, r"trace data: ?\(unit:")
    if not sections:
        return None
    # Each line of the head holds several keys, each followed by its value.
    pairs = {
        fold(key): Setting(index, value)
        for index in range(sections[0].start)
        for key, value in zip(document.cells(index), document.cells(index)[1:], strict=False)
    }
    if "psd mode" in pairs and fold(pairs["psd mode"].value) == "on":
        raise document.error(pairs["psd mode"].index, "the levels are densities: turn PSD mode off")
    sweeps = []
    for section in sections:
        table, _ = section_table(document, section)
        if (stop := pairs.get("stop freq")) and table.column(0)[-1] < hertz(
            document, stop
        ) * 0.9999:
            raise table.error(
                -1, f"the rows end before {stop.value} Hz, so the file is cut off. Export it again."
            )
        unit = document.lines[section.start].rpartition(":")[2].strip(' \t)",;')
        settings = _known(pairs)
        settings |= {"x_unit": Setting(section.start, "Hz"), "y_unit": Setting(section.start, unit)}
        heading = document.filled(table.block.preamble)[-1]
        sweeps += _named_columns(table, settings, heading)
    return sweeps


def fieldfox(document: Document) -> list[Sweep] | None:
    sections = find_sections(document, r"! ?data freq")
    if not sections:
        return None
    common = read_settings(document, range(sections[0].start))
    sweeps = []
    for section in sections:
        table, own = section_table(document, section)
        if not find_key(document, range(table.block.rows.stop, section.stop), "end"):
            raise table.error(-1, "no END follows, so the file is cut off. Export it again.")
        sweeps += _named_columns(table, common | own, section.start)
    return sweeps


def _named_columns(table: Table, settings: Settings, heading: int) -> list[Sweep]:
    """A handheld heads each column with its trace's mode. Its trace average is not CISPR's."""
    names = [name for name in table.document.cells(heading) if name]
    if len(names) < len(table.headings):
        raise table.document.error(heading, "this line does not name every column: export it again")
    settings = {"average": Setting(heading, "power")} | settings
    return [
        Sweep(table, settings | {"mode": Setting(heading, name)}, name, 0, column)
        for column, name in enumerate(names[: len(table.headings)])
        if column and "blank" not in fold(name)
    ]
