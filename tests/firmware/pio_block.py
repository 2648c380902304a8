"""`rp2` over the PIO emulator, so that firmware/pulses.py runs as it ships, cycle by cycle."""

import runpy
import sys
import types
from dataclasses import replace
from unittest import mock

import adafruit_pioasm
from pioemu import State, emulate

from firmware.install import FOLDER

OPERANDS = {name: name for name in ("x", "y", "osr", "pin", "pins")}
OPERANDS |= {"x_dec": "x--", "y_dec": "y--"}
PIO = types.SimpleNamespace(OUT_LOW="low", SHIFT_RIGHT="right", JOIN_TX="tx")


class Source:
    """Turns the calls in an `asm_pio` function into pioasm's text."""

    def __init__(self):
        self.lines = []
        self.names = OPERANDS | {
            "label": lambda name: self.lines.append(name.replace(" ", "_") + ":"),
            "wrap_target": lambda: self.lines.append(".wrap_target"),
            "wrap": lambda: self.lines.append(".wrap"),
        }
        for name in ("pull", "push", "out", "in_", "mov", "jmp", "set", "wait", "nop"):
            self.names[name] = lambda *operands, name=name: self._add(name.rstrip("_"), operands)

    def _add(self, name, operands):
        self.lines.append(" ".join([name, *(str(word).replace(" ", "_") for word in operands)]))
        return self

    def delay(self, cycles):
        self.lines[-1] += f" [{cycles}]"

    def assemble(self):
        return adafruit_pioasm.Program("\n".join(self.lines))


def asm_pio(**options):
    def assemble(function):
        source = Source()
        types.FunctionType(function.__code__, source.names)()
        return source.assemble(), options

    return assemble


def asm_pio_encode(text, _sideset_count):
    source = Source()
    eval(text, source.names)
    return source.assemble().assembled[0]


class Machine:
    """The emulator has no pin bases, so its pin 0 is the base and its pin 1 the jump pin."""

    def __init__(self, block):
        self.block, self.running = block, False

    def init(self, program, *, freq=None, set_base=None, in_base=None, jmp_pin=None):
        code, options = program
        self.freq, self.output, self.running = freq, set_base, False
        self.began_us = self.block.now_us
        self.depth = 8 if options.get("fifo_join") == PIO.JOIN_TX else 4
        self.state = State(pin_directions=int(set_base is not None))
        self.shift_right = options.get("out_shiftdir") == PIO.SHIFT_RIGHT
        levels = self.block.levels

        def inputs(_clock: int):
            return levels.get(in_base, 0) | levels.get(jmp_pin, 0) << 1

        self.steps = emulate(
            list(code.assembled),
            stop_when=lambda *_: False,
            initial_state=self.state,
            input_source=inputs,
            shift_osr_right=self.shift_right,
            set_count=1,
            jmp_pin=1,
            wrap_target=code.pio_kwargs.get("wrap_target", 0),
            wrap_top=code.pio_kwargs.get("wrap", 0),
        )
        if set_base is not None:
            assert options["set_init"] == PIO.OUT_LOW
            self.block.drive(set_base, 0)

    def active(self, value):
        self.running = bool(value)
        if self.output is None:
            self.settle()

    def step(self):
        _, self.state = next(self.steps)

    def settle(self):
        """At the system's clock, a counter is back in a `wait` long before the next edge."""
        for _ in range(8 if self.running else 0):
            self.step()

    def put(self, word):
        assert len(self.state.transmit_fifo) < self.depth, "this would block the main loop"
        assert 0 <= word < 2**30, "this would be a long integer"
        self.state.transmit_fifo.append(word)

    def exec(self, opcode):
        start = replace(self.state, program_counter=0)
        steps = emulate(
            [opcode], stop_when=lambda *_: False, initial_state=start, shift_isr_right=False
        )
        _, self.state = next(steps)

    def get(self):
        return self.state.receive_fifo.popleft()


class Block:
    """State machines that share pins. `edges` holds (microsecond, pin, level)."""

    def __init__(self):
        self.now_us, self.levels, self.edges, self.machines = 0, {}, [], {}
        modules = {
            "rp2": types.SimpleNamespace(
                PIO=PIO, asm_pio=asm_pio, asm_pio_encode=asm_pio_encode, StateMachine=self._machine
            ),
            "machine": types.SimpleNamespace(Pin=int),
        }
        with (
            mock.patch.dict(sys.modules, modules),
            mock.patch("time.sleep_us", self.run, create=True),
        ):
            self.firmware = types.SimpleNamespace(**runpy.run_path(FOLDER / "pulses.py"))

    def _machine(self, number, program=None, **options):
        assert number not in self.machines
        machine = self.machines[number] = Machine(self)
        if program:
            machine.init(program, **options)
        else:
            machine.output = None
        return machine

    def drive(self, pin, level):
        if level != self.levels.get(pin, 0):
            self.levels[pin] = level
            self.edges.append((self.now_us, pin, level))
            for machine in self.machines.values():
                if machine.output is None:
                    machine.settle()

    def run(self, duration_us):
        for _ in range(duration_us):
            for machine in self.machines.values():
                if machine.running and machine.output is not None:
                    cycles = (self.now_us - machine.began_us) * machine.freq // 1_000_000
                    while machine.state.clock <= cycles:
                        machine.step()
                        self.drive(machine.output, machine.state.pin_values & 1)
            self.now_us += 1

    def times_us(self, pin, level):
        return [time_us for time_us, *edge in self.edges if edge == [pin, level]]
