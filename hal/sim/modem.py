"""A power-line modem as each port of a site sees it, and the truth about its levels."""

import itertools
import math
import random
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hal.devices import Detector
from hal.sim import modem_ports
from hal.sim.detectors import NOISE_UNDER_PEAK_DB
from hal.sim.emitters import RATED_V, REFERENCE_RBW_HZ, TRANSMIT, Emitter
from hal.sim.fields import Pattern, Pose, by_line, magnetic_dipole, uniform
from hal.sim.ports import Port
from hal.sim.scenarios import DEAD_AFTER_S, antenna_port, check_eut, radiated_emitters
from hal.sim.site import SimulatedSite

PORTS = ("bilog", "loop", "mains", "telecom", "las")
# What can be made to fail: each port, and the notches over the prohibited bands.
FAULTS = (*PORTS, "bands")
SHALLOW_NOTCH_HZ = (7.03e6, 7.27e6)

_OFDM_HZ = (2e6, 30e6)
_GUARD_HZ, _EDGE_HZ = 40e3, 3e3
# The prohibited bands, joined where they touch, and the 49 m broadcast band.
_NOTCHES_KHZ = (
    *((1800, 2191), (2850, 3025), (3400, 4179), (5900, 6200), (6525, 6685), (7000, 7300)),
    *((8413, 8416), (8815, 8965), (10005, 10150), (13260, 13360), (14000, 14350)),
    *((17900, 18168), (21000, 21450), (24890, 24990), (27819, 30000)),
)
_BAND_B_RBW_HZ = 9e3
# KS X 3141 annex A: from the field at 3 m to the voltage on the mains.
_MAINS_OVER_FIELD_DB = 39.0
_BANDS_DBUV_M = 20 * math.log10(16)
_STATIONS_DBUV_M = {711e3: 38.0, 972e3: 33.0, 6015e3: 31.0}
# How much less current larger loops carry than those of 2 m.
_LAS_LOSS_DB = {2.0: 0.0, 3.0: 7.0, 4.0: 13.0}
_SUPPLY_EXPONENT = 0.5
# Each is past the first look at the EUT, and short of the port's last reading.
_DEAD_AFTER_S = {"mains": 35.0, "telecom": 17.0}

# The limit that binds a steady line, as (Hz, dB), straight over lg f: class B, then class A.
_Curve = Sequence[tuple[float, float]]
_LOOP: _Curve = ((9e3, 87.92), (450e3, 53.94))
_LAS: _Curve = ((70e3, 88.0), (150e3, 58.0), (3e6, 22.0))
_LIMITS: dict[str, tuple[_Curve, _Curve]] = {
    "loop": (_LOOP, _LOOP),
    "mains": (((150e3, 56.0), (500e3, 46.0)), ((150e3, 66.0), (500e3, 66.0))),
    "telecom": (((150e3, 74.0), (500e3, 64.0)), ((150e3, 84.0), (500e3, 74.0))),
    "las": (_LAS, _LAS),
}
# The switching supply's harmonics that each port shows. The first is the one that can fail.
_HARMONICS = {
    "loop": (3, 1, 5, 2),
    "mains": (3, 5, 7, 4, 9, 11, 13),
    "telecom": (5, 3, 7, 9, 15),
    "las": (3, 5, 1, 7),
}
# Quasi-peak, in each port's plain unit.
_OFDM_DB = {"loop": 45.0, "mains": 45.0 + _MAINS_OVER_FIELD_DB, "telecom": 46.0, "las": 6.0}


def modem_site(
    eut: Literal["pass", "fail", "dead"],
    seed: int,
    *,
    failing: Collection[str] = FAULTS,
    fails_class_a: bool = False,
    ports: Sequence[str] = PORTS,
    magnetic: bool = False,
    current_probe: bool = False,
    las_diameter_m: float = 2.0,
) -> SimulatedSite:
    """With "fail", all in `failing` are 2 to 5 dB over class B or, if asked, over class A.

    The loop, the loop antenna system and the bands have one limit for both classes.
    """
    check_eut(eut)
    for given, known in ((failing, FAULTS), (ports, PORTS), ([las_diameter_m], _LAS_LOSS_DB)):
        if unknown := [each for each in given if each not in known]:
            raise ValueError(f"{unknown[0]!r} is not simulated; choose from {tuple(known)}")
    modem = _Modem(seed, failing if eut == "fail" else (), fails_class_a)
    field_db = -modem_ports.FREE_SPACE_DB_OHM * magnetic
    stations = [
        Emitter(at_hz, uniform(level_db + field_db), ambient=True)
        for at_hz, level_db in _STATIONS_DBUV_M.items()
    ]
    current_db = -modem_ports.TELECOM_DB_OHM * current_probe
    builders: dict[str, Callable[[], Port]] = {
        "bilog": lambda: antenna_port(modem.radiated()),
        "loop": lambda: modem_ports.loop_port(modem.at("loop", field_db) + stations, magnetic),
        "mains": lambda: modem_ports.mains_port(modem.at("mains")),
        "telecom": lambda: modem_ports.telecom_port(modem.at("telecom", current_db), current_probe),
        "las": lambda: modem_ports.las_port(
            modem.at("las", -_LAS_LOSS_DB[las_diameter_m]), las_diameter_m
        ),
    }
    lives_s = {name: _DEAD_AFTER_S.get(name, DEAD_AFTER_S) for name in ports}
    built = {name: builders[name]() for name in ports}
    return SimulatedSite(built, seed=seed, eut_life_s=lives_s if eut == "dead" else math.inf)


def true_level_db(
    world: SimulatedSite,
    port: str,
    frequency_hz: float,
    detector: Detector = "qp",
    line: str | None = None,
    mode: str = TRANSMIT,
    supply_v: float = RATED_V,
) -> float:
    """The EUT's strongest emission there, in the port's unit: at the best pose, or on `line`."""
    rbw_hz = 200.0 if frequency_hz < 150e3 else _BAND_B_RBW_HZ if frequency_hz <= 30e6 else 120e3
    levels_db = [
        (each.pattern(Pose(0, 0, 0, line=line)) if line else each.pattern.maximum_db)
        + 20 * math.log10(each.weight(frequency_hz, rbw_hz, detector) * each.drive(mode, supply_v))
        for each in world.ports[port].emitters
        if not each.ambient
        and each.drive(mode, supply_v)
        and abs(each.frequency_hz - frequency_hz) <= (each.span_hz + rbw_hz) / 2
    ]
    return max(levels_db, default=-math.inf)


def switching_hz(seed: int) -> float:
    """Of the modem's power supply."""
    return float(round(random.Random(seed).uniform(61e3, 68e3)))


def noise_band(low_hz: float, high_hz: float, pattern: Pattern) -> Emitter:
    """OFDM carriers, which add up to noise with steep edges, while the modem transmits."""
    centre_hz, span_hz = (low_hz + high_hz) / 2, high_hz - low_hz
    return Emitter(centre_hz, pattern, "noise", span_hz, edge_hz=_EDGE_HZ, modes=(TRANSMIT,))


@dataclass(frozen=True)
class _Modem:
    seed: int
    failing: Collection[str]
    fails_class_a: bool

    def radiated(self) -> list[Emitter]:
        # Class A is 10 dB above class B.
        emitters = radiated_emitters(
            "bilog" in self.failing, self.seed, 10.0, 10 * self.fails_class_a
        )
        return [each if each.ambient else _supplied(each) for each in emitters]

    def at(self, port: str, offset_db: float = 0.0) -> list[Emitter]:
        """Each port draws its own numbers, so that no option changes another port."""
        chance = random.Random(f"{self.seed} {port}")
        over_db = chance.uniform(2.6, 4.3)
        emitters = []
        for rank, number in enumerate(_HARMONICS[port]):
            at_hz, fails = number * switching_hz(self.seed), rank == 0 and port in self.failing
            margin_db = chance.uniform(3.0, 4.5) + 2.5 * rank
            curve = np.array(_LIMITS[port][fails and self.fails_class_a])
            limit_db = float(np.interp(math.log(at_hz), np.log(curve[:, 0]), curve[:, 1]))
            level_db = limit_db + (over_db if fails else -margin_db) + offset_db
            emitters.append(Emitter(at_hz, _coupling(port, chance)(at_hz, level_db)))
        blocks = [
            (max(below[1] * 1e3 + _GUARD_HZ, _OFDM_HZ[0]), above[0] * 1e3 - _GUARD_HZ)
            for below, above in itertools.pairwise(_NOTCHES_KHZ)
        ]
        bands = dict.fromkeys(blocks, _OFDM_DB[port])
        if "bands" in self.failing:
            depth_db = _OFDM_DB["loop"] - _BANDS_DBUV_M - random.Random(self.seed).uniform(2.6, 4.0)
            bands[SHALLOW_NOTCH_HZ] = _OFDM_DB[port] - depth_db
        coupling = _coupling(port, chance)
        for (low_hz, high_hz), level_db in bands.items():
            # A pattern states the peak in the reference bandwidth.
            gathered = min(REFERENCE_RBW_HZ, high_hz - low_hz) / _BAND_B_RBW_HZ
            peak_db = level_db + offset_db + NOISE_UNDER_PEAK_DB["qp"] + 10 * math.log10(gathered)
            emitters.append(noise_band(low_hz, high_hz, coupling((low_hz + high_hz) / 2, peak_db)))
        return [_supplied(each) for each in emitters]


def _supplied(emitter: Emitter) -> Emitter:
    return replace(emitter, supply_exponent=_SUPPLY_EXPONENT)


def _coupling(port: str, chance: random.Random) -> Callable[[float, float], Pattern]:
    """How one source reaches the port: from its frequency and highest level to its pattern."""
    if port == "loop":
        angles_deg = chance.uniform(0, 360), chance.uniform(0, 180)
        distance_m = modem_ports.LOOP_DISTANCE_M
        return lambda at_hz, level_db: magnetic_dipole(at_hz, level_db, distance_m, *angles_deg)
    if port == "telecom":
        return lambda _, level_db: uniform(level_db)
    lines, most_db = (["L", "N"], 3.0) if port == "mains" else (["x", "y", "z"], 15.0)
    under_db = {line: chance.uniform(most_db / 3, most_db) for line in lines}
    under_db[chance.choice(lines)] = 0.0
    return lambda _, level_db: by_line({line: level_db - db for line, db in under_db.items()})
