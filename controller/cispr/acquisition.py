"""What the settings of an exported trace leave in doubt about its levels."""

from collections.abc import Iterator

from controller.cispr.bands import BAND_CD, BAND_E, Band
from controller.cispr.detectors import DETECTOR_NAMES, Detector
from controller.cispr.final_reading import UNBOUNDED_DB, Doubt
from controller.cispr.trace import Acquisition, Trace
from controller.cispr.units import format_frequency

# As a share of the bandwidth. Analysers couple the video filter to the 3 dB width, which is this
# much of the 6 dB width that CISPR states.
NARROWEST_VBW = 0.7
# Under this, the capacitor of an AC-coupled input takes an amount that the file does not state.
AC_COUPLED_FROM_HZ = 10e6
# A reading that is tuned to its emission has settled by then, with any detector.
FINAL_DWELL_S = 1.0
# Steps finer than RBW/4 earn no more: each point still needs its own time to settle.
_MOST_POINTS_PER_STEP = 2.0
# For times that an export has rounded.
_TIME_TOLERANCE = 0.99


def invalidating_doubts(trace: Trace) -> Iterator[Doubt]:
    """Those that leave a trace unable to pass or to fail."""
    if not trace.calibrated:
        advice = "Measure with a calibrated receiver or analyser."
        yield Doubt.invalid("uncalibrated", f"{trace.name} is not calibrated.", advice)
    if trace.acquisition.overload:
        reason = f"{trace.name} reports an overload: {trace.acquisition.overload!r}."
        yield Doubt.invalid("overload", reason, "Add attenuation or a filter, and measure again.")


def low_reading_doubts(
    trace: Trace, detector: Detector, rbw_hz: float, band: Band
) -> Iterator[Doubt]:
    """Why a trace's share of a band may read low, so that it can fail but prove no limit."""
    settings, name = trace.acquisition, DETECTOR_NAMES[detector]
    if settings.lowering:
        reason = f"{trace.name} may read low, as it was taken with {', '.join(settings.lowering)}."
        yield Doubt("settings", reason, "Measure again without that.", UNBOUNDED_DB)
    if settings.ac_coupled and trace.start_hz < AC_COUPLED_FROM_HZ:
        reason = (
            f"{trace.name} may read low under {format_frequency(AC_COUPLED_FROM_HZ)}, "
            "as its input was AC-coupled."
        )
        yield Doubt("settings", reason, "Measure again with DC coupling.", UNBOUNDED_DB)
    vbw_hz = settings.vbw_hz
    if detector in ("peak", "qp") and vbw_hz and vbw_hz < NARROWEST_VBW * rbw_hz:
        reason = (
            f"{trace.name} is no {name} reading: a video bandwidth of {format_frequency(vbw_hz)} "
            "suppresses pulses (CISPR 16-2-3 D.1.1)."
        )
        advice = f"Measure with a video bandwidth of {format_frequency(3 * rbw_hz)} or more."
        yield Doubt("video-bandwidth", reason, advice, UNBOUNDED_DB)
    if too_fast := _too_fast(trace, detector, rbw_hz, band):
        taken, least, clause = too_fast
        reason = (
            f"{trace.name} was taken too fast for the {name} detector: {taken}, where "
            f"CISPR 16-2-3 {clause} asks for {least}."
        )
        yield Doubt("sweep-time", reason, f"Measure with {least} or more.", UNBOUNDED_DB)


def _too_fast(
    trace: Trace, detector: Detector, rbw_hz: float, band: Band
) -> tuple[str, str, str] | None:
    """The time that was taken, the least that is allowed, and the clause that says so."""
    settings = trace.acquisition
    least_s, clause = _least_dwell_s(settings, detector, band)
    if settings.dwell_s is not None:
        if trace.finals:
            least_s = min(least_s, FINAL_DWELL_S)
        elif settings.step_hz:
            least_s /= min(max(rbw_hz / 2 / settings.step_hz, 1.0), _MOST_POINTS_PER_STEP)
        if settings.dwell_s < _TIME_TOLERANCE * least_s:
            return f"{settings.dwell_s:.4g} s a point", f"{least_s:.4g} s a point", clause
    elif settings.sweep_s_per_hz is not None:
        least_s_per_hz = least_s / (rbw_hz / 2)
        # Equations 1 and 2, with annex D's k = 1, which digital filters come close to.
        settling_s_per_hz = 1 / (rbw_hz * min(rbw_hz, settings.vbw_hz or rbw_hz))
        if settling_s_per_hz > least_s_per_hz and not settings.fft:
            least_s_per_hz, clause = settling_s_per_hz, "6.5.2"
        if settings.sweep_s_per_hz < _TIME_TOLERANCE * least_s_per_hz:
            taken, least = settings.sweep_s_per_hz * 1e6, least_s_per_hz * 1e6
            return f"{taken:.4g} s/MHz", f"{least:.4g} s/MHz", clause
    return None


def _least_dwell_s(settings: Acquisition, detector: Detector, band: Band) -> tuple[float, str]:
    """On each step of half a bandwidth, and the table that it comes from."""
    # The tables stop at 1 GHz, but a weighting detector is no faster above it.
    tabled = BAND_CD if band is BAND_E else band
    if detector == "qp":
        return tabled.least_dwell_s("qp"), "Table 1"
    if detector == "av" and settings.cispr_average:
        return tabled.least_dwell_s("av"), "Table D.2"
    if detector == "av":
        return tabled.average_dwell_s, "Table D.1"
    if detector != "peak" or band is BAND_E or settings.held_sweeps is None:
        return 0.0, ""
    # Under max hold, many fast sweeps stand for one slow one (6.5.2).
    return band.least_dwell_s("peak") / settings.held_sweeps, "Table 1"
