"""What the EUT may emit under an ambient. No estimate bears on a verdict."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from controller.cispr.ambient import SUITABLE_BELOW_LIMIT_DB, superposition_db
from controller.cispr.detectors import Detector
from controller.cispr.limits import Span

# A frequency in Hz, and a level in dB.
Point = tuple[float, float]

# A.5: from here on, the ambient adds next to nothing.
SEPARATE_DB = 20.0
AVERAGE_ERROR_DB = 1.5
# The standards give no figure for these three. The first is how well two readings repeat, and the
# last is what a valid site may be off by.
REPEAT_DB, CURVE_ERROR_DB, ROOM_ERROR_DB = 0.5, 3.0, 4.0
# A.4.2 a)
MOST_LINES_AWAY = 2


@dataclass(frozen=True)
class Estimate:
    method: str
    clause: str
    detector: Detector
    level_db: float
    # Its error, as a range. The low end is minus infinity if the EUT may add nothing.
    low_db: float
    high_db: float
    from_hz: tuple[float, ...] = ()


def by_superposition(
    sum_db: float, ambient_db: float, detector: Detector, highest_ambient_db: float = -math.inf
) -> Estimate | None:
    """`highest_ambient_db` is for an ambient that was higher at another time.

    A.5 has no formula for quasi-peak.
    """
    if detector not in ("peak", "av") or not 2 * REPEAT_DB <= sum_db - ambient_db < SEPARATE_DB:
        return None
    average = detector == "av"

    def rest_db(off_db: float) -> float:
        return sum_db - superposition_db(sum_db, off_db, average=average)

    error_db = REPEAT_DB + AVERAGE_ERROR_DB * average
    low_db = rest_db(max(ambient_db, highest_ambient_db) + REPEAT_DB) - error_db
    high_db = rest_db(ambient_db - REPEAT_DB) + error_db
    clause = "CISPR 16-2-3 A.5"
    return Estimate("superposition", clause, detector, rest_db(ambient_db), low_db, high_db)


def by_interpolation(
    frequency_hz: float, clear: Iterable[Point], reach_hz: float, detector: Detector
) -> Estimate | None:
    """Straight against lg f, between the nearest clear emission on each side."""
    near = [point for point in clear if abs(point[0] - frequency_hz) <= reach_hz]
    below = max((point for point in near if point[0] < frequency_hz), default=None)
    above = min((point for point in near if point[0] > frequency_hz), default=None)
    if below is None or above is None:
        return None
    share = math.log(frequency_hz / below[0]) / math.log(above[0] / below[0])
    return Estimate(
        "interpolation",
        "KS X 3141 9.1.6 b, 9.2.6 b",
        detector,
        below[1] + share * (above[1] - below[1]),
        min(below[1], above[1]) - CURVE_ERROR_DB,
        max(below[1], above[1]) + CURVE_ERROR_DB,
        (below[0], above[0]),
    )


def by_neighbour(
    frequency_hz: float,
    clear: Sequence[Point],
    pretest: Iterable[Point],
    within_hz: float,
    detector: Detector,
) -> Estimate | None:
    """A clear line's level here, plus the difference between the two in a shielded room."""
    room = sorted(pretest)
    hidden = [n for n, line in enumerate(room) if abs(line[0] - frequency_hz) <= within_hz]
    if not hidden:
        return None
    index = max(hidden, key=lambda n: room[n][1])
    guesses = sorted(
        (abs(room_hz - frequency_hz), -(site_db + room[index][1] - room_db), site_hz)
        for n, (room_hz, room_db) in enumerate(room)
        if n not in hidden and abs(n - index) <= MOST_LINES_AWAY
        for site_hz, site_db in clear
        if abs(site_hz - room_hz) <= within_hz
    )
    if not guesses:
        return None
    levels_db = [-guess[1] for guess in guesses]
    return Estimate(
        "neighbour",
        "CISPR 16-2-3 A.4.2",
        detector,
        levels_db[0],
        min(levels_db) - ROOM_ERROR_DB,
        max(levels_db) + ROOM_ERROR_DB,
        (guesses[0][2],),
    )


def closer(span: Span, limit_db: float, ambient_db: float) -> tuple[float, float] | None:
    """A distance that the limit allows, and the limit there (9.1.6 a, 9.2.6 a).

    It is the farthest that puts the ambient 6 dB under the limit, or else the closest of all.
    """
    segment, now_m = span.segment, span.distance_m
    if now_m is None or segment.distance_m is None or not segment.db_per_decade:
        return None
    wanted_db = ambient_db + SUITABLE_BELOW_LIMIT_DB - limit_db
    wanted_m = now_m / 10 ** (wanted_db / segment.db_per_decade)
    allowed_m = [segment.distance_m, *segment.other_distances_m]
    if closest_m := segment.high_ambient_closest_m:
        allowed_m += [closest_m, max(closest_m, math.floor(wanted_m * 10) / 10)]
    allowed_m = [each for each in allowed_m if each < now_m]
    if not allowed_m:
        return None
    best_m = max((each for each in allowed_m if each <= wanted_m), default=min(allowed_m))
    return best_m, limit_db + Span(segment, best_m).offset_db - span.offset_db
