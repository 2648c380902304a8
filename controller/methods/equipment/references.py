"""The site file's reference sources: where each is read, and the levels that it should give."""

import hashlib
import json
import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.schema import Decibels, Frequency, Length, Name, Table

MOST_FREQUENCIES = 200


class BaselinePoint(Table):
    frequency_hz: Frequency = Field(alias="frequency")
    # The polarisation, the network's line or the LAS's loop. All of them, if none is given.
    view: Name | None = None
    level_db: Decibels


class ReferenceTable(Table):
    name: Name
    # The antenna, loop, network or loop antenna system that reads it.
    input: Name
    # A comb's lines are the multiples of its spacing.
    spacing_hz: Frequency | None = Field(None, alias="spacing")
    start_hz: Frequency | None = Field(None, alias="start")
    stop_hz: Frequency | None = Field(None, alias="stop")
    listed_hz: list[Frequency] = Field(default_factory=list, alias="frequencies")
    tolerance_db: Annotated[float, Field(gt=0, le=10)] = 2.0
    azimuth_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0
    height_m: Length = Field(1.0, alias="height")
    polarizations: list[Literal["horizontal", "vertical"]] = Field(["vertical"], min_length=1)
    # A person sets the source up anew for each view, as for each loop of a LAS.
    moved_by_hand: bool = False
    baseline: list[BaselinePoint] = Field(default_factory=list, max_length=4 * MOST_FREQUENCIES)

    @model_validator(mode="after")
    def _check(self) -> Self:
        comb = (self.spacing_hz, self.start_hz, self.stop_hz)
        if any(comb) if self.listed_hz else not all(comb):
            raise ValueError("give either spacing, start and stop, or a list of frequencies.")
        orders = self._orders
        if (
            not 1
            <= (count := len(self.listed_hz) or orders.stop - orders.start)
            <= MOST_FREQUENCIES
        ):
            raise ValueError(
                f"that makes {max(count, 0)} frequencies. Choose from 1 to {MOST_FREQUENCIES}: "
                "spacing may be a multiple of the comb's own."
            )
        known = set(map(round, self.frequencies_hz))
        if stray := next((p for p in self.baseline if round(p.frequency_hz) not in known), None):
            raise ValueError(
                f"baseline: {stray.frequency_hz / 1e6:g} MHz is none of the source's frequencies. "
                "Correct it, or leave it out."
            )
        return self

    @property
    def _orders(self) -> range:
        if not (self.spacing_hz and self.start_hz and self.stop_hz):
            return range(0)
        first = math.ceil(self.start_hz / self.spacing_hz - 1e-9)
        return range(max(first, 1), math.floor(self.stop_hz / self.spacing_hz + 1e-9) + 1)

    @property
    def frequencies_hz(self) -> list[float]:
        return sorted(set(self.listed_hz)) or [n * (self.spacing_hz or 0) for n in self._orders]

    @property
    def digest(self) -> str:
        """A recorded baseline holds only for the set-up that it was recorded in."""
        keys = self.as_written() | {"tolerance_db": None, "moved_by_hand": None}
        return hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()[:16]
