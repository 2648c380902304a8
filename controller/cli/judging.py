"""Commands that need no site: judging exported traces, and looking limits up."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

import typer

from controller.cli.common import AsJson, Language, Plot, print_json, tell
from controller.errors import InputError

FreqUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="The frequency unit, if a file states none.")
]
LevelUnit = Annotated[
    str | None,
    typer.Option("--unit", metavar="UNIT", help="The level's unit, if a file states none."),
]


def _files(help_text: str) -> object:
    return typer.Option(metavar="FILE", help=help_text)


def _quantity(option: str, text: str, parse: Callable[[str], float]) -> float:
    try:
        return parse(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def evaluate(
    traces: Annotated[list[Path], typer.Argument(metavar="TRACE", help="Exported traces.")],
    limit: Annotated[str, typer.Option(metavar="ID|FILE", help="See `emcsite limits`.")],
    antenna: Annotated[list[Path] | None, _files("The antenna factor.")] = None,
    loss: Annotated[list[Path] | None, _files("A cable or attenuator; repeatable.")] = None,
    gain: Annotated[list[Path] | None, _files("A preamplifier; repeatable.")] = None,
    ambient: Annotated[list[Path] | None, _files("A trace with the EUT off; repeatable.")] = None,
    distance: Annotated[
        str | None, typer.Option(metavar="3m", help="As measured [the limit's own].")
    ] = None,
    detector: Annotated[
        Literal["peak", "qp", "av"] | None, typer.Option(help="If a trace states none.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="FREQ", help="Judge from here.")] = None,
    stop: Annotated[str | None, typer.Option(metavar="FREQ", help="Judge up to here.")] = None,
    high_ambient: Annotated[
        bool, typer.Option("--high-ambient", help="The distance is short because of the ambient.")
    ] = False,
    gapless: Annotated[
        bool, typer.Option("--gapless", help="Each point is the highest level of its interval.")
    ] = False,
    freq_unit: FreqUnit = None,
    unit: LevelUnit = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="[FILE=]NAME", help="A column, by heading or number; repeatable."),
    ] = None,
    polarization: Annotated[
        Literal["horizontal", "vertical"] | None, typer.Option(help="Chooses the antenna factor.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also store the result there.")
    ] = None,
    plot: Plot = None,
    report: Annotated[
        Path | None, _files("Write a report: .html, .pdf, .xlsx, .csv or .json.")
    ] = None,
    lang: Language = "en",
    as_json: AsJson = False,
) -> None:
    """Judge exported traces against a limit set."""
    from controller.cispr.limits import Geometry
    from controller.cispr.transducers import Kind
    from controller.cispr.units import parse_frequency_hz, parse_length_m
    from controller.cli.output import check_plot_path, exit_status, present
    from controller.report.files import check_report_path, write_report
    from controller.report.source import Source
    from controller.station.imports import evaluate_files
    from controller.store.runs import Store

    check_plot_path(plot)
    if report:
        check_report_path(report, "--report")
        inputs = [*traces, *(antenna or ()), *(loss or ()), *(gain or ()), *(ambient or ())]
        if os.path.realpath(report) in map(os.path.realpath, [*inputs, Path(limit)]):
            raise InputError(f"--report {report}: that is one of the files to read. Name another.")
    tables: dict[Kind, list[Path] | None] = {"antenna-factor": antenna, "loss": loss, "gain": gain}
    result, series = evaluate_files(
        traces,
        limit,
        transducers=[(kind, path) for kind, paths in tables.items() for path in paths or ()],
        ambient_paths=ambient or (),
        geometry=Geometry(
            None if distance is None else _quantity("--distance", distance, parse_length_m),
            high_ambient=high_ambient,
        ),
        range_hz=(
            _quantity("--start", start or "0 Hz", parse_frequency_hz),
            _quantity("--stop", stop or "400 GHz", parse_frequency_hz),
        ),
        detector=detector,
        gapless=gapless,
        freq_unit=freq_unit,
        unit=unit,
        columns=column or (),
        polarization=polarization,
    )
    if report:
        write_report(Source(result, series), report, lang)
    if data:
        with Store(data) as store:
            store.save(result, series)
    present(result, series, as_json, with_path=False, plot=plot)
    if report:
        (tell if as_json else print)(f"Report: {report}")
    raise typer.Exit(exit_status(result))


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A trace, transducer or limit.")],
    freq_unit: FreqUnit = None,
    unit: LevelUnit = None,
    as_json: AsJson = False,
) -> None:
    """Show how a file is read."""
    from controller.formats.inspection import inspect_file
    from controller.report.inspection import describe

    found = inspect_file(file, freq_unit, unit)
    if as_json:
        print_json(found)
    else:
        typer.echo(describe(found))


def limits(
    limit_id: Annotated[
        str | None, typer.Argument(metavar="ID|FILE", help="One limit set.")
    ] = None,
    at: Annotated[str | None, typer.Option(metavar="FREQ", help="Such as 230MHz.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the limit sets, or give their values at a frequency."""
    from rich.console import Console

    from controller.cispr.units import parse_frequency_hz
    from controller.formats.limit_files import built_in_limit_ids, load_limits_or_file
    from controller.report.limits import print_limit_sets, print_segments, print_values, values_json
    from controller.station.results import limits_json

    chosen = [
        load_limits_or_file(each) for each in ([limit_id] if limit_id else built_in_limit_ids())
    ]
    console = Console(highlight=False)
    if at is not None:
        frequency_hz = _quantity("--at", at, parse_frequency_hz)
        if frequency_hz <= 0:
            raise InputError(f"--at {at}: give a frequency above zero.")
        values = values_json(chosen, frequency_hz, with_ids=limit_id is None)
        if as_json:
            print_json(values)
        else:
            print_values(console, values, frequency_hz)
    elif as_json:
        print_json(limits_json(chosen))
    elif limit_id:
        print_segments(console, chosen[0])
    else:
        print_limit_sets(console, chosen)
