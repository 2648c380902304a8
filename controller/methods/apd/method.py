"""The amplitude probability distribution above 1 GHz: CISPR 16-2-3 7.3.6.5 and annex E.

A survey with the peak detector finds each emission and its worst position. Those that are over
the lower limit are then sampled there.
"""

import asyncio
from collections.abc import Callable
from dataclasses import replace

from controller.cispr.ambient import due_to_eut
from controller.cispr.apd import least_samples
from controller.cispr.bands import BAND_E
from controller.cispr.final_reading import Doubt, FinalReading, judge_final
from controller.cispr.limits import LimitSet, Span
from controller.cispr.outcome import Departure, Emission, Finding, Json, Outcome, rounded
from controller.cispr.units import format_frequency
from controller.cispr.verdict import Judgement
from controller.errors import InputError
from controller.methods.above_1ghz import BeamSurveys
from controller.methods.apd.plan import AMBIENT_BELOW_LIMIT_DB, ApdKeys
from controller.methods.apd.sampling import (
    NEAR_DB,
    STEP_HZ,
    Target,
    hidden_lines,
    highest_db,
    peak_db,
    sample,
    targets,
)
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.journal import Checkpoint
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.stages.life import Life
from controller.methods.stages.needs import life_needs
from controller.methods.stages.parts import absorb
from hal.devices import NoAnswer, Sampler

# An emission that is this far under its peak in the survey is not the one that was found.
GONE_DB = 6.0
MEANING = (
    "Each point of an APD is one instant of the envelope in 1 MHz (zero span, sample detector), "
    "at least 2 µs from the next. The time between points is not seen, as it would be by a "
    "CISPR 16-1-1 APD function."
)
_OVERLOAD = Judgement(
    "inconclusive",
    "overload",
    "The reference level could not be set 5 dB over the peak.",
    "Put an attenuator ahead of the receiver, and measure again.",
)
_GONE = Judgement(
    "inconclusive",
    "vanished",
    "The emission that the survey found was not there for its APD.",
    "Declare eut.cycle or a drift_span, and measure again.",
)
_AMBIENT = Judgement(
    "inconclusive",
    "ambient",
    "The ambient masks its APD.",
    "Measure closer, or at an hour when the ambient is quiet.",
)
_PEAK = Doubt(
    "not-repeated",
    "Its peak was over the peak limit at times, though not for its final reading.",
    "Declare eut.cycle, and repeat.",
)


def _at_level(span: Span, level_db: float) -> Span:
    return replace(span, segment=replace(span.segment, start_db=level_db, stop_db=level_db))


def _lies_in(found: Emission, section: Section) -> bool:
    within = section.start_hz <= found.frequency_hz <= section.stop_hz
    return within and found.details["input"] == section.input.name


class ApdPlan(ApdKeys):
    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> "Apd":  # type: ignore[override]
        receiver = bench.meter.receiver
        if BAND_E.rbw_hz not in receiver.abilities.bandwidths_hz or not isinstance(
            receiver, Sampler
        ):
            raise InputError(
                "An APD needs a 1 MHz bandwidth and a sample detector, and this receiver lacks "
                "one of them. Use another."
            )
        if self.average_sweep and "av" not in receiver.abilities.detectors:
            raise InputError("average_sweep: this receiver has no average detector. Use another.")
        return Apd(bench, self, super().prepare(bench, lambda _: self.screen()))


class Apd:
    def __init__(self, bench: Bench, plan: ApdKeys, survey: BeamSurveys) -> None:
        self._bench, self._plan, self._survey = bench, plan, survey
        self._life = Life(bench, plan.eut)
        self._rows: list[Json] = []
        self._unmeasured = 0

    def steps(self) -> list[Step]:
        return [*self._survey.steps(), self._sampling(self._plan.expected_suspects)]

    def _sampling(self, count: int) -> Step:
        plan = self._plan
        each_s = (1.25 * plan.measuring_time_s + 1) * (1 + (plan.drift_span_hz or 0) / STEP_HZ)
        time_s = plan.eut.warm_up_s + count * (each_s + 30)
        return Step(
            "final",
            "Take the APD of each high peak",
            time_s,
            tuple(dict.fromkeys(each.input for each in self._survey.surveys.fitted.sections)),
            power=("on", "off"),
            asks=life_needs(plan.eut, named=plan.eut.marker_hz is not None),
            only_if="a peak is high enough for an APD",
        )

    async def run(self, outcome: Outcome) -> None:
        found = Outcome()
        try:
            await self._survey.run(found)
        finally:
            # An average only says where to sample.
            averages = [each for each in found.emissions if each.evidence.limit_detector == "av"]
            found.emissions = [e for e in found.emissions if e.evidence.limit_detector != "av"]
            emissions = [shown for each in found.emissions if (shown := self._as_peak(each))]
            absorb(outcome, replace(found, emissions=emissions, judged_hz=[]), "", {})
            # Another limit may judge these by their peaks.
            dropped = [each for each in found.emissions if self._as_peak(each) is None]
            outcome.details["peak_finals"] = [each.as_json() for each in dropped]
        kept = self._bench.journal.next_part()
        chosen = self._choose(found, averages, outcome)
        try:
            if chosen and all(each.code != "no-proof-of-life" for each in found.findings):
                await self._measure(chosen, kept)
            outcome.judged_hz += found.judged_hz
        finally:
            self._record(outcome)

    def _as_peak(self, found: Emission) -> Emission | None:
        """What is over the lower level is for its APD to judge, and for the peak limit."""
        if peak_db(found) <= found.evidence.limit_db:
            return found
        if (own_db := self._plan.peak_limit_db) is None:
            return None
        level_db = peak_db(found)
        doubt = replace(_PEAK, higher_db=highest_db(found) - level_db)
        reading = replace(found.final, level_db=level_db, vanished=False, shortfall_db=0, sank_db=0)
        return found.rejudged(reading.doubted(doubt), _at_level(found.span, own_db))

    def _choose(self, found: Outcome, averages: list[Emission], outcome: Outcome) -> list[Target]:
        excess_db = self._plan.peak_excess_db
        over = [e for e in found.emissions if highest_db(e) > e.evidence.limit_db]
        due = [e for e in over if highest_db(e) > e.evidence.limit_db + excess_db]
        outcome.departures += [
            Departure(
                "no-apd",
                "CISPR 16-2-3 7.3.6.5",
                f"The peak at {format_frequency(each.frequency_hz)} is over the APD limit by less "
                f"than peak_excess_db, {excess_db:g} dB, and had no APD.",
            )
            for each in over
            if highest_db(each) <= each.evidence.limit_db + excess_db
        ]
        chosen = []
        for section in self._survey.surveys.fitted.sections:
            own = [each for each in due if _lies_in(each, section)]
            due = [each for each in due if not _lies_in(each, section)]
            chosen += targets(self._plan, own, section, found)
            chosen += hidden_lines([e for e in averages if _lies_in(e, section)], chosen, section)
        return sorted(chosen, key=lambda each: (-highest_db(each.emission), each.frequencies_hz))

    async def _measure(self, chosen: list[Target], kept: dict[str, Checkpoint]) -> None:
        bench, life = self._bench, self._life
        bench.journal.begin([self._sampling(self._plan.expected_suspects)])
        bench.journal.stage("warm-up")
        await bench.power(True)
        await asyncio.sleep(self._plan.eut.warm_up_s)
        life.marker = next(filter(None, (s.marker for s in self._survey.surveys.surveys)), None)
        await life.check("before the APD")
        failed = []
        for number, target in enumerate(chosen):
            bench.journal.expect("final", self._sampling(len(chosen) - number).time_s)
            if (key := target.key) in kept:
                about = kept[key].about
            elif life.failure:
                break
            else:
                about = await self._cover(target)
                # Silence may be why it passed, so only what life follows is kept.
                if not await life.check("after an APD"):
                    break
                await bench.journal.keep({key: Checkpoint(about)})
            rows = [dict(row) for row in about["rows"]]
            self._rows += rows
            self._unmeasured += about["unmeasured"]
            failed += [(target, row) for row in rows if row["verdict"] == "fail"]
        await self._confirm(failed)

    async def _cover(self, target: Target) -> Json:
        bench, plan, section = self._bench, self._plan, target.section
        await bench.connect(section.input)
        await bench.motion.go(target.pose)
        waiting, rows = list(target.frequencies_hz), list[Json]()
        seen_hz = set(map(round, waiting))
        while waiting and len(self._rows) + len(rows) < plan.max_frequencies * len(plan.pairs):
            at_hz = waiting.pop(0)
            bench.journal.stage("final", f"APD at {format_frequency(at_hz)}")
            rows += (new := await self._take(target, at_hz))
            near = any(row["apd_level_db"] > row["limit_db"] - NEAR_DB for row in new)
            if near and len(target.frequencies_hz) > 1 and at_hz in target.frequencies_hz:
                halves_hz = {round(section.clip_hz(at_hz + s * STEP_HZ / 2)) for s in (-1, 1)}
                waiting += sorted(halves_hz - seen_hz)
                seen_hz |= halves_hz
        top_db = max((row["peak_db"] for row in rows), default=0.0)
        for row in rows:
            if row["verdict"] == "pass" and (doubt := self._doubt(target.emission, row, top_db)):
                row.update(vars(doubt))
        return {"rows": rows, "unmeasured": len(waiting)}

    def _doubt(self, found: Emission, row: Json, top_db: float) -> Judgement | None:
        """About a row that passes. `top_db` is the highest peak in any of the emission's rows."""
        # The survey could not find the EUT's worst position beneath such an ambient.
        masked = found.details["ambient_peak_db"] > found.evidence.limit_db
        if masked and highest_db(found) > row["limit_db"]:
            return _AMBIENT
        # The peaks around a hidden line are not its own.
        own_top_db = (
            found.evidence.level_db if found.evidence.detector == "av" else highest_db(found)
        )
        if top_db < own_top_db - GONE_DB:
            return _GONE
        # The level of an APD is no steadier than its peak was.
        seen = found.final
        sampled = FinalReading(seen.frequency_hz, 0.0, "peak", seen.rbw_hz, seen.cispr_rbw_hz)
        sampled = replace(
            sampled,
            level_db=min(row["apd_level_db"], row["limit_db"]),
            unsteady_rule=seen.unsteady_rule,
            sank_db=seen.sank_db,
        )
        limit = _at_level(found.span, row["limit_db"] - found.span.offset_db)
        if (judgement := judge_final(sampled, limit)).verdict != "pass":
            return judgement
        own_db = self._plan.peak_limit_db
        if own_db is not None and peak_db(found) <= own_db + found.span.offset_db < row["peak_db"]:
            return _PEAK.judgement
        return None

    async def _take(self, target: Target, at_hz: float) -> list[Json]:
        plan, meter, pose = self._plan, self._bench.meter, await self._bench.motion.locate()
        sampled = await sample(meter, plan, target, at_hz)
        apd, rows = sampled.distribution, []
        overload = sampled.overload or target.section.input.name in meter.compressed
        decades = [p for n in range(1, 7) if least_samples(p := 10.0**-n) <= apd.count]
        for pair in plan.pairs:
            limit_db = pair.level_db + target.emission.span.offset_db
            level_db, probability = apd.level_db(pair.probability), apd.probability(limit_db)
            result = (
                {"level_db": rounded(level_db), "margin_db": rounded(limit_db - level_db)}
                if plan.apd_method == 1
                else {"probability": float(f"{probability:.4g}")}
            )
            rows.append(
                {
                    "frequency_hz": round(at_hz),
                    "input": target.section.input.name,
                    "limit_db": rounded(limit_db),
                    "limit_probability": pair.probability,
                    **result,
                    "apd_level_db": rounded(level_db),
                    "peak_db": rounded(sampled.peak_db),
                    "samples": apd.count,
                    "time_s": rounded(sampled.time_s),
                    "attenuation_db": meter.front(target.section, at_hz).attenuation_db,
                    "correction_db": rounded(target.section.correction_at_db(at_hz)),
                    "curve": [[p, rounded(apd.level_db(p))] for p in (0.5, *decades)],
                    "azimuth_deg": rounded(pose.azimuth_deg),
                    "height_m": rounded(pose.height_m),
                    "polarization": pose.polarization,
                    **vars(_OVERLOAD if overload else apd.judge(limit_db, pair.probability)),
                }
            )
        return rows

    async def _confirm(self, failed: list[tuple[Target, Json]]) -> None:
        """An ambient that takes a tenth of the allowed time already counts."""
        bench, off = self._bench, True
        bench.journal.stage("confirm")
        try:
            await bench.power(False)
        except NoAnswer:
            off = False
        for target, row in failed:
            ambient_db = target.emission.details["ambient_peak_db"]
            if off:
                await bench.connect(target.section.input)
                await bench.motion.go(target.section.input.pose_for_ambient(target.pose))
                quiet = await sample(bench.meter, self._plan, target, row["frequency_hz"])
                ambient_db = quiet.distribution.level_db(row["limit_probability"] / 10)
            row["ambient_db"] = rounded(ambient_db)
            levels_db = row["apd_level_db"], ambient_db, row["limit_db"]
            if not due_to_eut(*levels_db, AMBIENT_BELOW_LIMIT_DB):
                row.update(vars(_AMBIENT))

    def _record(self, outcome: Outcome) -> None:
        rows = sorted(self._rows, key=lambda row: (row["frequency_hz"], row["limit_db"]))
        outcome.details |= {"apd": rows, "apd_method": self._plan.apd_method}
        outcome.details.setdefault("proof_of_life", []).extend(self._life.checks)
        outcome.checks += [row["verdict"] for row in rows]
        outcome.notes += ["The limits are the plan's own.", *[MEANING] * bool(rows)]
        outcome.findings += filter(None, [self._life.failure])
        outcome.findings += [
            Finding(r["code"], f"{format_frequency(r['frequency_hz'])}: {r['reason']}", r["advice"])
            for r in rows
            if r["verdict"] == "inconclusive"
        ]
        outcome.notes += [
            f"At {format_frequency(row['frequency_hz'])}, {row['limit_db']:.1f} dBµV/m is exceeded "
            f"with a probability of more than {row['limit_probability']:g}."
            for row in [row for row in rows if row["verdict"] == "fail"][:5]
        ]
        if self._unmeasured:
            reason = f"{self._unmeasured} frequencies over or near the limit had no APD."
            outcome.findings.append(Finding("too-many-suspects", reason, "Raise max_frequencies."))
