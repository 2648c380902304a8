"""A room with absorbers on its floor and a horn, for 1 GHz to 18 GHz."""

import math
import random
from collections.abc import Sequence
from typing import Any

import numpy as np

from hal.sim.emitters import Emitter, Pulse
from hal.sim.fields import Pattern, Pose, Source
from hal.sim.ports import Port, Table, look_up
from hal.sim.scenarios import DEAD_AFTER_S, check_eut
from hal.sim.site import SimulatedSite

APERTURE_M = 0.24
EUT_MIDDLE_M = 1.1
# Made-up figures, shaped like those of a double-ridged horn with an amplifier.
BEAMWIDTHS_DEG: Table = [(1e9, 62.0), (2e9, 46.0), (6e9, 36.0), (14e9, 28.0), (18e9, 12.0)]
_FACTORS_DB: Table = [(1e9, 24.1), (2e9, 27.9), (4e9, 32.6), (6e9, 34.8), (18e9, 44.0)]
_CABLE_DB: Table = [(1e9, 1.6), (6e9, 4.1), (18e9, 7.8)]
_GAIN_DB: Table = [(1e9, 30.0), (18e9, 32.0)]
_FLOOR_DBUV: Table = [(1e9, 14.0), (18e9, 12.0)]
_BACK_LOBE = 0.15
_SIDE_LOBE_DB = -25.0


def beamed_line(
    frequency_hz: float, max_dbuv_m: float, source: Source, distance_m: float = 3.0, **traits: Any
) -> Emitter:
    """One ray, which weakens as it leaves the horn's axis. `traits` are fields of `Emitter`."""
    beamwidth_deg = look_up(BEAMWIDTHS_DEG, np.array([frequency_hz])).item()
    vertical = 10 ** (source.vertical_db / 10)

    def level_db(pose: Pose) -> float:
        rise_m = pose.height_m - source.height_m
        off_axis_deg = math.degrees(math.atan2(rise_m, distance_m))
        beam_db = max(-12 * (off_axis_deg / beamwidth_deg) ** 2, _SIDE_LOBE_DB)
        turn = math.radians(pose.azimuth_deg - source.azimuth_deg)
        lobe = abs(math.cos(source.lobes * turn / 2)) * (0.8 + 0.2 * math.cos(turn))
        voltage = (_BACK_LOBE + (1 - _BACK_LOBE) * lobe) / math.hypot(1, rise_m / distance_m)
        upright = math.sin(math.radians(pose.angle_deg)) ** 2
        share = (1 + (vertical - 1) * upright) / max(1.0, vertical)
        return max_dbuv_m + beam_db + 10 * math.log10(voltage**2 * share)

    return Emitter(frequency_hz, Pattern(level_db, max_dbuv_m), **traits)


def horn_port(emitters: Sequence[Emitter]) -> Port:
    return Port(tuple(emitters), 1e9, 18e9, _FLOOR_DBUV, _FACTORS_DB, _CABLE_DB, _GAIN_DB, 120.0)


def horn_site(
    emitters: Sequence[Emitter], seed: int = 0, distance_m: float = 3.0, life_s: float = math.inf
) -> SimulatedSite:
    return SimulatedSite({"horn": horn_port(emitters)}, distance_m, seed, eut_life_s=life_s)


def _source(chance: random.Random) -> Source:
    return Source(chance.uniform(0, 360), chance.randint(2, 6), EUT_MIDDLE_M, chance.uniform(-8, 8))


def _site(emitters: list[Emitter], eut: str, seed: int) -> SimulatedSite:
    check_eut(eut)
    return horn_site(emitters, seed, life_s=DEAD_AFTER_S if eut == "dead" else math.inf)


def clock_site(eut: str, seed: int) -> SimulatedSite:
    """Harmonics and a keyed carrier. The failing one is over class B's average limit."""
    chance = random.Random(seed)
    worst_db = (54.0 if eut == "fail" else 46.5) + chance.uniform(-0.5, 0.5)
    levels_db = {1.25e9: 43.0, 1.875e9: worst_db, 3.75e9: 47.0}
    lines = [beamed_line(at_hz, db, _source(chance)) for at_hz, db in levels_db.items()]
    keyed = beamed_line(2.7e9, 62.0, _source(chance), pulse=Pulse(20e-6, 200e-6))
    return _site([*lines, keyed], eut, seed)


def burst_site(eut: str, seed: int) -> SimulatedSite:
    """Bursts of 66 dBµV/m at the mains' rate, for 4 % of the time or, failing, for 30 %."""
    chance = random.Random(seed)
    pulse = Pulse(0.02 * (0.3 if eut == "fail" else 0.04), 0.02)
    bursts = beamed_line(2.46e9, 66.0, _source(chance), pulse=pulse)
    return _site([beamed_line(1.25e9, 52.0, _source(chance)), bursts], eut, seed)
