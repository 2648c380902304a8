"""A stored run judged by another limit set, without measuring again.

A run searches and reads most closely where its own limit is near. So a level under the new limit
is not enough for a pass: the run must also have looked there as closely as the new limit asks.
"""

from collections.abc import Sequence

from controller import wall
from controller.cispr.departures import range_departures
from controller.cispr.limits import LimitSet, Segment
from controller.cispr.outcome import Departure, Finding, Json, Outcome
from controller.cispr.ranges import Range, uncovered
from controller.cispr.units import Unit, format_range
from controller.errors import InputError
from controller.formats.limit_files import load_limits_or_file
from controller.station import results
from controller.station.anew.imported import judge_imported
from controller.station.anew.measured import METHODS, judge_measured
from controller.station.anew.stored import stored_departures, with_role
from controller.store.runs import Store
from controller.store.series import Series

# They quote the first limit's figures.
_OUTDATED = ("high_ambients", "resolved_ambients", "sensitivity", "remeasure")


def stored_anew(store: Store, run: str, limit_id: str) -> tuple[Json, list[Series]]:
    result = store.result(run)
    _require_judgeable(result)
    series = store.series(result["run_id"])
    # A run's path is its last series. A sweep that is missing could hold a peak over the limit.
    cut_short = "plan" in result["setup"] and not with_role(series, "path")
    if cut_short or store.lacks_series(result["run_id"]):
        raise InputError(
            f"Some spectra of run {result['run_id']} are not in {store.folder}. Judge it at its "
            "site, or once they have all arrived."
        )
    return judged_anew(result, series, limit_id)


def judged_anew(result: Json, series: Sequence[Series], limit_id: str) -> tuple[Json, list[Series]]:
    """New values; those given are left as they are."""
    _require_judgeable(result)
    old, new = _limit_set(result["setup"]["limits"][0]), load_limits_or_file(limit_id)
    if any(segment.applies_to != "all" for segment in new.segments):
        raise InputError(
            f"{new.id} has bands that bind only some equipment. Measure them with a plan whose "
            "method is prohibited-bands."
        )
    outcome = Outcome(departures=stored_departures(result))
    outcome.findings += [Finding(**each) for each in result["findings"]]
    outcome.notes += [
        f"Judged anew against {new.id} from the stored readings; nothing was measured again. "
        f"Against {old.id}, the verdict was {result['verdict']}.",
        *new.notes,
    ]
    judge = judge_measured if "plan" in result["setup"] else judge_imported
    measured_hz = judge(result, series, old, new, outcome)
    _check_range(old, new, measured_hz, outcome)
    outcome.notes += [
        f"Against {old.id}: {note}" if "limit" in note else note
        for note in result["notes"]
        if note not in old.notes and note not in outcome.notes
    ]
    kept = {key: value for key, value in result["details"].items() if key not in _OUTDATED}
    outcome.details, outcome.reach = kept | outcome.details, result.get("reach")
    judged = result | outcome.as_json()
    judged["setup"] = result["setup"] | {"limits": results.limits_json([new])}
    judged["judged_anew"] = {
        "at": wall.label(),
        "limit": new.id,
        "original_limit": old.id,
        "original_verdict": result["verdict"],
    }
    others = [each for each in series if each.about["role"] != "limit"]
    return judged, [*results.series_of(Outcome(spectra=outcome.spectra), ()), *others]


def _require_judgeable(result: Json) -> None:
    name, plan = f"Run {result['run_id']}", result["setup"].get("plan")
    if plan and plan["method"] not in METHODS:
        raise InputError(
            f"{name} used the method {plan['method']}, which does not hold emissions to one limit "
            f"line. Leave --limit out; it is for {', '.join(METHODS)} and evaluated traces."
        )
    if result["status"] != "completed":
        raise InputError(
            f"{name} has the status {result['status']}, so no limit gives it a verdict. "
            "Name a completed run."
        )


def _limit_set(stored: Json) -> LimitSet:
    segments = tuple(Segment(**each | {"unit": Unit(each["unit"])}) for each in stored["segments"])
    fields: Json = stored | {"segments": segments}
    return LimitSet(**fields)


def _check_range(old: LimitSet, new: LimitSet, measured_hz: list[Range], outcome: Outcome) -> None:
    """What the plan left out of its own limit's range stays left out. The rest is lacking."""
    old_hz, new_hz = ([(s.start_hz, s.stop_hz) for s in each.segments] for each in (old, new))
    whole_hz = min(new_hz)[0], max(stop_hz for _, stop_hz in new_hz)
    unlimited_hz = uncovered(whole_hz, new_hz)
    for gap in uncovered(whole_hz, [*unlimited_hz, *measured_hz, *old_hz]):
        outcome.departures += range_departures(gap, [], new.source)
        outcome.findings.append(
            Finding(
                "range",
                f"{new.id} has a limit from {format_range(*gap)}, where this run has no readings.",
                "Measure that range.",
            )
        )
    for gap in uncovered(whole_hz, [*unlimited_hz, *measured_hz]):
        outcome.notes.append(f"This run did not measure from {format_range(*gap)}.")
    for gap in (gap for each in measured_hz for gap in uncovered(each, new_hz)):
        text = f"{new.id} has no limit from {format_range(*gap)}; those readings are left out."
        outcome.departures.append(Departure("no-limit", new.source, text))
    if not outcome.judged_hz and not outcome.findings:
        outcome.findings.append(
            Finding(
                "no-limit",
                f"{new.id} has no limit anywhere in this run's range.",
                "Choose another limit set.",
            )
        )
