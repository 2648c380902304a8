"""Exports of Siglent SSA and SVA analysers."""

from controller.formats.document import Document
from controller.formats.labels import fold
from controller.formats.settings import Setting, check_points, read_settings
from controller.formats.vendors.sweeps import Sweep, find_key, find_sections, section_table


def sweeps_in(document: Document) -> list[Sweep] | None:
    sections = find_sections(document, r"trace name\b")
    if not sections or not find_sections(document, r'trace data[\s",;]*$'):
        return None
    if document.blocks[0].rows.start < sections[0].start:
        raise document.bad_row(document.blocks[0].rows.start)
    common = {"x_unit": Setting(0, "Hz")} | read_settings(document, range(sections[0].start))
    sweeps = []
    for section in sections:
        mode = find_key(document, section[:4], "trace type")
        if mode and fold(mode.value) == "blank":
            continue
        table, own = section_table(document, section)
        check_points(document, common, len(table.values))
        name = " ".join(document.cells(section.start)[1:]).strip()
        sweeps.append(Sweep(table, common | own, name, frequency_column=0))
    return sweeps
