"""A substitution from its surveys to its result, with what the result leaves unproven."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from controller.cispr import substitution as rules
from controller.cispr.final_reading import GUARD_DB
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Departure, Emission, Finding, Outcome
from controller.cispr.peaks import SEPARATION_RBW
from controller.cispr.units import format_range
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.section import Input, Section
from controller.methods.equipment.steps import Need, Step
from controller.methods.radiated import WALKED
from controller.methods.stages import carrier
from controller.methods.stages.judging import record_limits
from controller.methods.stages.needs import PLACE_SENDER
from controller.methods.stages.parts import absorb
from controller.methods.stages.ranged import RangedPlan
from controller.methods.stages.survey import Survey
from controller.methods.substitution.far_field import DistanceSeries
from controller.methods.substitution.path_loss import PathLoss
from controller.methods.substitution.power import Substituting
from controller.methods.substitution.setup import Setup
from controller.methods.substitution.site_check import RangeCheck
from hal.devices import Prompt

Attitude = Literal["upright", "tipped"]
# What the prescan's fixed heights may lose, as the standard has it.
TABLE_4_DB = 3.0
# 7.4.3.
_ARRANGEMENT = (
    " Measure one unit at a time, with its centre {:g} m high. Take off the leads that it can do "
    "without, fit ferrite rings to the others, and close unused connectors with shielded loads."
)
_PROMPTS = {"upright": "Stand the EUT upright.", "tipped": "Tip the EUT over by 90°."}
_TASKS = {"upright": "stand the EUT upright", "tipped": "tip the EUT over"}
_SHIFT_SENDER = Need("shift-sender", "shift the sending antenna")
_DISTANCES = Need("distance", "move the antenna to other distances", "an emission is above 1 GHz")
_LEVELLING = (
    PLACE_SENDER,
    replace(_SHIFT_SENDER, only_if="an emission is near the limit"),
    Need("remove-sender", "take the sending antenna away"),
)
STAYED_ON = "The EUT stayed on, so each emission was substituted at a frequency beside its own."


@dataclass(frozen=True)
class Substitution:
    bench: Bench
    plan: RangedPlan
    setup: Setup
    limits: LimitSet
    sections: list[Section]
    surveys: dict[Attitude, list[Survey]]
    departures: list[Departure]

    def steps(self) -> list[Step]:
        steps = []
        for attitude, surveys in self.surveys.items():
            own = [
                replace(step, text=f"EUT {attitude}: {step.text}", takes_over=False)
                for survey in surveys
                for step in survey.steps()
            ]
            if self._turns_eut:
                own[0] = replace(own[0], asks=(Need("eut-attitude", _TASKS[attitude]),))
            if self.setup.transition_distances_m:
                own[-1] = replace(own[-1], asks=(*own[-1].asks, _DISTANCES))
            steps += own
        return [*steps, *self._site_steps(), self._levelling_step()]

    @property
    def _turns_eut(self) -> bool:
        return not (self.setup.walked or self.setup.stays_on)

    @property
    def _inputs(self) -> tuple[Input, ...]:
        return tuple(dict.fromkeys(section.input for section in self.sections))

    def _site_steps(self) -> list[Step]:
        if self.setup.installed:
            return []
        count = len(rules.stepped_hz(self.plan.range_hz, rules.SITE_STEP_SHARE))
        text = f"Check the site at {count} frequencies, in both polarisations"
        time_s = 60 + 20 * count * carrier.POINT_S
        return [Step("final", text, time_s, self._inputs, asks=(PLACE_SENDER, _SHIFT_SENDER))]

    def _levelling_step(self) -> Step:
        text = "Measure the path, and level the generator to each reading"
        time_s = 300 + 15.0 * self.plan.expected_suspects
        return Step("final", text, time_s, self._inputs, asks=_LEVELLING)

    async def run(self, outcome: Outcome) -> None:
        bench, setup = self.bench, self.setup
        record_limits(outcome, self.limits, self.sections)
        outcome.departures += self.departures
        remarks = {WALKED: setup.walked, STAYED_ON: setup.stays_on}
        outcome.notes += [text for text, applies in remarks.items() if applies]
        found = []
        for number, attitude in enumerate(self.surveys, 1):
            with bench.journal.part("attitude", number, len(self.surveys), attitude):
                found += await self._survey(outcome, attitude)
        if not setup.installed:
            bench.journal.begin(self._site_steps())
            await RangeCheck(bench, setup, self.plan.range_hz).run(outcome)
        bench.journal.begin([self._levelling_step()])
        path_rise_db = await PathLoss(bench, setup, self.plan.range_hz, self.sections).run(outcome)
        rise_db = await Substituting(bench, setup).run(outcome, found, path_rise_db)
        text = "Take the sending antenna away, and put the EUT back if it was moved."
        await bench.operator.ask(Prompt("remove-sender", text))
        self._record_near_field(outcome, found)
        outcome.findings += filter(None, [self._unproven(outcome, rise_db), self._coarse(rise_db)])

    async def _survey(self, outcome: Outcome, attitude: Attitude) -> list[Emission]:
        bench, setup, own, facts = self.bench, self.setup, Outcome(), {"attitude": attitude}
        if self._turns_eut:
            text = _PROMPTS[attitude]
            if attitude == "upright" and not setup.installed:
                text += _ARRANGEMENT.format(setup.sender_m)
            await bench.operator.ask(Prompt("eut-attitude", text, facts=facts))
        try:
            for survey in self.surveys[attitude]:
                await survey.run(own)
        finally:
            # A reading has no verdict here until the generator has matched it.
            seen, own.emissions = own.emissions, []
            absorb(outcome, own, "", {})
        seen = [replace(each, details=each.details | facts) for each in seen]
        return await DistanceSeries(bench, setup, self.plan.eut.warm_up_s).run(outcome, seen)

    def _record_near_field(self, outcome: Outcome, found: list[Emission]) -> None:
        """A quiet stretch of the near field shows nothing, unless an emission in it fell as 1/d."""
        setup = self.setup
        for low_hz, high_hz in rules.near_field_hz(
            self.plan.range_hz, setup.distance_m, 2 * setup.radius_m
        ):
            text = (
                f"By the EUT's size, {setup.distance_m:g} m is short of the far field within "
                f"{format_range(low_hz, high_hz)}."
            )
            if any(low_hz <= e.frequency_hz <= high_hz and setup.is_far(e) for e in found):
                outcome.notes.append(f"{text} Readings there showed the field falling as 1/d.")
            else:
                outcome.departures.append(Departure("near-field", "CISPR 16-2-3 7.5.4.2.1", text))

    def _coarse(self, rise_db: float | None) -> Finding | None:
        """A lobe between the steps of a walk may have kept an emission out of the window."""
        steps, room_db = self.sections[-1].coarse_steps, (self.plan.window_db or 0) - (rise_db or 0)
        if not (self.setup.walked and steps):
            return None
        if steps.azimuth_loss_db(self.plan.stop_hz) <= room_db - TABLE_4_DB:
            return None
        reason = (
            f"Steps of {steps.azimuth_deg:g}° around an EUT of this size can miss a lobe, and with "
            "it an emission that is over the limit."
        )
        return Finding("coarse-search", reason, "Widen window_db, and repeat.")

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
            f"Substitution raises a level by up to {rise_db:.1f} dB, so an emission that was too "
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
