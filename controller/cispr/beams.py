"""What an antenna sees above 1 GHz: CISPR 16-2-3 7.3.2, 7.3.6.1 and Table 2."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from controller.cispr.ranges import Range
from controller.cispr.units import LIGHT_M_S

USUAL_DISTANCE_M, CLOSEST_M, FURTHEST_M = 3.0, 1.0, 10.0
SCAN_M = (1.0, 4.0)
# A range is not cut this near to another cut, or to its end.
LEAST_PART_HZ = 20e6
_TABLE_2_M = {
    1e9: 1.15,
    2e9: 0.63,
    4e9: 0.63,
    6e9: 0.48,
    8e9: 0.44,
    14e9: 0.44,
    16e9: 0.09,
    18e9: 0.09,
}


def width_m(distance_m: float, beamwidth_deg: float) -> float:
    """Equation 10: w, the line at the EUT that the 3 dB beamwidth spans."""
    return 2 * distance_m * math.tan(math.radians(beamwidth_deg / 2))


def least_width_m(frequency_hz: float) -> float:
    return float(np.interp(frequency_hz, list(_TABLE_2_M), list(_TABLE_2_M.values())))


def least_distance_m(aperture_m: float, frequency_hz: float) -> float:
    """D²/2λ of the antenna."""
    return aperture_m**2 * frequency_hz / (2 * LIGHT_M_S)


@dataclass(frozen=True)
class Width:
    frequency_hz: float
    beamwidth_deg: float
    w_m: float
    w_min_m: float

    @property
    def enough(self) -> bool:
        """Table 2 is rounded to centimetres, and its own beamwidths must meet it."""
        return round(self.w_m, 2) >= round(self.w_min_m, 2)


def widths(
    beamwidths_deg: tuple[tuple[float, float], ...],
    distance_m: float,
    start_hz: float,
    stop_hz: float,
) -> list[Width]:
    """At both ends of a range, and wherever the antenna's table or Table 2 has a row."""
    knots_hz, knots_deg = zip(*beamwidths_deg, strict=True)
    inner_hz = (at_hz for at_hz in (*knots_hz, *_TABLE_2_M) if start_hz < at_hz < stop_hz)
    rows = []
    for at_hz in sorted({start_hz, stop_hz, *inner_hz}):
        angle_deg = float(np.interp(at_hz, knots_hz, knots_deg))
        rows.append(Width(at_hz, angle_deg, width_m(distance_m, angle_deg), least_width_m(at_hz)))
    return rows


def split_by_placing(rows: list[Width], distance_m: float, tall_m: float) -> list[Range]:
    """The rows' range, cut wherever w passes the EUT's height, since the placing changes there."""
    holding_deg = 2 * math.degrees(math.atan(tall_m / (2 * distance_m)))
    edges_hz, stop_hz = [rows[0].frequency_hz], rows[-1].frequency_hz
    for below, above in itertools.pairwise(rows):
        if (below.w_m >= tall_m) == (above.w_m >= tall_m):
            continue
        share = (holding_deg - below.beamwidth_deg) / (above.beamwidth_deg - below.beamwidth_deg)
        at_mhz = (below.frequency_hz + share * (above.frequency_hz - below.frequency_hz)) / 1e6
        # Rounded into the part in which the beam holds the EUT.
        at_hz = 1e6 * (math.floor(at_mhz) if below.w_m >= tall_m else math.ceil(at_mhz))
        if edges_hz[-1] + LEAST_PART_HZ <= at_hz <= stop_hz - LEAST_PART_HZ:
            edges_hz.append(at_hz)
    return list(itertools.pairwise([*edges_hz, stop_hz]))


def heights_m(bottom_m: float, top_m: float, w_m: float) -> tuple[float, float]:
    """The antenna's lowest and highest: the EUT's middle, or a scan if it is taller than w."""
    if top_m - bottom_m <= w_m:
        return (bottom_m + top_m) / 2, (bottom_m + top_m) / 2
    return SCAN_M[0], min(max(top_m, SCAN_M[0]), SCAN_M[1])
