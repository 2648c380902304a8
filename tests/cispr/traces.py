"""Made-up traces. At 100 MHz the limit is 30 dBµV/m, and the bandwidth 120 kHz."""

from dataclasses import replace

import numpy as np

from controller.cispr.evaluation import evaluate
from controller.cispr.scans import Imported
from controller.cispr.trace import Acquisition, Trace
from controller.cispr.units import Unit
from controller.formats.limit_files import load_limits

CLASS_B, MAINS = load_limits("ks-x-3141-b"), load_limits("cispr22-b-mains")


def trace(detector, tops=None, *, start_hz=100e6, step_hz=60e3, count=100, rbw_hz=None):
    level_db = np.zeros(count)
    for index, top_db in (tops or {}).items():
        level_db[index] = top_db
    unit = Unit.DBUV if start_hz < 30e6 else Unit.DBUV_M
    return Trace("t", start_hz + step_hz * np.arange(count), level_db, unit, detector, rbw_hz)


def mains(detector, tops=None, step_hz=4.5e3):
    """Where the limits are 56 dBµV quasi-peak and 46 average."""
    return trace(detector, tops, start_hz=1e6, step_hz=step_hz)


def taken_with(each, **settings):
    return replace(each, acquisition=Acquisition(**settings))


def judged(*traces, limits=CLASS_B, **options):
    return evaluate(Imported(list(traces), limits, **options))


def verdict(*traces, **options):
    return judged(*traces, **options).verdict
