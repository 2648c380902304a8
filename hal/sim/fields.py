"""Field patterns: an emitter's level against the pose of the table and the antenna."""

import cmath
import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hal.devices import Floats

LOWEST_M = 1.0
HIGHEST_M = 4.0
_LIGHT_M_S = 299_792_458.0
# Real ground planes and real sources never cancel completely.
_REFLECTION = 0.9
_BACK_LOBE = 0.15
_LOOP_NULL = 0.05


class Pose(NamedTuple):
    azimuth_deg: float
    height_m: float
    # 0 is horizontal and 90 is vertical.
    angle_deg: float
    # About the vertical. At 0° a loop's plane points at the EUT.
    loop_deg: float = 0.0
    # Of a mains network or a loop antenna system.
    line: str = ""
    # A loop that lies flat picks up the vertical magnetic field, whatever its orientation.
    loop_flat: bool = False


@dataclass(frozen=True)
class Pattern:
    """A level at each pose (dBµV/m for an antenna), and the most that any pose gives."""

    level_db: Callable[[Pose], float]
    maximum_db: float

    def __call__(self, pose: Pose) -> float:
        return self.level_db(pose)


@dataclass(frozen=True)
class Source:
    """A radiator over the table's centre, with `lobes` lobes, the strongest at `azimuth_deg`."""

    azimuth_deg: float = 90.0
    lobes: int = 2
    height_m: float = 0.8
    # How much stronger it radiates vertically than horizontally.
    vertical_db: float = -6.0


def uniform(level_db: float) -> Pattern:
    return Pattern(lambda _pose: level_db, level_db)


def by_line(levels_db: Mapping[str, float]) -> Pattern:
    return Pattern(lambda pose: levels_db[pose.line], max(levels_db.values()))


def magnetic_dipole(
    frequency_hz: float,
    maximum_db: float,
    distance_m: float,
    azimuth_deg: float,
    skew_deg: float,
    elevation_deg: float = 0.0,
) -> Pattern:
    """A dipole that points at the loop at `azimuth_deg`. Its cables skew the field.

    At an elevation of 90° it stands upright, and only a flat loop picks it up. `maximum_db` is
    the whole field, which between 0° and 90° neither an upright loop nor a flat one reads.
    """
    phase = math.tau * frequency_hz / _LIGHT_M_S * distance_m
    broadside, elevation = complex(1 - phase**2, phase), math.radians(elevation_deg)
    radial = 2 * complex(1, phase) * math.cos(elevation)
    tangential, vertical = broadside * math.cos(elevation), broadside * math.sin(elevation)
    best = math.hypot(max(abs(radial), abs(tangential)), abs(vertical))

    def level_db(pose: Pose) -> float:
        turn = math.radians(pose.azimuth_deg - azimuth_deg)
        facing = math.radians(pose.loop_deg - skew_deg)
        upright = radial * math.cos(turn) * math.sin(facing)
        upright += tangential * math.sin(turn) * math.cos(facing)
        flux = vertical if pose.loop_flat else upright
        return maximum_db + 20 * math.log10(max(abs(flux) / best, _LOOP_NULL))

    return Pattern(level_db, maximum_db)


def lobed(frequency_hz: float, maximum_db: float, distance_m: float, source: Source) -> Pattern:
    """A direct and a ground-reflected ray, scaled so that the best pose gives `maximum_db`."""
    wavenumber = math.tau * frequency_hz / _LIGHT_M_S
    vertical_gain = 10 ** (source.vertical_db / 20)

    def rays(height_m: float, vertical: bool) -> float:
        direct_m = math.hypot(distance_m, height_m - source.height_m)
        bounced_m = math.hypot(distance_m, height_m + source.height_m)
        echo = cmath.rect(_REFLECTION, wavenumber * (direct_m - bounced_m))
        if vertical:
            # An upright dipole and the antenna each lose the cosine of the ray's elevation.
            return vertical_gain * distance_m**2 * abs(direct_m**-3 + echo * bounced_m**-3)
        return abs(1 / direct_m - echo / bounced_m)

    heights_m = np.linspace(LOWEST_M, HIGHEST_M, 601).tolist()
    best = max(rays(height_m, vertical) for height_m in heights_m for vertical in (False, True))

    def polarized_db(pose: Pose, vertical: bool) -> float:
        turn = math.radians(pose.azimuth_deg - source.azimuth_deg)
        lobe = abs(math.cos(source.lobes * turn / 2)) * (0.8 + 0.2 * math.cos(turn))
        gain = (_BACK_LOBE + (1 - _BACK_LOBE) * lobe) * rays(pose.height_m, vertical) / best
        return maximum_db + 20 * math.log10(gain)

    return _tilting(polarized_db, maximum_db)


def distant(maximum_db: float, vertical_db: float = 6.0) -> Pattern:
    """A far transmitter: 6 dB stronger at the top of the mast, and blind to the table."""

    def polarized_db(pose: Pose, vertical: bool) -> float:
        cross_db = min(0.0, vertical_db if vertical else -vertical_db)
        return maximum_db + cross_db + 10 * math.log10(pose.height_m / HIGHEST_M)

    return _tilting(polarized_db, maximum_db)


def tabulated(
    azimuths_deg: Sequence[float], heights_m: Sequence[float], field_db: Floats
) -> Pattern:
    """Bilinear in dB over polarisation × azimuth × height. The azimuth wraps."""
    first_deg = azimuths_deg[0]
    closed_deg = [*azimuths_deg, first_deg + 360]
    at: Callable[[int, int, int], Any] = field_db.item

    def polarized_db(pose: Pose, vertical: bool) -> float:
        a, round_share = _cell(closed_deg, first_deg + (pose.azimuth_deg - first_deg) % 360)
        h, up_share = _cell(heights_m, pose.height_m)
        p, b = int(vertical), (a + 1) % len(azimuths_deg)
        below = at(p, a, h) * (1 - round_share) + at(p, b, h) * round_share
        above = at(p, a, h + 1) * (1 - round_share) + at(p, b, h + 1) * round_share
        return float(below + (above - below) * up_share)

    return _tilting(polarized_db, float(field_db.max()))


def _cell(grid: Sequence[float], value: float) -> tuple[int, float]:
    index = bisect_right(grid, value, 1, len(grid) - 1) - 1
    share = (value - grid[index]) / (grid[index + 1] - grid[index])
    return index, min(max(share, 0.0), 1.0)


def _tilting(polarized_db: Callable[[Pose, bool], float], maximum_db: float) -> Pattern:
    """An antenna part of the way through its swing takes a share of each polarisation's power."""

    def level_db(pose: Pose) -> float:
        if pose.angle_deg in (0.0, 90.0):
            return polarized_db(pose, pose.angle_deg == 90.0)
        share = math.sin(math.radians(pose.angle_deg)) ** 2
        horizontal = 10 ** (polarized_db(pose, False) / 10)
        vertical = 10 ** (polarized_db(pose, True) / 10)
        return 10 * math.log10(horizontal + (vertical - horizontal) * share)

    return Pattern(level_db, maximum_db)
