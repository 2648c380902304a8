"""What real products emit at the mains and telecom ports, into a loop, and above 1 GHz.

Each kind is built `excess_db` over the limit that it comes nearest to: class B, or CISPR 15's in a
loop antenna system.
"""

import itertools
import math
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hal.devices import Detector, Floats
from hal.sim import microwave, modem_ports
from hal.sim.detectors import filter_gain
from hal.sim.emitters import REFERENCE_RBW_HZ, Emitter
from hal.sim.fields import Pattern, Pose, Source, by_line, magnetic_dipole, uniform
from hal.sim.noise import NOISE_BANDWIDTH, PEAK_OVER_RMS_DB
from hal.sim.ports import Port, Table
from hal.sim.products import Product, raised, true_levels_db
from hal.sim.scenarios import ambient_line

# Up to each frequency, CISPR's bandwidth.
_BANDWIDTHS_HZ = ((150e3, 200.0), (30e6, 9e3), (1e9, 120e3), (math.inf, 1e6))
# A real switch's pulses are uneven enough to fill their nulls this far.
_NULL_SHARE = 0.12
_WATCH_S = 15.0


@dataclass(frozen=True)
class Coupling:
    """How emissions reach one kind of port, and its usual limits, straight over lg f."""

    port: Callable[[Sequence[Emitter]], Port]
    pattern: Callable[[float, float, Source], Pattern]
    poses: Sequence[Pose]
    limits: Mapping[Detector, Table]

    @property
    def range_hz(self) -> tuple[float, float]:
        rows = next(iter(self.limits.values()))
        return rows[0][0], rows[-1][0]

    def limit_db(self, detector: Detector, frequency_hz: Floats) -> Floats:
        knots_hz, levels_db = zip(*self.limits[detector], strict=True)
        return np.asarray(np.interp(np.log(frequency_hz), np.log(knots_hz), levels_db))

    def true_excess_db(
        self, emitters: Sequence[Emitter], range_hz: tuple[float, float] | None = None
    ) -> dict[Detector, float]:
        """The EUT's highest level over each limit, with that limit's detector and no noise."""
        own, excess_db = [each for each in emitters if not each.ambient], {}
        tuned_hz = self._tunings_hz(own, *range_hz or self.range_hz)
        widths_hz = np.array([bandwidth_hz(at_hz) for at_hz in tuned_hz])
        for detector in self.limits:
            levels_db = np.empty(len(tuned_hz))
            for rbw_hz in set(widths_hz.tolist()):
                part = widths_hz == rbw_hz
                met = [_watched(each, rbw_hz) for each in own] if detector == "peak" else own
                levels_db[part] = true_levels_db(met, tuned_hz[part], detector, rbw_hz, self.poses)
            excess_db[detector] = float((levels_db - self.limit_db(detector, tuned_hz)).max())
        return excess_db

    def _tunings_hz(self, emitters: Sequence[Emitter], start_hz: float, stop_hz: float) -> Floats:
        found = [start_hz, stop_hz, *(row[0] for rows in self.limits.values() for row in rows)]
        for each in emitters:
            if isinstance(each, Comb):
                found.extend(np.arange(each.spacing_hz, stop_hz, each.spacing_hz))
                continue
            half_hz = each.span_hz / 2 + (each.edge_hz or 0.0)
            found.extend(np.linspace(-half_hz, half_hz, 41 if half_hz else 1) + each.frequency_hz)
        return np.unique([at_hz for at_hz in found if start_hz <= at_hz <= stop_hz])


def bandwidth_hz(frequency_hz: float) -> float:
    return next(rbw_hz for up_to_hz, rbw_hz in _BANDWIDTHS_HZ if frequency_hz < up_to_hz + 1e-3)


def _watched(emitter: Emitter, rbw_hz: float) -> Emitter:
    """The longer noise is watched, the higher its peak: the mean of the highest of n squares."""
    if emitter.kind != "noise":
        return emitter
    square = math.log(NOISE_BANDWIDTH * rbw_hz * _WATCH_S) + np.euler_gamma
    return raised(emitter, 10 * math.log10(square) - PEAK_OVER_RMS_DB)


def _on_the_mains(_at_hz: float, level_db: float, source: Source) -> Pattern:
    more_on_n_db = source.vertical_db / 2
    return by_line({"L": level_db - max(more_on_n_db, 0), "N": level_db + min(more_on_n_db, 0)})


def _in_the_loop(at_hz: float, level_db: float, source: Source) -> Pattern:
    skew_deg = 90 + 11 * source.vertical_db
    return magnetic_dipole(
        at_hz, level_db, modem_ports.LOOP_DISTANCE_M, source.azimuth_deg, skew_deg
    )


def _in_the_loops(_at_hz: float, level_db: float, source: Source) -> Pattern:
    under_db = np.roll([0.0, abs(source.vertical_db), 12.0], source.lobes).tolist()
    return by_line({line: level_db - db for line, db in zip("xyz", under_db, strict=True)})


def _lowered(rows: Table, by_db: float) -> Table:
    return [(at_hz, level_db - by_db) for at_hz, level_db in rows]


_MAINS_QP: Table = [(150e3, 66.0), (500e3, 56.0), (5e6, 56.0), (5e6 + 1, 60.0), (30e6, 60.0)]
_TELECOM_QP: Table = [(150e3, 84.0), (500e3, 74.0), (30e6, 74.0)]
_HORN_PEAK: Table = [(1e9, 70.0), (3e9, 70.0), (3e9 + 1, 74.0), (6e9, 74.0)]
COUPLINGS = {
    "mains": Coupling(
        modem_ports.mains_port,
        _on_the_mains,
        [Pose(0, 0, 0, line=line) for line in "LN"],
        {"qp": _MAINS_QP, "av": _lowered(_MAINS_QP, 10)},
    ),
    "telecom": Coupling(
        modem_ports.telecom_port,
        lambda _at_hz, level_db, _source: uniform(level_db),
        [Pose(0, 0, 0)],
        {"qp": _TELECOM_QP, "av": _lowered(_TELECOM_QP, 10)},
    ),
    "loop": Coupling(
        modem_ports.loop_port,
        _in_the_loop,
        [Pose(deg, 0, 0, turn) for deg in range(0, 180, 10) for turn in range(0, 180, 10)],
        {"qp": [(9e3, 87.92), (450e3, 53.94), (450e3 + 1, 54.0), (30e6, 54.0)]},
    ),
    "las": Coupling(
        modem_ports.las_port,
        _in_the_loops,
        [Pose(0, 0, 0, line=line) for line in "xyz"],
        {"qp": [(9e3, 88.0), (70e3, 88.0), (150e3, 58.0), (3e6, 22.0), (30e6, 22.0)]},
    ),
    "horn": Coupling(
        microwave.horn_port,
        lambda at_hz, level_db, source: microwave.beamed_line(at_hz, level_db, source).pattern,
        [
            Pose(*at)
            for at in itertools.product(range(0, 360, 2), [microwave.EUT_MIDDLE_M], (0, 90))
        ],
        {"peak": _HORN_PEAK, "av": _lowered(_HORN_PEAK, 20)},
    ),
}


@dataclass(frozen=True)
class Comb(Emitter):
    """Steady lines `spacing_hz` apart, which its `profile` draws. All detectors read them alike."""

    spacing_hz: float = field(kw_only=True)

    def weight(self, tuned_hz: float, rbw_hz: float, detector: Detector) -> float:
        return 1.0

    def shape(self, offset_hz: Floats, rbw_hz: float) -> Floats:
        assert self.profile
        return self.profile(offset_hz + self.frequency_hz, rbw_hz)


@dataclass
class PortProduct(Product):
    """Draws a `Product`'s kinds of emission for one of `COUPLINGS`, and a switching supply's."""

    coupling: Coupling = field(kw_only=True)

    def switching_comb(
        self, excess_db: float, spacing_hz: float | None = None, plateau_db: float | None = None
    ) -> list[Emitter]:
        """The harmonics of 60 to 100 kHz, which the switch's jitter merges into a plateau.

        Its duty cycle gives the nulls, and the resonances of its filter and cables the humps.
        `plateau_db` is the plateau's quasi-peak over the lines that it stands for.
        """
        chance = self.chance
        step_hz = spacing_hz or round(chance.uniform(60e3, 100e3))
        lines_hz = np.arange(0, self.coupling.range_hz[1] + 2 * step_hz, step_hz)
        lines_hz[0] = step_hz / 2
        smooth = self._supply_envelope(lines_hz)
        coherent = np.exp(-0.5 * (lines_hz / chance.uniform(2e6, 6e6)) ** 2)
        pulses = np.abs(np.sin(math.pi * chance.uniform(0.15, 0.45) * lines_hz / step_hz))
        heights = smooth * coherent * np.maximum(pulses, _NULL_SHARE)
        heights[0] = 0.0
        merged = smooth * np.sqrt(1 - coherent**2)

        def lines(at_hz: Floats, rbw_hz: float) -> Floats:
            number = np.rint(at_hz / step_hz).astype(int)
            height: Floats = heights.take(number, mode="clip")
            return height * filter_gain(at_hz - number * step_hz, rbw_hz)

        def plateau(at_hz: Floats, _rbw_hz: float) -> Floats:
            return np.asarray(np.interp(at_hz, lines_hz, merged))

        span_hz, source = float(lines_hz[-1]), self._source(step_hz)
        pattern = self.coupling.pattern(1e6, 0.0, source)
        comb = Comb(span_hz / 2, pattern, "swept", span_hz, profile=lines, spacing_hz=step_hz)
        noise = Emitter(span_hz / 2, pattern, "noise", span_hz, edge_hz=step_hz, profile=plateau)
        over_db = chance.uniform(-6, 6) if plateau_db is None else plateau_db
        over_db -= 20 * math.log10(noise.weight(1e6, bandwidth_hz(1e6), "qp"))
        return self._at_level([comb, raised(noise, over_db)], excess_db)

    def _supply_envelope(self, lines_hz: Floats) -> Floats:
        """As a share of its highest: a filter that was made to just meet the limit, with humps."""
        level_db = self.coupling.limit_db("qp", lines_hz.clip(150e3, 3e6))
        level_db -= self.chance.uniform(2, 6) * np.log10(lines_hz / 150e3)
        for low_hz, high_hz in ((0.3e6, 1.5e6), (2e6, 8e6), (10e6, 26e6)):
            off = np.log(lines_hz / self.chance.uniform(low_hz, high_hz))
            level_db += self.chance.uniform(3, 10) * np.exp(-((off / 0.25) ** 2))
        return np.asarray(10 ** ((level_db - level_db.max()) / 20))

    def _limit_db(self, at_hz: float) -> float:
        at = np.array([at_hz])
        return min(self.coupling.limit_db(detector, at).item() for detector in self.coupling.limits)

    def _source(self, at_hz: float) -> Source:
        chance = self.chance
        lobes = chance.randint(2, 4 + int(at_hz / 1e9))
        return Source(chance.uniform(0, 360), lobes, microwave.EUT_MIDDLE_M, chance.uniform(-8, 8))

    def _emitter(
        self, at_hz: float, source: Source, level_db: float = 0.0, **traits: Any
    ) -> Emitter:
        return Emitter(at_hz, self.coupling.pattern(at_hz, level_db, source), **traits)

    def _at_level(self, emitters: list[Emitter], excess_db: float) -> list[Emitter]:
        highest_db = max(self.coupling.true_excess_db(emitters).values())
        return [raised(each, excess_db - highest_db) for each in emitters]


def base_stations(chance: random.Random, excess_db: float) -> list[Emitter]:
    """Three downlinks, whose averages are up to `excess_db` over class B's limit at 3 m."""
    stations = []
    for at_hz in (1840e6, 2140e6, 2650e6):
        # A pattern states the peak in the reference bandwidth, and noise averages 10 dB less.
        level_db = 50 + excess_db - chance.uniform(0, 6) + 10
        level_db -= 10 * math.log10(bandwidth_hz(at_hz) / REFERENCE_RBW_HZ)
        stations.append(ambient_line(at_hz, level_db, kind="noise", span_hz=18e6, edge_hz=100e3))
    return stations
