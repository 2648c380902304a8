"""A programmable mains source or supply, as two switches: its output and its voltage."""

import re
from collections.abc import Callable

from pydantic import Field

from hal.devices import Identity
from hal.scpi.session import Session, Value
from hal.wiring import Driver, Settings, Wiring

_VOLTS = re.compile(r"[0-9]{1,4}(\.[0-9]{1,6})?")


class VoltageSettings(Settings):
    # The most that the EUT and all else on the source can stand.
    max_v: float = Field(gt=0, le=1000)


class SourceSetting:
    """`value_of` gives what `header` is set to for a state, or raises ValueError."""

    def __init__(self, wiring: Wiring, header: str, value_of: Callable[[str], Value]) -> None:
        for state in wiring.states:
            value_of(state)
        self._header, self._value_of = header, value_of
        self._session = Session(wiring.name, wiring.needed_link())

    async def connect(self) -> Identity:
        identity = await self._session.open()
        await self._session.write("*CLS")
        await self._session.run({}, [f"{self._header}?"])
        return identity

    async def close(self) -> None:
        await self._session.close()

    async def select(self, state: str) -> None:
        try:
            value = self._value_of(state)
        except ValueError as error:
            raise self._session.error(str(error)) from None
        # A source trips off by itself, and has a knob, so what was last set proves nothing.
        self._session.forget()
        await self._session.configure({self._header: value})


def _output(wiring: Wiring, settings: Settings) -> SourceSetting:
    def is_on(state: str) -> bool:
        if state not in ("on", "off"):
            raise ValueError(f"it has no state {state[:60]!r}. Choose from on, off.")
        return state == "on"

    return SourceSetting(wiring, "OUTP", is_on)


def _voltage(wiring: Wiring, settings: VoltageSettings) -> SourceSetting:
    def volts(state: str) -> float:
        if not _VOLTS.fullmatch(state):
            raise ValueError(f'it has no state {state[:60]!r}. Give volts, such as "198".')
        if float(state) > settings.max_v:
            raise ValueError(f"{state} V is over its max_v of {settings.max_v:g} V. Ask for less.")
        return float(state)

    return SourceSetting(wiring, "VOLT", volts)


OUTPUT = Driver(Settings, _output)
VOLTAGE = Driver(VoltageSettings, _voltage)
