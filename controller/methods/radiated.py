"""Radiated emissions from 30 MHz to 1 GHz over a ground plane: KS X 3141 9.2."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from controller.cispr.bands import BAND_CD
from controller.cispr.heights import GROUND_CLEARANCE_M, scan_range_m
from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.outcome import Outcome
from controller.cispr.units import format_range
from controller.errors import InputError
from controller.methods.bench import Bench, Procedure, Step
from controller.methods.judging import record_limits
from controller.methods.search import Search
from controller.methods.section import Section
from controller.methods.standard_search import Space, StandardSearch
from controller.methods.survey import Survey
from controller.methods.survey_plan import SurveyPlan
from controller.schema import Frequency


class RadiatedPlan(SurveyPlan):
    limit: str
    start_hz: Frequency = Field(BAND_CD.start_hz, alias="start")
    stop_hz: Frequency = Field(BAND_CD.stop_hz, alias="stop")
    strategy: Literal["standard"] = "standard"
    high_ambient: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        wide_enough = self.stop_hz - self.start_hz >= 10 * BAND_CD.rbw_hz
        if not (
            BAND_CD.start_hz <= self.start_hz and self.stop_hz <= BAND_CD.stop_hz and wide_enough
        ):
            raise ValueError(
                f"start and stop give {format_range(self.start_hz, self.stop_hz)}. This method "
                "takes a rising range of 1.2 MHz or more, within 30 MHz to 1 GHz."
            )
        marker_hz = self.eut.marker_hz
        if marker_hz and not self.start_hz <= marker_hz <= self.stop_hz:
            raise ValueError("eut.marker lies outside start and stop. Name one that is measured.")
        return self

    def fit(self, bench: Bench, limit_set: LimitSet) -> tuple[list[Section], Search]:
        geometry = Geometry(bench.distance_to_eut_m(self.eut), bench.site_type, self.high_ambient)
        wanted = (self.start_hz, self.stop_hz)
        sections = bench.sections(wanted, bench.antennas, limit_set, geometry, "antenna")
        return sections, StandardSearch(bench, _space(bench, sections))

    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        limit_set = limits(self.limit)
        sections, search = self.fit(bench, limit_set)
        # Each antenna is put up once, for its ambient scan and all its readings.
        surveys = [
            Survey(bench, self, search, list(group))
            for _, group in itertools.groupby(sections, key=lambda section: section.input.name)
        ]
        return _Radiated(self, limit_set, sections, surveys, bench.motion.notes)


def _space(bench: Bench, sections: list[Section]) -> Space:
    table, mast = bench.motion.table, bench.motion.mast
    if table is None or mast is None:
        raise InputError("This plan needs a turntable and a mast. Add them to the site file.")
    distance_m = max(span.distance_m or 0 for s in sections for span in s.lines[0].spans)
    low_m, high_m = scan_range_m(distance_m)
    if mast.travel.low > low_m or mast.travel.high < high_m:
        raise InputError(
            f"The mast travels from {mast.travel.low:g} m to {mast.travel.high:g} m, but at "
            f"{distance_m:g} m the standard scans from {low_m:g} m to {high_m:g} m. A shorter scan "
            "could miss the maximum: check the mast's lowest and highest in the site file."
        )
    # Some controllers stop at 359°.
    if table.travel.high - table.travel.low < 359:
        raise InputError(
            f"The turntable travels from {table.travel.low:g}° to {table.travel.high:g}°, but the "
            "standard asks for a full turn. Check its min_deg and max_deg in the site file."
        )
    for section in sections:
        if section.input.half_length_m + GROUND_CLEARANCE_M >= high_m:
            raise InputError(f"{section.input.name} is too long to stand upright on this mast.")
    first_deg = max(table.travel.low, min(0.0, table.travel.high - 360))
    return Space(table, mast, first_deg, low_m, high_m, distance_m)


@dataclass(frozen=True)
class _Radiated:
    plan: RadiatedPlan
    limits: LimitSet
    sections: list[Section]
    surveys: list[Survey]
    notes: list[str]

    def steps(self) -> list[Step]:
        return [step for survey in self.surveys for step in survey.steps()]

    async def run(self, outcome: Outcome) -> None:
        record_limits(outcome, self.limits, self.sections)
        if self.plan.high_ambient:
            outcome.notes.append("The plan declares a high ambient, to allow a closer distance.")
        outcome.notes += self.notes
        for survey in self.surveys:
            await survey.run(outcome)
        if (self.plan.start_hz, self.plan.stop_hz) == (BAND_CD.start_hz, BAND_CD.stop_hz):
            outcome.scope = "full"
