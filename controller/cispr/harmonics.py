"""Families of lines that are multiples of one clock."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controller.cispr.units import format_frequency

FEWEST_MEMBERS, HIGHEST_ORDER = 3, 200
# How often lines at random may be given a family.
FALSE_ALARMS = 0.002


@dataclass(frozen=True, order=True)
class Line:
    frequency_hz: float
    tolerance_hz: float


@dataclass(frozen=True)
class Family:
    fundamental_hz: float
    lines: tuple[Line, ...]

    def order(self, frequency_hz: float) -> int:
        return round(frequency_hz / self.fundamental_hz)

    @property
    def orders(self) -> list[int]:
        return [self.order(line.frequency_hz) for line in self.lines]

    def __str__(self) -> str:
        clock = format_frequency(float(f"{self.fundamental_hz:.5g}"))
        return f"{clock} × {', '.join(map(str, self.orders))}"


def find_families(lines: Sequence[Line]) -> list[Family]:
    """The least likely by chance comes first. A line belongs to one family at most."""
    distinct: list[Line] = []
    for line in sorted(lines):
        last = distinct[-1] if distinct else None
        if not last or line.frequency_hz - last.frequency_hz > 4 * line.tolerance_hz:
            distinct.append(line)
    families = []
    for family in _peel(distinct, 0.0):
        # Clocks of 25 and 40 MHz also fit one of 5 MHz, which isn't there.
        parts = list(_peel(list(family.lines), 1.5 * family.fundamental_hz))
        covered = sum(len(part.lines) for part in parts) == len(family.lines)
        families += parts if covered else [family]
    return families


def _peel(lines: list[Line], above_hz: float) -> Iterator[Family]:
    while found := min(_candidates(lines, above_hz), key=lambda pair: pair[0], default=None):
        yield found[1]
        lines = [line for line in lines if line not in found[1].lines]


def _candidates(lines: list[Line], above_hz: float) -> Iterator[tuple[float, Family]]:
    """Each line is tried as the top of a family, so that its error shrinks on the way down."""
    frequency_hz = np.array([line.frequency_hz for line in lines])
    tolerance_hz = np.array([line.tolerance_hz for line in lines])
    for top in range(FEWEST_MEMBERS - 1, len(lines)):
        own_hz = frequency_hz[: top + 1]
        slack_hz = tolerance_hz[: top + 1] + tolerance_hz[top] * own_hz / own_hz[top]
        clocks_hz = own_hz[top] / np.arange(FEWEST_MEMBERS, HIGHEST_ORDER + 1)[:, None]
        orders = np.rint(own_hz / clocks_hz)
        fits = (np.abs(own_hz - orders * clocks_hz) <= slack_hz) & (orders > 0)
        for row in np.flatnonzero(fits.sum(axis=1) >= FEWEST_MEMBERS):
            fit, clock_hz = fits[row], clocks_hz[row].item()
            own = orders[row, fit].astype(int)
            if clock_hz <= above_hz or math.gcd(*own) > 1 or len(set(own)) < len(own):
                continue
            # The odds that so many of the lower lines fall on the comb, times the combs tried.
            # Order n gets a share of the false alarms that goes with 1/n.
            odds = math.comb(top, len(own) - 1) * np.prod(2 * slack_hz[fit][:-1] / clock_hz)
            chance = float(odds * own[-1]) * len(lines) * math.log(HIGHEST_ORDER / 2)
            if chance < FALSE_ALARMS:
                members = tuple(lines[index] for index in np.flatnonzero(fit))
                yield chance, Family(float(own_hz[fit] @ own / (own @ own)), members)
