"""A real Pico, as `firmware.hardware.Board` describes one, and its two serial links."""

import select
import sys
from time import ticks_ms  # type: ignore[attr-defined]

from machine import UART, WDT, Pin, Timer  # type: ignore[import-not-found]

from firmware.config import AXES, Config, UartConfig
from firmware.pulses import Encoder, Pulses

WATCHDOG_MS = 2000
# The most that one pass takes in, so that a flood can't starve the pulse queue.
_READ_BYTES = 128
_UART_BUFFER_BYTES = 512
# A timer that nothing refers to is collected, and stops.
_timers: list[object] = []


class PicoBoard:
    def __init__(self, config: Config) -> None:
        self._off = config.outputs
        self._pins = {pin: Pin(pin, Pin.OUT, value=level) for pin, level in self._off.items()}
        for pin in config.inputs:
            self._pins[pin] = Pin(pin, Pin.IN, Pin.PULL_UP)
        self._pulses: dict[str, Pulses] = {}
        self._encoders: dict[str, Encoder] = {}
        for name, axis in config.axes.items():
            # Steps take the first PIO block, and encoders the second.
            first = 2 * AXES.index(name)
            self._pulses[name] = Pulses(first, axis.step_pin)
            if axis.encoder:
                self._encoders[name] = Encoder(4 + first, axis.encoder.a_pin, axis.encoder.b_pin)
        self._watchdog = WDT(timeout=WATCHDOG_MS)

    def ticks_ms(self) -> int:
        now_ms: int = ticks_ms()
        return now_ms

    def read(self, pin: int) -> bool:
        return bool(self._pins[pin].value())

    def write(self, pin: int, level: bool) -> None:
        self._pins[pin].value(level)

    def pulse(self, axis: str, count: int, period_us: int) -> None:
        self._pulses[axis].add(count, period_us)

    def queued(self, axis: str) -> int:
        return self._pulses[axis].queued()

    def halt(self, axis: str) -> int:
        return self._pulses[axis].halt()

    def encoder(self, axis: str) -> int:
        return self._encoders[axis].count()

    def feed_watchdog(self) -> None:
        self._watchdog.feed()

    def make_safe(self) -> None:
        for pulses in self._pulses.values():
            pulses.halt()
        for pin, level in self._off.items():
            self.write(pin, level)

    def keep_watchdog_fed(self) -> None:
        """Until the next reset. It can't be stopped, and would bite in the middle of an upload."""
        _timers.append(Timer(period=WATCHDOG_MS // 10, callback=lambda _: self.feed_watchdog()))


class Usb:
    def __init__(self) -> None:
        self._readable, self._writable = select.poll(), select.poll()
        self._readable.register(sys.stdin, select.POLLIN)
        self._writable.register(sys.stdout, select.POLLOUT)

    def read(self) -> bytes:
        data = b""
        # A byte at a time, as a longer read would wait until it is filled.
        for _ in range(_READ_BYTES):
            if not _ready(self._readable):
                break
            data += sys.stdin.buffer.read(1)
        return data

    def write(self, data: bytes) -> None:
        # A host that has stopped reading loses its replies. Waiting for it would stall the axes.
        if _ready(self._writable):
            sys.stdout.buffer.write(data)


class Uart:
    def __init__(self, config: UartConfig) -> None:
        self._uart = UART(
            config.number,
            baudrate=config.baud,
            tx=Pin(config.tx_pin),
            rx=Pin(config.rx_pin),
            rxbuf=_UART_BUFFER_BYTES,
            txbuf=_UART_BUFFER_BYTES,
            timeout=0,
        )

    def read(self) -> bytes:
        waiting = min(self._uart.any(), _READ_BYTES)
        return (self._uart.read(waiting) or b"") if waiting else b""

    def write(self, data: bytes) -> None:
        self._uart.write(data)


def _ready(poller: "select.poll") -> bool:
    # Unlike `poll`, `ipoll` allocates nothing.
    return any(poller.ipoll(0))  # type: ignore[attr-defined]
