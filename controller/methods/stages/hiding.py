"""The ranges in which pulses could hide a line that matters from the peak detector."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.cispr.final_reading import GUARD_DB
from controller.cispr.peaks import SEPARATION_RBW
from controller.cispr.ranges import Range
from controller.cispr.units import Floats
from controller.methods.equipment.meter import Meter
from controller.methods.stages.ambients import bridged, inside
from controller.methods.stages.floors import background_db, noise_top_db
from controller.methods.stages.holds import highest_db
from controller.methods.stages.measured import Measured
from controller.methods.stages.memory import Work
from controller.methods.stages.ranking import is_pulsed
from controller.methods.stages.signals import PULSE_REACH_POINTS, SAME_DB
from controller.methods.stages.timing import SLOW_S

# Peaks are broad if they span this many points. They hide a line that fails if they come this
# near the limit, which is what Table 4 lets a prescan lose.
BROAD_POINTS, NEAR_DB = 8, 3.0
# A line this near a higher peak gets no suspect of its own.
REACH_RBW = SEPARATION_RBW + 1


@dataclass(frozen=True)
class HidingRanges:
    """From a section's held sweeps and the finals of its peaks."""

    work: Work
    measured: list[Measured]
    meter: Meter

    def of_steady_lines(self) -> list[Range]:
        """Under pulses that every sweep catches, and beside a pulsed line."""
        # The prescan passed by their lobe as it may have passed by a line's.
        gains_db = [
            each.final.sought_db - each.suspect.seen.level_db
            for each in self.measured
            if each.suspect.section is self.work.section and each.suspect.broadband
        ]
        near = self._near(self._peak_db, NEAR_DB + max([0.0, *gains_db]))
        dense = near & self._near(self._steady_db, GUARD_DB)
        bands_hz = self._bands_hz() if self.work.section.input.moves else []
        lines_hz = [
            each
            for each in self._pulsed_hz()
            if not any(low_hz <= each[0] <= high_hz for low_hz, high_hz in bands_hz)
        ]
        return self._widened(self._runs_hz(dense, 1) + lines_hz)

    def of_gated_lines(self) -> list[Range]:
        """Among scattered pulses that peak over a quasi-peak limit, while a pass is possible."""
        section = self.work.section
        finals = [each for each in self.measured if each.suspect.section is section]
        verdicts = (e.judgement.verdict for each in finals for e in each.emissions(self.meter))
        if "fail" in verdicts or all(line.detector != "qp" for line in section.lines):
            return []
        over = self._near(self._peak_db, 0.0) & (self._peak_db > self._steady_db + SAME_DB)
        return self._widened(self._runs_hz(over, PULSE_REACH_POINTS))

    def of_any_line(self) -> list[Range]:
        """Those, and wherever an intermittent line or one in a narrow lobe could be."""
        return self._widened(self._bands_hz() + self._pulsed_hz())

    def _bands_hz(self) -> list[Range]:
        """Sweeps catch slower pulses as scattered points, as they do an intermittent line."""
        within_db = GUARD_DB if self.work.section.input.moves else NEAR_DB
        peak_db, steady_db = self._peak_db, self._steady_db
        near = self._near(peak_db, within_db)
        scattered = near & (peak_db > steady_db + SAME_DB)
        return self._runs_hz(near, 1) + self._runs_hz(scattered, PULSE_REACH_POINTS)

    @property
    def _peak_db(self) -> Floats:
        return highest_db(self.work.timing + self.work.prescan)

    @property
    def _steady_db(self) -> Floats:
        holds = self.work.timing + self.work.prescan
        level_db: Floats = np.max([each.steady_db for each in holds], axis=0)
        return level_db

    @property
    def _finals(self) -> list[Measured]:
        own = (each for each in self.measured if each.suspect.section is self.work.section)
        return [each for each in own if not each.suspect.weighted]

    def _near(self, level_db: Floats, within_db: float) -> NDArray[np.bool_]:
        section, ambient_db = self.work.section, background_db(self.work.ambient)
        limit_db = section.nearby_limit_db(self.work.ambient[0].frequency_hz)
        # A line near the limit lifts the peak of any ambient that is not far over it.
        hides = (level_db > ambient_db + SAME_DB) | (ambient_db > limit_db + GUARD_DB)
        focus_db = limit_db - section.later_rise_db
        # The receiver's own noise hides a line as any other peaks do.
        masked = inside(self.work.ambient[0].frequency_hz, self.work.masks)
        buried = noise_top_db(bridged(self.work.ambient, masked)) > focus_db - NEAR_DB
        return ~masked & (buried | hides & (level_db > focus_db - within_db))

    def _pulsed_hz(self) -> list[Range]:
        focus_db = self.work.section.focus_db
        return [
            (each.suspect.seen_hz, each.suspect.seen_hz)
            for each in self._finals
            # Between slow bursts, the peak detector shows a line by itself.
            if is_pulsed(each)
            and each.final.period_s < SLOW_S
            and not (each.suspect.like_ambient or each.suspect.drifting)
            and each.final.sought_db > focus_db(each.final.frequency_hz) - NEAR_DB
        ]

    def _runs_hz(self, marked: NDArray[np.bool_], apart_points: int) -> list[Range]:
        frequency_hz, points = self.work.ambient[0].frequency_hz, np.flatnonzero(marked)
        runs_hz = [
            (float(frequency_hz[run[0]]), float(frequency_hz[run[-1]]))
            for run in np.split(points, np.flatnonzero(np.diff(points) > apart_points) + 1)
            if len(run) and run[-1] - run[0] + 1 >= BROAD_POINTS
        ]
        return [each for each in runs_hz if not self._explained(*each)]

    def _explained(self, low_hz: float, high_hz: float) -> bool:
        """As the track of a line that drifts, or as an ambient that withholds the pass already."""
        inside = [each for each in self._finals if low_hz <= each.suspect.seen_hz <= high_hz]
        if inside and all(each.suspect.drifting and not is_pulsed(each) for each in inside):
            return True
        return any(
            emission.margin_db < 0
            for each in inside
            if each.suspect.like_ambient
            for emission in each.emissions(self.meter)
        )

    def _widened(self, parts_hz: list[Range]) -> list[Range]:
        """Rising, and joined where they then come within a bandwidth of each other."""
        section, joined = self.work.section, list[Range]()
        reach_hz = REACH_RBW * section.rbw_hz
        for low_hz, high_hz in sorted(parts_hz):
            part_hz = section.clip_hz(low_hz - reach_hz), section.clip_hz(high_hz + reach_hz)
            if joined and part_hz[0] < joined[-1][1] + section.rbw_hz:
                joined[-1] = joined[-1][0], max(joined[-1][1], part_hz[1])
            else:
                joined.append(part_hz)
        return joined
