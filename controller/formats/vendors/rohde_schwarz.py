"""ASCII exports of R&S receivers and analysers."""

from dataclasses import replace

from controller.formats.document import Document
from controller.formats.labels import fold
from controller.formats.settings import Settings, hertz, read_settings
from controller.formats.vendors.sweeps import (
    Sweep,
    find_key,
    find_sections,
    is_blanked,
    scan_ranges,
    section_table,
    text_indices,
)


def sweeps_in(document: Document) -> list[Sweep] | None:
    sections = find_sections(document, r"trace \d+:?[\s\";,]*$")
    if not sections or not any(_is_rs_count(document, i) for i in text_indices(document)):
        return None
    if document.blocks[0].rows.start < sections[0].start:
        raise document.bad_row(document.blocks[0].rows.start)
    head = range(sections[0].start)
    common = read_settings(document, head)
    ranges = _scan_ranges(document, head)
    sweeps = []
    for section in sections:
        if is_blanked(document, section):
            continue
        table, own = section_table(document, section)
        label = document.lines[section.start].strip(' \t":;,').capitalize()
        sweep = Sweep(table, common | own, label, frequency_column=0, ranges=ranges)
        # The auto peak detector writes each point's maximum and its minimum.
        if (
            fold(sweep.stated("detector")).replace(" ", "") == "autopeak"
            and len(table.headings) == 3
        ):
            higher = 2 if (table.values[:, 2] > table.values[:, 1]).all() else 1
            sweep = replace(sweep, level_column=higher)
        sweeps.append(sweep)
    return sweeps


def _is_rs_count(document: Document, index: int) -> bool:
    return document.lines[index].lstrip(' "').lower().startswith("values")


def _scan_ranges(document: Document, head: range) -> tuple[tuple[float, Settings], ...]:
    ranges = []
    for section in find_sections(document, r"scan \d+:"):
        lines = range(section.start, min(section.stop, head.stop))
        own = {k: v for k, v in read_settings(document, lines).items() if k in ("rbw", "dwell")}
        if (start := find_key(document, lines, "start")) and own:
            ranges.append((hertz(document, start), own))
    return scan_ranges(ranges)
