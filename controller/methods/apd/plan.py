"""The keys of a plan for the amplitude probability distribution: CISPR 16-2-3 7.3.6.5."""

from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.cispr.bands import BAND_E
from controller.cispr.beams import USUAL_DISTANCE_M
from controller.cispr.limits import LimitSet, Segment
from controller.cispr.units import Unit
from controller.methods.above_1ghz import Above1GhzPlan
from controller.schema import Decibels, Duration, Frequency, Table

# As in CISPR 22 and 32.
AMBIENT_BELOW_LIMIT_DB = 4.8


class Pair(Table):
    """A level in dBµV/m at 3 m, and the share of the time for which it may be exceeded."""

    level_db: Decibels
    probability: Annotated[float, Field(ge=1e-9, lt=1)]


class ApdKeys(Above1GhzPlan):
    MASKS_AMBIENTS = False

    # The limits are the plan's own: no limit set holds probabilities.
    limit: Literal["apd"] = "apd"
    apd_method: Literal[1, 2] = 1
    pairs: Annotated[list[Pair], Field(min_length=1, max_length=2)]
    peak_limit_db: Decibels | None = None
    # Only peaks that are this far over the lower level get an APD. Annex E counts from the
    # higher, which would leave the lower pair unproven.
    peak_excess_db: Annotated[float, Field(ge=0, le=30)] = 0.0
    measuring_time_s: Annotated[Duration, Field(ge=0.1, le=1800)] = Field(
        30.0, alias="measuring_time"
    )
    # Around each emission, whether or not it was seen to drift.
    drift_span_hz: Annotated[Frequency, Field(le=200e6)] | None = Field(None, alias="drift_span")
    # 7.3.6.5.1, note to step 2: for lines that broadband peaks hide.
    average_sweep: bool = False
    max_samples: Annotated[int, Field(ge=100, le=5_000_000)] = 1_000_000
    max_frequencies: Annotated[int, Field(ge=1, le=1000)] = 200

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        low, high = min(self.pairs, key=_level_db), max(reversed(self.pairs), key=_level_db)
        if low is not high and (
            low.level_db == high.level_db or low.probability <= high.probability
        ):
            raise ValueError("of two pairs, one needs the higher level and the lower probability.")
        if self.peak_limit_db is not None and self.peak_limit_db <= high.level_db:
            raise ValueError("peak_limit_db must be above the level of each pair.")
        return self

    @property
    def eut_limit(self) -> None:
        return None

    @property
    def lowest_db(self) -> float:
        return min(map(_level_db, self.pairs))

    def screen(self) -> LimitSet:
        """A peak under the lower level proves every limit, so that is what the survey uses."""
        segment = Segment(
            BAND_E.start_hz,
            max(self.stop_hz, type(self).model_fields["stop_hz"].default),
            self.lowest_db,
            self.lowest_db,
            "peak",
            Unit("dBuV/m"),
            AMBIENT_BELOW_LIMIT_DB,
            distance_m=USUAL_DISTANCE_M,
        )
        # A survey seeks lines beneath pulses wherever there is an average limit.
        average = [replace(segment, detector="av")] if self.average_sweep else []
        return LimitSet("The APD limit", "", "the plan", True, "lower", (segment, *average))


def _level_db(pair: Pair) -> float:
    return pair.level_db
