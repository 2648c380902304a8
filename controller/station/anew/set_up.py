"""How another limit set applies to the set-up that a stored part was measured in."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.cispr.distance import same_distance
from controller.cispr.erp import allowing_distance
from controller.cispr.final_reading import GUARD_DB, HEIGHT_GAIN_DB
from controller.cispr.limits import Geometry, LimitLine, LimitSet, Span
from controller.cispr.outcome import Json
from controller.cispr.peaks import RECORD_DEPTH_DB
from controller.cispr.ranges import Range
from controller.cispr.units import Unit, convertible, parse_length_m
from controller.errors import InputError
from controller.methods.ports import LAS_DIAMETER_M
from controller.methods.stages.selection import WINDOW_DB
from controller.station.anew.stored import trace_of, with_role
from controller.station.anew.stored_parts import StoredPart

_AT_PORTS = ("conducted", "telecom", "las")
_PORTS = {"conducted": "mains", "telecom": "telecom"}


@dataclass(frozen=True)
class SetUp:
    """For a method that holds its readings to the limit at the distance measured."""

    part: StoredPart
    # The site file, as the result has it.
    site: Json

    @staticmethod
    def of(part: StoredPart, site: Json) -> "SetUp":
        kinds = {"in-situ": _InSitu, "substitution": _Substitution}
        return kinds.get(part.plan.method, SetUp)(part, site)

    @property
    def guard_db(self) -> float:
        """What maximising may add to a peak that had no final reading."""
        plan, finals = self.part.plan, [each["details"] for each in self.part.emissions]
        if plan.eut.cycle_s or any(each["period_s"] for each in finals):
            # A sweep seldom sees a burst at its best, and a held one doesn't tell which are bursts.
            return RECORD_DEPTH_DB
        if plan.method in _AT_PORTS:
            return GUARD_DB
        gains_db = [e["peak_db"] - e["prescan_db"] for e in finals if e["kind"] == "narrowband"]
        least_db = HEIGHT_GAIN_DB if plan.method in ("radiated", "substitution") else WINDOW_DB
        # As in a run, it grows with what maximising was found to add on this EUT.
        return float(max(least_db, max(gains_db, default=0) + 3))

    @property
    def rise_db(self) -> float:
        """What a step after the search may add to any level, an ambient's too."""
        return 0.0

    def geometry(self, unit: Unit) -> Geometry:
        plan, site = self.part.plan, self.site
        if plan.method in _AT_PORTS or convertible(unit, Unit.DBUV):
            return Geometry(site_type=site["type"])
        by_loop = plan.method in ("loop", "prohibited-bands")
        distance_m = parse_length_m((site["loops"][0] if by_loop else site)["distance"])
        if site.get("distance_from") == "table-centre":
            distance_m -= plan.eut.radius_m or 0.0
        return Geometry(distance_m, site["type"], getattr(plan, "high_ambient", False))

    def lines(self, limits: LimitSet, range_hz: Range, unit: Unit) -> list[LimitLine]:
        """For the sweeps. What a run against these limits would have refused is refused."""
        geometry = self.geometry(unit)
        if getattr(self.part.plan, "other_distance", False) and geometry.distance_m:
            segments = tuple(
                replace(each, other_distances_m=(geometry.distance_m,), db_per_decade=20.0)
                for each in limits.segments
            )
            limits = replace(limits, segments=segments)
        fitting = allowing_distance(limits.for_unit(unit), geometry.distance_m)
        return self._checked(limits, fitting.lines(*range_hz, geometry), unit)

    def lines_for_finals(self, limits: LimitSet, range_hz: Range, unit: Unit) -> list[LimitLine]:
        return self.lines(limits, range_hz, unit)

    def moved(self, final: Json, span: Span) -> Span:
        """The limit where one final was taken."""
        return span

    def _checked(self, limits: LimitSet, lines: list[LimitLine], unit: Unit) -> list[LimitLine]:
        method = self.part.plan.method
        if wrong := next((each for each in lines if not convertible(unit, each.unit)), None):
            raise InputError(f"It measured {unit.label}, but {limits.id} is in {wrong.unit.label}.")
        usual_m = LAS_DIAMETER_M if method == "las" else None
        loops_m = [each.loop_diameter_m or usual_m for each in (limits, self.part.limits)]
        other_port = limits is not self.part.limits and limits.port not in (
            None,
            _PORTS.get(method),
        )
        if loops_m[0] != loops_m[1] or other_port:
            raise InputError(f"{limits.id} is not for the loops or the port that this run used.")
        return lines


def _respanned(lines: list[LimitLine], change: Callable[[Span], Span]) -> list[LimitLine]:
    return [replace(line, spans=tuple(map(change, line.spans))) for line in lines]


class _Substitution(SetUp):
    """Its levels are fields that a radiated power gives, by the equation that its limit chose."""

    @property
    def rise_db(self) -> float:
        rises_db = [each["details"].get("substitution_db", 0.0) for each in self.part.emissions]
        rises_db += [row["rise_db"] for row in self.part.details.get("substitution_path", ())]
        return float(max([0.0, *rises_db]))

    def lines(self, limits: LimitSet, range_hz: Range, unit: Unit) -> list[LimitLine]:
        own, first = (
            each.for_unit(unit).lines(*range_hz, Geometry()) for each in (limits, self.part.limits)
        )
        if not _conversions(own) <= _conversions(first):
            raise InputError(f"{limits.id} turns a power into a field in another way.")
        distance_m = self.geometry(unit).distance_m
        moved = _respanned(own, lambda span: replace(span, distance_m=distance_m))
        return self._checked(limits, moved, unit)


def _conversions(lines: list[LimitLine]) -> set[object]:
    """What decides the equation. With 20 dB a decade, the limit's own distance cancels."""
    return {
        (
            s.site_types == ("fully-anechoic",),
            s.erp,
            s.db_per_decade == 20 or (s.db_per_decade, s.distance_m),
        )
        for s in (span.segment for line in lines for span in line.spans)
    }


class _InSitu(SetUp):
    """The limit was moved to each point, by a law that holds for the same standard distance."""

    def lines_for_finals(self, limits: LimitSet, range_hz: Range, unit: Unit) -> list[LimitLine]:
        own, first = (
            each.for_unit(unit).lines(*range_hz, Geometry(None, "in-situ"))
            for each in (limits, self.part.limits)
        )
        standard_m = first[0].spans[0].distance_m or 0.0
        spans = [span for line in own for span in line.spans]
        if not all(same_distance(span.distance_m or 0.0, standard_m) for span in spans):
            raise InputError(f"The points were chosen for a limit at {standard_m:g} m.")
        by_boundary = any(e["details"]["distance_rule"] == "boundary" for e in self.part.emissions)
        if by_boundary and not (limits.is_ks_x_3141 and limits.equipment_class == "A"):
            raise InputError(f"The boundary rule is for KS X 3141 class A, not {limits.id}.")
        return self._checked(limits, own, unit)

    def lines(self, limits: LimitSet, range_hz: Range, unit: Unit) -> list[LimitLine]:
        offset_db = self._offset_db(range_hz, unit)

        def raised(span: Span) -> Span:
            start_db, stop_db = span.segment.start_db + offset_db, span.segment.stop_db + offset_db
            return replace(span, segment=replace(span.segment, start_db=start_db, stop_db=stop_db))

        return _respanned(self.lines_for_finals(limits, range_hz, unit), raised)

    def _offset_db(self, range_hz: Range, unit: Unit) -> float:
        """From the first limit, as it was drawn over these sweeps."""
        first = self.lines_for_finals(self.part.limits, range_hz, unit)[0]
        middle_hz = np.array([math.sqrt(range_hz[0] * range_hz[1])])
        for drawn in map(trace_of, with_role(self.part.series, "limit")):
            if drawn.detector == first.detector and drawn.start_hz < middle_hz[0] < drawn.stop_hz:
                at_db = np.interp(np.log(middle_hz), np.log(drawn.frequency_hz), drawn.level_db)
                return float((at_db - first.level_db(middle_hz))[0])
        raise InputError("The limit at one of its points is not stored.")

    def moved(self, final: Json, span: Span) -> Span:
        distance_m, standard_m = final["distance_m"], final["limit_distance_m"]
        if same_distance(distance_m, standard_m):
            return span
        offset_db = final["level_db"] - final["normalized_level_db"]
        law = offset_db / math.log10(standard_m / distance_m)
        return Span(replace(span.segment, db_per_decade=law), distance_m)
