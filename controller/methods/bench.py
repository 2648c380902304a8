"""What a method is given to work with, and what it must offer."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal, Protocol, Self

from pydantic import Field, model_validator

from controller.cispr.heights import GROUND_CLEARANCE_M
from controller.cispr.limits import Geometry, LimitSet, SiteType
from controller.cispr.outcome import Outcome
from controller.cispr.ranges import Range
from controller.errors import InputError
from controller.methods.journal import Journal, Stage
from controller.methods.meter import Meter
from controller.methods.motion import Motion, Pose
from controller.methods.section import Input, Section, divide
from controller.methods.source import Source
from controller.schema import Duration, Frequency, Length, Name, Table, Text
from hal.devices import Operator, Switch


class Eut(Table):
    name: Text = ""
    serial: Text = ""
    notes: Text = ""
    # Of the smallest circle about the table's centre that holds the EUT and its cables.
    radius_m: Length | None = Field(None, alias="radius")
    warm_up_s: Duration = Field(0.0, alias="warm_up")
    # The time that it takes to go through all that it emits, and its shortest burst.
    cycle_s: Annotated[Duration, Field(le=3600)] = Field(0.0, alias="cycle")
    burst_s: Duration | None = Field(None, alias="burst")
    often_switched: bool = False
    proof_of_life: Literal["marker", "operator"] = "marker"
    marker_hz: Frequency | None = Field(None, alias="marker")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.marker_hz and self.proof_of_life != "marker":
            raise ValueError('a marker needs proof_of_life = "marker". Leave one of the two out.')
        return self


@dataclass
class Bench:
    site_type: SiteType
    distance_m: float | None
    distance_from: Literal["eut-boundary", "table-centre"] | None
    meter: Meter
    motion: Motion
    antennas: list[Input]
    # By role. There is no antenna_switch where there is nothing to choose between.
    switches: Mapping[str, Switch]
    source: Source | None
    operator: Operator
    journal: Journal
    connected: Input | None = None

    def distance_to_eut_m(self, eut: Eut) -> float:
        """KS X 3141 9.2: the distance counts from the EUT's boundary, cables included."""
        if self.distance_m is None:
            raise InputError("The site file gives no distance, which this plan needs. Add it.")
        if self.distance_from == "eut-boundary":
            return self.distance_m
        if eut.radius_m is None:
            raise InputError(
                "eut.radius: the site's distance is from the table's centre, but the standard's "
                'is from the EUT\'s boundary. Add the radius to the plan: radius = "0.5 m".'
            )
        return self.distance_m - eut.radius_m

    def sections(
        self, wanted: Range, inputs: list[Input], limits: LimitSet, geometry: Geometry, what: str
    ) -> list[Section]:
        return [self.meter.fit(each) for each in divide(wanted, inputs, limits, geometry, what)]

    async def connect(self, chosen: Input) -> None:
        if chosen is self.connected:
            return
        self.motion.lowest_vertical_m = chosen.half_length_m + GROUND_CLEARANCE_M
        # An upright antenna is lifted before a longer one takes its place.
        await self.motion.go(Pose())
        await self._switch("antenna_switch", chosen.name)
        if chosen.pad_db:
            await self.pad(False)
        self.connected = chosen

    async def power(self, on: bool) -> None:
        await self.meter.protect(partial(self.switches["eut_power"].select, "on" if on else "off"))

    async def pad(self, inserted: bool) -> None:
        await self._switch("pad_switch", "in" if inserted else "out")

    async def _switch(self, role: str, state: str) -> None:
        if switch := self.switches.get(role):
            async with self.meter.busy:
                await self.motion.retry(partial(switch.select, state))


@dataclass(frozen=True)
class Step:
    stage: Stage
    text: str
    time_s: float


class Procedure(Protocol):
    """A plan fitted to a site."""

    def steps(self) -> list[Step]: ...

    async def run(self, outcome: Outcome) -> None:
        """Fill `outcome` as the work goes, so that a run that breaks off keeps what it has."""


class Plan(Table):
    """The keys of every plan file. Each method adds its own."""

    name: Name
    method: str
    description: Text = ""
    eut: Eut = Field(default_factory=lambda: Eut.model_validate({}))
    # For the estimate of time only.
    expected_suspects: Annotated[int, Field(ge=0, le=500)] = 10

    @abstractmethod
    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        """Check the plan against the site, with no I/O, and refuse what can't be done."""
