"""What the words in a heading or a setting say: units, detectors, the frequency column."""

import re
import unicodedata

from controller.cispr.detectors import Detector
from controller.cispr.units import FREQUENCY_UNITS_HZ

_GAP = r"[ _(\[-]{0,2}"
_PER_METRE = r"(?:\)? ?(?:/|per|_) ?m(?:eter|etre)?|[ .·]?m(?:\^?-1)?)"
# The longer of two spellings that start alike comes first.
_DECIBELS = {
    "dBuV/m": rf"{_GAP}uv{_PER_METRE}",
    "dBuA/m": rf"{_GAP}ua{_PER_METRE}",
    "dBuV": rf"{_GAP}uv",
    "dBuA": rf"{_GAP}ua",
    "dBpW": rf"{_GAP}pw",
    "dB(S/m)": rf"{_GAP}s{_PER_METRE}|{_GAP}1/\(?(?:ohm|ω)[ .·]?m",
    "dB/m": rf"{_GAP}1? ?(?:/|per) ?m(?:eter|etre)?|{_GAP}m\^?-1",
    "dBm": rf"{_GAP}mw?",
    "dBohm": rf"{_GAP}(?:ohms?|ω)",
    "dB": r"(?=$|[\s)\],;_])(?! ?[(\[])",
}
# A further "/" makes it a density, such as dBm/Hz.
_DECIBEL_PATTERNS = {
    name: re.compile(rf"db(?:{spelling})(?![a-z0-9]|\)? ?/)")
    for name, spelling in _DECIBELS.items()
}
_ANY_DECIBEL = re.compile(r"(?<![a-z])db ?[(\[]?[^\s)\],;]*")
_LINEAR = re.compile(
    r"(?:^|[(\[/]|\bin )\s*"
    r"([munp]?[vaw](?:/m)?|volts?|watts?|ohms?|ω|1/m|lin(?:ear)?)\s*(?:$|[)\]])"
)
_HERTZ = re.compile(r"(?<![a-z])[kmg]?hz(?![a-z])")
_HERTZ_NAMES = {name.lower(): name for name in FREQUENCY_UNITS_HZ}
_FREQUENCY = re.compile(r"freq|fréq|frec|주파수|^\W*(?:f|stimulus)(?![a-z])")
_UNIT_CELL = re.compile(r"[(\[]?(?:[kmg]?hz|db\S{0,12}|[munp]?[vaw]/m|[munp][vaw])[)\]]?")

# In order: "quasi-peak" and "negative peak" before "peak", every special average before "av".
_DETECTORS: tuple[tuple[Detector, str], ...] = (
    ("min", r"\bmin(?:imum|us)?(?:hold|peak)?\b|\bneg|(?:^|cispr )- ?(?:peak|pk)|최소"),
    ("log-av", r"\blog ?av|\bav\w* (?:of )?\(?log|\bvideo av"),
    ("rms", r"rms|\b(?:power|pwr) av|effektiv|실효"),
    ("sample", r"\bsampl|\bsmp\b"),
    ("qp", r"quasi|\bq[ .-]?(?:p[kd]?|peak)\b|준첨두|준 첨두"),
    ("av", r"\b[ce]?av(?:g|e|er|erage|eraged|erag)?\b|mittel|평균"),
    ("peak", r"peak|\bpk\b|\bpos(?:itive)?$|spitze|첨두|피크"),
)


def fold(text: str) -> str:
    """Lower case, with one spelling of the micro sign and of one-character units such as ㎒."""
    plain = unicodedata.normalize("NFKC", text).lower()
    return " ".join(plain.replace("μ", "u").replace("−", "-").split())


def words(text: str) -> str:
    """Folded text, with "CISPRQPk", "V_AF" and "Avg1" taken apart."""
    spaced = re.sub(r"(?i:(?<=cispr))|(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z])(?=\d)|_", " ", text)
    return fold(spaced)


def frequency_units(text: str) -> set[str]:
    return {_HERTZ_NAMES[found] for found in _HERTZ.findall(fold(text))}


def value_units(text: str) -> set[str]:
    """Units other than of frequency: known ones in their usual spelling, the rest as folded."""
    folded = fold(text)
    found = set()
    for match in _ANY_DECIBEL.finditer(folded):
        known = (n for n, form in _DECIBEL_PATTERNS.items() if form.match(folded, match.start()))
        found.add(next(known, match[0]))
    # A lone letter is more likely a polarisation or a trace's name than volts or amperes.
    return found or set(_LINEAR.findall(folded) if len(folded) > 1 else ())


def is_unit(cell: str) -> bool:
    return len(cell) < 20 and bool(_UNIT_CELL.fullmatch(fold(cell)))


def names_frequency(heading: str) -> bool:
    return not value_units(heading) and bool(
        _FREQUENCY.search(fold(heading))
        or (frequency_units(heading) and not re.search(r"bw|bandw|step|span|\d", fold(heading)))
    )


def detector_in(text: str) -> Detector | None:
    spaced = words(text)
    return next((name for name, pattern in _DETECTORS if re.search(pattern, spaced)), None)


def names_cispr_average(text: str) -> bool:
    return bool(re.search(r"cispr|\bemi\b|\b[ce][ -]?avg?\b", words(text)))
