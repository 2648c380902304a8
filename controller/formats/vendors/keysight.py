"""Exports of Keysight and Agilent analysers: X-series, N934x and FieldFox."""

from dataclasses import replace

from controller.formats.document import Document
from controller.formats.labels import fold
from controller.formats.settings import Setting, Settings, check_points, hertz, read_settings
from controller.formats.table import Table
from controller.formats.vendors.sweeps import Sweep, find_key, find_sections, section_table

# An unused trace holds -1000 dBm, in the unit on display.
_UNUSED_BELOW_DB = -500.0


def x_series(document: Document) -> list[Sweep] | None:
    sections = find_sections(document, r'data[\s",;]*$')
    if not sections or not find_key(document, range(sections[0].start), "y axis units"):
        return None
    head = range(sections[0].start)
    common = {"x_unit": Setting(head.stop, "Hz")} | read_settings(document, head)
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
        if (table.values[:, column] < _UNUSED_BELOW_DB).all():
            continue
        settings = common | {"mode": own("trace type", column), "detector": own("detector", column)}
        label = own("trace name", column).value or f"Trace{column}"
        sweep = Sweep(table, settings, label, 0, column)
        if any(
            fold(own(key, column).value) not in ("", "off") for key in ("trace math", "normalize")
        ):
            note = f"{label} is the result of trace math: choose a measured trace with --column."
            sweep = replace(sweep, calibrated=False, notes=(note,))
        sweeps.append(sweep)
    return sweeps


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
        settings: Settings = {key: pairs[key] for key in ("rbw", "detector") if key in pairs}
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
