"""One run made of several procedures: over the EUT's modes and supplies, or a standard's tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from controller.cispr.departures import limit_departures, needs_transmission
from controller.cispr.labels import joined_title, part_title
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Departure, Json, Outcome, rounded
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Plan, Procedure
from controller.methods.equipment.steps import Condition, Step
from controller.methods.stages.remarks import annotated

NO_CISPR_RECEIVER = Departure(
    "receiver",
    "CISPR 16-2-3 7.2.6",
    "The receiver lacks the bandwidths or the detectors of CISPR 16-1-1.",
)


@dataclass(frozen=True)
class Part:
    name: str | None
    condition: Condition
    procedure: Procedure

    @property
    def labels(self) -> Json:
        return {"part": self.name, "mode": self.condition.mode, "supply_v": self.condition.supply_v}

    @property
    def title(self) -> str:
        return part_title(self.labels)


def parts_of(
    plan: Plan,
    bench: Bench,
    limits: Callable[[str], LimitSet],
    name: str | None = None,
    after_plc_signal: bool = False,
) -> list[Part]:
    """One for each mode at each supply voltage (CISPR 16-2-3 6.3).

    `after_plc_signal`: an earlier part of the run looks at the modem's own signal.
    """
    for role, wanted in (("eut_mode", plan.modes), ("supply", [f"{v:g}" for v in plan.supplies_v])):
        known = bench.states.get(role)
        if known and (unknown := next((each for each in wanted if each not in known), None)):
            raise InputError(
                f"The site's {role} has no state {unknown!r}, only {', '.join(known)}."
            )
    proves = (after_plc_signal or plan.SEES_PLC_SIGNAL) and _needs_transmission(plan, limits)
    sending = (plan.transmit_mode, None) if plan.eut.transmitting else (plan.transmit_mode,)
    supplies_v: Sequence[float | None] = plan.supplies_v
    modes: Sequence[str | None] = _modes(plan, bench, limits)
    return [
        Part(
            name,
            Condition(mode, supply_v, proves and mode in sending, plan.standby_mode),
            annotated(plan, plan.prepare(bench, limits)),
        )
        for supply_v in supplies_v or [None]
        for mode in modes or [None]
    ]


def _modes(plan: Plan, bench: Bench, limits: Callable[[str], LimitSet]) -> list[str]:
    """The plan's own, or else full transmission if the limit needs it and the site can set it."""
    if plan.modes or plan.eut.transmitting or not _needs_transmission(plan, limits):
        return plan.modes
    settable = plan.transmit_mode in bench.settable_modes
    # A mode is set after switching on.
    switched = not getattr(plan, "eut_stays_on", False)
    return [plan.transmit_mode] if settable and switched else []


def _needs_transmission(plan: Plan, limits: Callable[[str], LimitSet]) -> bool:
    return plan.eut_limit is not None and needs_transmission(limits(plan.eut_limit))


def procedure_for(plan: Plan, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
    """A plan with its modes and supplies, and the departures that any method can have."""
    modes = _modes(plan, bench, limits)
    to_prove = plan.eut.transmitting and plan.SEES_PLC_SIGNAL
    if plan.HAS_PARTS or not (modes or plan.supplies_v or to_prove):
        procedure = annotated(plan, plan.prepare(bench, limits))
    else:
        procedure = Parts(bench, parts_of(plan, bench, limits))
    departures = []
    if plan.eut_limit:
        transmits = plan.eut.transmitting or plan.transmit_mode in modes
        departures += limit_departures(limits(plan.eut_limit), bench.site_type, transmits)
    if (plan.eut_limit or plan.HAS_PARTS) and not bench.meter.receiver.abilities.cispr_compliant:
        departures.append(NO_CISPR_RECEIVER)
    return _Departing(procedure, departures) if departures else procedure


def foreseen_departures(procedure: Procedure) -> list[Departure]:
    """Those that are known before anything is measured."""
    return list(getattr(procedure, "departures", ()))


@dataclass(frozen=True)
class _Departing:
    """A procedure with further departures."""

    procedure: Procedure
    added: list[Departure]

    @property
    def departures(self) -> list[Departure]:
        return [*self.added, *foreseen_departures(self.procedure)]

    def steps(self) -> list[Step]:
        return self.procedure.steps()

    async def run(self, outcome: Outcome) -> None:
        outcome.departures += self.added
        await self.procedure.run(outcome)


@dataclass
class Parts:
    bench: Bench
    parts: list[Part]

    @property
    def departures(self) -> list[Departure]:
        return [
            replace(each, text=f"{part.title}: {each.text}") if len(self.parts) > 1 else each
            for part in self.parts
            for each in foreseen_departures(part.procedure)
        ]

    def steps(self) -> list[Step]:
        several = len(self.parts) > 1
        return [
            replace(
                step,
                text=f"{part.title}: {step.text}" if several else step.text,
                condition=part.condition,
            )
            for part in self.parts
            for step in part.procedure.steps()
        ]

    async def run(self, outcome: Outcome) -> None:
        outcomes = []
        for number, part in enumerate(self.parts, 1):
            self.bench.condition = part.condition
            outcomes.append(own := Outcome())
            try:
                with self.bench.journal.part("part", number, len(self.parts), part.title):
                    await part.procedure.run(own)
            finally:
                absorb(outcome, own, part.title if len(self.parts) > 1 else "", part.labels)
            verdict = own.verdict if own.judges else None
            margin_db = rounded(own.margin_db)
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
    whole.spectra += [replace(each, part=joined_title(each.part, title)) for each in part.spectra]
    whole.masked += [each | given for each in part.masked]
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
