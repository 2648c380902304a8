"""Evaluated traces, judged anew: the stored ones go through the evaluation again."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.cispr.evaluation import evaluate, follows_from_limit
from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.outcome import Finding, Json, Outcome
from controller.cispr.ranges import Range, uncovered
from controller.cispr.scans import Imported
from controller.cispr.trace import Acquisition, Trace
from controller.cispr.trace_coverage import coverage_departures
from controller.cispr.transducers import Chain, Transducer
from controller.cispr.units import Unit, format_range
from controller.errors import InputError
from controller.methods.stages.parts import absorb
from controller.station.anew.stored import trace_of, unsuited, with_role
from controller.store.series import Series

_OF_COVERAGE = ("range", "conditional-bands")
_SETTINGS_UNREAD = Finding(
    "settings-unread",
    "These traces were stored without what their files say of overload, sweep time and video "
    "bandwidth, and a raw column may have been judged in place of a corrected one.",
    "Give their files to `emcsite evaluate` again.",
)


def judge_imported(
    result: Json, series: Sequence[Series], old: LimitSet, new: LimitSet, outcome: Outcome
) -> list[Range]:
    """Returns the ranges that have readings.

    `outcome` comes with the stored findings and departures, and loses those of the old limit.
    """
    if (how := result["setup"].get("evaluation")) is None:
        raise InputError(
            f"Run {result['run_id']} does not record how its traces were taken. "
            "Give their files to `emcsite evaluate` again."
        )
    chain = Chain(
        tuple(
            Transducer(
                each.about["name"],
                each.about["kind"],
                each.columns["frequency_hz"],
                each.columns["value_db"],
            )
            for each in with_role(series, "transducer")
        )
    )
    traces_json = result["setup"]["traces"]
    outcome.findings[:] = [each for each in outcome.findings if not follows_from_limit(each)]
    outcome.departures[:] = [each for each in outcome.departures if each.code not in _OF_COVERAGE]
    if not all("acquisition" in each for each in traces_json):
        outcome.findings.append(_SETTINGS_UNREAD)
    stated = Geometry(how["distance_m"], high_ambient=how["high_ambient"])
    # A distance that was taken to be the first limit's own does not move with the limit.
    groups: dict[float | None, list[tuple[Trace, Trace | None]]] = defaultdict(list)
    for own, following in zip(series, [*series[1:], None], strict=True):
        if own.about["role"] != "imported":
            continue
        alike = [each for each in traces_json if each["name"] == own.about["name"]]
        unit = Unit(alike[0]["unit"])
        trace = replace(
            _uncorrected(own, chain, unit),
            finals=all(each["finals"] for each in alike),
            calibrated=all(each["calibrated"] for each in alike),
        )
        if settings := alike[0].get("acquisition"):
            trace = replace(trace, acquisition=Acquisition.from_json(settings))
        off = following if following and following.about["role"] == "ambient" else None
        lines = old.lines(trace.start_hz, trace.stop_hz, stated)
        for distance_m in {span.distance_m for line in lines for span in line.spans}:
            groups[distance_m].append((trace, _uncorrected(off, chain, unit) if off else None))
    for distance_m, pairs in groups.items():
        traces, ambients = [on for on, _ in pairs], [off for _, off in pairs if off]
        geometry = replace(stated, distance_m=distance_m)
        try:
            part = evaluate(Imported(traces, new, chain, ambients, geometry, None, how["gapless"]))
        except InputError as refusal:
            outcome.findings.append(unsuited(refusal))
            continue
        part.spectra = [each for each in part.spectra if each.role == "limit"]
        part.findings = [each for each in part.findings if each.code != "no-limit"]
        part.departures = [each for each in part.departures if each.code not in _OF_COVERAGE]
        absorb(outcome, part, "", {})
    # Points that had no limit were not kept. The caller reports what lies beyond the old one.
    beyond_hz = uncovered((0.0, math.inf), [(s.start_hz, s.stop_hz) for s in old.segments])
    spans_hz = [(each["start_hz"], each["stop_hz"]) for each in traces_json]
    swept_hz = [
        (start_hz, stop_hz)
        for each, span_hz in zip(traces_json, spans_hz, strict=True)
        for start_hz, stop_hz in each.get("swept_hz", [span_hz])
    ]
    outcome.departures += coverage_departures(new, [*swept_hz, *beyond_hz])
    for each, span_hz in zip(traces_json, spans_hz, strict=True):
        judged_by = old.for_unit(Unit(each["unit"]) if chain.sensor is None else chain.unit)
        outcome.findings += _not_kept(each["name"], uncovered(span_hz, beyond_hz), judged_by, new)
    return [kept for each in spans_hz for kept in uncovered(each, beyond_hz)]


def _not_kept(name: str, spans_hz: list[Range], old: LimitSet, new: LimitSet) -> list[Finding]:
    """Where the old limit was for another unit or for other equipment, and the new one applies."""
    kept_hz = [(s.start_hz, s.stop_hz) for s in old.segments if s.applies_to == "all"]
    free_hz = uncovered((0.0, math.inf), [(s.start_hz, s.stop_hz) for s in new.segments])
    return [
        Finding(
            "range",
            f"The points of {name} from {format_range(*gap)} had no limit, and were not stored.",
            _SETTINGS_UNREAD.advice,
        )
        for span_hz in spans_hz
        for gap in uncovered(span_hz, [*kept_hz, *free_hz])
    ]


def _uncorrected(series: Series, chain: Chain, unit: Unit) -> Trace:
    trace = trace_of(series)
    zero = replace(trace, level_db=np.zeros(len(trace.level_db)), unit=unit)
    return replace(zero, level_db=trace.level_db - chain.correct(zero).to(trace.unit).level_db)
