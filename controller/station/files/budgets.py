"""A site's uncertainty budgets: their tables, the decision rule, and what a result says of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.cispr import uncertainty
from controller.cispr.outcome import Json, Outcome, rounded
from controller.cispr.uncertainty import COVERAGE_FACTOR, RULE_TERM, Distribution, RaisedChain
from controller.cispr.units import format_range
from controller.errors import InputError
from controller.methods.equipment.bench import Plan
from controller.methods.equipment.section import Input, InputKind
from controller.schema import Frequency, Name, Table, Text

# Those that hold an input's corrected level to a limit. Substitution, say, cancels the correction.
RULED_METHODS = (
    "radiated",
    "ambient",
    "loop",
    "conducted",
    "telecom",
    "las",
    "far",
    "above-1ghz",
    "apd",
    "prohibited-bands",
    "ks-x-3141",
)


class TermTable(Table):
    name: Text
    db: Annotated[float, Field(ge=0, le=50)]
    distribution: Distribution
    k: Annotated[float, Field(ge=1, le=4)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.k and self.distribution != "normal":
            raise ValueError(
                f"k is for a normal term, not a {self.distribution} one. Leave it out."
            )
        return self

    @property
    def standard_db(self) -> float:
        return uncertainty.standard_db(self.db, self.distribution, self.k or COVERAGE_FACTOR)


class BudgetTable(Table):
    kind: InputKind
    # One antenna or network; else all of its kind.
    input: Name | None = None
    start_hz: Frequency = Field(alias="start")
    stop_hz: Frequency = Field(alias="stop")
    # It differs between editions of CISPR 16-4-2, so it is never assumed.
    u_cispr_db: Annotated[float, Field(gt=0, le=10)] | None = None
    terms: list[TermTable] = Field(min_length=1, max_length=50)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start_hz >= self.stop_hz:
            raise ValueError("start is not under stop. Give a rising range.")
        return self

    @property
    def combined_db(self) -> float:
        return uncertainty.combined_db(term.standard_db for term in self.terms)

    @property
    def u_lab_db(self) -> float:
        return COVERAGE_FACTOR * self.combined_db

    @property
    def excess_db(self) -> float:
        return uncertainty.excess_db(self.u_lab_db, self.u_cispr_db or self.u_lab_db)

    def serves(self, chosen: Input) -> bool:
        return chosen.kind == self.kind and self.input in (None, chosen.device)


def ruled_inputs(plan: Plan, inputs: list[Input], budgets: Sequence[BudgetTable]) -> list[Input]:
    if plan.decision_rule is None:
        return inputs
    if plan.method not in RULED_METHODS:
        raise InputError(
            f"decision_rule: it can't be applied to the method {plan.method}. Leave it out."
        )

    def raised(each: Input) -> Input:
        usable = [b for b in budgets if b.serves(each) and b.u_cispr_db]
        rows = tuple((b.start_hz, b.stop_hz, b.excess_db) for b in usable)
        return replace(each, chain=RaisedChain(each.chain.parts, each.device, rows))

    return [raised(each) for each in inputs]


def with_uncertainty(
    result: Json,
    outcome: Outcome,
    plan: Plan,
    inputs: Sequence[Input],
    budgets: Sequence[BudgetTable],
) -> Json:
    # A resumed run does not connect what it has finished, but its spectra bear the input's name.
    names = {f"{each.trace.name} " for each in outcome.spectra}
    names |= {f"{each.details.get('input')} " for each in outcome.emissions}
    used = [each for each in inputs if any(name.startswith(f"{each.name} ") for name in names)]
    # The methods that name no input all work with antennas.
    used = used or [each for each in inputs if each.kind == "antenna" and outcome.emissions]
    spans_hz = [(s.trace.start_hz, s.trace.stop_hz) for s in outcome.spectra] + outcome.judged_hz
    relevant = [
        budget
        for budget in budgets
        if any(map(budget.serves, used))
        and any(low < budget.stop_hz and budget.start_hz < high for low, high in spans_hz)
    ]

    def u_db(emission: Json) -> float | None:
        own = [each for each in used if each.name == emission["details"].get("input")] or used
        at_hz = emission["frequency_hz"]
        here = [b for b in budgets if b.start_hz <= at_hz <= b.stop_hz]
        return rounded(max((b.u_lab_db for b in here if any(map(b.serves, own))), default=None))

    ruled = plan.decision_rule is not None
    return result | {
        "emissions": [each | {"uncertainty_db": u_db(each)} for each in result["emissions"]],
        "uncertainty": [_row(budget, ruled) for budget in relevant],
        "notes": [*result["notes"], *(_sentence(budget, ruled) for budget in relevant)],
    }


def _row(budget: BudgetTable, ruled: bool) -> Json:
    return {
        "kind": budget.kind,
        "input": budget.input,
        "start_hz": round(budget.start_hz),
        "stop_hz": round(budget.stop_hz),
        "combined_db": rounded(budget.combined_db),
        "u_lab_db": rounded(budget.u_lab_db),
        "u_cispr_db": budget.u_cispr_db,
        "added_db": rounded(budget.excess_db) if ruled else None,
    }


def _sentence(budget: BudgetTable, ruled: bool) -> str:
    where = f"{budget.input or budget.kind}, {format_range(budget.start_hz, budget.stop_hz)}"
    text = f"Uncertainty ({where}): U = {budget.u_lab_db:.2f} dB with k = 2"
    if budget.u_cispr_db is None:
        return f"{text}."
    if not budget.excess_db:
        return f"{text}, within U_cispr = {budget.u_cispr_db:g} dB."
    effect = (
        f"Every level includes {RULE_TERM} = {budget.excess_db:.2f} dB (CISPR 16-4-2)"
        if ruled
        else "The plan sets no decision_rule, so the levels are judged as measured"
    )
    return f"{text}, over U_cispr = {budget.u_cispr_db:g} dB. {effect}."
