"""pico.json, checked. Lengths become millidegrees or micrometres ("units") and whole steps."""

import json

from firmware.section import Pins, Section

AXES = ("table", "mast")
MIN_STEPS_S = 20
MAX_STEPS_S = 20_000
_MAX_RAMP_S = 5
_NAME_LETTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-."
# For each TX pin, its UART and that UART's RX pins.
_UART0 = (0, (1, 13, 17))
_UART1 = (1, (5, 9, 21))
_UARTS = {0: _UART0, 12: _UART0, 16: _UART0, 28: _UART0, 4: _UART1, 8: _UART1, 20: _UART1}


class UartConfig:
    def __init__(self, link: Section) -> None:
        self.tx_pin = link.pin("tx_pin")
        if self.tx_pin not in _UARTS:
            raise link.refuse("tx_pin", f"a UART sends only on one of {sorted(_UARTS)}")
        self.number, rx_pins = _UARTS[self.tx_pin]
        self.rx_pin = link.pin("rx_pin")
        if self.rx_pin not in rx_pins:
            raise link.refuse("rx_pin", f"with that tx_pin, give one of {list(rx_pins)}")
        self.baud = link.whole("baud", 19_200, 921_600, 115_200)


class EncoderConfig:
    """`counts` go with the axis's `steps`, and are negative if the encoder counts backwards."""

    def __init__(self, encoder: Section, per: str) -> None:
        encoder.allow(f"a_pin b_pin counts_per_{per} max_lag_steps")
        self.a_pin = encoder.input("a_pin")
        self.b_pin = encoder.input("b_pin")
        if self.b_pin != self.a_pin + 1:
            raise encoder.refuse("b_pin", "give the pin after a_pin")
        self.counts = encoder.whole("counts_per_" + per, -10_000_000, 10_000_000)
        if not self.counts:
            raise encoder.refuse("counts_per_" + per, "give the count of all four edges")
        self.max_lag_steps = encoder.whole("max_lag_steps", 1, 100_000)


class AxisConfig:
    """`steps` steps make `units` units. `low`, `high`, `home` and the speeds are in units."""

    def __init__(self, name: str, axis: Section) -> None:
        mast = name == "mast"
        unit, per, scale, most = ("m", "m", 1_000_000, 20) if mast else ("deg", "turn", 1000, 1080)
        axis.allow(
            "step_pin direction_pin enable_pin low_limit_pin high_limit_pin reverse"
            + f" enable_active_low steps_per_{per} low_{unit} high_{unit} speed_{unit}_s"
            + f" acceleration_{unit}_s2 home_side home_{unit} home_speed_{unit}_s encoder"
            + (" holds_unpowered brake_pin brake_ms" if mast else "")
        )
        self.name = name
        self.step_pin = axis.pin("step_pin")
        self.direction_pin = axis.output("direction_pin")
        # The direction pin is high toward `high`, unless reversed.
        self.reverse = axis.flag("reverse")
        self.enable_active_low = axis.flag("enable_active_low", True)
        self.enable_pin = axis.output("enable_pin", self.enable_active_low)
        self.low_limit_pin = axis.input("low_limit_pin")
        self.high_limit_pin = axis.input("high_limit_pin")
        # High releases the brake.
        self.brake_pin = axis.output("brake_pin") if axis.has("brake_pin") else None
        if axis.has("brake_ms") and self.brake_pin is None:
            raise axis.refuse("brake_ms", "give brake_pin too, or remove it")
        self.brake_ms = axis.whole("brake_ms", 10, 2000, 200)
        self.holds_unpowered = axis.flag("holds_unpowered", not mast)

        self.units = scale if mast else 360 * scale
        self.steps = axis.whole("steps_per_" + per, 360, 10_000_000)
        self.low = axis.scaled("low_" + unit, scale, 0 if mast else -most, most)
        self.high = axis.scaled("high_" + unit, scale, -most, most)
        # Rounded inward, so that no step lies beyond a soft limit.
        self.low_steps = -(-self.low * self.steps // self.units)
        self.high_steps = self.high * self.steps // self.units
        if self.high_steps <= self.low_steps:
            raise axis.refuse("high_" + unit, f"give more than low_{unit}")

        self.home_side = axis.choice("home_side", "low", "high")
        self.home = axis.scaled("home_" + unit, scale, -most, most)
        self.home_steps = self.to_steps(self.home)
        if self.home_side == "low" and self.home_steps >= self.low_steps:
            raise axis.refuse("home_" + unit, f"give the switch's place, below low_{unit}")
        if self.home_side == "high" and self.home_steps <= self.high_steps:
            raise axis.refuse("home_" + unit, f"give the switch's place, above high_{unit}")

        key = f"speed_{unit}_s"
        self.speed = axis.scaled(key, scale, 0, most)
        self.speed_steps_s = self._rate(axis, key, self.speed, MIN_STEPS_S, MAX_STEPS_S)
        key = f"home_speed_{unit}_s"
        self.home_speed = axis.scaled(key, scale, 0, most)
        self.home_steps_s = self._rate(axis, key, self.home_speed, MIN_STEPS_S, self.speed_steps_s)
        key = f"acceleration_{unit}_s2"
        self.acceleration = axis.scaled(key, scale, 0, most)
        least = max(MIN_STEPS_S, self.speed_steps_s // _MAX_RAMP_S)
        self.acceleration_steps_s2 = self._rate(axis, key, self.acceleration, least, 1_000_000)

        self.encoder = None
        if axis.has("encoder"):
            section = axis.section("encoder")
            self.encoder = EncoderConfig(section, per)
            least = 2 * self.steps // abs(self.encoder.counts) + 1
            if self.encoder.max_lag_steps < least:
                raise section.refuse("max_lag_steps", f"give over two counts: {least} or more")

    def to_steps(self, units: int) -> int:
        return (2 * units * self.steps + self.units) // (2 * self.units)

    def to_units(self, steps: int) -> int:
        return (2 * steps * self.units + self.steps) // (2 * self.steps)

    def _rate(self, axis: Section, key: str, units: int, low: int, high: int) -> int:
        rate = units * self.steps // self.units
        if not low <= rate <= high:
            unit = "steps/s2" if key.endswith("2") else "steps/s"
            raise axis.refuse(key, f"that is {rate} {unit}, so bring it within {low} to {high}")
        return rate


class PolariserConfig:
    """A drive pin is high while it swings the antenna toward its end switch."""

    def __init__(self, part: Section) -> None:
        part.allow("horizontal_pin vertical_pin horizontal_end_pin vertical_end_pin timeout_ms")
        self.horizontal_pin = part.output("horizontal_pin")
        self.vertical_pin = part.output("vertical_pin")
        self.horizontal_end_pin = part.input("horizontal_end_pin")
        self.vertical_end_pin = part.input("vertical_end_pin")
        self.timeout_ms = part.whole("timeout_ms", 100, 60_000)


class RelayConfig:
    """`states` gives the pins that are on in each state. The group's other pins are off."""

    def __init__(self, group: Section) -> None:
        group.allow("states active_low break_ms settle_ms")
        self.active_low = group.flag("active_low")
        self.break_ms = group.whole("break_ms", 1, 5000, 30)
        self.settle_ms = group.whole("settle_ms", 1, 5000, 30)
        self.pins: list[int] = []
        self.states: dict[str, list[int]] = {}
        states = group.section("states")
        for name in _names(states):
            pins = states.values[name]
            if not isinstance(pins, list):
                raise states.refuse(name, "give a list of the pins that are on, such as [16]")
            for pin in pins:
                if type(pin) is not int or pin not in self.pins:
                    self.pins.append(states.claim(name, pin))
                    group.pins.outputs[pin] = self.active_low
            if sorted(set(pins)) in self.states.values():
                raise states.refuse(name, "another state has the same pins, so change one")
            self.states[name] = sorted(set(pins))
        if not self.pins:
            raise group.refuse("states", "give at least one state with a pin")


class Config:
    """`uart` is None for USB. `outputs` has each output's safe level; step pins are left out."""

    def __init__(self, top: Section) -> None:
        top.allow("link estop_pin table mast polariser relays")
        link = top.section("link")
        usb = link.choice("kind", "usb", "uart") == "usb"
        link.allow("kind" if usb else "kind tx_pin rx_pin baud")
        self.uart = None if usb else UartConfig(link)
        self.axes = {name: AxisConfig(name, top.section(name)) for name in AXES if top.has(name)}
        self.polariser = PolariserConfig(top.section("polariser")) if top.has("polariser") else None
        self.relays: dict[str, RelayConfig] = {}
        if top.has("relays"):
            groups = top.section("relays")
            self.relays = {name: RelayConfig(groups.section(name)) for name in _names(groups)}
        if (self.axes or self.polariser) and not top.has("estop_pin"):
            raise top.refuse("estop_pin", "whatever moves needs an e-stop, so give its pin")
        self.estop_pin = top.input("estop_pin") if top.has("estop_pin") else None
        self.inputs = top.pins.inputs
        self.outputs = top.pins.outputs


def load(text: str) -> Config:
    """Raise ValueError, with the key, its value and the remedy, unless all of `text` is sound."""
    try:
        values = json.loads(text)
    except ValueError as error:
        problem = str(error)
    else:
        return Config(Section("", values, Pins()))
    # Raised out here because MicroPython prints a warning for `raise ... from`.
    raise ValueError(f"the configuration is not JSON ({problem}); correct its syntax")


def _names(section: Section) -> list[str]:
    for name in section.values:
        if not 1 <= len(name) <= 24 or name[0] == "-" or any(c not in _NAME_LETTERS for c in name):
            raise section.refuse(name, "name it with 1 to 24 letters, digits, _, . or inner -")
    return sorted(section.values)
