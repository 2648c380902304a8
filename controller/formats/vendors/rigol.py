"""Exports of Rigol DSA analysers, which give each trace its own Freq and Amp columns."""

from controller.formats.document import Document
from controller.formats.labels import fold
from controller.formats.settings import read_settings
from controller.formats.table import read_table
from controller.formats.vendors.sweeps import Sweep


def sweeps_in(document: Document) -> list[Sweep] | None:
    block = document.blocks[0]
    above = document.filled(block.preamble)
    if len(document.blocks) > 1 or len(above) < 2:
        return None
    titles = [cell for cell in document.cells(above[-2]) if cell]
    names = [fold(cell) for cell in document.cells(above[-1])]
    columns = [column for column, name in enumerate(names) if name]
    if [names[column] for column in columns] != ["freq", "amp"] * len(titles):
        return None
    table = read_table(document, block)
    if columns[-1] >= len(table.headings):
        raise document.bad_row(block.rows.start)
    others = [n for n in range(len(table.headings)) if n not in columns and table.has_numbers(n)]
    if others:
        raise table.error(0, f"{table.describe(*others)} has no heading: head it, or delete it")
    settings = read_settings(document, above)
    return [
        Sweep(table, settings, title, across, level)
        for title, across, level in zip(titles, columns[::2], columns[1::2], strict=True)
    ]
