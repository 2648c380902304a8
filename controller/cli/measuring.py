"""Commands that run a plan in the foreground, or simulate a site for it."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from controller.cli.common import (
    AsJson,
    Data,
    Plot,
    Setup,
    SiteFile,
    TraceIo,
    WithPath,
    print_json,
    setup_entries,
    tell,
    trace_wire,
)
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.cli.foreground import Terminal
    from controller.methods.equipment.bench import Plan
    from controller.station.run import Run
    from controller.station.site import Site

Eut = Annotated[
    Literal["pass", "fail", "dead"],
    typer.Option(help="What is simulated; dead stops emitting in mid-run."),
]
Seed = Annotated[
    int, typer.Option(metavar="N", min=0, help="Picks the simulated EUT and its noise.")
]
FieldTable = Annotated[
    Path | None,
    typer.Option(metavar="F.npz", help="Take the EUT from a field table, on the reference site."),
]
Receiver = Annotated[
    str,
    typer.Option(
        metavar="NAME", help="To emulate: rs-esr, keysight-x, siglent-ssa, rigol-dsa, tinysa."
    ),
]
Positioner = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="To emulate: ets-emcenter, ets-2090, maturo, innco, grbl, pico, manual.",
    ),
]
Plain = Annotated[
    bool,
    typer.Option("--plain", help="Simulate only steady signals, over a low and smooth floor."),
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Check the plan, list its steps and estimate its time.")
]


def demo(
    plan: Annotated[str, typer.Option(metavar="NAME", help="See `emcsite plans`.")] = (
        "ks-x-3141-radiated"
    ),
    field: FieldTable = None,
    strategy: Annotated[
        Literal["fast", "standard"] | None, typer.Option(help="How each maximum is sought.")
    ] = None,
    receiver: Receiver = "rs-esr",
    positioner: Positioner = "ets-emcenter",
    eut: Eut = "pass",
    seed: Seed = 1,
    plain: Plain = False,
    dry_run: DryRun = False,
    trace_io: TraceIo = False,
    data: Data = None,
    plot: Plot = None,
    as_json: AsJson = False,
    with_path: WithPath = False,
) -> None:
    """Run a built-in plan on a simulated site."""
    from controller.cli.foreground import Terminal, print_steps
    from controller.station.demo.scenes import scene_for
    from controller.station.demo.site import Rig
    from controller.station.files.plan_file import built_in_plan

    trace_wire(trace_io)
    chosen = built_in_plan(plan, **({"strategy": strategy} if strategy else {}))
    named = chosen.eut.model_copy(update={"name": chosen.eut.name or "Simulated EUT"})
    chosen = chosen.model_copy(update={"eut": named})
    site = scene_for(chosen.method, eut, seed, Rig(receiver, positioner), field, plain).site()
    if dry_run:
        print_steps(site, chosen, None, as_json)
    else:
        _measure(Terminal(), site, chosen, None, data, plot, as_json, with_path)


def run(
    plan: Annotated[
        str, typer.Argument(metavar="PLAN", help="A plan file, or one of `emcsite plans`.")
    ],
    site: SiteFile,
    dry_run: DryRun = False,
    setup: Setup = None,
    trace_io: TraceIo = False,
    data: Data = None,
    plot: Plot = None,
    as_json: AsJson = False,
    with_path: WithPath = False,
) -> None:
    """Run a plan in the foreground. Ctrl-C stops the axes."""
    from controller.cli.foreground import Terminal, print_steps
    from controller.cli.sites import whole_site
    from controller.station.files.plan_file import load_plan, with_setup_record
    from controller.station.files.site_file import read_site_file
    from controller.store.database import default_folder

    trace_wire(trace_io)
    chosen, file = load_plan(plan), read_site_file(site)
    chosen = with_setup_record(chosen, setup_entries(setup), "--setup")
    terminal = Terminal(file.operator_timeout_s)
    built = whole_site(file, site, terminal)
    if dry_run:
        print_steps(built, chosen, data or default_folder(), as_json)
    else:
        _measure(terminal, built, chosen, site, data, plot, as_json, with_path)


def _measure(
    terminal: "Terminal",
    site: "Site",
    plan: "Plan",
    site_file: Path | None,
    data: Path | None,
    plot: Path | None,
    as_json: bool,
    with_path: bool,
) -> None:
    """Without a site file it is a demo, which owns no site and publishes nothing."""
    from contextlib import nullcontext

    from controller import wall
    from controller.cli.foreground import plot_path
    from controller.cli.output import check_plot_path, exit_status, present
    from controller.report.wording import forecast_lines
    from controller.station.build import site_loop
    from controller.station.demo.site import virtual_loop
    from controller.station.ledger import Ledger
    from controller.station.ownership import own
    from controller.station.run import Run
    from controller.station.standing import stored_state
    from controller.store.database import default_folder
    from controller.store.runs import Store

    check_plot_path(plot)
    run, folder, name = Run(site, plan, terminal.show), data or default_folder(), site.file.name
    owned = own(name, folder, site_file) if site_file else nullcontext()
    with owned as latch, Store(folder) as store:
        ledger = Ledger(store, name, durable=latch is not None)
        if latch:
            latch.require_clear()
            ledger.recover()
            for line in forecast_lines(run.forecast(stored_state(store, name), wall.now())):
                tell(line)
        try:
            terminal.run(run, site, ledger, latch, site_loop if latch else virtual_loop)
        finally:
            # A result that could not be stored is still shown.
            if run.series:
                shown = plot or plot_path(store, run.result)
                present(run.result, run.series, as_json, with_path, shown)
        if site_file is None and run.series:
            _write_demo_report(store.folder, run, as_json)
        if latch and latch.fault:
            tell("emcsite: nothing will move until the site is checked and `emcsite reset` is run.")
        if site_file and run.result["status"] == "interrupted":
            where = f" --data {shlex.quote(str(data))}" if data else ""
            tell(
                f"To go on, start `emcsite serve --site {shlex.quote(str(site_file))}{where}`, "
                f"and then `emcsite resume {run.result['run_id']}{where}`."
            )
    raise typer.Exit(exit_status(run.result))


def _write_demo_report(folder: Path, run: "Run", as_json: bool) -> None:
    """A report that can't be written leaves the verdict's exit status as it is."""
    from contextlib import suppress

    from controller.report.files import write_report
    from controller.report.source import Source

    path = folder / "reports" / f"{run.result['run_id']}.html"
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
    try:
        write_report(Source(run.result, run.series), path)
    except InputError as error:
        tell(f"emcsite: {error}")
    else:
        (tell if as_json else print)(f"Report: {path}")


def sim(
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=65530, help="The first of its ports; 0 picks free ones."
        ),
    ] = 5025,
    speed: Annotated[
        float,
        typer.Option(
            metavar="N", min=1, max=200, help="Times real time. `emcsite run` keeps pace."
        ),
    ] = 20,
    field: FieldTable = None,
    receiver: Receiver = "rs-esr",
    positioner: Positioner = "ets-emcenter",
    eut: Eut = "pass",
    seed: Seed = 1,
    plain: Plain = False,
    below_30mhz: Annotated[
        Literal["mains", "telecom", "loop", "las"],
        typer.Option("--below-30mhz", help="What the receiver is connected to there."),
    ] = "mains",
    as_json: AsJson = False,
) -> None:
    """Serve simulated instruments on loopback TCP, until Ctrl-C."""
    import asyncio
    import signal
    import sys

    from controller.station.demo.site import (
        Rig,
        scaled_loop,
        scenario,
        serve_emulators,
        served_world,
    )

    rig = Rig(receiver, positioner)
    world = (
        scenario(eut, seed, field) if field else served_world(eut, seed, below_30mhz, rig, plain)
    )

    async def serve() -> None:
        stopped = asyncio.Event()
        for stop in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(stop, stopped.set)
        async with serve_emulators(world, rig, port, speed) as links:
            if as_json:
                print_json(links)
            else:
                for role, link in links.items():
                    print(f"{role:<11}{rig.emulated[role]:<14}{link}")
            sys.stdout.flush()
            tell(f"Running at {speed:g} times real time. Ctrl-C ends it.")
            await stopped.wait()

    with asyncio.Runner(loop_factory=lambda: scaled_loop(speed)) as runner:
        runner.run(serve())
