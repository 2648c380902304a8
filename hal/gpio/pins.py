"""The header's pins, and each device's share of them."""

from collections.abc import Callable, Iterable
from typing import Annotated, Literal, Protocol, TypeVar

from pydantic import Field

from hal.devices import DeviceError, Identity
from hal.gpio.rpi import RpiPins
from hal.wiring import Wiring

T = TypeVar("T")
# BCM numbers. 0 and 1 belong to a HAT's EEPROM.
Pin = Annotated[int, Field(ge=2, le=27)]
Level = Literal["high", "low"]

# The board's own 1.8 kΩ resistors, for I²C, outweigh any pull-down.
_PULLED_UP = (2, 3)


class Pins(Protocol):
    """True is the high level. Each call returns at once, or raises `DeviceError`."""

    def identity(self) -> Identity: ...

    def open_output(self, pin: int, level: bool) -> None:
        """The pin is never driven to the other level on the way."""

    def open_input(self, pin: int, pull: bool) -> None: ...

    def write(self, pin: int, level: bool) -> None: ...

    def read(self, pin: int) -> bool: ...

    def release(self, pin: int) -> None: ...


class Lines:
    """One device's outputs, or its inputs. True is the active level. Building it does no I/O."""

    def __init__(self, wiring: Wiring, pins: Iterable[int], active: Level) -> None:
        self._name = wiring.name
        self._pins = list(pins)
        self._high = active == "high"
        self._backend: Pins = wiring.shared.setdefault("pins", RpiPins())
        self._held: set[int] = set()
        owners: dict[int, str] = wiring.shared.setdefault("pin owners", {})
        for pin in self._pins:
            if pin in owners:
                raise ValueError(f"GPIO {pin} is already used by {owners[pin]}. Choose another.")
            if self._high and pin in _PULLED_UP:
                raise ValueError(
                    f"GPIO {pin} is pulled up on the board, so it would be high with nothing "
                    "driving it. Choose another pin, or wire this one to act when low."
                )
            owners[pin] = wiring.name

    def identity(self) -> Identity:
        return self._backend.identity()

    def open_outputs(self) -> None:
        """Drive each to its inactive level, even if another can't be had."""
        self._each(self._pins, lambda pin: self._open(self._backend.open_output, pin))

    def open_inputs(self) -> None:
        """Pull each to its inactive level, which is then what a broken wire reads."""
        self._each(self._pins, lambda pin: self._open(self._backend.open_input, pin))

    def set(self, pins: Iterable[int], active: bool) -> None:
        def write(pin: int) -> None:
            self._backend.write(self._mine(pin), active == self._high)

        self._each(pins, write)

    def clear(self) -> None:
        self.set(sorted(self._held), False)

    def active(self, pin: int) -> bool:
        return self._named(pin, lambda pin: self._backend.read(self._mine(pin))) == self._high

    def release(self) -> None:
        held, self._held = sorted(self._held), set()
        self._each(held, self._backend.release)

    def _open(self, how: Callable[[int, bool], None], pin: int) -> None:
        how(pin, not self._high)
        self._held.add(pin)

    def _mine(self, pin: int) -> int:
        if pin not in self._held:
            raise DeviceError("it is not connected.")
        return pin

    def _named(self, pin: int, act: Callable[[int], T]) -> T:
        try:
            return act(pin)
        except DeviceError as error:
            raise DeviceError(f"{self._name}, GPIO {pin}: {error}") from error

    def _each(self, pins: Iterable[int], act: Callable[[int], None]) -> None:
        errors = []
        for pin in pins:
            try:
                self._named(pin, act)
            except DeviceError as error:
                errors.append(error)
        if errors:
            raise errors[0]
