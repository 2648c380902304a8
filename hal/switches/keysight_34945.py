"""A coaxial switch on a Keysight 34945A or L4445A driver, with one channel for each position."""

import re
from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, Field

from hal.devices import Identity
from hal.scpi.session import Session
from hal.switches.positions import Positions
from hal.wiring import Driver, Settings, Wiring

_MODELS = ("34980", "L4445", "L449")
_SWITCHING_S = 1.0


def _channel(number: int) -> int:
    if not re.fullmatch("[1-8][1-8][0-7][1-8]", str(number)):
        raise ValueError(f"{number} is no channel. Write slot, extender and channel, as in 1101")
    return number


class Keysight34945Settings(Settings):
    positions: dict[str, Annotated[int, AfterValidator(_channel)]] = Field(min_length=1)
    verify: bool = True
    open_first: bool = True


def _listed(channels: Sequence[int]) -> str:
    return f"(@{','.join(map(str, channels))})"


class Keysight34945:
    def __init__(self, wiring: Wiring, settings: Keysight34945Settings) -> None:
        self._session = Session(wiring.name, wiring.needed_link())
        self._settings = settings
        self._positions = Positions(wiring, settings.positions, self._session.error)
        self._channels = sorted(set(settings.positions.values()))

    async def connect(self) -> Identity:
        # No *RST: it would move every switch of the mainframe.
        identity = await self._session.open()
        if not identity.model.startswith(_MODELS):
            raise self._session.stranger(identity, "a Keysight 34980A or L4445A")
        await self._session.write("*CLS")
        await self._closed()
        return identity

    async def close(self) -> None:
        await self._session.close()

    async def select(self, state: str) -> None:
        wanted = self._positions.of(state)
        # Each command pulses a coil again, but only sensed contacts can show that none is needed.
        if self._settings.verify and await self._closed() == [wanted]:
            return
        others = [channel for channel in self._channels if channel != wanted]
        if others and self._settings.open_first:
            await self._drive("OPEN", others)
            if stuck := [channel for channel in await self._closed() if channel != wanted]:
                raise self._session.error(f"channel {stuck[0]} did not open. Check the switch.")
        await self._drive("CLOS", [wanted])
        closed = await self._closed()
        # Unsensed, a channel that the switch itself has released still reads as last commanded.
        if wanted not in closed or (self._settings.verify and closed != [wanted]):
            raise self._session.error(
                f"the closed channels are {closed}, not {wanted} alone ({state!r}). "
                "Check the switch and the extender's drive supply."
            )

    async def _drive(self, verb: str, channels: Sequence[int]) -> None:
        await self._session.run({}, [f"ROUT:{verb} {_listed(channels)};*OPC?"], _SWITCHING_S)

    async def _closed(self) -> list[int]:
        """Without verification, the reply would only repeat the last command."""
        if self._settings.verify and await self._which("ROUT:CHAN:VER?") != self._channels:
            await self._session.run({}, [f"ROUT:CHAN:VER ON,{_listed(self._channels)}"])
            if await self._which("ROUT:CHAN:VER?") != self._channels:
                raise self._session.error(
                    "it does not turn verification on. Set `verify = false` to do without."
                )
        return await self._which("ROUT:CLOS?")

    async def _which(self, query: str) -> list[int]:
        def chosen(answer: str) -> list[int]:
            flags = answer.split(",")
            if len(flags) != len(self._channels) or not set(flags) <= {"0", "1"}:
                raise ValueError(f"{answer[:40]!r} is not a 0 or a 1 for each channel")
            return [each for each, flag in zip(self._channels, flags, strict=True) if flag == "1"]

        answers = await self._session.run({}, [f"{query} {_listed(self._channels)}"])
        return self._session.parse(chosen, answers.fields[0])


DRIVER = Driver(Keysight34945Settings, Keysight34945)
