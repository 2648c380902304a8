"""The command for bringing a site up."""

from typing import Annotated

import typer

from controller.cli.common import AsJson, Data, Exit, SiteFile, TraceIo, print_json, trace_wire


def doctor(
    site: SiteFile,
    move: Annotated[
        bool, typer.Option("--move", help="Also move the table 5° and the mast 10 cm, and back.")
    ] = False,
    trace_io: TraceIo = False,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """Check the instruments, tables and calibration dates."""
    import asyncio
    import signal

    from rich.console import Console

    from controller.cli.foreground import Terminal
    from controller.cli.sites import whole_site
    from controller.report.terminal import plain, table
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
    if as_json:
        print_json({"ok": checkup.sound, "checks": [vars(check) for check in checkup.checks]})
    else:
        styles = {"ok": "green", "warning": "yellow", "fault": "bold red"}
        rows = [(c.subject, plain(c.state, styles[c.state]), c.text) for c in checkup.checks]
        Console(highlight=False).print(table(("Part", "State", "Found"), rows))
    raise typer.Exit(Exit.DONE if checkup.sound else Exit.FAULT)
