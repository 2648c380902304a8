"""The in-situ plan: its keys, and how it is fitted to a site."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.cispr.heights import GROUND_CLEARANCE_M
from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.ranges import Range
from controller.cispr.units import format_range
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Plan, Procedure
from controller.methods.equipment.motion import Pose
from controller.methods.in_situ.layout import RANGES_HZ, Point, Sensor, groups_of
from controller.methods.in_situ.leg import Leg
from controller.methods.in_situ.round import Round
from controller.methods.in_situ.tripod import AXES, LOOP_HEIGHT_M, TURNS
from controller.methods.stages.life import Life
from controller.schema import Frequency, Length, Table, Text


class Record(Table):
    """What 7.5.5 asks for, and only the operator knows."""

    reason: Text = ""
    location: Text = ""
    connections: Text = ""
    operating_conditions: Text = ""
    installation: Text = ""
    technical_documents: Text = ""
    # Of the interference, where there has been any.
    assessment: Text = ""
    notes: Text = ""


class InSituPlan(Plan):
    limit: str
    start_hz: Frequency = Field(9e3, alias="start")
    stop_hz: Frequency = Field(1e9, alias="stop")
    points: list[Point] = Field(min_length=1, max_length=100)
    heights_m: list[Annotated[Length, Field(ge=1, le=4)]] = Field(
        default_factory=lambda: [1.0, 2.0, 3.0, 4.0], min_length=1, max_length=31, alias="heights"
    )
    # Of the highest part that radiates. It sets how narrow the lobes are in height.
    source_height_m: Annotated[Length, Field(gt=0)] = Field(1.0, alias="source_height")
    # 7.5.2.1: along three axes, or upright and turned for the highest reading.
    loop: Literal["three-axes", "turned"] = "three-axes"
    # 7.5.1: the walk around the EUT. The loop's steps are twice as long.
    seek_directions: bool = True
    bearing_step_deg: Annotated[float, Field(ge=5, le=30)] = 30.0
    max_directions: Annotated[int, Field(ge=1, le=24)] = 4
    eut_stays_on: bool = False
    # Shown to be the EUT's by a preliminary measurement (7.5.1).
    known_hz: list[Frequency] = Field(default_factory=list, alias="known_frequencies")
    max_suspects: Annotated[int, Field(ge=8, le=500)] = 30
    record: Record = Field(default_factory=lambda: Record.model_validate({}))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 9e3 <= self.start_hz < self.stop_hz <= RANGES_HZ["antenna"][1]:
            raise ValueError("start and stop must rise, within 9 kHz to 18 GHz.")
        names = [point.name for point in self.points]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"two points are named {twice!r}. Give each its own name.")
        for sensor, range_hz in self.ranges_hz.items():
            if all(point.sensor != sensor for point in self.points):
                raise ValueError(
                    f"no point measures {format_range(*range_hz)}. Add points with sensor = "
                    f'"{sensor}", or narrow start and stop.'
                )
        eut = self.eut
        if eut.marker_hz and not self.start_hz <= eut.marker_hz <= self.stop_hz:
            raise ValueError("eut.marker lies outside start and stop. Name one that is measured.")
        if self.eut_stays_on:
            self.require_no_switching()
        return self

    @property
    def ranges_hz(self) -> dict[Sensor, Range]:
        return {
            sensor: (max(low_hz, self.start_hz), min(high_hz, self.stop_hz))
            for sensor, (low_hz, high_hz) in RANGES_HZ.items()
            if self.start_hz < high_hz and low_hz < self.stop_hz
        }

    def views(self, sensor: Sensor) -> list[Pose]:
        if sensor == "loop":
            views = TURNS if self.loop == "turned" else AXES
            return [Pose(None, LOOP_HEIGHT_M, view) for view in views]
        rising_m = sorted(set(self.heights_m))
        return [
            *(Pose(None, height_m, "horizontal") for height_m in rising_m),
            *(Pose(None, height_m, "vertical") for height_m in rising_m[::-1]),
        ]

    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        if bench.site_type != "in-situ":
            raise InputError(
                f'This plan needs a site with type = "in-situ", not {bench.site_type}.'
            )
        limit_set, sections, standard_m = limits(self.limit), {}, {}
        for sensor, range_hz in self.ranges_hz.items():
            # On a tripod, a loop is set as an antenna is, and the site's rotator plays no part.
            inputs = [replace(each, kind="antenna") for each in bench.inputs_of(sensor)]
            found = bench.sections(range_hz, inputs, limit_set, Geometry(None, "in-situ"), sensor)
            spans = [span for each in found for line in each.lines for span in line.spans]
            distance_m = spans[0].distance_m
            if distance_m is None or any(span.distance_m != distance_m for span in spans):
                raise InputError(
                    f"{limit_set.id} has no single distance for {format_range(*range_hz)}. "
                    "Choose another limit set, or narrow the plan's start and stop."
                )
            for each in found:
                if min(self.heights_m) < (least_m := each.input.half_length_m + GROUND_CLEARANCE_M):
                    raise InputError(
                        f"heights: upright, {each.input.name} needs {least_m:g} m. Start there."
                    )
            sections[sensor], standard_m[sensor] = found, distance_m
        # It refuses a proof of life that the site can't give.
        Life(bench, self.eut)
        points = [point for point in self.points if point.sensor in sections]
        legs = [
            Leg(group, list(some))
            for group in groups_of(points, standard_m, limit_set.id)
            for _, some in itertools.groupby(
                sections[group.points[0].sensor], key=lambda section: section.input.device
            )
        ]
        return Round(self, bench, limit_set, legs)
