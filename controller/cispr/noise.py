"""What noise adds to a peak reading. Its envelope is Rayleigh, and its level here is the rms."""

import math
from typing import TypeVar

import numpy as np

from controller.cispr.units import Floats

Level = TypeVar("Level", float, Floats)

# A Gaussian filter's noise bandwidth, as a share of its width at −6 dB.
NOISE_BANDWIDTH = 0.75
# What noise adds to a line under each detector, in its rms. To a peak it adds this much at most.
ADDED_RMS = {"peak": 3.0, "qp": 1.0, "av": 0.0}
# Nothing is taken off a level beyond this share of it.
_LEAST_SHARE = 0.01


def rms_of(peak_volts: Floats, deviation_volts: Floats) -> Floats:
    """From the mean and the standard deviation of peak readings, whatever their dwell.

    The highest of n squares of the envelope has a mean near ln n and a deviation of π/√6.
    """
    return np.sqrt(peak_volts * deviation_volts * (2 * math.sqrt(6) / math.pi))


def with_noise_db(level_db: Level, noise_db: Level, times: float) -> Level:
    """With so many times the noise's voltage added, or taken off if `times` is negative."""
    share = 1 + times * 10 ** ((noise_db - level_db) / 20)
    changed_db: Level = level_db + 20 * np.log10(np.maximum(share, _LEAST_SHARE))
    return changed_db


def longer_hold_db(level_db: Level, noise_db: Level, times_longer: float) -> Level:
    """What the peak of noise grows to when it is held so many times longer."""
    added = math.log(times_longer) * 10 ** ((noise_db - level_db) / 10)
    held_db: Level = level_db + 10 * np.log10(1 + added)
    return held_db


def line_in_noise_db(peak_db: Floats, noise_db: float, dwell_s: float, rbw_hz: float) -> Floats:
    """The steady line that gives these peak readings on average: at least half the noise."""
    logarithm = math.log(max(NOISE_BANDWIDTH * rbw_hz * dwell_s, 1.0))
    # The highest of so many samples: the square of the envelope, and its part in phase.
    square, in_phase = logarithm + 0.58, max(0.0, math.sqrt(logarithm) - 0.42)
    excess = np.maximum(10 ** ((peak_db - noise_db) / 10) - square, 0.0)
    line = np.maximum(np.sqrt(excess + in_phase**2) - in_phase, 0.5)
    return np.asarray(noise_db + 20 * np.log10(line))


def jitter_rms(dwell_s: float, rbw_hz: float) -> float:
    """The standard deviation of a line's peak readings, in rms of the noise."""
    return 0.7 / math.sqrt(1 + 1.1 * math.log(max(NOISE_BANDWIDTH * rbw_hz * dwell_s, 1.0)))
