"""The site's ambient alone, with the EUT off: at what hour, and where, can one measure?"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Departure, Outcome
from controller.methods.equipment.bench import Bench, Procedure, Step
from controller.methods.equipment.section import Section
from controller.methods.radiated import RadiatedPlan
from controller.methods.stages import judging
from controller.methods.stages.linearity import Linearity
from controller.methods.stages.search import Search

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
        steps = [step for section in self.sections for step in self.search.steps(section)]
        return [step for step in steps if step.stage == "ambient"]

    async def run(self, outcome: Outcome) -> None:
        outcome.judges, linearity = False, Linearity(self.bench)
        outcome.departures.append(AMBIENT_ONLY)
        judging.record_limits(outcome, self.limits, self.sections)
        await self.bench.power(False)
        for section in self.sections:
            await self.bench.connect(section.input)
            self.bench.journal.stage("ambient", section.label)
            holds = await linearity.sweep(section, partial(self.search.scan_ambient, section))
            judging.record_holds(outcome, section, "ambient", holds)
            judging.record_conditions(outcome, section, holds, self.bench.meter, rise_db=0.0)
