"""The output of a programmable mains source or supply. Its voltage is left as it is set."""

from hal.devices import Identity
from hal.scpi.session import Session
from hal.wiring import Driver, Settings, Wiring

_STATES = {"on": True, "off": False}


class ScpiOutput:
    def __init__(self, wiring: Wiring, settings: Settings) -> None:
        if others := [state for state in wiring.states if state not in _STATES]:
            raise ValueError(
                f"{wiring.name}: scpi-output is only 'on' or 'off', and cannot select "
                f"{others[0]!r}. Choose another driver."
            )
        self._session = Session(wiring.name, wiring.needed_link())

    async def connect(self) -> Identity:
        identity = await self._session.open()
        await self._session.write("*CLS")
        await self._session.run({}, ["OUTP?"])
        return identity

    async def close(self) -> None:
        await self._session.close()

    async def select(self, state: str) -> None:
        if state not in _STATES:
            raise self._session.error(f"it has no state {state!r}. Choose from on, off.")
        # A source trips off by itself, so what was last set proves nothing.
        self._session.forget()
        await self._session.configure({"OUTP": _STATES[state]})


DRIVER = Driver(Settings, ScpiOutput)
