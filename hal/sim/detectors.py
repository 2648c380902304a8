"""How a CISPR 16-1-1 receiver's filter and detectors answer pulses and noise."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hal.devices import Detector, Floats

NOISE_UNDER_PEAK_DB: dict[Detector, float] = {"peak": 0.0, "qp": 5.0, "av": 10.0}
# Beyond this many bandwidths from its centre, the filter is 150 dB down.
FILTER_REACH = 2.5

_GAUSSIAN = 4 * math.log(2)
_IMPULSE_BANDWIDTH = math.sqrt(math.pi / _GAUSSIAN)
_SAMPLES = 4096
_CHARGE_STEPS = 160
# Detector and meter have settled after this long, so longer pulses and gaps read the same.
_SETTLED_S = 5.0


@dataclass(frozen=True)
class Band:
    charge_s: float
    discharge_s: float
    meter_s: float
    # The charge time over the diode's own RC product (CISPR 16-1-1 annex A).
    charge_ratio: float


BAND_A = Band(0.045, 0.500, 0.160, 2.81)
BAND_B = Band(0.001, 0.160, 0.160, 3.95)
BAND_CD = Band(0.001, 0.550, 0.100, 4.07)


def band_at(frequency_hz: float) -> Band:
    if frequency_hz < 150e3:
        return BAND_A
    return BAND_B if frequency_hz < 30e6 else BAND_CD


def filter_gain(offset_hz: Floats, rbw_hz: float) -> Floats:
    """The voltage gain of a Gaussian filter that is `rbw_hz` wide at −6 dB."""
    return np.exp(offset_hz * offset_hz * (-_GAUSSIAN / rbw_hz**2))


@lru_cache(maxsize=1024)
def pulse_response(
    width_s: float, period_s: float, rbw_hz: float, detector: Detector, band: Band
) -> float:
    """The settled reading of a keyed carrier, as a fraction of the carrier's voltage."""
    impulse_hz = _IMPULSE_BANDWIDTH * rbw_hz
    if width_s >= period_s or period_s * impulse_hz < 0.5:
        # The filter smooths the pulses into their mean.
        return min(1.0, width_s / period_s)
    gap_s = min(period_s - width_s, _SETTLED_S)
    width_s = min(width_s, _SETTLED_S)
    period_s = width_s + gap_s
    if detector == "peak":
        return _envelope(0.0, width_s, period_s, impulse_hz)
    if detector == "av":
        duty = width_s / period_s
        harmonics = duty * np.sinc(duty * np.arange(_SAMPLES // 2 + 1))
        return _meter_top(harmonics.astype(np.complex128), period_s, band)
    voltage = _quasi_peak_voltage(width_s, period_s, impulse_hz, band)
    return _meter_top(np.fft.rfft(voltage) / _SAMPLES, period_s, band)


def impulse_response(period_s: float, rbw_hz: float, detector: Detector, band: Band) -> float:
    """The settled reading of repeated impulses, as a fraction of one impulse's peak."""
    # So brief a pulse is an impulse to the filter, and comes out this fraction of its height.
    brief = 1e-3
    width_s = brief / (_IMPULSE_BANDWIDTH * rbw_hz)
    return pulse_response(width_s, period_s, rbw_hz, detector, band) / brief


def _envelope(t_s: float, width_s: float, period_s: float, impulse_hz: float) -> float:
    """The filter's output `t_s` after the middle of a pulse, with its neighbours' tails."""
    steepness = math.sqrt(math.pi) * impulse_hz
    return sum(
        math.erf(steepness * (t_s + n * period_s + width_s / 2)) / 2
        - math.erf(steepness * (t_s + n * period_s - width_s / 2)) / 2
        for n in range(-4, 5)
    )


def _quasi_peak_voltage(width_s: float, period_s: float, impulse_hz: float, band: Band) -> Floats:
    """One settled period of the capacitor's voltage, scaled so that a steady carrier gives 1."""
    busy_s = min(period_s, width_s + 3 / impulse_hz)
    # The capacitor is full after 25 charge times, and holds for the rest of a longer pulse.
    step_s = min(busy_s, 25 * band.charge_s) / _CHARGE_STEPS
    times_s = [n * step_s for n in range(_CHARGE_STEPS + 1)]
    drive = [
        _envelope(t_s + (step_s - busy_s) / 2, width_s, period_s, impulse_hz)
        for t_s in times_s[:-1]
    ]
    kept = math.exp(-(period_s - busy_s) / band.discharge_s)
    charge = _settle(drive, step_s, kept, band)
    full = _settle([1.0], step_s, 1.0, band)[-1]
    t_s = np.arange(_SAMPLES) * (period_s / _SAMPLES)
    decay = np.exp(-np.maximum(t_s - busy_s, 0.0) / band.discharge_s)
    return np.asarray(np.interp(t_s, times_s, charge) * decay / full, dtype=np.float64)


def _settle(drive: list[float], step_s: float, kept: float, band: Band) -> list[float]:
    """The voltages through a pulse, from the start that the discharge after it returns to."""
    diode_s = band.charge_s / band.charge_ratio
    low, high = 0.0, max(drive)
    for _ in range(24):
        voltage = (low + high) / 2
        trace = [voltage]
        for envelope in drive:
            slope = -voltage / band.discharge_s
            if envelope > voltage:
                # The diode conducts only over this angle each side of the carrier's crest.
                angle = math.acos(voltage / envelope)
                slope += (envelope * math.sin(angle) - voltage * angle) / (math.pi * diode_s)
            voltage += slope * step_s
            trace.append(voltage)
        low, high = (trace[0], high) if voltage * kept > trace[0] else (low, trace[0])
    return trace


def _meter_top(harmonics: NDArray[np.complex128], period_s: float, band: Band) -> float:
    """The furthest swing of a critically damped meter under a periodic drive."""
    omega = np.arange(len(harmonics)) * (math.tau / period_s)
    swing = np.fft.irfft(harmonics / (1 + 1j * omega * band.meter_s) ** 2) * _SAMPLES
    return min(1.0, float(swing.max()))
