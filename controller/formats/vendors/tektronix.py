"""Exports of Tektronix RSA analysers."""

from dataclasses import replace

from controller.formats.document import Document
from controller.formats.labels import fold
from controller.formats.settings import Setting, Settings, hertz, read_settings
from controller.formats.vendors.sweeps import Sweep, find_key, find_sections, section_table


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
            sweep = Sweep(table, common | parameters.get(name, {}) | own, name, 0)
            sweeps.append(_level_first(sweep, find_key(document, section[:8], "xstart")))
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
