"""Results as tables in a terminal."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.cispr.detectors import DETECTOR_NAMES
from controller.cispr.labels import part_title
from controller.cispr.outcome import Json
from controller.cispr.units import Unit, format_frequency, format_range
from controller.report.views import (
    BANDS_LEFT_OUT,
    EMISSION_DETAILS,
    VIEWS,
    Column,
    View,
    has_own_results,
    masked_columns,
)
from controller.report.wording import (
    band_remarks,
    caveats,
    class_a_warning,
    class_statement,
    departure_lines,
    departures,
    escape_statement,
    format_duration,
    headline,
    masked_rows,
    masked_statement,
    reach_statement,
)

# Of a run's only table of emissions, and of each of several.
MOST_ROWS, MOST_ROWS_EACH = 25, 10
MOST_VIEW_ROWS = 60
_STYLES = {"pass": "green", "fail": "bold red", "inconclusive": "yellow"}
_DETECTORS = {"peak": "PK", "qp": "QP", "av": "AV"}
_KINDS = {"narrowband": "NB", "broadband": "BB", "broadband-discontinuous": "BD"}

Columns = dict[str, Sequence[str | Text]]


def plain(text: str, style: str = "") -> Text:
    """Users' text is neither markup nor terminal codes."""
    return Text("".join(c if c.isprintable() or c == "\n" else " " for c in text), style)


def table(headings: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> Table:
    """A heading that starts with ">" is a column of numbers."""
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in headings:
        grid.add_column(
            heading.lstrip(">"), justify="right" if heading[0] == ">" else "left", overflow="fold"
        )
    for row in rows:
        grid.add_row(*(plain(cell) if isinstance(cell, str) else cell for cell in row))
    return grid


def print_result(console: Console, result: Json) -> None:
    def say(text: str, style: str = "") -> None:
        console.print(plain(text, style))

    for trace in result["setup"].get("traces", ()):
        say(f"{trace['name']}: {format_range(trace['start_hz'], trace['stop_hz'])}")
    emissions = result["emissions"]
    for title, grid, left_off in _tables(result):
        console.print()
        if title:
            say(title, "bold")
        console.print(grid)
        if left_off:
            say(f"...and {left_off} more, which --json lists.")
    console.print()
    reasons = _reasons(result)
    remarks = Table.grid(padding=(0, 1))
    reach = reach_statement(result), escape_statement(result)
    for note in filter(None, [*_remarks(result), *result["notes"], *reach]):
        remarks.add_row("-", plain(note), style="dim")
    for reason in reasons:
        remarks.add_row("!", plain(reason), style="yellow")
    if remarks.rows:
        console.print(remarks)
        console.print()
    say(" · ".join([headline(result), *caveats(result)]), _STYLES.get(result["verdict"], "bold"))
    for line in departure_lines(result):
        say(line, "yellow")
    if statement := class_statement(result):
        say(statement, "bold")
    for line in class_a_warning(result):
        # In one line, so that it can be copied as it is.
        console.print(plain(line, "bold"), soft_wrap=True)
    # Where a check failed the run, an emission's margin would mislead.
    if emissions and (result["verdict"] != "fail" or emissions[0]["margin_db"] < 0):
        worst = emissions[0]
        at = f" at {worst['distance_m']:g} m" if worst["distance_m"] else ""
        say(
            f"Worst margin {worst['margin_db']:.2f} dB at {format_frequency(worst['frequency_hz'])}"
            f": {worst['level_db']:.2f} {Unit(worst['unit']).label}{at}, "
            f"{DETECTOR_NAMES[worst['detector']]}."
        )
    elif result["verdict"] == "pass" and not has_own_results(result):
        say("No emission came within 20 dB of the limit.")
    if masked := masked_statement(result):
        say(masked, "yellow")
    if result["site_time_s"] is not None:
        say(f"Run {result['run_id']} took {format_duration(result['site_time_s'])} of site time.")


def _tables(result: Json) -> Iterator[tuple[str, Table, int]]:
    """Each with its title, and the number of rows that were left off."""
    details = result["details"]
    parts = details.get("parts", ())
    order = {part_title(each): number for number, each in enumerate(parts)}
    groups: dict[tuple[str, str], list[Json]] = defaultdict(list)
    for each in sorted(result["emissions"], key=lambda e: order.get(part_title(e), len(order))):
        groups[part_title(each), each["unit"]].append(each)
    most = MOST_ROWS if len(groups) <= 2 else MOST_ROWS_EACH
    for (title, unit), alike in groups.items():
        yield title, _emission_table(alike[:most], Unit(unit)), max(0, len(alike) - most)
    masked: dict[tuple[str, str], list[Json]] = defaultdict(list)
    for each in masked_rows(result):
        masked[part_title(each), each["unit"]].append(each)
    for (title, unit), alike in masked.items():
        inputs = [Column("input", "Input")] if len({m.get("input") for m in alike}) > 1 else []
        view = View("masked", "", (*inputs, *masked_columns(Unit(unit).label)))
        heading = f"Masked ranges ({title})" if title else "Masked ranges"
        yield heading, _view_table(view, alike[:MOST_VIEW_ROWS]), len(alike[MOST_VIEW_ROWS:])
    bands: dict[tuple[str, str], list[Json]] = defaultdict(list)
    for each in sorted(details.get("bands", ()), key=lambda band: band["start_hz"]):
        bands[part_title(each), each["measured_by"]].append(each)
    for (title, way), alike in sorted(bands.items(), key=lambda pair: order.get(pair[0][0], 0)):
        how = f"Bands by {way}" if way else "Bands that were not measured"
        yield how + f" ({title})" * bool(title), _band_table(alike), 0
    for view in (BANDS_LEFT_OUT, *VIEWS):
        if rows := details.get(view.key):
            yield view.title, _view_table(view, rows[:MOST_VIEW_ROWS]), len(rows[MOST_VIEW_ROWS:])
    if len(parts) > 1 or details.get("not_tested"):
        yield "", _part_table(parts, details.get("not_tested", ())), 0


def _numbers(rows: Sequence[Json], key: str, digits: int) -> list[str]:
    return ["" if each.get(key) is None else f"{each[key]:.{digits}f}" for each in rows]


def _filled(columns: Columns) -> Table:
    filled = {heading: cells for heading, cells in columns.items() if any(cells)}
    return table(list(filled), zip(*filled.values(), strict=True))


def _levels(rows: list[Json], unit: Unit) -> Columns:
    return {
        "Det.": [_detectors(each) if each["detector"] else "" for each in rows],
        f">Level\n{unit.label}": _numbers(rows, "level_db", 2),
        f">Limit\n{unit.label}": _numbers(rows, "limit_db", 2),
        ">Margin\ndB": _numbers(rows, "margin_db", 2),
    }


def _emission_table(emissions: list[Json], unit: Unit) -> Table:
    return _filled(
        {
            ">Freq.\nMHz": [f"{each['frequency_hz'] / 1e6:.4f}" for each in emissions],
            "Kind": [_KINDS.get(str(each["details"].get("kind")), "") for each in emissions],
            **_levels(emissions, unit),
            **{
                _heading(column): [column.cell(each["details"]) for each in emissions]
                for column in EMISSION_DETAILS
            },
            "Line": [each.get("line") or "" for each in emissions],
            "Pol": [_polarization(each["polarization"]) for each in emissions],
            ">Az.\n°": _numbers(emissions, "azimuth_deg", 0),
            ">Loop\n°": _numbers(emissions, "orientation_deg", 0),
            ">Ht.\nm": _numbers(emissions, "height_m", 2),
            "Verdict": [_verdict(each) for each in emissions],
        }
    )


def _heading(column: Column) -> str:
    heading = f"{column.heading}\n{column.unit}".strip()
    return heading if column.digits is None else f">{heading}"


def _view_table(view: View, rows: list[Json]) -> Table:
    columns: Columns = {}
    for column in view.columns:
        styles = _STYLES if column.key == "verdict" else {}
        texts = list(map(column.cell, rows))
        if column.key == "polarization":
            texts = list(map(_polarization, texts))
        columns[_heading(column)] = [plain(text, styles.get(text, "")) for text in texts]
    return _filled(columns)


def _band_table(bands: list[Json]) -> Table:
    return _filled(
        {
            "Band": [each["name"] for each in bands],
            ">kHz": [f"{b['start_hz'] / 1e3:.7g}-{b['stop_hz'] / 1e3:.7g}" for b in bands],
            **_levels(bands, Unit(bands[0]["unit"])),
            "Verdict": [plain(each["verdict"], _STYLES[each["verdict"]]) for each in bands],
        }
    )


def _part_table(parts: Sequence[Json], not_tested: Sequence[str]) -> Table:
    rows = [*parts, *({"part": name, "verdict": "not tested"} for name in not_tested)]
    return _filled(
        {
            "Part": [part_title(each) for each in rows],
            ">Margin\ndB": _numbers(rows, "margin_db", 2),
            "Verdict": [plain(r["verdict"] or "", _STYLES.get(r["verdict"], "")) for r in rows],
            "Scope": ["partial" * (each.get("scope") == "partial") for each in rows],
        }
    )


def _remarks(result: Json) -> list[str]:
    """Why bands went to the mains network, and what the bandwidth can't resolve."""
    alike: dict[str, dict[str, None]] = defaultdict(dict)
    for band in result["details"].get("bands", ()):
        for remark in band_remarks(band):
            alike[remark][format_range(band["start_hz"], band["stop_hz"])] = None
    return [f"{', '.join(ranges)}: {remark}" for remark, ranges in alike.items()]


def _detectors(emission: Json) -> str:
    used, wanted = (
        _DETECTORS.get(emission[k], emission[k]) for k in ("detector", "limit_detector")
    )
    return str(used) if used == wanted else f"{used}/{wanted}"


def _polarization(name: str | None) -> str:
    return {"horizontal": "H", "vertical": "V"}.get(name or "", name or "")


def _verdict(emission: Json) -> Text:
    ambient = emission["verdict"] == "pass" and emission["details"].get("origin") == "ambient"
    return plain(emission["verdict"] + " (ambient)" * ambient, _STYLES[emission["verdict"]])


def _reasons(result: Json) -> list[str]:
    lines = [f"{each['reason']} {each['advice']}" for each in result["findings"]]
    remeasure = result["details"].get("remeasure", ())
    for detector in dict.fromkeys(each["detector"] for each in remeasure):
        name = DETECTOR_NAMES[detector]
        listed = _megahertz(each for each in remeasure if each["detector"] == detector)
        lines.append(
            f"Only a higher detector's reading is over the {name} limit. Measure with the "
            f"{name} detector at {listed}."
        )
    alike: dict[str, list[Json]] = defaultdict(list)
    for each in result["emissions"]:
        told = remeasure and each["code"] == "detector" and each["margin_db"] < 0
        if each["reason"] and not told:
            alike[f"{each['reason']} {each['advice']}"].append(each)
    return lines + [f"{_megahertz(emissions)}: {why}" for why, emissions in alike.items()]


def _megahertz(entries: Iterable[Json]) -> str:
    frequencies_hz = sorted({each["frequency_hz"] for each in entries})
    return ", ".join(f"{frequency_hz / 1e6:.7g}" for frequency_hz in frequencies_hz) + " MHz"


def _listed_result(result: Json) -> str:
    words = ", ".join([result["verdict"] or result["status"], *caveats(result)])
    codes = ", ".join(dict.fromkeys(each["code"] for each in departures(result)))
    return f"{words} ({codes})" if result["verdict"] and codes else words


def print_runs(console: Console, results: Sequence[Json]) -> None:
    rows = [
        (
            each["run_id"],
            each["site"] or "",
            each["plan"] or "imported traces",
            plain(_listed_result(each), _STYLES.get(each["verdict"], "")),
            f"{each['emissions'][0]['margin_db']:.1f}" if each["emissions"] else "",
        )
        for each in results
    ]
    console.print(table(("Run", "Site", "Plan", "Result", ">Margin\ndB"), rows))
