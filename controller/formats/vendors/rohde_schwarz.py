"""ASCII exports of R&S receivers and analysers."""

from dataclasses import replace

from controller.formats.document import Document
from controller.formats.labels import fold
from controller.formats.settings import hertz, read_settings
from controller.formats.vendors.sweeps import (
    Sweep,
    find_key,
    find_sections,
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
    ranges_hz = _scan_ranges_hz(document, head)
    sweeps = []
    for section in sections:
        mode = find_key(document, section[:4], "trace mode")
        if mode and fold(mode.value) == "blank":
            continue
        table, own = section_table(document, section)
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
    for section in find_sections(document, r"scan \d+:"):
        lines = range(section.start, min(section.stop, head.stop))
        start, rbw = find_key(document, lines, "start"), find_key(document, lines, "rbw")
        if start and rbw:
            ranges_hz.append((hertz(document, start), hertz(document, rbw)))
    return tuple(sorted(ranges_hz)) if len({rbw for _, rbw in ranges_hz}) > 1 else ()
