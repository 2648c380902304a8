"""Telling systemd that the station is ready, what it is doing, and that its engine is alive."""

import asyncio
import os
import socket
from contextlib import suppress

from controller.methods.equipment.tasks import real
from controller.station.service.station import Station


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender, suppress(OSError):
            sender.setblocking(False)
            sender.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


async def report(station: Station) -> None:
    """The event loop alone could go on turning with the engine or the database stuck."""
    every_s = min(5.0, int(os.environ.get("WATCHDOG_USEC") or 20_000_000) / 4e6)
    while True:
        state = station.state()
        why = (state["fault"] or {}).get("reason") or state["problem"] or ""
        status = " ".join(f"{state['activity']}, {state['queued']} queued. {why}".split())
        notify("WATCHDOG=1\n" * station.alive + f"STATUS={status}")
        await asyncio.sleep(real(every_s))
