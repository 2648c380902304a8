"""Commands that read stored results, or add to them."""

import json
import os
import sys
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import AsJson, Data, Language, Plot, WithPath, print_json, tell
from controller.errors import InputError

Run = Annotated[str, typer.Argument(metavar="RUN", help="A run's id, the start of one, or `last`.")]
OtherLimit = Annotated[
    str | None,
    typer.Option(metavar="ID|FILE", help="Judge it anew by this limit set; nothing is stored."),
]
# rich holds a whole table in memory, so a longer list is printed as several.
_RUNS_PER_TABLE = 1000


def runs(
    last: Annotated[int | None, typer.Option(metavar="N", min=1, help="Only the newest N.")] = None,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """List stored runs, newest first."""
    from controller.store.database import default_folder

    folder = data or default_folder()
    texts = _result_texts(folder, last or -1)
    if as_json:
        _print_json_list(texts)
    elif not _print_tables(texts):
        print(f"There are no runs in {folder}.")


def _result_texts(folder: Path, most: int) -> Iterator[str]:
    """Each as the JSON that is stored. Damaged ones are named on standard error."""
    from controller.store.checksums import Row
    from controller.store.database import FILE_NAME
    from controller.store.runs import Store

    if (folder / FILE_NAME).exists():
        with Store(folder, create=False) as store:
            for found in store.find(most):
                if isinstance(found, Row):
                    yield found.text("result")
                else:
                    tell(f"emcsite: {found} It is left out.")


def _print_json_list(texts: Iterator[str]) -> None:
    # Nothing is printed before the database has been opened, which may fail.
    sys.stdout.write(f"[{next(texts, '')}")
    for text in texts:
        sys.stdout.write(f", {text}")
    print("]")


def _print_tables(texts: Iterable[str]) -> bool:
    """Returns whether there was any run."""
    from rich.console import Console

    from controller.report.terminal import print_runs

    brief = (
        result | {"emissions": result["emissions"][:1], "details": {}, "setup": {}, "findings": []}
        for result in map(json.loads, texts)
    )
    printed = False
    while results := list(islice(brief, _RUNS_PER_TABLE)):
        print_runs(Console(highlight=False), results)
        printed = True
    return printed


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
        with store.skipping_damage() as damaged:
            series = store.series(result["run_id"])
            pictures = [] if as_json else store.attachments(result["run_id"])
        if limit is not None:
            from controller.station.anew import stored_anew

            result, series = stored_anew(store, result["run_id"], limit)
        present(result, series, as_json, with_path, plot)
        for each in pictures:
            at = f" at {each.point}" if each.point else ""
            caption = "".join(c if c.isprintable() else " " for c in each.caption)
            print(f"Picture {each.number}{at}: {caption or 'no caption'}")
    for record in damaged:
        tell(f"emcsite: {record} It is left out.")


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
        with store.skipping_damage() as damaged:
            source = stored_source(store, run)
        if limit is not None:
            from controller.station.anew import stored_anew

            result, series = stored_anew(store, source.result["run_id"], limit)
            source = replace(source, result=result, series=series)
    # A JSON report is the result alone, which needs neither series nor pictures.
    if damaged and output.suffix.lower() != ".json":
        notes = [f"{record} It is left out." for record in damaged]
        source = replace(source, result=source.result | {"notes": source.result["notes"] + notes})
        for note in notes:
            tell(f"emcsite: {note}")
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
        # Opening a pipe that nobody writes to would wait for ever.
        with open(
            file, "rb", opener=lambda name, how: os.open(name, how | os.O_NONBLOCK)
        ) as opened:
            os.set_blocking(opened.fileno(), True)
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
