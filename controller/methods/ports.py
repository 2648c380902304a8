"""Measurements in which nothing moves: the mains and telecom ports, and the loop antenna system."""

from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

from pydantic import Field

from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.outcome import Departure, Finding
from controller.cispr.ranges import Range
from controller.cispr.units import convertible, format_frequency
from controller.errors import InputError
from controller.methods.equipment.average_section import AverageSection
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Input, InputKind, Section
from controller.methods.equipment.steps import Step
from controller.methods.stages.holds import Hold
from controller.methods.stages.looking import sweep_at_rest
from controller.methods.stages.ranged import Fitted, RangedPlan
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.refinement import Probe, refine
from controller.methods.stages.search import Brief
from controller.schema import Frequency, Name

SWEEPS = 3
READING_DWELL_S = 0.2
# Quick average scans are held this long, to meet a line that comes and goes (6.5.4).
AVERAGE_HOLD_S, MOST_AVERAGE_SWEEPS = 60.0, 40
# A switching supply has dozens of lines near the limit on each conductor. A final takes seconds.
MOST_SUSPECTS = 300
# CISPR 16-2-3 7.6.
LAS_DIAMETER_M, LAS_EUT_CLEARANCE_SHARE, LAS_WALL_CLEARANCE_M = 2.0, 0.1, 0.5


class _PortPlan(RangedPlan):
    KIND: ClassVar[InputKind]
    CLAUSE = "KS X 3141 5"
    WIDEST_HZ = (9e3, 30e6)

    start_hz: Frequency = Field(150e3, alias="start")
    stop_hz: Frequency = Field(30e6, alias="stop")
    max_suspects: Annotated[int, Field(ge=8, le=500)] = MOST_SUSPECTS
    # By name; all of the site's that suit the limit, if none is given.
    networks: list[Name] = Field(default_factory=list, max_length=20)

    def fit(self, bench: Bench, limit_set: LimitSet) -> Fitted:
        fitted = fit_ports(bench, self.KIND, self.networks, self.range_hz, limit_set)
        declared = self.eut.mains_ports if self.KIND == "mains" else self.eut.telecom_ports
        left_out = ports_left_out(bench, self.KIND, fitted.sections, declared)
        return replace(
            fitted,
            departures=(*fitted.departures, *left_out),
            findings=tuple(wrong_port(limit_set, self.KIND)),
        )


class ConductedPlan(_PortPlan):
    KIND = "mains"


class TelecomPlan(_PortPlan):
    KIND = "telecom"


class LasPlan(RangedPlan):
    CLAUSE = "CISPR 16-2-3 7.6"
    WIDEST_HZ = (9e3, 30e6)

    start_hz: Frequency = Field(9e3, alias="start")
    stop_hz: Frequency = Field(30e6, alias="stop")
    max_suspects: Annotated[int, Field(ge=8, le=500)] = MOST_SUSPECTS

    def fit(self, bench: Bench, limit_set: LimitSet) -> Fitted:
        fitted = fit_ports(bench, "las", [], self.range_hz, limit_set)
        las = fitted.sections[0].input
        _check_las(las, self.eut.radius_m, limit_set)
        corrected = ", corrected to 2 m by the site's table," * las.size_corrected
        note = (
            f"Loops of {las.diameter_m:g} m{corrected} around an EUT declared to be "
            f"{self.eut.radius_m:g} m in radius."
        )
        return replace(fitted, notes=(*fitted.notes, note))


def fit_ports(
    bench: Bench,
    kind: InputKind,
    names: list[str],
    range_hz: Range,
    limit_set: LimitSet,
    gaps: bool = False,
) -> Fitted:
    """Every line of each network is measured over the whole range."""
    what = "loop antenna system" if kind == "las" else f"{kind} network"
    inputs, units = bench.inputs_of(kind), {segment.unit for segment in limit_set.segments}
    known = list(dict.fromkeys(each.device for each in inputs))
    if not known:
        raise InputError(f"The site has no {what}. Add one to the site file.")
    if unknown := next((name for name in names if name not in known), None):
        raise InputError(
            f"networks: the site has no {what} {unknown!r}. Choose from: {', '.join(known)}."
        )
    if limit_set.loop_diameter_m and kind != "las":
        raise InputError(
            f"{limit_set.id} is for a loop antenna system. Choose a limit set for the {kind} port."
        )
    suitable = [i for i in inputs if any(convertible(i.chain.unit, unit) for unit in units)]
    chosen = [each for each in inputs if each.device in names] if names else suitable or inputs
    geometry = Geometry(site_type=bench.site_type)
    sections = [
        section
        for each in chosen
        for section in bench.sections(range_hz, [each], limit_set, geometry, what, gaps)
    ]
    used = Counter(each.device for each in chosen)
    notes = [f"The {what} {name!r} was not used." for name in known if name not in used]
    # A supply has two conductors at least, and the limit holds on each.
    lone = [name for name, lines in used.items() if kind == "mains" and lines < 2]
    departures = [
        Departure("one-line", "KS X 3141 8", f"Only one line of {name!r} was measured.")
        for name in lone
    ]
    return Fitted(sections, PortSearch(bench), tuple(notes), tuple(departures))


def ports_left_out(
    bench: Bench, kind: InputKind, sections: list[Section], declared: int | None
) -> list[Departure]:
    """Unless the plan says how many ports the EUT has, each of the site's networks serves one."""
    used = {section.input.device for section in sections}
    if declared is None:
        texts = [
            f"The {kind} network {name!r} was not measured. If no port of the EUT is on it, give "
            f"eut.{kind}_ports."
            for name in dict.fromkeys(each.device for each in bench.inputs_of(kind))
            if name not in used
        ]
    elif len(used) < declared:
        texts = [f"Of the EUT's {declared} {kind} ports, only {len(used)} could be measured."]
    else:
        texts = []
    return [Departure("port-left-out", "KS X 3141 5", text) for text in texts]


def wrong_port(limit_set: LimitSet, kind: str) -> list[Finding]:
    """The telecom port's limits lie 18 dB over those of the mains, in the same unit."""
    if limit_set.port in (None, kind):
        return []
    reason = f"{limit_set.id} is for the {limit_set.port} port, not the {kind} port."
    return [Finding("wrong-port", reason, f"Choose a limit set for the {kind} port.")]


def _check_las(las: Input, radius_m: float | None, limit_set: LimitSet) -> None:
    diameter_m = las.diameter_m or LAS_DIAMETER_M
    if radius_m is None:
        raise InputError('eut.radius: the clearance to the loops needs it. Add radius = "0.5 m".')
    if (room_m := diameter_m * (0.5 - LAS_EUT_CLEARANCE_SHARE)) < radius_m - 1e-9:
        raise InputError(
            f"eut.radius: {radius_m:g} m leaves too little clearance. Loops of {diameter_m:g} m "
            f"take an EUT of {room_m:g} m at most. Use larger loops, or the loop antenna."
        )
    if (las.wall_clearance_m or 0) < LAS_WALL_CLEARANCE_M:
        raise InputError(
            f"las.wall_clearance: {las.wall_clearance_m:g} m is under the "
            f"{LAS_WALL_CLEARANCE_M:g} m that CISPR 16-2-3 7.6 asks for. Move the loops away "
            "from walls and floor."
        )
    reads_as_m = LAS_DIAMETER_M if las.size_corrected else diameter_m
    wanted_m = limit_set.loop_diameter_m or LAS_DIAMETER_M
    if abs(reads_as_m - wanted_m) > 0.01 * wanted_m:
        remedy = (
            "Use the limits for 2 m, or leave las.size_correction out: never both."
            if las.size_corrected
            else "Choose limits made for this size, or give las.size_correction."
        )
        raise InputError(
            f"{limit_set.id} is for loops of {wanted_m:g} m, but the site's read as loops of "
            f"{reads_as_m:g} m. {remedy}"
        )


@dataclass(frozen=True)
class PortSearch:
    ranks: ClassVar[bool] = False

    bench: Bench

    def steps(self, section: Section) -> list[Step]:
        time_s = self._sweeps(section) * self.bench.meter.sweep_time_s(section)
        return [
            Step("ambient", f"Scan the ambient: {section.label}", time_s),
            Step("prescan", f"Scan {section.label}", time_s),
        ]

    def maximize_s(self, suspects: int) -> float:
        return suspects * 2.0

    async def scan_ambient(self, section: Section) -> list[Hold]:
        return [await sweep_at_rest(self.bench, section, SWEEPS)]

    def views(self) -> list[Pose]:
        return [Pose()]

    def passes(self, section: Section) -> list[Pose]:
        return [Pose()]

    async def prescan(self, section: Section, start: Pose) -> Hold:
        await self.bench.motion.go(start)
        return await sweep_at_rest(self.bench, section, self._sweeps(section))

    def _sweeps(self, section: Section) -> int:
        if not isinstance(section, AverageSection):
            return SWEEPS
        count = int(AVERAGE_HOLD_S / self.bench.meter.sweep_time_s(section))
        return min(max(count, 1), MOST_AVERAGE_SWEEPS)

    async def maximize(
        self, suspects: list[Suspect], brief: Brief
    ) -> AsyncIterator[tuple[Suspect, float]]:
        bench = self.bench
        # Line by line, as each change may need a person.
        for rough in sorted(suspects, key=lambda s: s.section.input.name):
            bench.journal.stage("maximize", format_frequency(rough.frequency_hz))
            await bench.connect(rough.section.input)
            await bench.motion.go(Pose())
            probe = Probe(bench, await refine(bench, rough), READING_DWELL_S, at_rest=True)
            level_db = probe.corrected_db(await probe.read())
            yield probe.suspect, level_db
