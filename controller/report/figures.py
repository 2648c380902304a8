"""The drawings that belong to one method, as SVG."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from controller.cispr.outcome import Json
from controller.cispr.site_attenuation import TOLERANCE_DB
from controller.cispr.units import format_frequency
from controller.report.document_model import Block, Plot
from controller.report.language import Language
from controller.report.plot import (
    BOTTOM,
    LEFT,
    PANEL_HEIGHT,
    RIGHT,
    TOP,
    TRACE_COLOURS,
    WIDTH,
    Axes,
    grid,
    legend,
    svg,
    text,
)

_RED, _FAINT, _MIDDLE = (
    'stroke="#cf222e" stroke-width="2"',
    'stroke="#e3e5e8"',
    'text-anchor="middle"',
)


def of_view(say: Language, key: str, rows: Sequence[Json]) -> list[Block]:
    draw: dict[str, Callable[[Language, Sequence[Json]], list[Block]]] = {
        "points": _layout,
        "site_attenuation": _deviation,
        "apd": _distributions,
    }
    return draw[key](say, rows) if key in draw else []


def _line(points: Iterable[tuple[object, object]], style: str) -> str:
    listed = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline fill="none" {style} points="{listed}"/>'


def _styles(labels: Iterable[str]) -> dict[str, str]:
    pairs = zip(labels, itertools.cycle(TRACE_COLOURS))
    return {label: f'stroke="{colour}" stroke-width="2"' for label, colour in pairs}


def _layout(say: Language, points: Sequence[Json]) -> list[Block]:
    """Distances are from the EUT's edge, so the EUT is drawn as a point."""
    height, x0, y0, radius = 620, 320, 325, 280
    farthest_m = max(each["distance_m"] for each in points)
    decade_m = 10 ** math.floor(math.log10(farthest_m / 2))
    step_m = next(decade_m * n for n in (1, 2, 5, 10) if farthest_m <= 4 * decade_m * n)
    rings = math.ceil(farthest_m / step_m)
    scale = radius / (rings * step_m)
    parts = [
        f'<path d="M{x0} {y0 - radius}v{2 * radius}M{x0 - radius} {y0}h{2 * radius}" {_FAINT}/>'
    ]
    for ring_m in (step_m * n for n in range(1, rings + 1)):
        r = ring_m * scale
        parts.append(f'<circle cx="{x0}" cy="{y0}" r="{r:.1f}" fill="none" stroke="#c4c9cf"/>')
        parts.append(text(x0 + 0.38 * r + 4, y0 + 0.92 * r + 14, f"{ring_m:g} m", 'fill="#57606a"'))
    for number, each in enumerate(points):
        x, y = x0 + each["east_m"] * scale, y0 - each["north_m"] * scale
        parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="9" fill="{TRACE_COLOURS[0]}"/>')
        parts.append(text(x, y + 4, f"{number + 1}", f'fill="white" font-size="12" {_MIDDLE}'))
        column, row = divmod(number, 34)
        name = each["point"][: 40 if len(points) <= 34 else 10]
        parts.append(text(640 + 118 * column, 40 + 17 * row, f"{number + 1}: {name}"))
    parts.append(f'<rect x="{x0 - 6}" y="{y0 - 6}" width="12" height="12"/>')
    parts.append(text(30, 26, f"■ {say('EUT')}", 'font-size="14" font-weight="bold"'))
    parts.append(text(x0, 26, f"↑ {say('North')} (0°)", f'font-size="14" {_MIDDLE}'))
    return [Plot(say("The points, to scale"), svg(parts, height))]


def _deviation(say: Language, rows: Sequence[Json]) -> list[Block]:
    curves: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for each in rows:
        if each.get("deviation_db") is not None:
            curves[say(each["polarization"])].append((each["frequency_hz"], each["deviation_db"]))
    every = [point for curve in curves.values() for point in curve]
    if len({at_hz for at_hz, _ in every}) < 2:
        return []
    step_db = 2 * math.ceil(max(TOLERANCE_DB + 1, *(abs(db) for _, db in every)) / 8)
    axes = Axes(min(every)[0], max(every)[0], -4 * step_db, 4 * step_db)
    styles = _styles(curves)
    parts = [
        *grid(axes, "dB", step_db),
        *(
            _line(((x, axes.y(db)) for x in (LEFT, WIDTH - RIGHT)), _RED)
            for db in (-TOLERANCE_DB, TOLERANCE_DB)
        ),
        *(
            _line(((axes.x(at_hz), axes.y(db)) for at_hz, db in sorted(curve)), styles[name])
            for name, curve in curves.items()
        ),
        *legend(styles | {f"±{TOLERANCE_DB:g} dB": _RED}, []),
    ]
    return [Plot(say("Deviation from the theory"), svg(parts, PANEL_HEIGHT, 20))]


def _distributions(say: Language, rows: Sequence[Json]) -> list[Block]:
    """Of the worst frequencies: the share of the time that each level is exceeded."""
    worst = sorted((r for r in rows if r.get("curve")), key=lambda r: r.get("margin_db") or 0)
    curves = {format_frequency(r["frequency_hz"]): r["curve"] for r in worst}
    curves = dict(itertools.islice(curves.items(), len(TRACE_COLOURS)))
    limits = {(r["limit_probability"], r["limit_db"]) for r in worst}
    every = [*limits, *(point for curve in curves.values() for point in curve)]
    if not curves:
        return []
    low_db = 10 * math.floor(min(db for _, db in every) / 10)
    high_db = 10 * math.floor(max(db for _, db in every) / 10) + 10
    decades = max(1, math.ceil(-math.log10(min(share for share, _ in every))))
    bottom = PANEL_HEIGHT - BOTTOM

    def at(share: float, level_db: float) -> tuple[float, float]:
        x = LEFT + (level_db - low_db) / (high_db - low_db) * (WIDTH - LEFT - RIGHT)
        return x, TOP - math.log10(share) / decades * (bottom - TOP)

    parts = [text(WIDTH / 2, bottom + 38, "dBµV/m", _MIDDLE)]
    for level_db in range(low_db, high_db + 1, 10):
        x, _ = at(1, level_db)
        parts += [
            _line(((x, TOP), (x, bottom)), _FAINT),
            text(x, bottom + 18, f"{level_db}", _MIDDLE),
        ]
    for share in (10.0**-n for n in range(decades + 1)):
        _, y = at(share, low_db)
        parts.append(_line(((LEFT, y), (WIDTH - RIGHT, y)), _FAINT))
        parts.append(text(LEFT - 8, y + 4, f"{share:g}", 'text-anchor="end"'))
    styles = _styles(curves)
    parts += [_line(itertools.starmap(at, curve), styles[name]) for name, curve in curves.items()]
    for x, y in itertools.starmap(at, limits):
        parts.append(_line(((x, TOP), (x, y), (WIDTH - RIGHT, y))[::-1], _RED))
    parts += legend(styles | {say("Limit"): _RED}, [])
    return [Plot(say("Probability that a level is exceeded"), svg(parts, PANEL_HEIGHT, 20))]
