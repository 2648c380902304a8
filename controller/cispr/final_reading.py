"""A final reading, and the one function that judges it against a limit.

The record holds what was observed, and nothing that depends on the limit that judges it. So a run,
its class decision and a re-evaluation years later all reach their verdict in the same way.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from controller.cispr.ambient import ROUNDING_DB
from controller.cispr.detectors import Detector
from controller.cispr.in_situ import root_sum_square_db
from controller.cispr.limits import Span
from controller.cispr.verdict import Evidence, Judgement, judge, margin_db

# How CISPR 16-2-3 6.4.1 was applied to an unsteady level.
UnsteadyRule = Literal["spike", "settled", "first-minute", "unsettled"]
# "skipped": an ambient was over the limit, so one reading was taken and nothing was moved.
Search = Literal["nothing-moves", "maximized", "skipped"]

# More than any margin, and unlike infinity it can be written in JSON.
UNBOUNDED_DB = 999.0
# A level is near the limit within the first, or within the second if it is known to be steady.
NEAR_LIMIT_DB, CLOSE_DB = 6.0, 3.0
# A peak this far under the limit is not expected to reach it when it is maximised.
GUARD_DB = 6.0
# What a height scan can add when each height of Table 4 lies near a null of the ground reflection.
HEIGHT_GAIN_DB = 13.0
# How much higher an ambient may be at the final's height than where it was scanned.
AMBIENT_HEIGHT_DB = 12.0
# A final may fall this far short of an earlier reading by scatter, and with axes that move.
SCATTER_DB, SLACK_DB = 0.3, 0.7

_WHOSE = "Find out whether it was the EUT or a passing ambient, and measure again."
_AGAIN = "Measure again, with this limit in the plan."
_BESIDE_AMBIENT = Judgement(
    "pass",
    "narrow-bandwidth",
    "Read beside an ambient, with a narrower bandwidth and the peak detector (Table A.2).",
    "",
)


@dataclass(frozen=True)
class Doubt:
    """Why the EUT's true level may be higher or lower than the reading, and by how much."""

    code: str
    reason: str
    advice: str
    higher_db: float = 0.0
    lower_db: float = 0.0

    @classmethod
    def invalid(cls, code: str, reason: str, advice: str) -> Self:
        """A doubt that leaves the reading worthless against any limit."""
        return cls(code, reason, advice, UNBOUNDED_DB, UNBOUNDED_DB)

    @property
    def judgement(self) -> Judgement:
        return Judgement("inconclusive", self.code, self.reason, self.advice)


@dataclass(frozen=True)
class FinalReading:
    """One detector's final reading of one emission. Levels are corrected, in the limit's unit."""

    frequency_hz: float
    level_db: float
    detector: Detector
    rbw_hz: float
    cispr_rbw_hz: float
    # With the EUT off, and the same detector or a higher one. None if it was not measured.
    ambient_db: float | None = None
    overload: bool = False
    # A narrower bandwidth was shown to be enough for it (CISPR 16-2-3 A.4).
    beside_ambient: bool = False

    # The highest peak reading before or during the final, the search's included.
    peak_db: float | None = None
    watched: bool = True
    steady: bool = True
    unsteady_rule: UnsteadyRule | None = None
    # How far the highest reading of the watch lay above the one that counts.
    sank_db: float = 0.0
    # How much of the level is an isolated spike, which was not looked into.
    spike_db: float = 0.0
    # How much higher it would read at the highest peak that was seen, and never met again.
    shortfall_db: float = 0.0
    # The peak that the search saw was gone by the time of the final.
    vanished: bool = False
    # It had gone before the EUT was switched off.
    transient: bool = False
    # Switching the EUT on made next to no difference.
    like_ambient: bool = False
    # The ambient scan's peak, where the final was not repeated with the EUT off.
    unconfirmed_ambient_db: float | None = None

    search: Search = "nothing-moves"
    # A search looks most closely at what lies near this level: the limit of its own run.
    search_focus_db: float | None = None
    # The most that the search's steps can lose.
    search_loss_db: float = 0.0

    # Those that only one method has, such as a failed site check in a substitution.
    doubts: tuple[Doubt, ...] = ()

    def shifted(self, by_db: float) -> Self:
        """The same reading after a further correction."""
        levels = ("level_db", "ambient_db", "peak_db", "unconfirmed_ambient_db", "search_focus_db")
        known = {name: db for name in levels if (db := getattr(self, name)) is not None}
        return replace(self, **{name: db + by_db for name, db in known.items()})

    def doubted(self, *doubts: Doubt) -> Self:
        return replace(self, doubts=(*doubts, *self.doubts))

    def evidence(self, limit: Span) -> Evidence:
        return Evidence(
            level_db=self.level_db,
            detector=self.detector,
            limit_db=float(limit.level_db(np.array([self.frequency_hz]))[0]),
            limit_detector=limit.segment.detector,
            rbw_hz=self.rbw_hz,
            cispr_rbw_hz=self.cispr_rbw_hz,
            ambient_below_limit_db=limit.segment.ambient_below_limit_db,
            ambient_db=self.ambient_db,
            overload=self.overload,
        )

    def as_json(self) -> dict[str, Any]:
        """Unrounded, so that the stored record is judged exactly as this one is."""
        return asdict(self) | {"doubts": [asdict(doubt) for doubt in self.doubts]}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return replace(cls(**stored), doubts=tuple(Doubt(**each) for each in stored["doubts"]))


def judge_final(reading: FinalReading, limit: Span) -> Judgement:
    """The verdict of level against limit, withheld where a doubt is larger than the margin."""
    evidence, doubts = reading.evidence(limit), list(doubts_of(reading))
    for doubt in doubts:
        if min(doubt.higher_db, doubt.lower_db) >= UNBOUNDED_DB:
            return doubt.judgement

    judgement, margin = judge(evidence), margin_db(evidence.limit_db, evidence.level_db)
    if judgement.verdict == "fail":
        return next((d.judgement for d in doubts if -margin <= d.lower_db), judgement)
    too_narrow = judgement.code == "bandwidth" and margin >= 0
    if judgement.verdict != "pass" and not too_narrow:
        return judgement
    if too_narrow and reading.beside_ambient:
        judgement = _BESIDE_AMBIENT
    return next((d.judgement for d in doubts if margin < d.higher_db - ROUNDING_DB), judgement)


def near_limit_db(steady: bool) -> float:
    """How near the limit a peak must be for its level to be watched (KS X 3141 clause 6)."""
    return CLOSE_DB if steady else NEAR_LIMIT_DB


def slack_db(moves: bool) -> float:
    return SLACK_DB if moves else SCATTER_DB


def doubts_of(reading: FinalReading) -> Iterator[Doubt]:
    """Every doubt about a reading, in the order in which they are reported."""
    yield from reading.doubts
    yield from _doubts_of_origin(reading)
    yield from _doubts_of_level(reading)
    yield from _doubts_of_search(reading)


def _peak_above_db(reading: FinalReading) -> float:
    return 0.0 if reading.peak_db is None else max(0.0, reading.peak_db - reading.level_db)


def _doubts_of_origin(reading: FinalReading) -> Iterator[Doubt]:
    if reading.transient:
        reason = "It was over the limit, but had gone before the EUT was switched off."
        yield Doubt("transient", reason, _WHOSE, lower_db=UNBOUNDED_DB)
    scanned_db, moves = reading.unconfirmed_ambient_db, reading.search != "nothing-moves"
    if moves and scanned_db is not None and reading.level_db < scanned_db + AMBIENT_HEIGHT_DB:
        reason = "It is near the ambient, and was not read again with the EUT off."
        advice = "Measure again with this limit in the plan, and switch the EUT off when asked."
        yield Doubt("unconfirmed", reason, advice, lower_db=UNBOUNDED_DB)


def _doubts_of_level(reading: FinalReading) -> Iterator[Doubt]:
    peak_above_db = _peak_above_db(reading)
    if reading.vanished:
        reason = "The peak that the search saw was gone when it came to its final reading."
        guard_db = 0.0 if reading.like_ambient else GUARD_DB
        yield Doubt("vanished", reason, _WHOSE, peak_above_db + guard_db)
    if reading.shortfall_db:
        seen_db = reading.shortfall_db + slack_db(reading.search != "nothing-moves")
        reason = f"It was seen {seen_db:.1f} dB higher than the final."
        yield Doubt("not-repeated", reason, "Declare eut.cycle, and repeat.", reading.shortfall_db)
    if reading.unsteady_rule == "unsettled":
        reason = "Its level was still rising after ten minutes."
        yield Doubt("unsettled", reason, "Give the EUT a longer warm_up.", UNBOUNDED_DB)
    if reading.unsteady_rule == "settled":
        # CISPR 16-2-3 6.4.1 takes the settled level, but KS X 3141 clause 6 the highest.
        reason = "It was over the limit before it settled under it."
        advice = "Give the EUT a longer warm_up. If the level comes back, declare eut.cycle."
        yield Doubt("unsettled", reason, advice, reading.sank_db)
    if reading.spike_db:
        reason = "Only one isolated spike is over the limit, and it was not watched for a second."
        yield Doubt("not-watched", reason, _AGAIN, lower_db=reading.spike_db)
    if not reading.watched:
        reason = "It was read once, and a level this near the limit must be watched."
        yield Doubt("not-watched", reason, _AGAIN, peak_above_db + near_limit_db(reading.steady))


def _doubts_of_search(reading: FinalReading) -> Iterator[Doubt]:
    peak_above_db = _peak_above_db(reading)
    if reading.search == "skipped":
        reason = "It lay under an ambient, and was never maximised."
        gain_db = GUARD_DB if reading.like_ambient else HEIGHT_GAIN_DB
        yield Doubt("not-maximized", reason, _AGAIN, peak_above_db + gain_db)
    if loss_db := reading.search_loss_db:
        reason = f"Between the positions that were tried, it may be {loss_db:.1f} dB higher."
        yield Doubt("coarse-search", reason, "Search in finer steps.", loss_db)
    if reading.search == "maximized" and reading.search_focus_db is not None:
        focus_above_db = reading.search_focus_db - reading.level_db
        if peak_above_db + CLOSE_DB <= focus_above_db:
            near_db = near_limit_db(reading.steady and not reading.like_ambient)
            reason = "It was far under the limit of its run, and so was not searched closely."
            yield Doubt("not-watched", reason, _AGAIN, min(focus_above_db, peak_above_db + near_db))


def highest_of(readings: Sequence[FinalReading]) -> FinalReading:
    """One emission that was read in several positions."""
    return _merged(readings, max)


def root_sum_square_of(readings: Sequence[FinalReading]) -> FinalReading:
    """One emission that was read along a loop's three axes (CISPR 16-2-3 7.5.2.1)."""
    merged = _merged(readings, root_sum_square_db)
    ambients_db = [each.ambient_db for each in readings if each.ambient_db is not None]
    return replace(merged, ambient_db=root_sum_square_db(ambients_db) if ambients_db else None)


def _merged(
    readings: Sequence[FinalReading], total_db: Callable[[list[float]], float]
) -> FinalReading:
    """Each doubt is worth what it could do to the total, with its like in the other readings."""
    top = max(readings, key=lambda each: each.level_db)
    level_db = total_db([each.level_db for each in readings])
    own = [list(doubts_of(each)) for each in readings]
    doubts = []
    for code, doubt in {each.code: each for some in own for each in some}.items():
        highest_db, lowest_db = [], []
        for reading, some in zip(readings, own, strict=True):
            alike = [each for each in some if each.code == code]
            highest_db.append(reading.level_db + max((d.higher_db for d in alike), default=0.0))
            lowest_db.append(reading.level_db - max((d.lower_db for d in alike), default=0.0))
        higher_db, lower_db = total_db(highest_db) - level_db, level_db - total_db(lowest_db)
        doubts.append(replace(doubt, higher_db=higher_db, lower_db=lower_db))
    return FinalReading(
        top.frequency_hz,
        level_db,
        top.detector,
        top.rbw_hz,
        top.cispr_rbw_hz,
        top.ambient_db,
        any(each.overload for each in readings),
        doubts=tuple(doubts),
    )
