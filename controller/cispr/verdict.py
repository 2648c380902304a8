"""The rules that turn one reading, and then a whole run, into a verdict."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from controller.cispr.ambient import ROUNDING_DB, due_to_eut, superposition_db
from controller.cispr.detectors import DETECTOR_NAMES, DISPROVES, PROVES, Detector, LimitDetector
from controller.cispr.units import format_frequency

Verdict = Literal["pass", "fail", "inconclusive"]

# As a share of CISPR's bandwidth. The upper bound admits an analyser's 10 kHz for 9 kHz.
NARROWEST_RBW, WIDEST_RBW = 0.99, 1.12

CLOSER = "Measure closer (KS X 3141 9.1.6, 9.2.6), or at an hour when the ambient is quiet."


@dataclass(frozen=True)
class Evidence:
    """A corrected reading and all that bears on its worth, in the limit's unit."""

    level_db: float
    detector: Detector
    limit_db: float
    limit_detector: LimitDetector
    rbw_hz: float
    cispr_rbw_hz: float
    ambient_below_limit_db: float
    # With the EUT off, the receiver's own noise included. None if it was not measured.
    ambient_db: float | None = None
    overload: bool = False


@dataclass(frozen=True)
class Judgement:
    """`code` is stable, for programs; `reason` and `advice` are for people."""

    verdict: Verdict
    code: str | None = None
    reason: str | None = None
    advice: str | None = None


def margin_db(limit_db: float, level_db: float) -> float:
    margin = limit_db - level_db
    return 0.0 if abs(margin) < ROUNDING_DB else margin


def judge(evidence: Evidence) -> Judgement:
    if not (math.isfinite(evidence.level_db) and math.isfinite(evidence.limit_db)):
        raise ValueError(f"a level and a limit must be finite: {evidence}")
    if evidence.overload:
        return Judgement(
            "inconclusive",
            "overload",
            "The receiver or its preamplifier was overloaded, and attenuation did not cure it.",
            "Put an attenuator or a filter ahead of them, and measure again.",
        )
    if margin_db(evidence.limit_db, evidence.level_db) >= 0:
        return _judge_under(evidence)
    return _judge_over(evidence)


def _judge_under(e: Evidence) -> Judgement:
    if e.detector not in PROVES[e.limit_detector]:
        return _wrong_detector(e, "A reading with the {} detector cannot prove the {} limit.")
    if e.rbw_hz < NARROWEST_RBW * e.cispr_rbw_hz:
        return _wrong_bandwidth(e, "narrow", "too low")
    return Judgement("pass")


def _judge_over(e: Evidence) -> Judgement:
    if e.detector not in DISPROVES[e.limit_detector]:
        return _wrong_detector(e, "Only the {} reading is over the {} limit.")
    if e.rbw_hz > WIDEST_RBW * e.cispr_rbw_hz:
        return _wrong_bandwidth(e, "wide", "too high")
    if e.ambient_db is None:
        return Judgement("fail")
    if not due_to_eut(e.level_db, e.ambient_db, e.limit_db, e.ambient_below_limit_db):
        return Judgement(
            "inconclusive",
            "ambient",
            f"The ambient ({e.ambient_db:.1f} dB with the EUT off) masks it.",
            CLOSER,
        )
    added_db = superposition_db(e.level_db, e.ambient_db, average=e.detector == "av")
    if e.level_db - added_db <= e.limit_db:
        return Judgement(
            "fail",
            "ambient-may-tip",
            f"The ambient can add {added_db:.1f} dB, and may have tipped it over the limit.",
            CLOSER,
        )
    return Judgement("fail")


def _wrong_detector(e: Evidence, reason: str) -> Judgement:
    wanted = DETECTOR_NAMES[e.limit_detector]
    return Judgement(
        "inconclusive",
        "detector",
        reason.format(DETECTOR_NAMES[e.detector], wanted),
        f"Measure with the {wanted} detector.",
    )


def _wrong_bandwidth(e: Evidence, fault: str, effect: str) -> Judgement:
    return Judgement(
        "inconclusive",
        "bandwidth",
        f"A bandwidth of {format_frequency(e.rbw_hz)} is too {fault}: broadband emissions "
        f"read {effect}.",
        f"Measure with {format_frequency(e.cispr_rbw_hz)}.",
    )


def combine(verdicts: Iterable[Verdict]) -> Verdict:
    """Fail outranks inconclusive, which outranks pass. Nothing judged is not a pass."""
    seen = set(verdicts)
    if "fail" in seen:
        return "fail"
    return "pass" if seen == {"pass"} else "inconclusive"
