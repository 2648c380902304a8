"""The simulated site: its mechanics, its EUT's power, and what reaches the receiver."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hal.devices import Detector, Floats
from hal.sim import noise
from hal.sim.axis import Polarizer, SimAxis
from hal.sim.detectors import NOISE_UNDER_PEAK_DB
from hal.sim.emitters import MODES, RATED_V, REFERENCE_RBW_HZ, TRANSMIT, Emitter
from hal.sim.fields import HIGHEST_M, LOWEST_M, Pose
from hal.sim.history import MOST_SWITCHINGS, History
from hal.sim.ports import Port

__all__ = ["FrontEnd", "Port", "SimulatedSite", "Timing"]

_NEPERS_PER_DB = math.log(10) / 20
_FLOOR_ATTENUATION_DB = 10.0
# Poses and levels change slowly, so among denser points they are worked out only this often.
_SLOW_STEP_S = 0.02
# An overloaded receiver loses this share of each decibel over its threshold.
_OVERLOAD_LOSS = 0.7
# A signal this far under an amplifier's 1 dB point compresses it by about 0.001 dB.
_LINEAR_BELOW_DB = 30.0


@dataclass(frozen=True)
class Timing:
    command_s: float = 0.002
    tune_s: float = 0.010
    sweep_overhead_s: float = 0.030
    least_sweep_s: float = 0.010


@dataclass(frozen=True)
class FrontEnd:
    """The receiver's input stage. `overload_dbuv` is with no attenuation and no preamplifier."""

    overload_dbuv: float = 90.0
    preamp_gain_db: float = 20.0
    preamp_quieter_db: float = 10.0
    # The preselector passes this share of a signal's frequency on each side of it.
    preselector_share: float = 0.1


@dataclass
class Carrier:
    """What the signal generator is set to."""

    frequency_hz: float = 1e9
    level_dbm: float = -130.0
    on: bool = False


class _Points(NamedTuple):
    frequency_hz: Floats
    start_s: Floats
    dwell_s: float
    rbw_hz: float
    # By time, as the emitters of one measurement share them.
    poses: dict[float, Pose]

    def near(self, low_hz: float, high_hz: float) -> tuple[slice, "_Points"]:
        tuned_hz = self.frequency_hz
        if low_hz <= tuned_hz.item(0) and tuned_hz.item(-1) <= high_hz:
            return slice(None), self
        part = slice(tuned_hz.searchsorted(low_hz), tuned_hz.searchsorted(high_hz, "right"))
        return part, _Points(tuned_hz[part], self.start_s[part], *self[2:])


class SimulatedSite:
    """The mechanics default to the reference site's. The first port is selected at the start.

    The EUT falls silent for good `eut_life_s` after it is first switched on; a mapping gives
    that time by the port then selected. `power_cycles` counts the times that it came on again.
    With `rayleigh`, noise differs from one reading to the next, and a peak grows with the dwell.
    Without it noise is a fixed level, which suits checks by hand.
    """

    def __init__(
        self,
        ports: dict[str, Port],
        distance_m: float = 10.0,
        seed: int = 0,
        *,
        scatter_db: float = 0.1,
        eut_on: bool = False,
        eut_life_s: float | Mapping[str, float] = math.inf,
        rayleigh: bool = False,
    ) -> None:
        if not ports:
            raise ValueError("a simulated site needs at least one port")
        self.table = SimAxis(0.0, 360.0, 12.0, 12.0, 0.0)
        self.mast = SimAxis(LOWEST_M, HIGHEST_M, 0.2, 0.2, LOWEST_M)
        self.polarizer = Polarizer(3.0)
        # A loop's orientation is the sum of its motor's and its switch's.
        self.rotator = SimAxis(0.0, 180.0, 30.0, 30.0, 0.0)
        self.loop_deg = History(0.0)
        self.loop_flat = History(False)
        self.mode = History(TRANSMIT)
        self.boot_mode = TRANSMIT
        self.supply_v = History(RATED_V)
        self.timing = Timing()
        self.front_end = FrontEnd()
        self.generator = Carrier()
        self.distance_m = distance_m
        self.ports = ports
        self.scatter_db = scatter_db
        self.rayleigh = rayleigh
        self.power_cycles = 0
        self._random = np.random.default_rng(abs(seed))
        self._selections = History(next(iter(ports)))
        self._lines = {name: History(port.lines[0]) for name, port in ports.items() if port.lines}
        self._powered_s: deque[tuple[float, float]] = deque(maxlen=MOST_SWITCHINGS)
        self._eut_life_s = eut_life_s
        self._eut_dies_s = math.inf
        self.set_eut_power(eut_on, 0.0)

    @property
    def port_name(self) -> str:
        return self._selections.latest

    def select_port(self, name: str, now_s: float) -> None:
        if name not in self.ports:
            raise ValueError(f"the site has no port {name!r}; choose from {', '.join(self.ports)}")
        self._selections.set(name, now_s)

    def select_line(self, name: str, line: str, now_s: float) -> None:
        if line not in self.ports[name].lines:
            raise ValueError(f"the port {name!r} has no line {line!r}")
        self._lines[name].set(line, now_s)

    def set_mode(self, mode: str, now_s: float) -> None:
        """Until the EUT is switched off: it starts up in `boot_mode`."""
        if mode not in MODES:
            raise ValueError(f"the EUT has no mode {mode!r}; choose from {', '.join(MODES)}")
        self.mode.set(mode, now_s)

    @property
    def eut_on(self) -> bool:
        return bool(self._powered_s) and self._powered_s[-1][1] == math.inf

    def transmitting(self, now_s: float) -> bool:
        """What a person who looks at the modem's link lamp would say."""
        emitters = (each for port in self.ports.values() for each in port.emitters)
        own = [each for each in emitters if each.kind == "noise" and each.modes == (TRANSMIT,)]
        linked = not own or any(each.active_s[0] <= now_s < each.active_s[1] for each in own)
        return linked and self.eut_on and now_s < self._eut_dies_s and self.mode.latest == TRANSMIT

    def set_eut_power(self, on: bool, now_s: float) -> None:
        if on == self.eut_on:
            return
        if not on:
            self._powered_s[-1] = (self._powered_s[-1][0], now_s)
            self.mode.set(self.boot_mode, now_s)
            return
        if self._powered_s:
            self.power_cycles += 1
        else:
            life_s = self._eut_life_s
            self._eut_dies_s = now_s + (
                life_s[self.port_name] if isinstance(life_s, Mapping) else life_s
            )
        self._powered_s.append((now_s, math.inf))

    def pose(self, t_s: float) -> Pose:
        lines = self._lines.get(self._selections.at(t_s))
        return Pose(
            self.table.position(t_s),
            self.mast.position(t_s),
            self.polarizer.angle_deg(t_s),
            self.rotator.position(t_s) + self.loop_deg.at(t_s),
            lines.at(t_s) if lines else "",
            self.loop_flat.at(t_s),
        )

    def receive(
        self,
        frequency_hz: Floats,
        start_s: Floats,
        dwell_s: float,
        rbw_hz: float,
        detector: Detector,
        attenuation_db: float,
        preamp: bool,
    ) -> tuple[Floats, bool]:
        """Return dBµV at the receiver's input for each point, and whether any overloaded it.

        Neither frequencies nor times may fall. The pose is that at the middle of each dwell, and
        the port is the one selected when the first dwell starts.
        """
        points = _Points(frequency_hz, start_s, dwell_s, rbw_hz, {})
        port = self.ports[self._selections.at(start_s.item(0))]
        front = self.front_end
        floor_db = (
            attenuation_db
            - _FLOOR_ATTENUATION_DB
            + 10 * math.log10(rbw_hz / REFERENCE_RBW_HZ)
            - NOISE_UNDER_PEAK_DB[detector]
            - front.preamp_quieter_db * preamp
        )
        threshold_dbuv = front.overload_dbuv + attenuation_db - front.preamp_gain_db * preamp
        gain, overload = self._compression(port, points, threshold_dbuv)
        power = self._signal_power(port, points, detector) * gain
        floor = np.exp((port.floor_dbuv(frequency_hz) + floor_db) * (2 * _NEPERS_PER_DB))
        if self.rayleigh:
            floor += self._power(port, points, detector, noise_like=True) * gain
            power = noise.read_power(
                power,
                noise.mean_square(floor, detector),
                detector,
                tuned_hz=frequency_hz.item(0),
                rbw_hz=rbw_hz,
                dwell_s=dwell_s,
                chance=self._random,
            )
        else:
            power += floor
        scatter_db = self._random.normal(0.0, self.scatter_db, len(power))
        return np.log(power) / (2 * _NEPERS_PER_DB) + scatter_db, overload

    def _signal_power(self, port: Port, points: _Points, detector: Detector) -> Floats:
        return self._power(port, points, detector, noise_like=False)

    def _power(self, port: Port, points: _Points, detector: Detector, noise_like: bool) -> Floats:
        """Of the emitters that add to the Rayleigh noise, or of the others."""
        tuned_hz, rbw_hz = points.frequency_hz, points.rbw_hz
        # Two signals beat: the crests add, while the mean stays near the sum of the powers.
        powers_add = noise_like or detector == "av"
        total, transfer = np.zeros(len(tuned_hz)), None
        for emitter in port.within_reach(tuned_hz.item(0), tuned_hz.item(-1), rbw_hz):
            if (self.rayleigh and emitter.kind == "noise") != noise_like:
                continue
            centre_hz: Floats | float = emitter.frequency_hz
            low_hz = high_hz = emitter.frequency_hz
            if emitter.drift_hz:
                drift_hz = _slowly(emitter.drift_hz, points.start_s + points.dwell_s / 2)
                centre_hz = centre_hz + drift_hz
                if isinstance(centre_hz, np.ndarray):
                    low_hz, high_hz = centre_hz.min(), centre_hz.max()
                else:
                    low_hz = high_hz = centre_hz
            reach_hz = emitter.reach_hz(rbw_hz)
            part, near = points.near(low_hz - reach_hz, high_hz + reach_hz)
            if not len(near.frequency_hz):
                continue
            if isinstance(centre_hz, np.ndarray):
                centre_hz = centre_hz[part]
            middle_hz = near.frequency_hz.item(len(near.frequency_hz) // 2)
            weight = emitter.weight(middle_hz, rbw_hz, detector)
            voltage = emitter.shape(near.frequency_hz - centre_hz, rbw_hz)
            voltage *= weight * self._field(emitter, near)
            if emitter.heights:
                voltage *= emitter.height(detector, near.start_s, near.dwell_s)
            if transfer is None:
                transfer = np.exp(port.transfer_db(tuned_hz) * _NEPERS_PER_DB)
            voltage *= transfer[part]
            total[part] += voltage * voltage if powers_add else voltage
        return total if powers_add else total * total

    def _compression(
        self, port: Port, points: _Points, threshold_dbuv: float
    ) -> tuple[Floats | float, bool]:
        """The power gain that strong signals leave at each point, and the overload flag."""
        knee_dbuv = math.inf if port.compression_dbuv is None else port.compression_dbuv
        harmless_dbuv = min(threshold_dbuv, knee_dbuv) - _LINEAR_BELOW_DB
        loudest = port.loudest_first(points.rbw_hz)
        if not loudest or loudest[0][0] < min(
            threshold_dbuv - 10 * math.log10(len(port.emitters)), knee_dbuv - _LINEAR_BELOW_DB
        ):
            return 1.0, False
        # The outside amplifier takes every signal; the mixer, what the preselector passes.
        amplified, mixed = np.zeros((2, len(points.frequency_hz)))
        for ceiling_dbuv, gain_db, emitter in loudest:
            if ceiling_dbuv < harmless_dbuv:
                break
            centre_hz = emitter.frequency_hz
            passed_hz = emitter.span_hz / 2 + self.front_end.preselector_share * centre_hz
            part, near = points.near(centre_hz - passed_hz, centre_hz + passed_hz)
            scale = _linear(gain_db)
            if knee_dbuv < math.inf:
                amplified += (scale * self._field(emitter, points)) ** 2
            if len(near.frequency_hz):
                mixed[part] += (scale * self._field(emitter, near)) ** 2
        # A soft limiter that has lost 1 dB when its output reaches the knee.
        power_gain = 1 / (1 + (10**0.1 - 1) * amplified / _linear(knee_dbuv + 1) ** 2)
        excess = np.maximum(mixed * power_gain / _linear(threshold_dbuv) ** 2, 1.0)
        return power_gain * excess**-_OVERLOAD_LOSS, bool(excess.max() > 1)

    def _field(self, emitter: Emitter, points: _Points) -> Floats | float:
        """The emitter's linear level during each dwell, or 0 where the dwell misses it."""
        dwell_s = points.dwell_s

        def level(start_s: float) -> float:
            t_s = start_s + dwell_s / 2
            pose = points.poses.get(t_s) or points.poses.setdefault(t_s, self.pose(t_s))
            drive = emitter.drive(self.mode.at(t_s), self.supply_v.at(t_s))
            varied_db = emitter.highest_variation_db(start_s, dwell_s)
            return drive * _linear(emitter.pattern(pose) + varied_db)

        first_s, last_s = points.start_s.item(0), points.start_s.item(-1) + dwell_s
        spells_s = self._spells_s(emitter, first_s, last_s)
        if not spells_s:
            return 0.0
        levels = _slowly(level, points.start_s)
        if emitter.pulse is None and spells_s[0] == (first_s, last_s):
            return levels
        if emitter.pulse and len(points.start_s) == 1:
            # The spells of a single dwell lie within it.
            return levels if any(emitter.pulse.falls_in(*each) for each in spells_s) else 0.0
        seen = np.zeros(len(points.start_s), dtype=np.bool_)
        for on_s, off_s in spells_s:
            from_s = np.maximum(points.start_s, on_s)
            to_s = np.minimum(points.start_s + dwell_s, off_s)
            pulsed = emitter.pulse.falls_in(from_s, to_s) if emitter.pulse else True
            seen |= (from_s <= to_s) & pulsed
        return levels * seen.astype(np.float64)

    def _spells_s(
        self, emitter: Emitter, first_s: float, last_s: float
    ) -> list[tuple[float, float]]:
        """The parts of an interval in which the emitter is active and, if the EUT's, powered."""
        begins_s, ends_s = emitter.active_s
        spells_s = []
        for on_s, off_s in reversed([emitter.active_s] if emitter.ambient else self._powered_s):
            if off_s <= first_s:
                break
            on_s = max(on_s, begins_s)
            off_s = min(off_s, ends_s, math.inf if emitter.ambient else self._eut_dies_s)
            if max(on_s, first_s) < off_s and (on_s < last_s or on_s <= first_s):
                spells_s.append((max(on_s, first_s), min(off_s, last_s)))
        return spells_s


def _linear(level_db: float) -> float:
    return math.exp(level_db * _NEPERS_PER_DB)


def _slowly(function: Callable[[float], float], times_s: Floats) -> Floats | float:
    """A slow function at many times, from as few calls as will do."""
    first_s, last_s = times_s.item(0), times_s.item(-1)
    if last_s - first_s < _SLOW_STEP_S / 4:
        return function((first_s + last_s) / 2)
    count = int((last_s - first_s) / _SLOW_STEP_S) + 2
    knots_s = times_s if len(times_s) <= count else np.linspace(first_s, last_s, count)
    return np.interp(times_s, knots_s, [function(t_s) for t_s in knots_s.tolist()])
