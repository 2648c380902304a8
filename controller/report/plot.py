"""The spectrum, the limit and the final points, as SVG."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from textwrap import wrap

import numpy as np

from controller.cispr.detectors import DETECTOR_NAMES
from controller.cispr.labels import part_title
from controller.cispr.outcome import Json
from controller.cispr.units import Floats, Unit, format_frequency
from controller.report.wording import (
    caveats,
    class_a_warning,
    class_statement,
    departure_lines,
    headline,
)
from controller.store.series import Series

WIDTH, PANEL_HEIGHT, HEAD = 1000, 490, 50
_LINE_HEIGHT, _LINE_LETTERS = 16, 135
LEFT, RIGHT, TOP, BOTTOM = 62, 26, 66, 46
TRACE_COLOURS = ("#1f6fb2", "#2a9d8f", "#7b52ab", "#8c6d31")
_VERDICT_COLOURS = {"pass": "#1a7f37", "fail": "#cf222e", "inconclusive": "#d97706"}
_LAYERS = ("prescan", "imported", "ambient", "limit")

Say = Callable[[str], str]


def spectrum_svg(result: Json, series: Sequence[Series]) -> str:
    """One panel for each part of the run, and each unit."""
    remarks = " · ".join(filter(None, [*caveats(result), class_statement(result)]))
    parts = [
        text(LEFT, 24, headline(result), 'font-size="15" font-weight="bold"'),
        text(LEFT, 43, remarks, 'font-size="14" font-weight="bold"'),
    ]
    lines = [piece for line in departure_lines(result) for piece in wrap(line, _LINE_LETTERS)]
    lines += class_a_warning(result)
    parts += [text(LEFT, HEAD + 12 + n * _LINE_HEIGHT, line) for n, line in enumerate(lines)]
    head = HEAD + _LINE_HEIGHT * len(lines)
    drawn = list(panels(result, series))
    for number, (title, panel) in enumerate(drawn):
        parts.append(f'<g transform="translate(0 {head + number * PANEL_HEIGHT})">')
        parts += [text(LEFT, 16, title, 'font-size="14" font-weight="bold"'), *panel, "</g>"]
    return svg(parts, head + PANEL_HEIGHT * len(drawn), size=12)


def svg(parts: Iterable[str], height: int, top: int = 0, size: int = 13) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 {top} {WIDTH} {height - top}" '
        f'font-family="sans-serif" font-size="{size}"><rect width="{WIDTH}" height="{height}" '
        'fill="white"/>\n' + "\n".join(parts) + "\n</svg>\n"
    )


def panels(
    result: Json, series: Sequence[Series], say: Say = str
) -> Iterator[tuple[str, list[str]]]:
    """Each panel's title and elements. `say` translates."""
    alike: dict[tuple[str | None, str], list[Series]] = defaultdict(list)
    for each in series:
        if each.about["role"] in _LAYERS:
            alike[each.about.get("part"), each.about["unit"]].append(each)
    for (title, unit), spectra in alike.items():
        emissions, bands = (
            [each for each in rows if each["unit"] == unit and title in (None, part_title(each))]
            for rows in (result["emissions"], result["details"].get("bands", ()))
        )
        yield title or "", list(_panel(spectra, emissions, bands, Unit(unit), say))


@dataclass(frozen=True)
class Axes:
    low_hz: float
    high_hz: float
    low_db: float
    high_db: float

    def x(self, frequency_hz: Floats | float) -> Floats:
        share = np.log(frequency_hz / self.low_hz) / math.log(self.high_hz / self.low_hz)
        return np.asarray(LEFT + share * (WIDTH - LEFT - RIGHT))

    def y(self, level_db: Floats | float) -> Floats:
        share = np.clip((self.high_db - level_db) / (self.high_db - self.low_db), 0, 1)
        return np.asarray(TOP + share * (PANEL_HEIGHT - TOP - BOTTOM))


def _panel(
    spectra: list[Series], emissions: list[Json], bands: list[Json], unit: Unit, say: Say
) -> Iterator[str]:
    low_hz = min(each.columns["frequency_hz"][0] for each in spectra)
    high_hz = max(each.columns["frequency_hz"][-1] for each in spectra)
    levels_db = [each["level_db"] for each in emissions]
    for each in spectra:
        levels_db += [each.columns["level_db"].max(), np.median(each.columns["level_db"]) - 8]
    high_db = 10 * math.ceil((max(levels_db) + 3) / 10)
    low_db = max(10 * math.floor(min(levels_db) / 10), high_db - 160)
    axes = Axes(low_hz, max(high_hz, low_hz * 1.0001), low_db, high_db)
    yield from (_band(axes, each) for each in bands)
    yield from grid(axes, unit.label)

    styles: dict[str, str] = {}
    colours = itertools.cycle(TRACE_COLOURS)
    for each in sorted(spectra, key=lambda each: _LAYERS.index(each.about["role"])):
        label = _label(each.about, say)
        if label not in styles:
            styles[label] = _style(each.about, colours)
        x, level_db = axes.x(each.columns["frequency_hz"]), each.columns["level_db"]
        if each.about["role"] != "limit":
            x, level_db = thin(x, level_db)
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, axes.y(level_db), strict=True))
        yield f'<polyline fill="none" {styles[label]} points="{points}"/>'
    for final in reversed(emissions):
        yield marker(axes.x(final["frequency_hz"]), axes.y(final["level_db"]), final["verdict"])
    for verdict in dict.fromkeys(each["verdict"] for each in bands):
        colour = _VERDICT_COLOURS[verdict]
        styles[f"{say('band')}: {say(verdict)}"] = (
            f'stroke="{colour}" stroke-width="10" opacity="0.2"'
        )
    yield from legend(styles, list(dict.fromkeys(each["verdict"] for each in emissions)), say)


def _band(axes: Axes, band: Json) -> str:
    """Even a notch of 2 kHz is drawn wide enough to be seen."""
    edges_hz = np.clip([band["start_hz"], band["stop_hz"]], axes.low_hz, axes.high_hz)
    left, right = axes.x(edges_hz)
    return (
        f'<rect x="{left:.1f}" y="{TOP}" width="{max(right - left, 2):.1f}" opacity="0.2" '
        f'height="{PANEL_HEIGHT - TOP - BOTTOM}" fill="{_VERDICT_COLOURS[band["verdict"]]}"/>'
    )


def thin(x: Floats, level_db: Floats) -> tuple[Floats, Floats]:
    """The highest level in each whole step of `x`, so that no peak is lost."""
    starts = np.flatnonzero(np.diff(np.floor(x), prepend=-math.inf))
    return x[starts], np.maximum.reduceat(level_db, starts)


def _label(about: Json, say: Say) -> str:
    if about["role"] == "ambient":
        return say("ambient")
    name = say(about["name"]) if about["role"] == "prescan" else about["name"]
    return f"{name}, {say(DETECTOR_NAMES[about['detector']])}"


def _style(about: Json, colours: Iterator[str]) -> str:
    if about["role"] == "limit":
        dashes = "" if about["detector"] == "qp" else ' stroke-dasharray="7 4"'
        return f'stroke="#cf222e" stroke-width="2" stroke-linecap="square"{dashes}'
    return f'stroke="{"#9aa0a6" if about["role"] == "ambient" else next(colours)}"'


def grid(axes: Axes, label: str, step_db: int = 10) -> Iterator[str]:
    bottom = PANEL_HEIGHT - BOTTOM
    for level_db in range(int(axes.low_db), int(axes.high_db) + 1, step_db):
        y = axes.y(level_db)
        yield f'<path d="M{LEFT} {y:.1f}H{WIDTH - RIGHT}" stroke="#e3e5e8"/>'
        yield text(LEFT - 8, y + 4, str(level_db), 'text-anchor="end"')
    labelled_x = -math.inf
    for frequency_hz in _ticks_hz(axes):
        x = axes.x(frequency_hz)
        yield f'<path d="M{x:.1f} {TOP}V{bottom}" stroke="#e3e5e8"/>'
        leading = f"{frequency_hz:e}"[0] in "1235" or axes.high_hz < 10 * axes.low_hz
        if leading and x - labelled_x > 58:
            labelled_x = float(x)
            yield text(x, bottom + 18, format_frequency(frequency_hz), 'text-anchor="middle"')
    yield (
        f'<rect x="{LEFT}" y="{TOP}" width="{WIDTH - LEFT - RIGHT}" height="{bottom - TOP}" '
        'fill="none" stroke="#57606a"/>'
    )
    yield text(-(TOP + bottom) / 2, 20, label, 'transform="rotate(-90)" text-anchor="middle"')


def _ticks_hz(axes: Axes) -> list[float]:
    if axes.high_hz > 3 * axes.low_hz:
        ticks_hz = [digit * 10.0**power for power in range(12) for digit in range(1, 10)]
    else:
        step_hz = 10.0 ** math.floor(math.log10((axes.high_hz - axes.low_hz) / 2))
        ticks_hz = [(axes.low_hz // step_hz + count) * step_hz for count in range(22)]
    return [tick_hz for tick_hz in ticks_hz if axes.low_hz <= tick_hz <= axes.high_hz]


def legend(styles: dict[str, str], verdicts: list[str], say: Say = str) -> Iterator[str]:
    x, y = LEFT, 34
    for label in [*styles, *verdicts]:
        shown = label if label in styles else say(label)
        width = 42 + round(sum(6.7 if c.isascii() else 12 for c in shown))
        if x + width > WIDTH:
            x, y = LEFT, y + 17
        if label in styles:
            yield f'<path d="M{x} {y}h20" {styles[label]}/>'
        else:
            yield marker(x + 12, y, label)
        yield text(x + 25, y + 4, shown)
        x += width


def marker(x: Floats | float, y: Floats | float, verdict: str) -> str:
    colour = _VERDICT_COLOURS[verdict]
    return f'<path d="M{x:.1f} {y - 6:.1f}l6 6-6 6-6-6z" fill="{colour}" stroke="white"/>'


def text(x: Floats | float, y: Floats | float, words: str, attributes: str = "") -> str:
    printable = "".join(c if c.isprintable() else " " for c in words)
    return f'<text x="{x:.1f}" y="{y:.1f}" {attributes}>{escape(printable)}</text>'
