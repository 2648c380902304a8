"""How a trace was taken, as far as its file says: detector, times, filters and warnings."""

import re
from collections.abc import Iterator

import numpy as np

from controller.cispr.detectors import Detector
from controller.cispr.trace import Acquisition
from controller.cispr.units import Floats
from controller.formats.labels import detector_in, names_cispr_average, words
from controller.formats.settings import count, hertz, is_off, seconds
from controller.formats.vendors import Sweep

_AVERAGING_MODES = ("min", "av", "log-av", "rms")
_LOWERING_SWITCHES = {"averaging": "trace averaging", "smoothing": "smoothing", "gate": "a gate"}


def stated_detector(sweep: Sweep, heading: str) -> tuple[Detector | None, tuple[str, ...]]:
    """The detector, and notes on what had to be assumed."""
    stated = _detector_text(sweep, heading)
    detector, mode = detector_in(stated), detector_in(sweep.stated("mode"))
    listed = {detector_in(part) for part in re.split(r"[+/&,;\t]| and ", stated)} - {None}
    if len(listed) > 1 and listed <= {"peak", "qp", "av"}:
        # The instrument ran several, and the file does not say which one this column holds.
        detector, stated = None, ""
    # Behind these two, the mode is a setting that lowers the reading: an average of peaks can
    # still lie above the quasi-peak level, so it must not fail as an average would.
    if detector in ("peak", "qp"):
        return detector, ()
    if mode in _AVERAGING_MODES and (mode != "av" or detector is None):
        detector, stated = mode, sweep.stated("mode")
    if detector == "av" and (mode == "av" or not names_cispr_average(stated)):
        kind = words(sweep.stated("average"))
        if re.search(r"log|video", kind):
            return "log-av", ()
        if re.search(r"rms|power|pwr", kind):
            return "rms", ()
        return "av", ("The file does not say which kind of average: it is taken as CISPR's.",)
    if detector is None and re.search(r"\w", stated):
        return "sample", (
            f"The detector {stated[:40]!r} is not a CISPR one: it is taken as "
            "sample, which proves no limit.",
        )
    return detector, ()


def stated_acquisition(sweep: Sweep, heading: str, frequency_hz: Floats) -> Acquisition:
    """`frequency_hz` is the whole sweep that the settings describe, in rising order."""
    document, settings = sweep.table.document, sweep.settings
    vbw, sweep_time, dwell = map(settings.get, ("vbw", "sweep_time", "dwell"))
    if "vbw_switch" in settings and is_off(sweep.stated("vbw_switch")):
        vbw = None
    span_hz = float(frequency_hz[-1] - frequency_hz[0])
    if span := settings.get("span"):
        # The rows may be an extract of what was swept in that time.
        span_hz = max(span_hz, hertz(document, span))
    sweep_s = seconds(sweep_time) if sweep_time else None
    held = re.search(r"max\w* ?hold", words(f"{sweep.stated('mode')} {heading}"))
    return Acquisition(
        overload=sweep.overload,
        vbw_hz=(hertz(document, vbw) or None) if vbw else None,
        sweep_s_per_hz=sweep_s / span_hz if sweep_s and span_hz else None,
        dwell_s=seconds(dwell) if dwell else None,
        step_hz=float(np.median(np.diff(frequency_hz)))
        if dwell and span_hz and len(frequency_hz) > 1
        else None,
        held_sweeps=(count(sweep.stated("sweeps")) or None) if held else 1,
        fft=bool(re.search(r"fft|time ?domain", words(sweep.stated("sweep_type")))),
        cispr_average=names_cispr_average(_detector_text(sweep, heading)),
        ac_coupled=bool(re.match(r"ac\b", words(sweep.stated("coupling")))),
        lowering=tuple(_lowering_settings(sweep, heading)),
    )


def offset_notes(sweep: Sweep) -> tuple[str, ...]:
    """An offset is the operator's own correction, but may be left over from another set-up."""
    document = sweep.table.document
    return tuple(
        f"{document.path.name} includes {name} of {stated[:30]!r}: it is taken to be meant."
        for key, name in (
            ("level_offset", "a level offset"),
            ("external_gain", "an external gain"),
            ("frequency_offset", "a frequency offset"),
        )
        if not is_off(stated := sweep.stated(key))
    )


def _detector_text(sweep: Sweep, heading: str) -> str:
    return heading if detector_in(heading) else sweep.stated("detector")


def _lowering_settings(sweep: Sweep, heading: str) -> Iterator[str]:
    detector, _ = stated_detector(sweep, heading)
    if detector in ("peak", "qp") and detector_in(sweep.stated("mode")) in _AVERAGING_MODES:
        yield f"the trace mode {sweep.stated('mode')[:30]!r}"
    for key, name in _LOWERING_SWITCHES.items():
        if not is_off(sweep.stated(key)) and (key, detector) != ("averaging", "av"):
            yield name
    # Power is turned into voltage at 50 Ω.
    if count(sweep.stated("impedance")) == 75:
        yield "an input of 75 Ω"
