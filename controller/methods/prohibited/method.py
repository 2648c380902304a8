"""The bands that power-line communication must keep out of: KS X 3141 clause 10."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from pydantic import Field

from controller.cispr.detectors import DETECTOR_NAMES
from controller.cispr.limits import LimitSet, Segment
from controller.cispr.outcome import Finding, Json, Outcome
from controller.cispr.units import Unit, format_range
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Procedure, Step
from controller.methods.equipment.journal import Checkpoint, StartOver
from controller.methods.loop import fit_loop
from controller.methods.ports import fit_ports
from controller.methods.prohibited.verdicts import RBW_HZ, band_row, holds, placed, points
from controller.methods.stages.holds import highest_db
from controller.methods.stages.parts import absorb
from controller.methods.stages.ranged import Surveys, surveys_of
from controller.methods.stages.survey_plan import SurveyPlan
from controller.schema import Name

Way = Literal["loop", "mains"]

# Annex A: 54 dBµV/m at 3 m goes with 93 dBµV. This gives 10.2's 55 and 63 dBµV.
MAINS_OFFSET_DB = 39.0
# The bands with this much around them, so that a marker can be found outside them.
RANGE_HZ = (450e3, 30e6)
# What the mains network may be free of: in one reading, and in a whole survey.
_HIDDEN, _BLINDED = ("ambient", "overload"), ("noise-floor", "overload", "compression")


class ProhibitedBandsPlan(SurveyPlan):
    limit: str
    # Clause 10: the modem sends at full power and line rate.
    modes: list[Name] = Field(default_factory=lambda: ["transmit"], min_length=1, max_length=20)
    # The standard names none.
    detector: Literal["peak", "qp", "av"] = "qp"
    outdoor: bool = False
    near_coast_station: bool = False
    walk_around: bool = False
    networks: list[Name] = Field(default_factory=list, max_length=20)
    # The mains network takes the place of a narrower bandwidth.
    resolve_ambients: bool = False

    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        limit_set = limits(self.limit)
        uses = {"all": True, "outdoor": self.outdoor}
        uses["outdoor-near-coast-station"] = self.outdoor and self.near_coast_station
        if self.near_coast_station and not self.outdoor:
            raise InputError("near_coast_station: it holds only with outdoor = true. Add that.")
        bands = [
            replace(segment, detector=self.detector, applies_to="all")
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
        return _Bands(self, bench, limit_set, bands)


@dataclass
class _Bands:
    plan: ProhibitedBandsPlan
    bench: Bench
    limits: LimitSet
    bands: list[Segment]
    # Why the loop could not judge a band.
    _hidden: dict[Segment, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._ways: list[Way] = [way for way in ("loop", "mains") if self.bench.inputs_of(way)]
        # With neither, it is the loop that is missed. Both are checked before anything moves.
        self._first, *_ = [self._surveys(way, self.bands) for way in self._ways or ["loop"]]

    def steps(self) -> list[Step]:
        return self._first.steps()

    async def run(self, outcome: Outcome) -> None:
        detector = DETECTOR_NAMES[self.plan.detector]
        outcome.notes.append(f"The standard names no detector for the bands; {detector} was used.")
        rows: dict[Segment, Json] = {}
        await self._find_hidden()
        try:
            for way in self._ways:
                due = [b for b in self.bands if (b in self._hidden) == (way == "mains")]
                await self._keep_choice(due)
                if due:
                    surveys = self._surveys(way, due)
                    rows |= await self._measure(way, surveys, due, outcome)
        finally:
            outcome.details["bands"] = [rows.get(b) or self._row(b, None) for b in self.bands]
        for band in self.bands:
            if band not in rows:
                advice = "Add a mains network to the site, for KS X 3141 10.2."
                reason = f"{band.name}, {format_range(band.start_hz, band.stop_hz)}"
                outcome.findings.append(
                    Finding("hidden", f"{reason}: {self._hidden[band]}", advice)
                )
        outcome.judged_hz.append(RANGE_HZ)

    def _surveys(self, way: Way, bands: list[Segment]) -> Surveys:
        plan, bench = self.plan, self.bench
        if way == "loop":
            limits = replace(self.limits, segments=tuple(bands))
            fitted = fit_loop(bench, plan.eut, RANGE_HZ, limits, False, plan.walk_around, gaps=True)
        else:
            limits = replace(self.limits, segments=tuple(map(_on_mains, bands)))
            fitted = fit_ports(bench, "mains", plan.networks, RANGE_HZ, limits, gaps=True)
        # A band's highest point may be the skirt of its neighbour, so its inside is measured too.
        inner = tuple((b.start_hz + 2 * RBW_HZ, b.stop_hz - 2 * RBW_HZ) for b in bands)
        sections = [replace(each, watched_hz=inner) for each in fitted.sections]
        fitted = replace(fitted, sections=sections)
        return Surveys(limits, fitted, surveys_of(bench, plan, fitted))

    async def _find_hidden(self) -> None:
        """The choice is kept, since a resumed run must go on with the same bands."""
        if "loop" not in self._ways:
            self._hidden = dict.fromkeys(self.bands, "The site has no loop.")
            return
        bench, fitted = self.bench, self._first.fitted
        if kept := bench.journal.next_part().get("hidden"):
            self._hidden = {self.bands[int(index)]: why for index, why in kept.about.items()}
            return
        await bench.power(False)
        for section in fitted.sections:
            await bench.connect(section.input)
            # The ambient does not keep the EUT's cycle.
            bench.meter.cycle_s[section] = 0.0
            bench.journal.stage("ambient", section.label)
            ambient = await fitted.search.scan_ambient(section)
            for band in self.bands:
                ambient_db = highest_db(ambient)[points(ambient[0].frequency_hz, band)]
                if len(ambient_db) and ambient_db.max() > band.start_db:
                    cause = "noise" if np.median(ambient_db) > band.start_db else "an ambient"
                    level = f"{ambient_db.max():.1f} dBµV/m"
                    self._hidden[band] = f"At the loop, {cause} of {level} hides the limit."
        reasons = {str(self.bands.index(band)): why for band, why in self._hidden.items()}
        await bench.journal.keep({"hidden": Checkpoint(reasons)})

    async def _keep_choice(self, due: list[Segment]) -> None:
        """A survey's checkpoints hold only for the bands that it was given."""
        journal, chosen = self.bench.journal, {"bands": [self.bands.index(band) for band in due]}
        if (kept := journal.next_part().get("due")) is None:
            await journal.keep({"due": Checkpoint(chosen)})
        elif kept.about != chosen:
            raise StartOver("Other bands than before are hidden at the loop.")

    async def _measure(
        self, way: Way, surveys: Surveys, due: list[Segment], outcome: Outcome
    ) -> dict[Segment, Json]:
        own = Outcome()
        if way != self._ways[0]:
            self.bench.journal.revise(sum(step.time_s for step in surveys.steps()))
        try:
            await surveys.run(own)
            closed = [_on_mains(band) if way == "mains" else band for band in self.bands]
            own.emissions = [placed(each, closed) for each in own.emissions]
            if way == "loop" and "mains" in self._ways:
                due = self._hand_over(own, due)
        finally:
            absorb(outcome, own, "", {})
        return {band: self._row(band, way, own) for band in due}

    def _hand_over(self, own: Outcome, due: list[Segment]) -> list[Segment]:
        """What the first look did not show sends its bands to the mains network too."""
        blinded = [each for each in own.findings if each.code in _BLINDED]
        for band in due:
            inside = [each.judgement for each in own.emissions if holds(band, each)]
            reasons = [each.reason for each in inside if each.code in _HIDDEN]
            reasons += [each.reason for each in blinded]
            if reasons and all(each.verdict != "fail" for each in inside):
                self._hidden[band] = f"At the loop: {reasons[0]}"
        kept = [band for band in due if band not in self._hidden]
        own.findings = [each for each in own.findings if kept or each not in blinded]
        own.emissions = [
            each
            for each in own.emissions
            if each.judgement.code not in _HIDDEN or any(holds(b, each) for b in kept)
        ]
        return kept

    def _row(self, band: Segment, way: Way | None, own: Outcome | None = None) -> Json:
        row = band_row(_on_mains(band) if way == "mains" else band, own)
        return row | {"measured_by": way, "fallback_reason": self._hidden.get(band)}


def _on_mains(band: Segment) -> Segment:
    level_db = float(round(band.start_db + MAINS_OFFSET_DB))
    plain = replace(band, distance_m=None, other_distances_m=(), high_ambient_closest_m=None)
    return replace(plain, start_db=level_db, stop_db=level_db, unit=Unit.DBUV, site_types=())
