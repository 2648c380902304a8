"""Checked reading of one JSON object. Every error names the key, its value and the remedy."""

import json

# GP23 to GP25 and GP29 are wired to parts of the Pico itself.
_PINS = [pin for pin in range(29) if not 23 <= pin <= 25]


class Pins:
    """Which key took each pin, the inputs, and the level at which each output is off."""

    def __init__(self) -> None:
        self.owners: dict[int, str] = {}
        self.inputs: list[int] = []
        self.outputs: dict[int, bool] = {}

    def claim(self, key: str, value: object) -> int:
        if type(value) is not int or value not in _PINS:
            raise refusal(key, value, "give a GPIO number: 0 to 22, 26, 27 or 28")
        if value in self.owners:
            raise refusal(key, value, f"{self.owners[value]} has that pin, so choose another")
        self.owners[value] = key
        return value


def refusal(key: str, value: object, remedy: str) -> ValueError:
    shown = "missing" if value is None else json.dumps(value)[:60]
    return ValueError(f"{key} is {shown}; {remedy}")


class Section:
    def __init__(self, path: str, value: object, pins: Pins) -> None:
        if not isinstance(value, dict):
            raise refusal(path or "the configuration", value, "give an object in braces")
        self.values: dict[str, object] = value
        self.pins = pins
        self._prefix = path + "." if path else ""

    def allow(self, keys: str) -> None:
        """Called first, so that a misspelt key is named rather than the one it leaves missing."""
        known = keys.split()
        for key in sorted(self.values):
            if key not in known:
                raise self.refuse(key, "that key is unknown, so use one of " + ", ".join(known))

    def refuse(self, key: str, remedy: str) -> ValueError:
        return refusal(self._prefix + key, self.values.get(key), remedy)

    def has(self, key: str) -> bool:
        return key in self.values

    def section(self, key: str) -> "Section":
        return Section(self._prefix + key, self.values.get(key), self.pins)

    def whole(self, key: str, low: int, high: int, default: int | None = None) -> int:
        value = self.values.get(key, default)
        if type(value) is not int or not low <= value <= high:
            raise self.refuse(key, f"give a whole number from {low} to {high}")
        return value

    def scaled(self, key: str, scale: int, low: int, high: int) -> int:
        """A number from `low` to `high`, as a whole count of 1/`scale`."""
        value = self.values.get(key)
        if (type(value) is not int and type(value) is not float) or not low <= value <= high:
            raise self.refuse(key, f"give a number from {low} to {high}")
        return round(value * scale)

    def flag(self, key: str, default: bool = False) -> bool:
        value = self.values.get(key, default)
        if not isinstance(value, bool):
            raise self.refuse(key, "give true or false")
        return value

    def choice(self, key: str, first: str, second: str) -> str:
        value = self.values.get(key)
        if value not in (first, second):
            raise self.refuse(key, f"give {first} or {second}, in double quotes")
        return str(value)

    def claim(self, key: str, value: object) -> int:
        return self.pins.claim(self._prefix + key, value)

    def pin(self, key: str) -> int:
        return self.claim(key, self.values.get(key))

    def input(self, key: str) -> int:
        pin = self.pin(key)
        self.pins.inputs.append(pin)
        return pin

    def output(self, key: str, off_level: bool = False) -> int:
        pin = self.pin(key)
        self.pins.outputs[pin] = off_level
        return pin
