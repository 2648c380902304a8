"""The receiver as the stages use it: CISPR's settings, and overload cured with attenuation."""

from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from controller.cispr.units import format_frequency, format_range
from controller.errors import InputError
from controller.methods.section import Section
from hal.devices import Detector, Envelope, Reading, Receiver, Sweep

M = TypeVar("M", Sweep, Reading, Envelope)

ATTENUATION_STEP_DB = 10.0
# At this distance from its 1 dB point, an amplifier compresses by about a quarter of a dB.
COMPRESSION_HEADROOM_DB = 6.0


@dataclass(frozen=True)
class Front:
    attenuation_db: float
    preamp: bool


class Meter:
    """Levels are the receiver's own dBµV. A result still flagged as overloaded was not cured."""

    def __init__(self, receiver: Receiver, front: Front) -> None:
        self.receiver = receiver
        self.usual = front
        # Sections that a sweep could not measure, and inputs whose preamplifier compressed.
        self.overloaded: set[Section] = set()
        self.compressed: set[str] = set()
        # The last whole sweep, for whoever is watching.
        self.latest: tuple[Section, Sweep] | None = None
        self.sweeps = 0
        self._in_use: Front | None = None
        # More attenuation means more noise, so it is kept only where it was needed.
        self._needed: dict[Hashable, Front] = {}

    def require(self, section: Section) -> None:
        can = self.receiver.abilities
        if section.start_hz < can.min_hz or section.stop_hz > can.max_hz:
            raise InputError(
                f"The receiver covers {format_range(can.min_hz, can.max_hz)}, but the plan needs "
                f"{format_range(section.start_hz, section.stop_hz)}. Narrow its start and stop."
            )
        if section.rbw_hz not in can.bandwidths_hz:
            raise InputError(
                f"The receiver has no {format_frequency(section.rbw_hz)} bandwidth, which band "
                f"{section.band.name} needs. Leave that band out of the plan."
            )
        if self.usual.attenuation_db not in can.attenuations_db:
            raise InputError(
                f"receiver.attenuation_db: the receiver has no {self.usual.attenuation_db:g} dB "
                f"step. Choose from {', '.join(f'{step:g}' for step in can.attenuations_db)}."
            )
        if self.usual.preamp and not can.has_preamp:
            raise InputError("receiver.preamp: the receiver has none. Set it to false.")

    def front(self, section: Section, frequency_hz: float | None = None) -> Front:
        """The settings for a section's sweeps, or for readings at one of its frequencies."""
        return self._needed.get((section, frequency_hz), self.usual)

    def recall(self, section: Section, front: Front, overloaded: bool, compressed: bool) -> None:
        """What was learnt about a section before an interruption."""
        known = self.front(section)
        self._needed[section, None] = max(
            known, front, key=lambda each: (not each.preamp, each.attenuation_db)
        )
        if overloaded:
            self.overloaded.add(section)
        if compressed:
            self.compressed.add(section.input.name)

    def sweep_time_s(self, section: Section) -> float:
        dwell_s = section.band.least_dwell_s("peak")
        return self.receiver.sweep_time_s(
            section.start_hz, section.stop_hz, section.rbw_hz, dwell_s
        )

    async def sweep(self, section: Section) -> Sweep:
        """The whole section with the peak detector, as fast as CISPR allows."""
        dwell_s = section.band.least_dwell_s("peak")
        sweep = await self._measure(
            (section, None),
            lambda: self.receiver.sweep(
                section.start_hz, section.stop_hz, section.rbw_hz, "peak", dwell_s
            ),
        )
        if sweep.overload:
            self.overloaded.add(section)
        self._check_compression(section, sweep)
        self.latest, self.sweeps = (section, sweep), self.sweeps + 1
        return sweep

    async def sweep_around(
        self, section: Section, frequency_hz: float, reach_hz: float, dwell_s: float
    ) -> Sweep:
        start_hz = section.clip_hz(frequency_hz - reach_hz)
        stop_hz = section.clip_hz(frequency_hz + reach_hz)
        return await self._measure(
            (section, frequency_hz),
            lambda: self.receiver.sweep(start_hz, stop_hz, section.rbw_hz, "peak", dwell_s),
        )

    async def read(
        self, section: Section, frequency_hz: float, detector: Detector, dwell_s: float
    ) -> Reading:
        return await self._measure(
            (section, frequency_hz),
            lambda: self.receiver.read(frequency_hz, section.rbw_hz, detector, dwell_s),
        )

    async def watch(self, section: Section, frequency_hz: float, duration_s: float) -> Envelope:
        return await self._measure(
            (section, frequency_hz),
            lambda: self.receiver.watch(frequency_hz, section.rbw_hz, duration_s),
        )

    async def _measure(self, key: Hashable, measure: Callable[[], Awaitable[M]]) -> M:
        while True:
            front = self._needed.get(key, self.usual)
            if front != self._in_use:
                await self.receiver.set_input(front.attenuation_db, front.preamp)
                self._in_use = front
            result = await measure()
            if not result.overload or (cure := self._less_sensitive(front)) is None:
                return result
            self._needed[key] = cure

    def _less_sensitive(self, front: Front) -> Front | None:
        if front.preamp:
            return Front(front.attenuation_db, preamp=False)
        higher_db = [a for a in self.receiver.abilities.attenuations_db if a > front.attenuation_db]
        if not higher_db:
            return None
        enough_db = [a for a in higher_db if a >= front.attenuation_db + ATTENUATION_STEP_DB]
        return Front(min(enough_db, default=max(higher_db)), preamp=False)

    def _check_compression(self, section: Section, sweep: Sweep) -> None:
        """The receiver can't see it, so add up all that the preamplifier has to put out."""
        compression_dbuv = section.input.compression_dbuv
        if compression_dbuv is None:
            return
        output_dbuv = sweep.level_dbuv.copy()
        # The worst case: every loss lies after the amplifier.
        for part in section.input.chain.parts:
            if part.kind == "loss":
                output_dbuv += part.correction_db(sweep.frequency_hz)
        # A Gaussian filter's noise bandwidth is 0.75 of its 6 dB width.
        share = float(np.diff(sweep.frequency_hz).mean()) / (0.75 * section.rbw_hz)
        total_dbuv = 10 * np.log10(share * np.sum(10 ** (output_dbuv / 10)))
        if max(total_dbuv, output_dbuv.max()) > compression_dbuv - COMPRESSION_HEADROOM_DB:
            self.compressed.add(section.input.name)
