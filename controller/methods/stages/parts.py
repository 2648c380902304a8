"""One run made of several procedures: over the EUT's modes and supplies, or a standard's tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from controller.cispr.labels import part_title
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Json, Outcome, rounded
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Condition, Plan, Procedure, Step
from controller.methods.stages.remarks import annotated


@dataclass(frozen=True)
class Part:
    name: str | None
    condition: Condition
    procedure: Procedure

    @property
    def labels(self) -> Json:
        return {"part": self.name, **vars(self.condition)}

    @property
    def title(self) -> str:
        return part_title(self.labels)


def parts_of(
    plan: Plan, bench: Bench, limits: Callable[[str], LimitSet], name: str | None = None
) -> list[Part]:
    """One for each mode at each supply voltage (CISPR 16-2-3 6.3)."""
    for role, wanted in (("eut_mode", plan.modes), ("supply", [f"{v:g}" for v in plan.supplies_v])):
        known = bench.states.get(role)
        if known and (unknown := next((each for each in wanted if each not in known), None)):
            raise InputError(
                f"The site's {role} has no state {unknown!r}, only {', '.join(known)}."
            )
    supplies_v: Sequence[float | None] = plan.supplies_v
    modes: Sequence[str | None] = plan.modes
    return [
        Part(name, Condition(mode, supply_v), annotated(plan, plan.prepare(bench, limits)))
        for supply_v in supplies_v or [None]
        for mode in modes or [None]
    ]


def procedure_for(plan: Plan, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
    if plan.HAS_PARTS or not (plan.modes or plan.supplies_v):
        return annotated(plan, plan.prepare(bench, limits))
    return Parts(bench, parts_of(plan, bench, limits))


@dataclass
class Parts:
    bench: Bench
    parts: list[Part]

    def steps(self) -> list[Step]:
        return [
            replace(step, text=f"{part.title}: {step.text}") if len(self.parts) > 1 else step
            for part in self.parts
            for step in part.procedure.steps()
        ]

    async def run(self, outcome: Outcome) -> None:
        outcomes = []
        for part in self.parts:
            self.bench.condition = part.condition
            outcomes.append(own := Outcome())
            try:
                await part.procedure.run(own)
            finally:
                absorb(outcome, own, part.title if len(self.parts) > 1 else "", part.labels)
            verdict = own.verdict if own.judges else None
            margin_db = rounded(min((each.margin_db for each in own.emissions), default=None))
            row = part.labels | {"verdict": verdict, "scope": own.scope, "margin_db": margin_db}
            outcome.details.setdefault("parts", []).append(row)
        outcome.judges = all(own.judges for own in outcomes)


def absorb(whole: Outcome, part: Outcome, title: str, labels: Json) -> None:
    def titled(text: str) -> str:
        return f"{title}: {text}" if title else text

    given = {key: value for key, value in labels.items() if value is not None}
    whole.emissions += [replace(each, labels=each.labels | given) for each in part.emissions]
    whole.findings += [replace(each, reason=titled(each.reason)) for each in part.findings]
    whole.departures += [replace(each, text=titled(each.text)) for each in part.departures]
    whole.notes += map(titled, part.notes)
    whole.spectra += [replace(each, part=title or each.part) for each in part.spectra]
    whole.checks += part.checks
    whole.judged_hz += part.judged_hz
    if part.reach:
        whole.limit_reach(part.reach)
    for key, value in part.details.items():
        if isinstance(value, list):
            rows = (each | given if isinstance(each, dict) else each for each in value)
            whole.details.setdefault(key, []).extend(rows)
        else:
            whole.details[key] = value
