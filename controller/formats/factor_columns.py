"""Which columns of a calibration file hold what is asked for."""

import re

from controller.cispr.transducers import Kind
from controller.errors import InputError
from controller.formats.curves import POLARIZATIONS, Curve, chosen_curves, listed
from controller.formats.labels import value_units, words

ANTENNA_GAIN = "antenna gain"
MAGNETIC: Kind = "magnetic-antenna-factor"
KIND_OF_UNIT = {
    "dB/m": "antenna-factor",
    "dB(S/m)": MAGNETIC,
    "dBohm": "transfer-impedance",
    "dbi": ANTENNA_GAIN,
    "db(i": ANTENNA_GAIN,
    "dbd": ANTENNA_GAIN,
}
_KIND_WORDS: dict[Kind, str] = {
    "antenna-factor": r"\ba[cf]?f[hv]?\b|ant\w*\.? ?fa[ck]tor|안테나 ?(?:인자|계수|팩터|보정)",
    "transfer-impedance": r"impedan|\bzt\b|임피던스",
    "loss": r"loss|attenuation|d(?:ä|ae)mpfung|손실|감쇠",
    "gain": r"gain|gewinn|verst(?:ä|ae)rkung|이득",
}
CHOOSE_COLUMN = "choose with --column, or `column` in the site file"


def spoken(kind: str | None) -> str:
    return str(kind).replace("-", " ")


def stated_kind(text: str, asked: Kind | None = None) -> str | None:
    """What a heading says its column holds: a kind, or some other quantity."""
    if units := value_units(text) - {"dB"}:
        unit = min(units)
        return KIND_OF_UNIT.get(unit, f"values in {unit}")
    named = [kind for kind, pattern in _KIND_WORDS.items() if re.search(pattern, words(text))]
    if re.search(r"numeri|linear|\bratio\b", words(text)) and not value_units(text):
        return "values in a linear scale"
    if "antenna-factor" in named and asked == MAGNETIC:
        return asked
    if named == ["gain"] and re.search(r"antenn|안테나", words(text)):
        return ANTENNA_GAIN
    return asked if asked in named else next(iter(named), None)


def titled_kinds(curve: Curve, asked: Kind | None = None) -> dict[str, int]:
    """What the titles speak of, and on which line."""
    return {
        kind: index
        for index, title in curve.titles.items()
        if (kind := stated_kind(title, asked)) and not kind.startswith("values in")
    }


def without_padding(curves: list[Curve]) -> list[Curve]:
    """Network analysers fill the imaginary part of a magnitude with zeros."""
    kept = [c for c in curves if stated_kind(c.heading) or c.table.values[:, c.column].any()]
    return kept or curves


def fitting_curves(curves: list[Curve], asked: Kind, column: str | int | None) -> list[Curve]:
    if column is not None:
        curves = chosen_curves(curves, column)
    stated = {curve: stated_kind(curve.heading, asked) for curve in curves}
    fitting = without_padding([c for c in curves if stated[c] in _fitting(asked)])
    if not fitting and asked == "antenna-factor":
        fitting = [c for c in curves if _is_antenna_gain(c)]
    if not fitting:
        held = [f"{curve.label} holds {spoken(kind)}" for curve, kind in stated.items()]
        hint = " (an antenna's gain with dBi)" if asked == "antenna-factor" else ""
        raise curves[0].table.error(
            0,
            f"no column holds {spoken(asked)} in decibels ({'; '.join(held[:4])}): give the "
            f"right table, or correct its heading{hint}",
        )
    return fitting


def held_kind(curve: Curve, asked: Kind) -> str:
    """The kind asked for, or what stands in for an antenna factor: a gain or a magnetic factor."""
    if asked == "antenna-factor" and _is_antenna_gain(curve):
        return ANTENNA_GAIN
    kind = stated_kind(curve.heading, asked)
    if not value_units(curve.heading) - {"dB"}:
        titled = titled_kinds(curve, asked)
        if titled and kind is None and not _fitting(asked) & titled.keys():
            other, index = next(iter(titled.items()))
            raise curve.table.document.error(
                index,
                f"the title speaks of {spoken(other)}, not of {spoken(asked)}: give the right "
                f"table, or head its column {spoken(asked)!r}",
            )
        if MAGNETIC in titled.keys() & _fitting(asked):
            return MAGNETIC
    return MAGNETIC if kind == MAGNETIC else asked


def one_curve(curves: list[Curve], asked: Kind, polarization: str | None) -> Curve:
    if polarization and any(curve.polarization for curve in curves):
        wanted = [curve for curve in curves if curve.polarization == polarization]
        if not wanted:
            raise curves[0].table.error(
                0, f"none of {listed(curves)} is for {polarization} polarization: give one that is"
            )
        curves = wanted
    if len(curves) == 1:
        return curves[0]
    remedy = CHOOSE_COLUMN
    if len(curves) == 2 and {curve.polarization for curve in curves} == POLARIZATIONS.keys():
        remedy = "choose with --polarization horizontal or vertical"
    elif second := next((c for c in curves if c.table.block != curves[0].table.block), None):
        raise second.table.error(
            0, f"a second table starts here: keep one, or {CHOOSE_COLUMN}, by a word of its title"
        )
    raise curves[0].table.error(0, f"{listed(curves)} could each be the {spoken(asked)}: {remedy}")


def polarization_named(option: str) -> str:
    for name in POLARIZATIONS:
        if option.lower() in (name, name[0]):
            return name
    raise InputError(f"--polarization {option[:40]!r} is unknown: use horizontal or vertical")


def _fitting(asked: Kind) -> set[str | None]:
    return {None, asked, MAGNETIC} if asked == "antenna-factor" else {None, asked}


def _is_antenna_gain(curve: Curve) -> bool:
    """A bare "Gain (dB)" could be an amplifier's."""
    kind = stated_kind(curve.heading, "antenna-factor")
    return kind == ANTENNA_GAIN or (kind == "gain" and ANTENNA_GAIN in titled_kinds(curve))
