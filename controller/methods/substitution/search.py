"""How a substitution surveys the EUT: in one polarisation, on foot, or with the EUT left on."""

from dataclasses import replace

from controller.methods.equipment.bench import Bench
from controller.methods.equipment.journal import StartOver
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.searches.standard import Space, StandardSearch
from controller.methods.stages.ambient_scan import AmbientScan
from controller.methods.stages.finalists import Finalists
from controller.methods.stages.holds import floor_db
from controller.methods.stages.survey import Survey
from hal.devices import Polarization


class PolarizedSearch(StandardSearch):
    """In one polarisation: the one that reads lower may yet give more by equation 9."""

    def __init__(self, bench: Bench, space: Space, polarization: Polarization) -> None:
        super().__init__(bench, space)
        self._polarization = polarization

    def passes(self, section: Section) -> list[Pose]:
        """Table 4 ends at 1 GHz. Above it, a turn is made at every half metre."""
        low_m, high_m = self._space.low_m, self._space.high_m
        tabled = [p for p in super().passes(section) if p.polarization == self._polarization]
        steps = range(round(2 * (high_m - low_m)) + 1)
        return tabled or [Pose(None, low_m + step / 2, self._polarization) for step in steps]

    def _polarizations(self) -> list[Polarization]:
        return [self._polarization]


class RunningSurvey(Survey):
    """A survey of an EUT that cannot be switched off (7.5.4.1).

    All that is known of the ambient is the level between the lines, so every line is measured as
    if it were the EUT's. Its plan must not prove life by a marker, which might be a broadcast.
    """

    def steps(self) -> list[Step]:
        return [replace(step, power=(), takes_over=False) for step in super().steps()]

    async def _survey(self) -> None:
        memory = self._memory
        if memory.resumed:
            raise StartOver("No emission of an EUT that stays on is known to be its own.")
        for work in self._works:
            await AmbientScan(memory, self._plan, self._search, self._linearity).scan(work)
            work.ambient = [replace(each, max_db=floor_db(each.max_db)) for each in work.ambient]
        await self._check_timing()
        if self._life.failure is None:
            await memory.keep_start()
            await self._prescan()
            await Finalists(memory, self._plan, self._search, self._linearity, 0.0).measure()
        if await self._life.check("end"):
            await memory.keep_end()
