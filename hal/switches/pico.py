"""One relay group of a Pico that runs `firmware/`. The Pico breaks before it makes."""

import asyncio
from typing import Annotated

from pydantic import Field

from hal.devices import DeviceError, Identity
from hal.positioners.pico_session import session_for
from hal.switches.positions import Positions
from hal.wiring import Driver, Settings, Wiring

_POLL_S = 0.04
# pico.json allows 5 s to break and 5 s to settle.
_MOST_POLLS = 300

# As pico.json names a group or a state.
Word = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.][A-Za-z0-9_.-]{0,23}$")]


class RelaySettings(Settings):
    group: Word = "path"
    positions: dict[str, Word] = Field(min_length=1)


class PicoRelays:
    def __init__(self, wiring: Wiring, settings: RelaySettings) -> None:
        self._name, self._group = wiring.name, settings.group
        self._session = session_for(wiring)
        self._positions = Positions(wiring, settings.positions, self._error)
        self._held: str | None = None
        owner = wiring.shared.setdefault((PicoRelays, wiring.link, self._group), wiring.name)
        if owner != wiring.name:
            raise ValueError(f"{owner} has the relay group {self._group!r}; give each its own")

    async def connect(self) -> Identity:
        self._held = None
        identity = await self._session.open(self)
        await self._settled()
        return identity

    async def close(self) -> None:
        await self._session.close(self)

    async def confirm(self) -> None:
        if self._held and await self._settled() != self._positions.of(self._held):
            held, self._held = self._held, None
            raise self._error(
                f"it has left {held!r}, as after a reset, so the readings since that was selected "
                "are in doubt. Check the Pico's supply, and measure again."
            )

    async def select(self, state: str) -> None:
        wanted = self._positions.of(state)
        await self.confirm()
        self._held = None
        await self._session.ask(f"RELAY {self._group} {wanted}")
        for _ in range(_MOST_POLLS):
            if await self._settled() == wanted:
                self._held = state
                return
            await asyncio.sleep(_POLL_S)
        raise self._error(f"it never finished selecting {state!r}. Check the Pico's supply.")

    async def _settled(self) -> str:
        answer = await self._session.ask(f"RELAY {self._group}")
        with self._session.reading(answer):
            return answer.words[0]

    def _error(self, text: str) -> DeviceError:
        return DeviceError(f"{self._name} (the Pico's relay group {self._group}): {text}")


DRIVER = Driver(RelaySettings, PicoRelays)
