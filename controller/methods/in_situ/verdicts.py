"""From the finals at a group's points to emissions that are judged at the standard distance."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from controller.cispr.ambient import BELOW_SUM_DB, superposition_db
from controller.cispr.distance import same_distance
from controller.cispr.final_reading import (
    UNBOUNDED_DB,
    Doubt,
    doubts_of,
    highest_of,
    root_sum_square_of,
)
from controller.cispr.in_situ import (
    Fit,
    fit_distances,
    fit_loss_db,
    height_shortfall_db,
)
from controller.cispr.outcome import Emission, Json, Outcome, rounded
from controller.methods.equipment.motion import view_deg
from controller.methods.in_situ.layout import STEEPEST, Group, Point
from controller.methods.in_situ.tripod import AXES, TURN_LOSS_DB, TURNS
from controller.methods.in_situ.visit import SAME_RBW

# What falls more slowly than this, in dB a decade, does not come from the EUT alone.
LEAST_FALL = 10.0
# A far field's fall, in dB a decade.
FAR_FIELD_FALL = 20.0
# A reading with one of these doubts, of more than this, would tilt a fitted line.
_UNSTEADY, UNSTEADY_DB = ("vanished", "not-repeated", "unsettled", "transient"), 1.0


@dataclass(frozen=True)
class Reading:
    """One frequency at one point: a polarisation at its best height, or a loop's three axes."""

    point: Point
    emission: Emission
    # Those at which an antenna was swept in this polarisation.
    heights_m: Sequence[float] = ()

    @property
    def level_db(self) -> float:
        return self.emission.evidence.level_db

    @property
    def clear(self) -> bool:
        ambient_db = self.emission.evidence.ambient_db
        return ambient_db is None or self.level_db >= ambient_db + BELOW_SUM_DB

    @property
    def own_db(self) -> float:
        """The least that the EUT alone can give (A.5). Infinitely low under an ambient."""
        final = self.emission.final
        if final.ambient_db is None:
            return final.level_db
        average = final.detector == "av"
        return final.level_db - superposition_db(final.level_db, final.ambient_db, average=average)

    @property
    def fits(self) -> bool:
        """Whether it is sure enough to be a point of a fit."""
        final = self.emission.final
        unsteady = any(
            doubt.code in _UNSTEADY and max(doubt.higher_db, doubt.lower_db) > UNSTEADY_DB
            for doubt in doubts_of(final)
        )
        return self.clear and not (final.overload or unsteady)

    def is_like(self, other: "Reading") -> bool:
        a, b = self.emission, other.emission
        kinds = {(e.polarization, e.evidence.limit_detector, e.evidence.rbw_hz) for e in (a, b)}
        near = abs(a.frequency_hz - b.frequency_hz) < SAME_RBW * a.evidence.rbw_hz
        return near and len(kinds) == 1


def merged(point: Point, finals: Sequence[Emission]) -> Emission:
    """One detector's finals of one frequency, at several heights or in each of a loop's views."""
    top = max(finals, key=lambda each: each.evidence.level_db)
    details, readings = top.details | {"point": point.name}, [each.final for each in finals]
    if top.polarization in AXES:
        details["axes_db"] = {e.polarization: rounded(e.evidence.level_db) for e in finals}
        reading = root_sum_square_of(readings)
    else:
        reading = highest_of(readings)
    if top.polarization in TURNS:
        details["loop_turn_deg"] = view_deg(top.polarization)
        reason = f"Between the loop's turns, it may be {TURN_LOSS_DB:.1f} dB higher."
        advice = 'Measure with loop = "three-axes".'
        reading = reading.doubted(Doubt("coarse-search", reason, advice, TURN_LOSS_DB))
    polarization = None if point.sensor == "loop" else top.polarization
    return replace(top.rejudged(reading), details=details, polarization=polarization)


@dataclass(frozen=True)
class Judge:
    group: Group
    source_height_m: float
    stays_on: bool
    known_hz: Sequence[float]

    def record(self, outcome: Outcome, readings: list[Reading]) -> None:
        alike: list[list[Reading]] = []
        for reading in readings:
            for some in alike:
                if some[-1].is_like(reading) and some[-1].point is not reading.point:
                    some.append(reading)
                    break
            else:
                alike.append([reading])
        for some in sorted(alike, key=lambda some: some[0].emission.frequency_hz):
            clear, fit = [each for each in some if each.fits], None
            if len(clear) >= 3:
                distances_m = [each.point.distance_m for each in clear]
                fit = fit_distances(distances_m, [each.level_db for each in clear])
            used = fit if fit and fit.slope_db_per_decade <= -LEAST_FALL else None
            emission = self._emission(some, used)
            outcome.emissions.append(emission)
            if fit:
                row = self._fit_row(emission, fit) | {"used": "yes" if used else "no"}
                outcome.details.setdefault("distance_fits", []).append(row)
            rows = [_row(each, fit if each.fits else None, emission) for each in some]
            outcome.details.setdefault("point_readings", []).extend(rows)

    def _emission(self, readings: list[Reading], fit: Fit | None) -> Emission:
        """The reading nearest to the standard distance, with the limit moved to its point."""
        group = self.group
        chosen = min(readings, key=lambda each: group.off_standard(each.point))
        emission, distance_m = chosen.emission, chosen.point.distance_m
        span, rule = emission.span, str(group.rule)
        if rule == "fit" and same_distance(distance_m, group.standard_m):
            rule = "standard distance"
        elif fit:
            fall_db = chosen.level_db - fit.level_db(group.standard_m)
            law = fall_db / math.log10(group.standard_m / distance_m)
            span = replace(span, segment=replace(span.segment, db_per_decade=law))
        elif rule == "fit":
            rule = "bound"
        final, details = emission.final, emission.details | {"distance_rule": rule}
        if self.stays_on:
            final = replace(final, ambient_db=None)
            details |= {"origin": "eut" if self._is_eut(emission, fit) else "unknown"}
        elif not chosen.clear and math.isfinite(chosen.own_db) and final.detector != "qp":
            details["without_ambient_db"] = rounded(chosen.own_db)
        if rule == "boundary":
            # 7.5.5 wants each level at the standard distance, though the boundary's is judged.
            gain_db = FAR_FIELD_FALL * math.log10(distance_m / group.standard_m)
            details["at_standard_distance_db"] = rounded(chosen.level_db + gain_db)
        emission = replace(emission, span=span, details=details)
        return emission.rejudged(final.doubted(*self._doubts(emission, chosen, readings, fit)))

    def _is_eut(self, emission: Emission, fit: Fit | None) -> bool:
        reach_hz = emission.evidence.rbw_hz
        return bool(fit) or any(abs(emission.frequency_hz - f) < reach_hz for f in self.known_hz)

    def _doubts(
        self, emission: Emission, chosen: Reading, readings: list[Reading], fit: Fit | None
    ) -> Iterator[Doubt]:
        """What the points and heights that were tried leave open."""
        group, rule = self.group, emission.details["distance_rule"]
        there = f"Measure at {group.standard_m:g} m, or at more distances."
        if rule == "bound":
            reason = "It has no three readings that are clear of the ambient and fall off."
            yield Doubt("no-fit", reason, there, lower_db=UNBOUNDED_DB)
        if fit and rule == "fit":
            reason = f"Its readings lie up to {fit.scatter_db:.1f} dB off the fitted line."
            yield Doubt("poor-fit", reason, there, fit.scatter_db, fit.scatter_db)
            yield from self._doubts_of_slope(chosen, [each for each in readings if each.fits], fit)
        if emission.details["origin"] == "unknown":
            yield Doubt(
                "unattributed",
                "It is over the limit, but with the EUT always on it may be an ambient.",
                "Measure at three distances, or list it in known_frequencies if it is the EUT's.",
                lower_db=UNBOUNDED_DB,
            )
        normalized_db = chosen.level_db - emission.span.offset_db
        beyond_db = [e.level_db for e in readings if e.point.distance_m > group.standard_m]
        if group.rule == "fit" and beyond_db:
            reason = "It is over the limit at a point beyond the standard distance."
            yield Doubt("poor-fit", reason, there, max(0.0, max(beyond_db) - normalized_db))
        if rule == "bound" and (clear := [each for each in readings if each.clear]):
            # The chosen point may lie in a null that the others do not.
            implied_db = max(
                each.level_db + FAR_FIELD_FALL * self._decades(each.point) for each in clear
            )
            reason = "No line fits its readings, and one at another distance points over the limit."
            yield Doubt("no-fit", reason, there, max(0.0, implied_db - normalized_db))
        if chosen.point.sensor == "antenna":
            loss_db = self._height_loss_db(chosen)
            if rule == "fit":
                fitted = [each for each in readings if each.fits]
                distances_m = [each.point.distance_m for each in fitted]
                losses_db = [self._height_loss_db(each) for each in fitted]
                loss_db = fit_loss_db(distances_m, losses_db, group.standard_m)
            reason = f"Between the heights that were tried, it may be {loss_db:.1f} dB higher."
            yield Doubt("coarse-search", reason, "Give more heights.", loss_db)

    def _doubts_of_slope(self, chosen: Reading, fitted: list[Reading], fit: Fit) -> Iterator[Doubt]:
        """A line that is tilted gives too low a level on one side of its points."""
        standard_m, distances_m = self.group.standard_m, [e.point.distance_m for e in fitted]
        there = f"Measure nearer to {standard_m:g} m."
        fall, decades = -fit.slope_db_per_decade, self._decades(chosen.point)
        too_steep = fall - STEEPEST[chosen.point.sensor]
        if too_steep > 0 and max(distances_m) < standard_m:
            reason = f"It falls by {fall:.0f} dB a decade, as only towards a null, which will end."
            yield Doubt("poor-fit", reason, there, too_steep * -decades)
        if self.stays_on:
            flattened_db = (FAR_FIELD_FALL - fall) * decades if decades > 0 else 0.0
        else:
            own = fit_distances(distances_m, [each.own_db for each in fitted])
            flattened_db = own.level_db(standard_m) - fit.level_db(standard_m)
        if flattened_db > 0:
            reason = f"An ambient may have flattened its line, by {flattened_db:.1f} dB."
            yield Doubt("poor-fit", reason, there, flattened_db)

    def _decades(self, point: Point) -> float:
        return math.log10(point.distance_m / self.group.standard_m)

    def _height_loss_db(self, reading: Reading) -> float:
        emission = reading.emission
        return height_shortfall_db(
            emission.frequency_hz,
            reading.point.distance_m,
            reading.heights_m,
            self.source_height_m,
            emission.polarization,
        )

    def _fit_row(self, emission: Emission, fit: Fit) -> Json:
        return {
            "points": self.group.name,
            "frequency_hz": round(emission.frequency_hz),
            "polarization": emission.polarization,
            "slope_db_per_decade": rounded(fit.slope_db_per_decade),
            "largest_residual_db": rounded(fit.scatter_db),
            "standard_distance_m": self.group.standard_m,
            "level_db": rounded(fit.level_db(self.group.standard_m)),
            "unit": emission.unit.value,
        }


def _row(reading: Reading, fit: Fit | None, judged: Emission) -> Json:
    emission, point = reading.emission, reading.point
    is_judged = judged.details["point"] == point.name
    residual_db = reading.level_db - fit.level_db(point.distance_m) if fit else None
    return {
        "point": point.name,
        "frequency_hz": round(emission.frequency_hz),
        "distance_m": point.distance_m,
        "height_m": emission.height_m,
        "polarization": emission.polarization,
        **{f"{axis}_db": db for axis, db in emission.details.get("axes_db", {}).items()},
        "level_db": rounded(reading.level_db),
        "unit": emission.unit.value,
        "residual_db": rounded(residual_db),
        "normalized_db": rounded(reading.level_db - judged.span.offset_db) if is_judged else None,
        "rule": judged.details["distance_rule"] if is_judged else None,
    }
