"""For methods that move a final reading, or its limit, after the survey has judged it."""

from controller.cispr.outcome import Emission
from controller.cispr.verdict import Judgement
from controller.methods.stages.final import SLACK_DB
from controller.methods.stages.judging import SANK, UNSETTLED
from controller.methods.stages.reduction import SAME_DB
from controller.methods.stages.selection import GUARD_DB


def settled_by_db(seen: Emission) -> float:
    """How far its highest reading was above the one that counts."""
    return float(max(seen.details["readings_dbuv"]) - seen.details["reading_db"])


def doubt_of_pass(seen: Emission, margin_db: float) -> Judgement | None:
    """The survey weighed its doubts against its own margin, and only where it found a pass.

    `seen` is as the survey left it, and `margin_db` is the margin that it has now.
    """
    details = seen.details
    if details["unsteady_rule"] == "unsettled":
        return UNSETTLED
    if details["unsteady_rule"] == "settled" and margin_db < settled_by_db(seen):
        return SANK
    short_db = details["sought_db"] - details["peak_db"]
    if short_db > SAME_DB:
        like_ambient = details["prescan_db"] < details["ambient_peak_db"] + SAME_DB
        sought_margin_db = margin_db + seen.evidence.level_db - details["sought_db"]
        if sought_margin_db < (0 if like_ambient else GUARD_DB):
            reason = "The peak that the search saw was gone when it came to its final reading."
            advice = "Find out whether it was the EUT or a passing ambient, and measure again."
            return Judgement("inconclusive", "vanished", reason, advice)
    elif details["kind"] == "narrowband" and margin_db < short_db - SLACK_DB:
        reason = f"The search saw it {short_db:.1f} dB higher than the final."
        return Judgement("inconclusive", "not-repeated", reason, "Declare eut.cycle, and repeat.")
    return None
