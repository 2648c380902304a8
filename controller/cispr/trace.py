"""A spectrum that knows its unit."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from controller.cispr.detectors import Detector
from controller.cispr.units import Floats, Unit, conversion_db


@dataclass(frozen=True)
class Acquisition:
    """What an export says of how its trace was taken. None stands for what it doesn't say."""

    # The file's own words for it.
    overload: str | None = None
    vbw_hz: float | None = None
    sweep_s_per_hz: float | None = None
    # A stepping receiver's time on each point, and the usual distance between its points.
    dwell_s: float | None = None
    step_hz: float | None = None
    # How many sweeps each point is the highest of. None for a max hold of unstated length.
    held_sweeps: int | None = 1
    fft: bool = False
    # The average detector is named as the one with the meter's time constant.
    cispr_average: bool = False
    ac_coupled: bool = False
    # Settings that lower a reading by an unknown amount, such as trace averaging.
    lowering: tuple[str, ...] = ()

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"lowering": list(self.lowering)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return replace(cls(**stored), lowering=tuple(stored["lowering"]))


@dataclass(frozen=True, eq=False)
class Trace:
    """Finite levels at frequencies that never fall. None stands for what its source doesn't say."""

    name: str
    frequency_hz: Floats
    level_db: Floats
    unit: Unit
    detector: Detector | None = None
    rbw_hz: float | None = None
    notes: tuple[str, ...] = ()
    # A list of final results: each point was tuned to an emission, and says nothing of the rest.
    finals: bool = False
    # If not, the unit is only nominal.
    calibrated: bool = True
    acquisition: Acquisition = field(default_factory=Acquisition)

    def __post_init__(self) -> None:
        if not 0 < len(self.frequency_hz) == len(self.level_db):
            raise ValueError(f"{self.name}: a trace needs one level for each frequency")
        # NaN compares as "not over the limit", which would be a false pass.
        if not (np.isfinite(self.level_db).all() and np.isfinite(self.frequency_hz).all()):
            raise ValueError(f"{self.name}: a trace holds finite numbers only")
        if (self.frequency_hz[1:] < self.frequency_hz[:-1]).any():
            raise ValueError(f"{self.name}: a trace's frequencies must not fall")

    @property
    def start_hz(self) -> float:
        return float(self.frequency_hz[0])

    @property
    def stop_hz(self) -> float:
        return float(self.frequency_hz[-1])

    def to(self, unit: Unit) -> Self:
        if unit == self.unit:
            return self
        return replace(self, level_db=self.level_db + conversion_db(self.unit, unit), unit=unit)

    def between(self, start_hz: float, stop_hz: float) -> Self | None:
        """The points in a range, ends included; None if there are none."""
        part = index_range(self.frequency_hz, start_hz, stop_hz)
        if part.start >= part.stop:
            return None
        return replace(self, frequency_hz=self.frequency_hz[part], level_db=self.level_db[part])


def index_range(frequency_hz: Floats, start_hz: float, stop_hz: float) -> slice:
    """Where sorted frequencies lie in a range, ends included."""
    return slice(
        int(np.searchsorted(frequency_hz, start_hz, "left")),
        int(np.searchsorted(frequency_hz, stop_hz, "right")),
    )
