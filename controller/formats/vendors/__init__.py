"""Thin layers that say which tables of an instrument's export are sweeps, and what describes them.

A layer returns None for a file that is not its own.
"""

from collections.abc import Callable

from controller.errors import InputError
from controller.formats.document import Document
from controller.formats.settings import Settings, check_points, read_settings
from controller.formats.table import plain_tables
from controller.formats.vendors import keysight, rigol, rohde_schwarz, siglent, tektronix
from controller.formats.vendors.sweeps import Sweep

__all__ = ["Sweep", "find_sweeps", "plain_sweeps", "vendor_sweeps"]

_LAYERS: tuple[Callable[[Document], list[Sweep] | None], ...] = (
    tektronix.sweeps_in,
    rohde_schwarz.sweeps_in,
    keysight.emi_scan,
    keysight.x_series,
    keysight.n9340,
    keysight.fieldfox,
    siglent.sweeps_in,
    rigol.sweeps_in,
)


def find_sweeps(document: Document) -> list[Sweep]:
    return vendor_sweeps(document) or plain_sweeps(document)


def vendor_sweeps(document: Document) -> list[Sweep] | None:
    claimed = (sweeps for layer in _LAYERS if (sweeps := layer(document)) is not None)
    sweeps = next(claimed, None)
    if sweeps == []:
        raise InputError(f"{document.path} holds blank traces only: export one that was measured")
    return sweeps


def plain_sweeps(document: Document) -> list[Sweep]:
    sweeps = []
    footer = read_settings(document, range(document.blocks[-1].rows.stop, len(document.lines)))
    settings: Settings = {key: each for key, each in footer.items() if key != "points"}
    start = 0
    for table in plain_tables(document):
        settings = settings | read_settings(document, range(start, table.block.rows.start))
        check_points(document, settings, len(table.values))
        sweeps.append(Sweep(table, settings))
        start = table.block.rows.stop
    check_points(document, footer, 0)
    return sweeps
