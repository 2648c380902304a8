"""A stored test of the prohibited bands under another list of bands."""

from dataclasses import replace

from controller.cispr.limits import LimitSet, Segment
from controller.cispr.outcome import Json, Outcome, Spectrum
from controller.cispr.ranges import Range, uncovered
from controller.cispr.units import Unit
from controller.methods.prohibited.masking import Masked, on_mains, row_of_both
from controller.methods.prohibited.method import PLACING_DOUBTS, ProhibitedBandsPlan, left_out_row
from controller.methods.stages.parts import absorb
from controller.station.anew.sections import Sections
from controller.station.anew.set_up import SetUp
from controller.station.anew.stored import trace_of, with_role
from controller.station.anew.stored_parts import StoredPart


def judge_bands(
    part: StoredPart, plan: ProhibitedBandsPlan, new: LimitSet, result: Json, doubted: bool
) -> Outcome:
    """The mains network speaks for the ranges that it did before. `doubted`: by a finding."""
    (old_bands, _), (bands, left_out) = plan.bands_of(part.limits), plan.bands_of(new)
    rows = [
        r for r in result["details"]["bands"] if all(r.get(k) == v for k, v in part.labels.items())
    ]
    masked_hz = [(low, high) for row in rows for low, high in row["mains_ranges_hz"]]
    if all(each.about["unit"] == Unit.DBUV for each in part.series):
        masked_hz = [(band.start_hz, band.stop_hz) for band in (*old_bands, *bands)]

    outcome, ways = Outcome(), list[Outcome | None]()
    for unit in (Unit.DBUV_M, Unit.DBUV):
        series = [each for each in part.series if each.about["unit"] == unit]
        if not series:
            ways.append(None)
            continue
        old_now, now = (
            _on_mains(each, masked_hz) if unit == Unit.DBUV else each for each in (old_bands, bands)
        )
        emissions = [_unplaced(each) for each in part.emissions if each["unit"] == unit]
        limits = replace(part.limits, segments=tuple(old_now))
        piece = replace(part, limits=limits, series=series, emissions=emissions)
        own = Sections(
            SetUp(piece, result["setup"]["site"]), replace(new, segments=tuple(now))
        ).judge()
        own.emissions = [plan.place(each, new) for each in own.emissions]
        absorb(outcome, own, "", {})
        own.spectra = [Spectrum("prescan", trace_of(each)) for each in with_role(series, "prescan")]
        ways.append(own)

    outcome.details["bands_left_out"] = list(map(left_out_row, left_out))
    outcome.details["bands"] = []
    for band in bands:
        shares_hz = _shares_hz(band, masked_hz)
        masked = Masked(shares_hz, "The run left it to the mains network.") if shares_hz else None
        row = row_of_both(band, masked, *ways)
        unproven = doubted and row["verdict"] == "pass"
        outcome.details["bands"].append(row | {"verdict": "inconclusive"} if unproven else row)
    return outcome


def _shares_hz(band: Segment, ranges_hz: list[Range]) -> list[Range]:
    whole_hz = band.start_hz, band.stop_hz
    return [
        (low, high)
        for low, high in uncovered(whole_hz, uncovered(whole_hz, ranges_hz))
        if low < high
    ]


def _on_mains(bands: list[Segment], masked_hz: list[Range]) -> list[Segment]:
    return [
        replace(on_mains(band), start_hz=start_hz, stop_hz=stop_hz)
        for band in bands
        for start_hz, stop_hz in _shares_hz(band, masked_hz)
    ]


def _unplaced(emission: Json) -> Json:
    """Without the doubts that came from the first list's edges."""
    reading = emission["final_reading"]
    doubts = [each for each in reading["doubts"] if each["code"] not in PLACING_DOUBTS]
    return emission | {"final_reading": reading | {"doubts": doubts}}
