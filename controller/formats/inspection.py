"""What kind a file is, and how it is read."""

from pathlib import Path
from typing import Any

from controller.cispr.trace import Trace
from controller.formats.calibration_kinds import describe_table
from controller.formats.traces import is_instrument_export, is_sdr_log, read_traces


def inspect_file(
    path: Path, freq_unit: str | None = None, unit: str | None = None
) -> dict[str, Any]:
    """The first trace or column, in the file's own unit, with the rest under `others`."""
    if not is_instrument_export(path) and (table := describe_table(path, freq_unit, unit)):
        return table
    # No unit makes such a log calibrated.
    unit = None if is_sdr_log(path) else unit
    first, *others = read_traces(path, freq_unit=freq_unit, unit=unit, every_column=True)
    kind = "result-table" if first.finals else "trace"
    return {"kind": kind, **_describe(first), "others": [_describe(trace) for trace in others]}


def _describe(trace: Trace) -> dict[str, Any]:
    highest = int(trace.level_db.argmax())
    return {
        "name": trace.name,
        "points": len(trace.frequency_hz),
        "f_first_hz": trace.start_hz,
        "f_last_hz": trace.stop_hz,
        "unit": trace.unit.value if trace.calibrated else "dB (uncalibrated)",
        "max_value": float(trace.level_db[highest]),
        "f_at_max_hz": float(trace.frequency_hz[highest]),
        "detector": trace.detector,
        "rbw_hz": trace.rbw_hz,
        "acquisition": trace.acquisition.as_json(),
        "notes": list(trace.notes),
    }
