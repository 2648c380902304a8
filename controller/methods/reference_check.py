"""A reference source, such as a comb generator, against its baseline."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from controller.cispr.bands import split_by_band
from controller.cispr.limits import LimitSet
from controller.cispr.outcome import Departure, Finding, Json, Outcome, rounded
from controller.cispr.units import format_frequency
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Plan, Procedure
from controller.methods.equipment.motion import Pose, loop_view
from controller.methods.equipment.references import ReferenceTable
from controller.methods.equipment.section import Input, Section
from controller.methods.equipment.steps import Need, Step
from controller.methods.stages.carrier import compresses, listed
from controller.methods.stages.refinement import line_centre_hz
from controller.methods.stages.takeover import TAKEN_OVER
from controller.schema import Name
from hal.devices import Prompt

DWELL_S = 0.05
# What lies this far under a line adds 0.8 dB to it at most.
CLEAR_DB = 20.0
# A baseline takes only lines with some room to spare, and needs this share of them.
RECORD_CLEAR_DB, RECORD_SHARE = 23.0, 0.5
# A reading this near to the one with the source off is not the source's.
HEARD_DB = 6.0
NO_LAS_VALIDATION = (
    "This shows whether the loop antenna system has changed since its baseline. It is not the "
    "validation that CISPR 16-2-3 7.6 asks for."
)
_FINDINGS = {
    "silent": (
        "the source was not heard",
        "Check its battery and the cables, and run the check again.",
    ),
    "masked": (
        f"the ambient or the noise is not {CLEAR_DB:g} dB under the source",
        "Check again when it is quiet, or record a new baseline, which leaves such lines out.",
    ),
    "overload": (
        "the receiver or its preamplifier was overloaded",
        "Put an attenuator on the source, and record a new baseline.",
    ),
}


class ReferenceCheckPlan(Plan):
    # By name; all of the site's, if none is given.
    references: list[Name] = Field(default_factory=list, max_length=20)
    record_baseline: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.modes or self.supplies_v:
            raise ValueError("a reference source has no modes or supply_voltages. Leave them out.")
        return self

    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        known = [each.name for each in bench.references]
        if not known:
            raise InputError("The site has no reference source. Add [[references]] to its file.")
        if unknown := next((name for name in self.references if name not in known), None):
            raise InputError(
                f"references: the site has no {unknown!r}. Choose from: {', '.join(known)}."
            )
        chosen = [each for each in bench.references if each.name in (self.references or known)]
        return _Check(self, bench, [(each, _views(bench, each)) for each in chosen])


@dataclass(frozen=True)
class _View:
    name: str | None
    input: Input
    pose: Pose
    sections: dict[float, Section]


def _views(bench: Bench, source: ReferenceTable) -> list[_View]:
    views: list[_View] = []
    for each in (each for each in bench.inputs if each.device == source.input):
        sections = {at_hz: _section(bench, source, each, at_hz) for at_hz in source.frequencies_hz}
        table, mast = bench.motion.table, bench.motion.mast
        if each.kind not in ("antenna", "loop"):
            views.append(_View(each.line, each, Pose(), sections))
            continue
        _require_reach(bench, source, each)
        azimuth_deg = source.azimuth_deg if table else None
        if each.kind == "loop":
            pose = Pose(azimuth_deg, None, loop_view(each.orientations_deg[0]))
            views.append(_View(None, each, pose, sections))
        elif mast:
            for name in dict.fromkeys(source.polarizations):
                views.append(_View(name, each, Pose(azimuth_deg, source.height_m, name), sections))
        else:
            views.append(_View(None, each, Pose(azimuth_deg), sections))
    names = [view.name for view in views]
    if stray := next((p.view for p in source.baseline if p.view and p.view not in names), None):
        raise InputError(
            f"references: {source.name}'s baseline has the view {stray!r}, which is not read. "
            f"Choose from: {', '.join(filter(None, names)) or 'none'}."
        )
    return views


def _require_reach(bench: Bench, source: ReferenceTable, chosen: Input) -> None:
    mast = bench.motion.mast if chosen.kind == "antenna" else None
    for axis, wanted in ((bench.motion.table, source.azimuth_deg), (mast, source.height_m)):
        if axis and not axis.travel.low <= wanted <= axis.travel.high:
            raise InputError(
                f"references: {source.name} is read at {wanted:g}{axis.unit}, but the {axis.name} "
                f"travels from {axis.travel.low:g} to {axis.travel.high:g}{axis.unit}. Change it."
            )


def _section(bench: Bench, source: ReferenceTable, chosen: Input, at_hz: float) -> Section:
    if not chosen.start_hz <= at_hz <= chosen.stop_hz:
        raise InputError(
            f"references: {source.name} has {format_frequency(at_hz)}, which {chosen.device} "
            "does not cover. Leave that frequency out."
        )
    chosen.chain.require(at_hz, at_hz)
    shares = split_by_band(chosen.start_hz, chosen.stop_hz)
    band, start_hz, stop_hz = next(share for share in shares if at_hz <= share[2])
    can = bench.meter.receiver.abilities
    start_hz, stop_hz = max(start_hz, min(can.min_hz, at_hz)), min(stop_hz, max(can.max_hz, at_hz))
    return bench.meter.fit(Section(chosen, band, start_hz, stop_hz, [], band.rbw_hz))


@dataclass(frozen=True)
class _Check:
    plan: ReferenceCheckPlan
    bench: Bench
    sources: list[tuple[ReferenceTable, list[_View]]]

    def steps(self) -> list[Step]:
        return [self._step(source, view) for source, views in self.sources for view in views]

    def _step(self, source: ReferenceTable, view: _View) -> Step:
        set_up = Need("reference-source", f"set up the reference source '{source.name}'")
        return Step(
            "final",
            f"Read {_title(source, view)}",
            10 + self.plan.eut.warm_up_s + len(view.sections),
            (view.input,),
            power=("off", "on", "off"),
            asks=(set_up,) if source.moved_by_hand else (),
            takes_over=not self.plan.record_baseline,
        )

    async def run(self, outcome: Outcome) -> None:
        recording, rows = self.plan.record_baseline, outcome.details.setdefault("references", [])
        journal = self.bench.journal
        outcome.details["standard"] = "Reference " + ("baseline" if recording else "check")
        for number, (source, views) in enumerate(self.sources, 1):
            kept = self.bench.baselines.get(source.name, {})
            kept = kept if kept.get("digest") == source.digest else {}
            if kept or source.baseline:
                origin = f"run {kept['run_id']}" if kept else "the site file"
                outcome.notes.append(
                    f"{source.name}: the baseline is from {origin}, ± {source.tolerance_db:g} dB."
                )
            for view in views:
                journal.begin([self._step(source, view)])
                baseline_db = _baseline_db(source, view, kept)
                if recording or baseline_db:
                    part = journal.part("source", number, len(self.sources), source.name)
                    # The baseline itself shows a wrong connection, unless this run records it.
                    with part, self.bench.taking_over(allowed=not recording) as taken_over:
                        own = await self._read_view(source, view, baseline_db)
                    outcome.notes += [TAKEN_OVER] if taken_over else []
                    rows += own
                    self._conclude(outcome, _title(source, view), own)
                    if not recording:
                        outcome.departures += _range_left_out(source, view, baseline_db)
                    if view.input.kind == "las":
                        outcome.notes.append(NO_LAS_VALIDATION)
                else:
                    reason = f"{_title(source, view)} has no baseline for its present set-up."
                    advice = (
                        "Run this plan with record_baseline = true, on a site known to be good."
                    )
                    outcome.findings.append(Finding("no-baseline", reason, advice))
        outcome.departures += [
            Departure("reference-left-out", "ISO/IEC 17025 7.7", f"{each.name} was not read.")
            for each in self.bench.references
            if all(each is not source for source, _ in self.sources)
        ]
        if recording and not outcome.findings:
            outcome.judges = False
            outcome.details["baselines"] = {
                source.name: {"digest": source.digest, "points": _points(source, rows)}
                for source, _ in self.sources
            }
            outcome.notes.append("These levels are the baseline from now on.")

    async def _read_view(
        self, source: ReferenceTable, view: _View, baseline_db: dict[float, float]
    ) -> list[Json]:
        bench, recording = self.bench, self.plan.record_baseline
        due_hz = list(view.sections if recording else baseline_db)
        await bench.power(False)
        await bench.connect(view.input)
        await bench.motion.go(view.pose)
        if source.moved_by_hand:
            text = f"Set up the reference source {_title(source, view)}."
            facts = {"reference": source.name, "view": view.name or ""}
            await bench.operator.ask(Prompt("reference-source", text, facts=facts))
        bench.journal.stage("ambient", _title(source, view))
        off_db = {at_hz: (await self._read(view, at_hz))[0] for at_hz in due_hz}
        await bench.power(True)
        bench.journal.stage("warm-up", _title(source, view))
        await asyncio.sleep(self.plan.eut.warm_up_s)
        bench.journal.stage("final", _title(source, view))
        rows: list[Json] = []
        for at_hz in due_hz:
            level_db, overload = await self._read(view, at_hz)
            expected_db = baseline_db.get(at_hz)
            row: Json = {
                "reference": source.name,
                "view": view.name,
                "frequency_hz": round(at_hz),
                "unit": view.input.chain.unit.value,
                "level_db": rounded(level_db),
                "off_db": rounded(off_db[at_hz]),
                "baseline_db": expected_db,
                "drift_db": None if expected_db is None else rounded(level_db - expected_db),
                "tolerance_db": source.tolerance_db,
            }
            code = "overload" if overload else _doubt(row, recording)
            rows.append(row | {"code": code, "verdict": None if recording else _verdict(row, code)})
        # A source that died on the way must not leave half a baseline.
        if recording and (first := next((row for row in rows if not row["code"]), None)):
            again_db, _ = await self._read(view, due_hz[rows.index(first)])
            if abs(again_db - first["level_db"]) > source.tolerance_db:
                rows = [row | {"code": "silent"} for row in rows]
        await bench.power(False)
        return rows

    async def _read(self, view: _View, at_hz: float) -> tuple[float, bool]:
        """A comb's crystal is seldom exact, so the line is sought within a bandwidth."""
        meter, section = self.bench.meter, view.sections[at_hz]
        sweep = await meter.sweep_around(section, at_hz, section.rbw_hz, DWELL_S)
        top_hz = float(sweep.frequency_hz[sweep.level_dbuv.argmax()])
        tuned_hz = line_centre_hz(sweep.frequency_hz, sweep.level_dbuv, top_hz, section.rbw_hz)
        reading = await meter.read(section, section.clip_hz(tuned_hz), "peak", DWELL_S)
        correction_db = float(view.input.chain.correction_db(np.array([at_hz]))[0])
        overload = reading.overload or compresses(view.input, at_hz, reading.level_dbuv)
        return reading.level_dbuv + correction_db, overload

    def _conclude(self, outcome: Outcome, title: str, rows: list[Json]) -> None:
        doubtful = [row for row in rows if row["code"]]
        if self.plan.record_baseline and len(doubtful) <= (1 - RECORD_SHARE) * len(rows):
            if doubtful:
                outcome.notes.append(f"{title}: the baseline leaves out {_listed(doubtful)}.")
            return
        for code, (reason, advice) in _FINDINGS.items():
            if alike := [row for row in doubtful if row["code"] == code]:
                text = f"{title}: {reason} at {_listed(alike)}."
                outcome.findings.append(Finding(code, text, advice))
        if self.plan.record_baseline:
            return
        outcome.checks += [row["verdict"] for row in rows]
        outcome.judged_hz.append((rows[0]["frequency_hz"], rows[-1]["frequency_hz"]))
        if sound := [row for row in rows if not row["code"]]:
            worst = max(sound, key=lambda row: abs(row["drift_db"]))
            outcome.notes.append(
                f"{title}: the largest drift is {worst['drift_db']:+.2f} dB, at {_listed([worst])}."
            )


def _baseline_db(source: ReferenceTable, view: _View, kept: Json) -> dict[float, float]:
    written = [(p.view, round(p.frequency_hz), p.level_db) for p in source.baseline]
    points = kept.get("points", written)
    levels_db = {hz: db for each in (None, view.name) for name, hz, db in points if name == each}
    return {hz: levels_db[round(hz)] for hz in view.sections if round(hz) in levels_db}


def _range_left_out(
    source: ReferenceTable, view: _View, baseline_db: dict[float, float]
) -> list[Departure]:
    """Its two neighbours speak for a single line that an ambient kept out of the baseline."""
    lines_hz = list(view.sections)
    read = [False, *(at_hz in baseline_db for at_hz in lines_hz), False]
    unchecked_hz = [
        at_hz
        for index, at_hz in enumerate(lines_hz, 1)
        if not (read[index] or (read[index - 1] and read[index + 1]))
    ]
    if not unchecked_hz:
        return []
    text = (
        f"{_title(source, view)} has no baseline at {listed(unchecked_hz)}. Record one, or take "
        "those frequencies out of the reference."
    )
    return [Departure("range", "ISO/IEC 17025 7.7", text)]


def _points(source: ReferenceTable, rows: list[Json]) -> list[list[object]]:
    return [
        [row["view"], row["frequency_hz"], row["level_db"]]
        for row in rows
        if row["reference"] == source.name and not row["code"]
    ]


def _doubt(row: Json, recording: bool) -> str | None:
    heard = row["level_db"] - row["off_db"] >= HEARD_DB
    if recording:
        clear = row["level_db"] - row["off_db"] >= RECORD_CLEAR_DB
        return None if clear else "masked" if heard else "silent"
    if row["baseline_db"] - row["off_db"] < CLEAR_DB:
        return "masked"
    return None if heard else "silent"


def _verdict(row: Json, code: str | None) -> str:
    if code:
        return "inconclusive"
    return "pass" if abs(row["drift_db"]) <= row["tolerance_db"] else "fail"


def _title(source: ReferenceTable, view: _View) -> str:
    return ", ".join(filter(None, (source.name, view.name)))


def _listed(rows: list[Json]) -> str:
    return listed([row["frequency_hz"] for row in rows])
