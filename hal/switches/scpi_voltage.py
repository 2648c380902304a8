"""The voltage of a programmable mains source or supply. Each state is a number of volts."""

import re

from pydantic import Field

from hal.devices import Identity
from hal.scpi.session import Session
from hal.wiring import Driver, Settings, Wiring

_VOLTS = re.compile(r"[0-9]{1,4}(\.[0-9]{1,6})?")


class VoltageSettings(Settings):
    # The most that the EUT and all else on the source can stand.
    max_v: float = Field(gt=0, le=1000)


class ScpiVoltage:
    def __init__(self, wiring: Wiring, settings: VoltageSettings) -> None:
        self._max_v = settings.max_v
        for state in wiring.states:
            if problem := self._misfit(state):
                raise ValueError(problem)
        self._session = Session(wiring.name, wiring.needed_link())

    async def connect(self) -> Identity:
        identity = await self._session.open()
        await self._session.write("*CLS")
        await self._session.run({}, ["VOLT?"])
        return identity

    async def close(self) -> None:
        await self._session.close()

    async def select(self, state: str) -> None:
        if problem := self._misfit(state):
            raise self._session.error(problem)
        # Someone may have turned the knob since.
        self._session.forget()
        await self._session.configure({"VOLT": float(state)})

    def _misfit(self, state: str) -> str | None:
        if not _VOLTS.fullmatch(state):
            return f'it has no state {state[:60]!r}. Give volts, such as "198".'
        if float(state) > self._max_v:
            return f"{state} V is over its max_v of {self._max_v:g} V. Ask for less."
        return None


DRIVER = Driver(VoltageSettings, ScpiVoltage)
