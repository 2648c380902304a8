"""Setting a station up for `emcsite serve`, and running it beside its ways in and out."""

import asyncio
import logging
import signal
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from controller.methods.equipment.tasks import together
from controller.station.ledger import Event
from controller.station.ownership import own
from controller.station.prompts import Desk
from controller.station.service import local, systemd
from controller.station.service.station import Station
from controller.station.site import Site
from controller.store.database import StoreError
from controller.store.runs import Store
from controller.store.upkeep import open_sound

log = logging.getLogger(__name__)

Service = Callable[[Station], Coroutine[Any, Any, None]]


@contextmanager
def open_station(site: Site, desk: Desk, folder: Path, site_file: Path | None) -> Iterator[Station]:
    with own(site.file.name, folder, site_file) as latch:
        store, aside = open_sound(folder)
        with store, Store(folder) as reader:
            store.spare_memory()
            reader.spare_memory()
            plans = site_file.parent / site.file.plans if site_file else None
            station = Station(site, desk, store, reader, latch, plans)
            # On a full disk the engine says so, and tries again.
            with suppress(StoreError):
                if aside:
                    text = f"The database was damaged, and is kept as {aside}."
                    station.ledger.announce(Event("database-replaced", text, {"file": str(aside)}))
                station.ledger.recover()
            yield station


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

    async with local.listening(station):
        await together(work(), beside=[systemd.report(station), *(s(station) for s in services)])
