"""What the lines around a table state about it, under the keys that instruments commonly use."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from controller.cispr.units import FREQUENCY_UNITS_HZ
from controller.formats import cells
from controller.formats.document import Document
from controller.formats.labels import frequency_units

_KEYS = {
    "x_unit": r"x[- ]?(?:axis )?units?|freq(?:uency)? units?",
    "y_unit": r"y[- ]?(?:axis )?units?|(?:data|level|amplitude) units?",
    "detector": r"(?:trace )?detector(?: type)?|detection|detektor|검파기",
    "mode": r"trace (?:mode|type)|trace(?= ?:)|(?:trace processing )?function",
    "average": r"average (?:type|mode)",
    "points": r"values|number ?(?:of )?points|(?:sweep )?points",
    "rbw": r"rbw|res(?:olution)? (?:bandwidth|bw)",
}
_SETTING = re.compile(
    r'[\s!#"]*(?:'
    + "|".join(f"(?P<{name}>{key})" for name, key in _KEYS.items())
    + r')(?![\w/])[\s"]*[:;,=]?(?P<value>.*)',
    re.IGNORECASE,
)
_NUMBER = re.compile(r'(?:[(\[]\w+[)\]])?[\s":;,=]*\+?(\d+(?:[.,]\d+)?(?:[eE][-+]?\d{1,3})?)')


@dataclass(frozen=True)
class Setting:
    index: int
    value: str


Settings = dict[str, Setting]


def read_settings(document: Document, indices: Iterable[int]) -> Settings:
    """The last value of each key."""
    settings = {}
    for index in indices:
        if match := _SETTING.match(document.lines[index]):
            key = next(name for name in _KEYS if match[name])
            value = match["value"].strip(' \t",;:')
            if value and (key not in ("points", "rbw") or _NUMBER.match(value)):
                settings[key] = Setting(index, value)
    return settings


def hertz(document: Document, setting: Setting) -> float:
    """A setting such as "120000.000;Hz" or "9 kHz". Instruments that give no unit mean Hz."""
    match = _NUMBER.match(setting.value)
    units = frequency_units(setting.value) or {"Hz"}
    if match and len(units) == 1:
        value_hz = cells.to_float(match[1].replace(",", "."), ".") * FREQUENCY_UNITS_HZ[units.pop()]
        if value_hz < 1e12:
            return value_hz
    raise document.error(setting.index, f"{setting.value[:40]!r} is not a frequency: mend it")


def check_points(document: Document, settings: Settings, found: int) -> None:
    """Refuse a table with another number of rows than its file declares."""
    setting = settings.get("points")
    if setting and (declared := re.match(r"\+?\d{1,12}", setting.value)):
        count = int(declared[0])
        if count != found:
            cause = "is cut off" if found < count else "was altered"
            raise document.error(
                setting.index,
                f"{count} points are declared, but {found} follow, so the file {cause}. "
                "Export it again.",
            )
