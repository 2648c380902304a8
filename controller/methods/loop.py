"""Radiated emissions from 9 kHz to 30 MHz, with a loop at a fixed height: KS X 3141 9.1."""

import itertools
import math
from dataclasses import replace

from pydantic import Field

from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.ranges import Range
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Eut
from controller.methods.radiated import CLOSER
from controller.methods.searches.loop import ROUND_STEP_DEG, SWEEP_STEP_DEG, LoopSearch
from controller.methods.stages.looking import (
    full_turn,
)
from controller.methods.stages.ranged import Fitted, RangedPlan
from controller.schema import Frequency

UPRIGHT = (
    "The loop stood upright, as in CISPR 16-2-3 7.2.4. It was not laid flat for the second "
    "polarisation that KS X 3141 9.1.2.4 names."
)
WALKED = "The loop was carried around the EUT, which stood still: azimuths are the loop's."


class LoopPlan(RangedPlan):
    WIDEST_HZ = (9e3, 30e6)
    CLAUSE = "KS X 3141 9.1"
    SEES_PLC_SIGNAL = True

    start_hz: Frequency = Field(9e3, alias="start")
    stop_hz: Frequency = Field(30e6, alias="stop")
    high_ambient: bool = False
    # For a fixture too large to turn: the operator carries the loop around it.
    walk_around: bool = False

    def fit(self, bench: Bench, limit_set: LimitSet) -> Fitted:
        return fit_loop(
            bench, self.eut, self.range_hz, limit_set, self.high_ambient, self.walk_around
        )


def fit_loop(
    bench: Bench,
    eut: Eut,
    range_hz: Range,
    limit_set: LimitSet,
    high_ambient: bool,
    walk_around: bool,
    gaps: bool = False,
) -> Fitted:
    """With `gaps`, the limit set may leave parts of the range without a limit."""
    table = bench.azimuth_axis(walk_around)
    full_turn(table, SWEEP_STEP_DEG)
    loops = [replace(each, walked=walk_around) for each in bench.inputs_of("loop")]
    if len({(each.distance_m, each.orientations_deg) for each in loops}) > 1:
        raise InputError("The site's loops differ in distance or orientations. Make them alike.")
    distance_m = bench.distance_to_eut_m(eut, loops[0].distance_m) if loops else None
    geometry = Geometry(distance_m, bench.site_type, high_ambient)
    sections = bench.sections(range_hz, loops, limit_set, geometry, "loop", gaps)
    angles_deg = loops[0].orientations_deg
    step_deg = max(ROUND_STEP_DEG, table.device.least_step)
    loss_db = _loss_db(_widest_gap_deg(angles_deg)) + _loss_db(step_deg)
    # Less than the readings' scatter is no doubt worth raising.
    sections = [replace(s, search_loss_db=loss_db if loss_db > 0.2 else 0.0) for s in sections]
    by_hand = bool(table.device.least_step) or any(each.turned_by_hand for each in loops)
    notes = (UPRIGHT,) + (CLOSER,) * high_ambient + (WALKED,) * walk_around
    return Fitted(sections, LoopSearch(bench, table, angles_deg, by_hand), notes)


def _widest_gap_deg(angles_deg: tuple[float, ...]) -> float:
    """A loop is the same half a turn on."""
    around = sorted(angle_deg % 180 for angle_deg in angles_deg)
    return max(b - a for a, b in itertools.pairwise([*around, around[0] + 180]))


def _loss_db(step_deg: float) -> float:
    return -20 * math.log10(math.cos(math.radians(step_deg / 2)))
