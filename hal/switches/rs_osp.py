"""One relay of a Rohde & Schwarz OSP switch unit."""

import asyncio
from typing import Annotated

from pydantic import Field

from hal.devices import Identity
from hal.scpi import replies
from hal.scpi.session import Session
from hal.switches.positions import Positions
from hal.wiring import Driver, Settings, Wiring

_SWITCHING_S = 0.05


class OspSettings(Settings):
    module: str = Field("F01A11", pattern=r"^F[0-9]{2}[AM][0-9]{2}$")
    switch: int = Field(1, ge=1, le=99)
    positions: dict[str, Annotated[int, Field(ge=0, le=99)]] = Field(min_length=1)


class Osp:
    def __init__(self, wiring: Wiring, settings: OspSettings) -> None:
        self._session = Session(wiring.name, wiring.needed_link())
        self._settings = settings
        self._positions = Positions(wiring, settings.positions, self._session.error)

    async def connect(self) -> Identity:
        # No *RST: it would move every relay of the unit.
        identity = await self._session.open()
        if not identity.model.upper().startswith("OSP"):
            raise self._session.stranger(identity, "an R&S OSP")
        await self._session.write("*CLS")
        # The unit refuses a module, a relay or a position that it does not have.
        for position in self._positions.numbers.values():
            await self._is_at(position)
        return identity

    async def close(self) -> None:
        await self._session.close()

    async def select(self, state: str) -> None:
        wanted = self._positions.of(state)
        await self._session.run({}, [f"ROUT:CLOS {self._channel(wanted)};*OPC?"])
        await asyncio.sleep(_SWITCHING_S)
        if not await self._is_at(wanted):
            raise self._session.error(
                f"it did not reach position {wanted} ({state!r}). Check the switch."
            )

    def _channel(self, position: int) -> str:
        return f"(@{self._settings.module}({position:02}{self._settings.switch:02}))"

    async def _is_at(self, position: int) -> bool:
        answers = await self._session.run({}, [f"ROUT:CLOS? {self._channel(position)}"])
        return self._session.parse(replies.number, answers.fields[0]) == 1


DRIVER = Driver(OspSettings, Osp)
