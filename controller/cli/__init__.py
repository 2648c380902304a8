"""The `emcsite` command. Commands import what they need when they run, so that help is quick."""

import os
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from controller.cli import (
    backup,
    control,
    doctor,
    judging,
    measuring,
    pico,
    remote,
    safety,
    serving,
    starting,
    stored,
)
from controller.cli.common import guarded

_TASKS: dict[str, tuple[Callable[..., None], ...]] = {
    "With no instruments": (
        measuring.demo,
        judging.evaluate,
        judging.inspect,
        judging.limits,
        starting.plans,
    ),
    "On a site": (
        starting.init,
        measuring.sim,
        doctor.doctor,
        measuring.run,
        safety.make_safe,
        pico.pico_install,
    ),
    "Unattended": (
        serving.serve,
        control.submit,
        control.status,
        control.pause,
        control.resume,
        control.abort,
        control.answer,
        control.reset,
        control.reload,
        control.acknowledge,
        control.reload,
        control.acknowledge,
        remote.watch,
        remote.collect,
    ),
    "Results": (stored.runs, stored.show, stored.report, stored.attach),
    "The database": (backup.backup, backup.prune, backup.archive, backup.salvage),
}


class _ByTask(TyperGroup):
    """typer groups commands only through rich, which is slow to load."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for task, functions in _TASKS.items():
            names = [each.__name__.replace("_", "-") for each in functions]
            with formatter.section(task):
                formatter.write_dl(
                    [(n.ljust(width), self.commands[n].get_short_help_str(200)) for n in names]
                )


app = typer.Typer(
    cls=_ByTask,
    help="Run an EMC test site unattended, per CISPR 16-2-3 and KS X 3141.",
    epilog="Exit status: 0 pass or done, 1 fail, 2 bad input, 3 inconclusive, "
    "4 aborted or station fault.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

for _functions in _TASKS.values():
    for _function in _functions:
        app.command()(guarded(_function))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"emcsite {version('emcsite')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Read as numpy loads. The matrices here are small, and each thread costs a Pi memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app(prog_name="emcsite")
