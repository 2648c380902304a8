"""Commands that read stored results."""

from typing import Annotated

import typer

from controller.cli.common import AsJson, Data, Plot, WithPath, print_json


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
    run: Annotated[str, typer.Argument(help="A run's id, the start of one, or `last`.")],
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
        present(result, store.series(result["run_id"]), as_json, with_path, plot)
