"""The command that leaves a site safe."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import Data, SiteFile, TraceIo, tell, trace_wire
from controller.errors import InputError, StationError

if TYPE_CHECKING:
    from controller.station.ownership import Latch
    from controller.station.site import Site

ASK_EVERY_S = 0.2


def make_safe(
    site: SiteFile,
    keep_trying: Annotated[
        str, typer.Option(metavar="2min", help="How long to wait for a device that is silent.")
    ] = "0s",
    trace_io: TraceIo = False,
    data: Data = None,
) -> None:
    """Stop the axes; switch the generator and the relays off."""
    import asyncio
    from contextlib import ExitStack

    from controller.cispr.units import parse_duration_s
    from controller.cli.foreground import Terminal
    from controller.station.build import build_site
    from controller.station.files.device_tables import StatesTable
    from controller.station.files.site_file import read_site_file
    from controller.station.ownership import own
    from controller.store.database import default_folder

    try:
        most_s = parse_duration_s(keep_trying)
    except InputError as error:
        raise InputError(f"--keep-trying: {error}") from None
    file, folder = read_site_file(site), data or default_folder()
    if _stop_through_daemon(folder, file.name, most_s):
        return
    # This must work without a broker, or its password.
    unused = {"eut_mode": StatesTable(driver="manual"), "eut_alive": None}
    built = build_site(file.model_copy(update=unused), site, Terminal())
    trace_wire(trace_io)
    with ExitStack() as stack:
        try:
            latch = stack.enter_context(own(file.name, folder, site))
        except (InputError, StationError) as refusal:
            problems = asyncio.run(_stop_only(built, most_s))
            said = problems or ["The axes and the generator were stopped."]
            raise StationError("\n".join([*said, f"The relays were left: {refusal}"])) from None
        if problems := asyncio.run(_make_safe(built, latch, most_s)):
            raise StationError("\n".join(problems))


async def _make_safe(site: "Site", latch: "Latch", most_s: float) -> list[str]:
    """A controller may have told the stop of a power cut, and will not tell the daemon again."""
    from hal.devices import DeviceError, PositionError

    problems = await site.make_safe(most_s)
    for role, axis in site.axes.items():
        try:
            if role not in site.stopper.owed:
                await axis.connect()
        except DeviceError as error:
            problems.append(str(error))
            if isinstance(error, PositionError):
                latch.set(str(error), local_reset=False)
    await site.close()
    return problems


async def _stop_only(site: "Site", most_s: float) -> list[str]:
    """A stop harms no owner of the site, but its relays are its own."""
    await site.stopper.stop()
    await site.stopper.confirmed(most_s)
    await site.stopper.give_up()
    return site.stopper.warnings


def _stop_through_daemon(folder: Path, name: str, most_s: float) -> bool:
    """False if no daemon answers. One that does switches its relays off as its run ends."""
    import secrets
    import time

    from controller.station.service import local_client

    def send(action: str) -> dict[str, object]:
        command = {"id": secrets.token_hex(8), "action": action}
        return local_client.send(folder, name, command, patience_s=local_client.STOP_PATIENCE_S)

    until_s = time.monotonic() + most_s
    try:
        reply = send("abort")
        if not reply["ok"]:
            return False
        owed = reply.get("stop_owed")
        while owed and time.monotonic() < until_s:
            time.sleep(ASK_EVERY_S)
            state = send("status").get("state")
            owed = state["stop_owed"] if isinstance(state, dict) else owed
    except StationError:
        return False
    if isinstance(owed, list) and owed:
        raise StationError(local_client.unconfirmed(owed))
    tell("The daemon owns the site, and has stopped it. The EUT may still be powered.")
    return True
