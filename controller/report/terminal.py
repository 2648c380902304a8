"""Results as tables in a terminal."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.cispr.detectors import DETECTOR_NAMES
from controller.cispr.outcome import Json
from controller.cispr.units import Unit, format_frequency, format_range
from controller.report.wording import caveats, format_duration, headline

MOST_ROWS = 25
_STYLES = {"pass": "green", "fail": "bold red", "inconclusive": "yellow"}
_DETECTORS = {"peak": "PK", "qp": "QP", "av": "AV"}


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
    for unit in dict.fromkeys(each["unit"] for each in emissions):
        alike = [each for each in emissions if each["unit"] == unit]
        console.print()
        console.print(_emission_table(alike[:MOST_ROWS], Unit(unit)))
        if len(alike) > MOST_ROWS:
            say(f"...and {len(alike) - MOST_ROWS} more, which --json lists.")
    console.print()
    reasons = _reasons(result)
    remarks = Table.grid(padding=(0, 1))
    for note in result["notes"]:
        remarks.add_row("-", plain(note), style="dim")
    for reason in reasons:
        remarks.add_row("!", plain(reason), style="yellow")
    if remarks.rows:
        console.print(remarks)
        console.print()
    say(" · ".join([headline(result), *caveats(result)]), _STYLES.get(result["verdict"], "bold"))
    if emissions:
        worst = emissions[0]
        at = f" at {worst['distance_m']:g} m" if worst["distance_m"] else ""
        say(
            f"Worst margin {worst['margin_db']:.2f} dB at {format_frequency(worst['frequency_hz'])}"
            f": {worst['level_db']:.2f} {Unit(worst['unit']).label}{at}, "
            f"{DETECTOR_NAMES[worst['detector']]}."
        )
    elif result["verdict"] == "pass":
        say("No emission came within 20 dB of the limit.")
    if result["site_time_s"] is not None:
        say(f"Run {result['run_id']} took {format_duration(result['site_time_s'])} of site time.")


def _emission_table(emissions: list[Json], unit: Unit) -> Table:
    def number(key: str, digits: int) -> list[str]:
        return ["" if each[key] is None else f"{each[key]:.{digits}f}" for each in emissions]

    columns: dict[str, Sequence[str | Text]] = {
        ">Frequency\nMHz": [f"{each['frequency_hz'] / 1e6:.4f}" for each in emissions],
        "Det.": [_detectors(each) for each in emissions],
        f">Level\n{unit.label}": number("level_db", 2),
        f">Limit\n{unit.label}": number("limit_db", 2),
        ">Margin\ndB": number("margin_db", 2),
        "Pol.": [_polarization(each["polarization"]) for each in emissions],
        ">Azimuth\n°": number("azimuth_deg", 0),
        ">Height\nm": number("height_m", 2),
        "Verdict": [_verdict(each) for each in emissions],
    }
    filled = {heading: cells for heading, cells in columns.items() if any(cells)}
    return table(list(filled), zip(*filled.values(), strict=True))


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
    frequencies_hz = sorted(each["frequency_hz"] for each in entries)
    return ", ".join(f"{frequency_hz / 1e6:.7g}" for frequency_hz in frequencies_hz) + " MHz"


def print_runs(console: Console, results: Sequence[Json]) -> None:
    rows = [
        (
            each["run_id"],
            each["site"] or "",
            each["plan"] or "imported traces",
            plain(
                ", ".join([each["verdict"] or each["status"], *caveats(each)]),
                _STYLES.get(each["verdict"], ""),
            ),
            f"{each['emissions'][0]['margin_db']:.1f}" if each["emissions"] else "",
        )
        for each in results
    ]
    console.print(table(("Run", "Site", "Plan", "Result", ">Margin\ndB"), rows))
