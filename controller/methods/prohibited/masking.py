"""Where the loop cannot judge a prohibited band, so that the mains network must: KS X 3141 10.2."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.cispr.ambient import superposition_db
from controller.cispr.limits import Segment
from controller.cispr.outcome import Emission, Json, Outcome
from controller.cispr.ranges import Range, uncovered
from controller.cispr.trace import Trace
from controller.cispr.units import Unit
from controller.cispr.verdict import combine
from controller.methods.prohibited.verdicts import RBW_HZ, band_row, holds, points

# Annex A: 54 dBµV/m at 3 m goes with 93 dBµV. This gives 10.2's 55 and 63 dBµV.
MAINS_OFFSET_DB = 39.0
# Masked frequencies that lie closer than this are one range.
JOINED_HZ = 5 * RBW_HZ
# Findings that spoil all of the loop's readings, and the one that masked ranges account for.
_BLINDING, _NOISE = ("overload", "compression", "compression-unchecked"), "noise-floor"
_HIDDEN = ("ambient", "overload")


@dataclass(frozen=True)
class Masked:
    """The parts of one band that the loop could not judge, and why."""

    ranges_hz: list[Range]
    reason: str

    @classmethod
    def whole(cls, band: Segment, reason: str) -> "Masked":
        return cls([(band.start_hz, band.stop_hz)], reason)


def on_mains(band: Segment) -> Segment:
    level_db = float(round(band.start_db + MAINS_OFFSET_DB))
    plain = replace(band, distance_m=None, other_distances_m=(), high_ambient_closest_m=None)
    return replace(plain, start_db=level_db, stop_db=level_db, unit=Unit.DBUV, site_types=())


def row_of_both(
    band: Segment, masked: Masked | None, loop: Outcome | None, mains: Outcome | None
) -> Json:
    """A band's row in the result. Its level is that of the survey in which it did worse."""
    masked_hz = masked.ranges_hz if masked else []
    clear_hz = uncovered((band.start_hz, band.stop_hz), masked_hz)
    rows: list[Json] = []
    if clear_hz or (loop and any(holds(band, each) for each in loop.emissions)):
        rows.append(band_row(band, loop, clear_hz) | {"measured_by": loop and "loop"})
    if masked:
        row = band_row(on_mains(band) if mains else band, mains, masked_hz)
        rows.append(row | {"measured_by": mains and "mains"})
    verdict = combine(row["verdict"] for row in rows)
    worst = min(
        (row for row in rows if row["verdict"] == verdict),
        key=lambda row: math.inf if row["margin_db"] is None else row["margin_db"],
    )
    return worst | {
        "fallback_reason": masked and masked.reason,
        "mains_ranges_hz": [[round(low), round(high)] for low, high in masked_hz if mains],
    }


def find_masked(band: Segment, loop: Outcome, ambients: Sequence[Trace]) -> Masked | None:
    """`loop` is the loop's survey, and `ambients` are its ambient scans."""
    if blinding := next((each for each in loop.findings if each.code in _BLINDING), None):
        return Masked.whole(band, f"At the loop: {blinding.reason}")
    masked_hz: list[float] = []
    reasons = []
    for ambient in ambients:
        inside = points(ambient.frequency_hz, band, reach_hz=RBW_HZ)
        level_db = ambient.level_db[inside]
        if (over := level_db > band.start_db).any():
            masked_hz += ambient.frequency_hz[inside][over].tolist()
            cause = "noise" if np.median(level_db) > band.start_db else "an ambient"
            reasons.append(f"At the loop, {cause} of {level_db.max():.1f} dBµV/m hides the limit.")
    for each in loop.emissions:
        if holds(band, each) and each.judgement.code in _HIDDEN:
            masked_hz += [each.frequency_hz, *_over_around_hz(each, band, loop.traces("prescan"))]
            reasons.append(f"At the loop: {each.judgement.reason}")
    return Masked(_ranges_hz(masked_hz, band), reasons[0]) if masked_hz else None


def hand_over(loop: Outcome) -> None:
    """Take out of the loop's survey what the masked ranges stand for."""
    loop.findings = [each for each in loop.findings if each.code not in (*_BLINDING, _NOISE)]
    loop.emissions = [each for each in loop.emissions if not _is_left_to_mains(each)]


def _is_left_to_mains(emission: Emission) -> bool:
    """Not where the EUT's own share is over the limit (A.5): the mains can't undo that."""
    evidence, code = emission.evidence, emission.judgement.code
    if code not in _HIDDEN or evidence.ambient_db is None:
        return code in _HIDDEN
    own_db = evidence.level_db - superposition_db(evidence.level_db, evidence.ambient_db)
    return own_db <= evidence.limit_db


def _over_around_hz(emission: Emission, band: Segment, prescans: list[Trace]) -> list[float]:
    """The points, unbroken from the emission on, at which the prescan was over the limit."""
    found_hz: list[float] = []
    for trace in prescans:
        over_hz = trace.frequency_hz[trace.level_db > band.start_db]
        for run_hz in np.split(over_hz, np.flatnonzero(np.diff(over_hz) > JOINED_HZ) + 1):
            if len(run_hz) and run_hz[0] - RBW_HZ <= emission.frequency_hz <= run_hz[-1] + RBW_HZ:
                found_hz += run_hz[points(run_hz, band)].tolist()
    return found_hz


def _ranges_hz(masked_hz: list[float], band: Segment) -> list[Range]:
    """With a bandwidth to each side, and a little more so that none is empty at the band's edge."""
    rising_hz, reach_hz = np.unique(masked_hz), 1.25 * RBW_HZ
    runs_hz = np.split(rising_hz, np.flatnonzero(np.diff(rising_hz) > JOINED_HZ) + 1)
    return [
        (max(round(run[0] - reach_hz), band.start_hz), min(round(run[-1] + reach_hz), band.stop_hz))
        for run in runs_hz
    ]
