"""The bands that power-line communication must keep out of: KS X 3141 clause 10."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

from pydantic import Field

from controller.cispr.detectors import DETECTOR_NAMES, LimitDetector
from controller.cispr.final_reading import UNBOUNDED_DB, Doubt
from controller.cispr.limits import LimitSet, Segment
from controller.cispr.outcome import Departure, Emission, Finding, Json, Outcome
from controller.cispr.units import Unit, format_range
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Procedure
from controller.methods.equipment.journal import Checkpoint, StartOver
from controller.methods.equipment.steps import Step
from controller.methods.loop import fit_loop
from controller.methods.ports import fit_ports
from controller.methods.prohibited.masking import (
    Masked,
    find_masked,
    hand_over,
    on_mains,
    row_of_both,
)
from controller.methods.prohibited.verdicts import RBW_HZ, holds, placed
from controller.methods.stages.needs import life_needs
from controller.methods.stages.parts import absorb
from controller.methods.stages.ranged import Surveys, surveys_of
from controller.methods.stages.survey_plan import SurveyPlan
from controller.schema import Name

Way = Literal["loop", "mains"]

# The bands with this much around them, so that a marker can be found outside them.
RANGE_HZ = (450e3, 30e6)
_WHY_LEFT_OUT = {
    "outdoor": "It binds only outdoor equipment, and the plan declares the EUT for indoor use.",
    "outdoor-near-coast-station": "It binds only outdoor equipment within 1 km of a coast "
    "station, and the plan does not set near_coast_station.",
}
# The doubts that a list of bands, and not the reading, gives rise to.
PLACING_DOUBTS = ("resolution", "use-undeclared")
_USE_UNDECLARED = Doubt(
    "use-undeclared",
    "It is over the limit of a band that binds outdoor equipment only.",
    "Say where the EUT is used: set outdoor = true or false for the prohibited bands.",
    lower_db=UNBOUNDED_DB,
)


class ProhibitedBandsPlan(SurveyPlan):
    SEES_PLC_SIGNAL = True
    MASKS_AMBIENTS = False

    limit: str
    # Clause 10: the modem sends at full power and line rate.
    modes: list[Name] = Field(default_factory=lambda: ["transmit"], min_length=1, max_length=20)
    # The standard names none. The average can prove no band, so quasi-peak takes its place.
    detector: Literal["peak", "qp", "av"] = "qp"
    # If it is not declared, the bands for outdoor equipment are measured, but cannot fail.
    outdoor: bool | None = None
    near_coast_station: bool = False
    walk_around: bool = False
    networks: list[Name] = Field(default_factory=list, max_length=20)
    # The mains network takes the place of a narrower bandwidth.
    resolve_ambients: bool = False

    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        limit_set = limits(self.limit)
        return _Bands(self, bench, limit_set, *self.bands_of(limit_set))

    def place(self, emission: Emission, limit_set: LimitSet) -> Emission:
        """With the doubts about whether it lies in a band that binds the EUT."""
        bands, _ = self.bands_of(limit_set)
        by_mains = emission.unit == Unit.DBUV
        emission = placed(emission, [on_mains(band) if by_mains else band for band in bands])
        uses = {each.applies_to for each in limit_set.segments if holds(each, emission)}
        if self.outdoor is None and "all" not in uses:
            return emission.rejudged(emission.final.doubted(_USE_UNDECLARED))
        return emission

    def bands_of(self, limit_set: LimitSet) -> tuple[list[Segment], list[Segment]]:
        """Those that bind this EUT, with the plan's detector, and those that don't."""
        detector: LimitDetector = "qp" if self.detector == "av" else self.detector
        uses = {"all": True, "outdoor": self.outdoor is not False}
        uses["outdoor-near-coast-station"] = self.near_coast_station
        if self.near_coast_station and not self.outdoor:
            raise InputError("near_coast_station: it holds only with outdoor = true. Add that.")
        bands = [
            replace(segment, detector=detector, applies_to="all")
            for segment in limit_set.segments
            if uses[segment.applies_to]
        ]
        inside = all(RANGE_HZ[0] <= b.start_hz and b.stop_hz <= RANGE_HZ[1] for b in bands)
        level = all(b.unit == Unit.DBUV_M and b.start_db == b.stop_db for b in bands)
        if not (bands and inside and level and all(b.name for b in bands)):
            raise InputError(
                f"limit: {limit_set.id} is no list of named bands, each at one level in dBµV/m, "
                f"within {format_range(*RANGE_HZ)}. Try kr-plc-prohibited."
            )
        return bands, [each for each in limit_set.segments if not uses[each.applies_to]]


def left_out_row(band: Segment) -> Json:
    reason = _WHY_LEFT_OUT[band.applies_to]
    edges_hz = {"start_hz": round(band.start_hz), "stop_hz": round(band.stop_hz)}
    return {"name": band.name, **edges_hz, "reason": reason}


@dataclass
class _Bands:
    """The loop judges every frequency that its ambient allows, and the mains network the rest."""

    plan: ProhibitedBandsPlan
    bench: Bench
    limits: LimitSet
    bands: list[Segment]
    left_out: list[Segment]
    _masked: dict[Segment, Masked] = field(default_factory=dict)
    _surveyed: dict[Way, Outcome] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._ways: list[Way] = [way for way in ("loop", "mains") if self.bench.inputs_of(way)]
        # With neither, it is the loop that is missed. Both are checked before anything moves.
        self._first, *self._fallback = [
            self._surveys(way, self.bands) for way in self._ways or ["loop"]
        ]

    @property
    def departures(self) -> list[Departure]:
        return self._first.departures

    def steps(self) -> list[Step]:
        """The mains network's time is known only once the loop's ambient is."""
        text, hidden = "Measure on the mains network", "the ambient hides a band at the loop"
        return self._first.steps() + [
            Step(
                "prescan",
                text,
                0.0,
                tuple(dict.fromkeys(section.input for section in mains.fitted.sections)),
                power=("on", "off"),
                asks=life_needs(self.plan.eut),
                only_if=hidden,
                proves_transmission=self.plan.eut.proof_of_life == "marker",
            )
            for mains in self._fallback
        ]

    async def run(self, outcome: Outcome) -> None:
        self._describe(outcome)
        try:
            if "loop" in self._ways:
                await self._measure("loop", self._surveys("loop", self.bands), outcome)
            else:
                self._masked = {b: Masked.whole(b, "The site has no loop.") for b in self.bands}
            if self._masked and "mains" in self._ways:
                await self._measure_on_mains(outcome)
        finally:
            loop, mains = self._surveyed.get("loop"), self._surveyed.get("mains")
            outcome.details["bands"] = [
                row_of_both(band, self._masked.get(band), loop, mains) for band in self.bands
            ]
        if "mains" not in self._ways:
            advice = "Add a mains network to the site, for KS X 3141 10.2."
            outcome.findings += [
                Finding("hidden", f"{_title(band)}: {masked.reason}", advice)
                for band, masked in self._masked.items()
            ]
        outcome.judged_hz.append(RANGE_HZ)

    def _describe(self, outcome: Outcome) -> None:
        detector = DETECTOR_NAMES[self.bands[0].detector]
        outcome.notes.append(f"The standard names no detector for the bands; {detector} was used.")
        if self.plan.detector == "av":
            outcome.notes.append(
                "The plan asks for the average detector, which cannot prove a band: KS X 3141 "
                "10.1 wants the greatest field."
            )
        outcome.details["bands_left_out"] = rows = list(map(left_out_row, self.left_out))
        outcome.notes += [
            f"{_title(band)} was left out. {row['reason']}"
            for band, row in zip(self.left_out, rows, strict=True)
        ]

    def _surveys(self, way: Way, bands: list[Segment]) -> Surveys:
        plan, bench = self.plan, self.bench
        if way == "loop":
            limits = replace(self.limits, segments=tuple(bands))
            fitted = fit_loop(bench, plan.eut, RANGE_HZ, limits, False, plan.walk_around, gaps=True)
        else:
            limits = replace(self.limits, segments=tuple(map(on_mains, bands)))
            fitted = fit_ports(bench, "mains", plan.networks, RANGE_HZ, limits, gaps=True)
        # A band's highest point may be the skirt of its neighbour, so its inside is measured too.
        inner = tuple((b.start_hz + 2 * RBW_HZ, b.stop_hz - 2 * RBW_HZ) for b in bands)
        sections = [
            replace(each, watched_hz=inner, ambients_judged_elsewhere=way == "loop")
            for each in fitted.sections
        ]
        fitted = replace(fitted, sections=sections)
        return Surveys(limits, fitted, surveys_of(bench, plan, fitted))

    async def _measure_on_mains(self, outcome: Outcome) -> None:
        due = [
            replace(band, start_hz=start_hz, stop_hz=stop_hz)
            for band, masked in self._masked.items()
            for start_hz, stop_hz in masked.ranges_hz
        ]
        # A survey's checkpoints hold only for the ranges that it was given.
        journal, chosen = self.bench.journal, {"ranges_hz": [[b.start_hz, b.stop_hz] for b in due]}
        if (kept := journal.next_part().get("due")) is None:
            await journal.keep({"due": Checkpoint(chosen)})
        elif kept.about != chosen:
            raise StartOver("Other bands than before are hidden at the loop.")
        surveys = self._surveys("mains", due)
        if "loop" in self._ways:
            journal.add(surveys.steps())
        await self._measure("mains", surveys, outcome)

    async def _measure(self, way: Way, surveys: Surveys, outcome: Outcome) -> None:
        own = Outcome()
        try:
            await surveys.run(own)
            own.emissions = [self.plan.place(each, self.limits) for each in own.emissions]
            if way == "loop":
                ambients = [trace for survey in surveys.surveys for trace in survey.ambients()]
                found = {band: find_masked(band, own, ambients) for band in self.bands}
                self._masked = {band: masked for band, masked in found.items() if masked}
                hand_over(own)
            self._surveyed[way] = own
        finally:
            absorb(outcome, own, "", {})


def _title(band: Segment) -> str:
    return f"{band.name}, {format_range(band.start_hz, band.stop_hz)}"
