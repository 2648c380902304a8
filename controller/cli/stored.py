"""Commands that read stored results, or add to them."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import AsJson, Data, Language, Plot, WithPath, print_json
from controller.errors import InputError

Run = Annotated[str, typer.Argument(metavar="RUN", help="A run's id, the start of one, or `last`.")]
OtherLimit = Annotated[
    str | None,
    typer.Option(metavar="ID|FILE", help="Judge it anew by this limit set; nothing is stored."),
]


def runs(
    last: Annotated[int | None, typer.Option(metavar="N", min=1, help="Only the newest N.")] = None,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """List stored runs, newest first."""
    from rich.console import Console

    from controller.report.terminal import print_runs
    from controller.store.database import FILE_NAME, default_folder
    from controller.store.runs import Store

    folder, results = data or default_folder(), []
    if (folder / FILE_NAME).exists():
        with Store(folder, create=False) as store:
            results = store.results(last or -1)
    if as_json:
        print_json(results)
    elif results:
        print_runs(Console(highlight=False), results)
    else:
        print(f"There are no runs in {folder}.")


def show(
    run: Run,
    limit: OtherLimit = None,
    data: Data = None,
    plot: Plot = None,
    as_json: AsJson = False,
    with_path: WithPath = False,
) -> None:
    """Show one stored run."""
    from controller.cli.output import check_plot_path, present
    from controller.store.database import default_folder
    from controller.store.runs import Store

    check_plot_path(plot)
    with Store(data or default_folder(), create=False) as store:
        result = store.result(run)
        series = store.series(result["run_id"])
        if limit is not None:
            from controller.station.anew import stored_anew

            result, series = stored_anew(store, result["run_id"], limit)
        present(result, series, as_json, with_path, plot)
        for each in () if as_json else store.attachments(result["run_id"]):
            at = f" at {each.point}" if each.point else ""
            caption = "".join(c if c.isprintable() else " " for c in each.caption)
            print(f"Picture {each.number}{at}: {caption or 'no caption'}")


def report(
    run: Run,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help=".html, .pdf, .xlsx, .csv or .json."),
    ],
    lang: Language = "en",
    limit: OtherLimit = None,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """Write a stored run's test report."""
    from dataclasses import replace

    from controller.report.files import check_report_path, stored_source, write_report
    from controller.report.terminal import plain
    from controller.report.wording import departure_lines
    from controller.store.database import default_folder
    from controller.store.runs import Store

    check_report_path(output, "--output")
    with Store(data or default_folder(), create=False) as store:
        source = stored_source(store, run)
        if limit is not None:
            from controller.station.anew import stored_anew

            result, series = stored_anew(store, source.result["run_id"], limit)
            source = replace(source, result=result, series=series)
    write_report(source, output, lang)
    if as_json:
        keys = ("run_id", "verdict", "scope", "departures", "judged_anew")
        told = {key: source.result.get(key) for key in keys}
        print_json(told | {"report": str(output)})
        return
    if limit is not None:
        print(f"Judged anew, without measuring again: {source.result['verdict']}.")
        for line in departure_lines(source.result):
            print(plain(line))
    print(f"Report: {output}")


def attach(
    run: Run,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A JPEG or PNG of up to 20 MB.")],
    caption: Annotated[str, typer.Option(metavar="TEXT", help="What it shows.")] = "",
    point: Annotated[
        str | None, typer.Option(metavar="NAME", help="The plan's point that it belongs to.")
    ] = None,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """Add a photo or a drawing to a run, even one under way."""
    from controller.store.attachments import MOST_BYTES, media_type_of
    from controller.store.database import default_folder
    from controller.store.runs import Store
    from controller.store.upkeep import MB, require_room

    try:
        with file.open("rb") as opened:
            picture = opened.read(MOST_BYTES + 1)
        media_type_of(picture)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Name a JPEG or PNG file.") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    with Store(data or default_folder(), create=False) as store:
        # It passes through the log, and a run under way must still have room for its result.
        require_room(store.folder, round(2 * (len(picture) + MOST_BYTES) / MB))
        added = store.attach(run, picture, caption, point)
    if as_json:
        print_json(vars(added))
    else:
        print(f"Added picture {added.number} to run {added.run_id}.")
