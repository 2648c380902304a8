"""Limits that are stated as effective radiated power: CISPR 16-2-3 7.3.1."""

from collections.abc import Sequence
from dataclasses import replace

from controller.cispr.distance import distance_correction_db
from controller.cispr.limits import LimitSet, Segment
from controller.cispr.units import Unit, convertible

# In free space, dBµV/m at this distance is dBpW plus this.
FIELD_DISTANCE_M, FIELD_OVER_ERP_DB = 3.0, 7.4
_USUAL_DISTANCES_M = (1.0, 5.0, 10.0, 30.0)
# The rule takes a far field, which no site has at lower frequencies.
_LOWEST_HZ = 30e6
_CAVEAT = (
    "For a field strength, its dBpW are taken as ERP, which gives 7.4 dB more in dBµV/m at 3 m in "
    "free space (CISPR 16-2-3 7.3.1)."
)


def erp_dbpw(field_dbuv_m: float, distance_m: float) -> float:
    return field_dbuv_m + distance_correction_db(distance_m, FIELD_DISTANCE_M) - FIELD_OVER_ERP_DB


def with_erp_fields(segments: Sequence[Segment]) -> tuple[Segment, ...]:
    """The segments, and each one in dBpW as a field too, unless the set has its own there.

    Those in dBpW stay, for levels that are measured as power, as with an absorbing clamp.
    """
    fields = [each for each in segments if convertible(each.unit, Unit.DBUV_M)]
    powers = [
        each
        for each in segments
        if each.unit == Unit.DBPW
        and each.start_hz >= _LOWEST_HZ
        and not any(f.start_hz < each.stop_hz and each.start_hz < f.stop_hz for f in fields)
    ]
    return (*segments, *map(_as_field, powers))


def with_erp(limits: LimitSet) -> LimitSet:
    """The set with those fields, and with a caveat that tells every result of them."""
    segments = with_erp_fields(limits.segments)
    if segments == limits.segments:
        return limits
    return replace(limits, segments=segments, caveat=f"{limits.caveat} {_CAVEAT}".strip())


def allowing_distance(limits: LimitSet, distance_m: float | None) -> LimitSet:
    """A power is the same at any distance, so its field may be measured at the site's."""
    if distance_m is None:
        return limits
    segments = (
        replace(each, other_distances_m=(distance_m,)) if each.erp else each
        for each in limits.segments
    )
    return replace(limits, segments=tuple(segments))


def _as_field(power: Segment) -> Segment:
    stated_m = filter(None, (power.distance_m, *power.other_distances_m))
    return replace(
        power,
        start_db=power.start_db + FIELD_OVER_ERP_DB,
        stop_db=power.stop_db + FIELD_OVER_ERP_DB,
        unit=Unit.DBUV_M,
        distance_m=FIELD_DISTANCE_M,
        other_distances_m=tuple(sorted({*_USUAL_DISTANCES_M, *stated_m} - {FIELD_DISTANCE_M})),
        high_ambient_closest_m=None,
        db_per_decade=20.0,
        erp=True,
    )
