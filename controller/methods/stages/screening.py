"""Setting plain ambients aside before the finals. Their ranges are masked, and never pass."""

from dataclasses import dataclass

import numpy as np

from controller.cispr.masking import Mask
from controller.cispr.units import format_frequency
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.tasks import now_s
from controller.methods.stages.ambients import (
    FADING_DB,
    PLAINLY_OVER_DB,
    Ambients,
    bridged,
    inside,
    is_band,
    runs,
    widened,
)
from controller.methods.stages.final import PEAK_DWELL_S
from controller.methods.stages.memory import Work
from controller.methods.stages.reduction import Suspect, reduce, sightings_at
from controller.methods.stages.signals import SAME_DB
from controller.methods.stages.timing import ABOVE_NOISE_DB, watch_s
from controller.methods.stages.turning import (
    FALL_DB,
    SURE_PERIOD_S,
    UNDER_LIMIT_DB,
    Turn,
    can_turn,
    with_passing,
)
from controller.methods.stages.watch import DWELL_S

# Pulses at the mains' rate have a peak at most this far over their quasi-peak.
PULSE_CREST_DB = 14.0
GLANCE_S = 0.5
# The peaks of a transmitter's channel differ by less than this from one glance to the next.
LEVEL_DB = 1.5


@dataclass(frozen=True)
class Screening:
    """Of one section, after its prescan."""

    bench: Bench
    work: Work
    ambients: Ambients

    async def masks(self, resolvable_hz: list[tuple[float, float]]) -> list[Mask]:
        """Those in `resolvable_hz` are left to their finals, which a narrower bandwidth clears."""
        ambients = self.ambients

        def steady(by_db: float) -> list[tuple[slice, Mask]]:
            both = ((run, ambients.mask(run)) for run in ambients.steady(by_db))
            return [
                (run, mask)
                for run, mask in both
                if not any(low <= mask.frequency_hz <= high for low, high in resolvable_hz)
            ]

        # While a pass is possible, whatever a final might show to be under the limit gets one.
        no_pass = False
        for run, mask in sorted(steady(PLAINLY_OVER_DB), key=lambda each: is_band(each[0])):
            no_pass = no_pass or not await self._is_pulsed(run, mask)
        # A band's peaks lie to both sides of the limit, and each would need a search.
        bands = [mask for run, mask in steady(-UNDER_LIMIT_DB) if is_band(run)]
        found = list(dict.fromkeys([*(mask for _, mask in steady(0.0)), *bands])) if no_pass else []
        for run in ambients.unscanned():
            if await self._is_passing(run, no_pass):
                found.append(ambients.mask(run, comes_and_goes=True))
        return found

    async def _is_pulsed(self, run: slice, mask: Mask) -> bool:
        """Such an ambient may be under the limit with the limit's own detectors."""
        section, meter, at_hz = self.work.section, self.bench.meter, mask.frequency_hz
        excess_db = mask.ambient_db - section.lowest_limit_at_db(at_hz)
        weighted = [line for line in section.lines if line.detector != "peak"]
        if not is_band(run) or len(weighted) < len(section.lines):
            return False
        if excess_db > PULSE_CREST_DB and all(line.detector == "qp" for line in weighted):
            return False
        if any(line.detector not in meter.receiver.abilities.detectors for line in weighted):
            return False
        await self.bench.connect(section.input)
        peak_dbuv = (await meter.read(section, at_hz, "peak", PEAK_DWELL_S)).level_dbuv
        for line in weighted:
            reading = await meter.read(section, at_hz, line.detector, DWELL_S)
            level_db = mask.ambient_db - (peak_dbuv - reading.level_dbuv)
            if level_db > line.level_db(np.array([at_hz]))[0]:
                return False
        return True

    async def _is_passing(self, run: slice, no_pass: bool) -> bool:
        """An ambient that comes and goes, whether or not the scan with the EUT off met it."""
        ambients, section = self.ambients, self.work.section
        over = bool((ambients.on_db > ambients.limit_db)[run].any())
        if not (over or no_pass):
            return False
        known, channel = ambients.fills_passing(run), ambients.is_channel(run)
        if known and channel and not ambients.was_always_there(run):
            return True
        heard = section.input.kind == "antenna" and not section.input.walked
        likely = channel and heard and (over or ambients.is_allocated(run))
        if not ((known and over) or likely) or ambients.was_always_there(run):
            return False
        steady_db = np.max([each.steady_db for each in ambients.on], axis=0)[run]
        # Short bursts are left to the stages that time them.
        if not channel and steady_db.max() < ambients.on_db[run].max() - ABOVE_NOISE_DB:
            return False
        return not await self._turns((run.start + run.stop - 1) // 2, known)

    async def _turns(self, index: int, known: bool) -> bool:
        """True also if it comes in bursts, or if there is no table to test it by."""
        bench, section = self.bench, self.work.section
        at_hz = section.clip_hz(float(self.ambients.frequency_hz[index]))
        seen = sightings_at(list(self.ambients.on), index)[0]
        bench.journal.stage("maximize", f"telling {format_frequency(at_hz)} from an ambient")
        await bench.connect(section.input)
        await bench.motion.go(seen.pose)
        cycle_s = bench.meter.cycle_s[section]
        turn = Turn(bench, section, at_hz, "peak", max(GLANCE_S, cycle_s))
        least_dbuv = seen.level_db - section.correction_at_db(at_hz) - FADING_DB
        if (level_dbuv := await turn.read_dbuv()) < least_dbuv:
            end_s = now_s() + watch_s(cycle_s)
            while (level_dbuv := await turn.read_dbuv()) < least_dbuv:
                if now_s() > end_s:
                    return False
            end_s = now_s() + SURE_PERIOD_S
            while now_s() < end_s:
                if (level_dbuv := await turn.read_dbuv()) < least_dbuv:
                    return True
        if not can_turn(bench, section):
            return True
        del turn.readings_dbuv[:-1]
        if await turn.lowest_dbuv(level_dbuv, level_dbuv - FALL_DB) is not None:
            return True
        # Sources that overlap fill each other's nulls. An ambient is level while it is there.
        there_dbuv = [each for each in turn.readings_dbuv if each > level_dbuv - FALL_DB]
        return not known and max(there_dbuv) - min(there_dbuv) > LEVEL_DB

    def suspects(self) -> list[Suspect]:
        """Those outside the masks, and what the EUT adds to a steady ambient inside them."""
        work, ambients, at_hz = self.work, self.ambients, self.ambients.frequency_hz
        masked = inside(at_hz, work.masks)
        passing = inside(at_hz, [each for each in work.masks if each.comes_and_goes])
        added = ambients.added(SAME_DB) & ~passing
        hidden = masked & ~added
        # Their skirts, down to the noise, would be peaks of their own.
        low = ambients.on_db <= ambients.high_db
        alike = low & (ambients.on_db < ambients.off_db + ABOVE_NOISE_DB)
        for run in runs(masked):
            skirts = widened(run)
            hidden[skirts] |= (low if passing[run].any() else alike)[skirts]
        # An ambient that has left hides nothing, and one that stays is no part of the noise floor.
        left_out = np.isfinite(ambients.passing_db)
        for run in runs(hidden, apart_points=1):
            left_out[run.start + 2 : max(run.start, run.stop - 2)] = True
        off = bridged(work.ambient, left_out)
        timing, prescan = (bridged(each, hidden) for each in (work.timing, work.prescan))
        return [
            with_passing(each, ambients)
            for each in reduce(work.section, off, timing, prescan)
            if not hidden[np.abs(at_hz - each.seen_hz).argmin()]
        ]
