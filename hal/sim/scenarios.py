"""Ready-made simulated sites, and the pieces to build others. Each EUT starts switched off."""

import math
import random
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hal.sim.emitters import Emitter, Pulse, true_maximum
from hal.sim.field_file import read_field_file
from hal.sim.fields import Source, distant, lobed
from hal.sim.ports import Port, Table
from hal.sim.site import SimulatedSite

__all__ = [
    "ambient_line",
    "antenna_port",
    "class_b_dbuv_m",
    "lobed_line",
    "open_site",
    "radiated_site",
    "reference_site",
    "true_maximum",
]

_LIMIT_STEP_HZ = 230e6
_CROSSOVER_HZ = 200e6
_REFERENCE_FLOOR_UNDER_DB = 25.0
_FLOOR_DBUV = -8.0
DEAD_AFTER_S = 100.0
_CLOCKS_HZ = (24e6, 25e6, 27e6, 33.333e6, 40e6, 48e6)


def _table(rows_mhz: dict[int, float]) -> Table:
    return [(mhz * 1e6, value_db) for mhz, value_db in rows_mhz.items()]


# Made-up figures, shaped like those of each kind of antenna.
_FACTORS_DB = {
    "bilog": _table(
        {30: 18.2, 50: 9.4, 70: 6.6, 100: 10.3, 150: 11.1, 200: 9.8, 300: 13.6, 500: 17.9}
        | {700: 20.7, 1000: 23.8}
    ),
    "biconical": _table({30: 13.4, 50: 10.6, 70: 8.3, 100: 10.1, 150: 12.9, 200: 15.6}),
    "log-periodic": _table({200: 11.2, 300: 14.1, 500: 17.6, 700: 20.9, 1000: 23.9}),
}
_CABLE_DB = _table({30: 0.5, 100: 1.0, 200: 1.4, 500: 2.3, 1000: 3.4})


def class_b_dbuv_m(frequency_hz: float, distance_m: float = 10.0) -> float:
    """The KS X 3141 class B limit, which the scenarios' levels are set against."""
    return (30.0 if frequency_hz <= _LIMIT_STEP_HZ else 37.0) + 20 * math.log10(10 / distance_m)


def lobed_line(
    frequency_hz: float,
    max_dbuv_m: float,
    source: Source | None = None,
    distance_m: float = 10.0,
    **traits: Any,
) -> Emitter:
    """An emission of the EUT. `traits` are further fields of `Emitter`, such as `pulse`."""
    pattern = lobed(frequency_hz, max_dbuv_m, distance_m, source or Source())
    return Emitter(frequency_hz, pattern, **traits)


def ambient_line(
    frequency_hz: float, max_dbuv_m: float, vertical_db: float = 6.0, **traits: Any
) -> Emitter:
    """A signal from outside the site. `traits` are further fields of `Emitter`."""
    return Emitter(frequency_hz, distant(max_dbuv_m, vertical_db), ambient=True, **traits)


def antenna_port(emitters: Sequence[Emitter], antenna: str = "bilog", **changes: Any) -> Port:
    """A "bilog", "biconical" or "log-periodic" and its cable. `changes` are fields of `Port`."""
    factors = _FACTORS_DB[antenna]
    start_hz, stop_hz = factors[0][0], factors[-1][0]
    floor = [(start_hz, _FLOOR_DBUV), (stop_hz, _FLOOR_DBUV)]
    port = Port(tuple(emitters), start_hz, stop_hz, floor, list(factors), list(_CABLE_DB))
    return replace(port, **changes)


def open_site(
    emitters: Sequence[Emitter],
    distance_m: float = 10.0,
    seed: int = 0,
    *,
    eut_on: bool = False,
    scatter_db: float = 0.1,
    **port_changes: Any,
) -> SimulatedSite:
    """The reference site's mechanics, with one antenna named "bilog" that sees `emitters`."""
    ports = {"bilog": antenna_port(emitters, **port_changes)}
    return SimulatedSite(ports, distance_m, seed, scatter_db=scatter_db, eut_on=eut_on)


def reference_site(path: str | Path, seed: int) -> SimulatedSite:
    """The EUT of a field file, with no ambients and a peak floor 25 dB under class B."""
    emitters, distance_m = read_field_file(path)
    knots_hz = sorted(
        {row[0] for row in _FACTORS_DB["bilog"] + _CABLE_DB} | {_LIMIT_STEP_HZ, _LIMIT_STEP_HZ + 1}
    )
    transfers_db = antenna_port(()).transfer_db(np.array(knots_hz)).tolist()
    floor = [
        (knot_hz, class_b_dbuv_m(knot_hz, distance_m) - _REFERENCE_FLOOR_UNDER_DB + transfer_db)
        for knot_hz, transfer_db in zip(knots_hz, transfers_db, strict=True)
    ]
    return open_site(emitters, distance_m, seed, floor_table=floor)


def radiated_site(
    eut: Literal["pass", "fail", "dead"], seed: int, distance_m: float = 10.0, antennas: int = 1
) -> SimulatedSite:
    """A random EUT among broadcast ambients. "dead" passes, but falls silent after 100 s."""
    check_eut(eut)
    if antennas not in (1, 2):
        raise ValueError(f"the simulated site has 1 or 2 antennas, not {antennas}")
    if not 1 <= distance_m <= 10:
        raise ValueError(f"the simulated distance is {distance_m} m; give 1 to 10 m")
    emitters = radiated_emitters(eut == "fail", seed, distance_m)
    names = ["bilog"] if antennas == 1 else ["biconical", "log-periodic"]
    ports = {name: antenna_port(emitters, name) for name in names}
    life_s = DEAD_AFTER_S if eut == "dead" else math.inf
    return SimulatedSite(ports, distance_m, seed, eut_life_s=life_s)


def check_eut(eut: str) -> None:
    if eut not in ("pass", "fail", "dead"):
        raise ValueError(f"the simulated EUT is {eut!r}; choose pass, fail or dead")


def radiated_emitters(
    failing: bool, seed: int, distance_m: float, worse_db: float = 0.0
) -> list[Emitter]:
    """A clock's harmonics, and broadcasts. Those that fail are raised by `worse_db`."""
    chance = random.Random(seed)
    lines = _clock_harmonics(chance, failing, distance_m, worse_db)
    return lines + _broadcasts(chance, lines, distance_m)


def _clock_harmonics(
    chance: random.Random, failing: bool, distance_m: float, worse_db: float
) -> list[Emitter]:
    clock_hz = round(chance.choice(_CLOCKS_HZ) * (1 + chance.uniform(-50e-6, 50e-6)))
    # A line on an edge would belong to two limits, or to two antennas.
    edges_hz = (_CROSSOVER_HZ, _LIMIT_STEP_HZ)
    harmonics_hz = [
        float(line_hz)
        for line_hz in range(clock_hz, 995_000_000, clock_hz)
        if line_hz > 31e6 and all(abs(line_hz - edge_hz) > 1e6 for edge_hz in edges_hz)
    ]
    margins_db = [chance.uniform(2.6, 3.9)]
    margins_db += sorted(chance.uniform(4.5, 9.0) for _ in range(5))
    pulsed = len(margins_db) - 1
    margins_db += [chance.uniform(11.5, 18.0) for _ in range(6)]
    if failing:
        for index in range(chance.randint(1, 2)):
            margins_db[index] = -chance.uniform(2.1, 4.9) - worse_db
    lines = []
    for line_hz, margin_db in zip(chance.sample(harmonics_hz, 12), margins_db, strict=True):
        source = Source(
            azimuth_deg=chance.uniform(0, 360),
            # An EUT that is larger in wavelengths has more lobes.
            lobes=chance.randint(1, 2 + int(line_hz / 200e6)),
            height_m=chance.uniform(0.8, 1.2),
            vertical_db=chance.uniform(-8, 8),
        )
        level_dbuv_m = class_b_dbuv_m(line_hz, distance_m) - margin_db
        lines.append(lobed_line(line_hz, level_dbuv_m, source, distance_m))
    period_s = 1 / chance.uniform(98, 102)
    pulse = Pulse(period_s * chance.uniform(0.7, 0.85), period_s, chance.uniform(0, period_s))
    lines[pulsed] = replace(lines[pulsed], pulse=pulse)
    return lines


def _broadcasts(chance: random.Random, lines: list[Emitter], distance_m: float) -> list[Emitter]:
    def clear(channels_hz: range, gap_hz: float, count: int) -> list[int]:
        free = [c for c in channels_hz if all(abs(c - e.frequency_hz) > gap_hz for e in lines)]
        return chance.sample(free, count)

    def level_dbuv_m(channel_hz: float) -> float:
        return class_b_dbuv_m(channel_hz, distance_m) - chance.uniform(8.5, 14.5)

    radio = [
        ambient_line(float(channel_hz), level_dbuv_m(channel_hz))
        for channel_hz in clear(range(88_100_000, 108_000_000, 1_400_000), 2e6, 3)
    ]
    television = [
        ambient_line(float(channel_hz), level_dbuv_m(channel_hz), -6.0, kind="noise", span_hz=5.4e6)
        for channel_hz in clear(range(473_000_000, 698_000_000, 12_000_000), 6e6, 2)
    ]
    return radio + television
