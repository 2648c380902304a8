"""A fully anechoic room: no ground reflection, and an antenna whose phase centre moves."""

import math
import random
from typing import Literal

from hal.sim.emitters import Emitter
from hal.sim.fields import Pattern, Pose
from hal.sim.scenarios import antenna_port, check_eut
from hal.sim.site import SimulatedSite

DISTANCE_M, HEIGHT_M = 3.0, 1.5
# From the antenna's tip: its reference point, and the element that resonates at each frequency.
REFERENCE_POINT_M = 0.45
PHASE_CENTRE_M = ((30e6, 0.9), (200e6, 0.9), (300e6, 0.58), (500e6, 0.32), (1e9, 0.13))
_DEAD_AFTER_S = 60.0


def _phase_centre_m(frequency_hz: float) -> float:
    """A log-periodic's active region lies about a wavelength × 0.64 from its apex."""
    return min(0.9, 0.64 * 300e6 / frequency_hz - 0.06)


def free_space_line(
    frequency_hz: float, max_dbuv_m: float, azimuth_deg: float, lobes: int, vertical: bool
) -> Emitter:
    """`max_dbuv_m` is at the antenna's reference point, but it picks up at its phase centre."""
    range_m = DISTANCE_M + _phase_centre_m(frequency_hz) - REFERENCE_POINT_M

    def level_db(pose: Pose) -> float:
        turn = math.radians(pose.azimuth_deg - azimuth_deg)
        lobe = 0.15 + 0.85 * abs(math.cos(lobes * turn / 2)) * (0.8 + 0.2 * math.cos(turn))
        tilt = math.radians(pose.angle_deg - 90 * vertical)
        gain = lobe * math.hypot(math.cos(tilt), 0.3 * math.sin(tilt))
        spread = DISTANCE_M / math.hypot(range_m, pose.height_m - HEIGHT_M)
        return max_dbuv_m + 20 * math.log10(gain * spread)

    return Emitter(
        frequency_hz, Pattern(level_db, max_dbuv_m + 20 * math.log10(DISTANCE_M / range_m))
    )


def anechoic_room(
    emitters: list[Emitter], seed: int = 0, life_s: float = math.inf
) -> SimulatedSite:
    return SimulatedSite({"bilog": antenna_port(emitters)}, DISTANCE_M, seed, eut_life_s=life_s)


def anechoic_site(eut: Literal["pass", "fail", "dead"], seed: int) -> SimulatedSite:
    """Seven harmonics of 25 MHz. CISPR 32's class B limit is 42 dBµV/m above 230 MHz."""
    check_eut(eut)
    chance, lines = random.Random(seed), []
    margins_db = [-3.0 if eut == "fail" else 3.0, *(chance.uniform(5, 14) for _ in range(6))]
    for order, margin_db in zip(chance.sample(range(10, 40), 7), margins_db, strict=True):
        shape = chance.uniform(0, 360), chance.randint(1, 4), chance.random() < 0.5
        lines.append(free_space_line(order * 25e6, 42 - margin_db, *shape))
    return anechoic_room(lines, seed, _DEAD_AFTER_S if eut == "dead" else math.inf)
