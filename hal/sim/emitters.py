"""What radiates: each emitter's spectrum, timing and pattern."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from hal.devices import Detector, Floats
from hal.sim import detectors
from hal.sim.fields import Pattern
from hal.sim.noise import SpikeHeights

# Broadband levels and noise floors are stated as the peak reading in this bandwidth.
REFERENCE_RBW_HZ = 120e3
# Each soft edge of a band falls 6 dB in this share of the band's width.
_EDGE_SHARE = 0.05
_VARIATION_STEP_S = 0.05
# A Gaussian filter's constant for a carrier that is swept past it, by its width at −6 dB.
_SWEEP_LOSS = 4 * math.log(2) / math.pi
_EAR = 1.25
RATED_V = 220.0
TRANSMIT = "transmit"
MODES = (TRANSMIT, "standby")


@dataclass(frozen=True)
class Pulse:
    """On for `width_s` from `phase_s`, and again every `period_s`."""

    width_s: float
    period_s: float
    phase_s: float = 0.0

    def __post_init__(self) -> None:
        if not (self.period_s > 0 and 0 <= self.width_s <= self.period_s):
            raise ValueError(
                f"a pulse {self.width_s} s wide does not fit a period of {self.period_s} s"
            )

    def falls_in(self, from_s: Floats | float, to_s: Floats | float) -> NDArray[np.bool_] | bool:
        into_s = (from_s - self.phase_s) % self.period_s
        return (into_s < self.width_s) | (-into_s % self.period_s <= to_s - from_s)


@dataclass(frozen=True)
class Emitter:
    """A line at `frequency_hz`, or a band of noise or impulses `span_hz` wide around it.

    A "swept" carrier crosses its span and returns `sweep_rate_hz` times a second, as a spread
    clock or an FM station does. Its pattern states the level of the carrier at rest.

    Impulses come at the start of each `pulse`, which is 0 s wide. `drift_hz` and `variation_db`
    are slow functions of time, added to the frequency and to the level.
    """

    frequency_hz: float
    pattern: Pattern
    kind: Literal["line", "noise", "impulses", "swept"] = "line"
    span_hz: float = 0.0
    pulse: Pulse | None = None
    drift_hz: Callable[[float], float] | None = None
    variation_db: Callable[[float], float] | None = None
    active_s: tuple[float, float] = (-math.inf, math.inf)
    ambient: bool = False
    # In this much, a band's edges fall 6 dB. By default they are soft.
    edge_hz: float | None = None
    modes: tuple[str, ...] = MODES
    # Its voltage goes with this power of the supply's.
    supply_exponent: float = 0.0
    sweep_rate_hz: float = 30e3
    # Of impulses that differ in height.
    heights: SpikeHeights | None = None
    # Within a band: a share of its voltage, from the frequencies and the receiver's bandwidth.
    profile: Callable[[Floats, float], Floats] | None = None

    def __post_init__(self) -> None:
        if self.span_hz < 0 or (self.kind == "line") != (self.span_hz == 0):
            raise ValueError(f"span_hz is {self.span_hz}; a line has none, and a band needs one")
        if (self.kind == "impulses") != (self.pulse is not None and self.pulse.width_s == 0):
            raise ValueError("impulses, and nothing else, need a pulse with a width of 0 s")

    def reach_hz(self, rbw_hz: float) -> float:
        """How far from its centre a receiver can still see it."""
        return self.span_hz / 2 + detectors.FILTER_REACH * self._skirt_hz(rbw_hz)

    def shape(self, offset_hz: Floats, rbw_hz: float) -> Floats:
        """The voltage seen off its centre, as a fraction of that at the centre."""
        if not self.span_hz:
            return detectors.filter_gain(offset_hz, rbw_hz)
        outside_hz = np.abs(offset_hz) - self.span_hz / 2
        share = detectors.filter_gain(np.maximum(outside_hz, 0.0), self._skirt_hz(rbw_hz))
        if self.kind == "swept":
            # The carrier lingers where it turns.
            ear = min(_EAR, 1 / self._passing(rbw_hz)) - 1
            share *= 1 + ear * detectors.filter_gain(outside_hz + rbw_hz / 2, 2 * rbw_hz)
        return (
            share * self.profile(offset_hz + self.frequency_hz, rbw_hz) if self.profile else share
        )

    def _passing(self, rbw_hz: float) -> float:
        """The peak of a carrier that crosses the filter, or of one sideband in a narrow filter."""
        speed = 2 * self.span_hz * self.sweep_rate_hz / rbw_hz**2
        sideband = math.sqrt(min(1.0, self.sweep_rate_hz / self.span_hz))
        return max(float((1 + (_SWEEP_LOSS * speed) ** 2) ** -0.25), sideband)

    def weight(self, tuned_hz: float, rbw_hz: float, detector: Detector) -> float:
        """The reading as a fraction of the voltage that the pattern states."""
        weight = 1.0
        if self.kind == "swept":
            weight = self._passing(rbw_hz)
            if detector == "av" and self.sweep_rate_hz < rbw_hz:
                weight = min(weight, rbw_hz / math.hypot(rbw_hz, self.span_hz) / weight)
        elif self.kind != "line":
            # A filter wider than the band has nothing more to gather.
            ratio = min(rbw_hz, self.span_hz) / min(REFERENCE_RBW_HZ, self.span_hz)
            under_db = detectors.NOISE_UNDER_PEAK_DB[detector]
            weight = ratio if self.kind == "impulses" else math.sqrt(ratio) / 10 ** (under_db / 20)
        if self.pulse is None:
            return weight
        width_s, period_s = self.pulse.width_s, self.pulse.period_s
        band = detectors.band_at(tuned_hz)
        if self.kind == "impulses":
            return weight * detectors.impulse_response(period_s, rbw_hz, detector, band)
        return weight * detectors.pulse_response(width_s, period_s, rbw_hz, detector, band)

    def drive(self, mode: str, supply_v: float) -> float:
        """Its voltage, as a fraction of that at the rated supply."""
        return math.pow(supply_v / RATED_V, self.supply_exponent) if mode in self.modes else 0.0

    def highest_variation_db(self, start_s: float, dwell_s: float) -> float:
        """Every detector holds the highest value that it showed during the dwell."""
        if self.variation_db is None:
            return 0.0
        count = int(dwell_s / _VARIATION_STEP_S) + 1
        return max(self.variation_db(start_s + dwell_s * (n + 0.5) / count) for n in range(count))

    def height(self, detector: Detector, start_s: Floats, dwell_s: float) -> Floats | float:
        """What uneven impulses give in each dwell, as a share of what even ones would."""
        if not (self.heights and self.pulse):
            return 1.0
        period_s = self.pulse.period_s
        first = np.ceil((start_s - self.pulse.phase_s) / period_s)
        return self.heights.read(detector, first, max(1, int(dwell_s / period_s)))

    def _skirt_hz(self, rbw_hz: float) -> float:
        if self.kind == "swept":
            return rbw_hz
        return math.hypot(rbw_hz, 2 * (self.edge_hz or _EDGE_SHARE * self.span_hz))


def true_maximum(emitter: Emitter) -> float:
    """The level at the best pose while it is on, before pulse weighting and `variation_db`."""
    return emitter.pattern.maximum_db + (emitter.heights.highest_db if emitter.heights else 0.0)
