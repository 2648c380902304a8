"""Where a run waits, at rest: for an answer, for the end of a pause, or for a door to close."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager

from controller.methods.equipment.hand_settings import HandSettings, kept_role
from controller.methods.equipment.motion import Motion, Pose
from controller.methods.equipment.tasks import real
from controller.station.interlocks import POLL_S, Interlocks
from controller.station.ledger import Event
from controller.station.logbook import Logbook
from hal.devices import NoAnswer, Prompt

_LOOK_EVERY_S = 0.05


class Holding:
    motion: Motion

    def __init__(
        self, logbook: Logbook, interlocks: Interlocks, hand_settings: HandSettings
    ) -> None:
        self.paused = False
        self._logbook, self._interlocks = logbook, interlocks
        self._hand_settings = hand_settings
        # Somebody has been sent in to connect or set something, and so must open the door.
        self._sent_in = False

    @property
    def at_rest(self) -> bool:
        return bool(self._logbook.result["status"] == "waiting") and not self.motion.moving

    async def watch(self, trip: Callable[[str], None]) -> None:
        """A door may open while the run waits, as someone has to go in to change an antenna."""
        while self._interlocks.contacts:
            found = await self._interlocks.poll()
            if "e-stop" in found or ("door" in found and not self._sent_in):
                self._hand_settings.forget()
            if reason := found.get("e-stop") or (None if self.at_rest else found.get("door")):
                trip(reason)
            await asyncio.sleep(POLL_S)

    async def gate(self) -> None:
        weather = self._interlocks.open.get("weather")
        if not (self.paused or weather):
            return
        self._hand_settings.forget()
        before = self.motion.pose
        # Before the axes are referenced, no height means anything.
        if weather and before.height_m is not None:
            await self._park()
        async with self._waiting(Event("run-waiting", weather or "Paused on request.")):
            while self.paused or "weather" in self._interlocks.open:
                await asyncio.sleep(real(_LOOK_EVERY_S))
                if not weather and self._interlocks.open.keys() == {"weather"}:
                    break
        if weather:
            await self.motion.travel(Pose(height_m=before.height_m))
        await self.gate()

    @asynccontextmanager
    async def prompting(self, prompt: Prompt) -> AsyncIterator[None]:
        facts = {"topic": prompt.topic, "choices": list(prompt.choices)}
        self._sent_in = kept_role(prompt) is not None
        try:
            async with self._waiting(Event("prompt", prompt.text, facts)):
                yield
        finally:
            self._sent_in = False

    def resting(self, reason: str) -> AbstractAsyncContextManager[None]:
        self._hand_settings.forget()
        return self._waiting(Event("run-waiting", reason))

    async def _park(self) -> None:
        if mast := self.motion.stand.mast:
            await self.motion.travel(Pose(height_m=mast.travel.low))

    @asynccontextmanager
    async def _waiting(self, event: Event) -> AsyncIterator[None]:
        await self._logbook.set_status("waiting", event)
        try:
            yield
        except NoAnswer:
            await self._go_on()
            raise
        await self._go_on()

    async def _go_on(self) -> None:
        while "door" in await self._interlocks.poll():  # noqa: ASYNC110 (contacts are polled)
            await asyncio.sleep(real(_LOOK_EVERY_S))
        await self._logbook.set_status("running")
