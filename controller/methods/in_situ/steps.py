"""The steps of a visit to one point, and of the walk around the EUT."""

from dataclasses import replace
from typing import TYPE_CHECKING

from controller.methods.equipment.meter import Meter
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Need, Step
from controller.methods.in_situ.layout import Group, Point, Sensor
from controller.methods.in_situ.tripod import NEXT_STOP_S, SETTING_S, WALKING_S
from controller.methods.in_situ.visit import SWEEPS
from controller.methods.stages.finalists import finals_s
from controller.methods.stages.needs import life_needs
from controller.methods.stages.timing import watch_s

if TYPE_CHECKING:
    from controller.methods.in_situ.plan import InSituPlan

_CARRY = Need("point", "carry the tripod to each point")
_SET = Need("tripod", "set the tripod for each view")
_WALK = Need("bearing", "walk around the EUT")
_BOUNDARY = Need("boundary", "give the distance to the property's boundary")


def point_steps(
    plan: "InSituPlan", meter: Meter, group: Group, sections: list[Section], point: Point
) -> list[Step]:
    views, chosen = plan.views(point.sensor), sections[0].input
    kinds = len({view.polarization for view in views})
    round_s = len(views) * (SETTING_S + SWEEPS * sum(map(meter.sweep_time_s, sections)))
    watching_s = kinds * len(sections) * watch_s(plan.eut.cycle_s)
    final_s = kinds * (2 * SETTING_S + finals_s(plan.expected_suspects, 1))
    at = f"{point.name}, {chosen.name}"
    place = f"{point.distance_m:g} m at {point.bearing_deg:g}° ({group.rule})"
    marker_hz, switched = plan.eut.marker_hz, not plan.eut_stays_on
    named = any(each.start_hz <= (marker_hz or 0) <= each.stop_hz for each in sections)
    asks = (_SET, *life_needs(plan.eut, named, markers_count=switched and not marker_hz))
    go = Step("set-up", f"{at}: go to {place}", WALKING_S, (chosen,), tripod=True, asks=(_CARRY,))
    sweep = Step("prescan", f"{at}: sweep {len(views)} views", round_s + watching_s, asks=asks)
    final = Step("final", f"{at}: take final readings", final_s, asks=asks)
    if not switched:
        return [go, sweep, final]
    ambient_s = round_s + plan.eut.warm_up_s
    ambient = Step(
        "ambient", f"{at}: scan the ambient", ambient_s, power=("off", "on"), asks=(_SET,)
    )
    return [go, ambient, sweep, replace(final, power=("off",))]


def walk_step(
    plan: "InSituPlan", meter: Meter, sensor: Sensor, sections: list[Section], stops: int
) -> Step:
    kinds = len({view.polarization for view in plan.views(sensor)})
    sweep_s = sum(map(meter.sweep_time_s, sections))
    stop_s = NEXT_STOP_S + kinds * (SETTING_S + SWEEPS * sweep_s)
    bounded = any(point.boundary_m is not None for point in plan.points)
    return Step(
        "maximize",
        f"{sections[0].input.name}: near the limit, walk around the EUT ({stops} stops)",
        2 * WALKING_S + stops * stop_s,
        (sections[0].input,),
        tripod=True,
        power=() if plan.eut_stays_on else ("on", "off"),
        asks=(_WALK, _BOUNDARY) if bounded else (_WALK,),
        only_if="an emission is near the limit",
    )
