"""A simulated GPIO header. A site uses it when it is in `Wiring.shared["pins"]`."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from hal.devices import DeviceError, Identity

_MOST_EDGES = 2000


class Edge(NamedTuple):
    """`level` is None where an output stopped being driven."""

    time_s: float
    pin: int
    level: bool | None


class SimulatedPins:
    """True is the high level. `outputs` has the pins that are driven now.

    `clock_speed` is that of the emulators beside it, where they don't report the loop's.
    """

    def __init__(self, clock_speed: float | None = None) -> None:
        self._clock_speed = clock_speed
        self.edges: list[Edge] = []
        self.outputs: dict[int, bool] = {}
        self._pulls: dict[int, bool] = {}
        self._outside: dict[int, bool | None] = {}
        self._watchers: list[tuple[int, Callable[[Edge], None]]] = []

    def drive(self, pin: int, level: bool | None) -> None:
        """Hold an input from outside. None is an open contact or a broken wire."""
        self._outside[pin] = level

    def watch(self, pin: int, callback: Callable[[Edge], None]) -> None:
        """Call back at each edge of an output, once `outputs` shows it."""
        self._watchers.append((pin, callback))

    def identity(self) -> Identity:
        speed = self._clock_speed or getattr(asyncio.get_running_loop(), "speed", 1.0)
        return Identity("emcsite", "simulated GPIO", simulated=True, clock_speed=speed)

    def open_output(self, pin: int, level: bool) -> None:
        self._pulls.pop(pin, None)
        self._change(pin, level)

    def open_input(self, pin: int, pull: bool) -> None:
        self._change(pin, None)
        self._pulls[pin] = pull

    def write(self, pin: int, level: bool) -> None:
        if pin not in self.outputs:
            raise DeviceError("it is not set up as an output.")
        self._change(pin, level)

    def read(self, pin: int) -> bool:
        if pin not in self._pulls:
            raise DeviceError("it is not set up as an input.")
        level = self._outside.get(pin)
        return self._pulls[pin] if level is None else level

    def release(self, pin: int) -> None:
        self._pulls.pop(pin, None)
        self._change(pin, None)

    def _change(self, pin: int, level: bool | None) -> None:
        if self.outputs.get(pin) == level:
            return
        if level is None:
            del self.outputs[pin]
        else:
            self.outputs[pin] = level
        edge = Edge(asyncio.get_running_loop().time(), pin, level)
        self.edges.append(edge)
        del self.edges[:-_MOST_EDGES]
        for watched, callback in self._watchers:
            if watched == pin:
                callback(edge)
