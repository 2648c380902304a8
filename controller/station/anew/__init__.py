"""A stored run judged by another limit set, without measuring again.

A run searches and reads most closely where its own limit is near. So a level under the new limit
is not enough for a pass: the run must also have looked there as closely as the new limit asks.
"""

from collections.abc import Sequence

from controller import wall
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Finding, Json, Outcome
from controller.errors import InputError
from controller.formats.limit_files import load_limits_or_file
from controller.station import results
from controller.station.anew.coverage import check_range, refuse_bands
from controller.station.anew.imported import judge_imported
from controller.station.anew.measured import judge_measured
from controller.station.anew.stored import stored_departures, with_role
from controller.station.anew.stored_parts import limit_set
from controller.store.runs import Store
from controller.store.series import Series

# They quote the first limit's figures.
_OUTDATED = (
    *("high_ambients", "resolved_ambients", "sensitivity", "remeasure", "substitution"),
    *("standard", "class_met", "class_a_warning", "not_tested", "bands", "bands_left_out"),
    *("apd", "apd_method", "peak_finals", "ambient_readings"),
)
_WITHOUT_LIMIT = ("jog", "reference-check", "site-attenuation")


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
    new, first = load_limits_or_file(limit_id), _first_limit(result)
    outcome = Outcome()
    outcome.notes.append(
        f"Judged anew against {new.id} from the stored readings; nothing was measured again. "
        f"Against {first}, the verdict was {result['verdict']}."
    )
    outcome.note_limits(new)
    judge = judge_measured if "plan" in result["setup"] else _judge_imported
    judge(result, series, new, outcome)
    about_old = [note for each in result["setup"]["limits"] for note in limit_set(each).notes]
    outcome.notes += [
        f"Against {first}: {note}" if "limit" in note else note
        for note in result["notes"]
        if note not in about_old and note not in outcome.notes
    ]
    kept = {key: value for key, value in result["details"].items() if key not in _OUTDATED}
    outcome.details, outcome.reach = kept | outcome.details, result.get("reach")
    judged = result | outcome.as_json()
    judged["setup"] = result["setup"] | {"limits": results.limits_json([new])}
    judged["judged_anew"] = {
        "at": wall.label(),
        "limit": new.id,
        "original_limit": first,
        "original_verdict": result["verdict"],
    }
    others = [each for each in series if each.about["role"] != "limit"]
    return judged, [*results.series_of(Outcome(spectra=outcome.spectra), ()), *others]


def _first_limit(result: Json) -> str:
    setup = result["setup"]
    if "plan" not in setup:
        return str(setup["limits"][0]["id"])
    return str(setup["plan"].get("limit") or result["details"]["standard"])


def _judge_imported(
    result: Json, series: Sequence[Series], new: LimitSet, outcome: Outcome
) -> None:
    refuse_bands(new)
    old = limit_set(result["setup"]["limits"][0])
    outcome.findings += [Finding(**each) for each in result["findings"]]
    outcome.departures += stored_departures(result)
    check_range([old], new, judge_imported(result, series, old, new, outcome), outcome)


def _require_judgeable(result: Json) -> None:
    name, plan = f"Run {result['run_id']}", result["setup"].get("plan")
    if plan and plan["method"] in _WITHOUT_LIMIT:
        raise InputError(
            f"{name} used the method {plan['method']}, which holds no emissions to a limit. "
            "Leave --limit out."
        )
    if result["status"] != "completed":
        raise InputError(
            f"{name} has the status {result['status']}, so no limit gives it a verdict. "
            "Name a completed run."
        )
