"""A switch that a person works."""

from hal.devices import DeviceError, Identity, Prompt
from hal.wiring import Driver, Settings, Wiring

_TEXTS = {
    "supply": "Set the EUT's supply to {state} V.",
    "eut_power": "Switch the EUT {state}.",
    "antenna_switch": "Connect '{state}' to the receiver.",
    "orientation": "Turn the loop to {state}°. At 0° its plane points at the EUT.",
}


class ManualSwitch:
    def __init__(self, wiring: Wiring, settings: Settings) -> None:
        self._wiring = wiring
        self._state: str | None = None

    async def connect(self) -> Identity:
        self._state = None
        return Identity("operator", "manual switch")

    async def close(self) -> None:
        self._state = None

    def assume(self, state: str | None) -> None:
        self._state = state

    async def select(self, state: str) -> None:
        name, states = self._wiring.name, self._wiring.states
        if states and state not in states:
            raise DeviceError(f"{name} has no state {state!r}. Choose from {', '.join(states)}.")
        if state == self._state:
            return
        # A prompt that is left unanswered may still have been acted on.
        self._state = None
        text = _TEXTS.get(name.rpartition(" ")[2], "Set {name} to '{state}'.")
        text = text.format(name=name, state=state)
        await self._wiring.operator.ask(
            Prompt(topic="switch", text=text, facts={"switch": name, "state": state})
        )
        self._state = state


DRIVER = Driver(Settings, ManualSwitch, needs_link=False)
