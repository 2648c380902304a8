"""The receiver as the stages use it: CISPR's settings, and overload cured with attenuation."""

import asyncio
import math
import random
import statistics
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from controller.cispr.ranges import Range
from controller.cispr.units import format_frequency, format_range
from controller.errors import InputError
from controller.methods.equipment.average_section import AverageSection
from controller.methods.equipment.compression import is_near_compression, power_uv2, signals_dbuv
from controller.methods.equipment.display import Display
from controller.methods.equipment.max_hold import MaxHold
from controller.methods.equipment.retry import Retry
from controller.methods.equipment.section import Section
from controller.methods.equipment.tasks import now_s
from hal.devices import Detector, Envelope, Instants, Reading, Receiver, Sampler, Sweep

M = TypeVar("M", Sweep, Reading, Envelope, Instants)
T = TypeVar("T")

ATTENUATION_STEP_DB = 10.0
# Contacts bounce, and an inrush lasts some cycles of the mains.
TRANSIENT_S = 0.3
MAINS_PERIOD_S = 0.02
# A sweep waits for up to this share of its own time, so that it cannot lock to an emission.
STAGGER_SHARE = 0.15
# A time-domain scan dwells for a cycle if it then takes this long, or this many cycles, at most.
# Beyond that, quick scans that are held meet more bursts in the same time.
LONGEST_OUTWAITING_S, OUTWAITED_CYCLES = 10.0, 2.5
LONGEST_DWELL_S = 100.0
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Front:
    attenuation_db: float
    preamp: bool


_Key = tuple[Section, float | None]


def _deafness(front: Front) -> tuple[bool, float]:
    return not front.preamp, front.attenuation_db


def _in_half_bandwidths(sweep: Sweep, rbw_hz: float) -> Sweep:
    """The stages tell a line from a band, and a channel from the floor, by such steps."""
    last = len(sweep.frequency_hz) - 1
    stride = max(1, int(rbw_hz / 2 / np.diff(sweep.frequency_hz).max() + 1e-6))
    kept = np.append(np.arange(0, last, stride), last)
    columns = sweep.frequency_hz[kept], sweep.level_dbuv[kept], sweep.time_s[kept]
    return Sweep(*columns, sweep.overload)


class Meter:
    """Levels are the receiver's own dBµV. A result still flagged as overloaded was not cured."""

    def __init__(self, receiver: Receiver, front: Front, retry: Retry) -> None:
        self.receiver, self._retry = receiver, retry
        self.usual = front
        # By input, where the linearity check asked for more attenuation.
        self.least: dict[str, Front] = {}
        # Sections that a sweep could not measure, and inputs whose preamplifier compressed.
        self.overloaded: set[Section] = set()
        self.compressed: set[str] = set()
        # By input, the strongest signal with which a pad has checked its preamplifier.
        self.padded_dbuv: dict[str, float] = {}
        # The last whole sweep, for whoever is watching.
        self.latest: tuple[Section, Sweep] | None = None
        self.sweeps = 0
        self.display = Display()
        # How long the EUT takes to go through all that it emits: declared, or measured.
        self.cycle_s: dict[Section, float] = {}
        # How often a sweep is held over that cycle, where one hold may miss a declared burst.
        self.holds: dict[Section, int] = {}
        self._taken_s: dict[tuple[Section, float], deque[float]] = {}
        self.busy = asyncio.Lock()
        self._in_use: Front | None = None
        self._chance = random.Random(0)
        self._phase = 0.0
        # More attenuation means more noise, so it is kept only where it was needed.
        self._needed: dict[_Key, Front] = {}

    def fit(self, section: Section) -> Section:
        """Refuse what the receiver can't measure. One that isn't CISPR's uses what it has."""
        can = self.receiver.abilities
        if section.start_hz < can.min_hz or section.stop_hz > can.max_hz:
            raise InputError(
                f"The receiver covers {format_range(can.min_hz, can.max_hz)}, but the plan needs "
                f"{format_range(section.start_hz, section.stop_hz)}. Narrow its start and stop."
            )
        if not can.cispr_compliant:
            wider_hz = [rbw_hz for rbw_hz in can.bandwidths_hz if rbw_hz >= section.rbw_hz]
            section = replace(section, rbw_hz=min(wider_hz, default=max(can.bandwidths_hz)))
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
        return section

    def front(self, section: Section, frequency_hz: float | None = None) -> Front:
        """The settings for a section's sweeps, or for readings at one of its frequencies."""
        least = self.least.get(section.input.name, self.usual)
        return max(least, self._needed.get((section, frequency_hz), least), key=_deafness)

    def require_front(self, section: Section, front: Front, at_hz: float | None = None) -> None:
        """Be no more sensitive than this, in a section's sweeps or at one of its frequencies."""
        self._needed[section, at_hz] = max(self.front(section, at_hz), front, key=_deafness)

    def recall(self, section: Section, front: Front, overloaded: bool, compressed: bool) -> None:
        """What was learnt about a section before an interruption."""
        self.require_front(section, front)
        if overloaded:
            self.overloaded.add(section)
        if compressed:
            self.compressed.add(section.input.name)

    def outwaits(self, section: Section) -> bool:
        """Whether each dwell lasts a cycle, as it can where a few segments hold the section."""
        parallel_hz, cycle_s = self.receiver.abilities.parallel_hz, self.cycle_s.get(section, 0.0)
        if not parallel_hz or cycle_s <= MAINS_PERIOD_S:
            return bool(parallel_hz)
        longest_s = max(LONGEST_OUTWAITING_S, OUTWAITED_CYCLES * cycle_s)
        return cycle_s <= LONGEST_DWELL_S and self._scan_s(section, cycle_s) <= longest_s

    def sweep_dwell_s(self, section: Section) -> float:
        if not self.outwaits(section):
            return section.least_dwell_s
        return max(section.least_dwell_s, MAINS_PERIOD_S, self.cycle_s.get(section, 0.0))

    def _scan_s(self, section: Section, dwell_s: float) -> float:
        return sum(self.receiver.sweep_time_s(*r, section.rbw_hz, dwell_s) for r in section.ranges)

    def single_sweep_s(self, section: Section) -> float:
        time_s = self._scan_s(section, self.sweep_dwell_s(section))
        return max(time_s, section.stepping_s) if isinstance(section, AverageSection) else time_s

    def measured_sweep_s(self, section: Section) -> float:
        """What the last few really took, or else what the driver expects."""
        taken_s = self._taken_s.get((section, self.sweep_dwell_s(section)))
        return statistics.median(taken_s) if taken_s else self.single_sweep_s(section)

    def _paced_sweep_s(self, section: Section) -> float:
        """Many holds take long, so they go by what a sweep really takes."""
        return (self.measured_sweep_s if section in self.holds else self.single_sweep_s)(section)

    def repeats(self, section: Section) -> int:
        """The sweeps of one hold, which lasts a cycle (6.5.4) unless a sweep outlasts several."""
        share = self.cycle_s.get(section, 0.0) / self._paced_sweep_s(section)
        if self.outwaits(section) or share < 0.5:
            return 1
        # The spare one is for a burst that a single hold must be sure to meet.
        return math.ceil(share) + (section not in self.holds)

    def sweep_time_s(self, section: Section) -> float:
        """Sweeps that are held wait for half of one on average."""
        repeats, single_s = self.repeats(section), self._paced_sweep_s(section)
        if section in self.holds:
            return self.holds[section] * (repeats * single_s + self._phase_range_s(section) / 2)
        return (repeats + 0.5 if repeats > 1 else 1) * single_s

    @contextmanager
    def holding(self, section: Section, holds: int) -> Iterator[None]:
        """Within it, each sweep of the section has this many holds."""
        before, self.holds = self.holds, self.holds | {section: holds}
        try:
            yield
        finally:
            self.holds = before

    @contextmanager
    def without_cycle(self, section: Section) -> Iterator[None]:
        """For the ambient, which does not keep the EUT's cycle."""
        cycle_s, holds = self.cycle_s.pop(section), self.holds.pop(section, None)
        try:
            yield
        finally:
            self.cycle_s[section] = cycle_s
            self.holds |= {section: holds} if holds else {}

    async def sweep(self, section: Section) -> Sweep:
        """The whole section, for at least one of the EUT's cycles."""
        repeats, held = self.repeats(section), MaxHold()
        if repeats == 1 and section not in self.holds:
            return await self.sweep_once(section)
        for _ in range(self.holds.get(section, 1)):
            await self._await_phase(section)
            # They follow without a pause, so that no burst as long as one of them escapes.
            for _ in range(repeats):
                held.add(await self._sweep_ranges(section))
        return held.sweep(with_steady=section in self.holds)

    async def sweep_once(self, section: Section) -> Sweep:
        """While the EUT is measured, its start varies (6.5.2, B.8)."""
        if section in self.cycle_s:
            # Even steps would only give the sweeps another period.
            share = self._chance.uniform(0, STAGGER_SHARE)
            await asyncio.sleep(share * self.single_sweep_s(section))
        return await self._sweep_ranges(section)

    def _phase_range_s(self, section: Section) -> float:
        return min(self.measured_sweep_s(section), self.cycle_s[section] or math.inf)

    async def _await_phase(self, section: Section) -> None:
        """Steps of the golden ratio spread the sweeps over the cycle more evenly than chance."""
        self._phase = (self._phase + _GOLDEN) % 1
        range_s, into_cycle_s = self._phase_range_s(section), now_s() % self.cycle_s[section]
        await asyncio.sleep((self._phase * range_s - into_cycle_s) % range_s)

    async def _sweep_ranges(self, section: Section) -> Sweep:
        dwell_s, began_s = self.sweep_dwell_s(section), now_s()
        detector: Detector = "av" if isinstance(section, AverageSection) else "peak"
        parts = [
            await self.sweep_range(section, each, detector, dwell_s) for each in section.ranges
        ]
        if self.receiver.abilities.parallel_hz:
            parts = [_in_half_bandwidths(part, section.rbw_hz) for part in parts]
        self._taken_s.setdefault((section, dwell_s), deque(maxlen=9)).append(now_s() - began_s)
        columns = zip(*((p.frequency_hz, p.level_dbuv, p.time_s) for p in parts), strict=True)
        frequency_hz, level_dbuv, time_s = map(np.concatenate, columns)
        # A turn keeps dozens of sweeps, which can share one axis.
        if self.latest and np.array_equal(self.latest[1].frequency_hz, frequency_hz):
            frequency_hz = self.latest[1].frequency_hz
        sweep = Sweep(frequency_hz, level_dbuv, time_s, any(part.overload for part in parts))
        if not section.narrow:
            self._check_compression(section, sweep)
            self.latest, self.sweeps = (section, sweep), self.sweeps + 1
            self.display.hold(section, level_dbuv)
        return sweep

    async def sweep_range(
        self, section: Section, part: Range, detector: Detector, dwell_s: float
    ) -> Sweep:
        scan = partial(self.receiver.sweep, *part, section.rbw_hz, detector, dwell_s)
        sweep = await self._measure((section, None), scan)
        if sweep.overload:
            self.overloaded.add(section)
        return sweep

    async def sweep_around(
        self,
        section: Section,
        frequency_hz: float,
        reach_hz: float,
        dwell_s: float,
        detector: Detector = "peak",
    ) -> Sweep:
        start_hz = section.clip_hz(frequency_hz - reach_hz)
        stop_hz = section.clip_hz(frequency_hz + reach_hz)
        return await self._measure(
            (section, frequency_hz),
            lambda: self.receiver.sweep(start_hz, stop_hz, section.rbw_hz, detector, dwell_s),
        )

    async def read(
        self,
        section: Section,
        frequency_hz: float,
        detector: Detector,
        dwell_s: float,
        front: Front | None = None,
    ) -> Reading:
        """With `front`, just so, and overload is not cured."""
        read = partial(self.receiver.read, frequency_hz, section.rbw_hz, detector, dwell_s)
        return await (
            self._with(front, read) if front else self._measure((section, frequency_hz), read)
        )

    async def watch(self, section: Section, frequency_hz: float, duration_s: float) -> Envelope:
        return await self._measure(
            (section, frequency_hz),
            lambda: self.receiver.watch(frequency_hz, section.rbw_hz, duration_s),
        )

    async def read_burst(self, section: Section, frequency_hz: float, dwell_s: float) -> Reading:
        """A peak reading with the time at which the peak came, for a long dwell in motion."""
        began_s = now_s()
        envelope = await self.watch(section, frequency_hz, dwell_s)
        top, count = int(envelope.level_dbuv.argmax()), len(envelope.level_dbuv)
        time_s = (began_s + now_s()) / 2 + (top + 0.5 - count / 2) * envelope.step_s
        return Reading(float(envelope.level_dbuv[top]), time_s, envelope.overload)

    @property
    def sampler(self) -> Sampler:
        if not isinstance(self.receiver, Sampler):
            raise InputError("The receiver has no sample detector, which this plan needs.")
        return self.receiver

    async def sample(
        self, section: Section, at_hz: float, duration_s: float, points: int, peak_dbuv: float
    ) -> Instants:
        take = partial(self.sampler.sample, at_hz, section.rbw_hz, duration_s, points, peak_dbuv)
        return await self._measure((section, at_hz), take)

    async def protect(self, switching: Callable[[], Awaitable[None]]) -> None:
        """Switch with full attenuation, as the transient can destroy a receiver's input."""
        deaf = Front(max(self.receiver.abilities.attenuations_db), preamp=False)
        # Asked for anew: the receiver may have restarted since it was last set.
        self._in_use = None
        await self._with(deaf, switching)
        await asyncio.sleep(TRANSIENT_S)

    def more_attenuation(self, front: Front) -> Front | None:
        higher_db = [a for a in self.receiver.abilities.attenuations_db if a > front.attenuation_db]
        enough_db = [a for a in higher_db if a >= front.attenuation_db + ATTENUATION_STEP_DB]
        return Front(min(enough_db, default=max(higher_db)), front.preamp) if higher_db else None

    async def _measure(self, key: _Key, measure: Callable[[], Awaitable[M]]) -> M:
        while True:
            front = self.front(*key)
            result = await self._with(front, measure)
            if not result.overload:
                return result
            cure = replace(front, preamp=False) if front.preamp else self.more_attenuation(front)
            if cure is None:
                return result
            self._needed[key] = cure

    async def _with(self, front: Front, work: Callable[[], Awaitable[T]]) -> T:
        async def attempt() -> T:
            known, self._in_use = self._in_use, None
            if front != known:
                await self.receiver.set_input(front.attenuation_db, front.preamp)
            result = await work()
            self._in_use = front
            return result

        # One at a time, so that no relay switches during a sweep.
        async with self.busy:
            return await self._retry(attempt)

    def _check_compression(self, section: Section, sweep: Sweep) -> None:
        """The receiver can't see it, so add up all that the preamplifier has to put out."""
        chosen, rbw_hz = section.input, section.rbw_hz
        if chosen.compression_dbuv is None:
            return
        output_dbuv = signals_dbuv(chosen, sweep, rbw_hz, self.front(section).attenuation_db)
        if is_near_compression(chosen, power_uv2(sweep.frequency_hz, output_dbuv, rbw_hz)):
            self.compressed.add(chosen.name)
