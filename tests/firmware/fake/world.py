"""What is wired to the fake Pico. All in this folder runs in MicroPython's Unix port.

Time passes only in `sleep_ms`, and only as far as the test allows, so load can't change a result.
"""

import json
import sys

# In steps, for the example pico.json: the pins of step, direction, enable and both limit
# switches, and where those open.
WIRING = {
    "table": (2, 3, 4, 5, 6, -400, 72_400),
    "mast": (7, 8, 9, 10, 11, 19_600, 80_400),
}
SWING_MS = 300


class World:
    def __init__(self):
        # What the test can see and set.
        self.facts = {
            "now_ms": 0,
            "ticks_ms": 0,
            "table": 300,
            "mast": 20_300,
            "swing_ms": 0,
            "open": [],
            "jammed": [],
            "broken": False,
            "ctrl_c": True,
            "fed_ms": None,
            "hungriest_ms": 0,
        }
        self.outputs = {}
        self.pulled_up = set()
        self.pulses = {}
        self.makers = []
        self.timers = []
        self.uart = None
        self.orders = self.reports = None
        self._allowed_ms = 0

    def level(self, pin):
        facts = self.facts
        if facts["broken"]:
            raise OSError("a broken board")
        assert pin in self.pulled_up
        if pin in facts["open"]:
            return True
        for name, (_, _, _, low_pin, high_pin, low, high) in WIRING.items():
            if pin == low_pin:
                return facts[name] <= low
            if pin == high_pin:
                return facts[name] >= high
        return (pin, facts["swing_ms"]) in ((14, 0), (15, SWING_MS))

    def step(self, pin, count):
        self.pulses[pin] = self.pulses.get(pin, 0) + count
        for name, (step, direction, enable, *_) in WIRING.items():
            if pin == step and not self.outputs[enable] and name not in self.facts["jammed"]:
                self.facts[name] += count if self.outputs[direction] else -count

    def sleep_ms(self, ms):
        facts = self.facts
        while self.orders and self._allowed_ms <= 0:
            self._consult()
        self._allowed_ms -= ms
        facts["now_ms"] += ms
        facts["ticks_ms"] = (facts["ticks_ms"] + ms) % 2**30
        for maker in self.makers:
            maker.run(ms * 1000)
        swing = int(self.outputs.get(13, 0)) - int(self.outputs.get(12, 0))
        facts["swing_ms"] = min(max(facts["swing_ms"] + swing * ms, 0), SWING_MS)
        for timer in self.timers:
            timer.run(ms)
        if facts["fed_ms"] is not None:
            facts["hungriest_ms"] = max(facts["hungriest_ms"], facts["now_ms"] - facts["fed_ms"])

    def _consult(self):
        high = sorted(pin for pin, level in self.outputs.items() if level)
        self.reports.write(json.dumps(dict(self.facts, high=high)) + "\n")
        line = self.orders.readline()
        if not line:
            sys.exit()
        self._allowed_ms, changes = json.loads(line)
        self.facts.update(changes)


world = World()
