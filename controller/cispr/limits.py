"""Limit sets, and the lines that they give for one measurement."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from controller.cispr.detectors import LimitDetector
from controller.cispr.distance import distance_correction_db, same_distance
from controller.cispr.trace import Trace, index_range
from controller.cispr.units import Floats, Unit, convertible, format_range
from controller.errors import InputError

SiteType = Literal["open-area", "semi-anechoic", "fully-anechoic", "shielded-room", "in-situ"]
AppliesTo = Literal["all", "outdoor", "outdoor-near-coast-station"]
# Which limit holds at a frequency that two ranges share.
EdgeRule = Literal["lower", "following"]
Port = Literal["mains", "telecom"]
EquipmentClass = Literal["A", "B"]

KS_X_3141 = "KS X 3141"
# The wording that KS X 3141 4.1 prescribes for the manual of class A equipment.
CLASS_A_WARNING = (
    "경고: 이 기기는 A급 제품입니다. 주거 환경에서 본 기기는 전파 간섭을 일으킬 수가 있으며, "
    "이러한 경우 사용자는 적절한 조치를 취할 필요가 있습니다."
)


@dataclass(frozen=True)
class Geometry:
    """How a measurement was made. None leaves the choice to the limit."""

    distance_m: float | None = None
    site_type: SiteType | None = None
    # KS X 3141 9.1.6 and 9.2.6 allow a closer distance only to get above a high ambient.
    high_ambient: bool = False


@dataclass(frozen=True)
class Segment:
    """One range of a limit, straight in dB against lg f."""

    start_hz: float
    stop_hz: float
    start_db: float
    stop_db: float
    detector: LimitDetector
    unit: Unit
    ambient_below_limit_db: float
    site_types: tuple[SiteType, ...] = ()
    distance_m: float | None = None
    other_distances_m: tuple[float, ...] = ()
    high_ambient_closest_m: float | None = None
    db_per_decade: float = 20.0
    # In a list of bands: what it protects, and the equipment that it binds.
    name: str = ""
    applies_to: AppliesTo = "all"
    # It is the free-space field of a limit that is stated as ERP (CISPR 16-2-3 7.3.1).
    erp: bool = False

    def level_db(self, frequency_hz: Floats) -> Floats:
        if self.start_db == self.stop_db:
            return np.full(len(frequency_hz), self.start_db)
        share = np.log(frequency_hz / self.start_hz) / math.log(self.stop_hz / self.start_hz)
        level_db: Floats = self.start_db + (self.stop_db - self.start_db) * share
        return level_db

    def measured_at_m(self, geometry: Geometry, limit_id: str) -> float | None:
        """The distance to scale this segment to. A set-up that it doesn't allow is refused."""
        name = f"{limit_id} ({format_range(self.start_hz, self.stop_hz)})"
        if geometry.site_type and self.site_types and geometry.site_type not in self.site_types:
            raise InputError(
                f"{name} holds for {' and '.join(self.site_types)} sites, not "
                f"{geometry.site_type}. Choose a limit set made for this type of site."
            )
        wanted_m = geometry.distance_m
        if wanted_m is None:
            return self.distance_m
        if self.distance_m is None:
            raise InputError(f"{name} has no measuring distance. Leave {wanted_m:g} m out.")
        allowed_m = (self.distance_m, *self.other_distances_m)
        for distance_m in allowed_m:
            if same_distance(wanted_m, distance_m):
                return distance_m
        remedy = ""
        if self.high_ambient_closest_m and self.high_ambient_closest_m <= wanted_m < allowed_m[0]:
            if geometry.high_ambient:
                return wanted_m
            remedy = (
                " A closer distance is allowed only against a high ambient: if that is why, "
                "say so with --high-ambient, or high_ambient = true in the plan."
            )
        choices = " or ".join(f"{distance_m:g} m" for distance_m in allowed_m)
        raise InputError(f"{name} is measured at {choices}, not at {wanted_m:g} m.{remedy}")


@dataclass(frozen=True)
class Span:
    """A segment as it applies at the distance measured."""

    segment: Segment
    distance_m: float | None

    @property
    def for_high_ambient(self) -> bool:
        """Whether the distance is one that only a high ambient allows."""
        segment = self.segment
        usual_m = (segment.distance_m, *segment.other_distances_m)
        return segment.high_ambient_closest_m is not None and self.distance_m not in usual_m

    @property
    def offset_db(self) -> float:
        own_m = self.segment.distance_m
        if own_m is None or self.distance_m is None:
            return 0.0
        return distance_correction_db(own_m, self.distance_m, self.segment.db_per_decade)

    def level_db(self, frequency_hz: Floats) -> Floats:
        return self.segment.level_db(frequency_hz) + self.offset_db


@dataclass(frozen=True)
class LimitLine:
    """One detector's limit at the distance measured; its spans rise in frequency."""

    detector: LimitDetector
    unit: Unit
    spans: tuple[Span, ...]
    edge: EdgeRule

    def level_db(self, frequency_hz: Floats) -> Floats:
        """At sorted frequencies; infinite where there is no limit."""
        limit_db = np.full(len(frequency_hz), np.inf)
        for span in self.spans:
            part = index_range(frequency_hz, span.segment.start_hz, span.segment.stop_hz)
            level_db = span.level_db(frequency_hz[part])
            limit_db[part] = (
                np.minimum(limit_db[part], level_db) if self.edge == "lower" else level_db
            )
        return limit_db

    def at(self, frequency_hz: float) -> tuple[float, Span]:
        """The limit at a frequency that has one, and the span that sets it."""
        found = [
            (float(span.level_db(np.array([frequency_hz]))[0]), span)
            for span in self.spans
            if span.segment.start_hz <= frequency_hz <= span.segment.stop_hz
        ]
        return min(found, key=lambda pair: pair[0]) if self.edge == "lower" else found[-1]

    def ranges_hz(self, start_hz: float, stop_hz: float) -> list[tuple[float, float]]:
        """Each span's share of a range."""
        return [
            (max(start_hz, span.segment.start_hz), min(stop_hz, span.segment.stop_hz))
            for span in self.spans
        ]

    def corners(self, name: str, start_hz: float, stop_hz: float) -> Trace:
        """The line as points, for drawing."""
        ends_hz = [np.array(ends) for ends in self.ranges_hz(start_hz, stop_hz)]
        levels_db = [span.level_db(f) for span, f in zip(self.spans, ends_hz, strict=True)]
        return Trace(
            name, np.concatenate(ends_hz), np.concatenate(levels_db), self.unit, self.detector
        )


@dataclass(frozen=True)
class LimitSet:
    id: str
    title: str
    source: str
    # False where the figures come from a second-hand source.
    checked_against_standard: bool
    edge: EdgeRule
    segments: tuple[Segment, ...]
    # Of the loop antenna system that its currents are for.
    loop_diameter_m: float | None = None
    # What every result must repeat, such as which figures rest on no source.
    caveat: str = ""
    # The standard whose rules for the test come with these limits.
    standard: str = ""
    equipment_class: EquipmentClass | None = None
    # Mains and telecom limits share their units and range, so only this tells them apart.
    port: Port | None = None

    @property
    def is_ks_x_3141(self) -> bool:
        return self.standard == KS_X_3141

    def for_unit(self, unit: Unit) -> "LimitSet":
        """A set may hold a limit for voltage and one for current. With no match it stays whole."""
        fitting = tuple(s for s in self.segments if convertible(unit, s.unit))
        return replace(self, segments=fitting or self.segments)

    def lines(self, start_hz: float, stop_hz: float, geometry: Geometry) -> list[LimitLine]:
        """A line for each detector that has a limit in the range; none if no limit applies."""
        lines = []
        for detector, unit in dict.fromkeys((s.detector, s.unit) for s in self.segments):
            touching = [
                s
                for s in self.segments
                if (s.detector, s.unit) == (detector, unit)
                and s.applies_to == "all"
                and s.start_hz <= stop_hz
                and start_hz <= s.stop_hz
            ]
            # A neighbour that only touches the range takes part in the edge rule if it is for
            # the same distance: at 30 MHz, each range of KS X 3141 keeps its own.
            distances_m = {
                s.distance_m
                for s in touching
                if start_hz == stop_hz or (s.start_hz < stop_hz and start_hz < s.stop_hz)
            }
            spans = tuple(
                Span(s, s.measured_at_m(geometry, self.id))
                for s in sorted(touching, key=lambda s: s.start_hz)
                if s.distance_m in distances_m
            )
            if spans:
                lines.append(LimitLine(detector, unit, spans, self.edge))
        return lines

    def values_at(self, frequency_hz: float) -> list[tuple[float, Segment]]:
        """One limit for each detector and distance, each at its own distance, and each band
        that binds only some equipment.
        """
        values = [
            (float(s.level_db(np.array([frequency_hz]))[0]), s)
            for s in self.segments
            if s.applies_to != "all" and s.start_hz <= frequency_hz <= s.stop_hz
        ]
        for line in self.lines(frequency_hz, frequency_hz, Geometry()):
            for distance_m in dict.fromkeys(span.distance_m for span in line.spans):
                spans = tuple(span for span in line.spans if span.distance_m == distance_m)
                limit_db, span = LimitLine(line.detector, line.unit, spans, self.edge).at(
                    frequency_hz
                )
                values.append((limit_db, span.segment))
        return values

    @property
    def notes(self) -> list[str]:
        unchecked = f"The figures of {self.id} were not checked against the standard's own text."
        notes = [] if self.checked_against_standard else [unchecked]
        return [*notes, f"{self.id}: {self.caveat}"] if self.caveat else notes
