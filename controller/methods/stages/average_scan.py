"""Seeking lines beneath pulses with the average detector: CISPR 16-2-3 8.4 and annex D."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.cispr.final_reading import GUARD_DB
from controller.cispr.limits import LimitLine
from controller.cispr.outcome import Departure, Finding
from controller.cispr.peaks import RECORD_DEPTH_DB, find_peaks
from controller.cispr.ranges import Range, joined
from controller.cispr.trace import index_range
from controller.cispr.units import format_range
from controller.methods.equipment.average_section import AverageSection
from controller.methods.equipment.meter import LONGEST_DWELL_S
from controller.methods.stages.floors import rayleigh_noise_db
from controller.methods.stages.hiding import HidingRanges
from controller.methods.stages.holds import Hold, floor_db, highest_db
from controller.methods.stages.memory import Memory, Work
from controller.methods.stages.reduction import Suspect, sightings_at
from controller.methods.stages.refinement import LINE_DB, line_centre_hz, worst_tuning_hz
from controller.methods.stages.resolving import within
from controller.methods.stages.search import Prescan
from controller.methods.stages.selection import WINDOW_DB
from controller.methods.stages.shapes import beside_db
from controller.methods.stages.signals import on_ambient
from controller.methods.stages.timing import SLOW_S, UNSTEADY_DB
from controller.methods.stages.watch import DWELL_S

# For the scans of one section.
LONGEST_S = 3600.0
# The same, for one that is only a precaution.
PRECAUTION_S = 600.0
# A line that is gated with the mains has a quasi-peak up to this far over its average.
GATED_DB = 25.0
# It shows in the quasi-peak of the pulses beside it by the first, unless it is lower than they
# are. If they are the second under the limit, it then can't matter.
SHOWS_DB, HIDDEN_UNDER_DB = 0.3, 4.0


@dataclass(frozen=True)
class AverageScan:
    """Of one section, after the finals of its peaks. It goes wherever the prescan went."""

    memory: Memory
    search: Prescan
    work: Work

    async def lines(self) -> list[Suspect]:
        section, bench = self.work.section, self.memory.bench
        if section.narrow or all(line.detector == "peak" for line in section.lines):
            return []
        hiding = HidingRanges(self.work, self.memory.measured, bench.meter)
        if not (wide_hz := hiding.of_any_line()):
            return []
        needed_hz = wide_hz if self._slow else hiding.of_steady_lines()
        if "av" not in bench.meter.receiver.abilities.detectors:
            # One that reads only peaks is judged by them, and they hold all that lies beneath.
            if needed_hz and "qp" in bench.meter.receiver.abilities.detectors:
                self._withhold(needed_hz, "The receiver has no average detector to seek one.")
            return []
        await bench.connect(section.input)
        bench.journal.stage("prescan", f"average, {section.label}")
        if not (average := await self._affordable(needed_hz, hiding.of_gated_lines(), wide_hz)):
            return []
        bench.journal.expect("final", self._time_s(average))
        # As for any section with a cycle, the sweeps' start is varied.
        bench.meter.cycle_s[average] = 0.0
        holds = [await self.search.prescan(average, at) for at in self.search.passes(average)]
        del bench.meter.cycle_s[average]
        if average in bench.meter.overloaded:
            bench.meter.overloaded.add(section)
        await self._note_averages(holds, average.ranges)
        found = [line for part_hz in average.ranges for line in self._lines_in(holds, part_hz)]
        return [
            line for line in found if line.margin_db <= self._depth_db or await self._is_gated(line)
        ]

    @property
    def _depth_db(self) -> float:
        """A line whose average is this near the lowest limit gets a final."""
        section = self.work.section
        if self._slow and all(line.detector != "av" for line in section.lines):
            # A burst's quasi-peak is far higher than its average.
            return RECORD_DEPTH_DB
        return WINDOW_DB if section.input.moves else GUARD_DB

    @property
    def _quasi_peak_limit(self) -> LimitLine | None:
        readable = "qp" in self.memory.bench.meter.receiver.abilities.detectors
        lines = (line for line in self.work.section.lines if line.detector == "qp" and readable)
        return next(lines, None)

    async def _is_gated(self, line: Suspect) -> bool:
        """Whether one with a low average has a quasi-peak that could matter."""
        bench, section, at_hz = self.memory.bench, line.section, line.frequency_hz
        if not (limit := self._quasi_peak_limit):
            return False
        await bench.motion.go(line.seen.pose)

        async def margin_db(tuned_hz: float) -> float:
            reading = await bench.meter.read(section, tuned_hz, "qp", DWELL_S)
            level_db = reading.level_dbuv + section.correction_at_db(at_hz)
            return float(limit.level_db(np.array([at_hz]))[0]) - level_db - section.later_rise_db

        if (own_db := await margin_db(at_hz)) > self._depth_db:
            return False
        if own_db < HIDDEN_UNDER_DB:
            return True
        sides_hz = (section.clip_hz(at_hz + side * 2 * section.rbw_hz) for side in (-1, 1))
        return own_db < max([await margin_db(each_hz) for each_hz in sides_hz]) - SHOWS_DB

    async def _note_averages(self, holds: list[Hold], parts_hz: Sequence[Range]) -> None:
        """Pulses whose average is far under its limit everywhere need no search by the average."""
        section, measured = self.work.section, self.memory.measured
        if self._slow or not section.input.moves:
            return
        for index, each in enumerate(measured):
            at_hz = each.final.frequency_hz
            if each.suspect.section is section and any(a <= at_hz <= b for a, b in parts_hz):
                level_db = max(held.level_near_db(at_hz, section.rbw_hz) for held in holds)
                measured[index] = replace(each, suspect=replace(each.suspect, scanned_db=level_db))
                await self.memory.keep_final(measured[index], None)

    @property
    def _cycle_s(self) -> float:
        return self.memory.bench.meter.cycle_s[self.work.section]

    @property
    def _slow(self) -> bool:
        return self._cycle_s >= SLOW_S

    async def _affordable(
        self, needed_hz: list[Range], gated_hz: list[Range], wide_hz: list[Range]
    ) -> AverageSection | None:
        """D.4: Table D.1's rate, unless the EUT is slowly intermittent; then that of D.3."""
        section, meter = self.work.section, self.memory.bench.meter
        settled_s = max(section.band.meter_dwell_s, self._cycle_s)
        if meter.receiver.abilities.parallel_hz and settled_s <= LONGEST_DWELL_S:
            # It sees all at once, so it can always afford to let the meter settle.
            return await self._section([(wide_hz[0][0], wide_hz[-1][1])], settled_s)
        quick = await self._section(wide_hz, section.band.average_dwell_s)
        if self._time_s(quick) > PRECAUTION_S:
            if gated_hz and self._time_s(within(quick, joined(needed_hz + gated_hz))) <= LONGEST_S:
                quick = within(quick, joined(needed_hz + gated_hz))
            else:
                self._leave_out(gated_hz)
                if not needed_hz:
                    return None
                quick = within(quick, needed_hz)
        wanted = replace(quick, dwell_s=settled_s, step_s=settled_s) if self._slow else quick
        # Where nothing moves, one quick scan is all that it takes.
        if self._time_s(wanted) <= LONGEST_S or not (self._slow or section.input.moves):
            return wanted
        why = f"An average scan that would find it takes {self._time_s(wanted) / 3600:.1f} h."
        self._withhold(needed_hz, why)
        return quick if self._time_s(quick) <= LONGEST_S or not section.input.moves else None

    async def _section(self, parts_hz: list[Range], dwell_s: float) -> AverageSection:
        """A few steps show how long this receiver takes for one."""
        section, meter = self.work.section, self.memory.bench.meter
        step_s, low_hz = 0.0, parts_hz[0][0]
        if not meter.receiver.abilities.parallel_hz:
            trial_hz = (low_hz, section.clip_hz(low_hz + 2 * section.rbw_hz))
            trial = await meter.sweep_range(section, trial_hz, "av", dwell_s)
            step_s = float(np.median(np.diff(trial.time_s)))
        return within(AverageSection(**vars(section), dwell_s=dwell_s, step_s=step_s), parts_hz)

    def _time_s(self, average: AverageSection) -> float:
        return sum(step.time_s for step in self.search.steps(average) if step.stage == "prescan")

    def _leave_out(self, parts_hz: list[Range]) -> None:
        if parts_hz:
            span = format_range(parts_hz[0][0], parts_hz[-1][1])
            text = f"Within {span}, no gated line was sought beneath the pulses."
            self.memory.remarks.departures.append(
                Departure("gated-lines", "CISPR 16-2-3 8.4", text)
            )

    def _withhold(self, parts_hz: list[Range], why: str) -> None:
        span = format_range(parts_hz[0][0], parts_hz[-1][1])
        line = "an intermittent line" if self._slow else "a line"
        self.memory.remarks.findings.append(
            Finding(
                "lines-not-sought",
                f"{self.work.section.input.name}: within {span}, broadband peaks near or over "
                f"the limit could hide {line}. {why}",
                "Use a receiver with a time-domain scan, or measure that range in narrower plans.",
            )
        )

    def _lines_in(self, holds: list[Hold], part_hz: Range) -> list[Suspect]:
        section, frequency_hz = self.work.section, holds[0].frequency_hz
        margin_hz = section.rbw_hz / 4
        part = index_range(frequency_hz, part_hz[0] - margin_hz, part_hz[1] + margin_hz)
        at_hz, level_db = frequency_hz[part], highest_db(holds)[part]
        excess_db = level_db - section.nearby_limit_db(at_hz) + section.later_rise_db
        due = level_db > floor_db(level_db) + LINE_DB
        for index in np.flatnonzero(due).tolist():
            due[index] = (
                level_db[index] > beside_db(at_hz, level_db, index, section.rbw_hz) + LINE_DB
            )
        averaged = any(line.detector == "av" for line in section.lines)
        if averaged:
            # A band's average need not be highest where its peak is.
            due |= (excess_db > excess_db.max() - 1e-9) & (np.ptp(at_hz) > 6 * section.rbw_hz)
        depth_db = GATED_DB if self._quasi_peak_limit else self._depth_db
        excess_db[~due | (excess_db < -depth_db)] = -np.inf
        # At either end it is the skirt of a neighbour, unless the section itself ends there.
        skirts = [
            index
            for index, end_hz in zip((0, len(at_hz) - 1), part_hz, strict=True)
            if end_hz not in (section.start_hz, section.stop_hz)
        ]
        return [
            self._suspect(holds, part.start + int(top), float(-excess_db[top]))
            for top in find_peaks(at_hz, excess_db, section.rbw_hz)
            if top not in skirts
        ]

    def _suspect(self, holds: list[Hold], index: int, margin_db: float) -> Suspect:
        work, section, level_db = self.work, self.work.section, highest_db(holds)
        seen_hz, rbw_hz = float(holds[0].frequency_hz[index]), section.rbw_hz
        centre_hz = line_centre_hz(holds[0].frequency_hz, level_db, seen_hz, rbw_hz)
        peak_db = max(each.level_near_db(seen_hz, rbw_hz) for each in work.timing + work.prescan)
        ambient_db = highest_db(work.ambient)
        near = work.ambient[0].highest_near(seen_hz, rbw_hz)
        swing_db = max(each.max_db[index] - each.min_db[index] for each in holds)
        return Suspect(
            section,
            worst_tuning_hz(section, centre_hz, section.clip_hz(seen_hz)),
            seen_hz,
            tuple(replace(seen, level_db=peak_db) for seen in sightings_at(holds, index)),
            margin_db,
            float(ambient_db[near]),
            on_ambient=bool(on_ambient(work.ambient)[near]),
            noise_db=float(rayleigh_noise_db(work.ambient)[near]),
            intermittent=self._slow or bool(swing_db > UNSTEADY_DB and not section.input.moves),
            period_s=self._cycle_s,
            broadband=True,
            beneath=True,
            detector="av" if any(line.detector == "av" for line in section.lines) else "qp",
            average_db=float(level_db[index]),
        )
