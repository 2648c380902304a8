"""Logs of rtl_power and its kin, with rows of `date, time, low, high, step, samples, levels...`."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from controller.cispr.trace import Trace
from controller.cispr.units import Floats, Unit
from controller.errors import InputError
from controller.formats.document import MAX_BYTES, Document
from controller.formats.lines import split_lines, whole_lines
from controller.formats.text import read_pieces

SIGNATURE = re.compile(rb"\A\W*\d{4}-\d\d-\d\d, ?\d\d:\d\d:[\d.]+(?:, ?[\d.]+){4}, ?-?\d")

# A row holds every bin of one hop.
MAX_ROW_LENGTH = 4_000_000
MAX_HOPS = 20_000
MAX_BINS = 4_000_000

_NOTE = "An SDR's levels are relative to its full scale, at a gain that the file does not state."


def read_log(path: Path, unit: Unit) -> list[Trace]:
    """The first sweep and, if there are more, the highest level of all at each frequency."""
    runs = whole_lines(path, read_pieces(path, MAX_BYTES), max_length=MAX_ROW_LENGTH)
    document = Document(path, split_lines(_within_limits(path, runs)), ",", ())
    first: dict[tuple[float, float], Floats] = {}
    highest: dict[tuple[float, float], Floats] = {}
    filled = document.filled(range(len(document.lines)))
    for index in filled:
        hop, level_db = _read_row(document, index)
        if len(first.setdefault(hop, level_db)) != len(level_db):
            raise document.bad_row(index)
        highest[hop] = np.maximum(highest.get(hop, level_db), level_db)
    frequency_hz = np.concatenate(
        [low_hz + step_hz * np.arange(len(bins)) for (low_hz, step_hz), bins in first.items()]
    )
    order = np.argsort(frequency_hz, kind="stable")
    sweeps = {"first sweep": first} | ({"max hold": highest} if len(filled) > len(first) else {})
    return [
        Trace(
            name,
            frequency_hz[order],
            np.concatenate(list(hops.values()))[order],
            unit,
            "rms",
            max(step_hz for _, step_hz in hops),
            (_NOTE,),
            calibrated=False,
        )
        for name, hops in sweeps.items()
    ]


def _within_limits(path: Path, runs: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Pass the runs on, and measure a sweep by its commas, which is quicker than reading it."""
    hops: set[tuple[str, ...]] = set()
    bins = 0
    for index, run in runs:
        for line in run.split("\n"):
            if (hop := tuple(line[:200].split(",", 5)[2:5])) not in hops:
                hops.add(hop)
                bins += line.count(",") - 5
        if len(hops) > MAX_HOPS or bins > MAX_BINS:
            raise InputError(
                f"{path} has more than the limit of {MAX_HOPS:,} hops or {MAX_BINS:,} bins in a "
                "sweep: use wider bins or a narrower range"
            )
        yield index, run


def _read_row(document: Document, index: int) -> tuple[tuple[float, float], Floats]:
    try:
        low_hz, high_hz, step_hz, _, *levels = map(float, document.lines[index].split(",")[2:])
    except ValueError:
        raise document.bad_row(index) from None
    level_db = np.array(levels)
    if 0 <= low_hz < high_hz < 400e9 and 1e-3 < step_hz < 400e9 and (abs(level_db) <= 300).all():
        bins = round((high_hz - low_hz) / step_hz)
        if 0 < bins <= len(levels) <= bins + 2:
            # rtl_power writes the last bin twice; hackrf_sweep does not.
            repeated = len(levels) > bins and levels[-1] == levels[-2]
            return (low_hz, step_hz), level_db[:-1] if repeated else level_db
    raise document.bad_row(index)
