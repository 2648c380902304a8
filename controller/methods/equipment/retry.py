"""Riding out a link that fails for a moment."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import TypeVar

from controller.methods.equipment.tasks import real
from hal.devices import LinkError

log = logging.getLogger(__name__)

T = TypeVar("T")

# Half a minute in all: time for a USB adapter to return, or for a small instrument to boot.
WAITS_S = (0.1, 1.0, 2.0, 4.0, 8.0, 15.0)


@dataclass
class Retry:
    """One for a run. A driver sets its device up again by itself on the next call."""

    lapses: list[str] = field(default_factory=list)

    async def __call__(self, call: Callable[[], Awaitable[T]]) -> T:
        for wait_s in WAITS_S:
            try:
                return await call()
            except LinkError as error:
                log.warning("Trying again: %s", error)
                self.lapses.append(str(error))
            await asyncio.sleep(real(wait_s))
        return await call()

    @property
    def notes(self) -> list[str]:
        if not self.lapses:
            return []
        return [f"Exchanges that failed and were repeated: {len(self.lapses)}. {self.lapses[0]}"]
