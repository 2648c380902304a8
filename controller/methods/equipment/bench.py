"""What a method is given to work with, and what it must offer."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractAsyncContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, ClassVar, Literal, Protocol, Self

from pydantic import Field, model_validator

from controller.cispr.heights import GROUND_CLEARANCE_M
from controller.cispr.limits import Geometry, LimitSet, SiteType
from controller.cispr.outcome import Json, Outcome
from controller.cispr.ranges import Range
from controller.errors import InputError
from controller.methods.equipment.axes import TrackedAxis
from controller.methods.equipment.hand_settings import HandSettings, HandSwitch
from controller.methods.equipment.journal import Journal
from controller.methods.equipment.meter import Meter
from controller.methods.equipment.motion import FLAT, Motion, Pose, Stand, view_deg
from controller.methods.equipment.references import ReferenceTable
from controller.methods.equipment.section import Input, InputKind, Section, divide
from controller.methods.equipment.source import Source
from controller.methods.equipment.steps import Condition, Step
from controller.methods.setup_record import SetupRecord
from controller.schema import Duration, Frequency, Length, Name, Table, Text
from hal.devices import Detector, Interlock, Operator, Prompt, Switch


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
    proof_of_life: Literal["marker", "operator", "signal"] = "marker"
    marker_hz: Frequency | None = Field(None, alias="marker")
    # Once switched on, it sends at full power and line rate by itself (KS X 3141 7.2.1).
    transmitting: bool = False
    # How many it has. If not given, it has one for each of the site's networks.
    mains_ports: Annotated[int, Field(ge=1, le=20)] | None = None
    telecom_ports: Annotated[int, Field(ge=0, le=20)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.marker_hz and self.proof_of_life != "marker":
            raise ValueError('a marker needs proof_of_life = "marker". Leave one of the two out.')
        return self


@dataclass(frozen=True)
class Marker:
    """An emission that shows the EUT to be working."""

    section: Section
    frequency_hz: float
    pose: Pose
    level_db: float
    clearance_db: float
    # Other signals near it that are about as strong.
    beside_hz: tuple[float, ...] = ()
    # The plan names it, or it is a band as wide as a modem's own signal.
    kind: Literal["named", "broadband", "any"] = "any"
    # The average shows a line that is too weak to stand clear of the noise's peaks.
    detector: Detector = "peak"
    # Of a band: the frequency and level of others, in case this one is not the modem's.
    other_bands: tuple[tuple[float, float], ...] = ()


@dataclass
class Bench:
    site_type: SiteType
    distance_m: float | None
    distance_from: Literal["eut-boundary", "table-centre"] | None
    meter: Meter
    motion: Motion
    inputs: list[Input]
    # By role. There is no antenna_switch where there is nothing to choose between.
    switches: Mapping[str, Switch]
    # Those that the site file lists for eut_mode and supply.
    states: Mapping[str, list[str]]
    # A signal from the EUT that it is working.
    eut_alive: Interlock | None
    source: Source | None
    operator: Operator
    journal: Journal
    connected: Input | None = None
    # Within it nothing may move, and so the door may open. The text says why the run waits.
    resting: Callable[[str], AbstractAsyncContextManager[object]] = nullcontext
    condition: Condition = field(default_factory=Condition)
    # The site's reference sources, and the baselines that were recorded for them, by name.
    references: list[ReferenceTable] = field(default_factory=list)
    baselines: Json = field(default_factory=dict)
    # What earlier scans of the site have heard with the EUT off.
    known_ambients: list[Json] = field(default_factory=list)
    # The modes that the site can set without a person, and whether it can change inputs so.
    settable_modes: tuple[str, ...] = ()
    switches_inputs: bool = False
    # The modem's own signal, as an earlier part of the run found it.
    transmission_marker: Marker | None = None
    hand_settings: HandSettings = field(default_factory=HandSettings)
    # The roles that this run has switched, and those that it takes over, while it may.
    _selected: set[str] = field(default_factory=set)
    _taken_over: list[str] | None = None

    def __post_init__(self) -> None:
        self.motion.credit = self.journal.credit

    def distance_to_eut_m(self, eut: Eut, distance_m: float | None) -> float:
        """KS X 3141 9.2: the distance counts from the EUT's boundary, cables included."""
        if distance_m is None:
            raise InputError("The site file gives no distance, which this plan needs. Add it.")
        if self.distance_from != "table-centre":
            return distance_m
        if eut.radius_m is None:
            raise InputError(
                "eut.radius: the site's distance is from the table's centre, but the standard's "
                'is from the EUT\'s boundary. Add the radius to the plan: radius = "0.5 m".'
            )
        return distance_m - eut.radius_m

    def azimuth_axis(self, walk_around: bool) -> TrackedAxis:
        """The turntable, or the person who carries the antenna around an EUT that cannot turn."""
        table = self.motion.walker if walk_around else self.motion.table
        if table is None:
            raise InputError("The site has no turntable. Set walk_around = true in the plan.")
        return table

    def table_and_mast(self, walk_around: bool) -> tuple[TrackedAxis, TrackedAxis]:
        if self.motion.mast is None or not (self.motion.table or walk_around):
            raise InputError(
                "This plan needs a turntable and a mast. Add them to the site file. For an EUT "
                "that cannot turn, a mast is enough with walk_around = true in the plan."
            )
        return self.azimuth_axis(walk_around), self.motion.mast

    def inputs_of(self, kind: InputKind) -> list[Input]:
        return [each for each in self.inputs if each.kind == kind]

    def antennas(self, walk_around: bool) -> list[Input]:
        return [replace(each, walked=walk_around) for each in self.inputs_of("antenna")]

    def sections(
        self,
        wanted: Range,
        inputs: list[Input],
        limits: LimitSet,
        geometry: Geometry,
        what: str,
        gaps_allowed: bool = False,
    ) -> list[Section]:
        shares = divide(wanted, inputs, limits, geometry, what, gaps_allowed)
        return [self.meter.fit(each) for each in shares]

    @contextmanager
    def taking_over(self, allowed: bool = True) -> Iterator[list[str]]:
        """Within it, nobody is asked to set what is known to be set. Yields those roles."""
        taken: list[str] = []
        self._taken_over = taken if allowed else None
        try:
            yield taken
        finally:
            self._taken_over = None

    def ask_anew(self) -> None:
        """What was taken over is in doubt."""
        self.hand_settings.forget()
        for switch in self.switches.values():
            if isinstance(switch, HandSwitch):
                switch.assume(None)
        self.connected = None

    def _take_over(self, role: str, state: str) -> None:
        first, switch = role not in self._selected, self.switches.get(role)
        self._selected.add(role)
        known = first and self.hand_settings.states.get(role) == state
        if known and self._taken_over is not None and isinstance(switch, HandSwitch):
            switch.assume(state)
            self._taken_over.append(role)

    async def connect(self, chosen: Input) -> None:
        before, self.connected = self.connected, None
        if before is None or (before.device, before.walked) != (chosen.device, chosen.walked):
            self.motion.lowest_vertical_m = chosen.half_length_m + GROUND_CLEARANCE_M
            await self.motion.use(self._stand(chosen))
            # An upright antenna is lifted before a longer one takes its place.
            await self.motion.go(Pose())
            await self._switch("antenna_switch", chosen.device, chosen.kind == "mains")
            if chosen.pad_db:
                await self.pad(False)
        if chosen.line and chosen != before:
            await self._switch(f"{chosen.device} line", chosen.line, chosen.kind == "mains")
        self.connected = chosen

    def _stand(self, chosen: Input) -> Stand:
        motion = self.motion
        table = motion.walker if chosen.walked else motion.table
        if chosen.kind != "loop":
            return Stand(table, motion.mast) if chosen.kind == "antenna" else Stand()
        return Stand(table, orient=partial(self._orient, chosen))

    async def _orient(self, loop: Input, view: str) -> None:
        orientation = f"{loop.device} orientation"
        if loop.tilted_by:
            await self._switch(f"{loop.device} tilt", FLAT if view == FLAT else "upright")
        if view == FLAT:
            if loop.flat_state:
                await self._switch(orientation, loop.flat_state)
        elif rotator := self.motion.rotators.get(loop.device):
            await self.motion.rotate(rotator, view_deg(view))
        else:
            await self._switch(orientation, f"{view_deg(view):g}")

    async def power(self, on: bool) -> None:
        """An EUT forgets its mode when it is switched off, so that is set each time."""
        mode, supply_v = self.condition.mode, self.condition.supply_v
        if on and supply_v:
            await self._switch("supply", f"{supply_v:g}", protect=True)
        await self._switch("eut_power", "on" if on else "off", protect=True)
        if on and mode:
            await self.set_mode(mode)

    async def set_mode(self, mode: str) -> None:
        if "eut_mode" in self.switches:
            await self._switch("eut_mode", mode)
        else:
            text = f"Put the EUT into its mode '{mode}'."
            await self.operator.ask(Prompt("eut-mode", text, facts={"mode": mode}))

    async def pad(self, inserted: bool) -> None:
        await self._switch("pad_switch", "in" if inserted else "out")

    async def _switch(self, role: str, state: str, protect: bool = False) -> None:
        self._take_over(role, state)
        if (switch := self.switches.get(role)) and protect:
            await self.meter.protect(partial(switch.select, state))
        elif switch:
            async with self.meter.busy:
                await self.motion.retry(partial(switch.select, state))


class Procedure(Protocol):
    """A plan fitted to a site."""

    def steps(self) -> list[Step]: ...

    async def run(self, outcome: Outcome) -> None:
        """Fill `outcome` as the work goes, so that a run that breaks off keeps what it has."""


class Plan(Table):
    """The keys of every plan file. Each method adds its own."""

    # True where the method itself shares the modes and supply voltages out among its parts.
    HAS_PARTS: ClassVar[bool] = False
    # True where a power-line modem's own signal lies within the method's range.
    SEES_PLC_SIGNAL: ClassVar[bool] = False

    name: Name
    method: str
    description: Text = ""
    eut: Eut = Field(default_factory=lambda: Eut.model_validate({}))
    modes: list[Name] = Field(default_factory=list, max_length=20)
    supplies_v: list[Annotated[float, Field(gt=0, le=1000)]] = Field(
        default_factory=list, max_length=10, alias="supply_voltages"
    )
    # The mode in which a modem sends at full power and line rate.
    transmit_mode: Name = "transmit"
    standby_mode: Name = "standby"
    setup_record: SetupRecord = Field(default_factory=lambda: SetupRecord.model_validate({}))
    decision_rule: Literal["cispr-16-4-2"] | None = None
    # Past this much work, the run ends with what it has. By default it follows the estimate.
    time_budget_s: Annotated[Duration, Field(gt=0)] | None = Field(None, alias="time_budget")
    # For the estimate of time only.
    expected_suspects: Annotated[int, Field(ge=0, le=500)] = 8

    def require_no_switching(self) -> None:
        """For the validator of a plan whose EUT stays on."""
        if self.modes or self.supplies_v or self.eut.often_switched or self.eut.marker_hz:
            raise ValueError(
                "modes, supply_voltages, eut.marker and eut.often_switched need an EUT that can "
                "be switched off. With eut_stays_on, leave them out."
            )

    @property
    def eut_limit(self) -> str | None:
        """The limit set that judges the EUT, if one does."""
        return getattr(self, "limit", None)

    @abstractmethod
    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        """Check the plan against the site, with no I/O, and refuse what can't be done."""
