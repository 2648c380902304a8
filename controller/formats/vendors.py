"""Thin layers that say which tables of an instrument's export are sweeps, and what describes them.

A layer returns None for a file that is not its own.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from controller.errors import InputError
from controller.formats.document import Block, Document
from controller.formats.labels import fold
from controller.formats.settings import (
    Setting,
    Settings,
    check_points,
    hertz,
    read_settings,
)
from controller.formats.table import Table, plain_tables, read_table


@dataclass(frozen=True)
class Sweep:
    """A table and what its file says of it. Columns left None are found by their headings."""

    table: Table
    settings: Settings
    label: str = ""
    frequency_column: int | None = None
    level_column: int | None = None
    # Where the bandwidth changes along the sweep: each range's start and its bandwidth.
    ranges_hz: tuple[tuple[float, float], ...] = ()

    def stated(self, key: str) -> str:
        return self.settings[key].value if key in self.settings else ""


def find_sweeps(document: Document) -> list[Sweep]:
    claimed = (sweeps for layer in _LAYERS if (sweeps := layer(document)) is not None)
    sweeps = next(claimed, None)
    if sweeps == []:
        raise InputError(f"{document.path} holds blank traces only: export one that was measured")
    return sweeps or _plain(document)


def _plain(document: Document) -> list[Sweep]:
    sweeps = []
    settings: Settings = {}
    start = 0
    for table in plain_tables(document):
        settings = settings | read_settings(document, range(start, table.block.rows.start))
        check_points(document, settings, len(table.values))
        sweeps.append(Sweep(table, settings))
        start = table.block.rows.stop
    check_points(document, read_settings(document, range(start, len(document.lines))), 0)
    return sweeps


def _text_indices(document: Document) -> list[int]:
    footer = range(document.blocks[-1].rows.stop, len(document.lines))
    return [i for part in (*(b.preamble for b in document.blocks), footer) for i in part]


def _sections(document: Document, opening: str) -> list[range]:
    """From each line that matches to the next such line, or to the end."""
    pattern = re.compile(rf'[\s"]*(?:{opening})', re.IGNORECASE)
    starts = [i for i in _text_indices(document) if pattern.match(document.lines[i])]
    return [range(a, b) for a, b in zip(starts, [*starts[1:], len(document.lines)], strict=False)]


def _find(document: Document, indices: range, key: str) -> Setting | None:
    for index in indices:
        first, *rest = document.cells(index) or [""]
        if fold(first) == key:
            return Setting(index, " ".join(rest).strip())
    return None


def _section_table(document: Document, section: range) -> tuple[Table, Settings]:
    """The one table of a section, checked against the section's own count of points."""
    blocks = [block for block in document.blocks if block.rows.start in section]
    if not blocks:
        check_points(document, read_settings(document, section), 0)
        raise document.error(
            section.start, "this trace has no rows, so the file is cut off. Export it again."
        )
    if len(blocks) > 1:
        raise document.bad_row(document.filled(blocks[1].preamble)[0])
    head = range(section.start, blocks[0].rows.start)
    settings = read_settings(document, head)
    table = read_table(document, Block(head, blocks[0].rows))
    check_points(document, settings, len(table.values))
    return replace(table, headings=("",) * len(table.headings)), settings


def _rohde_schwarz(document: Document) -> list[Sweep] | None:
    sections = _sections(document, r"trace \d+:?[\s\";,]*$")
    if not sections or not any(_is_rs_count(document, i) for i in _text_indices(document)):
        return None
    if document.blocks[0].rows.start < sections[0].start:
        raise document.bad_row(document.blocks[0].rows.start)
    head = range(sections[0].start)
    common = read_settings(document, head)
    ranges_hz = _scan_ranges_hz(document, head)
    sweeps = []
    for section in sections:
        mode = _find(document, section[:4], "trace mode")
        if mode and fold(mode.value) == "blank":
            continue
        table, own = _section_table(document, section)
        label = document.lines[section.start].strip(' \t":;,').capitalize()
        sweep = Sweep(table, common | own, label, frequency_column=0, ranges_hz=ranges_hz)
        # The auto peak detector writes each point's maximum, then its minimum.
        if fold(sweep.stated("detector")).replace(" ", "") == "autopeak":
            sweep = replace(sweep, level_column=1)
        sweeps.append(sweep)
    return sweeps


def _is_rs_count(document: Document, index: int) -> bool:
    return document.lines[index].lstrip(' "').lower().startswith("values")


def _scan_ranges_hz(document: Document, head: range) -> tuple[tuple[float, float], ...]:
    ranges_hz = []
    for section in _sections(document, r"scan \d+:"):
        lines = range(section.start, min(section.stop, head.stop))
        start, rbw = _find(document, lines, "start"), _find(document, lines, "rbw")
        if start and rbw:
            ranges_hz.append((hertz(document, start), hertz(document, rbw)))
    return tuple(sorted(ranges_hz)) if len({rbw for _, rbw in ranges_hz}) > 1 else ()


def _tektronix(document: Document) -> list[Sweep] | None:
    titled = [
        (fold(document.lines[section.start]).strip('",; '), section)
        for section in _sections(document, r"\[[\w ]+\][\s\",;]*$")
    ]
    if not {"[trace]", "[traces]"} <= {title for title, _ in titled}:
        return None
    common: Settings = {}
    parameters: dict[str, Settings] = {}
    sweeps = []
    for title, section in titled:
        filled = document.filled(section[1:20])
        name, *rest = document.cells(filled[0]) if filled else [""]
        if title == "[parameters]":
            common = read_settings(document, section)
        elif title == "[trace parameters]":
            # The EMC display goes on to list every detector that it has, used or not.
            described = _find(document, section, "trace description")
            own = read_settings(document, section)
            if described and name.lower().startswith("scan"):
                own["detector"] = described
            parameters[name] = own
        elif title == "[trace]":
            table, own = _section_table(document, section)
            own["y_unit"] = Setting(filled[0], " ".join(rest[1:2]))
            sweep = Sweep(table, common | parameters.get(name, {}) | own, name, 0)
            sweeps.append(_level_first(sweep, _find(document, section[:8], "xstart")))
    return sweeps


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


_LAYERS: tuple[Callable[[Document], list[Sweep] | None], ...] = (_tektronix, _rohde_schwarz)
