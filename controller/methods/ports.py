"""Measurements in which nothing moves: the mains and telecom ports, and the loop antenna system."""

from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from controller.cispr.limits import Geometry, LimitLine, LimitSet
from controller.cispr.outcome import Departure, Finding
from controller.cispr.peaks import SEPARATION_RBW, find_peaks
from controller.cispr.ranges import Range
from controller.cispr.units import Floats, convertible, format_frequency
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Step
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Input, InputKind, Section
from controller.methods.stages.holds import Hold, floor_db, highest_db
from controller.methods.stages.looking import sweep_at_rest
from controller.methods.stages.ranged import Fitted, RangedPlan
from controller.methods.stages.reduction import Sighting, Suspect
from controller.methods.stages.refinement import Probe, line_centre_hz, refine, worst_tuning_hz
from controller.methods.stages.search import Brief
from controller.schema import Frequency, Name

SWEEPS = 3
READING_DWELL_S = 0.2
# Where this many points in a row have peaks near the average limit, a line could hide in them.
BROAD_POINTS, NEAR_DB = 8, 3.0
# A line stands this far out of the average scan.
LINE_DB = 1.5
# This far off tune, a line reads 0.15 dB low.
TUNED_RBW = 0.08
# CISPR 16-2-3 7.6.
LAS_DIAMETER_M, LAS_EUT_CLEARANCE_SHARE, LAS_WALL_CLEARANCE_M = 2.0, 0.1, 0.5


class _PortPlan(RangedPlan):
    KIND: ClassVar[InputKind]
    CLAUSE = "KS X 3141 5"
    WIDEST_HZ = (9e3, 30e6)

    start_hz: Frequency = Field(150e3, alias="start")
    stop_hz: Frequency = Field(30e6, alias="stop")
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
    SEES_PLC_SIGNAL = True


class LasPlan(RangedPlan):
    CLAUSE = "CISPR 16-2-3 7.6"
    WIDEST_HZ = (9e3, 30e6)

    start_hz: Frequency = Field(9e3, alias="start")
    stop_hz: Frequency = Field(30e6, alias="stop")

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
        time_s = SWEEPS * self.bench.meter.sweep_time_s(section)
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
        return await sweep_at_rest(self.bench, section, SWEEPS)

    async def hints_hz(self, section: Section, prescan: list[Hold]) -> list[float]:
        """An average scan at annex D's rate finds lines that lie beneath broadband peaks."""
        meter, line = self.bench.meter, self._average_line(section)
        if line is None:
            return []
        frequency_hz = prescan[0].frequency_hz
        near = highest_db(prescan) > line.level_db(frequency_hz) - NEAR_DB
        parts_hz, dwell_s = _broad_parts_hz(frequency_hz, near), section.band.average_dwell_s
        if parts_hz and meter.receiver.abilities.parallel_hz:
            # It sees all at once, so it can afford the rate that lets the meter settle.
            parts_hz = [(parts_hz[0][0], parts_hz[-1][1])]
            dwell_s = max(section.band.least_dwell_s("av"), meter.cycle_s.get(section, 0.0))
        found_hz: list[float] = []
        for part_hz in parts_hz:
            await self.bench.connect(section.input)
            self.bench.journal.stage("prescan", f"average, {section.label}")
            sweep = await meter.sweep_range(section, part_hz, "av", dwell_s)
            at_hz = sweep.frequency_hz
            excess_db = sweep.level_dbuv + section.correction_db(at_hz) - line.level_db(at_hz)
            due = (excess_db > floor_db(excess_db) + LINE_DB) | (excess_db == excess_db.max())
            excess_db[~due | (excess_db < -2 * NEAR_DB)] = -np.inf
            found_hz += at_hz[find_peaks(at_hz, excess_db, section.rbw_hz)].tolist()
        return found_hz

    async def maximize(
        self, suspects: list[Suspect], brief: Brief
    ) -> AsyncIterator[tuple[Suspect, float]]:
        bench = self.bench
        # Line by line, as each change may need a person.
        for rough in sorted(suspects, key=lambda s: s.section.input.name):
            bench.journal.stage("maximize", format_frequency(rough.frequency_hz))
            await bench.connect(rough.section.input)
            await bench.motion.go(Pose())
            for suspect, level_db in await self._tunings(await refine(bench, rough)):
                yield suspect, level_db

    async def _tunings(self, found: Suspect) -> list[tuple[Suspect, float]]:
        """The peak detector can't tune to a line beneath pulses, so the average does."""
        section, by_peak = found.section, await self._peak(found)
        line = self._average_line(section)
        if line is None or found.drifting or by_peak[1] < line.at(found.frequency_hz)[0] - NEAR_DB:
            return [by_peak]
        reach_hz = (SEPARATION_RBW + 0.5) * section.rbw_hz
        part_hz = (
            section.clip_hz(found.seen_hz - reach_hz),
            section.clip_hz(found.seen_hz + reach_hz),
        )
        dwell_s = max(READING_DWELL_S, found.period_s)
        sweep = await self.bench.meter.sweep_range(section, part_hz, "av", dwell_s)
        at_hz, level_dbuv = sweep.frequency_hz, sweep.level_dbuv
        top = int(level_dbuv.argmax())
        centre_hz = line_centre_hz(at_hz, level_dbuv, float(at_hz[top]), section.rbw_hz)
        centre_hz = worst_tuning_hz(section, centre_hz, found.frequency_hz)
        tuned = abs(centre_hz - found.frequency_hz) < TUNED_RBW * section.rbw_hz
        # At either end it is the skirt of a neighbour, unless the range itself ends there.
        skirt = abs(at_hz[top] - found.seen_hz) > reach_hz - section.rbw_hz / 8
        if tuned or skirt or level_dbuv[top] < level_dbuv.min() + LINE_DB:
            return [by_peak]
        by_average = await self._peak(replace(found, frequency_hz=centre_hz, broadband=True))
        # Where the pulses are as high there, one tuning serves both detectors.
        suspect, level_db = by_average
        if found.broadband and level_db > by_peak[1] - 0.3:
            return [by_average]
        beneath = replace(suspect, beneath=True, sightings=(Sighting(level_db, found.seen.pose),))
        # It comes first: a resumed run does not return to a suspect whose own final it has.
        return [(beneath, level_db), by_peak]

    async def _peak(self, suspect: Suspect) -> tuple[Suspect, float]:
        probe = Probe(self.bench, suspect, READING_DWELL_S)
        level_db = probe.corrected_db(await probe.read())
        return probe.suspect, level_db

    def _average_line(self, section: Section) -> LimitLine | None:
        if section.narrow or "av" not in self.bench.meter.receiver.abilities.detectors:
            return None
        return next((line for line in section.lines if line.detector == "av"), None)


def _broad_parts_hz(frequency_hz: Floats, near: NDArray[np.bool_]) -> list[Range]:
    edges = np.flatnonzero(np.diff(near, prepend=False, append=False)).reshape(-1, 2)
    return [
        (float(frequency_hz[first]), float(frequency_hz[end - 1]))
        for first, end in edges
        if end - first >= BROAD_POINTS
    ]
