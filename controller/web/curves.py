"""Spectra small enough for a browser, with no peak lost."""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from controller.cispr.outcome import Json
from controller.cispr.units import Floats
from controller.methods.equipment.display import Levels
from controller.methods.equipment.section import Section
from controller.station.run import Run
from hal.devices import Sweep

POINTS, MOST_POINTS = 1000, 10_000


@dataclass(frozen=True)
class Window:
    start_hz: float = 0.0
    stop_hz: float = math.inf
    points: int = POINTS

    def shares(self, frequency_hz: Floats) -> list[slice]:
        """At most `points`, equally wide on a logarithmic axis."""
        first = int(np.searchsorted(frequency_hz, self.start_hz, "left"))
        end = int(np.searchsorted(frequency_hz, self.stop_hz, "right"))
        if end - first <= self.points:
            return [slice(index, index + 1) for index in range(first, end)]
        low_hz, high_hz = np.maximum(frequency_hz[[first, end - 1]], 1.0)
        inner = np.searchsorted(frequency_hz, np.geomspace(low_hz, high_hz, self.points + 1)[1:-1])
        edges = sorted({first, end, *inner.clip(first, end).tolist()})
        return list(itertools.starmap(slice, itertools.pairwise(edges)))


def tops(level_db: Floats, shares: list[slice]) -> NDArray[np.intp]:
    """The index of each share's highest point."""
    if np.isnan(level_db).any():
        level_db = np.where(np.isnan(level_db), -np.inf, level_db)
    return np.array([share.start + level_db[share].argmax() for share in shares], dtype=np.intp)


def listed(values: Floats, digits: int = 2) -> list[float | None]:
    """JSON has no NaN and no infinity."""
    return [each if math.isfinite(each) else None for each in values.round(digits).tolist()]


@dataclass(frozen=True, eq=False)
class Live:
    """Taken on the event loop at no cost, and worked out on another thread."""

    about: Json
    section: Section
    sweep: Sweep
    held_dbuv: Levels | None
    ambient_db: Levels | None
    suspects: list[tuple[float, float]]

    @classmethod
    def of(cls, run: Run | None) -> Self | None:
        if run is None or run.bench.meter.latest is None:
            return None
        meter, (section, sweep) = run.bench.meter, run.bench.meter.latest
        about = {key: run.result[key] for key in ("schema", "site", "run_id", "simulated")}
        return cls(
            about | {"sweep": meter.sweeps, "unit": section.unit.value},
            section,
            sweep,
            meter.display.held_dbuv.get(section),
            meter.display.ambient_db.get(section),
            sorted(meter.display.suspects.get(section, {}).items()),
        )

    def as_json(self, window: Window) -> Json:
        """Each curve gives its highest level in each share, at the max hold's frequency."""
        frequency_hz = self.sweep.frequency_hz
        shares = window.shares(frequency_hz)
        correction_db = self.section.correction_db(frequency_hz)
        level_db = self.sweep.level_dbuv + correction_db

        def fitting(levels: Levels | None, plus_db: Floats | float) -> Floats | None:
            if levels is None or len(levels) != len(frequency_hz):
                return None
            return np.asarray(levels + plus_db, dtype=float)

        def highest(levels: Floats | None) -> list[float | None] | None:
            return None if levels is None else listed(levels[tops(levels, shares)], 1)

        held_db = fitting(self.held_dbuv, correction_db)
        at_hz = frequency_hz[tops(level_db if held_db is None else held_db, shares)]
        return self.about | {
            "frequency_hz": [round(each) for each in at_hz.tolist()],
            "level_db": highest(level_db),
            "limit_db": listed(self.section.lowest_limit_db(at_hz), 1) if shares else [],
            "max_hold_db": highest(held_db),
            "ambient_db": highest(fitting(self.ambient_db, 0.0)),
            "suspects": [
                {"frequency_hz": round(hz), "level_db": round(db, 1)} for hz, db in self.suspects
            ],
        }
