"""Telling the EUT from an ambient by turning the table, which changes only the EUT's level."""

from dataclasses import dataclass, field, replace

import numpy as np

from controller.cispr.final_reading import GUARD_DB
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.stages.ambients import Ambients
from controller.methods.stages.measured import Measured
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.signals import SAME_DB
from controller.methods.stages.timing import SLOW_S
from hal.devices import Detector

# A level that falls this much as the table turns away has a pattern.
FALL_DB = 4.0
AWAY_DEG = (20.0, 45.0, 90.0, 160.0)
# Back at the first azimuth, it reads at most this much lower than before.
RETURN_DB = 1.5
# The search shows a pattern if so many readings lie between `FALL_DB` and this under the highest
# of their height.
GRADED_READINGS, GRADED_DEPTH_DB, SAME_HEIGHT_M = 4, 14.0, 0.1
# What repeats within this time would repeat in a reading with the EUT off too.
SURE_PERIOD_S = 5.0
# Clause 7 is met by an ambient this far under the limit, and under the reading.
UNDER_LIMIT_DB, UNDER_READING_DB = 5.0, 7.0


def can_turn(bench: Bench, section: Section) -> bool:
    return bool(section.input.moves and not section.input.walked and bench.motion.stand.table)


@dataclass(frozen=True)
class Turn:
    """Readings of one frequency, from the azimuth at which the table stands."""

    bench: Bench
    section: Section
    frequency_hz: float
    detector: Detector
    dwell_s: float
    readings_dbuv: list[float] = field(default_factory=list)

    async def read_dbuv(self) -> float:
        meter, at_hz = self.bench.meter, self.frequency_hz
        reading = await meter.read(self.section, at_hz, self.detector, self.dwell_s)
        self.readings_dbuv.append(reading.level_dbuv)
        return reading.level_dbuv

    def _away_deg(self) -> list[float]:
        """Toward the further end of the table's travel."""
        table, home_deg = self.bench.motion.stand.table, self.bench.motion.pose.azimuth_deg
        if table is None or home_deg is None:
            return []
        side = 1 if table.travel.high - home_deg > home_deg - table.travel.low else -1
        return [home_deg + side * away_deg for away_deg in AWAY_DEG]

    async def changes(self, by_db: float) -> bool:
        """Turn away until the level has risen or fallen so much. False if it does neither."""
        level_dbuv = await self.read_dbuv()
        for at_deg in self._away_deg():
            await self.bench.motion.go(Pose(at_deg))
            if abs(await self.read_dbuv() - level_dbuv) > by_db:
                return True
        return False

    async def lowest_dbuv(self, level_dbuv: float, wanted_dbuv: float) -> float | None:
        """Turn away until the level is down to `wanted_dbuv`, and back if it fell at all.

        None unless it fell and returned. An ambient that happens to leave does not return.
        """
        motion, home_deg = self.bench.motion, self.bench.motion.pose.azimuth_deg
        if not (azimuths_deg := self._away_deg()):
            return None
        levels_dbuv: dict[float, float] = {}
        for at_deg in azimuths_deg:
            await motion.go(Pose(at_deg))
            levels_dbuv[at_deg] = await self.read_dbuv()
            if levels_dbuv[at_deg] <= wanted_dbuv:
                break
        at_deg = min(levels_dbuv, key=levels_dbuv.__getitem__)
        if levels_dbuv[at_deg] > level_dbuv - FALL_DB:
            return None
        await motion.go(Pose(home_deg))
        if await self.read_dbuv() < level_dbuv - RETURN_DB:
            return None
        if len(levels_dbuv) <= 2:
            return levels_dbuv[at_deg]
        # The way was long enough for an ambient to leave and to come again.
        await motion.go(Pose(at_deg))
        lowest_dbuv = max(levels_dbuv[at_deg], await self.read_dbuv())
        return lowest_dbuv if lowest_dbuv <= level_dbuv - FALL_DB else None


async def attribute(bench: Bench, measured: Measured, ambients: Ambients) -> None:
    """Straight after a final that would fail, unless it is plainly no passing ambient."""
    suspect, final = measured.suspect, measured.final
    failing = [
        (seen, emission.evidence.limit_db - measured.correction_db)
        for seen, emission in zip(final.observations, measured.emissions(bench.meter), strict=True)
        if emission.margin_db < 0 and emission.evidence.limit_db > suspect.ambient_db
    ]
    section, known = suspect.section, suspect.passing_db is not None
    if not failing or final.vanished:
        return
    if not known and not (can_turn(bench, section) and _may_be_passing(measured)):
        return
    if can_turn(bench, section):
        seen, limit_dbuv = failing[0]
        turn = Turn(bench, section, final.frequency_hz, seen.detector, seen.dwell_s)
        wanted_dbuv = seen.level_dbuv - FALL_DB
        if known:
            wanted_dbuv = min(limit_dbuv - UNDER_LIMIT_DB, seen.level_dbuv - UNDER_READING_DB)
        # The highest of a long watch is more than one reading can be expected to repeat.
        lowest_dbuv = await turn.lowest_dbuv(float(np.median(seen.readings_dbuv)), wanted_dbuv)
        await bench.motion.go(final.pose)
        if lowest_dbuv is not None:
            measured.source, measured.turned_dbuv = "turns", {seen.detector: lowest_dbuv}
            return
    always = ambients.was_always_there(ambients.run_at(suspect.seen_hz))
    always &= final.peak_dbuv + measured.correction_db < suspect.seen.level_db + SAME_DB
    measured.source = "constant" if always and not known else "open"


def _may_be_passing(measured: Measured) -> bool:
    suspect = measured.suspect
    if SLOW_S <= measured.final.period_s <= SURE_PERIOD_S:
        return False
    # More than a search usually adds to the prescan, or than a final adds to the search.
    peak_db = measured.final.peak_dbuv + measured.correction_db
    rose = peak_db > min(suspect.seen.level_db + GUARD_DB, measured.final.sought_db + SAME_DB)
    return (
        suspect.broadband
        or (rose and not suspect.drifting)
        or not (suspect.drifting or _shows_pattern(suspect))
    )


def _shows_pattern(suspect: Suspect) -> bool:
    """At one height, an ambient that comes and goes has two levels and none between."""
    if (samples := suspect.samples) is None or not len(samples.level_db):
        return False
    least_db = max(suspect.background_db + FALL_DB, samples.level_db.max() - GRADED_DEPTH_DB)
    places = 2 * np.round(np.nan_to_num(samples.height_m) / SAME_HEIGHT_M) + samples.vertical
    graded = 0
    for place in np.unique(places):
        level_db = samples.level_db[places == place]
        graded += int(((level_db > least_db) & (level_db < level_db.max() - FALL_DB)).sum())
    return graded >= GRADED_READINGS


def with_passing(suspect: Suspect, ambients: Ambients) -> Suspect:
    """With the level of any ambient that comes and goes at its frequency."""
    index = int(np.abs(ambients.frequency_hz - suspect.seen_hz).argmin())
    level_db = float(ambients.passing_db[max(0, index - 1) : index + 2].max())
    return replace(suspect, passing_db=level_db) if np.isfinite(level_db) else suspect
