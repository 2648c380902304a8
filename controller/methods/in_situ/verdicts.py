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
    HIGHEST_M,
    LOWEST_M,
    Fit,
    fit_distances,
    height_loss_db,
)
from controller.cispr.outcome import Emission, Json, Outcome, rounded
from controller.methods.in_situ.layout import Group, Point
from controller.methods.in_situ.tripod import AXES
from controller.methods.in_situ.visit import SAME_RBW

# What falls more slowly than this, in dB a decade, does not come from the EUT alone.
LEAST_FALL = 10.0
# A reading with one of these doubts, of more than this, would tilt a fitted line.
_UNSTEADY, UNSTEADY_DB = ("vanished", "not-repeated", "unsettled", "transient"), 1.0


@dataclass(frozen=True)
class Reading:
    """One frequency at one point: a polarisation at its best height, or a loop's three axes."""

    point: Point
    emission: Emission

    @property
    def level_db(self) -> float:
        return self.emission.evidence.level_db

    @property
    def clear(self) -> bool:
        ambient_db = self.emission.evidence.ambient_db
        return ambient_db is None or self.level_db >= ambient_db + BELOW_SUM_DB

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


def reading_of(point: Point, finals: Sequence[Emission]) -> Reading:
    top = max(finals, key=lambda each: each.evidence.level_db)
    details, merge = top.details | {"point": point.name}, highest_of
    if top.polarization in AXES:
        details["axes_db"] = {e.polarization: rounded(e.evidence.level_db) for e in finals}
        top, merge = replace(top, polarization=None), root_sum_square_of
    merged = top.rejudged(merge([each.final for each in finals]))
    return Reading(point, replace(merged, details=details))


@dataclass(frozen=True)
class Judge:
    group: Group
    heights_m: Sequence[float]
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
        elif not chosen.clear and final.ambient_db is not None:
            average = final.detector == "av"
            added_db = superposition_db(final.level_db, final.ambient_db, average=average)
            if math.isfinite(added_db) and final.detector != "qp":
                details["without_ambient_db"] = rounded(final.level_db - added_db)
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
        if emission.details["origin"] == "unknown":
            yield Doubt(
                "unattributed",
                "It is over the limit, but with the EUT always on it may be an ambient.",
                "Measure at three distances, or list it in known_frequencies if it is the EUT's.",
                lower_db=UNBOUNDED_DB,
            )
        beyond_db = [e.level_db for e in readings if e.point.distance_m > group.standard_m]
        if group.rule == "fit" and beyond_db:
            reason = "It is over the limit at a point beyond the standard distance."
            normalized_db = chosen.level_db - emission.span.offset_db
            yield Doubt("poor-fit", reason, there, max(0.0, max(beyond_db) - normalized_db))
        if chosen.point.sensor == "antenna":
            loss_db = self._height_loss_db(chosen)
            reason = f"Between the heights that were tried, it may be {loss_db:.1f} dB higher."
            yield Doubt("coarse-search", reason, "Give more heights.", loss_db)

    def _height_loss_db(self, reading: Reading) -> float:
        emission, heights_m = reading.emission, self.heights_m
        loss_db = height_loss_db(
            emission.frequency_hz, reading.point.distance_m, heights_m, self.source_height_m
        )
        if emission.polarization != "horizontal":
            # A vertical field over ground falls with the cube of the slant range.
            slants_m = [
                math.hypot(reading.point.distance_m, height_m + self.source_height_m)
                for height_m in (min(heights_m), LOWEST_M)
            ]
            return loss_db + 60 * math.log10(slants_m[0] / slants_m[1])
        # Below its first lobe, a horizontal field over ground grows in step with the height.
        return max(loss_db, 20 * math.log10(HIGHEST_M / max(heights_m)))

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
