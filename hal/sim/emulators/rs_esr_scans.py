"""What an emulated R&S receiver makes of its scan table. `n` is the number of a range."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hal.devices import Floats
from hal.sim.emulators.scpi_values import ScpiError

Values = Mapping[str, Any]

_MOST_POINTS = 4_000_000
_SEGMENT_HZ = 30e6
_MOST_SEGMENT_STEPS = 16_000
_RETUNE_S = 0.002


def dwells_of(values: Values, n: str, points: int) -> tuple[int, int, float]:
    """How many points share a dwell, how many dwells there are, and the time for each."""
    dwell_s = values[f"time_s{n}"]
    if values["scan_mode"] != "TDOM":
        return 1, points, dwell_s
    together = min(int(_SEGMENT_HZ // _step_hz(values, n)), _MOST_SEGMENT_STEPS)
    return together, max(1, math.ceil((points - 1) / together)), dwell_s + _RETUNE_S


def measuring_s(values: Values, ranges: dict[str, Floats]) -> float:
    return sum(math.prod(dwells_of(values, n, len(hz))[1:]) for n, hz in ranges.items())


def _step_hz(values: Values, n: str) -> float:
    fixed = values["scan_mode"] == "TDOM"
    return float(values[f"rbw_hz{n}"] / 4 if fixed else values[f"step_hz{n}"])


def scan_ranges(values: Values) -> dict[str, Floats]:
    """Each range ends on its last whole step, which can be short of its stop frequency."""
    ranges: dict[str, Floats] = {}
    reached_hz, total = 0.0, 0
    for n in map(str, range(1, int(values["ranges"]) + 1)):
        start_hz = max(values[f"start_hz{n}"], values["start_hz"])
        stop_hz = min(values[f"stop_hz{n}"], values["stop_hz"])
        points = int((stop_hz - start_hz) // _step_hz(values, n)) + 1
        total += points
        if not reached_hz <= start_hz < stop_hz or total > _MOST_POINTS:
            raise ScpiError(-221)
        ranges[n] = start_hz + _step_hz(values, n) * np.arange(points)
        reached_hz = stop_hz
    return ranges
