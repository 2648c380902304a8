"""Antenna heights for 30 MHz to 1 GHz: CISPR 16-2-3 7.2.4 and Table 4."""

import math

from controller.cispr.distance import same_distance

# By distance and polarisation: (from MHz, to MHz, heights in metres).
_TABLE_4: dict[float, dict[str, tuple[tuple[int, int, tuple[float, ...]], ...]]] = {
    3: {
        "horizontal": ((30, 100, (2.5,)), (100, 250, (1, 2)), (250, 1000, (1, 1.5))),
        "vertical": ((30, 100, (1,)), (100, 250, (1, 2)), (250, 1000, (1, 1.5, 2))),
    },
    10: {
        "horizontal": (
            (30, 100, (4,)),
            (100, 200, (2.5, 4)),
            (200, 400, (1.5, 2.5, 4)),
            (400, 1000, (1, 1.5, 2.5)),
        ),
        "vertical": (
            (30, 200, (1,)),
            (200, 300, (1, 3.5)),
            (300, 600, (1, 2, 3.5)),
            (600, 1000, (1, 1.5, 2, 3.5)),
        ),
    },
    30: {
        "horizontal": ((30, 300, (4,)), (300, 500, (2.5, 4)), (500, 1000, (1.5, 2.5, 4))),
        "vertical": ((30, 500, (1,)), (500, 800, (1, 3.5)), (800, 1000, (1, 2.5, 3.5))),
    },
}

GROUND_CLEARANCE_M = 0.25
# At any distance, maximising may need the antenna this low.
LOWEST_M = 1.0


def prescan_heights_m(
    distance_m: float, polarization: str, start_hz: float, stop_hz: float
) -> list[float]:
    """Every height that Table 4 gives within a range, for the tabled distance that is nearest."""
    tabled_m = min(_TABLE_4, key=lambda d_m: abs(math.log(d_m / distance_m)))
    return sorted(
        {
            float(height_m)
            for low_mhz, high_mhz, heights_m in _TABLE_4[tabled_m][polarization]
            if low_mhz * 1e6 < stop_hz and start_hz < high_mhz * 1e6
            for height_m in heights_m
        }
    )


def scan_range_m(distance_m: float) -> tuple[float, float]:
    return (1.0, 4.0) if distance_m <= 10 or same_distance(distance_m, 10) else (2.0, 6.0)
