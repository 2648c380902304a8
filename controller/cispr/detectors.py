"""Detectors, and what a reading with one says about a reading with another."""

from typing import Literal

# "av" is CISPR's linear average.
Detector = Literal["peak", "qp", "av", "rms", "sample", "log-av", "min"]
LimitDetector = Literal["peak", "qp", "av"]

DETECTOR_NAMES: dict[Detector, str] = {
    "peak": "peak",
    "qp": "quasi-peak",
    "av": "average",
    "rms": "RMS",
    "sample": "sample",
    "log-av": "log-average",
    "min": "minimum",
}

# For each limit, the detectors that never read lower than its own, nearest first.
PROVES: dict[LimitDetector, tuple[Detector, ...]] = {
    "peak": ("peak",),
    "qp": ("qp", "peak"),
    "av": ("av", "qp", "peak"),
}

# And those that never read higher.
DISPROVES: dict[LimitDetector, tuple[Detector, ...]] = {
    "peak": ("peak", "qp", "rms", "av", "sample", "log-av", "min"),
    "qp": ("qp", "av", "log-av", "min"),
    "av": ("av", "log-av", "min"),
}
