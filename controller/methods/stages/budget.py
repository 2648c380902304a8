"""How long a run may work, and what it says when that was not enough."""

from collections.abc import Sequence

from controller.cispr.outcome import UNFINISHED, Finding, Outcome
from controller.methods.equipment.bench import Plan
from controller.methods.equipment.steps import Step, total_s
from controller.methods.stages.reach import LONGEST_S, has_bursts

LEAST_S, TIMES_ESTIMATE = 2 * 3600.0, 6


def budget_s(plan: Plan, steps: Sequence[Step]) -> float:
    """How long the sweeps for bursts take is known only after the ambient scan."""
    bursts_s = LONGEST_S if has_bursts(plan.eut) else 0.0
    return plan.time_budget_s or max(LEAST_S, TIMES_ESTIMATE * total_s(steps)) + bursts_s


def record_overrun(outcome: Outcome, allowed_s: float) -> None:
    reason = f"The run used up its time budget of {allowed_s / 60:.0f} min before it was done."
    advice = "Raise time_budget in the plan, or measure a narrower range."
    outcome.findings.append(Finding("time-budget", reason, advice))
    outcome.departures.append(UNFINISHED)
