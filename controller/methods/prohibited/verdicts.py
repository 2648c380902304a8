"""From a survey's readings to a verdict for each prohibited band."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from controller.cispr.final_reading import UNBOUNDED_DB, Doubt, judge_final
from controller.cispr.limits import Segment
from controller.cispr.outcome import Emission, Json, Outcome, rounded
from controller.cispr.peaks import SEPARATION_RBW
from controller.cispr.ranges import Range, uncovered
from controller.cispr.trace import index_range
from controller.cispr.units import Floats, format_frequency
from controller.cispr.verdict import Verdict, combine

RBW_HZ = 9e3


def points(frequency_hz: Floats, band: Segment, reach_hz: float = RBW_HZ / 4) -> slice:
    """A sweep's points are half a bandwidth apart, so even the narrowest band gets one."""
    return index_range(frequency_hz, band.start_hz - reach_hz, band.stop_hz + reach_hz)


def holds(band: Segment, emission: Emission) -> bool:
    return band.start_hz <= emission.frequency_hz <= band.stop_hz


def placed(emission: Emission, bands: list[Segment]) -> Emission:
    """Over the limit at a band's very edge, the filter may be hearing what lies outside."""
    emission = replace(emission, details=emission.details | {"band": emission.span.segment.name})
    # A line outside is read at the edge itself. Bands that touch have no edge between them.
    at_hz = emission.frequency_hz
    reach_hz = 1.0 if emission.details["kind"] == "narrowband" else RBW_HZ
    closed = [(b.start_hz, b.stop_hz) for b in bands if b.start_db <= emission.evidence.level_db]
    spills = uncovered((at_hz - reach_hz, at_hz + reach_hz), closed)
    if emission.judgement.verdict != "fail" or not spills:
        return emission
    reason = f"{format_frequency(RBW_HZ)} can't tell whether it lies inside the band or beside it."
    advice = "Widen the notch by a bandwidth on each side, or examine its edge with 200 Hz."
    doubt = Doubt("resolution", reason, advice, lower_db=UNBOUNDED_DB)
    return emission.rejudged(emission.final.doubted(doubt))


def band_row(band: Segment, own: Outcome | None, ranges_hz: Sequence[Range] = ()) -> Json:
    """`own` is the survey that measured it, if one did, and `band` has that survey's limit.

    `ranges_hz` are the parts of the band that this survey judged, if not all.
    """
    row: Json = {
        "name": band.name,
        "start_hz": round(band.start_hz),
        "stop_hz": round(band.stop_hz),
        "limit_db": rounded(band.start_db),
        "limit_detector": band.detector,
        "unit": band.unit.value,
        "resolution": _resolution(band),
        **dict.fromkeys(("level_db", "detector", "margin_db")),
        "verdict": "inconclusive",
    }
    if own is None:
        return row
    inside = [each for each in own.emissions if holds(band, each)]
    verdicts = [_verdict_in(band, each) for each in inside]
    row["verdict"] = combine([*verdicts, "inconclusive" if own.findings else "pass"])
    parts = [replace(band, start_hz=low, stop_hz=high) for low, high in ranges_hz] or [band]
    levels = [(each.evidence.level_db, each.evidence.detector) for each in inside]
    if levels := levels or [(level_db, "peak") for level_db in _prescan_db(parts, own)]:
        level_db, row["detector"] = max(levels)
        row |= {"level_db": rounded(level_db), "margin_db": rounded(band.start_db - level_db)}
    return row


def _verdict_in(band: Segment, emission: Emission) -> Verdict:
    """Where bands overlap, the emission was held to the stricter one."""
    if band.start_db > emission.evidence.limit_db:
        return judge_final(emission.final, replace(emission.span, segment=band)).verdict
    return emission.judgement.verdict


def _prescan_db(parts: list[Segment], own: Outcome) -> list[float]:
    """A band without a final is far under its limit, but for the skirts of its neighbours'."""
    levels_db = []
    for trace, band in itertools.product(own.traces("prescan"), parts):
        part = points(trace.frequency_hz, band)
        frequency_hz, level_db = trace.frequency_hz[part], trace.level_db[part]
        for final in own.emissions:
            apart = abs(frequency_hz - final.frequency_hz) >= SEPARATION_RBW * RBW_HZ
            frequency_hz, level_db = frequency_hz[apart], level_db[apart]
        levels_db += level_db.tolist()
    return levels_db


def _resolution(band: Segment) -> str | None:
    if (width_hz := band.stop_hz - band.start_hz) >= 2 * RBW_HZ:
        return None
    return (
        f"The band is {format_frequency(round(width_hz))} wide and the bandwidth "
        f"{format_frequency(RBW_HZ)}, so a reading includes what lies beside it. It can show that "
        "the band is clear, but not that a broadband signal is inside it."
    )
