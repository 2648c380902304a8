"""The `emcsite` command. Commands import what they need when they run, so that help is quick."""

import os

import typer

from controller.cli import (
    backup,
    control,
    doctor,
    judging,
    measuring,
    pico,
    remote,
    serving,
    stored,
)
from controller.cli.common import guarded

app = typer.Typer(
    help="Run an EMC test site unattended, per CISPR 16-2-3 and KS X 3141.",
    epilog="Exit status: 0 pass or done, 1 fail, 2 bad input, 3 inconclusive, "
    "4 aborted or station fault.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

for _command in (
    measuring.demo,
    measuring.init,
    doctor.doctor,
    measuring.run,
    measuring.sim,
    serving.serve,
    control.submit,
    control.status,
    control.pause,
    control.resume,
    control.abort,
    control.answer,
    control.reset,
    remote.watch,
    remote.collect,
    judging.evaluate,
    judging.inspect,
    judging.limits,
    stored.runs,
    stored.show,
    stored.report,
    stored.attach,
    backup.backup,
    doctor.make_safe,
    pico.pico_install,
):
    app.command()(guarded(_command))


def main() -> None:
    # Read as numpy loads. The matrices here are small, and each thread costs a Pi memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app(prog_name="emcsite")
