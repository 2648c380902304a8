"""A plan that surveys one range of frequencies against one limit set."""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from pydantic import model_validator

from controller.cispr.bands import split_by_band
from controller.cispr.departures import distance_departures, range_departures
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Departure, Finding, Outcome
from controller.cispr.ranges import Range
from controller.cispr.units import format_range
from controller.methods.equipment.bench import Bench, Procedure
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.stages.judging import record_limits
from controller.methods.stages.search import Search
from controller.methods.stages.survey import Survey
from controller.methods.stages.survey_plan import SurveyPlan
from controller.schema import Frequency


@dataclass(frozen=True)
class Fitted:
    sections: list[Section]
    search: Search
    notes: tuple[str, ...] = ()
    departures: tuple[Departure, ...] = ()
    findings: tuple[Finding, ...] = ()


class RangedPlan(SurveyPlan):
    """Each method gives `start_hz` and `stop_hz` their defaults, which are its whole range."""

    # The widest range that the method takes.
    WIDEST_HZ: ClassVar[Range]
    # The clause that sets the method's range.
    CLAUSE: ClassVar[str]

    limit: str
    start_hz: Frequency
    stop_hz: Frequency

    @model_validator(mode="after")
    def _check(self) -> Self:
        (low_hz, high_hz), shares = self.WIDEST_HZ, split_by_band(self.start_hz, self.stop_hz)
        wide = shares and all(stop - start >= 10 * band.rbw_hz for band, start, stop in shares)
        if not (low_hz <= self.start_hz and self.stop_hz <= high_hz and wide):
            raise ValueError(
                f"start and stop give {format_range(self.start_hz, self.stop_hz)}. This method "
                f"takes a rising range within {format_range(low_hz, high_hz)}, of ten bandwidths "
                "or more."
            )
        marker_hz = self.eut.marker_hz
        if marker_hz and not self.start_hz <= marker_hz <= self.stop_hz:
            raise ValueError("eut.marker lies outside start and stop. Name one that is measured.")
        return self

    @property
    def range_hz(self) -> Range:
        return self.start_hz, self.stop_hz

    @abstractmethod
    def fit(self, bench: Bench, limit_set: LimitSet) -> Fitted: ...

    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        limit_set = limits(self.limit)
        fitted = self.fit(bench, limit_set)
        return Surveys(
            limit_set, fitted, surveys_of(bench, self, fitted), self.range_left_out(limit_set)
        )

    def whole_range_hz(self, limit_set: LimitSet) -> Range:
        """The method's usual range, and whatever else of the limit the method can reach."""
        fields, (low_hz, high_hz) = type(self).model_fields, self.WIDEST_HZ
        reached = [s for s in limit_set.segments if s.start_hz < high_hz and low_hz < s.stop_hz]
        start_hz = min([fields["start_hz"].default, *(s.start_hz for s in reached)])
        stop_hz = max([fields["stop_hz"].default, *(s.stop_hz for s in reached)])
        return max(start_hz, low_hz), min(stop_hz, high_hz)

    def range_left_out(self, limit_set: LimitSet) -> list[Departure]:
        return range_departures(self.whole_range_hz(limit_set), [self.range_hz], self.CLAUSE)


def surveys_of(bench: Bench, plan: SurveyPlan, fitted: Fitted) -> list[Survey]:
    """Each antenna or network is connected once, for its ambient scan and all its readings."""
    return [
        Survey(bench, plan, fitted.search, list(group))
        for _, group in itertools.groupby(fitted.sections, key=lambda section: section.input.device)
    ]


@dataclass(frozen=True)
class Surveys:
    limits: LimitSet
    fitted: Fitted
    surveys: list[Survey]
    range_left_out: Sequence[Departure] = ()

    @property
    def departures(self) -> list[Departure]:
        return [*self.range_left_out, *self.fitted.departures]

    def steps(self) -> list[Step]:
        return [step for survey in self.surveys for step in survey.steps()]

    async def run(self, outcome: Outcome) -> None:
        record_limits(outcome, self.limits, self.fitted.sections)
        outcome.notes += self.fitted.notes
        outcome.departures += self.departures
        outcome.findings += self.fitted.findings
        for number, survey in enumerate(self.surveys, 1):
            with survey.named(number, len(self.surveys)):
                await survey.run(outcome)
        lines = [line for section in self.fitted.sections for line in section.lines]
        outcome.departures += distance_departures(lines, outcome.traces("ambient"))
