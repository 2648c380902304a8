"""The parameters of SCPI commands, as an instrument reads them."""

import re
from collections.abc import Callable
from functools import cache

Value = bool | float | str
Parser = Callable[[str], Value]

_ERRORS = {
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -141: "Invalid character data",
    -221: "Settings conflict",
    -222: "Data out of range",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
}
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)", re.A)
_UNITS = {
    "": {},
    "HZ": {"HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9},
    "S": {"S": 1.0, "MS": 1e-3, "US": 1e-6},
    "DB": {"DB": 1.0},
}


class ScpiError(Exception):
    """Its text is the entry for the error queue."""

    def __init__(self, code: int) -> None:
        super().__init__(f'{code},"{_ERRORS[code]}"')


def short_form(mnemonic: str) -> str:
    return re.sub("[a-z]", "", mnemonic)


def boolean(text: str) -> bool:
    if text not in ("ON", "OFF", "1", "0"):
        raise ScpiError(-141)
    return text in ("ON", "1")


@cache
def keyword(*mnemonics: str) -> Callable[[str], str]:
    """Take the short or the long form, and give the short one."""
    forms = {form: short_form(m) for m in mnemonics for form in (short_form(m), m.upper())}

    def parse(text: str) -> str:
        if text not in forms:
            raise ScpiError(-141)
        return forms[text]

    return parse


def number(low: float, high: float, unit: str = "", step: float = 0.0) -> Callable[[str], float]:
    """Refuse a value out of range, but round to `step` without a word, as instruments do."""
    scales = {"": 1.0} | _UNITS[unit]

    def parse(text: str) -> float:
        found = _NUMBER.fullmatch(text)
        if found is None:
            raise ScpiError(-104)
        if found[2] not in scales:
            raise ScpiError(-131)
        value = float(found[1]) * scales[found[2]]
        if not low - abs(low) * 1e-12 <= value <= high:
            raise ScpiError(-222)
        return float(round(value / step) * step) if step else value

    return parse


def shown(value: Value) -> str:
    return value if isinstance(value, str) else f"{value:.12G}"


def block(data: bytes) -> bytes:
    count = str(len(data))
    return f"#{len(count)}{count}".encode() + data
