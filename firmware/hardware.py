"""All that the logic asks of a board. Only type checkers import this: a Pico has no `typing`."""

from typing import Protocol


class Board(Protocol):
    """A pin is a GPIO number, a level is electrical (True is high), an axis "table" or "mast"."""

    def ticks_ms(self) -> int:
        """Milliseconds, wrapping at 2**30."""

    def read(self, pin: int) -> bool:
        """Inputs are pulled up and switched to ground: True is open, which means tripped."""

    def write(self, pin: int, level: bool) -> None: ...

    def pulse(self, axis: str, count: int, period_us: int) -> None:
        """Queue 1 to 800 pulses, 50 to 50,000 µs apart, to follow the last burst with no gap.

        At most four bursts have pulses unsent, the running one included. The logic writes the
        direction pin itself, and only while none has.
        """

    def queued(self, axis: str) -> int:
        """Exactly how many pulses are not yet sent."""

    def halt(self, axis: str) -> int:
        """Drop the pulses that are not yet sent, and return how many they were."""

    def encoder(self, axis: str) -> int:
        """The signed count since boot. Asked only of an axis that has an encoder."""

    def feed_watchdog(self) -> None: ...
