"""What real products emit, what an open site hears, and the noise of a real receiver.

Each kind of emission is built with its highest quasi-peak `excess_db` over class B.
"""

import itertools
import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hal.devices import Detector, Floats
from hal.sim import noise
from hal.sim.emitters import REFERENCE_RBW_HZ, Emitter, Pulse
from hal.sim.fields import Pattern, Pose, Source
from hal.sim.ports import Port
from hal.sim.scenarios import ambient_line, class_b_dbuv_m, lobed_line
from hal.sim.site import SimulatedSite

NOISE_FIGURE_DB, PREAMP_NOISE_FIGURE_DB = 16.0, 5.0
# The keys of a site file's receiver that give the lower noise figure.
QUIETEST_INPUT = {"attenuation_db": 0.0, "preamp": True}
_WATCH_S = 15.0
# A line and a band of noise read √(s² + k·s·n + n²) together, by Rice's distribution.
_BEAT: dict[Detector, float] = {"peak": 1.7, "qp": 1.25, "av": 0.0}
_POSES = [
    Pose(*each)
    for each in itertools.product(range(0, 360, 6), np.arange(1, 4.01, 0.15).tolist(), (0.0, 90.0))
]


def with_receiver_noise(world: SimulatedSite, worse_db: float = 0.0) -> SimulatedSite:
    """Give it Rayleigh noise and a receiver's noise figures. Attenuation adds to them."""
    # A port's floor is stated with 10 dB of attenuation.
    floor_dbuv = noise.peak_floor_dbuv(NOISE_FIGURE_DB + worse_db + 10, REFERENCE_RBW_HZ)

    def noisy(port: Port) -> Port:
        return replace(port, floor_table=[(port.start_hz, floor_dbuv), (port.stop_hz, floor_dbuv)])

    world.rayleigh = True
    world.ports = {name: noisy(port) for name, port in world.ports.items()}
    quieter_db = NOISE_FIGURE_DB - PREAMP_NOISE_FIGURE_DB
    world.front_end = replace(world.front_end, preamp_quieter_db=quieter_db)
    return world


def true_levels_db(
    emitters: Sequence[Emitter],
    tuned_hz: Floats,
    detector: Detector = "qp",
    rbw_hz: float = REFERENCE_RBW_HZ,
    poses: Sequence[Pose] = _POSES,
) -> Floats:
    """At each frequency, what a receiver without noise reads of them all at the best pose."""
    crests, powers = np.zeros((2, len(tuned_hz), len(poses)))
    alone = np.zeros(len(tuned_hz))
    for emitter in emitters:
        share = emitter.shape(tuned_hz - emitter.frequency_hz, rbw_hz)
        if not (near := share > 1e-2).any():
            continue
        share = share[near] * _weight(emitter, detector, rbw_hz)
        alone[near] = np.maximum(alone[near], share * 10 ** (emitter.pattern.maximum_db / 20))
        volts = np.outer(share, 10 ** (np.array([emitter.pattern(each) for each in poses]) / 20))
        if emitter.kind == "noise" or detector == "av":
            powers[near] += volts**2
        else:
            crests[near] += volts
    # The grid of poses passes by the top of a narrow lobe.
    beat = _BEAT[detector] * crests * np.sqrt(powers)
    together = np.sqrt(crests**2 + beat + powers).max(axis=1)
    return np.asarray(20 * np.log10(np.maximum(np.maximum(together, alone), 1e-6)))


def tunings_hz(emitters: Sequence[Emitter], start_hz: float, stop_hz: float) -> Floats:
    """Where the highest level over the limit can lie."""
    found = [start_hz, 230e6, stop_hz]
    for each in emitters:
        half_hz = each.span_hz / 2 + (each.edge_hz or 0.0)
        if each.kind == "swept":
            half_hz = max(0.0, half_hz - REFERENCE_RBW_HZ / 2)
        found.extend(np.linspace(-half_hz, half_hz, 9 if half_hz else 1) + each.frequency_hz)
    return np.unique([at_hz for at_hz in found if start_hz <= at_hz <= stop_hz])


def _weight(emitter: Emitter, detector: Detector, rbw_hz: float = REFERENCE_RBW_HZ) -> float:
    weight = emitter.weight(emitter.frequency_hz, rbw_hz, detector)
    if emitter.heights and emitter.pulse:
        count = min(round(_WATCH_S / emitter.pulse.period_s), emitter.heights.COUNT)
        weight *= emitter.heights.usual_highest(detector, count)
    return weight


def raised(emitter: Emitter, by_db: float) -> Emitter:
    pattern = emitter.pattern
    higher = Pattern(lambda pose: pattern.level_db(pose) + by_db, pattern.maximum_db + by_db)
    return replace(emitter, pattern=higher)


@dataclass
class Product:
    """Draws emissions from 30 MHz to 1 GHz, each with a pattern of its own."""

    chance: random.Random
    distance_m: float = 10.0

    def line(self, at_hz: float, excess_db: float, **traits: Any) -> list[Emitter]:
        """`traits` are further fields of `Emitter`."""
        return self._at_level([self._emitter(at_hz, self._source(at_hz), **traits)], excess_db)

    def warming_line(
        self, at_hz: float, excess_db: float, reach_hz: float, time_constant_s: float
    ) -> list[Emitter]:
        (line,) = self.line(at_hz, excess_db)
        return [replace(line, drift_hz=lambda t_s: -reach_hz * math.expm1(-t_s / time_constant_s))]

    def burst(
        self, at_hz: float, excess_db: float, width_s: float = 0.05, period_s: float = 2.0
    ) -> list[Emitter]:
        pulse = Pulse(width_s, period_s, self.chance.uniform(0, period_s))
        return self.line(at_hz, excess_db, pulse=pulse)

    def spread_clock(self, at_hz: float, excess_db: float) -> list[Emitter]:
        """Spread 0.5 % down from `at_hz`."""
        span_hz, rate_hz = 0.005 * at_hz, self.chance.uniform(30e3, 33e3)
        centre_hz = at_hz - span_hz / 2
        return self.line(centre_hz, excess_db, kind="swept", span_hz=span_hz, sweep_rate_hz=rate_hz)

    def hump(self, at_hz: float, excess_db: float, width_hz: float, **traits: Any) -> list[Emitter]:
        """A resonance, 6 dB down at about `width_hz`. Its pattern turns from side to side."""
        source, turn_deg = self._source(at_hz), self.chance.uniform(-70, 70)
        parts = [
            self._emitter(
                at_hz + side * width_hz / 3,
                replace(source, azimuth_deg=source.azimuth_deg + side * turn_deg),
                -abs(side) * self.chance.uniform(1, 4),
                **{"kind": "noise", "span_hz": width_hz / 20, "edge_hz": width_hz / 3} | traits,
            )
            for side in (-1, 0, 1)
        ]
        return self._at_level(parts, excess_db)

    def gated_hump(self, at_hz: float, excess_db: float, width_hz: float) -> list[Emitter]:
        """Noise that flows only while a rectifier conducts."""
        pulse = self._mains_pulse(self.chance.uniform(0.1, 0.4))
        return self.hump(at_hz, excess_db, width_hz, pulse=pulse)

    def impulses(
        self, at_hz: float, excess_db: float, width_hz: float, spread_db: float = 0.0
    ) -> list[Emitter]:
        """At twice the mains' frequency. `spread_db` is the standard deviation of their heights."""
        heights = noise.SpikeHeights(spread_db, self.chance.getrandbits(32)) if spread_db else None
        pulse = self._mains_pulse(0.0)
        return self.hump(at_hz, excess_db, width_hz, kind="impulses", pulse=pulse, heights=heights)

    def harmonics(self, lines_hz: Sequence[float], excess_db: float) -> list[Emitter]:
        """A clock's, which differ by up to 18 dB and each have their own pattern."""
        lines = [
            self._emitter(at_hz, self._source(at_hz), self._limit_db(at_hz) + self._deep_db())
            for at_hz in lines_hz
        ]
        return self._at_level(lines, excess_db)

    def dense_comb(
        self, at_hz: float, excess_db: float, count: int = 100, spacing_hz: float = 1e6
    ) -> list[Emitter]:
        """Lines under a hump that falls 14 dB to either end, and whose pattern turns along it."""
        source, turn_deg = self._source(at_hz), self.chance.uniform(-120, 120)
        lines = [
            self._emitter(
                at_hz + side * (count - 1) / 2 * spacing_hz,
                replace(source, azimuth_deg=source.azimuth_deg + side * turn_deg),
                -14 * side**2 + self.chance.uniform(-1.5, 0),
            )
            for side in np.linspace(-1, 1, count).tolist()
        ]
        return self._at_level([each for each in lines if each.frequency_hz > 30e6], excess_db)

    def _deep_db(self) -> float:
        return self.chance.uniform(-18, 0)

    def _limit_db(self, at_hz: float) -> float:
        return class_b_dbuv_m(at_hz, self.distance_m)

    def _mains_pulse(self, duty: float) -> Pulse:
        period_s = 1 / (self.chance.choice((100, 120)) * self.chance.uniform(0.998, 1.002))
        return Pulse(duty * period_s, period_s, self.chance.uniform(0, period_s))

    def _source(self, at_hz: float) -> Source:
        chance = self.chance
        # An EUT that is larger in wavelengths has more lobes.
        lobes = chance.randint(1, 2 + int(at_hz / 150e6))
        return Source(
            chance.uniform(0, 360), lobes, chance.uniform(0.6, 1.6), chance.uniform(-8, 8)
        )

    def _emitter(
        self, at_hz: float, source: Source, level_db: float = 0.0, **traits: Any
    ) -> Emitter:
        return lobed_line(at_hz, level_db, source, self.distance_m, **traits)

    def _at_level(self, emitters: list[Emitter], excess_db: float) -> list[Emitter]:
        if all(each.kind == "line" for each in emitters):
            tuned_hz = np.array([each.frequency_hz for each in emitters])
            levels_db = [e.pattern.maximum_db + 20 * math.log10(_weight(e, "qp")) for e in emitters]
        else:
            tuned_hz = tunings_hz(emitters, 30e6, 1e9)
            levels_db = true_levels_db(emitters, tuned_hz).tolist()
        highest_db = max(np.subtract(levels_db, [self._limit_db(at_hz) for at_hz in tuned_hz]))
        return [raised(each, excess_db - float(highest_db)) for each in emitters]


def fm_station(at_hz: float, level_dbuv_m: float, chance: random.Random) -> Emitter:
    """It fades slowly, by up to a decibel."""
    period_s, depth_db = chance.uniform(40, 400), chance.uniform(0.1, 0.5)
    return ambient_line(
        at_hz,
        level_dbuv_m,
        chance.uniform(-6, 8),
        kind="swept",
        span_hz=chance.uniform(80e3, 150e3),
        sweep_rate_hz=1e3,
        variation_db=lambda t_s: depth_db * (math.cos(math.tau * t_s / period_s) - 1),
    )


def mobile_band(at_hz: float, level_dbuv_m: float, chance: random.Random) -> Emitter:
    """A handset's channel, which is in use for a part of every few minutes."""
    period_s, duty, phase = chance.uniform(60, 400), chance.uniform(0.1, 0.5), chance.random()

    def variation_db(t_s: float) -> float:
        return 0.0 if (t_s / period_s + phase) % 1 < duty else -80.0

    band: dict[str, Any] = {"kind": "noise", "span_hz": 4.5e6, "edge_hz": 100e3}
    return ambient_line(at_hz, level_dbuv_m, 6.0, variation_db=variation_db, **band)


def open_site_ambients(chance: random.Random) -> list[Emitter]:
    """Two dozen FM stations, television, mobile bands and base stations, over class B at 10 m."""

    def level_db(at_hz: float, least_db: float, most_db: float) -> float:
        return class_b_dbuv_m(at_hz, 10.0) + chance.uniform(least_db, most_db)

    def band(
        at_hz: float, span_hz: float, over_db: tuple[float, float], vertical_db: float
    ) -> Emitter:
        keys: dict[str, Any] = {"kind": "noise", "span_hz": span_hz, "edge_hz": 100e3}
        return ambient_line(at_hz, level_db(at_hz, *over_db), vertical_db, **keys)

    radio_hz = chance.sample(range(88_100_000, 108_000_000, 400_000), 24)
    television_hz = chance.sample(range(473_000_000, 698_000_000, 6_000_000), 5)
    return [
        *(fm_station(at_hz, level_db(at_hz, 10, 35), chance) for at_hz in radio_hz),
        *(band(at_hz, 5.4e6, (8, 25), -8.0) for at_hz in television_hz),
        *(band(at_hz, 9e6, (10, 25), 6.0) for at_hz in (879e6, 954.3e6)),
        *(mobile_band(at_hz, level_db(at_hz, 5, 25), chance) for at_hz in (834e6, 909.3e6)),
        *(band(at_hz, 18e6, (25, 40), 6.0) for at_hz in (1840e6, 2140e6, 2650e6)),
    ]
