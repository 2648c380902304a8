"""A Pico's pins and pulse generators, wired to the simulated site. `now_s` is set from outside."""

import json
import math
from collections import deque
from typing import Any, NamedTuple

from firmware.config import AxisConfig, Config, load
from hal.devices import Polarization
from hal.sim.axis import SimAxis
from hal.sim.site import SimulatedSite

_WRAP = 2**30
# The counter wraps 100 s after each start, so that every run meets that.
_FIRST_TICK = _WRAP - 100_000
_PATH_PINS = range(16, 22)
_UNITS = {"table": 1e3, "mast": 1e6}


def describe(site: SimulatedSite) -> dict[str, Any]:
    """The site's pico.json. The n-th state of the relay group `path` selects its n-th port."""

    def drive(axis: SimAxis, unit: str, gap: float, first_pin: int) -> dict[str, Any]:
        pins = ("step", "direction", "enable", "low_limit", "high_limit")
        return {f"{name}_pin": pin for pin, name in enumerate(pins, first_pin)} | {
            f"low_{unit}": axis.low,
            f"high_{unit}": axis.high,
            f"speed_{unit}_s": axis.top_speed,
            f"acceleration_{unit}_s2": axis.acceleration,
            "home_side": "low",
            f"home_{unit}": axis.low - gap,
            f"home_speed_{unit}_s": axis.top_speed / 2,
        }

    def encoder(a_pin: int, **counts: int) -> dict[str, int]:
        return {"a_pin": a_pin, "b_pin": a_pin + 1, "max_lag_steps": 40, **counts}

    table = {"steps_per_turn": 72_000, "encoder": encoder(0, counts_per_turn=72_000)}
    mast = {"steps_per_m": 20_000, "encoder": encoder(26, counts_per_m=20_000)}
    return {
        "link": {"kind": "usb"},
        "estop_pin": 22,
        "table": drive(site.table, "deg", 0.25, 2) | table,
        "mast": drive(site.mast, "m", 0.0025, 7) | mast | {"holds_unpowered": True},
        "polariser": {
            "horizontal_pin": 12,
            "vertical_pin": 13,
            "horizontal_end_pin": 14,
            "vertical_end_pin": 15,
            "timeout_ms": round(site.polarizer.swing_s * 1000) + 2000,
        },
        "relays": {"path": {"states": {str(n): [pin] for n, pin in enumerate(_PATH_PINS, 1)}}},
    }


class _Burst(NamedTuple):
    start_s: float
    period_s: float
    pulses: int


class Stepper:
    """Knows where its shaft truly is, which the firmware learns only by homing."""

    def __init__(self, axis: SimAxis, config: AxisConfig, now_s: float) -> None:
        self.axis, self.config = axis, config
        self._per_unit = config.steps * _UNITS[config.name] / config.units
        self._bursts: deque[_Burst] = deque()
        self._pulses, self._sign = 0, 0
        # When and where the last burst ends.
        self._end_s, self._end_steps = now_s, round(axis.encoder(now_s) * self._per_unit)

    def pulse(self, count: int, period_s: float, sign: int, now_s: float) -> None:
        """`sign` is 0 while the driver is off."""
        self._feel_jam(now_s)
        start_s, start = max(now_s, self._end_s), self._end_steps
        self._bursts.append(_Burst(start_s, period_s, count))
        self._pulses += count
        self._sign = 0 if self.axis.jammed else sign
        self._end_s, self._end_steps = start_s + count * period_s, start + self._sign * count
        if self._sign:
            per_unit = self._per_unit
            self.axis.glide(start_s, self._end_s, start / per_unit, self._end_steps / per_unit)

    def queued(self, now_s: float) -> int:
        while self._bursts:
            start_s, period_s, pulses = self._bursts[0]
            sent = int((now_s - start_s) / period_s + 1e-6)
            if sent < pulses:
                return self._pulses - max(sent, 0)
            self._pulses -= self._bursts.popleft().pulses
        return 0

    def steps(self, now_s: float) -> int:
        self._feel_jam(now_s)
        return self._end_steps - self._sign * self.queued(now_s)

    def halt(self, now_s: float) -> int:
        dropped, steps = self.queued(now_s), self.steps(now_s)
        self._bursts.clear()
        self._pulses, self._end_s, self._end_steps = 0, now_s, steps
        if dropped:
            self.axis.glide(now_s, now_s, steps / self._per_unit, steps / self._per_unit)
        return dropped

    def beyond(self, high: bool, now_s: float) -> bool:
        """The high switch stands as far out as the home switch does at the low end."""
        config, steps = self.config, self.steps(now_s)
        if high:
            return steps > config.high_steps + config.low_steps - config.home_steps
        return steps < config.home_steps

    def creep_period_s(self, now_s: float) -> float:
        """The time between two steps while it backs off the home switch, else infinity."""
        leaving = self._sign > 0 and self.beyond(False, now_s) and self._bursts
        return self._bursts[0].period_s if leaving else math.inf

    def _feel_jam(self, now_s: float) -> None:
        if self.axis.jammed and self._sign:
            self._sign, self._end_steps = 0, round(self.axis.encoder(now_s) * self._per_unit)


class SimulatedBoard:
    """`broken` holds the inputs whose circuit is open whatever stands there, such as the e-stop."""

    def __init__(self, site: SimulatedSite, description: dict[str, Any], now_s: float) -> None:
        self.config: Config = load(json.dumps(description))
        self.now_s = self._started_s = now_s
        self.broken: set[int] = set()
        self._site = site
        self._levels = dict(self.config.outputs)
        self.steppers = {
            name: Stepper(site.table if name == "table" else site.mast, config, now_s)
            for name, config in self.config.axes.items()
        }
        self._limits = {
            pin: (stepper, high)
            for stepper in self.steppers.values()
            for pin, high in (
                (stepper.config.low_limit_pin, False),
                (stepper.config.high_limit_pin, True),
            )
        }
        self._drives: dict[int, Polarization] = {}
        self._ends: dict[int, Polarization] = {}
        if part := self.config.polariser:
            self._drives = {part.horizontal_pin: "horizontal", part.vertical_pin: "vertical"}
            self._ends = {part.horizontal_end_pin: "horizontal", part.vertical_end_pin: "vertical"}
        self._ports = dict(zip(_PATH_PINS, site.ports, strict=False))

    def reset(self) -> None:
        for stepper in self.steppers.values():
            stepper.halt(self.now_s)
        self._levels, self._started_s = dict(self.config.outputs), self.now_s

    def powered(self, axis: str) -> bool:
        config = self.config.axes[axis]
        return self._levels[config.enable_pin] != config.enable_active_low

    def ticks_ms(self) -> int:
        return (_FIRST_TICK + int((self.now_s - self._started_s) * 1000 + 1e-6)) % _WRAP

    def read(self, pin: int) -> bool:
        if pin in self.broken:
            return True
        if limit := self._limits.get(pin):
            return limit[0].beyond(limit[1], self.now_s)
        polarizer = self._site.polarizer
        return self._ends.get(pin) == polarizer.commanded and not polarizer.swinging(self.now_s)

    def write(self, pin: int, level: bool) -> None:
        self._levels[pin] = level
        if level and pin in self._drives:
            # Like an air cylinder, it finishes a swing that has begun.
            self._site.polarizer.swing(self._drives[pin], self.now_s)
        elif level and pin in self._ports:
            self._site.select_port(self._ports[pin], self.now_s)

    def pulse(self, axis: str, count: int, period_us: int) -> None:
        config = self.config.axes[axis]
        sign = 1 if self._levels[config.direction_pin] != config.reverse else -1
        self.steppers[axis].pulse(count, period_us / 1e6, sign * self.powered(axis), self.now_s)

    def queued(self, axis: str) -> int:
        return self.steppers[axis].queued(self.now_s)

    def halt(self, axis: str) -> int:
        return self.steppers[axis].halt(self.now_s)

    def encoder(self, axis: str) -> int:
        return self.steppers[axis].steps(self.now_s)

    def feed_watchdog(self) -> None:
        """The emulator sleeps while the logic is idle, so it has no watchdog."""
