"""Exports of Anritsu handhelds (.csv and .spa), whose rows read `P_n, level, frequency, MHz`."""

import re
from pathlib import Path

from controller.errors import InputError
from controller.formats import cells
from controller.formats.document import Block, Document, is_blank, read_lines
from controller.formats.settings import Setting, Settings
from controller.formats.table import read_table
from controller.formats.vendors.sweeps import (
    Sweep,
)

SIGNATURE = re.compile(rb"<ANRITSU>", re.IGNORECASE)

_OPENING = re.compile(r'"?# Begin (TRACE \w) (Setup|Data)', re.IGNORECASE)
_POINT = re.compile(r"P_(\d{1,9})[=,;\t](.*)")
_PAIR = re.compile(r"(\w+)[=,;\t]\s*(\d{1,12}(?:\.\d+)?)[\s,;]*")


def read_sweeps(path: Path) -> list[Sweep]:
    lines = read_lines(path)
    document = Document(path, lines, ",", ())
    setups: dict[str, Settings] = {}
    sweeps = []
    setup: Settings = {}
    for index, line in enumerate(lines):
        if opening := _OPENING.match(line):
            name = opening[1].title()
            if opening[2].lower() == "setup":
                setup = setups.setdefault(name, {})
            elif rows := _points(document, index + 1):
                sweeps.append(_sweep(document, name, rows, setups.get(name, {})))
        elif pair := _PAIR.fullmatch(line):
            setup.setdefault(pair[1], Setting(index, pair[2]))
    if not sweeps:
        raise InputError(f"{path} holds no spectrum trace: export one that was measured")
    return sweeps


def _points(document: Document, start: int) -> range:
    """Strip the rows of their numbers, which must count up to the closing comment."""
    lines, count, stop = document.lines, 0, start
    for index in range(start, len(lines)):
        if lines[index].lstrip('"').startswith("#"):
            return range(start, stop)
        if is_blank(lines[index]):
            continue
        point = _POINT.match(lines[index])
        if not point or int(point[1]) != count:
            raise document.error(index, f"point P_{count} should be here: export the file again")
        lines[index] = re.sub(r"[;\t]", ",", point[2])
        if len(document.cells(index)) < 2:
            raise document.bad_row(index)
        start, stop, count = start if count else index, index + 1, count + 1
    raise document.error(stop - 1, "the trace has no end, so the file is cut off. Export it again.")


def _sweep(document: Document, name: str, rows: range, setup: Settings) -> Sweep:
    if not cells.is_row(document.cells(rows.start)):
        raise document.bad_row(rows.start)
    table = read_table(document, Block(range(0), rows))
    settings = {}
    for key in ("rbw", "vbw"):
        if bandwidth := setup.get(key.upper()):
            settings[key] = Setting(bandwidth.index, f"{bandwidth.value} MHz")
    # Units and detectors are codes. Only the default unit's is known for certain.
    if (units := setup.get("UNITS")) and float(units.value) == 0:
        settings["y_unit"] = Setting(units.index, "dBm")
    return Sweep(table, settings, name, frequency_column=1, level_column=0)
