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
    # Where the bandwidth changes along the sweep: each range's start and its bandwidth.
    ranges_hz: tuple[tuple[float, float], ...] = ()
    notes: tuple[str, ...] = ()
    calibrated: bool = True

    def stated(self, key: str) -> str:
        return self.settings[key].value if key in self.settings else ""


def text_indices(document: Document) -> list[int]:
    footer = range(document.blocks[-1].rows.stop, len(document.lines))
    return [i for part in (*(b.preamble for b in document.blocks), footer) for i in part]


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
