"""The `positions` setting that all switch matrices share: each state's number or name."""

from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

from hal.devices import DeviceError
from hal.wiring import Wiring

P = TypeVar("P")


class Positions(Generic[P]):
    def __init__(
        self, wiring: Wiring, numbers: Mapping[str, P], error: Callable[[str], DeviceError]
    ) -> None:
        for state in wiring.states:
            if state not in numbers:
                raise ValueError(f"{wiring.name}: add a position for {state!r} to `positions`")
        self.numbers = numbers
        self._error = error

    def of(self, state: str) -> P:
        if state not in self.numbers:
            raise self._error(f"it has no state {state!r}. Choose from {', '.join(self.numbers)}.")
        return self.numbers[state]
