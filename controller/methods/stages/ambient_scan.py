"""The sweeps with the EUT off, with which a survey starts."""

from dataclasses import dataclass
from functools import partial

from controller.methods.stages.holds import Hold
from controller.methods.stages.linearity import Linearity
from controller.methods.stages.looking import sweep_at_rest
from controller.methods.stages.memory import Memory, Work
from controller.methods.stages.resolving import (
    may_all_clear,
    narrow_section,
)
from controller.methods.stages.search import Search
from controller.methods.stages.survey_plan import SurveyPlan


@dataclass(frozen=True)
class AmbientScan:
    memory: Memory
    plan: SurveyPlan
    search: Search
    linearity: Linearity

    async def run(self) -> None:
        bench = self.memory.bench
        bench.journal.stage("set-up", "switching the EUT off")
        await bench.power(False)
        for work in list(self.memory.works):
            await self.scan(work)
            resolving = self.plan.resolve_ambients and not self.memory.resumed
            if resolving and (narrow := narrow_section(work.section, work.ambient, bench.meter)):
                await self.scan(self.memory.add_work(narrow, work))

    async def scan(self, work: Work) -> None:
        bench, section = self.memory.bench, work.section
        await bench.connect(section.input)
        bench.journal.stage("ambient", section.label)
        scan = partial(self.search.scan_ambient, section)
        if section.narrow and not self._may_all_clear(work):
            scan = partial(self._scan_at_rest, work)
        with bench.meter.without_cycle(section):
            self.memory.add_ambient(work, await self.linearity.sweep(section, scan))
        work.ambient_attenuation_db = bench.meter.front(section).attenuation_db

    def _may_all_clear(self, narrow: Work) -> bool:
        wide = self.memory.wide_of(narrow)
        return may_all_clear(narrow.section, wide.ambients(self.memory.bench))

    async def _scan_at_rest(self, narrow: Work) -> list[Hold]:
        """Most of these ranges will not be searched, so they are swept only where they are high."""
        wide, holds = self.memory.wide_of(narrow), []
        present = self.memory.bench.motion.pose.polarization
        for each in sorted(wide.ambient, key=lambda each: each.polarization != present):
            limit_db = wide.section.lowest_limit_db(each.frequency_hz)
            await self.memory.bench.motion.go(each.pose(int((each.max_db - limit_db).argmax())))
            holds.append(await sweep_at_rest(self.memory.bench, narrow.section, 2))
        return holds
