"""Printing a result, and the exit status that goes with it."""

from collections.abc import Sequence
from pathlib import Path

from rich.console import Console

from controller.cispr.outcome import Json
from controller.cli.common import Exit, print_json, tell
from controller.errors import InputError
from controller.report.plot import spectrum_svg
from controller.report.terminal import print_result
from controller.station.results import path_rows
from controller.store.series import Series

_EXITS = {"pass": Exit.DONE, "fail": Exit.FAIL, "inconclusive": Exit.INCONCLUSIVE}


def exit_status(result: Json) -> Exit:
    if result["status"] == "completed" and result["verdict"] is None:
        return Exit.DONE
    return _EXITS.get(result["verdict"], Exit.FAULT)


def check_plot_path(plot: Path | None) -> None:
    """Before a run, not hours later."""
    if plot and (plot.suffix.lower() != ".svg" or not plot.parent.is_dir()):
        raise InputError(f"--plot {plot}: give a file that ends in .svg, in a folder that exists.")


def present(
    result: Json, series: Sequence[Series], as_json: bool, with_path: bool, plot: Path | None
) -> None:
    measured = any(each.about["role"] in ("ambient", "imported") for each in series)
    if as_json:
        print_json(result | {"path": path_rows(series)} if with_path else result)
    elif measured or not result["error"]:
        print_result(Console(highlight=False), result)
    if plot and measured:
        try:
            plot.parent.mkdir(exist_ok=True)
            plot.write_text(spectrum_svg(result, series), encoding="utf-8")
        except OSError as error:
            tell(f"emcsite: the plot could not be written to {plot}: {error.strerror}.")
        else:
            (tell if as_json else print)(f"Plot: {plot}")
    if result["error"]:
        tell(f"emcsite: {result['error']}")
