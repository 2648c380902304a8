"""Letting commands in one at a time and in order, so that a stop behind many is seen at once."""

import asyncio
import math

from controller.methods.equipment.tasks import now_s, real

# Commands that follow one another this closely are a burst, and a stop may be at its end.
BURST_GAP_S, MOST_WAIT_S = 0.004, 0.25
# How long other commands leave the event loop to a stop.
HEAD_START_S = 0.05


class Intake:
    def __init__(self) -> None:
        self._line = asyncio.Lock()
        self._busy_until_s = -math.inf

    def note_stop(self) -> None:
        self._busy_until_s = now_s() + real(HEAD_START_S)

    async def admit(self) -> None:
        """Returns when those that came before have been admitted, and the burst has ended."""
        self._busy_until_s = max(self._busy_until_s, now_s() + real(BURST_GAP_S))
        latest_s = now_s() + real(MOST_WAIT_S)
        async with self._line:
            await self.lull(latest_s)

    async def lull(self, latest_s: float | None = None) -> None:
        """Before work that holds the event loop."""
        latest_s = latest_s or now_s() + real(MOST_WAIT_S)
        await asyncio.sleep(0)
        while (wait_s := min(self._busy_until_s, latest_s) - now_s()) > 1e-6:  # noqa: ASYNC110
            await asyncio.sleep(wait_s)
