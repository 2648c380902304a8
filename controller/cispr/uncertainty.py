"""Measurement uncertainty (CISPR 16-2-3 annex C), and the decision rule of CISPR 16-4-2."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from controller.cispr.ranges import uncovered
from controller.cispr.transducers import Chain
from controller.cispr.units import Floats, format_range
from controller.errors import InputError

Distribution = Literal["normal", "rectangular", "triangular", "u-shaped"]

COVERAGE_FACTOR = 2.0
RULE_TERM = "U_lab - U_cispr"
_DIVISORS = {"rectangular": math.sqrt(3), "triangular": math.sqrt(6), "u-shaped": math.sqrt(2)}


def standard_db(bound_db: float, distribution: Distribution, k: float = COVERAGE_FACTOR) -> float:
    """From a half-width or, for a normal distribution, an uncertainty expanded by `k`."""
    return bound_db / (k if distribution == "normal" else _DIVISORS[distribution])


def combined_db(standards_db: Iterable[float]) -> float:
    return math.hypot(*standards_db)


def excess_db(u_lab_db: float, u_cispr_db: float) -> float:
    """What the rule adds to a level. A better laboratory gets nothing back."""
    return max(0.0, u_lab_db - u_cispr_db)


@dataclass(frozen=True)
class RaisedChain(Chain):
    """Adds the excess like any correction, so that no stage can see a level without it."""

    input_name: str = ""
    # Rows of start_hz, stop_hz and dB. Where they overlap, the highest holds.
    excesses: tuple[tuple[float, float, float], ...] = ()

    def require(self, start_hz: float, stop_hz: float) -> None:
        super().require(start_hz, stop_hz)
        if gaps := uncovered((start_hz, stop_hz), [row[:2] for row in self.excesses]):
            raise InputError(
                f"decision_rule: {self.input_name} has no uncertainty budget with a u_cispr_db "
                f"for {format_range(*gaps[0])}. Add one to the site file as [[uncertainty]], or "
                "leave decision_rule out."
            )

    def added_db(self, frequency_hz: Floats) -> Floats:
        added_db = np.full(len(frequency_hz), -1.0)
        for start_hz, stop_hz, db in self.excesses:
            added_db[(start_hz <= frequency_hz) & (frequency_hz <= stop_hz) & (added_db < db)] = db
        # A sweep's last point may lie just outside the range that was required.
        added_db[added_db < 0] = max((row[2] for row in self.excesses), default=0.0)
        return added_db

    def correction_db(self, frequency_hz: Floats) -> Floats:
        return super().correction_db(frequency_hz) + self.added_db(frequency_hz)

    def terms(self, frequency_hz: float) -> list[dict[str, str | float]]:
        db = round(float(self.added_db(np.array([frequency_hz]))[0]), 3)
        return [*super().terms(frequency_hz), {"name": RULE_TERM, "kind": "uncertainty", "db": db}]
