"""Radiated emissions from 9 kHz to 30 MHz, with a loop at a fixed height: KS X 3141 9.1."""

import itertools
import math
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.lobes import Steps
from controller.cispr.outcome import Departure
from controller.cispr.ranges import Range
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Eut
from controller.methods.equipment.section import Input
from controller.methods.far_field import near_field_departures, with_far_field
from controller.methods.radiated import CLOSER, WALKED
from controller.methods.searches.loop import ROUND_STEP_DEG, SWEEP_STEP_DEG, LoopSearch
from controller.methods.stages.looking import (
    full_turn,
)
from controller.methods.stages.ranged import Fitted, RangedPlan
from controller.schema import Frequency

WALK_STEP_DEG = 22.5
NOT_FLAT = Departure(
    "loop-not-flat",
    "KS X 3141 9.1.2.4",
    "The loop stood upright only, so a vertical magnetic field was not measured. Give the loop a "
    'tilt or a flat_state in the site file; with tilt = { driver = "manual" } the operator is '
    "asked.",
)


class LoopPlan(RangedPlan):
    WIDEST_HZ = (9e3, 30e6)
    CLAUSE = "KS X 3141 9.1"
    SEES_PLC_SIGNAL = True

    start_hz: Frequency = Field(9e3, alias="start")
    stop_hz: Frequency = Field(30e6, alias="stop")
    # Room for the harmonics of a switching supply, which share one round.
    max_suspects: Annotated[int, Field(ge=8, le=500)] = 150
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
    attended = bool(table.device.least_step)
    loops = [_as_used(each, walk_around, attended) for each in bench.inputs_of("loop")]
    if len({(each.distance_m, each.orientations_deg) for each in loops}) > 1:
        raise InputError("The site's loops differ in distance or orientations. Make them alike.")
    distance_m = bench.distance_to_eut_m(eut, loops[0].distance_m) if loops else None
    geometry = Geometry(distance_m, bench.site_type, high_ambient)
    sections = bench.sections(range_hz, loops, limit_set, geometry, "loop", gaps)
    angles_deg = loops[0].orientations_deg
    step_deg = WALK_STEP_DEG if walk_around else max(ROUND_STEP_DEG, table.device.least_step)
    steps = Steps(step_deg, 0.0, eut.radius_m or 0.0, distance_m or 0.0)
    sections = [replace(s, search_loss_db=_loss_db(angles_deg, steps, s.stop_hz)) for s in sections]
    sections = with_far_field(sections, eut)
    by_hand = attended or any(each.turned_by_hand or each.tilted_by == "hand" for each in loops)
    flat = all(each.lies_flat for each in loops)
    notes = (*([CLOSER] if high_ambient else []), *([WALKED] if walk_around else []))
    departures = (*([] if flat else [NOT_FLAT]), *near_field_departures(sections))
    search = LoopSearch(bench, table, angles_deg, flat, step_deg, by_hand)
    return Fitted(sections, search, notes, departures)


def _as_used(loop: Input, walked: bool, attended: bool) -> Input:
    """Whoever moves the table can lay the loop flat too. An unattended run waits for nobody."""
    if attended and not loop.lies_flat:
        loop = replace(loop, tilted_by="hand")
    return replace(loop, walked=walked)


def _widest_gap_deg(angles_deg: tuple[float, ...]) -> float:
    """A loop is the same half a turn on."""
    around = sorted(angle_deg % 180 for angle_deg in angles_deg)
    return max(b - a for a, b in itertools.pairwise([*around, around[0] + 180]))


def _loss_db(angles_deg: tuple[float, ...], steps: Steps, frequency_hz: float) -> float:
    """Between two orientations of the loop, and two azimuths."""
    loss_db = -20 * math.log10(math.cos(math.radians(_widest_gap_deg(angles_deg) / 2)))
    loss_db += steps.azimuth_loss_db(frequency_hz)
    # Less than the readings' scatter is no doubt worth raising.
    return loss_db if loss_db > 0.2 else 0.0
