"""What the walk around the EUT, or the lack of one, leaves open about each emission (7.5.1)."""

from collections.abc import Sequence
from dataclasses import replace

from controller.cispr.final_reading import CLOSE_DB, Doubt, doubts_of
from controller.cispr.outcome import Departure, Emission, Finding, Outcome, rounded
from controller.cispr.units import format_frequency
from controller.methods.in_situ.leg import LegRun
from controller.methods.in_situ.patterns import SCATTER_DB, WALK_WITHIN_DB, Pattern
from controller.methods.in_situ.sector import Tuning
from controller.methods.in_situ.walk import Walk, WalkRecord, may_be_eut

CLAUSE = "CISPR 16-2-3 7.5.1"
_NOT_SOUGHT = Doubt(
    "direction-not-sought",
    "Its strongest direction was not sought between the plan's bearings.",
    "Measure again with this limit in the plan, and with seek_directions = true.",
    WALK_WITHIN_DB,
)
_MEASURE_THERE = "Add a point on that bearing, or raise max_directions, and measure again."


def record_no_walk(outcome: Outcome, walk: Walk) -> None:
    """Emissions far under the limit still pass, but prove no much lower limit."""
    runs = [sector.run for sector in walk.sectors]
    for run in runs:
        _doubt(run, [_NOT_SOUGHT if may_be_eut(e) else None for e in run.outcome.emissions])
    if walk.due:
        name = runs[0].leg.sections[0].input.name
        text = f"{name}: no strongest direction was sought between the plan's bearings."
        outcome.departures.append(Departure("direction-not-sought", CLAUSE, text))


def record_walk(outcome: Outcome, walk: Walk, record: WalkRecord, found: list[LegRun]) -> None:
    """`found` are the legs that were measured in the directions that the walk chose."""
    runs = [sector.run for sector in walk.sectors] + found
    name = runs[0].leg.sections[0].input.name
    if missed_deg := sorted(stop["bearing_deg"] for stop in record.stops if not stop["reached"]):
        listed = ", ".join(f"{each:g}°" for each in missed_deg)
        text = f"{name}: nothing was measured at {listed}, which could not be reached."
        outcome.departures.append(Departure("direction-unreachable", CLAUSE, text))
    shortfalls_db = []
    for pattern in record.patterns:
        tuning = Tuning(pattern.frequency_hz, pattern.rbw_hz, pattern.narrow)
        read = [run for run in runs if any(_is_at(e, tuning) for e in run.outcome.emissions)]
        # A point without a final of it has shown it to be an ambient, or far under the limit.
        measured_db = {
            at_deg: pattern.excess_db[at_deg]
            for at_deg in (sector.point.bearing_deg for sector in walk.sectors)
        } | {_bearing(r): walk.sector_at(_bearing(r)).excess_db(tuning, r) for r in found}
        shortfall_db = max(0.0, pattern.top_db - max(measured_db.values()))
        shortfalls_db.append((tuning, pattern, shortfall_db))
        at = f"{format_frequency(pattern.frequency_hz)} is strongest at {pattern.strongest_deg:g}°"
        if pattern.needs_final(measured_db):
            text = f"{at}, where no final reading was taken."
            outcome.departures.append(Departure("direction-not-measured", CLAUSE, text))
        if not read and shortfall_db > SCATTER_DB and pattern.top_db > -CLOSE_DB:
            reason = f"{at}. The walk saw it near or over the limit, but it has no final reading."
            outcome.findings.append(Finding("direction-not-measured", reason, _MEASURE_THERE))
        final_deg = max(measured_db, key=measured_db.__getitem__) if read else None
        outcome.details.setdefault("strongest_directions", []).append(
            {
                "frequency_hz": round(pattern.frequency_hz),
                "bearing_deg": pattern.strongest_deg,
                "peak_margin_db": rounded(-pattern.highest_db),
                "final_bearing_deg": final_deg,
                "shortfall_db": rounded(shortfall_db),
            }
        )
    for run in runs:
        _doubt(run, [_doubt_of(each, shortfalls_db) for each in run.outcome.emissions])


def _bearing(run: LegRun) -> float:
    return run.leg.group.anchor.bearing_deg


def _is_at(emission: Emission, tuning: Tuning) -> bool:
    return tuning.matches(emission.frequency_hz, emission.final.rbw_hz)


def _doubt_of(
    emission: Emission, shortfalls_db: Sequence[tuple[Tuning, Pattern, float]]
) -> Doubt | None:
    own = [(db, pattern) for tuning, pattern, db in shortfalls_db if _is_at(emission, tuning)]
    if not own:
        return None
    shortfall_db, pattern = max(own, key=lambda pair: pair[0])
    if shortfall_db <= SCATTER_DB:
        return None
    # The direction that was missed has its own best height.
    coarse_db = [d.higher_db for d in doubts_of(emission.final) if d.code == "coarse-search"]
    reason = f"Near {pattern.strongest_deg:g}°, it may be {shortfall_db:.1f} dB higher."
    higher_db = shortfall_db + max(coarse_db, default=0.0)
    return Doubt("stronger-direction", reason, _MEASURE_THERE, higher_db)


def _doubt(run: LegRun, doubts: list[Doubt | None]) -> None:
    run.outcome.emissions = [
        each.rejudged(replace(each.final, doubts=(*each.final.doubts, doubt))) if doubt else each
        for each, doubt in zip(run.outcome.emissions, doubts, strict=True)
    ]
