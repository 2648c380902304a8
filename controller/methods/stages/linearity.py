"""CISPR 16-2-3 annex B.3, for what no overload flag reports: an analyser, or a preamplifier.

More attenuation must not change a level that has been corrected for it. The check is made on the
strongest signal, and again whenever a stronger one is met.
"""

import math
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.stages.holds import Hold, floor_db
from controller.methods.stages.preamplifier import Signal, look_wide, sees_enough
from controller.methods.stages.sightings import with_bursts_of
from hal.devices import POLARIZATIONS

TOLERANCE_DB = 0.5
# A signal that is nearer to the noise would be lost in it when attenuated.
CLEAR_DB = 15.0
STRONGER_DB = 2.0
# A fault must show with the longer dwell too, or it was only an unsteady signal.
DWELLS_S = (0.1, 3.0)
# No amplifier is compressed by putting out less.
HARMLESS_DBUV = 75.0


@dataclass
class Linearity:
    bench: Bench
    _proven_dbuv: dict[str, float] = field(default_factory=dict)
    _floors_dbuv: dict[Section, Callable[[float], float]] = field(default_factory=dict)

    async def sweep(
        self, section: Section, scan: Callable[[], Awaitable[list[Hold]]]
    ) -> list[Hold]:
        """Scan until the attenuation has proved enough."""
        holds: list[Hold] = []
        while True:
            holds = with_bursts_of(section, await scan(), holds)
            if not section.narrow:
                await self.check_preamplifier(section)
            if await self.sound(section, holds):
                return holds

    async def check_preamplifier(self, section: Section, pulsed: bool = True) -> None:
        """From where the axes are, against all that an outside preamplifier takes in."""
        chosen, meter = section.input, self.bench.meter
        if not chosen.amplified or chosen.name in meter.compressed:
            return
        signal = await look_wide(meter, section, pulsed)
        proven_dbuv = meter.padded_dbuv.get(chosen.name, -math.inf)
        least_dbuv = max(HARMLESS_DBUV, signal.floor_dbuv + CLEAR_DB, proven_dbuv + STRONGER_DB)
        if chosen.pad_db and signal.level_dbuv > least_dbuv:
            await self._preamplifier(signal, chosen.pad_db)

    async def check_preamplifier_at(self, section: Section, height_m: float) -> None:
        """In both polarisations. A distant transmitter is strongest at the top of the mast."""
        motion = self.bench.motion
        if section.input.amplified and not section.narrow:
            for each in sorted(POLARIZATIONS, key=lambda each: each != motion.pose.polarization):
                await motion.go(Pose(None, height_m, each))
                await self.check_preamplifier(section)

    async def check_before_final(
        self, section: Section, frequency_hz: float, input_dbuv: float
    ) -> None:
        """A transmitter may have come on since the last look."""
        await self.check_preamplifier(section, pulsed=False)
        chosen = section.input
        if chosen.pad_db and not sees_enough(self.bench.meter, chosen):
            # Only the pad can show one that is out of the receiver's range.
            self._proven_dbuv.pop(chosen.name, None)
        await self.sound_at(section, frequency_hz, input_dbuv, Pose())

    async def sound(self, section: Section, holds: Sequence[Hold]) -> bool:
        """False if the attenuation had to be raised, so that these sweeps must be repeated."""
        if not (holds and self._needed(section)):
            return True
        frequency_hz = holds[0].frequency_hz
        input_dbuv = np.array([h.max_db for h in holds]) - section.correction_db(frequency_hz)
        floor_dbuv = floor_db(input_dbuv.max(axis=0))
        self._floors_dbuv[section] = lambda at_hz: float(np.interp(at_hz, frequency_hz, floor_dbuv))
        number, index = divmod(int(input_dbuv.argmax()), len(frequency_hz))
        at_hz, pose = float(frequency_hz[index]), holds[number].pose(index)
        return await self.sound_at(section, at_hz, float(input_dbuv.max()), pose)

    async def sound_at(
        self, section: Section, frequency_hz: float, input_dbuv: float, pose: Pose
    ) -> bool:
        name, floor = section.input.name, self._floors_dbuv.get(section)
        if floor is None or input_dbuv < self._proven_dbuv.get(name, -math.inf) + STRONGER_DB:
            return True
        signal = Signal(section, frequency_hz, input_dbuv, floor(frequency_hz))
        if input_dbuv < signal.floor_dbuv + CLEAR_DB:
            return True
        await self.bench.connect(section.input)
        await self.bench.motion.go(pose)
        self._proven_dbuv[name] = input_dbuv
        sound = self.bench.meter.receiver.abilities.flags_overload or await self._receiver(signal)
        if section.input.pad_db:
            await self._preamplifier(signal, section.input.pad_db)
        return sound

    def _needed(self, section: Section) -> bool:
        return bool(section.input.pad_db) or not self.bench.meter.receiver.abilities.flags_overload

    async def _receiver(self, signal: Signal) -> bool:
        meter, section = self.bench.meter, signal.section
        first = front = meter.front(section)
        while more := meter.more_attenuation(front):
            noise_dbuv = signal.floor_dbuv + more.attenuation_db - first.attenuation_db

            async def attenuated(dwell_s: float) -> float:
                reading = await meter.read(section, signal.frequency_hz, "peak", dwell_s, more)
                return _less_noise_db(reading.level_dbuv, noise_dbuv)  # noqa: B023

            if not await self._reads_low(signal, attenuated):
                return front == first
            meter.least[section.input.name] = front = more
        # With no attenuation left to add, nothing shows that this much is enough.
        meter.overloaded.add(section)
        return front == first

    async def _preamplifier(self, signal: Signal, pad_db: float) -> None:
        bench = self.bench

        async def padded(dwell_s: float) -> float:
            await bench.pad(True)
            reading = await bench.meter.read(signal.section, signal.frequency_hz, "peak", dwell_s)
            await bench.pad(False)
            return _less_noise_db(reading.level_dbuv, signal.floor_dbuv) + pad_db

        name, padded_dbuv = signal.section.input.name, bench.meter.padded_dbuv
        if await self._reads_low(signal, padded):
            bench.meter.compressed.add(name)
        padded_dbuv[name] = max(signal.level_dbuv, padded_dbuv.get(name, -math.inf))

    async def _reads_low(
        self, signal: Signal, attenuated: Callable[[float], Awaitable[float]]
    ) -> bool:
        async def plain(dwell_s: float) -> float:
            meter, section = self.bench.meter, signal.section
            return (await meter.read(section, signal.frequency_hz, "peak", dwell_s)).level_dbuv

        for dwell_s in DWELLS_S:
            before_db, true_db = await plain(dwell_s), await attenuated(dwell_s)
            heard = before_db > signal.floor_dbuv + CLEAR_DB / 2
            if heard and true_db <= max(before_db, await plain(dwell_s)) + TOLERANCE_DB:
                return False
        return heard


def _less_noise_db(level_db: float, noise_db: float) -> float:
    """The least that the signal can be: under a peak detector, voltages may add."""
    share = 1 - 10 ** ((noise_db - level_db) / 20)
    return level_db + 20 * math.log10(share) if share > 0 else -math.inf
