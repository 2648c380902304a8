"""One stored part under another limit set, from its finals and its held sweeps."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from controller.cispr.ambient import ROUNDING_DB
from controller.cispr.bands import BANDS, split_by_band
from controller.cispr.broadcasts import band_name
from controller.cispr.departures import distance_departures
from controller.cispr.limits import LimitSet
from controller.cispr.masking import Mask
from controller.cispr.outcome import Emission, Finding, Json, Outcome
from controller.cispr.ranges import Range
from controller.cispr.trace import Trace
from controller.cispr.transducers import Chain
from controller.cispr.units import conversion_db, format_frequency
from controller.cispr.verdict import NARROWEST_RBW
from controller.errors import InputError
from controller.methods.equipment.section import Input, Section
from controller.methods.stages.holds import floor_db
from controller.methods.stages.judging import record_high_ambients, record_limits
from controller.methods.stages.masked import is_masked, mask_of, record_masked
from controller.station.anew.finals import judge_finals
from controller.station.anew.set_up import SetUp
from controller.station.anew.stored import trace_of, unsuited, with_role
from controller.station.anew.sweep import Sweep
from controller.store.series import Series

# What follows the input's name in a sweep's: a polarisation, or a loop's orientation.
_VIEW = re.compile(r" (horizontal|vertical|flat|\S+°)$")
_AXIS = re.compile(r" [xyz]$")
_AGAIN = "Measure again, with this limit in the plan."


@dataclass
class Sections:
    """Judges the sections of one part, each one input over one band."""

    set_up: SetUp
    new: LimitSet
    measured_hz: list[Range] = field(default_factory=list)
    # Whether the new limit asks for more than the first, anywhere that was measured.
    stricter: bool = False

    def judge(self) -> Outcome:
        part, outcome, sections = self.set_up.part, Outcome(), []
        ambients, prescans = (self._held(with_role(part.series, r)) for r in ("ambient", "prescan"))
        outcome.judges = part.plan.method != "ambient"
        if getattr(part.plan, "eut_stays_on", False):
            ambients = {k: replace(t, level_db=floor_db(t.level_db)) for k, t in prescans.items()}
        waiting, rows = list(part.emissions), list(part.masked)
        for key, ambient in ambients.items():
            section = self._section(ambient)
            stored = [each for each in waiting if _belongs(each, section)]
            waiting = [each for each in waiting if not _belongs(each, section)]
            masks = [mask_of(each) for each in rows if _masks(each, section)]
            rows = [each for each in rows if not _masks(each, section)]
            if key not in prescans and outcome.judges:
                outcome.findings.append(_lacking(f"{section.label} has no stored prescan."))
                continue
            range_hz = section.start_hz, section.stop_hz
            self.measured_hz.append(range_hz)
            try:
                section = replace(
                    section, lines=self.set_up.lines(self.new, range_hz, ambient.unit)
                )
            except InputError as refusal:
                outcome.findings.append(unsuited(refusal))
                continue
            if section.lines:
                sections.append(section)
                _record_ambient(outcome, section, ambient)
            if section.lines and outcome.judges:
                self._judge_section(section, prescans[key], ambient, stored, masks, outcome)
        if waiting:
            outcome.findings.append(_lacking(f"{len(waiting)} finals have no stored sweep."))
        if rows:
            outcome.findings.append(_lacking(f"{len(rows)} masked ranges have no stored sweep."))
        if getattr(part.plan, "high_ambient", False):
            lines = [line for section in sections for line in section.lines]
            outcome.departures += distance_departures(lines, list(ambients.values()))
        record_limits(outcome, self.new, sections)
        outcome.notes = [note for note in outcome.notes if note not in self.new.notes]
        return outcome

    def _held(self, series: list[Series]) -> dict[tuple[str, int], Trace]:
        """The highest over the views, by input and by where the sweep starts."""
        alike: dict[tuple[str, int], list[Trace]] = defaultdict(list)
        for trace in map(trace_of, series):
            name = _VIEW.sub("", trace.name)
            if self.set_up.part.plan.method == "in-situ":
                name = _AXIS.sub("", name)
            alike[name, round(trace.start_hz)].append(replace(trace, name=name))
        return {
            key: replace(traces[0], level_db=np.array([t.level_db for t in traces]).max(axis=0))
            for key, traces in alike.items()
        }

    def _section(self, held: Trace) -> Section:
        """A sweep's ends lie within a step of those that were asked for."""
        middle_hz, plan = (held.start_hz + held.stop_hz) / 2, self.set_up.part.plan
        band = split_by_band(middle_hz, middle_hz)[0][0]
        edges_hz = [getattr(plan, key) for key in ("start_hz", "stop_hz") if hasattr(plan, key)]
        edges_hz += [edge for each in BANDS for edge in (each.start_hz, each.stop_hz)]
        start_hz, stop_hz = (
            next((edge_hz for edge_hz in edges_hz if abs(edge_hz - end_hz) <= band.rbw_hz), end_hz)
            for end_hz in (held.start_hz, held.stop_hz)
        )
        chosen = Input(held.name, start_hz, stop_hz, Chain(), held.name)
        return Section(chosen, band, start_hz, stop_hz, [], held.rbw_hz or band.rbw_hz)

    def _judge_section(
        self,
        section: Section,
        prescan: Trace,
        ambient: Trace,
        stored: list[Json],
        masks: list[Mask],
        outcome: Outcome,
    ) -> None:
        set_up, range_hz, unread_hz = self.set_up, (section.start_hz, section.stop_hz), []
        old_lines = set_up.lines(set_up.part.limits, range_hz, prescan.unit)
        if section.rbw_hz < NARROWEST_RBW * section.band.rbw_hz:
            outcome.findings.append(
                Finding(
                    "bandwidth",
                    f"{section.label} was scanned in {format_frequency(section.rbw_hz)}.",
                    f"Measure with {format_frequency(section.band.rbw_hz)}.",
                )
            )
        for_finals = set_up.lines_for_finals(self.new, range_hz, prescan.unit)
        still: list[Mask] = []
        for line, final_line in zip(section.lines, for_finals, strict=True):
            on, off = prescan.to(line.unit), ambient.to(line.unit)
            sweep = Sweep(
                replace(section, lines=[line]),
                old_lines,
                replace(on, level_db=on.level_db + set_up.rise_db),
                np.interp(on.frequency_hz, off.frequency_hz, off.level_db) + set_up.rise_db,
                set_up.guard_db,
            )
            self.stricter |= bool((sweep.eased_db(on.frequency_hz) < -ROUNDING_DB).any())
            judged = judge_finals(stored, final_line, set_up.moved)
            outcome.emissions += judged
            outcome.judged_hz += line.ranges_hz(*range_hz)
            unread_hz += sweep.unread_hz(stored, judged, masks)
            shift_db = conversion_db(prescan.unit, line.unit)
            kept = [replace(m, ambient_db=m.ambient_db + shift_db) for m in masks if sweep.hides(m)]
            still += kept + [
                _mask_around(each, section)
                for each in filter(is_masked, judged)
                if each.details.get("ambient_only")
            ]
        record_masked(outcome, section, still)
        if unread_hz := list(dict.fromkeys(unread_hz)):
            reason = (
                f"{section.label}: prescan peaks near or over the limit were never maximised and "
                f"have no final reading: {len(unread_hz)}, such as "
                f"{', '.join(map(format_frequency, unread_hz[:5]))}."
            )
            outcome.findings.append(Finding("no-final", reason, _AGAIN))


def _record_ambient(outcome: Outcome, section: Section, ambient: Trace) -> None:
    off = ambient.to(section.unit)
    record_high_ambients(outcome, section, off.frequency_hz, off.level_db)
    for each in outcome.details["high_ambients"]:
        each["band"] = band_name(each["frequency_hz"])


def _mask_around(reading: Emission, section: Section) -> Mask:
    at_hz = reading.frequency_hz
    low_hz, high_hz = (section.clip_hz(at_hz + side * section.rbw_hz) for side in (-1, 1))
    return Mask(low_hz, high_hz, at_hz, reading.details["peak_db"])


def _masks(row: Json, section: Section) -> bool:
    middle_hz = (row["start_hz"] + row["stop_hz"]) / 2
    return bool(row["input"] == section.input.name and section.clip_hz(middle_hz) == middle_hz)


def _belongs(emission: Json, section: Section) -> bool:
    inside = section.start_hz - 1 <= emission["frequency_hz"] <= section.stop_hz + 1
    # On the edge between two bands, the bandwidth tells which one read it.
    ours = emission["rbw_hz"] == section.rbw_hz or emission["frequency_hz"] < section.stop_hz - 1
    return bool(inside and ours and emission["details"]["input"] == section.input.name)


def _lacking(reason: str) -> Finding:
    return Finding("no-sweep", reason, _AGAIN)
