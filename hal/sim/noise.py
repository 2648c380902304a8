"""What each detector reads of a signal in Rayleigh noise, one reading at a time."""

import math
from functools import cache, lru_cache
from statistics import NormalDist

import numpy as np

from hal.devices import Detector, Floats
from hal.sim.detectors import NOISE_UNDER_PEAK_DB, band_at

# Noise levels are stated as peaks, which lie this far over the rms in a dwell of about 20 ms.
PEAK_OVER_RMS_DB = 9.0
# A Gaussian filter's noise bandwidth, as a share of its width at −6 dB.
NOISE_BANDWIDTH = 0.753
# A matched source at 290 K, in dBµV for each root hertz.
_THERMAL_DBUV = -67.0
_QUANTILES = 1 << 16
# A quasi-peak detector stands where the envelope is higher for this share of the time.
_QUASI_PEAK_SHARE = 0.081


def peak_floor_dbuv(noise_figure_db: float, rbw_hz: float) -> float:
    rms_dbuv = _THERMAL_DBUV + noise_figure_db + 10 * math.log10(NOISE_BANDWIDTH * rbw_hz)
    return rms_dbuv + PEAK_OVER_RMS_DB


def mean_square(power: Floats, detector: Detector) -> Floats:
    """Of noise whose usual reading with this detector has that power."""
    return power * 10 ** ((NOISE_UNDER_PEAK_DB[detector] - PEAK_OVER_RMS_DB) / 10)


def read_power(
    signal_power: Floats,
    noise_power: Floats,
    detector: Detector,
    *,
    tuned_hz: float,
    rbw_hz: float,
    dwell_s: float,
    chance: np.random.Generator,
) -> Floats:
    """The square of each reading. `noise_power` is the noise's mean square.

    A quantile of Rice's distribution is near √(s² + 2·s·z + r²), with r that quantile of the noise
    alone and z that of its part in phase with the signal. It is exact for no signal, and for a
    strong one.
    """
    samples, count = max(1.0, NOISE_BANDWIDTH * rbw_hz * dwell_s), len(noise_power)
    meter_s = band_at(tuned_hz).meter_s
    alone: Floats | float
    if detector == "peak":
        # One number is drawn several times quicker than an array of one.
        drawn = chance.integers(_QUANTILES, size=count if count > 1 else None, dtype=np.uint16)
        in_phase, alone = _highest_of(round(4 * math.log2(samples)))
        in_phase, alone = in_phase.take(drawn), alone.take(drawn)
    else:
        # The meter averages over its own time constant at most, and shows its furthest swing.
        averaged = max(1.0, NOISE_BANDWIDTH * rbw_hz * min(dwell_s, 4 * meter_s))
        in_phase, alone = chance.standard_normal(count) / math.sqrt(2 * averaged), math.pi / 4
        if detector == "qp":
            in_phase, alone = 4 * in_phase, -math.log(_QUASI_PEAK_SHARE)
        alone = alone * np.maximum(1 + in_phase * 0.74 / math.sqrt(alone), 0.1) ** 2
        if detector == "qp":
            in_phase += NormalDist().inv_cdf(1 - _QUASI_PEAK_SHARE) / math.sqrt(2)
    alone = alone * noise_power
    power = signal_power + 2 * in_phase * np.sqrt(signal_power * noise_power) + alone
    return np.asarray(np.maximum(power, alone / 4))


@lru_cache(maxsize=24)
def _highest_of(quarter_octaves: int) -> tuple[Floats, Floats]:
    """For evenly spaced quantiles of the highest of so many samples: z and r², over the rms."""
    share = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    squares = -np.log(-np.expm1(np.log(share) / 2 ** (quarter_octaves / 4)))
    in_phase = np.interp(np.log(squares), *_in_phase_by_square())
    return in_phase.astype(np.float32), squares.astype(np.float32)


@cache
def _in_phase_by_square() -> tuple[Floats, Floats]:
    logs = np.linspace(-13, 3.6, 400)
    normal = NormalDist(0, math.sqrt(0.5))
    return logs, np.array([-normal.inv_cdf(math.exp(-math.exp(each))) for each in logs])


class SpikeHeights:
    """Impulses of log-normal height, as a share of the median. The train repeats after a minute."""

    COUNT = 7001
    # The quasi-peak detector and the meter remember about this many, and favour the high ones.
    _REMEMBERED, _FAVOUR = 40, 3

    def __init__(self, spread_db: float, seed: int) -> None:
        normal = np.random.default_rng(seed).standard_normal(self.COUNT)
        heights = 10 ** (spread_db * np.clip(normal, -3.5, 3.5) / 20)
        self._shown: dict[Detector, Floats] = {
            "peak": heights,
            "qp": self._smoothed(heights**self._FAVOUR) ** (1 / self._FAVOUR),
            "av": self._smoothed(heights),
        }

    @property
    def highest_db(self) -> float:
        return 20 * math.log10(self._shown["peak"].max())

    def usual_highest(self, detector: Detector, count: int) -> float:
        """The median of what a watch of `count` impulses reads."""
        shown = self._shown[detector]
        return float(np.median(shown[: len(shown) // count * count].reshape(-1, count).max(1)))

    def read(self, detector: Detector, first: Floats, count: int) -> Floats:
        """For each dwell, the highest that the detector shows of `count` impulses from `first`."""
        starts, shown = first.astype(np.int64) % self.COUNT, self._shown[detector]
        if count == 1:
            return shown[starts]
        onward = np.arange(min(count, self.COUNT))
        if len(starts) == 1:
            return np.asarray(shown.take(starts + onward, mode="wrap").max(keepdims=True))
        starts, which = np.unique(starts, return_inverse=True)
        return np.asarray(shown.take(starts[:, None] + onward, mode="wrap").max(axis=1)[which])

    def _smoothed(self, values: Floats) -> Floats:
        age = np.arange(self.COUNT) / self._REMEMBERED
        memory = np.fft.rfft(age * np.exp(-2 * age))
        return np.fft.irfft(np.fft.rfft(values) * memory / memory[0], self.COUNT)
