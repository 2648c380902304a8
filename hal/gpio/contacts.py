"""An e-stop, door or weather contact on a GPIO pin.

Its level is polled: lgpio's debounced edges would report nothing while a contact chatters.
"""

import asyncio
import math

from pydantic import Field

from hal.devices import Identity
from hal.gpio.pins import Level, Lines, Pin
from hal.wiring import Driver, Settings, Wiring

_SAMPLE_S = 0.01


class ContactSettings(Settings):
    pin: Pin
    # The level while the contact is closed. The pin is always pulled the other way.
    closed: Level = "low"
    steady_s: float = Field(0.1, ge=0.01, le=1)
    # Once it has been open, it must stay closed this long: a lull is not the end of a gale.
    hold_s: float = Field(0.0, ge=0, le=86_400)


class Contact:
    def __init__(self, wiring: Wiring, settings: ContactSettings) -> None:
        self._settings = settings
        self._line = Lines(wiring, [settings.pin], settings.closed)
        self._wait_s = settings.steady_s
        # When it will count as closed, if it stays so. Infinite while it is open.
        self._trusted_s = math.inf

    async def connect(self) -> Identity:
        """Watches for `steady_s`, so that a sound contact is closed at the very first poll."""
        self._line.open_inputs()
        self._trusted_s = math.inf
        # The pull takes a moment to charge a long cable.
        await asyncio.sleep(_SAMPLE_S)
        loop = asyncio.get_running_loop()
        await self.closed()
        until_s = loop.time() + self._settings.steady_s
        while self._trusted_s < math.inf and loop.time() < until_s:
            await asyncio.sleep(_SAMPLE_S)
            await self.closed()
        return self._line.identity()

    async def close(self) -> None:
        self._line.release()

    async def closed(self) -> bool:
        # Forgotten first, so that a read that fails counts as an opening.
        trusted_s, self._trusted_s = self._trusted_s, math.inf
        wait_s, self._wait_s = self._wait_s, max(self._settings.steady_s, self._settings.hold_s)
        if not self._line.active(self._settings.pin):
            return False
        now_s = asyncio.get_running_loop().time()
        self._trusted_s, self._wait_s = min(trusted_s, now_s + wait_s), wait_s
        return now_s >= self._trusted_s


DRIVER = Driver(ContactSettings, Contact, needs_link=False)
