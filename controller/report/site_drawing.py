"""The scale drawing of an in-situ measurement (CISPR 16-2-3 7.5.5), as SVG."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

from controller.cispr.outcome import Json
from controller.report.plot import TRACE_COLOURS, svg, text

HEIGHT, EUT_X, EUT_Y, RADIUS = 660, 320, 325, 280
MOST_RINGS, NAMES_PER_COLUMN = 4, 34
_GREY, _RED, _CENTRED = "#57606a", "#cf222e", 'text-anchor="middle"'


def site_drawing(
    points: Sequence[Json], stops: Sequence[Json] = (), say: Callable[[str], str] = str
) -> str:
    """`points` and `stops` are a result's `details.points` and `details.walk`. `say` translates.

    Distances count from the EUT's edge or from a wall, so the EUT is drawn as a point.
    """
    reach_m = max(max(each["distance_m"], each.get("boundary_m") or 0) for each in points)
    ring_m = _ring_step_m(reach_m)
    rings = math.ceil(reach_m / ring_m)
    per_m = RADIUS / (rings * ring_m)
    key = f"■ {say('EUT')}   ● {say('Antenna')}   ◆ {say('Loop')}"
    if any(each.get("boundary_m") is not None for each in points):
        key += f"   ━ {say('Boundary')}"
    if stops:
        key += f"   ○ {say('Stop of the walk')}   ✕ {say('Not reached')}"
    parts = [
        *_rings(rings, ring_m, per_m),
        *(_stop(each, per_m) for each in stops),
        *(_boundary(each, per_m) for each in points if each.get("boundary_m") is not None),
        f'<rect x="{EUT_X - 6}" y="{EUT_Y - 6}" width="12" height="12"/>',
        *_points(points, per_m),
        text(EUT_X, 26, f"↑ {say('North')} (0°)", f'font-size="14" {_CENTRED}'),
        text(30, HEIGHT - 18, key, 'xml:space="preserve"'),
    ]
    return svg(parts, HEIGHT)


def _ring_step_m(reach_m: float) -> float:
    steps_m = (first * 10.0**power for power in itertools.count(-1) for first in (1, 2, 5))
    return next(step_m for step_m in steps_m if reach_m <= MOST_RINGS * step_m)


def _place(bearing_deg: float, radius: float) -> tuple[float, float]:
    bearing = math.radians(bearing_deg)
    return EUT_X + radius * math.sin(bearing), EUT_Y - radius * math.cos(bearing)


def _rings(count: int, ring_m: float, per_m: float) -> Iterator[str]:
    for distance_m in (ring_m * number for number in range(1, count + 1)):
        radius = distance_m * per_m
        yield f'<circle cx="{EUT_X}" cy="{EUT_Y}" r="{radius:.1f}" fill="none" stroke="#c4c9cf"/>'
        yield text(*_place(165, radius + 14), f"{distance_m:g} m", f'fill="{_GREY}"')


def _stop(stop: Json, per_m: float) -> str:
    x, y = _place(stop["bearing_deg"], stop["distance_m"] * per_m)
    if stop["reached"]:
        return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3.5" fill="white" stroke="{_GREY}"/>'
    return f'<path d="M{x - 4:.1f} {y - 4:.1f}l8 8m0 -8l-8 8" stroke="{_RED}" stroke-width="2"/>'


def _boundary(point: Json, per_m: float) -> str:
    """A stroke across the bearing, as the boundary is known only there."""
    x, y = _place(point["bearing_deg"], point["boundary_m"] * per_m)
    turn = f"rotate({point['bearing_deg']:g} {x:.1f} {y:.1f})"
    return (
        f'<path d="M{x - 22:.1f} {y:.1f}h44" transform="{turn}" stroke="black" stroke-width="3"/>'
    )


def _points(points: Sequence[Json], per_m: float) -> Iterator[str]:
    """Each is numbered, and named in a list beside the drawing."""
    longest = 40 if len(points) <= NAMES_PER_COLUMN else 10
    for index, point in enumerate(points):
        x, y = EUT_X + point["east_m"] * per_m, EUT_Y - point["north_m"] * per_m
        if point.get("sensor") == "loop":
            outline = f"M{x:.1f} {y - 12:.1f}l12 12l-12 12l-12 -12z"
            yield f'<path d="{outline}" fill="{TRACE_COLOURS[1]}"/>'
        else:
            yield f'<circle cx="{x:.1f}" cy="{y:.1f}" r="9" fill="{TRACE_COLOURS[0]}"/>'
        yield text(x, y + 4, str(index + 1), f'fill="white" font-size="12" {_CENTRED}')
        column, line = divmod(index, NAMES_PER_COLUMN)
        yield text(640 + 118 * column, 40 + 17 * line, f"{index + 1}: {point['point'][:longest]}")
