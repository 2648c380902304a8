"""Signals outside the measured range that compress an outside preamplifier.

An antenna and an amplifier both go on working far beyond their tables, so the receiver looks
wherever a transmitter may be.
"""

from dataclasses import dataclass

import numpy as np

from controller.cispr.outcome import Departure, Finding, Outcome
from controller.cispr.ranges import Range
from controller.cispr.units import format_frequency
from controller.methods.equipment.compression import is_near_compression, power_uv2, signals_dbuv
from controller.methods.equipment.meter import Front, Meter
from controller.methods.equipment.section import Input, Section

# Broadcasts, mobile networks and wireless LANs end at the first, their strongest at the second.
TRANSMITTERS_TOP_HZ, STRONGEST_TOP_HZ = 6e9, 3e9
# This many times above its range, an antenna is taken to be deaf.
DEAF_RATIO = 10.0
# Mobile telephones send once in each frame of 4.6 ms, and two points of a sweep show each signal.
MOBILE_HZ, MOBILE_DWELL_S = (690e6, 2.7e9), 2.5e-3
# From where each bandwidth serves. Lower down, it would show the receiver's own line at 0 Hz.
BANDWIDTHS_HZ = ((9e3, 200.0), (50e3, 9e3), (2e6, 120e3), (30e6, 1e6))
# An analyser's mixer is linear up to -20 dBm, and a usual amplifier puts out +10 dBm.
MIXER_DBUV, USUAL_COMPRESSION_DBUV = 87.0, 117.0


@dataclass(frozen=True)
class Signal:
    """A signal at the receiver's input, with the section in which it can be read again."""

    section: Section
    frequency_hz: float
    level_dbuv: float
    floor_dbuv: float


async def look_wide(meter: Meter, section: Section, pulsed: bool) -> Signal:
    """Add up all that the amplifier puts out, and return the strongest signal.

    With `pulsed`, the mobile bands are swept slowly enough to meet a telephone's bursts.
    """
    chosen, total_uv2, strongest = section.input, 0.0, []
    front = _front(meter, chosen)
    for wide in _sections(meter, section):
        meter.require_front(wide, front)
        mobile = MOBILE_HZ[0] <= wide.start_hz < MOBILE_HZ[1]
        dwell_s = max(wide.least_dwell_s, MOBILE_DWELL_S if pulsed and mobile else 0.0)
        sweep = await meter.sweep_range(wide, wide.ranges[0], "peak", dwell_s)
        output_dbuv = signals_dbuv(chosen, sweep, wide.rbw_hz, meter.front(wide).attenuation_db)
        total_uv2 += power_uv2(sweep.frequency_hz, output_dbuv, wide.rbw_hz)
        top = int(sweep.level_dbuv.argmax())
        at_hz, level_dbuv = float(sweep.frequency_hz[top]), float(sweep.level_dbuv[top])
        meter.require_front(wide, meter.front(wide), at_hz)
        strongest.append(Signal(wide, at_hz, level_dbuv, float(np.median(sweep.level_dbuv))))
    if is_near_compression(chosen, total_uv2):
        meter.compressed.add(chosen.name)
    return max(strongest, key=lambda signal: signal.level_dbuv)


def sees_enough(meter: Meter, chosen: Input) -> bool:
    return meter.receiver.abilities.max_hz >= max(_heard_top_hz(chosen), _amplified_top_hz(chosen))


def record_unchecked(outcome: Outcome, meter: Meter, chosen: Input) -> None:
    """Where the receiver ends too low, only a pad can show that the amplifier was linear."""
    if not chosen.amplified or sees_enough(meter, chosen) or chosen.name in meter.padded_dbuv:
        return
    top_hz = meter.receiver.abilities.max_hz
    text = (
        f"{chosen.name}: the receiver ends at {format_frequency(top_hz)}. A transmitter above that "
        "could compress the preamplifier, and no check with a pad ruled it out."
    )
    if top_hz < _heard_top_hz(chosen):
        advice = (
            "Measure without the preamplifier, or give it a switched pad and a signal that is "
            "15 dB over the noise."
        )
        outcome.findings.append(Finding("compression-unchecked", text, advice))
    else:
        outcome.departures.append(Departure("compression-unchecked", "CISPR 16-2-3 B.3", text))


def _declared_top_hz(chosen: Input) -> float:
    gains = (part for part in chosen.chain.parts if part.kind == "gain")
    return max([chosen.stop_hz, *(float(part.frequency_hz[-1]) for part in gains)])


def _heard_top_hz(chosen: Input) -> float:
    """Up to here, strong transmitters are everywhere, and the antenna picks them up."""
    return min(DEAF_RATIO * chosen.stop_hz, STRONGEST_TOP_HZ)


def _amplified_top_hz(chosen: Input) -> float:
    return min(_declared_top_hz(chosen), DEAF_RATIO * chosen.stop_hz, TRANSMITTERS_TOP_HZ)


def _front(meter: Meter, chosen: Input) -> Front:
    """The receiver must not compress before the amplifier does."""
    wanted_db = (chosen.compression_dbuv or USUAL_COMPRESSION_DBUV) - MIXER_DBUV
    steps_db = meter.receiver.abilities.attenuations_db
    enough_db = [each for each in steps_db if each >= max(wanted_db, meter.usual.attenuation_db)]
    return Front(min(enough_db, default=max(steps_db)), preamp=False)


def _sections(meter: Meter, section: Section) -> list[Section]:
    chosen, can = section.input, meter.receiver.abilities
    low_hz = max(can.min_hz, min(chosen.start_hz, BANDWIDTHS_HZ[1][0]))
    high_hz = min(can.max_hz, max(TRANSMITTERS_TOP_HZ, 2 * _declared_top_hz(chosen)))
    edges_hz = {from_hz for from_hz, _ in BANDWIDTHS_HZ} | set(MOBILE_HZ)
    starts_hz = [low_hz, *sorted(edge for edge in edges_hz if 1.1 * low_hz < edge < high_hz / 1.1)]

    def part(range_hz: Range) -> Section:
        fitting_hz = [rbw_hz for from_hz, rbw_hz in BANDWIDTHS_HZ if from_hz <= range_hz[0]]
        wanted_hz = max(fitting_hz, default=BANDWIDTHS_HZ[0][1])
        rbw_hz = min(can.bandwidths_hz, key=lambda each: abs(np.log(each / wanted_hz)))
        return Section(chosen, section.band, *range_hz, section.lines, rbw_hz)

    return list(map(part, zip(starts_hz, [*starts_hz[1:], high_hz], strict=True)))
