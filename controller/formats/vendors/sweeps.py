"""A table with what its file says of it, and the means to find both."""

import re
from dataclasses import dataclass, replace

from controller.formats.document import Block, Document
from controller.formats.labels import fold
from controller.formats.settings import Setting, Settings, check_points, read_settings
from controller.formats.table import Table, read_table


@dataclass(frozen=True)
class Sweep:
    """A table and what its file says of it. Columns left None are found by their headings."""

    table: Table
    settings: Settings
    label: str = ""
    frequency_column: int | None = None
    level_column: int | None = None
    # Where the settings change along the sweep: each range's start in Hz, and its own settings.
    ranges: tuple[tuple[float, Settings], ...] = ()
    notes: tuple[str, ...] = ()
    calibrated: bool = True
    # The file's own words for it.
    overload: str | None = None
    # Known to be final results, of which some rows may not have been measured.
    finals: bool = False

    def stated(self, key: str) -> str:
        return self.settings[key].value if key in self.settings else ""


def text_indices(document: Document) -> list[int]:
    """The lines outside every table."""
    if not document.blocks:
        return list(range(len(document.lines)))
    footer = range(document.blocks[-1].rows.stop, len(document.lines))
    # A workbook's sheets of remarks lie before the first preamble.
    head = range(document.blocks[0].rows.start)
    return [i for part in (head, *(b.preamble for b in document.blocks[1:]), footer) for i in part]


def scan_ranges(ranges: list[tuple[float, Settings]]) -> tuple[tuple[float, Settings], ...]:
    """In rising order; none if they all have the same settings."""
    distinct = {tuple((key, each.value) for key, each in own.items()) for _, own in ranges}
    return tuple(sorted(ranges, key=lambda each: each[0])) if len(distinct) > 1 else ()


def trace_math(sweep: Sweep) -> Sweep:
    """The same sweep, as the result of arithmetic on traces."""
    name = sweep.label or sweep.table.document.path.name
    note = f"{name} is the result of trace math: choose a measured trace with --column."
    return replace(sweep, calibrated=False, notes=(note,))


def is_blanked(document: Document, section: range) -> bool:
    """Whether a section is a blank trace's, with no table under a later heading."""
    starts = [block.rows.start for block in document.blocks if block.rows.start in section]
    mode = read_settings(document, range(section.start, min([*starts, section.stop]))).get("mode")
    return mode is not None and fold(mode.value) == "blank" and len(starts) <= 1


def find_sections(document: Document, opening: str) -> list[range]:
    """From each line that matches to the next such line, or to the end."""
    pattern = re.compile(rf'[\s"]*(?:{opening})', re.IGNORECASE)
    starts = [i for i in text_indices(document) if pattern.match(document.lines[i])]
    return [range(a, b) for a, b in zip(starts, [*starts[1:], len(document.lines)], strict=False)]


def find_key(document: Document, indices: range, key: str) -> Setting | None:
    for index in indices:
        first, *rest = document.cells(index) or [""]
        if fold(first) == key:
            return Setting(index, " ".join(rest).strip())
    return None


def section_table(document: Document, section: range) -> tuple[Table, Settings]:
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
