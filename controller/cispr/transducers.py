"""Calibration tables, and chains of them from the antenna to the receiver."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from controller.cispr.trace import Trace
from controller.cispr.units import Floats, Unit, conversion_db, convertible, format_range
from controller.errors import InputError

# A correction is added as it stands, whatever its sign.
Kind = Literal[
    "antenna-factor", "magnetic-antenna-factor", "transfer-impedance", "loss", "gain", "correction"
]

# The unit that a sensor makes of the receiver's dBµV.
_SENSOR_UNITS: dict[Kind, Unit] = {
    "antenna-factor": Unit.DBUV_M,
    "magnetic-antenna-factor": Unit.DBUA_M,
    "transfer-impedance": Unit.DBUA,
}
_SUBTRACTED: tuple[Kind, ...] = ("gain", "transfer-impedance")


@dataclass(frozen=True, eq=False)
class Transducer:
    """A table at rising frequencies, linear between them. Loss and gain are both positive."""

    name: str
    kind: Kind
    frequency_hz: Floats
    value_db: Floats
    notes: tuple[str, ...] = ()
    # Where one table stands for two polarisations: the most that their factors differ.
    polarizations_apart_db: float = 0.0

    def __post_init__(self) -> None:
        if not 2 <= len(self.frequency_hz) == len(self.value_db):
            raise ValueError(f"{self.name}: a table needs a value at two frequencies or more")
        finite = np.isfinite([self.frequency_hz, self.value_db]).all()
        if not (finite and (np.diff(self.frequency_hz) > 0).all()):
            raise ValueError(f"{self.name}: a table needs finite values at rising frequencies")

    def require(self, start_hz: float, stop_hz: float) -> None:
        first_hz, last_hz = self.frequency_hz[0], self.frequency_hz[-1]
        if start_hz < first_hz or stop_hz > last_hz:
            raise InputError(
                f"{self.name} covers {format_range(first_hz, last_hz)}, but "
                f"{format_range(start_hz, stop_hz)} is needed. A table is never extrapolated: "
                "use one that covers the range, or narrow the range."
            )

    def correction_db(self, frequency_hz: Floats) -> Floats:
        """What to add to a reading."""
        self.require(frequency_hz.min(), frequency_hz.max())
        sign = -1 if self.kind in _SUBTRACTED else 1
        return np.interp(frequency_hz, self.frequency_hz, sign * self.value_db)


@dataclass(frozen=True)
class Chain:
    """At most one sensor, with any losses and gains."""

    parts: tuple[Transducer, ...] = ()

    def __post_init__(self) -> None:
        sensors = [part.name for part in self.parts if part.kind in _SENSOR_UNITS]
        if len(sensors) > 1:
            raise InputError(f"{' and '.join(sensors)} are both sensors: give one of them")

    @property
    def sensor(self) -> Transducer | None:
        return next((part for part in self.parts if part.kind in _SENSOR_UNITS), None)

    @property
    def unit(self) -> Unit:
        """The unit of a corrected dBµV reading."""
        return _SENSOR_UNITS[self.sensor.kind] if self.sensor else Unit.DBUV

    def require(self, start_hz: float, stop_hz: float) -> None:
        for part in self.parts:
            part.require(start_hz, stop_hz)

    def correction_db(self, frequency_hz: Floats) -> Floats:
        total_db = np.zeros(len(frequency_hz))
        for part in self.parts:
            total_db += part.correction_db(frequency_hz)
        return total_db

    def terms(self, frequency_hz: float) -> list[dict[str, str | float]]:
        """Each part's share of the correction, for the record."""
        at_hz = np.array([frequency_hz])
        return [
            {"name": p.name, "kind": p.kind, "db": round(float(p.correction_db(at_hz)[0]), 3)}
            for p in self.parts
        ]

    def correct(self, trace: Trace) -> Trace:
        level_db = self.correction_db(trace.frequency_hz)
        level_db += trace.level_db
        if self.sensor is None:
            return replace(trace, level_db=level_db)
        if not convertible(trace.unit, Unit.DBUV):
            raise InputError(
                f"{trace.name} is already in {trace.unit.label}, so {self.sensor.name} would be "
                f"counted twice. Leave the {self.sensor.kind.replace('-', ' ')} out."
            )
        level_db += conversion_db(trace.unit, Unit.DBUV)
        return replace(trace, level_db=level_db, unit=self.unit)
