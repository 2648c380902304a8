"""The PIO programs: one makes step pulses, one counts them, and one counts an encoder's edges."""

# `asm_pio` supplies the names within a program, and hides this module's own.
# ruff: noqa: F821
# mypy: disable-error-code="name-defined, untyped-decorator, misc, call-overload"

from time import sleep_us  # type: ignore[attr-defined]

import rp2  # type: ignore[import-not-found]
from machine import Pin  # type: ignore[import-not-found]

_PULSE_US = 10
# The cycles of one period, a microsecond each, that `_bursts` spends outside its delay count.
_FIXED_US = 16
_COUNT_BITS = 10
# A register is read 24 bits wide, because a full word would be allocated as a long integer.
_MASK = 0xFFFFFF
_HALF = 0x800000
_X = rp2.asm_pio_encode("in_(x, 24)", 0)
_Y = rp2.asm_pio_encode("in_(y, 24)", 0)
_PUSH = rp2.asm_pio_encode("push()", 0)


@rp2.asm_pio(set_init=rp2.PIO.OUT_LOW, out_shiftdir=rp2.PIO.SHIFT_RIGHT, fifo_join=rp2.PIO.JOIN_TX)
def _bursts() -> None:
    # A word holds the pulses less one, and the delay above them. Each pulse ends its period.
    wrap_target()
    pull()
    out(y, 10)
    label("period")
    mov(x, osr)
    label("delay")
    jmp(x_dec, "delay")
    set(pins, 1).delay(9)
    set(pins, 0)
    jmp(y_dec, "again")
    wrap()
    # As long as `pull` and `out`, so that bursts join without a seam.
    label("again")
    jmp("period").delay(1)


@rp2.asm_pio()
def _pulses_ended() -> None:
    wait(1, pin, 0)
    wait(0, pin, 0)
    jmp(x_dec, "next")
    label("next")
    nop()


@rp2.asm_pio()
def _edges() -> None:
    # X counts down where this channel leads the other, and Y where it lags.
    label("low")
    wait(1, pin, 0)
    jmp(pin, "rose late")
    jmp(x_dec, "high")
    jmp("high")
    label("rose late")
    jmp(y_dec, "high")
    label("high")
    wait(0, pin, 0)
    jmp(pin, "fell first")
    jmp(y_dec, "low")
    jmp("low")
    label("fell first")
    jmp(x_dec, "low")


def _register(machine: "rp2.StateMachine", which: int) -> int:
    machine.exec(which)
    machine.exec(_PUSH)
    value: int = machine.get()
    return value


def _signed(difference: int) -> int:
    return ((difference + _HALF) & _MASK) - _HALF


class Pulses:
    """A step pin. It takes the state machines `first` and `first` + 1.

    The second counts what appears on the pin, so the count is exact without pausing the first.
    """

    def __init__(self, first: int, step_pin: int) -> None:
        self._pin = Pin(step_pin)
        self._maker = rp2.StateMachine(first)
        self._start_afresh()
        self._counter = rp2.StateMachine(first + 1, _pulses_ended, in_base=self._pin)
        self._counter.active(1)
        # What the counter, which runs down, will hold once every pulse is sent.
        self._due = _register(self._counter, _X)

    def add(self, count: int, period_us: int) -> None:
        self._due = (self._due - count) & _MASK
        self._maker.put((period_us - _FIXED_US) << _COUNT_BITS | (count - 1))

    def queued(self) -> int:
        now = _register(self._counter, _X)
        unsent = _signed(now - self._due)
        if unsent < 0:
            # Interference on the pin was counted. Left in, it would offset every later burst.
            self._due = now
        return max(unsent, 0)

    def halt(self) -> int:
        self._maker.active(0)
        # A pulse under way gets its full width, so that the driver counts it as the counter does.
        sleep_us(_PULSE_US)
        self._start_afresh()
        dropped = self.queued()
        self._due = (self._due + dropped) & _MASK
        return dropped

    def _start_afresh(self) -> None:
        # Unlike `restart`, `init` empties the FIFO and takes the pin low.
        self._maker.init(_bursts, freq=1_000_000, set_base=self._pin)
        self._maker.active(1)


class Encoder:
    """Counts all four edges, upward while A leads B. It takes two state machines from `first`."""

    def __init__(self, first: int, a_pin: int, b_pin: int) -> None:
        a, b = Pin(a_pin), Pin(b_pin)
        self._a = rp2.StateMachine(first, _edges, in_base=a, jmp_pin=b)
        self._b = rp2.StateMachine(first + 1, _edges, in_base=b, jmp_pin=a)
        self._a.active(1)
        self._b.active(1)
        self._last = self._wrapping_count()
        self._count = 0

    def count(self) -> int:
        now = self._wrapping_count()
        self._count += _signed(now - self._last)
        self._last = now
        return self._count

    def _wrapping_count(self) -> int:
        a, b = self._a, self._b
        return _register(a, _Y) - _register(a, _X) + _register(b, _X) - _register(b, _Y)
