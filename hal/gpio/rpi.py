"""A Raspberry Pi's pins, through the RPi.GPIO API that rpi-lgpio supplies."""

import contextlib
import importlib
import os
import tempfile
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from hal.devices import DeviceError, Identity


def _import_gpio() -> Any:
    """lgpio, as it is imported, changes into the folder LG_WD and opens a FIFO there."""
    with contextlib.ExitStack() as undo:
        if not os.environ.get("LG_WD"):
            os.environ["LG_WD"] = undo.enter_context(tempfile.TemporaryDirectory(prefix="lgpio-"))
            undo.callback(os.environ.pop, "LG_WD")
        undo.callback(os.chdir, Path.cwd())
        return importlib.import_module("RPi.GPIO")


@contextlib.contextmanager
def _explained(remedy: str) -> Iterator[None]:
    try:
        yield
    except DeviceError:
        raise
    # lgpio's own error class derives straight from Exception, and can't be named before import.
    except Exception as error:
        raise DeviceError(f"{str(error).rstrip('.!')}. {remedy}") from error


_IN_USE = "Stop any other program that uses the pin, and see that no overlay in config.txt has it."
_LOST = "The pin has stopped working. See the kernel's log."


class RpiPins:
    @cached_property
    def _gpio(self) -> Any:
        with _explained(
            "The gpio driver needs a Raspberry Pi with the package python3-rpi-lgpio; and LG_WD, "
            "if it is set, must name a writable folder."
        ):
            gpio = _import_gpio()
        with _explained(
            "See that this user is in the group gpio, and may open /dev/gpiochip*. If rpi-lgpio "
            "tries the wrong one, set RPI_LGPIO_CHIP to the header's number."
        ):
            gpio.setwarnings(False)
            gpio.setmode(gpio.BCM)
        return gpio

    def identity(self) -> Identity:
        model = self._gpio.RPI_INFO["TYPE"]
        return Identity("Raspberry Pi", f"GPIO ({model})", firmware=self._gpio.VERSION)

    def open_output(self, pin: int, level: bool) -> None:
        with _explained(_IN_USE):
            # Without `initial`, the pin would be driven to whatever level it happened to read.
            self._gpio.setup(pin, self._gpio.OUT, initial=int(level))

    def open_input(self, pin: int, pull: bool) -> None:
        gpio = self._gpio
        with _explained(_IN_USE):
            gpio.setup(pin, gpio.IN, pull_up_down=gpio.PUD_UP if pull else gpio.PUD_DOWN)

    def write(self, pin: int, level: bool) -> None:
        with _explained(_LOST):
            self._gpio.output(pin, int(level))

    def read(self, pin: int) -> bool:
        with _explained(_LOST):
            return bool(self._gpio.input(pin))

    def release(self, pin: int) -> None:
        with _explained(_LOST):
            self._gpio.cleanup(pin)
