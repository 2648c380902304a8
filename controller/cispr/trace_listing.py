"""Which emissions of imported traces go into the result."""

from bisect import bisect_left

from controller.cispr.outcome import Emission, Outcome
from controller.cispr.peaks import RECORD_COUNT, RECORD_DEPTH_DB, SEPARATION_RBW, record_size

LISTED_WITHIN_DB = 6.0
MOST_LISTED = 500


def to_remeasure(emissions: list[Emission]) -> list[dict[str, object]]:
    wanted = {
        (round(e.frequency_hz), e.evidence.limit_detector)
        for e in emissions
        if e.judgement.code == "detector" and e.margin_db < 0
    }
    return [{"frequency_hz": f, "detector": detector} for f, detector in sorted(wanted)]


def recorded(worst_first: list[Emission], outcome: Outcome) -> list[Emission]:
    """One entry for each emission and detector, though files overlap or two limits apply."""
    gravity = {"pass": 0, "inconclusive": 1, "fail": 2}
    distinct: list[Emission] = []
    # By detector, in order of frequency, so that only two neighbours need be compared.
    listed: dict[str, list[Emission]] = {}
    for emission in sorted(worst_first, key=lambda e: -gravity[e.judgement.verdict]):
        if len(distinct) == MOST_LISTED:
            outcome.notes.append(f"Only the worst {MOST_LISTED} emissions are listed.")
            break
        alike = listed.setdefault(emission.evidence.detector, [])
        place = bisect_left(alike, emission.frequency_hz, key=lambda e: e.frequency_hz)
        if not any(_close(emission, kept) for kept in alike[max(place - 1, 0) : place + 1]):
            alike.insert(place, emission)
            distinct.append(emission)
    distinct.sort(key=lambda emission: emission.margin_db)
    # An emission that two detectors read counts once among the record's six.
    repeats = counted = 0
    for index, emission in enumerate(distinct):
        if counted == RECORD_COUNT or emission.margin_db >= RECORD_DEPTH_DB:
            break
        repeated = any(_close(emission, worse) for worse in distinct[:index])
        repeats, counted = repeats + repeated, counted + (not repeated)
    size = max(1, record_size([e.margin_db for e in distinct], LISTED_WITHIN_DB, spare=repeats))
    return distinct[:size]


def _close(a: Emission, b: Emission) -> bool:
    return abs(a.frequency_hz - b.frequency_hz) < SEPARATION_RBW * a.evidence.cispr_rbw_hz
