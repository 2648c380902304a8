"""An in-memory board with mechanics behind it, and a host that talks to the logic on it."""

import binascii
import json
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path

import firmware
from firmware.config import load
from firmware.logic import Logic

EXAMPLE = (Path(firmware.__file__).parent / "pico.json").read_text()
ESTOP = 22


def example(**changes):
    """pico.json as text. A dict is merged into its section, and None removes a key."""
    values = json.loads(EXAMPLE)
    for key, change in changes.items():
        if isinstance(change, dict):
            change = {k: v for k, v in (values.get(key, {}) | change).items() if v is not None}
        values[key] = change
    return json.dumps({key: value for key, value in values.items() if value is not None})


def line(seq, text):
    """Framed with the standard library's CRC, not the firmware's."""
    body = f"{seq} {text}".encode()
    return b"%s*%04X\n" % (body, binascii.crc_hqx(body, 0xFFFF))


@dataclass
class Shaft:
    """True positions in steps. A switch is open at and beyond its place."""

    steps: int
    low_switch: float
    high_switch: float
    jammed: bool = False
    wired_backwards: bool = False
    queue: deque = field(default_factory=deque)
    spent_us: int = 0
    # Each burst as (direction, count, period_us, whether the queue was empty before it).
    bursts: list = field(default_factory=list)
    least: float = float("inf")
    most: float = float("-inf")


class Board:
    """Fails the test if the logic breaks a promise of `firmware.hardware.Board`."""

    def __init__(self, config, start_ms=0):
        self.config = config
        self.now_ms = start_ms
        self.levels = {}
        self.writes = []
        self.forced = {}
        self.feeds = 0
        # How far the antenna has swung from horizontal; 1000 ms is vertical.
        self.swing_ms = 0
        self.shafts = {}
        for name, axis in config.axes.items():
            gap = min(abs(axis.home_steps - end) for end in (axis.low_steps, axis.high_steps))
            self.shafts[name] = Shaft(
                axis.low_steps + 500, axis.low_steps - gap, axis.high_steps + gap
            )

    def ticks_ms(self):
        return self.now_ms % 2**30

    def read(self, pin):
        assert pin in self.config.inputs
        if pin in self.forced:
            return self.forced[pin]
        for name, shaft in self.shafts.items():
            if pin == self.config.axes[name].low_limit_pin:
                return shaft.steps <= shaft.low_switch
            if pin == self.config.axes[name].high_limit_pin:
                return shaft.steps >= shaft.high_switch
        return {14: self.swing_ms <= 0, 15: self.swing_ms >= 1000}.get(pin, False)

    def write(self, pin, level):
        assert pin in self.config.outputs
        for name, axis in self.config.axes.items():
            if pin in (axis.direction_pin, axis.enable_pin, axis.brake_pin):
                assert not self.shafts[name].queue
        if self.levels.get(pin) != level:
            self.writes.append((self.now_ms, pin, level))
        self.levels[pin] = level
        assert not (self.levels.get(12) and self.levels.get(13))

    def pulse(self, axis, count, period_us):
        shaft, config = self.shafts[axis], self.config.axes[axis]
        assert 1 <= count <= 800
        assert 50 <= period_us <= 50_000
        assert len(shaft.queue) < 4
        assert self.levels[config.enable_pin] != config.enable_active_low
        assert config.brake_pin is None or self.levels[config.brake_pin]
        direction = 1 if self.levels[config.direction_pin] != shaft.wired_backwards else -1
        shaft.bursts.append((direction, count, period_us, not shaft.queue))
        shaft.queue.append([count, period_us, direction])

    def queued(self, axis):
        return sum(burst[0] for burst in self.shafts[axis].queue)

    def halt(self, axis):
        dropped = self.queued(axis)
        self.shafts[axis].queue.clear()
        self.shafts[axis].spent_us = 0
        return dropped

    def encoder(self, axis):
        config = self.config.axes[axis]
        return self.shafts[axis].steps * config.encoder.counts // config.steps

    def feed_watchdog(self):
        self.feeds += 1

    def elapse(self, ms):
        self.now_ms += ms
        self.swing_ms += ms * (self.levels.get(13, 0) - self.levels.get(12, 0))
        for shaft in self.shafts.values():
            shaft.spent_us += ms * 1000
            while shaft.queue:
                count, period_us, direction = burst = shaft.queue[0]
                sent = min(count, shaft.spent_us // period_us)
                shaft.spent_us -= sent * period_us
                shaft.steps += 0 if shaft.jammed else direction * sent
                shaft.least = min(shaft.least, shaft.steps)
                shaft.most = max(shaft.most, shaft.steps)
                burst[0] -= sent
                if burst[0]:
                    break
                shaft.queue.popleft()
            else:
                shaft.spent_us = 0


class Bench:
    def __init__(self, text=EXAMPLE, tick_ms=50, start_ms=0, hello=True):
        config = load(text)
        self.board = Board(config, start_ms)
        self.logic = Logic(self.board, config)
        self.table, self.mast = (self.board.shafts.get(name) for name in ("table", "mast"))
        self.tick_ms = tick_ms
        self.seq = 0
        self.sent = []
        self._asked_ms = start_ms
        if hello:
            self.ask("HELLO")

    def ask(self, text):
        self.seq = self.seq % 9999 + 1
        self._asked_ms = self.board.now_ms
        return self.ask_as(self.seq, text)

    def ask_as(self, seq, text):
        self.sent.append(line(seq, text))
        reply = self.logic.feed(self.sent[-1])
        words = reply[:-6].decode().split(" ", 1)[1]
        assert reply == line(seq, words)
        return words

    def do(self, *texts):
        for text in texts:
            assert self.ask(text).startswith("OK"), text
        return self

    def state(self):
        return dict(word.split("=") for word in self.ask("STATE").split()[1:])

    def run(self, ms, heartbeat=True):
        for _ in range(-(-ms // self.tick_ms)):
            self.board.elapse(self.tick_ms)
            self.logic.tick()
            if heartbeat and self.board.now_ms - self._asked_ms >= 800:
                self.ask("STATE")
        return self

    def settle(self, heartbeat=True):
        deadline_ms = self.board.now_ms + 200_000
        while self.logic.busy:
            assert self.board.now_ms < deadline_ms
            self.run(1, heartbeat)
        return self

    def homed(self):
        self.do(*(f"HOME {name}" for name in self.board.shafts)).settle()
        for shaft in self.board.shafts.values():
            shaft.bursts.clear()
            shaft.least = shaft.most = shaft.steps
        return self
