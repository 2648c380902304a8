"""What a designer wants to know besides the verdict, which nothing here changes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from controller.cispr import estimates
from controller.cispr.ambient import SUITABLE_BELOW_LIMIT_DB
from controller.cispr.broadcasts import band_name
from controller.cispr.detectors import DETECTOR_NAMES, Detector
from controller.cispr.estimates import Estimate, Point
from controller.cispr.harmonics import Family, Line, find_families
from controller.cispr.masking import remedy
from controller.cispr.outcome import Departure, Emission, Json, Outcome, rounded
from controller.cispr.units import format_frequency
from controller.methods.equipment.bench import Plan, Procedure
from controller.methods.equipment.steps import Step
from controller.methods.stages.survey_plan import SurveyPlan

# A final is tuned this near to its line, in bandwidths.
TUNING_RBW = 0.04
MOST_LINES = 80
# Broadband maxima this near, as a share of the frequency, are taken for one continuous curve.
CURVE_SHARE = 0.35
_METHODS = {
    "superposition": "with the ambient taken off, at this position",
    "interpolation": "interpolated between",
    "neighbour": "from the pre-test and the line at",
}


@dataclass(frozen=True)
class _Annotated:
    procedure: Procedure
    pretest: list[Point]

    @property
    def departures(self) -> Sequence[Departure]:
        return getattr(self.procedure, "departures", ())

    def steps(self) -> list[Step]:
        return self.procedure.steps()

    async def run(self, outcome: Outcome) -> None:
        await self.procedure.run(outcome)
        annotate(outcome, self.pretest)


def annotated(plan: Plan, procedure: Procedure) -> Procedure:
    if plan.HAS_PARTS or not isinstance(plan, SurveyPlan):
        return procedure
    return _Annotated(procedure, [(line.frequency_hz, line.level_db) for line in plan.pretest])


def annotate(outcome: Outcome, pretest: Sequence[Point] = ()) -> None:
    """For the emissions of one survey, in one mode of the EUT."""
    _name_ambients(outcome)
    clear = sorted(filter(_is_clear, outcome.emissions), key=lambda each: each.margin_db)
    lines = {each: None for each in map(_line, clear) if each}
    families = find_families(list(lines)[:MOST_LINES])
    for family in families:
        outcome.notes.append(f"Harmonics of one clock: {family}.")
        outcome.details.setdefault("harmonic_families", []).append(
            {"fundamental_hz": round(family.fundamental_hz), "orders": family.orders}
        )
    for index, each in enumerate(outcome.emissions):
        found = list(filter(None, _estimates(each, clear, families, pretest)))
        outcome.notes += [_sentence(each, estimate) for estimate in found]
        masked = each.judgement.code == "ambient"
        foreign = masked or each.details.get("origin") == "ambient"
        details = each.details | {
            "ambient_band": band_name(each.frequency_hz) if foreign else None,
            "harmonic": None if foreign else _harmonic(each, families),
            "estimates": [_as_json(estimate) for estimate in found],
        }
        each = replace(each, details=details)
        outcome.emissions[index] = _advised(each) if masked else each
    for row in outcome.masked:
        _estimate_within(outcome, row, clear, families, pretest)


def _estimate_within(
    outcome: Outcome,
    row: Json,
    clear: list[Emission],
    families: list[Family],
    pretest: Sequence[Point],
) -> None:
    """Of the harmonics and the pre-test's lines in a masked range that had no final."""
    low_hz, high_hz = row["start_hz"], row["stop_hz"]
    hidden_hz = [at_hz for at_hz, _ in pretest if low_hz <= at_hz <= high_hz]
    for family in families:
        step_hz = family.fundamental_hz
        orders = range(math.ceil(low_hz / step_hz), math.floor(high_hz / step_hz) + 1)
        hidden_hz += [order * step_hz for order in orders]
    alike = [each for each in clear if each.details["input"] == row["input"]]
    done_hz = [each.frequency_hz for each in outcome.emissions]
    for at_hz in hidden_hz if alike else ():
        nearest = min(alike, key=lambda each: abs(each.frequency_hz - at_hz))
        if any(abs(at_hz - other_hz) <= nearest.evidence.rbw_hz for other_hz in done_hz):
            continue
        done_hz.append(at_hz)
        hidden = replace(nearest, frequency_hz=at_hz)
        for estimate in filter(None, _from_neighbours(hidden, clear, families, pretest)):
            row["estimates"].append(_as_json(estimate) | {"frequency_hz": round(at_hz)})
            outcome.notes.append(_sentence(hidden, estimate))


def _name_ambients(outcome: Outcome) -> None:
    high = outcome.details.get("high_ambients", [])
    for entry in (*high, *outcome.details.get("resolved_ambients", [])):
        entry["band"] = band_name(entry["frequency_hz"])
    if names := [entry["band"] for entry in high if entry["band"]]:
        listed = ", ".join(f"{name} ({names.count(name)})" for name in dict.fromkeys(names))
        outcome.notes.append(f"High ambients lie in these bands: {listed}.")


def _is_clear(emission: Emission) -> bool:
    code = emission.judgement.code
    doubtful = code in ("ambient", "transient", "vanished", "overload")
    return emission.details.get("origin") == "eut" and not doubtful


def _line(emission: Emission) -> Line | None:
    if emission.details["kind"] != "narrowband" or emission.details["drifting"]:
        return None
    return Line(emission.frequency_hz, TUNING_RBW * emission.evidence.rbw_hz)


def _harmonic(emission: Emission, families: list[Family]) -> Json | None:
    at_hz = emission.frequency_hz
    for family in families:
        if any(abs(line.frequency_hz - at_hz) <= 4 * line.tolerance_hz for line in family.lines):
            return {"fundamental_hz": round(family.fundamental_hz), "order": family.order(at_hz)}
    return None


def _estimates(
    emission: Emission, clear: list[Emission], families: list[Family], pretest: Sequence[Point]
) -> Iterator[Estimate | None]:
    yield _superposed(emission)
    if emission.judgement.code == "ambient":
        yield from _from_neighbours(emission, clear, families, pretest)


def _from_neighbours(
    emission: Emission, clear: list[Emission], families: list[Family], pretest: Sequence[Point]
) -> Iterator[Estimate | None]:
    at_hz, evidence = emission.frequency_hz, emission.evidence
    detector, rbw_hz = evidence.detector, evidence.rbw_hz
    alike = [each for each in clear if _set_up(each) == _set_up(emission)]
    lines = [each for each in alike if each.details["kind"] == "narrowband"]
    yield estimates.by_neighbour(at_hz, _points(lines), pretest, rbw_hz, detector)
    # Unrelated lines make no curve: only a clock's harmonics do, or a broadband emission.
    for family in families:
        if abs(family.order(at_hz) * family.fundamental_hz - at_hz) <= rbw_hz:
            members = _points([each for each in lines if _harmonic(each, [family])])
            apart = [point for point in members if abs(point[0] - at_hz) > rbw_hz]
            reach_hz = (estimates.MOST_LINES_AWAY + 0.5) * family.fundamental_hz
            yield estimates.by_interpolation(at_hz, apart, reach_hz, detector)
    broad = _points([each for each in alike if each.details["kind"] != "narrowband"])
    yield estimates.by_interpolation(at_hz, broad, CURVE_SHARE * at_hz, detector)


def _set_up(emission: Emission) -> tuple[object, ...]:
    line = emission.labels.get("line")
    return emission.unit, emission.evidence.detector, emission.span.distance_m, line


def _points(emissions: list[Emission]) -> list[Point]:
    return [(each.frequency_hz, each.evidence.level_db) for each in emissions]


def _superposed(emission: Emission) -> Estimate | None:
    """A quasi-peak reading has no formula, so the peak readings beside it are used."""
    evidence, details = emission.evidence, emission.details
    if evidence.ambient_db is None or evidence.overload or not details.get("off_db"):
        return None
    high = evidence.ambient_db > evidence.limit_db - SUITABLE_BELOW_LIMIT_DB
    if not (high or emission.judgement.code in ("ambient", "ambient-may-tip")):
        return None
    detector: Detector = evidence.detector
    sum_db, highest_db = evidence.level_db, evidence.ambient_db
    if detector == "qp":
        detector, sum_db, highest_db = "peak", details["peak_db"], details["ambient_peak_db"]
    return estimates.by_superposition(sum_db, details["off_db"][detector], detector, highest_db)


def _as_json(estimate: Estimate) -> Json:
    return vars(estimate) | {
        "level_db": rounded(estimate.level_db),
        "low_db": rounded(estimate.low_db) if math.isfinite(estimate.low_db) else None,
        "high_db": rounded(estimate.high_db),
        "from_hz": [round(each) for each in estimate.from_hz],
    }


def _sentence(emission: Emission, estimate: Estimate) -> str:
    low = f"{estimate.low_db:.1f}" if math.isfinite(estimate.low_db) else "nothing"
    how = f"{_METHODS[estimate.method]} {' and '.join(map(_rough, estimate.from_hz))}".strip()
    line = f", {emission.labels['line']}" if emission.labels.get("line") else ""
    return (
        f"Estimate, not a reading: the EUT gives {estimate.level_db:.1f} {emission.unit.label} "
        f"{DETECTOR_NAMES[estimate.detector]} ({low} to {estimate.high_db:.1f}) at "
        f"{_rough(emission.frequency_hz)}{line}, {how} ({estimate.clause})."
    )


def _rough(frequency_hz: float) -> str:
    return format_frequency(float(f"{frequency_hz:.5g}"))


def _advised(masked: Emission) -> Emission:
    evidence, span, judgement = masked.evidence, masked.span, masked.judgement
    ambient_db = evidence.level_db if evidence.ambient_db is None else evidence.ambient_db
    closer_m, advice = remedy(span, evidence.limit_db, ambient_db)
    band = masked.details["ambient_band"]
    reason = f"{judgement.reason} It lies in the {band} band." if band else judgement.reason
    return replace(
        masked,
        judgement=replace(judgement, reason=reason, advice=advice),
        details=masked.details | {"closer_distance_m": closer_m},
    )
