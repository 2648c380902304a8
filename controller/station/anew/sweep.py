"""One held prescan under one new limit line, and the peaks in it that no final speaks for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from controller.cispr.ambient import ROUNDING_DB
from controller.cispr.detectors import PROVES
from controller.cispr.final_reading import GUARD_DB
from controller.cispr.limits import LimitLine
from controller.cispr.masking import Mask
from controller.cispr.outcome import Emission, Json
from controller.cispr.peaks import SEPARATION_RBW, find_peaks
from controller.cispr.trace import Trace, index_range
from controller.cispr.units import Floats, conversion_db
from controller.methods.equipment.section import Section
from controller.methods.stages.ambients import inside
from controller.methods.stages.shapes import band_share
from controller.methods.stages.signals import SAME_DB


@dataclass(frozen=True, eq=False)
class Sweep:
    """Levels are in the new line's unit."""

    # With the new line alone.
    section: Section
    old_lines: list[LimitLine]
    prescan: Trace
    # At the prescan's frequencies.
    ambient_db: Floats
    # What maximising may add to a peak of the EUT.
    guard_db: float

    @property
    def line(self) -> LimitLine:
        return self.section.lines[0]

    def old_limit_db(self, frequency_hz: Floats, *, proving: bool = True) -> Floats:
        """The lowest first limit whose detector reads no lower than the new one's, or of all."""
        limits_db = [
            replace(self.section, lines=[line]).nearby_limit_db(frequency_hz)
            + conversion_db(line.unit, self.line.unit)
            for line in self.old_lines
            if line.detector in PROVES[self.line.detector] or not proving
        ]
        lowest_db: Floats = np.min([np.full(len(frequency_hz), np.inf), *limits_db], axis=0)
        return lowest_db

    def eased_db(self, frequency_hz: Floats) -> Floats:
        """How far the limit has risen; minus infinity where the first one proves nothing."""
        old_db, new_db = self.old_limit_db(frequency_hz), self.section.nearby_limit_db(frequency_hz)
        known = np.isfinite(old_db)
        return np.where(known, new_db - np.where(known, old_db, 0.0), -np.inf)

    def _near_limit(self) -> NDArray[np.bool_]:
        level_db = self.prescan.level_db
        guard_db = np.where(level_db < self.ambient_db + SAME_DB, GUARD_DB, self.guard_db)
        return level_db + guard_db >= self.section.nearby_limit_db(self._frequency_hz)

    @property
    def _frequency_hz(self) -> Floats:
        return np.clip(self.prescan.frequency_hz, self.section.start_hz, self.section.stop_hz)

    def hides(self, mask: Mask) -> bool:
        """Nothing was maximised in a masked range, so it opens only far under the new limit."""
        return bool(self._near_limit()[inside(self._frequency_hz, [mask])].any())

    def unread_hz(
        self, stored: list[Json], judged: list[Emission], masks: Sequence[Mask] = ()
    ) -> list[float]:
        """Worst first. `stored` are this input's finals, and `judged` the same under this line."""
        section, level_db = self.section, self.prescan.level_db
        frequency_hz = self._frequency_hz
        limit_db = section.nearby_limit_db(frequency_hz)
        doubtful = self._near_limit() & ~inside(frequency_hz, masks)

        # Where the limit is no stricter, the run has already cleared what it did not list...
        eased_db = self.eased_db(frequency_hz)
        cleared = eased_db >= -ROUNDING_DB
        # ...but a final that did not pass stands only for neighbours whose limit rose as far.
        for each in stored:
            if each["verdict"] != "pass":
                at_hz = each["frequency_hz"]
                share = band_share(at_hz)
                near = index_range(frequency_hz, at_hz * (1 - share), at_hz * (1 + share))
                risen_db = self.eased_db(np.array([at_hz], dtype=float))[0]
                cleared[near] &= eased_db[near] >= risen_db - ROUNDING_DB
        doubtful &= ~cleared

        reach_hz = SEPARATION_RBW * section.rbw_hz
        for final in judged:
            at_hz = final.frequency_hz
            near = index_range(frequency_hz, at_hz - reach_hz, at_hz + reach_hz)
            # Its skirt may reach over a step, to a limit that it was not held to.
            doubtful[near] &= (final.margin_db >= 0) & (limit_db[near] < final.evidence.level_db)
        excess_db = np.where(doubtful, level_db - limit_db, -np.inf)
        return [float(frequency_hz[i]) for i in find_peaks(frequency_hz, excess_db, section.rbw_hz)]
