"""Radiated power by substitution: the plan of CISPR 16-2-3 7.4 and 7.5.4, and its surveys."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Literal, cast

import numpy as np
from pydantic import Field

from controller.cispr import substitution as rules
from controller.cispr.bands import BAND_CD, BAND_E
from controller.cispr.final_reading import GUARD_DB
from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.outcome import Departure, Emission, Finding, Outcome
from controller.cispr.peaks import SEPARATION_RBW
from controller.cispr.ranges import uncovered
from controller.cispr.units import format_range
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Procedure, Step
from controller.methods.equipment.motion import Pose
from controller.methods.equipment.section import Section
from controller.methods.searches.standard import Space, StandardSearch
from controller.methods.stages import carrier
from controller.methods.stages.judging import record_limits
from controller.methods.stages.looking import full_turn
from controller.methods.stages.parts import absorb
from controller.methods.stages.ranged import Fitted, RangedPlan, surveys_of
from controller.methods.stages.survey import Survey
from controller.methods.substitution.power import SCAN_M, Substituting
from controller.schema import Frequency, Length
from hal.devices import POLARIZATIONS, Polarization, Prompt

Attitude = Literal["upright", "tipped"]
_PROMPTS = {"upright": "Stand the EUT upright.", "tipped": "Tip the EUT over by 90°."}


class SubstitutionPlan(RangedPlan):
    WIDEST_HZ = (BAND_CD.start_hz, BAND_E.stop_hz)
    CLAUSE = "CISPR 16-2-3 7.4"

    start_hz: Frequency = Field(BAND_CD.start_hz, alias="start")
    stop_hz: Frequency = Field(BAND_CD.stop_hz, alias="stop")
    window_db: Annotated[float, Field(ge=6, le=26)] | None = 16.0
    tip: bool = True
    # 7.4.1: not under 1 m.
    sender_m: Annotated[Length, Field(ge=1, le=4)] = Field(1.0, alias="sending_height")
    flat_face: bool = False
    distances_m: list[Annotated[Length, Field(gt=0)]] = Field(
        default_factory=list, max_length=20, alias="transition_distances"
    )

    def fit(self, bench: Bench, limit_set: LimitSet) -> Fitted:
        distance_m = bench.distance_to_eut_m(self.eut, bench.distance_m)
        table, mast = bench.motion.table, bench.motion.mast
        if table is None or mast is None:
            raise InputError("This plan needs a turntable and a mast. Add them to the site file.")
        full_turn(table, 1.0)
        low_m, high_m = SCAN_M
        if mast.travel.low > low_m or mast.travel.high < high_m:
            raise InputError(
                f"This plan scans from {low_m:g} m to {high_m:g} m, beyond the mast's travel. "
                "Check its lowest and highest in the site file."
            )
        # The site's own attenuation cancels, so neither its type nor its distance is prescribed.
        antennas = bench.inputs_of("antenna")
        sections = bench.sections(self.range_hz, antennas, limit_set, Geometry(), "antenna")
        search = _Search(bench, Space(table, mast, low_m, high_m, distance_m), "horizontal")
        rise_db = (self.window_db or GUARD_DB) - GUARD_DB
        sections = [replace(_at(each, distance_m), later_rise_db=rise_db) for each in sections]
        return Fitted(sections, search)

    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        senders = [(each.start_hz, each.stop_hz) for each in carrier.source_of(bench).antennas]
        if gaps := uncovered(self.range_hz, senders):
            raise InputError(
                f"The site has no sending antenna for {format_range(*gaps[0])}. Add one to the "
                "site file, or narrow the plan's start and stop."
            )
        if self.eut.radius_m is None:
            raise InputError(
                "eut.radius: the far field depends on the EUT's size. Add it to the plan: "
                'radius = "0.3 m".'
            )
        at_m, in_situ = self.distances_m, bench.site_type == "in-situ"
        needed = at_m or (in_situ and self.stop_hz > rules.GROUND_UP_TO_HZ)
        if needed and (len(set(at_m)) < 3 or max(at_m) < 2 * min(at_m)):
            raise InputError(
                "transition_distances: showing the far field takes three or more distances, the "
                'farthest at least twice the nearest, such as ["3 m", "5 m", "10 m", "20 m"].'
            )
        limit_set = limits(self.limit)
        fitted = self.fit(bench, limit_set)
        attitudes: list[Attitude] = ["upright", "tipped"] if self.tip else ["upright"]
        distance_m = bench.distance_to_eut_m(self.eut, bench.distance_m)
        substituting = Substituting(
            bench, distance_m, self.sender_m, 2 * self.eut.radius_m, self.flat_face, at_m
        )
        views = [
            replace(fitted, search=cast(_Search, fitted.search).turned(p)) for p in POLARIZATIONS
        ]
        surveys = {
            each: [survey for view in views for survey in surveys_of(bench, self, view)]
            for each in attitudes
        }
        departures = self.range_left_out(limit_set)
        if not (self.tip or in_situ):
            text = "The EUT was measured upright only, and not tipped by 90°."
            departures.append(Departure("not-tipped", "CISPR 16-2-3 7.4.4", text))
        return _Substitution(
            bench, self, limit_set, fitted.sections, surveys, substituting, departures
        )


def _at(section: Section, distance_m: float) -> Section:
    lines = [
        replace(line, spans=tuple(replace(span, distance_m=distance_m) for span in line.spans))
        for line in section.lines
    ]
    return replace(section, lines=lines)


class _Search(StandardSearch):
    """In one polarisation: the one that reads lower may yet give more by equation 9."""

    def __init__(self, bench: Bench, space: Space, polarization: Polarization) -> None:
        super().__init__(bench, space)
        self._polarization = polarization

    def passes(self, section: Section) -> list[Pose]:
        """Table 4 ends at 1 GHz. Above it, a turn is made at every half metre."""
        low_m, high_m = self._space.low_m, self._space.high_m
        tabled = [p for p in super().passes(section) if p.polarization == self._polarization]
        steps = range(round(2 * (high_m - low_m)) + 1)
        return tabled or [Pose(None, low_m + step / 2, self._polarization) for step in steps]

    def turned(self, polarization: Polarization) -> "_Search":
        return _Search(self._bench, self._space, polarization)

    def _polarizations(self) -> list[Polarization]:
        return [self._polarization]


@dataclass(frozen=True)
class _Substitution:
    bench: Bench
    plan: SubstitutionPlan
    limits: LimitSet
    sections: list[Section]
    surveys: dict[Attitude, list[Survey]]
    substituting: Substituting
    departures: list[Departure]

    def steps(self) -> list[Step]:
        steps = [
            replace(step, text=f"EUT {attitude}: {step.text}")
            for attitude, surveys in self.surveys.items()
            for survey in surveys
            for step in survey.steps()
        ]
        text = "Level the generator to each reading, and check the site"
        return [*steps, Step("final", text, 100 + 15.0 * self.plan.expected_suspects)]

    async def run(self, outcome: Outcome) -> None:
        record_limits(outcome, self.limits, self.sections)
        outcome.departures += self.departures
        found: list[Emission] = []
        for attitude, surveys in self.surveys.items():
            own, facts = Outcome(), {"attitude": attitude}
            await self.bench.operator.ask(Prompt("eut-attitude", _PROMPTS[attitude], facts=facts))
            try:
                for survey in surveys:
                    await survey.run(own)
            finally:
                # A reading has no verdict here until the generator has matched it.
                seen, own.emissions = own.emissions, []
                absorb(outcome, own, "", {})
            seen = [replace(each, details=each.details | facts) for each in seen]
            found += await self.substituting.find_transitions(
                outcome, seen, self.plan.eut.warm_up_s
            )
        rise_db = await self.substituting.run(outcome, found)
        outcome.findings += filter(None, [self._unproven(outcome, rise_db)])

    def _unproven(self, outcome: Outcome, rise_db: float | None) -> Finding | None:
        """What had no final reading is known only as a field, and may rise as the others did."""
        if rise_db is None:
            reason = "No emission was substituted, so the path from the EUT is unproven."
            advice = "Widen window_db, or measure the field strength instead."
            return Finding("nothing-substituted", reason, advice)
        if rise_db > (self.plan.window_db or 0.0) - GUARD_DB:
            advice = "Widen window_db, and repeat."
        elif rise_db <= GUARD_DB:
            # The survey has measured, or reported, all that comes this near the limit.
            return None
        elif len(outcome.emissions) >= self.plan.max_suspects:
            advice = "Raise max_suspects, and repeat."
        elif self._ambient_margin_db(outcome) < rise_db:
            advice = "It would lie under the ambient or the noise. Measure closer."
        else:
            return None
        reason = (
            f"Substitution raised a level by {rise_db:.1f} dB, so an emission that was too "
            "weak to be measured could be over the limit."
        )
        return Finding("window", reason, advice)

    def _ambient_margin_db(self, outcome: Outcome) -> float:
        """The least, away from the frequencies that had a final reading."""
        least_db = np.inf
        for trace in (each.trace for each in outcome.spectra if each.role == "ambient"):
            at_hz = trace.frequency_hz
            limit_db = np.min([each.lowest_limit_db(at_hz) for each in self.sections], axis=0)
            for each in outcome.emissions:
                reach_hz = SEPARATION_RBW * each.evidence.rbw_hz
                limit_db[np.abs(at_hz - each.frequency_hz) < reach_hz] = np.inf
            least_db = min(least_db, float((limit_db - trace.level_db).min()))
        return least_db
