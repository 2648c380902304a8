"""Evaluated traces, judged anew: the stored ones go through the evaluation again."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.cispr.evaluation import evaluate
from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.outcome import Json, Outcome
from controller.cispr.ranges import Range, uncovered
from controller.cispr.scans import Imported
from controller.cispr.trace import Trace
from controller.cispr.transducers import Chain, Transducer
from controller.cispr.units import Unit
from controller.errors import InputError
from controller.methods.stages.parts import absorb
from controller.station.anew.stored import trace_of, unsuited, with_role
from controller.store.series import Series


def judge_imported(
    result: Json, series: Sequence[Series], old: LimitSet, new: LimitSet, outcome: Outcome
) -> list[Range]:
    """Returns the ranges that have readings."""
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
    stated = Geometry(how["distance_m"], high_ambient=how["high_ambient"])
    # A distance that was taken to be the first limit's own does not move with the limit.
    groups: dict[float | None, list[tuple[Trace, Trace | None]]] = defaultdict(list)
    for own, following in zip(series, [*series[1:], None], strict=True):
        if own.about["role"] != "imported":
            continue
        alike = [each for each in result["setup"]["traces"] if each["name"] == own.about["name"]]
        unit = Unit(alike[0]["unit"])
        trace = replace(
            _uncorrected(own, chain, unit),
            finals=all(each["finals"] for each in alike),
            calibrated=all(each["calibrated"] for each in alike),
        )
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
        absorb(outcome, part, "", {})
    # Points that had no limit were not kept.
    old_hz = [(each.start_hz, each.stop_hz) for each in old.segments]
    spans_hz = [(each["start_hz"], each["stop_hz"]) for each in result["setup"]["traces"]]
    return [kept for each in spans_hz for kept in uncovered(each, uncovered(each, old_hz))]


def _uncorrected(series: Series, chain: Chain, unit: Unit) -> Trace:
    trace = trace_of(series)
    zero = replace(trace, level_db=np.zeros(len(trace.level_db)), unit=unit)
    return replace(zero, level_db=trace.level_db - chain.correct(zero).to(trace.unit).level_db)
