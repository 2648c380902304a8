"""What the lines around a table state about it, under the keys that instruments commonly use."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from controller.cispr.units import FREQUENCY_UNITS_HZ
from controller.formats import cells
from controller.formats.document import Document
from controller.formats.labels import fold, frequency_units

_KEYS = {
    "x_unit": r"x[- ]?(?:axis )?units?|freq(?:uency)? units?",
    "y_unit": r"y[- ]?(?:axis )?units?|(?:data|level|amplitude) units?",
    "detector": r"(?:trace |scan |final )?detector(?: type| mode)?|detection|detektor|검파기",
    "mode": r"trace (?:mode|type)|trace(?= ?:)|(?:trace processing )?function",
    "average": r"average (?:type|mode)",
    "averaging": r"(?:trace|video|sweep) averag(?:e|ing)(?: state)?|averaging|average state",
    "smoothing": r"(?:trace )?smoothing(?: state)?",
    "gate": r"gate(?: state)?|gating|gated (?:sweep|trigger)",
    "math": r"trace math|normali[sz]e",
    "format": r"format",
    "coupling": r"(?:rf )?(?:input )?coupling",
    "impedance": r"(?:rf )?(?:input )?impedance",
    "level_offset": r"(?:ref(?:erence|\.)? )?(?:level|ampl\w*) offset|ref(?:erence|\.)? offset",
    "external_gain": r"ext(?:ernal|\.)? (?:preamp )?gain",
    "frequency_offset": r"freq(?:uency)? offset",
    "sweep_type": r"(?:sweep|scan) (?:type|mode)",
    "sweeps": r"(?:sweep|scan) count",
    "points": r"values|number ?(?:of )?points|(?:sweep )?points",
    "span": r"(?:frequency )?span(?: freq)?",
    "rbw": r"rbw|res(?:olution|\.)? ?(?:bandwidth|bw)|if[ _]?(?:filter|bandwidth)|if bw"
    r"|meas(?:urement|\.)? (?:bandwidth|bw)|(?:mess|zf-)bandbreite|분해능 ?대역폭",
    "vbw_switch": r"(?:vbw|video bandwidth) enabled?",
    "vbw": r"vbw|vid(?:eo|\.)?[ _]?(?:bandwidth|bw|filter)|videobandbreite|(?:비디오|영상) ?대역폭",
    "sweep_time": r"swt|(?:sweep|swp|scan)[ _]?time|ablaufzeit|(?:스윕|스위프|소인) ?시간",
    "dwell": r"(?:final )?meas(?:urement|uring|ure|\.)?[ _]?time|(?:scan )?dwell(?:[ _]?time)?"
    r"|(?:step|hold|observation) time|messzeit|(?:측정|체류) ?시간",
}
_NUMERIC = (
    "points",
    "span",
    "rbw",
    "vbw",
    "sweep_time",
    "dwell",
    "sweeps",
    "impedance",
    "level_offset",
    "external_gain",
    "frequency_offset",
)
_SWITCHES = ("averaging", "smoothing", "gate")
_SETTING = re.compile(
    r'[\s!#%*/"]*(?:'
    + "|".join(f"(?P<{name}>{key})" for name, key in _KEYS.items())
    + r')(?![\w/])[\s"]*[:;,=]?(?P<value>.*)',
    re.IGNORECASE,
)
# Where a line that holds several settings goes on to the next.
_NEXT_SETTING = re.compile(
    r"(?:[,;|\t]|(?<=[\s\d])\s|(?<=hz)\s|(?<=\ds)\s|(?<=[\sm]s)\s|(?<=peak)\s)(?=(?:"
    + "|".join(_KEYS[name] for name in ("rbw", "vbw", "sweep_time", "dwell"))
    + r')[\s":;,=]*\d|(?:detector|trace mode) ?[:=])|(?<=[,;]) (?=[rv]bw|swt|sweep|detector)',
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r'(?:[(\[](?P<unit>\w+)[)\]])?[\s":;,=]*(?P<sign>[-+]?)'
    r"(?P<number>\d+(?:[.,]\d+)?(?:[eE][-+]?\d{1,3})?|\.\d+)"
)
_SWITCH = re.compile(r"(?:on|off|true|false|yes|no|\d+)\b", re.IGNORECASE)
_OFF = re.compile(
    r"(?:off|false|no?|none|not|ok|normal|disabled|inactive|nein|keine?|aus|n/a|없음)\b"
    r"|[-+]?0+(?:[.,]0+)?(?:e[-+]?\d+)?(?![\d.]|,\d)|\W*$"
)
_TIME_UNITS_S = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "ks": 1e3, "h": 3600.0}


@dataclass(frozen=True)
class Setting:
    index: int
    value: str


Settings = dict[str, Setting]


def read_settings(document: Document, indices: Iterable[int]) -> Settings:
    """The last value of each key."""
    return dict(each for index in indices for each in settings_on_line(document, index))


def settings_on_line(document: Document, index: int) -> Iterator[tuple[str, Setting]]:
    for part in _NEXT_SETTING.split(document.lines[index]):
        if match := _SETTING.match(part):
            key = next(name for name in _KEYS if match[name])
            value = match["value"].strip(' \t",;:')
            form = _NUMBER if key in _NUMERIC else _SWITCH if key in _SWITCHES else None
            if value and (form is None or form.match(value)):
                yield key, Setting(index, value)


def starts_with_key(line: str) -> bool:
    return bool(_SETTING.match(line))


def is_off(value: str) -> bool:
    """Whether a switch, a flag or an offset is off, zero or empty."""
    return bool(_OFF.match(re.sub(r"^[(\[]db[)\]][\s:;,=]*", "", fold(value))))


def count(value: str) -> int:
    """The whole number that a value starts with, or 0."""
    match = re.match(r"\+?\d{1,9}", value)
    return int(match[0]) if match else 0


def hertz(document: Document, setting: Setting) -> float:
    """A setting such as "120000.000;Hz", "9 kHz" or "9k". Instruments that give no unit mean Hz."""
    match = _NUMBER.match(setting.value)
    prefix = re.fullmatch(r"[\d.,]+ ?([kKMG])", setting.value)
    units = frequency_units(f"{prefix[1]}Hz" if prefix else setting.value) or {"Hz"}
    if match and len(units) == 1:
        value_hz = _magnitude(match) * FREQUENCY_UNITS_HZ[units.pop()]
        if (value_hz == 0 or 1e-3 <= value_hz < 1e12) and match["sign"] != "-":
            return value_hz
    raise document.error(setting.index, f"{setting.value[:40]!r} is not a frequency: mend it")


def seconds(setting: Setting) -> float | None:
    """A setting such as "0.01;s" or "10 ms", in seconds if it has no unit.

    None for a date or a time of day, and for the zero that stands for automatic.
    """
    match = _NUMBER.match(setting.value)
    if match is None or re.match(r"[-/.:]\d", rest := setting.value[match.end() :]):
        return None
    word = re.match(r'[\s",;(\[]*([a-z]*)', fold(match["unit"] or rest))
    spelt = re.sub(r"sec(?:ond)?s?$", "s", word[1] if word else "")
    unit = spelt.replace("milli", "m").replace("micro", "u")
    unit = {"minute": "min", "minutes": "min", "m": "ms", "u": "us"}.get(unit, unit)
    value_s = _magnitude(match) * _TIME_UNITS_S.get(unit, 1.0)
    return value_s if 0 < value_s < 1e9 else None


def _magnitude(match: re.Match[str]) -> float:
    return cells.to_float(match["number"].replace(",", "."), ".")


def check_points(document: Document, settings: Settings, found: int) -> None:
    """Refuse a table with another number of rows than its file declares."""
    setting = settings.get("points")
    if setting and (declared := re.match(r"\+?\d{1,12}", setting.value)):
        wanted = int(declared[0])
        if wanted != found:
            cause = "is cut off" if found < wanted else "was altered"
            raise document.error(
                setting.index,
                f"{wanted} points are declared, but {found} follow, so the file {cause}. "
                "Export it again.",
            )
