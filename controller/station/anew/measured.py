"""A run on a site, judged anew from its finals and its held sweeps."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.cispr.bands import split_by_band
from controller.cispr.broadcasts import band_name
from controller.cispr.final_reading import GUARD_DB, HEIGHT_GAIN_DB
from controller.cispr.labels import part_title
from controller.cispr.limits import Geometry, LimitLine, LimitSet
from controller.cispr.outcome import Finding, Json, Outcome, rounded
from controller.cispr.ranges import Range
from controller.cispr.trace import Trace
from controller.cispr.transducers import Chain
from controller.cispr.units import (
    convertible,
    format_frequency,
    parse_frequency_hz,
    parse_length_m,
)
from controller.cispr.verdict import NARROWEST_RBW, combine
from controller.errors import InputError
from controller.methods.equipment.section import Input, Section
from controller.methods.ports import LAS_DIAMETER_M
from controller.methods.stages.judging import record_high_ambients, record_limits
from controller.methods.stages.parts import absorb
from controller.methods.stages.selection import WINDOW_DB
from controller.station.anew.finals import judge_finals
from controller.station.anew.release_0_1 import with_final_reading
from controller.station.anew.stored import trace_of, unsuited, with_role
from controller.station.anew.sweep import Sweep
from controller.store.series import Series

_SEARCHED = ("radiated", "far", "above-1ghz", "loop")
METHODS = (*_SEARCHED, "conducted", "telecom", "las")
# What follows the input's name in a sweep's: a polarisation, or a loop's orientation.
_VIEW = re.compile(r" (horizontal|vertical|\S+°)$")


def judge_measured(
    result: Json, series: Sequence[Series], old: LimitSet, new: LimitSet, outcome: Outcome
) -> list[Range]:
    """Returns the ranges that have readings."""
    if not with_role(series, "limit") or not with_role(series, "ambient"):
        raise InputError(
            f"The spectra of run {result['run_id']} are not in this database, and its finals "
            "alone prove nothing. Judge it at its site, or once they have arrived."
        )
    judge = _Judge(result, old, new)
    parts = result["details"].get("parts") or [{}]
    rows = []
    for part in parts:
        title = part_title(part) if len(parts) > 1 else ""
        own = judge.part(
            [each for each in series if (each.about.get("part") or "") == title],
            [each for each in result["emissions"] if not title or part_title(each) == title],
        )
        labels = {key: part.get(key) for key in ("part", "mode", "supply_v")}
        absorb(outcome, own, title, labels)
        doubted = any(each["reason"].startswith(title) for each in result["findings"])
        verdict = combine([own.verdict, "inconclusive" if doubted else "pass"])
        margin_db = rounded(min((each.margin_db for each in own.emissions), default=None))
        rows.append(part | {"verdict": verdict, "margin_db": margin_db})
        outcome.checks.append(verdict)
    if "parts" in result["details"]:
        outcome.details["parts"] = rows
    return judge.measured_hz


class _Judge:
    def __init__(self, result: Json, old: LimitSet, new: LimitSet) -> None:
        self._plan, self._old, self._new = result["setup"]["plan"], old, new
        self._searched = self._plan["method"] in _SEARCHED
        self._geometry = _geometry(self._plan, result["setup"]["site"])
        gains_db = [
            details["peak_db"] - details["prescan_db"]
            for details in (each["details"] for each in result["emissions"])
            if details["kind"] == "narrowband"
        ]
        # As in a run, it grows with what maximising was found to add on this EUT.
        least_db = HEIGHT_GAIN_DB if self._plan["method"] == "radiated" else WINDOW_DB
        found_db = max(gains_db, default=0) + 3
        self._guard_db = max(least_db, found_db) if self._searched else GUARD_DB
        self.measured_hz: list[Range] = []

    def part(self, series: list[Series], emissions: list[Json]) -> Outcome:
        outcome, sections = Outcome(), []
        ambients = _held(with_role(series, "ambient"))
        prescans = _held(with_role(series, "prescan"))
        waiting = [with_final_reading(each, self._plan) for each in emissions]
        for key, ambient in ambients.items():
            section = self._section(ambient)
            stored = [each for each in waiting if _belongs(each, section)]
            waiting = [each for each in waiting if not _belongs(each, section)]
            if key not in prescans:
                outcome.findings.append(_lacking(f"{section.label} has no stored prescan."))
                continue
            self.measured_hz.append((section.start_hz, section.stop_hz))
            try:
                section = replace(section, lines=self._new_lines(section, ambient))
            except InputError as refusal:
                outcome.findings.append(unsuited(refusal))
                continue
            if section.lines:
                sections.append(section)
                self._judge_section(section, prescans[key], ambient, stored, outcome)
        if waiting:
            outcome.findings.append(_lacking(f"{len(waiting)} finals have no stored sweep."))
        record_limits(outcome, self._new, sections)
        outcome.notes = [note for note in outcome.notes if note not in self._new.notes]
        return outcome

    def _section(self, held: Trace) -> Section:
        """A sweep's ends lie within a step of those that were asked for."""
        middle_hz = (held.start_hz + held.stop_hz) / 2
        band = split_by_band(middle_hz, middle_hz)[0][0]
        edges_hz = [parse_frequency_hz(self._plan[key]) for key in ("start", "stop")]
        edges_hz += [band.start_hz, band.stop_hz]
        start_hz, stop_hz = (
            next((edge_hz for edge_hz in edges_hz if abs(edge_hz - end_hz) <= band.rbw_hz), end_hz)
            for end_hz in (held.start_hz, held.stop_hz)
        )
        chosen = Input(held.name, start_hz, stop_hz, Chain(), held.name)
        return Section(chosen, band, start_hz, stop_hz, [], held.rbw_hz or band.rbw_hz)

    def _lines(self, limits: LimitSet, section: Section, held: Trace) -> list[LimitLine]:
        if self._plan.get("other_distance") and (distance_m := self._geometry.distance_m):
            segments = tuple(
                replace(each, other_distances_m=(*each.other_distances_m, distance_m))
                for each in limits.segments
            )
            limits = replace(limits, segments=segments)
        return limits.for_unit(held.unit).lines(section.start_hz, section.stop_hz, self._geometry)

    def _new_lines(self, section: Section, held: Trace) -> list[LimitLine]:
        new, lines = self._new, self._lines(self._new, section, held)
        if wrong := next((each for each in lines if not convertible(held.unit, each.unit)), None):
            raise InputError(
                f"{section.input.name} measured {held.unit.label}, but {new.id} is in "
                f"{wrong.unit.label}."
            )
        usual_m = LAS_DIAMETER_M if self._plan["method"] == "las" else None
        if (new.loop_diameter_m or usual_m) != (self._old.loop_diameter_m or usual_m):
            raise InputError(f"{new.id} is not for the loops or the port that this run used.")
        return lines

    def _judge_section(
        self, section: Section, prescan: Trace, ambient: Trace, stored: list[Json], outcome: Outcome
    ) -> None:
        old_lines, unread_hz = self._lines(self._old, section, prescan), []
        if section.rbw_hz < NARROWEST_RBW * section.band.rbw_hz:
            outcome.findings.append(
                Finding(
                    "bandwidth",
                    f"{section.label} was scanned in {format_frequency(section.rbw_hz)}.",
                    f"Measure with {format_frequency(section.band.rbw_hz)}.",
                )
            )
        for line in section.lines:
            off = ambient.to(line.unit)
            sweep = Sweep(
                replace(section, lines=[line]),
                old_lines,
                prescan.to(line.unit),
                np.interp(prescan.frequency_hz, off.frequency_hz, off.level_db),
                self._guard_db,
            )
            judged = judge_finals(stored, line)
            outcome.emissions += judged
            outcome.judged_hz += line.ranges_hz(section.start_hz, section.stop_hz)
            unread_hz += sweep.unread_hz(stored, judged)
        if unread_hz := list(dict.fromkeys(unread_hz)):
            outcome.findings.append(
                Finding(
                    "no-final",
                    f"{section.label}: prescan peaks near or over the limit were never maximised "
                    f"and have no final reading: {len(unread_hz)}, such as "
                    f"{', '.join(map(format_frequency, unread_hz[:5]))}.",
                    "Measure again, with this limit in the plan.",
                )
            )
        off = ambient.to(section.unit)
        record_high_ambients(outcome, section, off.frequency_hz, off.level_db)
        for each in outcome.details["high_ambients"]:
            each["band"] = band_name(each["frequency_hz"])


def _geometry(plan: Json, site: Json) -> Geometry:
    if plan["method"] not in _SEARCHED:
        return Geometry(site_type=site["type"])
    distance_m = parse_length_m(
        (site["loops"][0] if plan["method"] == "loop" else site)["distance"]
    )
    if site.get("distance_from") == "table-centre":
        distance_m -= parse_length_m(plan["eut"]["radius"])
    return Geometry(distance_m, site["type"], plan.get("high_ambient", False))


def _held(series: list[Series]) -> dict[tuple[str, int], Trace]:
    """The highest over the polarisations, by input and by where the sweep starts."""
    alike: dict[tuple[str, int], list[Trace]] = defaultdict(list)
    for trace in map(trace_of, series):
        name = _VIEW.sub("", trace.name)
        alike[name, round(trace.start_hz)].append(replace(trace, name=name))
    return {
        key: replace(traces[0], level_db=np.array([each.level_db for each in traces]).max(axis=0))
        for key, traces in alike.items()
    }


def _belongs(emission: Json, section: Section) -> bool:
    inside = section.start_hz - 1 <= emission["frequency_hz"] <= section.stop_hz + 1
    # On the edge between two bands, the bandwidth tells which one read it.
    ours = emission["rbw_hz"] == section.rbw_hz or emission["frequency_hz"] < section.stop_hz - 1
    return bool(inside and ours and emission["details"]["input"] == section.input.name)


def _lacking(reason: str) -> Finding:
    return Finding("no-sweep", reason, "Measure again, with this limit in the plan.")
