"""The points around the EUT, and the rule by which each is held against the limit."""

import itertools
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.cispr.distance import same_distance
from controller.cispr.in_situ import NEAREST_WALL_M, boundary_distance_m, equation_5_n
from controller.cispr.limits import Span
from controller.cispr.peaks import RECORD_DEPTH_DB
from controller.cispr.ranges import Range
from controller.errors import InputError
from controller.methods.equipment.section import Section
from controller.schema import Length, Name, Table, Text

Sensor = Literal["antenna", "loop"]
Rule = Literal["standard distance", "boundary", "fit", "equation 5"]

RANGES_HZ: dict[Sensor, Range] = {"loop": (9e3, 30e6), "antenna": (30e6, 18e9)}
BOUNDARY_LIMIT = "ks-x-3141-a"
# Distances nearer together than this ratio say too little about a slope.
LEAST_RATIO = 1.2
# The fastest that a field falls, in dB a decade: over ground, and in a dipole's near field.
STEEPEST: dict[Sensor, float] = {"antenna": 40.0, "loop": 60.0}


class Point(Table):
    name: Name
    sensor: Sensor = "antenna"
    # From the EUT, clockwise from north.
    bearing_deg: Annotated[float, Field(ge=0, lt=360)]
    distance_m: Annotated[Length, Field(ge=1)] = Field(alias="distance")
    # From the EUT to the property's boundary, on this bearing.
    boundary_m: Annotated[Length, Field(ge=0)] | None = Field(None, alias="boundary")
    # The distance counts from a building's outer wall or the premises' boundary.
    from_wall: bool = False
    latitude_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    notes: Text = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("latitude_deg and longitude_deg go together. Give both.")
        if self.sensor == "antenna" and self.distance_m < NEAREST_WALL_M:
            raise ValueError(f"{self.distance_m:g} m is too near. Measure at 3 m or more.")
        if self.boundary_m is not None:
            if self.from_wall:
                raise ValueError("with boundary, distances count from the EUT. Drop from_wall.")
            due_m = boundary_distance_m(self.boundary_m, self.sensor == "loop")
            if not same_distance(self.distance_m, due_m):
                raise ValueError(
                    f"with the boundary at {self.boundary_m:g} m, KS X 3141 measures at "
                    f"{due_m:g} m, not {self.distance_m:g} m. Change the distance."
                )
        return self


@dataclass(frozen=True)
class Group:
    """Points that are judged together, nearest first. Only a fit has several."""

    rule: Rule
    points: tuple[Point, ...]
    standard_m: float

    @property
    def name(self) -> str:
        return "/".join(point.name for point in self.points)

    @property
    def anchor(self) -> Point:
        """The point nearest to the standard distance."""
        return min(self.points, key=self.off_standard)

    def turned(self, bearing_deg: float, boundary_m: float | None = None) -> Self:
        """Points like these on another bearing, where the boundary lies at `boundary_m`."""
        loop = self.anchor.sensor == "loop"
        name = f"strongest{'-loop' if loop else ''}-{bearing_deg:g}"
        changes: dict[str, object] = {"bearing_deg": bearing_deg, "notes": ""}
        changes |= {"latitude_deg": None, "longitude_deg": None, "boundary_m": boundary_m}
        if boundary_m is not None:
            changes["distance_m"] = boundary_distance_m(boundary_m, loop)
        points = [
            point.model_copy(
                update=changes | {"name": f"{name}-{number}" if self.rule == "fit" else name}
            )
            for number, point in enumerate(self.points, 1)
        ]
        return replace(self, points=tuple(points))

    def off_standard(self, point: Point) -> float:
        return max(point.distance_m / self.standard_m, self.standard_m / point.distance_m)

    def db_per_decade(self, point: Point) -> float:
        """For a fit, the law that is least kind to the EUT, until its own is known."""
        if self.rule == "boundary" or same_distance(point.distance_m, self.standard_m):
            return 0.0
        if self.rule == "equation 5":
            return 20 * equation_5_n(point.distance_m, self.standard_m)
        return STEEPEST[point.sensor] if point.distance_m > self.standard_m else 0.0

    def section_at(self, point: Point, section: Section) -> Section:
        def moved(span: Span) -> Span:
            law = replace(span.segment, db_per_decade=self.db_per_decade(point))
            return Span(law, point.distance_m)

        lines = [replace(line, spans=tuple(map(moved, line.spans))) for line in section.lines]
        # Each of a loop's axes bears on their sum, however far under the limit it is by itself.
        rise_db = RECORD_DEPTH_DB if point.sensor == "loop" else 0.0
        return replace(section, lines=lines, later_rise_db=rise_db)


def groups_of(points: list[Point], standard_m: dict[Sensor, float], limit_id: str) -> list[Group]:
    """In the plan's order."""
    radials: dict[object, list[Point]] = {}
    for point in points:
        if point.boundary_m is not None and limit_id != BOUNDARY_LIMIT:
            raise InputError(
                f"Point {point.name}: the boundary rule is for {BOUNDARY_LIMIT}, not {limit_id}. "
                "Leave boundary out."
            )
        radial = (point.sensor, point.bearing_deg, point.from_wall)
        radials.setdefault(radial if point.boundary_m is None else point.name, []).append(point)
    return [
        group
        for radial in radials.values()
        for group in _radial(
            sorted(radial, key=lambda point: point.distance_m), standard_m[radial[0].sensor]
        )
    ]


def _radial(points: list[Point], standard_m: float) -> list[Group]:
    if len(points) < 3:
        return [Group(_lone_rule(point, standard_m), (point,), standard_m) for point in points]
    for near, far in itertools.pairwise(points):
        if far.distance_m < LEAST_RATIO * near.distance_m - 1e-9:
            raise InputError(
                f"Points {near.name} and {far.name} are too close together for a fit. Put each "
                f"at least {LEAST_RATIO:g} times as far out as the one before."
            )
    return [Group("fit", tuple(points), standard_m)]


def _lone_rule(point: Point, standard_m: float) -> Rule:
    if point.boundary_m is not None:
        return "boundary"
    if same_distance(point.distance_m, standard_m):
        return "standard distance"
    if point.from_wall and point.sensor == "antenna":
        return "equation 5"
    remedy = f"Move it there, or give three distances at {point.bearing_deg:g}°."
    if point.sensor == "antenna":
        remedy += (
            " Where that can't be done and the distance counts from a wall, set from_wall = true."
            ' Failing both, CISPR 16-2-3 7.5.3.2 asks for method = "substitution".'
        )
    raise InputError(
        f"Point {point.name} is at {point.distance_m:g} m, but the limit holds at {standard_m:g} "
        f"m. {remedy}"
    )
