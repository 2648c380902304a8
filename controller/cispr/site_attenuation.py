"""Normalised site attenuation: its theory, a test volume's positions, and the ± 4 dB rule."""

import math

import numpy as np

from controller.cispr.units import LIGHT_M_S
from controller.cispr.verdict import Verdict

TOLERANCE_DB = 4.0
SCAN_M = (1.0, 4.0)
_TABLED_MHZ = (
    30,
    35,
    40,
    45,
    *range(50, 100, 10),
    *range(100, 201, 20),
    250,
    *range(300, 1001, 100),
)
FREQUENCIES_HZ = tuple(mhz * 1e6 for mhz in _TABLED_MHZ)
# A carrier that is nearer than this to the ambient was not found.
CLEAR_DB = 6.0
# Over a ground plane, for a test volume (KN 22 annex A).
VOLUME_HEIGHTS_M = {"horizontal": (1.0, 2.0), "vertical": (1.0, 1.5)}
# Those that the theory is tabled for lie in this range.
SENDING_HEIGHTS_M = (1.0, 2.0)
# In radii of the test volume: toward the receiving antenna, and to the left as seen on the way.
POSITIONS = {"centre": (0, 0), "front": (1, 0), "back": (-1, 0), "left": (0, 1), "right": (0, -1)}


def ground_plane_db(
    frequency_hz: float,
    distance_m: float,
    sender_m: float,
    polarization: str,
    scan_m: tuple[float, float] = SCAN_M,
) -> float:
    """A direct and a reflected ray, at the receiving height that gives the most."""
    height_m = np.linspace(*scan_m, 3001)
    direct_m = np.hypot(distance_m, height_m - sender_m)
    bounced_m = np.hypot(distance_m, height_m + sender_m)
    lag = np.exp(1j * math.tau * frequency_hz / LIGHT_M_S * (bounced_m - direct_m))
    if polarization == "vertical":
        rays = distance_m**2 * (direct_m**-3 + lag * bounced_m**-3)
    else:
        rays = 1 / direct_m - lag / bounced_m
    return 48.92 - 20 * math.log10(frequency_hz / 1e6 * math.sqrt(49.2) * np.abs(rays).max())


def free_space_db(frequency_hz: float, distance_m: float) -> float:
    """In a 50 Ω system, with the near-field term."""
    phase = math.tau * frequency_hz / LIGHT_M_S * distance_m
    far_db = 20 * math.log10(5 * 50 * distance_m / math.tau / (frequency_hz / 1e6))
    return far_db - 10 * math.log10(1 - phase**-2 + phase**-4)


def judge_deviation(deviation_db: float, clearance_db: float) -> Verdict:
    """`clearance_db` is the site reading over the ambient, which may have added or cancelled."""
    if clearance_db < CLEAR_DB:
        return "inconclusive"
    share = 10 ** (-clearance_db / 20)
    low_db, high_db = (deviation_db - 20 * math.log10(1 + sign * share) for sign in (1, -1))
    if low_db >= -TOLERANCE_DB and high_db <= TOLERANCE_DB:
        return "pass"
    return "fail" if high_db < -TOLERANCE_DB or low_db > TOLERANCE_DB else "inconclusive"
