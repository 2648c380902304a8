"""The command for bringing a site up."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import AsJson, Data, Exit, SiteFile, TraceIo, print_json, trace_wire
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.station.checkup import Check


def doctor(
    site: SiteFile,
    move: Annotated[
        bool, typer.Option("--move", help="Also move the table 5° and the mast 10 cm, and back.")
    ] = False,
    notify: Annotated[
        bool, typer.Option("--notify", help="Only send a test message to each notification target.")
    ] = False,
    trace_io: TraceIo = False,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """Check the instruments, tables and calibration dates."""
    from rich.console import Console

    from controller.report.terminal import plain, table

    if move and notify:
        raise InputError("--notify touches no instrument, so it can't go with --move. Give one.")
    checks = _test_targets(site) if notify else _check_site(site, move, trace_io, data)
    sound = all(check.state != "fault" for check in checks)
    if as_json:
        print_json({"ok": sound, "checks": [vars(check) for check in checks]})
    else:
        styles = {"ok": "green", "warning": "yellow", "fault": "bold red"}
        rows = [(c.subject, plain(c.state, styles[c.state]), c.text) for c in checks]
        Console(highlight=False).print(table(("Part", "State", "Found"), rows))
    raise typer.Exit(Exit.DONE if sound else Exit.FAULT)


def _test_targets(site: Path) -> list["Check"]:
    import asyncio

    from controller.notify.checkup import send_tests
    from controller.notify.delivery import check_targets
    from controller.station.files.site_file import read_site_file

    file = read_site_file(site)
    if not file.notify:
        raise InputError(f"{site} has no [[notify]]. Add one, with the url_file of a target.")
    check_targets(file.url_files)
    return asyncio.run(send_tests(file))


def _check_site(site: Path, move: bool, trace_io: bool, data: Path | None) -> list["Check"]:
    import asyncio
    import signal

    from controller.cli.foreground import Terminal
    from controller.cli.sites import whole_site
    from controller.notify.checkup import url_checks
    from controller.station.build import site_loop
    from controller.station.checkup import Checkup
    from controller.station.files.site_file import read_site_file
    from controller.station.ownership import own
    from controller.store.database import default_folder

    file = read_site_file(site)
    checkup = Checkup(whole_site(file, site, Terminal(file.operator_timeout_s)))
    trace_wire(trace_io)
    with (
        own(file.name, data or default_folder(), site) as latch,
        asyncio.Runner(loop_factory=site_loop) as runner,
    ):
        # As Ctrl-C, which cancels the work and so stops the axes.
        signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
        runner.run(checkup.run(move, latch.fault.reason if latch.fault else None))
    return [*checkup.checks, *url_checks(file)]
