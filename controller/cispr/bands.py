"""CISPR's frequency bands, their bandwidths and the least time that a scan may take."""

import math
from dataclasses import dataclass

from controller.cispr.detectors import LimitDetector


@dataclass(frozen=True)
class Band:
    name: str
    start_hz: float
    stop_hz: float
    rbw_hz: float
    # The fastest scan rates: CISPR 16-2-3 Table 1, and annex D for the CISPR average.
    rates_s_per_hz: dict[LimitDetector, float]
    # With a plain average and a video bandwidth of 100 Hz: Table D.1.
    average_hz_per_s: float

    @property
    def average_dwell_s(self) -> float:
        return self.rbw_hz / 2 / self.average_hz_per_s

    @property
    def meter_dwell_s(self) -> float:
        """For the CISPR average's meter (D.3). Above 1 GHz, its time constant is band C/D's."""
        return (self if "av" in self.rates_s_per_hz else BAND_CD).least_dwell_s("av")

    def least_scan_time_s(self, detector: LimitDetector, span_hz: float) -> float:
        return self.rates_s_per_hz[detector] * span_hz

    def least_dwell_s(self, detector: LimitDetector) -> float:
        """On each step of RBW/2 (6.5.3)."""
        return self.least_scan_time_s(detector, self.rbw_hz / 2)


BAND_A = Band("A", 9e3, 150e3, 200.0, {"peak": 0.1 / 1e3, "qp": 20 / 1e3, "av": 8.9 / 1e3}, 17.4e3)
BAND_B = Band("B", 150e3, 30e6, 9e3, {"peak": 0.1 / 1e6, "qp": 200 / 1e6, "av": 172 / 1e6}, 0.9e6)
BAND_CD = Band("C/D", 30e6, 1e9, 120e3, {"peak": 1e-3 / 1e6, "qp": 20 / 1e6, "av": 8.3 / 1e6}, 12e6)
# Table 1 stops at 1 GHz. Band C/D's peak rate is far slower than a 1 MHz filter needs.
# Its average rate is that of equation D.2.
BAND_E = Band("E", 1e9, 18e9, 1e6, {"peak": 1e-3 / 1e6}, 100e6)
BANDS = (BAND_A, BAND_B, BAND_CD, BAND_E)


def split_by_band(start_hz: float, stop_hz: float) -> list[tuple[Band, float, float]]:
    """A range's share of each band. One that only touches a band has no share in it.

    The outermost bands take whatever lies beyond them.
    """
    shares = []
    for band in BANDS:
        low_hz = max(start_hz, 0.0 if band is BANDS[0] else band.start_hz)
        high_hz = min(stop_hz, math.inf if band is BANDS[-1] else band.stop_hz)
        if low_hz < high_hz or start_hz == stop_hz == low_hz == high_hz:
            shares.append((band, low_hz, high_hz))
    return shares


def step_loss_db(step_hz: float, rbw_hz: float) -> float:
    """How low a line reads midway between two points, through a Gaussian filter."""
    return 20 * math.log10(2) * (step_hz / rbw_hz) ** 2
