"""One switch of a Mini-Circuits RC box, SPDT or SP4T, over its Telnet port."""

import asyncio
import re
from typing import Annotated

from pydantic import Field

from hal.devices import DeviceError, Identity, LinkError
from hal.links import line
from hal.scpi import replies
from hal.switches.positions import Positions
from hal.wiring import Driver, Settings, Wiring

_MODEL = re.compile(r"MN=(RC-([1-8])SP([D4])T[\w-]*)", re.A)
_SWITCHING_S = 0.05


class MiniCircuitsSettings(Settings):
    switch: str = Field("A", pattern="^[A-H]$")
    positions: dict[str, Annotated[int, Field(ge=0, le=4)]] = Field(min_length=1)


class MiniCircuits:
    def __init__(self, wiring: Wiring, settings: MiniCircuitsSettings) -> None:
        self._link = wiring.needed_link()
        self._label = f"{wiring.name} at {self._link.name}"
        self._letter = settings.switch
        self._index = ord(settings.switch) - ord("A")
        self._positions = Positions(wiring, settings.positions, self._error)
        self._two_way = False
        # One command sets both switches of an SP4T box, so their drivers take turns.
        self._turn: asyncio.Lock = wiring.shared.setdefault((__name__, self._link), asyncio.Lock())

    async def connect(self) -> Identity:
        self._link.distrust()  # so that the greeting is thrown away
        await self._link.open(self)
        answer = await self._ask("MN?")
        model = _MODEL.fullmatch(answer)
        if model is None:
            raise self._error(
                f"it answers {answer[:40]!r}, not as a Mini-Circuits RC box of SPDT or SP4T "
                "switches. Check the address, and that the box has no password."
            )
        self._link.set_landmark(b"MN?\r\n", answer.encode())
        self._two_way = model[3] == "D"
        if self._index >= int(model[2]):
            raise self._error(f"an {model[1]} has no switch {self._letter}. Correct `switch`.")
        if self._two_way and not set(self._positions.numbers.values()) <= {1, 2}:
            raise self._error(f"an {model[1]} has only ports 1 and 2. Correct `positions`.")
        serial = (await self._ask("SN?")).removeprefix("SN=")
        try:
            return replies.identity(f"Mini-Circuits,{model[1]},{serial},")
        except ValueError as error:
            raise self._doubt(str(error)) from error

    async def close(self) -> None:
        await self._link.close(self)

    async def select(self, state: str) -> None:
        port = self._positions.of(state)
        async with self._turn:
            if self._two_way:
                await self._set(f"SET{self._letter}={port - 1}")
                self._confirm((await self._bits() >> self._index & 1) + 1 == port, state)
                return
            # Four bits a switch, one for each port; none set leaves all its ports open.
            shift = 4 * self._index
            bits = await self._bits()
            opened = bits & ~(0xF << shift)
            wanted = opened | (1 << port >> 1) << shift
            for step in (opened, wanted):
                if bits not in (step, wanted):
                    await self._set(f"SETP={step}")
                    bits = await self._bits()
                    self._confirm(bits == step, state)

    def _confirm(self, reached: bool, state: str) -> None:
        if not reached:
            raise self._error(f"it did not move on the way to {state!r}. Check the switch.")

    async def _set(self, command: str) -> None:
        answer = await self._ask(command)
        if not re.fullmatch("[0-9]", answer):
            raise self._doubt(f"{answer[:40]!r} is no answer to {command}")
        if answer != "1":
            raise self._error(f"it refused {command} with code {answer}. Check its 24 V supply.")
        await asyncio.sleep(_SWITCHING_S)

    async def _bits(self) -> int:
        answer = await self._ask("SWPORT?")
        if not re.fullmatch("[0-9]{1,3}", answer):
            raise self._doubt(f"{answer[:40]!r} is not the state of its switches")
        return int(answer)

    async def _ask(self, command: str) -> str:
        return replies.text((await self._link.exchange(f"{command}\r\n".encode(), line)).data)

    def _error(self, problem: str) -> DeviceError:
        return DeviceError(f"{self._label}: {problem}")

    def _doubt(self, problem: str) -> LinkError:
        self._link.distrust()
        return LinkError(f"{self._label}: {problem}. Check the cable and the choice of driver.")


DRIVER = Driver(MiniCircuitsSettings, MiniCircuits)
