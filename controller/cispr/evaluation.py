"""Judging imported traces against a limit set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from controller.cispr.ambient import ROUNDING_DB, due_to_eut
from controller.cispr.bands import step_loss_db
from controller.cispr.departures import distance_departures
from controller.cispr.detectors import DETECTOR_NAMES, DISPROVES, PROVES
from controller.cispr.final_reading import Doubt, FinalReading, judge_final
from controller.cispr.limits import LimitLine
from controller.cispr.outcome import Departure, Emission, Finding, Outcome, Spectrum, rounded
from controller.cispr.peaks import (
    find_peaks,
    record_size,
)
from controller.cispr.ranges import Range, overlap_count, uncovered
from controller.cispr.scans import SCAN_THE_GAP, Imported, Scan, prepare
from controller.cispr.trace import index_range
from controller.cispr.trace_coverage import (
    coverage_departures,
    matched_ranges,
    matched_rows,
    swept_ranges,
)
from controller.cispr.trace_listing import LISTED_WITHIN_DB, MOST_LISTED, recorded, to_remeasure
from controller.cispr.units import Floats, format_frequency, format_range

Mask = NDArray[np.bool_]


IMPORTED = Departure(
    "imported",
    "CISPR 16-2-3 8.5",
    "These are imported traces. They do not show that the EUT was working, or that its emissions "
    "were maximised, and the verdict holds for their own ranges.",
)


def evaluate(imported: Imported) -> Outcome:
    outcome = Outcome(departures=[IMPORTED])
    outcome.note_limits(imported.limits)
    scans = prepare(imported, outcome)
    swept_hz = [each for trace in imported.traces for each in swept_ranges(trace)]
    outcome.departures += coverage_departures(imported.limits, swept_hz)
    if imported.ambients:
        lines = [line for scan in scans for line in scan.lines]
        outcome.departures += distance_departures(lines, [s.ambient for s in scans if s.ambient])
    emissions = []
    for scan in scans:
        for line in scan.lines:
            emissions += _Comparison(scan, line, scans, imported.gapless).judge(outcome)
            corners = line.corners(imported.limits.id, *scan.range_hz)
            outcome.spectra.append(Spectrum("limit", corners))
    if not outcome.judged_hz:
        outcome.findings.append(
            Finding(
                "no-limit",
                f"{imported.limits.id} has no limit anywhere in these traces.",
                "Check the frequency unit, or choose another limit set.",
            )
        )
    emissions.sort(key=lambda emission: emission.margin_db)
    outcome.details["remeasure"] = to_remeasure(emissions)
    outcome.emissions = recorded(emissions, outcome)
    if not imported.ambients and outcome.verdict == "fail":
        outcome.notes.append("No ambient trace was given, so every level is put down to the EUT.")
    return outcome


def follows_from_limit(finding: Finding) -> bool:
    """Whether it comes of comparing a scan with a limit, so that another limit may not give it."""
    compared = finding.code in ("limit-edge", "no-limit", "steps", "unproven")
    return compared and finding.advice != SCAN_THE_GAP


@dataclass(frozen=True)
class _Comparison:
    """One scan against one limit line, among the other scans that were given."""

    scan: Scan
    line: LimitLine
    scans: list[Scan]
    gapless: bool

    def judge(self, outcome: Outcome) -> list[Emission]:
        scan, line = self.scan, self.line
        trace = scan.trace.to(line.unit)
        limit_db = line.level_db(trace.frequency_hz)
        excess_db = trace.level_db - limit_db
        if not np.isfinite(excess_db).any():
            return []
        if scan.raw.finals:
            outcome.judged_hz += [
                (f, f) for f in trace.frequency_hz[np.isfinite(excess_db)].tolist()
            ]
        else:
            outcome.judged_hz += line.ranges_hz(*scan.range_hz)
        ambient_db = scan.ambient.to(line.unit).level_db if scan.ambient else None
        failing = self._failing(trace.level_db, limit_db, ambient_db)
        aside = self._superseded(limit_db, outcome)
        if scan.proves(line):
            self._check_steps(excess_db, aside, outcome)
            self._check_limit_edges(trace.level_db, excess_db, aside, outcome)
        elif scan.valid:
            # A reading over the limit is not undone by a quiet trace of a higher detector.
            aside |= self._proven_by_others(outcome) & (excess_db <= ROUNDING_DB)
        excess_db[aside & ~failing] = -np.inf

        if scan.raw.finals:
            rows = np.flatnonzero(np.isfinite(excess_db))
            peaks = rows[np.argsort(-excess_db[rows], kind="stable")]
        else:
            peaks = find_peaks(trace.frequency_hz, excess_db, scan.rbw_hz)
        count = max(1, record_size(-excess_db[peaks], LISTED_WITHIN_DB))
        chosen = list(peaks[: min(count, MOST_LISTED + 1)])
        # An ambient can mask an emission's top and leave a shoulder that fails.
        if failing.any() and not failing[chosen].any():
            chosen.append(np.argmax(np.where(failing, excess_db, -np.inf)))
        emissions = [self._emission(int(index), trace.level_db, ambient_db) for index in chosen]
        if scan.raw.finals and emissions and scan.valid and not scan.proves(line):
            # The record may have no room for these rows, however quiet, but they forbid a pass.
            outcome.findings.append(
                Finding(
                    "unproven",
                    f"{scan.trace.name} cannot prove the {DETECTOR_NAMES[line.detector]} limit at "
                    f"{format_frequency(emissions[0].frequency_hz)}.",
                    f"Measure with that detector and {format_frequency(scan.band.rbw_hz)}.",
                )
            )
        return emissions

    def _failing(self, level_db: Floats, limit_db: Floats, ambient_db: Floats | None) -> Mask:
        if self.scan.detector not in DISPROVES[self.line.detector] or not self.scan.valid:
            return np.zeros(len(level_db), dtype=bool)
        over = level_db > limit_db + ROUNDING_DB
        if ambient_db is not None:
            for segment in (span.segment for span in self.line.spans):
                part = index_range(self.scan.trace.frequency_hz, segment.start_hz, segment.stop_hz)
                over[part] &= due_to_eut(
                    level_db[part], ambient_db[part], limit_db[part], segment.ambient_below_limit_db
                )
        return over

    def _superseded(self, limit_db: Floats, outcome: Outcome) -> Mask:
        """Where a detector nearer to the limit's own was used too, and so decides."""
        frequency_hz, own = self.scan.trace.frequency_hz, self.scan.detector
        order = PROVES[self.line.detector]
        nearer = order[: order.index(own) if own in order else 1]
        better = [s for s in self.scans if s.detector in nearer and s.proves(self.line)]
        superseded = np.zeros(len(frequency_hz), dtype=bool)
        if not better or own in DISPROVES[self.line.detector]:
            return superseded
        # Two peak traces may be two mains lines, and one average trace speaks for only one.
        listed = self.scan.raw.finals
        peers = [s for s in self.scans if s.kind == self.scan.kind]
        alike = (
            sum(s.rows_at(frequency_hz) for s in peers)
            if listed
            else overlap_count(frequency_hz, [s.range_hz for s in peers])
        )
        for detector in nearer:
            seen = sum(
                s.rows_at(frequency_hz)
                if listed and s.raw.finals
                else self._spoken_for_by(s, limit_db)
                for s in better
                if s.detector == detector
            )
            superseded |= seen >= alike
        if superseded.any():
            outcome.notes.append(
                "Traces with different detectors are taken to be of the same set-up; "
                "the one nearest to the limit's detector decides."
            )
        return superseded

    def _spoken_for_by(self, other: Scan, limit_db: Floats) -> Mask:
        frequency_hz = self.scan.trace.frequency_hz
        spoken = other.speaks_for(frequency_hz, limit_db, self.line.unit)
        if self.gapless and self.scan.coarse.any() and not other.raw.finals:
            # What a point shows may lie anywhere in its interval.
            middles_hz = frequency_hz[:-1] + self.scan.step_hz / 2
            start_hz, stop_hz = other.range_hz
            spoken[1:] &= ~self.scan.coarse | (start_hz <= middles_hz)
            spoken[:-1] &= ~self.scan.coarse | (middles_hz <= stop_hz)
        return spoken

    def _matched_by(self, scans: list[Scan]) -> list[Range]:
        """Where the sweeps among these stand for this scan and for each of its peers."""
        scan = self.scan
        peers = [s for s in self.scans if scan.is_peer(s)]
        return matched_ranges(peers, (s for s in scans if not (s.raw.finals or scan.is_peer(s))))

    def _proven_by_others(self, outcome: Outcome) -> Mask:
        """Where scans that can prove the limit make up for this one, which can't."""
        scan, frequency_hz = self.scan, self.scan.trace.frequency_hz
        proving = [s for s in self.scans if s.proves(self.line)]
        if scan.raw.finals:
            alike = [s for s in self.scans if s.kind == scan.kind and s not in proving]
            return matched_rows(frequency_hz, alike, proving)
        ranges_hz = self._matched_by(proving)
        proven = np.zeros(len(frequency_hz), dtype=bool)
        for low_hz, high_hz in ranges_hz:
            proven |= (low_hz <= frequency_hz) & (frequency_hz <= high_hz)
        reason = (
            f"{scan.trace.name} is {DETECTOR_NAMES[scan.detector]} at "
            f"{format_frequency(scan.rbw_hz)}."
        )
        advice = f"Scan with the peak detector and {format_frequency(scan.band.rbw_hz)}."
        if scan.doubts and scan.detector in PROVES[self.line.detector]:
            reason, advice = scan.doubts[0].reason, scan.doubts[0].advice
        for wanted in self.line.ranges_hz(*scan.range_hz):
            for gap in uncovered(wanted, ranges_hz):
                outcome.findings.append(
                    Finding(
                        "unproven",
                        f"From {format_range(*gap)}, no trace can prove the "
                        f"{DETECTOR_NAMES[self.line.detector]} limit: {reason}",
                        advice,
                    )
                )
        return proven

    @cached_property
    def _steps_matter(self) -> bool:
        """Not where a finer scan of the same range speaks for what lies between the points."""
        finer = [
            s
            for s in self.scans
            if s.detector != self.scan.detector and s.proves(self.line) and not s.coarse.any()
        ]
        return not self.gapless and bool(uncovered(self.scan.range_hz, self._matched_by(finer)))

    def _check_steps(self, excess_db: Floats, superseded: Mask, outcome: Outcome) -> None:
        scan = self.scan
        if not (scan.coarse.any() and self._steps_matter):
            return
        loss_db = step_loss_db(1.0, scan.rbw_hz) * scan.step_hz**2
        # Whichever point a line is nearer to reads it at most the loss too low.
        worst_db = np.maximum(excess_db[:-1], excess_db[1:])
        doubtful = scan.coarse & (worst_db + loss_db > ROUNDING_DB)
        doubtful &= ~(superseded[:-1] & superseded[1:])
        if doubtful.any():
            outcome.findings.append(
                Finding(
                    "steps",
                    f"{scan.trace.name} has points up to "
                    f"{format_frequency(scan.step_hz[doubtful].max())} apart, more than half its "
                    f"{format_frequency(scan.rbw_hz)} bandwidth: a line over the limit could lie "
                    "between them.",
                    f"Scan in steps of at most {format_frequency(scan.rbw_hz / 2)}. If each point "
                    "is the highest level of its whole interval, say so with --gapless.",
                )
            )

    def _check_limit_edges(
        self, level_db: Floats, excess_db: Floats, superseded: Mask, outcome: Outcome
    ) -> None:
        """A line on the lower side of a step in the limit may be read best from its upper side."""
        scan, frequency_hz = self.scan, self.scan.trace.frequency_hz
        edges_hz = {edge for each in self.line.ranges_hz(*scan.range_hz) for edge in each}
        for edge_hz in () if scan.raw.finals else sorted(edges_hz):
            nearest = int(np.abs(frequency_hz - edge_hz).argmin())
            over_db = level_db[nearest] - self.line.at(edge_hz)[0]
            if excess_db[nearest] <= ROUNDING_DB < over_db and not superseded[nearest]:
                outcome.findings.append(
                    Finding(
                        "limit-edge",
                        f"{scan.trace.name} has no point at {format_frequency(edge_hz)}, and its "
                        f"nearest one is {over_db:.1f} dB over the limit that holds there.",
                        f"Measure at {format_frequency(edge_hz)} with the "
                        f"{DETECTOR_NAMES[self.line.detector]} detector.",
                    )
                )

    def _step_doubts(self, index: int) -> list[Doubt]:
        scan, beside = self.scan, slice(max(index - 1, 0), index + 1)
        if not (scan.coarse[beside].any() and self._steps_matter):
            return []
        loss_db = step_loss_db(float(scan.step_hz[beside].max()), scan.rbw_hz)
        reason = f"The scan's points are so far apart that a line may read {loss_db:.1f} dB low."
        advice = f"Scan again in steps of at most {format_frequency(scan.rbw_hz / 2)}."
        return [Doubt("steps", reason, advice, loss_db)]

    def _emission(self, index: int, level_db: Floats, ambient_db: Floats | None) -> Emission:
        scan = self.scan
        frequency_hz = float(scan.trace.frequency_hz[index])
        _, span = self.line.at(frequency_hz)
        reading = FinalReading(
            frequency_hz,
            float(level_db[index]),
            scan.detector,
            scan.rbw_hz,
            scan.band.rbw_hz,
            ambient_db=None if ambient_db is None else float(ambient_db[index]),
            doubts=(*scan.doubts, *self._step_doubts(index)),
        )
        details = {
            "trace": scan.trace.name,
            "reading_db": rounded(scan.raw.level_db[index]),
            "reading_unit": scan.raw.unit.value,
            "corrections": scan.chain.terms(frequency_hz),
        }
        evidence, judgement = reading.evidence(span), judge_final(reading, span)
        return Emission(frequency_hz, self.line.unit, evidence, judgement, span, details=details)
