"""Getting imported traces ready to be judged: corrected, cut by band, matched to their limits."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from controller.cispr.acquisition import invalidating_doubts, low_reading_doubts
from controller.cispr.bands import Band, split_by_band, step_loss_db
from controller.cispr.detectors import DETECTOR_NAMES, PROVES, Detector
from controller.cispr.final_reading import Doubt
from controller.cispr.limits import Geometry, LimitLine, LimitSet
from controller.cispr.outcome import Finding, Outcome, Spectrum
from controller.cispr.ranges import Range, uncovered
from controller.cispr.trace import Trace, index_range
from controller.cispr.transducers import Chain
from controller.cispr.units import Floats, Unit, convertible, format_frequency, format_range
from controller.cispr.verdict import NARROWEST_RBW, WIDEST_RBW
from controller.errors import InputError

# RBW/2, with room for frequencies that an export has rounded.
COARSE_RBW = 0.51
SCAN_THE_GAP = "Scan that range, or leave it out with --start and --stop."


@dataclass(frozen=True)
class Imported:
    traces: list[Trace]
    limits: LimitSet
    chain: Chain = field(default_factory=Chain)
    ambients: list[Trace] = field(default_factory=list)
    geometry: Geometry = field(default_factory=Geometry)
    # For traces that don't state theirs.
    detector: Detector | None = None
    # Each point is the highest level of its whole interval, as with a swept peak detector.
    gapless: bool = False


@dataclass(frozen=True, eq=False)
class Scan:
    """A trace's share of one CISPR band."""

    raw: Trace
    chain: Chain
    trace: Trace
    band: Band
    detector: Detector
    rbw_hz: float
    lines: list[LimitLine]
    # At the trace's own frequencies.
    ambient: Trace | None = None

    @property
    def range_hz(self) -> Range:
        return self.trace.start_hz, self.trace.stop_hz

    @cached_property
    def step_hz(self) -> Floats:
        return np.diff(self.trace.frequency_hz)

    @cached_property
    def coarse(self) -> NDArray[np.bool_]:
        return (self.step_hz > COARSE_RBW * self.rbw_hz) & (not self.raw.finals)

    @cached_property
    def valid(self) -> bool:
        return not any(invalidating_doubts(self.raw))

    @cached_property
    def doubts(self) -> tuple[Doubt, ...]:
        low = low_reading_doubts(self.raw, self.detector, self.rbw_hz, self.band)
        return (*invalidating_doubts(self.raw), *low)

    @property
    def kind(self) -> tuple[Detector, bool, tuple[str, ...]]:
        """Scans of different kinds are taken to be of the same set-up."""
        return self.detector, self.raw.finals, self.raw.acquisition.lowering

    def is_peer(self, other: "Scan") -> bool:
        """Whether both are the same measurement, and so may be of two lines or positions."""
        # Another bandwidth over another range is a closer look, or the next band's overlap.
        repeated = self.rbw_hz == other.rbw_hz or self.range_hz == other.range_hz
        return self.kind == other.kind and repeated

    def rows_at(self, frequency_hz: Floats) -> NDArray[np.intp]:
        own_hz = self.trace.frequency_hz
        return np.searchsorted(own_hz, frequency_hz, "right") - np.searchsorted(
            own_hz, frequency_hz
        )

    def proves(self, line: LimitLine) -> bool:
        wide_enough = self.rbw_hz >= NARROWEST_RBW * self.band.rbw_hz
        return not self.doubts and wide_enough and self.detector in PROVES[line.detector]

    def speaks_for(self, frequency_hz: Floats, limit_db: Floats, unit: Unit) -> NDArray[np.bool_]:
        """Where a point of this scan is near enough to stand for a reading at that frequency."""
        own_hz, level_db = self.trace.frequency_hz, self.trace.to(unit).level_db
        above = np.searchsorted(own_hz, frequency_hz)
        spoken = np.zeros(len(frequency_hz), dtype=bool)
        for index in np.clip([above - 1, above], 0, len(own_hz) - 1):
            step = 2 * np.abs(own_hz[index] - frequency_hz) / self.rbw_hz
            # Further off tune than steps of RBW/2 can be, the loss must fit into the margin.
            fits = level_db[index] + step_loss_db(1.0, 1.0) * step**2 <= limit_db
            spoken |= (step <= COARSE_RBW) | ((step <= 2 * COARSE_RBW) & fits)
        return spoken


def prepare(imported: Imported, outcome: Outcome) -> list[Scan]:
    """Refuse what can't be judged, and note in `outcome` what had to be assumed or left out."""
    scans: list[Scan] = []
    for trace in [*imported.traces, *imported.ambients]:
        outcome.notes += trace.notes
    for part in imported.chain.parts:
        outcome.notes += part.notes
    for ambient in imported.ambients:
        if ambient.finals or not ambient.calibrated:
            raise InputError(f"{ambient.name} is no calibrated sweep: give --ambient one that is.")
        for doubt in invalidating_doubts(ambient):
            raise InputError(f"--ambient: {doubt.reason} {doubt.advice}")
    for trace in imported.traces:
        _note_worth(trace, outcome)
        limited_hz: list[Range] = []
        chain_unit = imported.chain.unit
        limits = imported.limits.for_unit(trace.unit if chain_unit == Unit.DBUV else chain_unit)
        for band, start_hz, stop_hz in split_by_band(trace.start_hz, trace.stop_hz):
            if lines := limits.lines(start_hz, stop_hz, imported.geometry):
                ranges_hz = [r for line in lines for r in line.ranges_hz(start_hz, stop_hz)]
                limited_hz += ranges_hz
                wanted_hz = min(ranges_hz)[0], max(r[1] for r in ranges_hz)
                raw = trace.between(*wanted_hz)
                if raw and any(raw.between(*r) for r in ranges_hz):
                    scans.append(_scan(raw, band, _touched(lines, raw), imported, outcome))
                if not (imported.gapless or trace.finals):
                    _check_ends(trace, raw, wanted_hz, band, outcome)
        for gap in uncovered((trace.start_hz, trace.stop_hz), limited_hz):
            outcome.notes.append(
                f"{imported.limits.id} has no limit from {format_range(*gap)}; "
                "those points are left out."
            )
    distances_m = {span.distance_m for s in scans for line in s.lines for span in line.spans}
    if imported.geometry.distance_m is None and distances_m - {None}:
        own = " and ".join(f"{d_m:g} m" for d_m in sorted(d for d in distances_m if d))
        outcome.notes.append(f"The distance is taken to be the limit's own, {own}.")
    return scans


def _touched(lines: list[LimitLine], raw: Trace) -> list[LimitLine]:
    """Without the spans that lie beyond the first or the last point."""
    touched = []
    for line in lines:
        spans = [
            s
            for s in line.spans
            if s.segment.start_hz <= raw.stop_hz and raw.start_hz <= s.segment.stop_hz
        ]
        touched += [replace(line, spans=tuple(spans))] if spans else []
    return touched


def _note_worth(trace: Trace, outcome: Outcome) -> None:
    if trace.finals:
        outcome.notes.append("A list of final results is judged at its own frequencies only.")
    outcome.findings += [Finding(d.code, d.reason, d.advice) for d in invalidating_doubts(trace)]


def _check_ends(
    trace: Trace, share: Trace | None, wanted_hz: Range, band: Band, outcome: Outcome
) -> None:
    """A step across the edge of a band or of the limit lies in no scan, so no scan doubts it."""
    reach_hz, covered_hz = COARSE_RBW * (trace.rbw_hz or band.rbw_hz), []
    if share:
        reach_hz = np.diff(share.frequency_hz).max(initial=reach_hz)
        covered_hz = [(share.start_hz, share.stop_hz)]
    for low_hz, high_hz in uncovered(wanted_hz, covered_hz):
        if high_hz - low_hz > reach_hz:
            outcome.findings.append(
                Finding(
                    "steps",
                    f"{trace.name} has no point from {format_range(low_hz, high_hz)}.",
                    SCAN_THE_GAP,
                )
            )


def _scan(
    raw: Trace, band: Band, lines: list[LimitLine], imported: Imported, outcome: Outcome
) -> Scan:
    trace = imported.chain.correct(raw)
    for line in lines:
        _require_unit(trace, line.unit, imported.limits.id)
    detector = _detector(raw, imported)
    rbw_hz = raw.rbw_hz or band.rbw_hz
    cispr = format_frequency(band.rbw_hz)
    if raw.rbw_hz is None:
        outcome.notes.append(f"{raw.name} states no bandwidth; CISPR's {cispr} is assumed.")
    elif not NARROWEST_RBW <= rbw_hz / band.rbw_hz <= WIDEST_RBW:
        outcome.notes.append(
            f"{raw.name} has a bandwidth of {format_frequency(rbw_hz)}; "
            f"CISPR asks for {cispr} in band {band.name}."
        )
    scan = Scan(raw, imported.chain, trace, band, detector, rbw_hz, lines)
    _note_settings(scan, outcome)
    if imported.ambients:
        scan = replace(scan, ambient=_ambient(scan, imported))
        _note_coarse_ambients(scan, imported, outcome)
    if scan.coarse.any():
        outcome.notes.append(
            f"{raw.name} has points up to {format_frequency(scan.step_hz.max())} apart; "
            f"CISPR asks for at most {format_frequency(rbw_hz / 2)}."
        )
    shown = replace(trace.to(lines[0].unit), detector=detector)
    outcome.spectra.append(Spectrum("imported", shown))
    if scan.ambient:
        outcome.spectra.append(Spectrum("ambient", scan.ambient.to(lines[0].unit)))
    return scan


def _note_settings(scan: Scan, outcome: Outcome) -> None:
    settings, name = scan.raw.acquisition, scan.raw.name
    if scan.valid:
        outcome.notes += [f"{doubt.reason} It proves no limit." for doubt in scan.doubts]
    timed = settings.dwell_s is not None or settings.sweep_s_per_hz is not None
    if scan.detector in ("qp", "av") and not timed:
        outcome.notes.append(f"{name} states no measuring time; it is taken to be long enough.")
    if scan.detector == "peak" and timed and settings.held_sweeps is None:
        outcome.notes.append(f"{name} is a max hold; it is taken to have been held long enough.")


def _require_unit(trace: Trace, unit: Unit, limit_id: str) -> None:
    if convertible(trace.unit, unit):
        return
    if convertible(trace.unit, Unit.DBUV) and convertible(unit, Unit.DBUV_M):
        remedy = "Give the antenna factor with --antenna."
    else:
        remedy = "Choose a limit set for this kind of measurement, or the right transducer."
    raise InputError(
        f"{trace.name} is in {trace.unit.label}, but {limit_id} is in {unit.label}. {remedy}"
    )


def _detector(trace: Trace, imported: Imported) -> Detector:
    detector = trace.detector or imported.detector
    if detector is None:
        raise InputError(
            f"{trace.name} does not say which detector was used, and the verdict depends on it. "
            "Give --detector peak, qp or av."
        )
    return detector


def _ambient(scan: Scan, imported: Imported) -> Trace:
    """The ambient at the scan's frequencies: the higher of its two nearest points."""
    frequency_hz = scan.trace.frequency_hz
    # One taken with a lower detector would make the EUT look guiltier than it is.
    usable = next((order for own, order in PROVES.items() if own == scan.detector), None)
    for detector in usable or (scan.detector, "peak"):
        level_db = np.full(len(frequency_hz), -np.inf)
        for ambient in imported.ambients:
            # So would one taken with a narrower bandwidth.
            narrower = (ambient.rbw_hz or scan.rbw_hz) * WIDEST_RBW < scan.rbw_hz
            own = ambient.detector or imported.detector or scan.detector
            if own == detector and not narrower and not _reads_lower(ambient, own, scan):
                _raise_to(level_db, ambient, scan)
        if np.isfinite(level_db).all():
            name = imported.ambients[0].name
            return scan.chain.correct(Trace(name, frequency_hz, level_db, scan.raw.unit, detector))
    raise InputError(
        f"{imported.ambients[0].name} has no {DETECTOR_NAMES[scan.detector]} or peak trace that "
        f"covers {format_range(*scan.range_hz)} with a bandwidth of "
        f"{format_frequency(scan.rbw_hz)}. Scan the ambient with the same settings as "
        f"{scan.raw.name}."
    )


def _reads_lower(ambient: Trace, detector: Detector, scan: Scan) -> bool:
    """Whether its settings leave a doubt that the scan's own do not."""
    share = ambient.between(*scan.range_hz) or ambient
    doubts = low_reading_doubts(share, detector, ambient.rbw_hz or scan.rbw_hz, scan.band)
    return not {doubt.code for doubt in doubts} <= {doubt.code for doubt in scan.doubts}


def _note_coarse_ambients(scan: Scan, imported: Imported, outcome: Outcome) -> None:
    for ambient in imported.ambients:
        own_hz = ambient.frequency_hz
        inside = (own_hz[1:] > scan.trace.start_hz) & (own_hz[:-1] < scan.trace.stop_hz)
        step_hz = np.diff(own_hz)[inside].max(initial=0.0)
        if step_hz > COARSE_RBW * scan.rbw_hz and not imported.gapless:
            outcome.notes.append(
                f"{ambient.name} has points up to {format_frequency(step_hz)} apart: "
                "an ambient between them would be put down to the EUT."
            )


def _raise_to(level_db: Floats, ambient: Trace, scan: Scan) -> None:
    if not convertible(ambient.unit, scan.raw.unit):
        raise InputError(
            f"{ambient.name} is in {ambient.unit.label}, but {scan.raw.name} is in "
            f"{scan.raw.unit.label}. Export both with the same corrections."
        )
    own_hz, own_db = ambient.frequency_hz, ambient.to(scan.raw.unit).level_db
    part = index_range(
        scan.trace.frequency_hz, ambient.start_hz - scan.rbw_hz, ambient.stop_hz + scan.rbw_hz
    )
    frequency_hz, last = scan.trace.frequency_hz[part], len(own_hz) - 1
    below = np.clip(np.searchsorted(own_hz, frequency_hz, "right") - 1, 0, last)
    above = np.clip(np.searchsorted(own_hz, frequency_hz, "left"), 0, last)
    level_db[part] = np.maximum.reduce([level_db[part], own_db[below], own_db[above]])
