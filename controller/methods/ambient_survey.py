"""The site's ambient alone, with the EUT off: at what hour, and where, can one measure?"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Departure, Outcome
from controller.methods.equipment.bench import Bench, Procedure
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.radiated import RadiatedPlan
from controller.methods.stages import judging
from controller.methods.stages.linearity import Linearity
from controller.methods.stages.search import Search
from controller.methods.stages.takeover import TAKEN_OVER

AMBIENT_ONLY = Departure(
    "no-eut", "CISPR 16-2-3 6.1.1", "Only the ambient was measured, with the EUT off."
)


class AmbientPlan(RadiatedPlan):
    @property
    def eut_limit(self) -> None:
        return None

    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        limit_set = limits(self.limit)
        fitted = self.fit(bench, limit_set)
        return _AmbientSurvey(bench, limit_set, fitted.sections, fitted.search)


@dataclass(frozen=True)
class _AmbientSurvey:
    bench: Bench
    limits: LimitSet
    sections: list[Section]
    search: Search

    def steps(self) -> list[Step]:
        first, *others = map(self._step, self.sections)
        return [replace(first, power=("off",), takes_over=True), *others]

    def _step(self, section: Section) -> Step:
        scan = next(step for step in self.search.steps(section) if step.stage == "ambient")
        return replace(scan, inputs=(section.input,))

    async def run(self, outcome: Outcome) -> None:
        outcome.judges, linearity = False, Linearity(self.bench)
        outcome.departures.append(AMBIENT_ONLY)
        judging.record_limits(outcome, self.limits, self.sections)
        await self.bench.power(False)
        for section in self.sections:
            self.bench.journal.begin([self._step(section)])
            # With the EUT off no marker can be read, but nor is there a verdict to go wrong.
            with self.bench.taking_over() as taken_over:
                await self.bench.connect(section.input)
            outcome.notes += [TAKEN_OVER] if taken_over else []
            self.bench.journal.stage("ambient", section.label)
            holds = await linearity.sweep(section, partial(self.search.scan_ambient, section))
            judging.record_holds(outcome, section, "ambient", holds)
            judging.record_conditions(outcome, section, holds, self.bench.meter, rise_db=0.0)
