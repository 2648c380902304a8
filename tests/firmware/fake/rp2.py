"""State machines that do what the firmware's programs do. test_pio.py runs the programs."""

from world import world


class PIO:
    OUT_LOW = SHIFT_RIGHT = JOIN_TX = None


def asm_pio(**_options):
    return lambda function: function.__name__


def asm_pio_encode(text, _sideset_count):
    return text


class StateMachine:
    def __init__(self, number, program=None, *, in_base=None, jmp_pin=None):
        self._program, self._running = program, False
        self._pin = in_base.number if in_base else None
        self._first = bool(jmp_pin) and self._pin < jmp_pin.number
        self._axis = ("table", "mast")[number % 4 // 2]
        self._bursts, self._shifted, self._pushed = [], None, []
        if program is None:
            world.makers.append(self)

    def init(self, program, *, freq, set_base):
        self._program, self._pin, self._running = program, set_base.number, False
        self._bursts, self._waited_us = [], 0

    def active(self, value):
        self._running = bool(value)

    def put(self, word):
        assert len(self._bursts) <= 8, "this would block the main loop"
        self._bursts.append([(word & 1023) + 1, (word >> 10) + 16])

    def run(self, duration_us):
        self._waited_us += duration_us
        while self._running and self._bursts:
            left, period_us = burst = self._bursts[0]
            count = min(left, self._waited_us // period_us)
            self._waited_us -= count * period_us
            world.step(self._pin, count)
            burst[0] -= count
            if burst[0]:
                return
            self._bursts.pop(0)
        self._waited_us = 0

    def exec(self, instruction):
        assert self._running
        if instruction == "push()":
            self._pushed.append(self._shifted & 0xFFFFFF)
        elif instruction == "in_(y, 24)":
            self._shifted = 0
        elif self._program == "_pulses_ended":
            self._shifted = -world.pulses.get(self._pin, 0)
        else:
            # An encoder with a count for each step, all of them put down to channel A.
            self._shifted = -world.facts[self._axis] if self._first else 0

    def get(self):
        return self._pushed.pop(0)
