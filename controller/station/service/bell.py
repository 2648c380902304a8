"""Telling any number of listeners that something has changed. None can hold the ringer up."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from controller.methods.equipment.tasks import real


class Bell:
    def __init__(self) -> None:
        self._listeners: set[asyncio.Event] = set()

    def ring(self) -> None:
        for listener in self._listeners:
            listener.set()

    @contextmanager
    def listen(self) -> Iterator[asyncio.Event]:
        rung = asyncio.Event()
        self._listeners.add(rung)
        try:
            yield rung
        finally:
            self._listeners.discard(rung)


async def wait_and_clear(rung: asyncio.Event, most_real_s: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(real(most_real_s)):
            await rung.wait()
    rung.clear()
