"""The whole of KS X 3141 as one run, with one verdict and the class that the EUT meets."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field, ValidationError

from controller.cispr.departures import distance_departures
from controller.cispr.final_reading import Doubt, judge_final
from controller.cispr.limits import CLASS_A_WARNING, Geometry, LimitSet
from controller.cispr.outcome import Departure, Emission, Outcome
from controller.cispr.trace import Trace
from controller.cispr.verdict import Verdict, combine
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Plan, Procedure
from controller.methods.equipment.steps import Step
from controller.methods.loop import LoopPlan
from controller.methods.ports import ConductedPlan, TelecomPlan
from controller.methods.prohibited.method import RANGE_HZ as BANDS_HZ
from controller.methods.prohibited.method import ProhibitedBandsPlan
from controller.methods.radiated import RadiatedPlan
from controller.methods.stages.parts import Parts, parts_of
from controller.methods.stages.shapes import LOW_BROAD_SHARE

PartName = Literal["conducted", "telecom", "prohibited-bands", "loop", "radiated"]

# In the order that needs the fewest changes of set-up, each with its limits for class {}.
PARTS: dict[PartName, tuple[type[Plan], str]] = {
    "loop": (LoopPlan, "ks-x-3141-{}"),
    "prohibited-bands": (ProhibitedBandsPlan, "kr-plc-prohibited"),
    "conducted": (ConductedPlan, "ks-x-3141-{}-mains"),
    "telecom": (TelecomPlan, "ks-x-3141-{}-telecom"),
    "radiated": (RadiatedPlan, "ks-x-3141-{}"),
}
# It has one limit for both classes.
_BANDS = "prohibited-bands"
_SET_BY_STANDARD = ("limit", "method", "transmit_mode", "standby_mode")


class KsX3141Plan(Plan):
    HAS_PARTS = True

    wanted_class: Literal["A", "B"] = Field("B", alias="class")
    parts: list[PartName] = Field(default_factory=lambda: list(PARTS), min_length=1)
    # Keys of each part's own method.
    options: dict[PartName, dict[str, Any]] = Field(default_factory=dict)

    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        if bench.site_type == "in-situ" and self.wanted_class == "B":
            raise InputError(
                "class: KS X 3141 9.1.7 and 9.2.7 allow only class A to be tested in situ. "
                'Set class = "A", or use a test site.'
            )
        plans = {name: self.part_plan(name) for name in self.needed_parts if name in self.parts}
        if not plans:
            raise InputError(
                "parts: with eut.telecom_ports = 0 there is nothing to measure. Add another part."
            )
        seen = any(plan.SEES_PLC_SIGNAL for plan in plans.values())
        parts = [
            part for name in plans for part in parts_of(plans[name], bench, limits, name, seen)
        ]
        class_a = {name: limits(PARTS[name][1].format("a")) for name in plans}
        wanted = {name: limits(PARTS[name][1].format(self.wanted_class.lower())) for name in plans}
        return _Standard(self, Parts(bench, parts), plans, class_a, wanted)

    @property
    def needed_parts(self) -> list[PartName]:
        return [name for name in PARTS if name != "telecom" or self.eut.telecom_ports != 0]

    def _marker_lies_in(self, name: PartName) -> bool:
        """A named marker is of the modem's field while it transmits."""
        ranges_hz = {"loop": LoopPlan.WIDEST_HZ, _BANDS: BANDS_HZ, "radiated": (30e6, 1e9)}
        low_hz, high_hz = ranges_hz.get(name, (0.0, 0.0))
        at_hz = self.eut.marker_hz or 0.0
        return low_hz <= at_hz < high_hz or (name == "radiated" and at_hz >= high_hz)

    def part_plan(self, name: PartName) -> Plan:
        model, limit = PARTS[name]
        fixed = {"conducted": self.standby_mode, "prohibited-bands": self.transmit_mode}
        eut, options = self.eut.as_written(), dict(self.options.get(name, {}))
        if not self._marker_lies_in(name):
            eut.pop("marker", None)
        for key in (*_SET_BY_STANDARD, "modes") if name in fixed else _SET_BY_STANDARD:
            if key in options:
                raise InputError(
                    f"options.{name}.{key}: the standard sets it. Leave it out, and use class, "
                    "transmit_mode or standby_mode."
                )
        if "decision_rule" in options:
            raise InputError(
                f"options.{name}.decision_rule: it holds for the whole run. Move it to the top."
            )
        if not isinstance(own_eut := options.pop("eut", {}), dict):
            raise InputError(
                f"options.{name}.eut: {own_eut!r} is no table. Give the keys of [eut]."
            )
        keys = {
            "name": name,
            "method": name,
            "limit": limit.format(self.wanted_class.lower()),
            "eut": eut | own_eut,
            "modes": [fixed[name]] if name in fixed else self.modes or [self.transmit_mode],
            "supply_voltages": self.supplies_v,
            "transmit_mode": self.transmit_mode,
            "standby_mode": self.standby_mode,
        }
        try:
            plan = model.model_validate(keys | options)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(["options", name, *map(str, first["loc"])])
            raise InputError(f"{key}: {first['msg'].removeprefix('Value error, ')}") from None
        if name not in fixed and self.transmit_mode not in plan.modes:
            key = f"options.{name}.modes" if "modes" in options else "modes"
            raise InputError(
                f"{key}: KS X 3141 7.2.1 measures the modem at full transmission. Add "
                f"{self.transmit_mode!r}, or give the site's name for that mode as transmit_mode."
            )
        return plan


@dataclass(frozen=True)
class _Standard:
    plan: KsX3141Plan
    parts: Parts
    plans: dict[PartName, Plan]
    class_a: dict[PartName, LimitSet]
    measured_by: dict[PartName, LimitSet]

    @property
    def _missing(self) -> list[PartName]:
        return [name for name in self.plan.needed_parts if name not in self.plans]

    @property
    def _parts_left_out(self) -> list[Departure]:
        hints = {"telecom": " If the EUT has no such port, set eut.telecom_ports = 0."}
        return [
            Departure(
                "part-left-out",
                "KS X 3141 4",
                f"The {name} test was left out.{hints.get(name, '')}",
            )
            for name in self._missing
        ]

    @property
    def departures(self) -> list[Departure]:
        return [*self._parts_left_out, *self.parts.departures]

    def steps(self) -> list[Step]:
        return self.parts.steps()

    async def run(self, outcome: Outcome) -> None:
        outcome.details |= {
            "standard": f"KS X 3141 class {self.plan.wanted_class}",
            "class_met": None,
            "class_a_warning": CLASS_A_WARNING if self.plan.wanted_class == "A" else None,
            "not_tested": self._missing,
        }
        outcome.departures += self._parts_left_out
        if self.plan.eut.telecom_ports == 0:
            outcome.notes.append("The plan declares that the EUT has no telecom port.")
        await self.parts.run(outcome)
        if outcome.scope != "full":
            return
        met = outcome.details["class_met"] = self._class_met(outcome)
        if met == "A":
            outcome.details["class_a_warning"] = CLASS_A_WARNING
        if met == "A" and self.plan.wanted_class == "A":
            outcome.notes.append("It was measured against class A only, and may meet class B too.")
        if outcome.verdict == "fail" and self.plan.wanted_class == "B":
            outcome.notes += [n for k, s in self.class_a.items() if k != _BANDS for n in s.notes]
            if met is None:
                outcome.notes.append('These readings can\'t settle class A. Run with class = "A".')

    def _class_met(self, outcome: Outcome) -> str | None:
        """None where the readings can't tell."""
        if outcome.verdict != "fail":
            return self.plan.wanted_class if outcome.verdict == "pass" else None
        verdicts = [self._as_class_a(each, outcome.traces("ambient")) for each in outcome.emissions]
        verdict = combine([*verdicts, "inconclusive" if outcome.findings else "pass"])
        return {"pass": "A", "fail": "none"}.get(verdict)

    def _as_class_a(self, emission: Emission, ambients: list[Trace]) -> Verdict:
        name = emission.labels["part"]
        if name == _BANDS or emission.judgement.verdict == "pass":
            return emission.judgement.verdict
        at_hz, closer = emission.frequency_hz, getattr(self.plans[name], "high_ambient", False)
        # A hair inside its own range: at 30 MHz two ranges meet, each with its own distance.
        span = emission.span.segment
        range_hz = (max(span.start_hz, at_hz - 1), min(span.stop_hz, at_hz + 1))
        geometry = Geometry(emission.span.distance_m, None, closer)
        try:
            lines = self.class_a[name].lines(*range_hz, geometry)
        except InputError:
            # Class A can't be judged at this distance.
            return "inconclusive"
        line = next(
            line
            for line in lines
            if (line.detector, line.unit) == (emission.evidence.limit_detector, emission.unit)
        )
        if closer:
            whole_hz = (LoopPlan if name == "loop" else RadiatedPlan).WIDEST_HZ
            if distance_departures(self.class_a[name].lines(*whole_hz, geometry), ambients):
                return "inconclusive"
        reading = emission.final
        if name in ("conducted", "telecom") and emission.details["kind"] != "narrowband":
            reading = reading.doubted(self._unread_neighbours(emission, name))
        return judge_final(reading, line.at(at_hz)[1]).verdict

    def _unread_neighbours(self, emission: Emission, name: PartName) -> Doubt:
        """A broad emission is read where it is worst for class B, and that is not so for A."""
        at_hz, detector = emission.frequency_hz, emission.evidence.limit_detector
        near_hz = at_hz * np.linspace(1 - LOW_BROAD_SHARE, 1 + LOW_BROAD_SHARE, 67)
        a_db, b_db = (
            next(
                line.level_db(near_hz)
                for line in each.for_unit(emission.unit).lines(near_hz[0], near_hz[-1], Geometry())
                if line.detector == detector
            )
            for each in (self.class_a[name], self.measured_by[name])
        )
        limited, middle = np.isfinite(a_db), len(near_hz) // 2
        higher_db = a_db[middle] - b_db[middle] - np.min(a_db[limited] - b_db[limited])
        return Doubt("no-final", "A neighbour may be nearer to class A.", "", float(higher_db))
