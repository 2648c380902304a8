"""The drawings that belong to one method, as SVG."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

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
from controller.report.site_drawing import site_drawing

_RED, _FAINT, _MIDDLE = (
    'stroke="#cf222e" stroke-width="2"',
    'stroke="#e3e5e8"',
    'text-anchor="middle"',
)


def of_view(say: Language, key: str, rows: Sequence[Json], details: Json) -> list[Block]:
    if key == "points":
        return [Plot(say("The points, to scale"), site_drawing(rows, details.get("walk", ()), say))]
    if key == "site_attenuation":
        return _deviations(say, rows)
    return _distributions(say, rows) if key == "apd" else []


def _line(points: Iterable[tuple[object, object]], style: str) -> str:
    listed = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline fill="none" {style} points="{listed}"/>'


def _styles(labels: Iterable[str]) -> dict[str, str]:
    strokes = (
        f'stroke="{colour}" stroke-width="2"{dashes}'
        for dashes in ("", ' stroke-dasharray="6 3"')
        for colour in TRACE_COLOURS
    )
    return dict(zip(labels, itertools.cycle(strokes)))


def _deviations(say: Language, rows: Sequence[Json]) -> list[Block]:
    """A plot for each position in a test volume: together they have more curves than colours."""
    by_position: dict[str, list[Json]] = defaultdict(list)
    for each in rows:
        by_position[each.get("position", "")].append(each)
    plots: list[Block] = []
    for position, alike in by_position.items():
        where = f" ({say(position)})" if len(by_position) > 1 else ""
        plots += _deviation(say, say("Deviation from the theory") + where, alike)
    return plots


def _deviation(say: Language, title: str, rows: Sequence[Json]) -> list[Block]:
    curves: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for each in rows:
        if each.get("deviation_db") is not None:
            name = say(each["polarization"])
            if (height_m := each.get("sending_height_m")) is not None:
                name += f", {height_m:g} m"
            curves[name].append((each["frequency_hz"], each["deviation_db"]))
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
    return [Plot(title, svg(parts, PANEL_HEIGHT, 20))]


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
