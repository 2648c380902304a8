"""Receiving the site's own generator. It is on only for a reading, with everything at rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.cispr.bands import split_by_band
from controller.cispr.units import LIGHT_M_S, format_frequency
from controller.errors import InputError
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.compression import COMPRESSION_HEADROOM_DB
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Input, Section
from controller.methods.equipment.source import Source
from hal.devices import Prompt

DWELL_S = 0.05
# Setting the generator, and a reading with it and one without.
POINT_S = 0.25
FINEST_STEP_M, COARSEST_STEP_M = 0.02, 0.25
# Of the reflected ray, between two heights. Midway, that loses 0.2 dB of a maximum.
_STEP_RAD = 0.86


@dataclass(frozen=True)
class Tone:
    """One frequency, from a sending antenna to a receiving one."""

    frequency_hz: float
    section: Section
    sender: Input


@dataclass(frozen=True)
class Heard:
    level_dbuv: float
    # With the generator off. After a height scan, the highest at any height.
    off_dbuv: float
    overload: bool
    height_m: float | None

    @property
    def clearance_db(self) -> float:
        return self.level_dbuv - self.off_dbuv


def source_of(bench: Bench) -> Source:
    if bench.source is None or not bench.source.antennas:
        raise InputError(
            "This plan needs a signal generator and an antenna for it. Add [generator] and "
            "[[sending_antennas]] to the site file."
        )
    return bench.source


def covering(inputs: Sequence[Input], frequency_hz: float, what: str) -> Input:
    for each in inputs:
        if each.start_hz <= frequency_hz <= each.stop_hz:
            return each
    raise InputError(
        f"The site has no {what} for {format_frequency(frequency_hz)}. Add one to the site file, "
        "or leave that frequency out of the plan."
    )


def tone_at(bench: Bench, frequency_hz: float) -> Tone:
    antenna = covering(bench.inputs_of("antenna"), frequency_hz, "antenna")
    # The bands share their ends, and 30 MHz and 1 GHz both count as band C/D.
    band = split_by_band(*[min(max(frequency_hz, 31e6), 999e6)] * 2)[0][0]
    section = Section(antenna, band, frequency_hz, frequency_hz, [], band.rbw_hz)
    sender = covering(source_of(bench).antennas, frequency_hz, "sending antenna")
    return Tone(frequency_hz, bench.meter.fit(section), sender)


def part_db(antenna: Input, kind: str, frequency_hz: float) -> float:
    """Its factor, or the sum of its losses."""
    return sum(float(t["db"]) for t in antenna.chain.terms(frequency_hz) if t["kind"] == kind)


def heights_m(
    scan_m: tuple[float, float], frequency_hz: float, distance_m: float, sender_m: float
) -> list[float]:
    """Close enough together to find a maximum of the ground reflection."""
    rad_per_m = math.tau * frequency_hz / LIGHT_M_S * 2 * sender_m / distance_m
    step_m = min(max(_STEP_RAD / rad_per_m, FINEST_STEP_M), COARSEST_STEP_M)
    count = math.ceil((scan_m[1] - scan_m[0]) / step_m) + 1
    return [round(float(each), 3) for each in np.linspace(*scan_m, count)]


async def hear(bench: Bench, tone: Tone, level_dbm: float) -> Heard:
    section, frequency_hz = tone.section, tone.frequency_hz
    async with source_of(bench).emitting(frequency_hz, level_dbm):
        on = await bench.meter.read(section, frequency_hz, "peak", DWELL_S)
    # Second, so that it has any attenuation that the carrier called for.
    off = await bench.meter.read(section, frequency_hz, "peak", DWELL_S)
    overload = on.overload or compresses(section.input, frequency_hz, on.level_dbuv)
    return Heard(on.level_dbuv, off.level_dbuv, overload, bench.motion.pose.height_m)


def compresses(antenna: Input, frequency_hz: float, reading_dbuv: float) -> bool:
    """Whether one line takes an outside preamplifier near its knee, which no receiver flags."""
    knee_dbuv = antenna.compression_dbuv
    output_dbuv = reading_dbuv + part_db(antenna, "loss", frequency_hz)
    return knee_dbuv is not None and output_dbuv > knee_dbuv - COMPRESSION_HEADROOM_DB


async def climb(
    bench: Bench, levels_dbm: dict[Tone, float], at_m: Sequence[float | None], polarization: str
) -> dict[Tone, Heard]:
    """Each tone at its best height. All are read at each height, so the mast climbs only once."""
    heard: dict[Tone, list[Heard]] = {tone: [] for tone in levels_dbm}
    now_m = bench.motion.pose.height_m or 0.0
    downward = abs((at_m[-1] or 0.0) - now_m) < abs((at_m[0] or 0.0) - now_m)
    for height_m in reversed(at_m) if downward else at_m:
        await bench.motion.go(Pose(None, height_m, polarization))
        for tone, level_dbm in levels_dbm.items():
            heard[tone].append(await hear(bench, tone, level_dbm))
    return {tone: _best(each) for tone, each in heard.items()}


def _best(heard: list[Heard]) -> Heard:
    top = max(heard, key=lambda each: each.level_dbuv)
    off_dbuv = max(each.off_dbuv for each in heard)
    return Heard(top.level_dbuv, off_dbuv, any(each.overload for each in heard), top.height_m)


def listed(frequencies_hz: Sequence[float]) -> str:
    """The first few, for a message."""
    more = f" and {len(frequencies_hz) - 6} more" if len(frequencies_hz) > 6 else ""
    return ", ".join(map(format_frequency, frequencies_hz[:6])) + more


async def ask_to_place(
    bench: Bench, sender: Input, polarization: str, height_m: float, where: str
) -> None:
    text = (
        f"Connect the generator to {sender.name}, and the receiver to its own antenna. Stand "
        f"{sender.name} {where}, {polarization}, with its centre {height_m:g} m high."
    )
    facts: dict[str, str | float] = {"polarization": polarization, "height_m": height_m}
    await bench.operator.ask(Prompt("place-sender", text, facts=facts | {"antenna": sender.name}))
