"""Telling systemd that the station is ready, what it is doing, and that its engine is alive."""

import asyncio
import os
import socket
from contextlib import suppress

from controller.methods.equipment.tasks import real
from controller.station.service.station import Station

# systemd ignores a whole message, with its WATCHDOG=1, that is over 4096 bytes or holds a NUL.
_MOST_STATUS_CHARACTERS = 500


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender, suppress(OSError):
            sender.setblocking(False)
            sender.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def _line(text: str) -> str:
    """A fault's reason may quote whatever an instrument sent."""
    shown = "".join(each if each.isprintable() else " " for each in text[:_MOST_STATUS_CHARACTERS])
    return " ".join(shown.split())


async def report(station: Station) -> None:
    """The event loop alone could go on turning with the engine or the database stuck."""
    every_s = min(5.0, int(os.environ.get("WATCHDOG_USEC") or 20_000_000) / 4e6)
    while True:
        state = station.state()
        why = (state["fault"] or {}).get("reason") or state["problem"] or ""
        status = _line(f"{state['activity']}, {state['queued']} queued. {why}")
        notify("WATCHDOG=1\n" * station.alive + f"STATUS={status}")
        await asyncio.sleep(real(every_s))
