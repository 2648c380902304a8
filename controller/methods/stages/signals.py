"""What the held sweeps show at each point: noise, a steady line, pulses, or a part of a band."""

import numpy as np
from numpy.typing import NDArray

from controller.cispr.bands import BAND_B
from controller.cispr.noise import with_noise_db
from controller.cispr.peaks import find_peaks
from controller.cispr.units import Floats
from controller.methods.equipment.section import Section
from controller.methods.stages import shapes
from controller.methods.stages.floors import held_floor_db, noise_db, noise_top_db
from controller.methods.stages.gates import Gates
from controller.methods.stages.holds import NOISE_POINTS, Hold, highest_db
from controller.methods.stages.timing import ABOVE_NOISE_DB, intermittent

# Levels this close are taken for the same signal.
SAME_DB = 3.0
# Noise lifts the highest reading of a point this many times its rms over the steady level.
FLICKER_RMS = 1.5
# Fast sweeps catch a pulsed band as scattered points; this many apart, they are one emission.
PULSE_REACH_POINTS = 12
SKIRT_POINTS = 3
# A line stands this far out of a band, once the band's noise is taken off.
STANDS_OUT_DB = 1.0
# Spikes of random height stand up to this many times their roughness out of their own band.
ROUGH_TIMES = 3.0


class Signals:
    def __init__(
        self, section: Section, ambient: list[Hold], timing: list[Hold], prescan: list[Hold]
    ) -> None:
        holds, base_db = timing + prescan, held_floor_db(ambient)
        self.frequency_hz, self._rbw_hz = holds[0].frequency_hz, section.rbw_hz
        self._limit_db = section.nearby_limit_db(self.frequency_hz)
        self.max_db, self._noise_db = highest_db(holds), noise_db(holds)
        self._steady_db: Floats = np.max([each.steady_db for each in holds], axis=0)
        self._top_db = noise_top_db(ambient)
        self._sure_db = with_noise_db(self.max_db, self._noise_db, -FLICKER_RMS)
        self.excess_db = self.max_db - self._limit_db
        self.heard = self.max_db > self._top_db
        self._steady = self._steady_db > self._top_db
        self._pulsed = self._sure_db > self._steady_db + SAME_DB
        self._pulsed &= self.max_db > base_db + ABOVE_NOISE_DB
        self._pulses_db = np.where(self._pulsed, self.max_db, -np.inf)
        self._gates = Gates(section, timing, self._steady_db, self._pulses_db)
        # More than a lobe can explain, between one sweep and the next.
        jumps = self._sure_db > np.maximum(self._steady_db, base_db) + ABOVE_NOISE_DB
        self.intermittent = intermittent(timing, base_db) | jumps
        self.uneven = self._pulsed | (self._noise_db > noise_db(ambient) + SAME_DB)

    def peaks(self) -> list[int]:
        """Lines are sought apart from pulses, which could hide one with a higher quasi-peak."""
        steady_db = np.where(self._steady, self._steady_db - self._limit_db, -np.inf)
        # A weak line rises out of the noise only in single sweeps.
        others = np.where(self._steady | self._pulsed, 1.0, 0.0)
        weak = self.heard & (shapes.envelope_db(others, SKIRT_POINTS) == 0)
        lines, weak_lines = (
            find_peaks(self.frequency_hz, each, self._rbw_hz).tolist()
            for each in (steady_db, np.where(weak, self.excess_db, -np.inf))
        )
        return [*lines, *self._pulse_peaks(), *weak_lines]

    def in_band(self, index: int) -> bool:
        frequency_hz, steady_db, at = self.frequency_hz, self._steady_db, (index, self._rbw_hz)
        if not (self._steady[index] or self._pulsed[index]):
            return bool(shapes.scattered_db(frequency_hz, self.max_db, *at) > self._top_db[index])
        line_db = with_noise_db(steady_db[index], self._noise_db[index], -FLICKER_RMS / 2)
        if self._rbw_hz <= BAND_B.rbw_hz:
            # A dwell holds few samples here, so a band is rougher, up to its very edge.
            near = slice(max(index - NOISE_POINTS, 0), index + NOISE_POINTS)
            line_db = with_noise_db(steady_db[index], self._noise_db[near].max(), -FLICKER_RMS)
        beside_db = shapes.beside_db(frequency_hz, steady_db, *at)
        if beside_db > self._top_db[index]:
            line_db -= ROUGH_TIMES * shapes.roughness_db(frequency_hz, steady_db, *at)
        stands_out = self._steady[index] and line_db > beside_db + STANDS_OUT_DB
        if stands_out and shapes.has_skirt(steady_db, index) and not self._gates.explain(index):
            return False
        pulse_db = max(beside_db, shapes.scattered_db(frequency_hz, self._pulses_db, *at))
        burst = self._pulsed[index] and self._sure_db[index] > pulse_db + 2 * SAME_DB
        return not (burst and shapes.has_skirt(self.max_db, index))

    def line_among_pulses_db(self, index: int) -> float | None:
        """The level of a steady line by itself, if a band around it could lead a search by peak."""
        steady_db, at = float(self._steady_db[index]), (index, self._rbw_hz)
        beside_db = shapes.beside_db(self.frequency_hz, self._steady_db, *at)
        band_db = max(beside_db, shapes.scattered_db(self.frequency_hz, self._pulses_db, *at))
        rivals = band_db > max(self._top_db[index] + SAME_DB, steady_db - 2 * SAME_DB)
        if not (rivals and self._steady[index]) or self.in_band(index):
            return None
        return float(with_noise_db(steady_db, beside_db, -1.0))

    def _pulse_peaks(self) -> list[int]:
        reach, excess_db = PULSE_REACH_POINTS, np.where(self._pulsed, self.excess_db, -np.inf)
        tops = find_peaks(self.frequency_hz, shapes.envelope_db(excess_db, reach), self._rbw_hz)
        firsts = np.maximum(tops - reach, 0)
        return [
            int(first + excess_db[first : top + reach + 1].argmax())
            for first, top in zip(firsts, tops, strict=True)
        ]


def on_ambient(ambient: list[Hold]) -> NDArray[np.bool_]:
    """Where the ambient scan saw more than the noise floor."""
    ambient_db = highest_db(ambient)
    return ambient_db > np.maximum(held_floor_db(ambient) + SAME_DB, noise_top_db(ambient))
