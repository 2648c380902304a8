"""What physics says of a pattern before it is measured.

Lobes are as narrow as the EUT is large in wavelengths. Over height, each source and its image in
the ground plane draw a known curve, which says where the field is strong and which heights rise
and fall together. The shares below were fitted to the random EUTs of `tests/wire_euts.py`.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.cispr.units import LIGHT_M_S, Floats

Singles = NDArray[np.float32]

# How many heights are told apart, up to 300 MHz and above.
HEIGHTS = (61, 121)
# Currents flow anywhere from the floor to the top of a cabinet, but mostly near a table's top.
ANYWHERE_M, TABLE_TOP_M = np.linspace(0.1, 1.5, 24), np.linspace(0.7, 1.15, 8)
# Fine, middling and broad lobes in azimuth: the share of the EUT's radius that draws each, and
# the sharpness that is left at the lowest frequencies.
AZIMUTH_SCALES = ((0.8, 3.0), (0.4, 2.0), (0.16, 1.4))
# For each of those, the shares of the variance whose course over height is: fine, middling,
# flat, that of sources anywhere, and that of sources on the table.
HORIZONTAL_SHARES = (
    (0.06, 0.015, 0.01, 0.01, 0.07),
    (0.035, 0.05, 0.12, 0.04, 0.14),
    (0.035, 0.085, 0.05, 0.15, 0.35),
)
VERTICAL_SHARES = (
    (0.07, 0.06, 0.0, 0.035, 0.05),
    (0.035, 0.1, 0.0, 0.15, 0.1),
    (0.01, 0.1, 0.02, 0.24, 0.15),
)
# Smaller exponents are cut off, as denormal numbers are slow.
LEAST_EXPONENT = -15


@dataclass(frozen=True)
class Scene:
    """What is searched in one polarisation."""

    first_deg: float
    last_deg: float
    low_m: float
    high_m: float
    distance_m: float
    radius_m: float
    vertical: bool

    def sine(self, height_m: Floats) -> Floats:
        """Of the elevation: lobes are evenly spaced in it."""
        return height_m / np.hypot(height_m, self.distance_m)

    def sine_per_m(self, height_m: Floats) -> Floats:
        return np.asarray(self.distance_m**2 / np.hypot(height_m, self.distance_m) ** 3)


class Prior:
    def __init__(self, frequency_hz: float, scene: Scene) -> None:
        self.scene, k = scene, 2 * math.pi * frequency_hz / LIGHT_M_S
        # How many lobe widths a degree is, and a unit of the elevation's sine.
        self.per_deg = math.radians(math.hypot(0.5 * k * scene.radius_m, 2.8))
        self.per_sine = math.hypot(1.8 * k, 2.8)
        self.heights_m = np.linspace(scene.low_m, scene.high_m, HEIGHTS[int(frequency_hz > 300e6)])
        self._sharpness = np.array(
            [(k * scene.radius_m * share) ** 2 + least**2 for share, least in AZIMUTH_SCALES],
            np.float32,
        )[:, None, None]
        (power, anywhere), (top_power, top) = (
            self._reflection(k, sources_m) for sources_m in (ANYWHERE_M, TABLE_TOP_M)
        )
        usual = np.sqrt(0.7 * power + 0.3 * top_power)
        self._usual = usual / usual.max()
        sine = scene.sine(self.heights_m)
        apart = -0.5 * (sine[:, None] - sine) ** 2
        smooth = [
            np.exp(np.maximum(apart * ((k * m) ** 2 + 8), LEAST_EXPONENT)) for m in (2.8, 1.4)
        ]
        shares = np.array(VERTICAL_SHARES if scene.vertical else HORIZONTAL_SHARES)
        courses = np.array([*smooth, np.ones_like(apart), anywhere, top])
        # It is symmetric, and a run holds dozens, so only one half is kept.
        rows, columns = np.tril_indices(len(sine))
        self._alike = np.tensordot(shares, courses, 1)[:, rows, columns].astype(np.float32, "C")
        self.variance = float(shares.sum())

    def usual(self, height_m: Floats) -> Floats:
        """The amplitude to expect, as a share of that at the strongest height."""
        return np.asarray(np.interp(height_m, self.heights_m, self._usual))

    def factors(
        self, a_deg: Floats, a_m: Floats, b_deg: Floats, b_m: Floats
    ) -> tuple[Singles, Singles]:
        """For each scale, how alike azimuths a and b are, and heights a and b.

        The covariance of two points is the sum of their products.
        """
        turned = np.cos(np.radians(a_deg[:, None] - b_deg), dtype=np.float32) - 1
        across = np.exp(np.maximum(turned * self._sharpness, LEAST_EXPONENT))
        pairs = _pairs(len(self.heights_m))[self._row(a_m)[:, None], self._row(b_m)]
        return across, self._alike[:, pairs]

    def _row(self, height_m: Floats) -> NDArray[np.intp]:
        return nearest(self.heights_m, height_m)

    def _reflection(self, wavenumber: float, sources_m: Floats) -> tuple[Floats, Floats]:
        """Of random sources: the mean power at each height, and its correlation between heights."""
        distance_m = self.scene.distance_m
        # An upright source is seen ever more from above, where it radiates less.
        sign, falloff = (1, 2.2) if self.scene.vertical else (-1, 1.0)
        direct, image = (
            np.exp(1j * wavenumber * path_m) * (distance_m / path_m) ** falloff
            for path_m in (
                np.hypot(distance_m, self.heights_m + side * sources_m[:, None]) for side in (-1, 1)
            )
        )
        field = direct + sign * image
        power = np.mean(np.abs(field) ** 2, axis=0)
        field /= np.sqrt(power * len(sources_m))
        return power, np.abs(field.conj().T @ field) ** 2


@functools.cache
def _pairs(count: int) -> NDArray[np.intp]:
    """Where each cell of a symmetric matrix is in its lower triangle, read row by row."""
    each = np.arange(count)
    high, low = np.maximum.outer(each, each), np.minimum.outer(each, each)
    return np.asarray(high * (high + 1) // 2 + low)


def nearest(grid: Floats, values: Floats) -> NDArray[np.intp]:
    return np.rint(np.interp(values, grid, np.arange(len(grid)))).astype(np.intp)
