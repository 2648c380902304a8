"""Exports of Siglent SSA and SVA analysers."""

import re

from controller.formats.document import Document
from controller.formats.settings import Setting, check_points, is_off, read_settings, seconds
from controller.formats.vendors.sweeps import (
    Sweep,
    find_key,
    find_sections,
    is_blanked,
    section_table,
    trace_math,
)


def sweeps_in(document: Document) -> list[Sweep] | None:
    sections = find_sections(document, r"trace name\b")
    if not sections or not find_sections(document, r'trace data[\s",;]*$'):
        return None
    if document.blocks[0].rows.start < sections[0].start:
        raise document.bad_row(document.blocks[0].rows.start)
    common = {"x_unit": Setting(0, "Hz")} | read_settings(document, range(sections[0].start))
    if (time := common.get("sweep_time")) and _in_microseconds(time):
        common["sweep_time"] = Setting(time.index, f"{seconds(time)} us")
    result = find_key(document, range(sections[0].start), "trace variable z")
    math = common.pop("math", None)
    sweeps = []
    for section in sections:
        if is_blanked(document, section):
            continue
        table, own = section_table(document, section)
        check_points(document, common, len(table.values))
        name = " ".join(document.cells(section.start)[1:]).strip()
        sweep = Sweep(table, common | own, name, frequency_column=0)
        computed = math and not is_off(math.value) and (result is None or result.value == name)
        sweeps.append(trace_math(sweep) if computed else sweep)
    return sweeps


def _in_microseconds(time: Setting) -> bool:
    """The SSA3000X writes microseconds with no unit. None of its sweeps is under 900 of them."""
    return not re.search(r"\d\W*[mµu]?s\b", time.value) and (seconds(time) or 0) >= 900
