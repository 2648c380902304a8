"""Judging exported traces, from their files to a result."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from controller.cispr.detectors import Detector
from controller.cispr.evaluation import evaluate
from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.outcome import Departure, Json
from controller.cispr.ranges import Range
from controller.cispr.scans import Imported
from controller.cispr.trace import Trace
from controller.cispr.trace_coverage import swept_ranges
from controller.cispr.transducers import Chain, Kind, Transducer
from controller.cispr.units import format_frequency, format_range
from controller.errors import InputError
from controller.formats.limit_files import load_limits_or_file
from controller.formats.traces import read_traces
from controller.formats.transducers import read_transducer
from controller.station import results
from controller.station.columns import ColumnChoices
from controller.store.series import Series


def evaluate_files(
    paths: Sequence[Path],
    limit_id: str,
    *,
    transducers: Sequence[tuple[Kind, Path]] = (),
    ambient_paths: Sequence[Path] = (),
    geometry: Geometry | None = None,
    range_hz: tuple[float, float] = (0.0, float("inf")),
    detector: Detector | None = None,
    gapless: bool = False,
    freq_unit: str | None = None,
    unit: str | None = None,
    columns: Sequence[str] = (),
    polarization: Literal["horizontal", "vertical"] | None = None,
) -> tuple[Json, list[Series]]:
    choices = ColumnChoices(columns)

    def read_file(path: Path) -> list[Trace]:
        return choices.read(
            path,
            lambda column: read_traces(
                path,
                freq_unit=freq_unit,
                unit=unit,
                column=column,
                prefer_corrected=not choices.has_number,
            ),
        )

    def read(files: Sequence[Path]) -> list[Trace]:
        # A file that is named twice is still one measurement, and speaks for one line only.
        distinct = {os.path.realpath(path): path for path in files}.values()
        names = Counter(path.name for path in distinct)
        return [
            trace if names[path.name] == 1 else replace(trace, name=f"{path.parent}/{trace.name}")
            for path in distinct
            for trace in read_file(path)
        ]

    def read_table(kind: Kind, path: Path) -> Transducer:
        return choices.read(
            path,
            lambda column: read_transducer(
                path, kind, needed_hz, column=column, polarization=polarization
            ),
        )

    whole = read(paths)
    traces = [part for trace in whole if (part := trace.between(*range_hz))]
    if not traces:
        raise InputError(f"No trace has a point from {format_range(*range_hz)}. Widen the range.")
    span_hz = min(t.start_hz for t in traces), max(t.stop_hz for t in traces)
    limits = load_limits_or_file(limit_id, needed_hz=span_hz, freq_unit=freq_unit)
    # A table need cover only what has a limit.
    lowest_hz = max(min(t.start_hz for t in traces), min(s.start_hz for s in limits.segments))
    highest_hz = min(max(t.stop_hz for t in traces), max(s.stop_hz for s in limits.segments))
    needed_hz = (lowest_hz, highest_hz)
    tables = [] if lowest_hz > highest_hz else transducers
    chain = Chain(tuple(read_table(kind, path) for kind, path in tables))
    imported = Imported(
        traces, limits, chain, read(ambient_paths), geometry or Geometry(), detector, gapless
    )
    choices.require_all_used()
    outcome = evaluate(imported)
    if any(t.start_hz < range_hz[0] or range_hz[1] < t.stop_hz for t in whole):
        judged = format_range(min(t.start_hz for t in traces), max(t.stop_hz for t in traces))
        outcome.notes.append(f"Points outside {judged} are left out, as asked.")
    outcome.departures += _cut_off(whole, range_hz, limits)
    result = results.with_outcome(results.new_result(None, None, "running"), outcome, "completed")
    result["setup"] |= {
        "limits": results.limits_json([limits]),
        "traces": [
            {"name": t.name, "start_hz": t.start_hz, "stop_hz": t.stop_hz, "unit": t.unit.value}
            | {"finals": t.finals, "calibrated": t.calibrated}
            | {"swept_hz": list(map(list, swept_ranges(t))), "acquisition": t.acquisition.as_json()}
            for t in traces
        ],
        "evaluation": {
            "distance_m": imported.geometry.distance_m,
            "high_ambient": imported.geometry.high_ambient,
            "gapless": gapless,
        },
    }
    return result, results.series_of(outcome, chain.parts)


def _cut_off(whole: Sequence[Trace], range_hz: Range, limits: LimitSet) -> list[Departure]:
    """One for each end at which --start or --stop took points that have a limit."""
    texts = []
    shares = [
        share for t in whole for s in limits.segments if (share := t.between(s.start_hz, s.stop_hz))
    ]
    if any(share.start_hz < range_hz[0] for share in shares):
        texts.append(f"--start left out the points under {format_frequency(range_hz[0])}.")
    if any(share.stop_hz > range_hz[1] for share in shares):
        texts.append(f"--stop left out the points over {format_frequency(range_hz[1])}.")
    return [Departure("cut-off", limits.source, text) for text in texts]
