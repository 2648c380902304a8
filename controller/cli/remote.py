"""Commands for the other end of the broker: following sites, and collecting their records."""

from collections.abc import Coroutine
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.broker_options import (
    CaFile,
    CertFile,
    KeyFile,
    Mqtt,
    PasswordFile,
    chosen_broker,
)
from controller.cli.common import AsJson, Data, print_json, start_logging, tell
from controller.cli.web_options import AllowHost, TlsCert, TlsKey, TokenFile
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.mqtt.connection import Broker

Sites = Annotated[
    list[str] | None, typer.Argument(metavar="SITE", help="Sites' names; all, if none.")
]
_REDRAW_S = 0.5


def watch(
    sites: Sites = None,
    mqtt: Mqtt = None,
    once: Annotated[bool, typer.Option("--once", help="Print the states now, and end.")] = False,
    as_json: AsJson = False,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
    cert_file: CertFile = None,
    key_file: KeyFile = None,
) -> None:
    """Follow sites through a broker. --json implies --once."""
    import asyncio

    from rich.console import Console

    from controller.mqtt.watch import snapshot
    from controller.report.sites import sites_table

    sites = sites or []
    broker = _checked(chosen_broker(mqtt, password_file, ca_file, cert_file, key_file), sites)
    console = Console(highlight=False)
    if not (once or as_json):
        show = _show_table if console.is_interactive else _show_lines
        asyncio.run(_until_signal(show(broker, sites)))
        return
    states = asyncio.run(snapshot(broker, sites))
    if as_json:
        print_json(states)
    elif states:
        console.print(sites_table(states))
        if unknown := [each["site"] for each in states if each.keys() == {"site", "availability"}]:
            tell(
                f"The broker has no state of {', '.join(unknown)}. Check the name, and that this "
                "user may read it."
            )
    else:
        print("The broker knows of no site, or doesn't let this user see any.")


def collect(
    sites: Sites = None,
    mqtt: Mqtt = None,
    data: Data = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
    cert_file: CertFile = None,
    key_file: KeyFile = None,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Serve the page here, read-only.")
    ] = "off",
    token_file: TokenFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    allow_host: AllowHost = None,
) -> None:
    """Gather sites' results in one database. `runs`, `show` and `report` read it."""
    import asyncio

    from controller.methods.equipment.tasks import together
    from controller.mqtt.collector import Collector
    from controller.store.database import default_folder
    from controller.store.runs import Store
    from controller.web.listener import chosen_listener

    sites = sites or []
    broker = _checked(chosen_broker(mqtt, password_file, ca_file, cert_file, key_file), sites)
    listener = chosen_listener(http, token_file, tls_cert, tls_key, allow_host)
    with Store(data or default_folder()) as store:
        tell(f"Collecting into {store.path}.")
        start_logging()
        collector, pages = Collector(store, broker, sites, with_live=bool(listener)), []
        if listener and (bound := listener.open()):
            from controller.web.server import serve
            from controller.web.sites import Sites as Shown

            shown = Shown(store.folder, collector.board.states, heard_live=collector.live)
            pages.append(serve(listener, bound, shown))
        asyncio.run(_until_signal(together(collector.run(), beside=pages)))


def _checked(broker: "Broker | None", sites: list[str]) -> "Broker":
    from controller.mqtt.watch import check_sites

    if broker is None:
        raise InputError("Name the broker with --mqtt, such as --mqtt mqtt://127.0.0.1:1883.")
    check_sites(sites)
    return broker


async def _until_signal(work: Coroutine[None, None, None]) -> None:
    import asyncio
    import signal

    task = asyncio.create_task(work)
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()


async def _show_lines(broker: "Broker", sites: list[str]) -> None:
    from controller import wall
    from controller.cispr.outcome import Json
    from controller.mqtt.watch import Board, follow
    from controller.report.sites import event_line, site_line

    def say(line: str) -> None:
        print(wall.label(), line, flush=True)

    def changed(before: Json, state: Json) -> None:
        # A site says that it is online just before it sends its state.
        early = state["availability"] == "online" and "activity" not in state
        if not early and site_line(state) != site_line(before):
            say(site_line(state))

    start_logging()
    await follow(broker, Board(sites), changed, lambda event: say(event_line(event)))


async def _show_table(broker: "Broker", sites: list[str]) -> None:
    import asyncio

    from rich.live import Live

    from controller import wall
    from controller.cispr.outcome import Json
    from controller.mqtt.watch import Board, follow
    from controller.report.sites import event_line, sites_table
    from controller.report.terminal import plain

    def happened(event: Json) -> None:
        live.console.print(plain(f"{wall.label()} {event_line(event)}", "dim"))

    board = Board(sites)
    following = asyncio.create_task(follow(broker, board, lambda *_: None, happened))
    with Live(auto_refresh=False) as live:
        # Only now does standard error lead above the table.
        start_logging()
        try:
            while not following.done():
                grid = sites_table(board.states())
                grid.caption = plain(f"Broker: {board.broker}")
                live.update(grid, refresh=True)
                await asyncio.wait([following], timeout=_REDRAW_S)
        finally:
            following.cancel()
            await following
