"""Setting a station up for `emcsite serve`, and running it beside its ways in and out."""

import asyncio
import logging
import signal
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import AsyncExitStack, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.methods.equipment.tasks import real, together
from controller.station.damaged_runs import end_damaged_runs
from controller.station.ownership import own
from controller.station.prompts import Desk
from controller.station.service import local, systemd
from controller.station.service.guard import known_of
from controller.station.service.station import Station
from controller.station.site import Site
from controller.store.database import FILE_NAME, DamagedError, StoreError
from controller.store.failures import damage_mark, salvaged_here
from controller.store.mending import Known
from controller.store.runs import Store
from controller.store.salvage import forbids_writing, is_sound, salvage
from controller.store.upkeep import release_spare

log = logging.getLogger(__name__)

Service = Callable[[Station], Coroutine[Any, Any, None]]


@contextmanager
def open_station(site: Site, desk: Desk, folder: Path, site_file: Path | None) -> Iterator[Station]:
    with own(site.file.name, folder, site_file) as latch, ExitStack() as stack:

        def set_up() -> Station:
            with ExitStack() as stores:
                store, reader = (stores.enter_context(Store(folder)) for _ in range(2))
                store.spare_memory()
                reader.spare_memory()
                station = Station(site, desk, store, reader, latch)
                stack.push(stores.pop_all())
            return station

        station = _despite_damage(set_up, folder, known_of(site.file))
        station.housekeeping.has_broker = lambda: station.broker != "none"
        salvaged_here.add(station.store.path)
        stack.callback(salvaged_here.discard, station.store.path)
        # On a full disk the engine says so, and tries again.
        with suppress(StoreError):
            station.housekeeping.guard.announce_warnings()
            end_damaged_runs(station.ledger)
            station.ledger.recover()
        yield station


def _despite_damage(set_up: Callable[[], Station], folder: Path, known: Known) -> Station:
    """The file is read no further than the station needs. Housekeeping checks the rest."""
    path = folder / FILE_NAME
    if path.exists() and (
        forbids_writing(path) or (damage_mark(folder).exists() and not is_sound(path))
    ):
        # If it can be opened all the same, the daemon runs, and says why it is not salvaged.
        with suppress(StoreError):
            salvage(folder, known)
    try:
        return set_up()
    except (StoreError, UnicodeDecodeError) as error:
        # A full disk has no room for the index of the log.
        release_spare(folder)
        if isinstance(error, DamagedError) or not is_sound(path):
            salvage(folder, known)
    return set_up()


async def serve(station: Station, services: Sequence[Service]) -> None:
    """Until SIGTERM, SIGINT or SIGHUP. The services outlive the engine, to tell how it ended."""
    loop = asyncio.get_running_loop()
    stops = [signal.SIGTERM, signal.SIGINT]
    # A terminal that closes must not leave a relay on. Under nohup, the station goes on.
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        stops.append(signal.SIGHUP)

    def begin_stopping(cause: signal.Signals) -> None:
        station.engine.stop(f"Stopped by {cause.name}.")
        systemd.notify("STOPPING=1")

    for stop in stops:
        loop.add_signal_handler(stop, begin_stopping, stop)

    async def work() -> None:
        systemd.notify("READY=1")
        log.info("Serving the site %s, with its data in %s.", station.name, station.store.folder)
        await station.work()

    async def stay_reachable() -> None:
        """The socket goes with a data folder that is deleted."""
        folder = station.store.folder
        while True:
            await asyncio.sleep(real(1.0))
            if folder.exists() and not (folder / f"{station.name}.sock").exists():
                await listener.aclose()
                with suppress(InputError):
                    await listener.enter_async_context(local.listening(station))

    async with AsyncExitStack() as listener:
        await listener.enter_async_context(local.listening(station))
        beside = [stay_reachable(), systemd.report(station), *(s(station) for s in services)]
        await together(work(), beside=beside)
