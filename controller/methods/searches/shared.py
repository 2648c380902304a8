"""What the searches that follow a fixed procedure have in common."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from controller.cispr.outcome import Samples
from controller.cispr.units import format_frequency
from controller.methods.equipment.axes import TrackedAxis
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.stages.alignment import peak_up
from controller.methods.stages.holds import Hold
from controller.methods.stages.looking import full_turn, sweep_along, sweep_at_rest
from controller.methods.stages.reduction import Sighting, Suspect
from controller.methods.stages.refinement import Probe, refine


class PlainSearch:
    """It maximises the suspects that it is given, and adds none."""

    ranks: ClassVar[bool] = False


@dataclass(frozen=True)
class TableSearch(PlainSearch, ABC):
    """The antenna stays at one height, and the prescan is one turn in each view."""

    AMBIENT_SWEEPS: ClassVar[int] = 2
    # The most that the table may turn during one sweep.
    STEP_DEG: ClassVar[float]

    bench: Bench
    table: TrackedAxis

    @abstractmethod
    def views(self) -> list[Pose]: ...

    async def scan_ambient(self, section: Section) -> list[Hold]:
        return await sweep_in_views(self.bench, section, self.views(), self.AMBIENT_SWEEPS)

    async def prescan(self, section: Section, start: Pose) -> Hold:
        return await sweep_along(self.bench, section, full_turn(self.table, self.STEP_DEG), start)


async def sweep_in_views(
    bench: Bench, section: Section, views: Sequence[Pose], count: int
) -> list[Hold]:
    holds = []
    for view in views:
        await bench.motion.go(view)
        holds.append(await sweep_at_rest(bench, section, count))
    return holds


async def probe_of(bench: Bench, rough: Suspect, dwell_s: float) -> Probe:
    """Go to where the suspect was seen, and tune to it."""
    await bench.connect(rough.section.input)
    await bench.motion.go(rough.seen.pose)
    return Probe(bench, await refine(bench, rough), dwell_s)


async def probes_in_turn(
    bench: Bench, suspects: Sequence[Suspect], dwell_s: float
) -> AsyncIterator[Probe]:
    for number, rough in enumerate(suspects, 1):
        detail = f"{format_frequency(rough.frequency_hz)}, {number} of {len(suspects)}"
        bench.journal.stage("maximize", detail)
        yield await probe_of(bench, rough, dwell_s)


async def rest_at(probe: Probe, best: Sighting) -> tuple[Suspect, float]:
    """What `maximize` yields, with the readings that were taken along the axes."""
    await probe.bench.motion.go(best.pose)
    samples = Samples.joined(probe.samples)
    await peak_up(probe, samples)
    return replace(probe.suspect, samples=samples), best.level_db
