"""Bands that pulse with the mains, as sweeps below 30 MHz and above 1 GHz show them.

There, a pulse lasts about as long as a sweep takes to cross a line. So wherever two sweeps in a row
meet one, they seem to show a steady line.
"""

from dataclasses import dataclass

from controller.cispr.bands import BAND_B, BAND_E
from controller.cispr.units import Floats
from controller.methods.equipment.section import Section
from controller.methods.stages import shapes
from controller.methods.stages.holds import Hold

# A line's lowest level at rest is within this of its steady one, in one view at least.
LINE_WITHIN_DB = 10.0
# Two readings of noise in a row may both lie this far over the pulses around them.
OVER_PULSES_DB = 3.0


@dataclass(frozen=True)
class Gates:
    section: Section
    timing: list[Hold]
    steady_db: Floats
    # The highest level where only single sweeps saw it, and −∞ elsewhere.
    pulses_db: Floats

    def explain(self, index: int) -> bool:
        """Whether the pulses around a point are as high as it is, and it vanished at rest."""
        if self.section.band not in (BAND_B, BAND_E) or not self.timing:
            return False
        level_db, frequency_hz = self.steady_db[index], self.timing[0].frequency_hz
        if any(each.min_db[index] > level_db - LINE_WITHIN_DB for each in self.timing):
            return False
        around_db = shapes.scattered_db(frequency_hz, self.pulses_db, index, self.section.rbw_hz)
        return bool(level_db < around_db + OVER_PULSES_DB)
