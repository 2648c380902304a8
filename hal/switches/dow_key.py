"""One switch of a Dow-Key MS matrix."""

import asyncio
from typing import Annotated

from pydantic import Field

from hal.devices import Identity
from hal.scpi import replies
from hal.scpi.session import Session
from hal.switches.positions import Positions
from hal.wiring import Driver, Settings, Wiring

_SWITCHING_S = 0.07
_MOST_POLLS = 30


class DowKeySettings(Settings):
    switch: int = Field(1, ge=1, le=255)
    positions: dict[str, Annotated[int, Field(ge=0, le=255)]] = Field(min_length=1)


def _identity(answer: str) -> Identity:
    """Against IEEE 488.2, it gives only its model."""
    return replies.identity(answer if "," in answer else f"Dow-Key,{answer},")


class DowKey:
    def __init__(self, wiring: Wiring, settings: DowKeySettings) -> None:
        self._session = Session(wiring.name, wiring.needed_link(), "\r\n")
        self._route = f"ROUTE:SWITCH{settings.switch}"
        self._positions = Positions(wiring, settings.positions, self._session.error)

    async def connect(self) -> Identity:
        # No *RST: it would move every switch of the matrix.
        identity = await self._session.open(_identity)
        await self._position()
        await self._session.check_errors("connecting")
        return identity

    async def close(self) -> None:
        await self._session.close()

    async def select(self, state: str) -> None:
        session = self._session
        wanted = self._positions.of(state)
        await session.write(f"{self._route} {wanted}")
        # Against IEEE 488.2, *OPC? answers at once, with 0 until the switch has moved.
        for _ in range(_MOST_POLLS):
            await asyncio.sleep(_SWITCHING_S)
            if session.parse(replies.number, await session.query("*OPC?")) == 1:
                break
        else:
            raise session.error(f"it never finished selecting {state!r}. Check the switch.")
        await session.check_errors(f"selecting {state!r}")
        if (found := await self._position()) != wanted:
            raise session.error(
                f"it is at position {found:g}, not {wanted} ({state!r}). Check the switch."
            )

    async def _position(self) -> float:
        return self._session.parse(replies.number, await self._session.query(f"{self._route}?"))


DRIVER = Driver(DowKeySettings, DowKey)
