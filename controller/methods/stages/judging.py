"""From final readings and held sweeps to the outcome."""

from dataclasses import dataclass, field, replace

from controller.cispr.ambient import SUITABLE_BELOW_LIMIT_DB
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Emission, Finding, Json, Outcome, Role, Spectrum, rounded
from controller.cispr.peaks import find_peaks
from controller.cispr.trace import Trace
from controller.cispr.units import Floats, format_frequency, format_range
from controller.cispr.verdict import Evidence, Judgement, judge
from controller.methods.equipment.meter import Meter
from controller.methods.equipment.motion import view_deg
from controller.methods.equipment.section import Section
from controller.methods.stages.final import SLACK_DB, Final, Observation
from controller.methods.stages.holds import Hold, floor_db, highest_db
from controller.methods.stages.reduction import SAME_DB, Suspect
from controller.methods.stages.selection import GUARD_DB
from hal.devices import Detector

UNSETTLED = Judgement(
    "inconclusive",
    "unsettled",
    "Its level was still rising after ten minutes.",
    "Give the EUT a longer warm_up.",
)
SANK = Judgement(
    "inconclusive",
    "unsettled",
    "It was over the limit before it settled under it.",
    "Give the EUT a longer warm_up. If the level comes back, declare eut.cycle.",
)


@dataclass(eq=False)
class Measured:
    suspect: Suspect
    final: Final
    # How far the EUT then stood from its level before the first interruption.
    drift_db: float = 0.0
    # The same readings with the EUT off, where they were taken.
    off_dbuv: dict[Detector, float] = field(default_factory=dict)
    # It had gone before the EUT was switched off.
    left_early: bool = False

    @property
    def correction_db(self) -> float:
        return self.suspect.section.correction_at_db(self.final.frequency_hz)

    @property
    def level_db(self) -> float:
        return self.final.observations[0].level_dbuv + self.correction_db

    @property
    def clearly_eut(self) -> bool:
        return not (self.suspect.like_ambient or self.suspect.on_ambient or self.final.vanished)

    @property
    def surely_eut(self) -> bool:
        """Or surely masked: either way, a last look with the EUT on would add nothing."""
        suspect = self.suspect
        return suspect.turns_with_eut or suspect.like_ambient

    @property
    def kind(self) -> str:
        """CISPR 16-2-3 clause 4."""
        if not self.suspect.broadband:
            return "narrowband"
        # 4.1: pulses that repeat at 1 Hz or more are continuous disturbance.
        rare = self.suspect.intermittent and not 0 < self.final.period_s <= 1.0
        return "broadband-discontinuous" if rare else "broadband"

    def emissions(self, meter: Meter) -> list[Emission]:
        return [self._emission(each, meter) for each in self.final.observations]

    def _ambient_db(self, detector: Detector) -> float:
        """An ambient that has fallen since its scan may still have been there for the reading."""
        if detector not in self.off_dbuv:
            return self.suspect.ambient_db
        fall_db = self.suspect.ambient_db - (self.off_dbuv["peak"] + self.correction_db)
        counted_db = fall_db if self.suspect.on_ambient and fall_db > SAME_DB else 0.0
        return self.off_dbuv[detector] + self.correction_db + counted_db

    @property
    def gone(self) -> str:
        level = f"{self.final.sought_db:.1f} {self.suspect.section.unit.label}"
        return f"A peak of {level} was gone when it came to its final reading."

    def _judgement(self, evidence: Evidence, seen: Observation) -> Judgement:
        judgement = judge(evidence)
        whose = "Find out whether it was the EUT or a passing ambient, and measure again."
        if judgement.verdict == "fail" and self.left_early:
            reason = "It was over the limit, but had gone before the EUT was switched off."
            return Judgement("inconclusive", "transient", reason, whose)
        if judgement.verdict != "pass" and judgement.code != "bandwidth":
            return judgement
        margin_db = evidence.limit_db - evidence.level_db
        sought_margin_db = evidence.limit_db - self.final.sought_db
        if self.final.vanished and sought_margin_db < (
            0 if self.suspect.like_ambient else GUARD_DB
        ):
            return Judgement("inconclusive", "vanished", self.gone, whose)
        if margin_db < seen.shortfall_db:
            reason = (
                f"The search saw it {seen.shortfall_db + SLACK_DB:.1f} dB higher than the final."
            )
            return Judgement(
                "inconclusive", "not-repeated", reason, "Declare eut.cycle, and repeat."
            )
        if seen.rule == "unsettled":
            return UNSETTLED
        # 6.4.1 takes the settled level, but KS X 3141 clause 6 the highest.
        top_db = max(seen.readings_dbuv) + self.correction_db
        if seen.rule == "settled" and top_db > evidence.limit_db:
            return SANK
        if margin_db < (loss_db := self.suspect.section.search_loss_db):
            reason = f"Between the positions that were tried, it may be {loss_db:.1f} dB higher."
            return Judgement("inconclusive", "coarse-search", reason, "Search in finer steps.")
        return judgement

    def _emission(self, seen: Observation, meter: Meter) -> Emission:
        section, final = self.suspect.section, self.final
        line = next(line for line in section.lines if line.detector == seen.limit_detector)
        limit_db, span = line.at(final.frequency_hz)
        level_db, ambient_db = seen.level_dbuv + self.correction_db, self._ambient_db(seen.detector)
        evidence = Evidence(
            level_db=level_db,
            detector=seen.detector,
            limit_db=limit_db,
            limit_detector=line.detector,
            rbw_hz=section.rbw_hz,
            cispr_rbw_hz=section.band.rbw_hz,
            ambient_below_limit_db=span.segment.ambient_below_limit_db,
            ambient_db=ambient_db,
            overload=seen.overload or section.input.name in meter.compressed,
        )
        confirmed = seen.detector in self.off_dbuv
        details: Json = {
            "input": section.input.name,
            "origin": "ambient" if confirmed and level_db < ambient_db + SAME_DB else "eut",
            "reading_db": rounded(seen.level_dbuv),
            "reading_unit": "dBuV",
            "corrections": section.input.chain.terms(final.frequency_hz),
            "readings_dbuv": [rounded(level) for level in seen.readings_dbuv],
            "dwell_s": rounded(seen.dwell_s),
            "spike_left_out": seen.rule == "spike",
            "unsteady_rule": seen.rule,
            "kind": self.kind,
            "drifting": self.suspect.drifting,
            "attenuation_db": final.front.attenuation_db,
            "preamp": final.front.preamp,
            "peak_db": rounded(final.peak_dbuv + self.correction_db),
            "prescan_db": rounded(self.suspect.seen.level_db),
            "sought_db": rounded(final.sought_db),
            "search_loss_db": rounded(section.search_loss_db),
            "period_s": rounded(final.period_s) or None,
            "ambient_confirmed": confirmed,
            "ambient_peak_db": rounded(self._ambient_db("peak")),
            "off_db": {k: rounded(v + self.correction_db) for k, v in self.off_dbuv.items()},
        }
        if final.drives_off:
            details["drives_off"] = list(final.drives_off)
        pose, is_loop = final.pose, section.input.kind == "loop"
        orientation_deg = view_deg(pose.polarization) if is_loop and pose.polarization else None
        return Emission(
            final.frequency_hz,
            section.unit,
            evidence,
            self._judgement(evidence, seen),
            span,
            pose.azimuth_deg,
            pose.height_m,
            None if is_loop else pose.polarization,
            details,
            {"line": section.input.line, "orientation_deg": orientation_deg},
            self.suspect.samples,
        )


def record_limits(outcome: Outcome, limits: LimitSet, sections: list[Section]) -> None:
    outcome.note_limits(limits)
    # The lines of one network share their limits.
    for section in {(s.input.device, s.start_hz): s for s in sections}.values():
        outcome.notes += [note for part in section.input.chain.parts for note in part.notes]
        for line in section.lines:
            # Named bands lie apart, or one upon another, and are drawn each by itself.
            apart = any(span.segment.name for span in line.spans)
            for piece in [replace(line, spans=(s,)) for s in line.spans] if apart else [line]:
                corners = piece.corners(limits.id, section.start_hz, section.stop_hz)
                outcome.spectra.append(Spectrum("limit", corners))


def finals(outcome: Outcome, measured: list[Measured], meter: Meter) -> list[Emission]:
    """Their emissions. What there is to remark on them goes into `outcome`."""
    found = []
    for each in measured:
        emissions = each.emissions(meter)
        found += emissions
        at = format_frequency(each.final.frequency_hz)
        if any(emission.details["spike_left_out"] for emission in emissions):
            outcome.notes.append(f"At {at}, one isolated spike in a minute was left out.")
        if each.final.vanished and all(e.judgement.code != "vanished" for e in emissions):
            outcome.notes.append(f"{at}: {each.gone}")
        if each.suspect.drifting:
            outcome.notes.append(f"The line at {at} drifts, and was followed.")
    if off := dict.fromkeys(name for each in measured for name in each.final.drives_off):
        outcome.notes.append(f"Drives switched off for the final readings: {', '.join(off)}.")
    return found


def record_left_out(outcome: Outcome, left_out: list[Suspect]) -> None:
    if left_out:
        listed = ", ".join(format_frequency(suspect.frequency_hz) for suspect in left_out[:5])
        outcome.findings.append(
            Finding(
                "too-many-suspects",
                f"{len(left_out)} peaks near or over the limit had no final reading, the worst at "
                f"{listed}.",
                "Raise max_suspects in the plan.",
            )
        )


def record_holds(outcome: Outcome, section: Section, role: Role, holds: list[Hold]) -> None:
    for polarization in dict.fromkeys(each.polarization for each in holds):
        level_db = highest_db([each for each in holds if each.polarization == polarization])
        name = " ".join(filter(None, (section.input.name, polarization)))
        trace = Trace(name, holds[0].frequency_hz, level_db, section.unit, "peak", section.rbw_hz)
        outcome.spectra.append(Spectrum(role, trace))


def record_conditions(
    outcome: Outcome, section: Section, ambient: list[Hold], meter: Meter, rise_db: float
) -> None:
    """`rise_db` is how much the noise rose after the ambient scan, to cure an overload."""
    frequency_hz, ambient_db = ambient[0].frequency_hz, highest_db(ambient)
    limit_db = section.lowest_limit_db(frequency_hz)
    buried_hz = frequency_hz[floor_db(ambient_db) + rise_db > limit_db]
    if len(buried_hz):
        outcome.findings.append(
            Finding(
                "noise-floor",
                f"The noise floor is over the limit within {format_range(*buried_hz[[0, -1]])}.",
                "Use a preamplifier or less attenuation, or measure closer.",
            )
        )
    record_high_ambients(outcome, section, frequency_hz, ambient_db)
    if section in meter.overloaded:
        outcome.findings.append(
            Finding(
                "overload",
                f"{section.label}: the receiver was overloaded with all its attenuation.",
                "Put an attenuator or a filter ahead of it, and measure again.",
            )
        )
    if section.input.name in meter.compressed:
        outcome.findings.append(
            Finding(
                "compression",
                f"{section.input.name}: the preamplifier came near its compression level, where it "
                "reads low and makes signals of its own.",
                "Measure without it, or put an attenuator or a filter ahead of it.",
            )
        )


def record_high_ambients(
    outcome: Outcome, section: Section, frequency_hz: Floats, ambient_db: Floats
) -> None:
    limit_db = section.lowest_limit_db(frequency_hz)
    excess_db = ambient_db - limit_db
    high = [
        int(index)
        for index in find_peaks(frequency_hz, excess_db, section.rbw_hz)
        if excess_db[index] > -SUITABLE_BELOW_LIMIT_DB
    ]
    outcome.details.setdefault("high_ambients", []).extend(
        {
            "frequency_hz": round(frequency_hz[index]),
            "level_db": rounded(ambient_db[index]),
            "limit_db": rounded(limit_db[index]),
            "unit": section.unit.value,
        }
        for index in sorted(high[:200])
    )
    if high:
        outcome.notes.append(
            f"{section.label}: the ambient is not 6 dB under the limit at {len(high)} "
            f"frequencies, the worst being {format_frequency(frequency_hz[high[0]])}."
        )
