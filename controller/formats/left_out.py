"""The numbers in an export that are not judged, so that none is dropped unseen."""

import re
from collections.abc import Sequence

from controller.cispr.units import Floats
from controller.formats import axis, cells
from controller.formats.document import Document
from controller.formats.labels import names_frequency, words
from controller.formats.vendors import Sweep
from controller.formats.vendors.keysight import UNUSED_BELOW_DB
from controller.formats.vendors.sweeps import text_indices

_MARKERS = re.compile(r"\W*(?:marker|mkr|마커)")
_MOST_NAMED = 12


def left_out_notes(judged: Sequence[tuple[Sweep, list[int]]]) -> tuple[str, ...]:
    """From every sweep of a file, each with the columns that are judged."""
    document = judged[0][0].table.document
    tables = {sweep.table.block: sweep.table for sweep, _ in judged}
    used = {
        (sweep.table.block, column)
        for sweep, columns in judged
        for column in (axis.frequency_column(sweep), *columns)
    }
    names = [
        table.describe(column) + (f" from line {block.rows.start + 1}" if len(tables) > 1 else "")
        for block, table in tables.items()
        for column in range(len(table.headings))
        if (block, column) not in used and _holds_readings(table.values[:, column])
    ]
    names += [
        f"the table from line {block.rows.start + 1}"
        for block in document.blocks
        if block not in tables
        and len(block.rows) > 1
        and all(block.rows != read.rows for read in tables)
    ]
    if not names:
        return ()
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return (f"Not judged in {document.path.name}: {', '.join(names[:_MOST_NAMED])}{more}.",)


def refuse_labelled_tables(document: Document) -> None:
    """A table whose rows start with text would pass for a title or a footer."""
    indices = [index for index in text_indices(document) if document.lines[index].strip()]
    for at, index in enumerate(indices):
        headings = document.cells(index)
        if any(map(cells.is_number, headings)) or _MARKERS.match(words(document.lines[index])):
            continue
        across = next((n for n, heading in enumerate(headings) if names_frequency(heading)), 0)
        # A row of units may lie between.
        for following in indices[at + 1 : at + 3] if across else ():
            row = document.cells(following)
            numeric = [n for n, cell in enumerate(row) if cells.is_number(cell)]
            if following <= index + 3 and across in numeric and len(numeric) > 1 and numeric[0]:
                raise document.error(
                    following,
                    f"the rows under {document.lines[index].strip()[:60]!r} start with text, so "
                    "they cannot be read: move the frequency to the first column, or delete them",
                )


def _holds_readings(values: Floats) -> bool:
    """Analysers fill an unused trace with zeros or with a level far under any noise."""
    return bool(((values > UNUSED_BELOW_DB) & (values != 0)).any())
