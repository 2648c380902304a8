"""The prescan: one turn in each polarisation, with the mast going up and down on the way."""

import asyncio
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from controller.cispr.outcome import Samples
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.searches.fast.prior import Scene
from controller.methods.searches.standard import SWEEP_STEP_DEG, Space
from controller.methods.stages.alignment import placed_hold
from controller.methods.stages.holds import Hold
from controller.methods.stages.linearity import Linearity
from controller.methods.stages.scanning import Slope, Stroke, scan
from hal.devices import Sweep


@dataclass(frozen=True, eq=False)
class Weave:
    """Every sweep of a turn, kept small: the first readings of each suspect come from them."""

    start_s: float
    after_s: NDArray[np.float32]
    level_dbuv: NDArray[np.float16]

    @classmethod
    async def taken_from(cls, sweeps: list[Sweep]) -> Self:
        """Empties the list on the way, since this is when a run needs most memory."""
        start_s, shape = float(sweeps[0].time_s[0]), (len(sweeps), len(sweeps[0].time_s))
        kept = cls(start_s, np.empty(shape, np.float32), np.empty(shape, np.float16))
        while sweeps:
            sweep, row = sweeps.pop(), len(sweeps)
            kept.after_s[row], kept.level_dbuv[row] = sweep.time_s - start_s, sweep.level_dbuv
            await asyncio.sleep(0)  # for the stop path
        return kept

    def samples(self, bench: Bench, index: int, vertical: bool, offset_db: float) -> Samples:
        time_s = self.start_s + self.after_s[:, index].astype(float)
        level_db = self.level_dbuv[:, index].astype(float) + offset_db
        return Samples.of(*bench.motion.poses_at(time_s), vertical, level_db)


def halves(space: Space, scene: Scene) -> list[Stroke]:
    """From the nearer end of the table: up to the top at half way, and down again."""
    turn = space.turn(SWEEP_STEP_DEG)
    middle_deg = (turn.low + turn.high) / 2
    both = [
        replace(turn, high=middle_deg, slope=Slope(space.mast, scene.low_m, scene.high_m)),
        replace(turn, low=middle_deg, slope=Slope(space.mast, scene.high_m, scene.low_m)),
    ]
    return both if turn.ends()[0] == turn.low else both[::-1]


def turning_points(space: Space, scene: Scene) -> list[Pose]:
    """The start, the top and the end of the path."""
    first, second = halves(space, scene)
    rising = first.low < second.low
    start_deg, top_deg = (first.low, first.high) if rising else (first.high, first.low)
    facing = Pose(polarization="vertical" if scene.vertical else "horizontal")
    end = second.at(second.high if rising else second.low, facing)
    return [first.at(start_deg, facing), first.at(top_deg, facing), end]


async def weave(bench: Bench, section: Section, space: Space, scene: Scene) -> tuple[Hold, Weave]:
    meter, motion, sweeps = bench.meter, bench.motion, []
    first, second = halves(space, scene)
    await motion.go(turning_points(space, scene)[0])
    for half in (first, second):
        sweeps += await scan(
            motion, half, lambda: meter.sweep(section), meter.sweep_time_s(section)
        )
        if half is first and not section.narrow:
            # A distant transmitter is strongest up here.
            await Linearity(bench).check_preamplifier(section)
    return await placed_hold(bench, section, sweeps, first), await Weave.taken_from(sweeps)
