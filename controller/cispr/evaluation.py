"""Judging imported traces against a limit set."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.cispr.ambient import ROUNDING_DB, due_to_eut
from controller.cispr.bands import step_loss_db
from controller.cispr.detectors import DETECTOR_NAMES, DISPROVES, PROVES
from controller.cispr.limits import LimitLine
from controller.cispr.outcome import Departure, Emission, Finding, Outcome, Spectrum, rounded
from controller.cispr.peaks import (
    RECORD_COUNT,
    RECORD_DEPTH_DB,
    SEPARATION_RBW,
    find_peaks,
    record_size,
)
from controller.cispr.ranges import overlap_count, uncovered
from controller.cispr.scans import CALIBRATE, Imported, Scan, prepare
from controller.cispr.trace import index_range
from controller.cispr.units import Floats, format_frequency, format_range
from controller.cispr.verdict import Evidence, Judgement, judge

LISTED_WITHIN_DB = 6.0
MOST_LISTED = 500

Mask = NDArray[np.bool_]

_UNCALIBRATED = Judgement("inconclusive", "uncalibrated", "The level is not calibrated.", CALIBRATE)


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
    outcome.details["remeasure"] = _remeasure(emissions)
    outcome.emissions = _record(emissions, outcome)
    if not imported.ambients and outcome.verdict == "fail":
        outcome.notes.append("No ambient trace was given, so every level is put down to the EUT.")
    return outcome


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
        elif scan.raw.calibrated:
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
        if scan.raw.finals and emissions and not scan.proves(line):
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
        if self.scan.detector not in DISPROVES[self.line.detector]:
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
        peers = [s for s in self.scans if s.detector == own and s.raw.finals == listed]
        alike = (
            sum(s.rows_at(frequency_hz) for s in peers)
            if listed
            else overlap_count(frequency_hz, [s.range_hz for s in peers])
        )
        for detector in nearer:
            seen = sum(
                s.rows_at(frequency_hz)
                if listed and s.raw.finals
                else s.speaks_for(frequency_hz, limit_db, self.line.unit)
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

    def _proven_by_others(self, outcome: Outcome) -> Mask:
        """Where scans that can prove the limit make up for this one, which can't."""
        scan, frequency_hz = self.scan, self.scan.trace.frequency_hz
        proving = [s for s in self.scans if s.proves(self.line)]
        ranges_hz = [s.range_hz for s in proving if not s.raw.finals]
        proven = np.zeros(len(frequency_hz), dtype=bool)
        for low_hz, high_hz in ranges_hz:
            proven |= (low_hz <= frequency_hz) & (frequency_hz <= high_hz)
        if scan.raw.finals:
            listed = sum(s.rows_at(frequency_hz) for s in proving if s.raw.finals)
            return proven | (listed >= scan.rows_at(frequency_hz))
        for wanted in self.line.ranges_hz(*scan.range_hz):
            for gap in uncovered(wanted, ranges_hz):
                outcome.findings.append(
                    Finding(
                        "unproven",
                        f"From {format_range(*gap)}, no trace can prove the "
                        f"{DETECTOR_NAMES[self.line.detector]} limit: {scan.trace.name} is "
                        f"{DETECTOR_NAMES[scan.detector]} at {format_frequency(scan.rbw_hz)}.",
                        f"Scan with the peak detector and {format_frequency(scan.band.rbw_hz)}.",
                    )
                )
        return proven

    @property
    def _steps_matter(self) -> bool:
        """Not where a finer scan of the same range speaks for what lies between the points."""
        finer = [
            s.range_hz
            for s in self.scans
            if s.detector != self.scan.detector
            and s.proves(self.line)
            and not (s.raw.finals or s.coarse.any())
        ]
        return not self.gapless and bool(uncovered(self.scan.range_hz, finer))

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

    def _emission(self, index: int, level_db: Floats, ambient_db: Floats | None) -> Emission:
        scan = self.scan
        frequency_hz = float(scan.trace.frequency_hz[index])
        limit_db, span = self.line.at(frequency_hz)
        beside = slice(max(index - 1, 0), index + 1)
        coarse = scan.coarse[beside].any() and self._steps_matter
        evidence = Evidence(
            level_db=float(level_db[index]),
            detector=scan.detector,
            limit_db=limit_db,
            limit_detector=self.line.detector,
            rbw_hz=scan.rbw_hz,
            cispr_rbw_hz=scan.band.rbw_hz,
            ambient_below_limit_db=span.segment.ambient_below_limit_db,
            ambient_db=None if ambient_db is None else float(ambient_db[index]),
            step_loss_db=step_loss_db(scan.step_hz[beside].max(), scan.rbw_hz) if coarse else 0.0,
        )
        details = {
            "trace": scan.trace.name,
            "reading_db": rounded(scan.raw.level_db[index]),
            "reading_unit": scan.raw.unit.value,
            "corrections": scan.chain.terms(frequency_hz),
        }
        judgement = judge(evidence) if scan.raw.calibrated else _UNCALIBRATED
        return Emission(frequency_hz, self.line.unit, evidence, judgement, span, details=details)


def _remeasure(emissions: list[Emission]) -> list[dict[str, object]]:
    wanted = {
        (round(e.frequency_hz), e.evidence.limit_detector)
        for e in emissions
        if e.judgement.code == "detector" and e.margin_db < 0
    }
    return [{"frequency_hz": f, "detector": detector} for f, detector in sorted(wanted)]


def _record(worst_first: list[Emission], outcome: Outcome) -> list[Emission]:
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
