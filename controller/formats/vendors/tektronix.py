"""Exports of Tektronix RSA analysers."""

import re
from dataclasses import replace

from controller.formats import cells
from controller.formats.document import Block, Document
from controller.formats.labels import fold
from controller.formats.settings import (
    Setting,
    Settings,
    hertz,
    is_off,
    read_settings,
    settings_on_line,
)
from controller.formats.table import Table, read_table
from controller.formats.vendors.sweeps import (
    Sweep,
    find_key,
    find_sections,
    section_table,
    text_indices,
    trace_math,
)


def sweeps_in(document: Document) -> list[Sweep] | None:
    titled = [
        (fold(document.lines[section.start]).strip('",; '), section)
        for section in find_sections(document, r"\[[\w ]+\][\s\",;]*$")
    ]
    if not {"[trace]", "[traces]"} <= {title for title, _ in titled}:
        return None
    common: Settings = {}
    parameters: dict[str, Settings] = {}
    sweeps = []
    filters = _narrowest_filters(document)
    for title, section in titled:
        filled = document.filled(section[1:20])
        name, *rest = document.cells(filled[0]) if filled else [""]
        if title == "[parameters]":
            common = read_settings(document, section)
        elif title == "[trace parameters]":
            # The EMC display goes on to list every detector that it has, used or not.
            described = find_key(document, section, "trace description")
            own = read_settings(document, section)
            if described and name.lower().startswith("scan"):
                own["detector"] = described
            parameters[name] = own
        elif title == "[trace]":
            table, own = section_table(document, section)
            own["y_unit"] = Setting(filled[0], " ".join(rest[1:2]))
            sweep = Sweep(table, common | parameters.get(name, {}) | own | filters, name, 0)
            sweep = _level_first(sweep, find_key(document, section[:8], "xstart"))
            sweeps.append(trace_math(sweep) if fold(name).startswith("math") else sweep)
    results = [section for title, section in titled if title == "[results]"]
    spots = [each for section in results for each in _spots(document, section, common | filters)]
    return sweeps + spots


def _narrowest_filters(document: Document) -> Settings:
    """A line has a value for each range, and the video filter's lines stand under any trace."""
    stated: dict[str, list[Setting]] = {"rbw": [], "vbw": [], "vbw_switch": []}
    for index in text_indices(document):
        for key, _ in settings_on_line(document, index):
            values = [Setting(index, cell) for cell in document.cells(index)[1:] if cell]
            stated.get(key, []).extend(values)
    filters = {
        key: min(numbers, key=lambda each: hertz(document, each))
        for key in ("rbw", "vbw")
        if (numbers := [each for each in stated[key] if cells.is_number(each.value)])
    }
    if switches := stated["vbw_switch"]:
        filters["vbw_switch"] = min(switches, key=lambda each: is_off(each.value))
    return filters


def _spots(document: Document, section: range, settings: Settings) -> list[Sweep]:
    """The EMC display's final readings: one list for each spot detector that was used."""
    sweeps = []
    head = range(section.start)
    if dwell := find_key(document, head, "spot dwell time"):
        settings = settings | {"dwell": dwell}
    for block in (block for block in document.blocks if block.rows.start in section):
        above = document.filled(block.preamble)[-1:]
        names = [fold(name) for index in above for name in document.cells(index)]
        rows = [document.cells(index) for index in document.filled(block.rows)]
        for column, name in enumerate(names):
            spot = re.fullmatch(r"spot detector (\d) ampl", name)
            read = [row[column] for row in rows if cells.is_number("".join(row[column:][:1]))]
            if not (spot and read and "freq abs" in names):
                continue
            enabled = find_key(document, head, f"spotdetector{spot[1]} enabled")
            own = read_settings(document, [enabled.index + 1] if enabled else [])
            table = _spot_table(document, block, (names.index("freq abs"), column))
            sweeps.append(Sweep(table, settings | own, f"Spots {spot[1]}", 0, 1, finals=True))
    return sweeps


def _spot_table(document: Document, block: Block, columns: tuple[int, int]) -> Table:
    """The frequency and the level of the rows that have one, as a table of their own."""
    lines = [""] * len(document.lines)
    for index in block.rows:
        picked = ["".join(document.cells(index)[column:][:1]) for column in columns]
        if picked[1].strip("- "):
            lines[index] = "\t".join(picked)
    filled = [index for index in block.rows if lines[index]]
    rows = range(filled[0], filled[-1] + 1)
    own = replace(document, lines=lines, delimiter="\t", blocks=(Block(range(0), rows),))
    return read_table(own, own.blocks[0])


def _level_first(sweep: Sweep, start: Setting | None) -> Sweep:
    """Spectrum exports, which state XStart, put the level before the frequency."""
    if start is None:
        return sweep
    table = sweep.table
    start_hz = hertz(table.document, start)
    for column in (1, 0):
        if min(abs(table.column(column)[[0, -1]] - start_hz)) <= 1 + start_hz * 1e-6:
            settings = sweep.settings | {"x_unit": Setting(start.index, "Hz")}
            return replace(sweep, settings=settings, frequency_column=column)
    raise table.error(0, f"the rows do not begin at XStart, {start.value}: export the file again")
