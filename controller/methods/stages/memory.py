"""A survey's checkpoints: writing them as it goes, and taking them up after an interruption."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter

from controller.cispr.masking import Mask
from controller.cispr.outcome import Departure, Finding, Json, Outcome, Samples
from controller.cispr.ranges import Range, overlap_count
from controller.methods.equipment.bench import Bench, Marker
from controller.methods.equipment.journal import Checkpoint
from controller.methods.equipment.meter import Front
from controller.methods.equipment.section import Section
from controller.methods.stages.ambients import Ambients
from controller.methods.stages.final import Final
from controller.methods.stages.holds import Hold, highest_db
from controller.methods.stages.life import Life
from controller.methods.stages.measured import Measured
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.resolving import within

T = TypeVar("T")


@dataclass(eq=False)
class Work:
    """What has been swept in one section."""

    section: Section
    ambient: list[Hold] = field(default_factory=list)
    ambient_attenuation_db: float = 0.0
    timing: list[Hold] = field(default_factory=list)
    prescan: list[Hold] = field(default_factory=list)
    # Where an ambient is plainly over the limit.
    masks: list[Mask] = field(default_factory=list)

    def ambients(self, bench: Bench) -> Ambients:
        on = self.timing + self.prescan
        return Ambients(self.section, self.ambient, on, bench.known_ambients)


@dataclass
class Memory:
    """Each piece of work is kept with the last sign of life that the EUT gave.

    An EUT that had crashed is revived by a power cut, so its silence would later look like a
    quiet spell. Work that no sign of life follows is therefore done again.
    """

    bench: Bench
    works: list[Work]
    life: Life
    measured: list[Measured] = field(default_factory=list)
    # Notes, findings and departures that can't be worked out again from the readings.
    remarks: Outcome = field(default_factory=Outcome)
    done: bool = False
    last_glimpse: Marker | None = None
    _order: int = 0
    _narrow: list[Json] = field(default_factory=list)

    @property
    def resumed(self) -> bool:
        return any(work.prescan for work in self.works)

    async def recall(self) -> None:
        kept = self.bench.journal.next_part()
        proof = kept.get("end") or kept.get("alive")
        self._order = proof.about["order"] if proof else 0
        unproven = [key for key, c in kept.items() if c.about["order"] > self._order]
        if not self._order:
            unproven = list(kept)
        for narrow in kept["life"].about["narrow"] if self._order else ():
            wide = self.works[narrow["of"]]
            section = replace(wide.section, rbw_hz=narrow["rbw_hz"])
            self.add_work(within(section, [(low, high) for low, high in narrow["parts_hz"]]), wide)
        for key in sorted(kept.keys() - unproven, key=lambda key: (kept[key].about["order"], key)):
            self._restore(key.split("/")[0], kept[key])
        if unproven:
            await self.bench.journal.keep(dict.fromkeys(unproven))

    def wide_of(self, narrow: Work) -> Work:
        """The section that a narrow one is a part of."""
        alike = (narrow.section.input, narrow.section.band)
        return next(w for w in self.works if (w.section.input, w.section.band) == alike)

    def add_work(self, narrow: Section, wide: Work) -> Work:
        cycle_s = self.bench.meter.cycle_s
        cycle_s[narrow] = cycle_s[wide.section]
        self._narrow.append(
            {"of": self.works.index(wide), "rbw_hz": narrow.rbw_hz, "parts_hz": narrow.parts_hz}
        )
        self.works.append(Work(narrow))
        return self.works[-1]

    async def keep_parts(self, work: Work, parts_hz: list[Range]) -> None:
        """A narrow section is searched only in these of its parts."""
        meter, whole, at_hz = self.bench.meter, work.section, work.ambient[0].frequency_hz
        reach_hz = whole.rbw_hz / 4
        kept = overlap_count(at_hz, [(a - reach_hz, b + reach_hz) for a, b in parts_hz]) > 0
        work.section, work.ambient = within(whole, parts_hz), [h.at(kept) for h in work.ambient]
        meter.cycle_s[work.section] = meter.cycle_s[whole]
        meter.recall(work.section, meter.front(whole), whole in meter.overloaded, False)
        narrow = [each for each in self.works if each.section.narrow]
        self._narrow[narrow.index(work)]["parts_hz"] = work.section.parts_hz
        await self.keep_start()

    def add_ambient(self, work: Work, holds: list[Hold]) -> None:
        """Readings from before an interruption were taken in the ambient of their time."""
        earlier = {each.polarization: each.max_db for each in work.ambient}
        work.ambient = [
            replace(each, max_db=np.maximum(each.max_db, earlier.get(each.polarization, -np.inf)))
            for each in holds
        ]
        if holds:
            self.bench.meter.display.begin(work.section, highest_db(work.ambient))

    async def keep_start(self) -> None:
        changes = {"life": self._life()}
        for number, work in enumerate(self.works):
            for role, holds in (("ambient", work.ambient), ("timing", work.timing)):
                for index, each in enumerate(holds):
                    changes[f"{role}/{number}/{index:03}"] = self._hold(work, each)
        await self.bench.journal.keep(changes)

    async def keep_pass(self, work: Work, glimpse: Marker | None) -> None:
        key = f"prescan/{self.works.index(work)}/{len(work.prescan)}"
        self._order += 1
        await self._keep(key, self._hold(work, work.prescan[-1], self._order), glimpse)

    async def keep_final(self, measured: Measured, glimpse: Marker | None) -> None:
        self._order += 1
        await self._keep(self._key(measured), self._final(measured), glimpse)

    async def _keep(self, key: str, checkpoint: Checkpoint, glimpse: Marker | None) -> None:
        changes = {key: checkpoint}
        # A glimpse of a clock does not show that the modem was still transmitting.
        if glimpse and not self.life.transmission:
            changes["alive"] = Checkpoint(self._marker(glimpse, self._order))
        await self.bench.journal.keep(changes)

    async def forget(self, stale: list[Measured]) -> None:
        self.measured[:] = [each for each in self.measured if each not in stale]
        await self.bench.journal.keep(dict.fromkeys(map(self._key, stale)))

    async def keep_end(self) -> None:
        self._order += 1
        ending = {
            "order": self._order,
            "notes": self.remarks.notes,
            "findings": [_dump(finding) for finding in self.remarks.findings],
            "departures": [_dump(departure) for departure in self.remarks.departures],
            "masks": [[_dump(mask) for mask in work.masks] for work in self.works],
        }
        finals = {self._key(each): self._final(each) for each in self.measured}
        await self.bench.journal.keep(finals | {"life": self._life(), "end": Checkpoint(ending)})

    def _number(self, section: Section) -> int:
        return [work.section for work in self.works].index(section)

    def _key(self, measured: Measured) -> str:
        section, seen_hz, beneath, detector = measured.suspect.identity
        key = f"final/{self._number(section)}/{seen_hz}" + ("/beneath" if beneath else "")
        return f"{key}/{detector}" if measured.suspect.weighted else key

    def _about(self, section: Section, order: int) -> Json:
        """With what the meter has learnt: an overload must not be forgotten."""
        meter, number = self.bench.meter, self._number(section)
        return {
            "order": order,
            "section": number,
            "cycle_s": meter.cycle_s[section],
            "front": _dump(meter.front(section)),
            "overloaded": section in meter.overloaded,
            "compressed": section.input.name in meter.compressed,
            "ambient_attenuation_db": self.works[number].ambient_attenuation_db,
        }

    def _hold(self, work: Work, each: Hold, order: int = 0) -> Checkpoint:
        columns = dict(vars(each))
        del columns["lines"]
        about = {"polarization": columns.pop("polarization")}
        return Checkpoint(self._about(work.section, order) | about, columns)

    def _final(self, measured: Measured) -> Checkpoint:
        about = self._about(measured.suspect.section, self._order)
        about["suspect"] = _dump(measured.suspect, "section", "samples")
        about["final"] = _dump(measured.final)
        about["measured"] = _dump(measured, "suspect", "final")
        samples = measured.suspect.samples
        return Checkpoint(about, dict(vars(samples)) if samples else {})

    def _marker(self, marker: Marker, order: int) -> Json:
        return self._about(marker.section, order) | {"marker": _dump(marker, "section")}

    def _life(self) -> Checkpoint:
        life = self.life
        about = self._marker(life.marker, 0) if life.marker else {"order": 0}
        failure = life.failure and _dump(life.failure)
        return Checkpoint(
            about | {"checks": list(life.checks), "failure": failure, "narrow": self._narrow}
        )

    def _restore(self, role: str, checkpoint: Checkpoint) -> None:
        about = checkpoint.about
        work = self.works[about.get("section", 0)]
        section = work.section
        if "front" in about:
            front = _load(Front, about["front"])
            self.bench.meter.recall(section, front, about["overloaded"], about["compressed"])
            self.bench.meter.cycle_s[section] = about["cycle_s"]
            work.ambient_attenuation_db = about["ambient_attenuation_db"]
        if role == "life":
            self.life.checks = about["checks"]
            self.life.failure = about["failure"] and _load(Finding, about["failure"])
            if "marker" in about:
                self.life.marker = _load(Marker, about["marker"], section=section)
        elif role == "alive":
            self.last_glimpse = _load(Marker, about["marker"], section=section)
        elif role == "final":
            samples = Samples(**checkpoint.columns) if checkpoint.columns else None
            suspect = _load(Suspect, about["suspect"], section=section, samples=samples)
            final = _load(Final, about["final"])
            self.measured.append(_load(Measured, about["measured"], suspect=suspect, final=final))
        elif role == "end":
            self.done, self.remarks.notes = True, about["notes"]
            self.remarks.findings = [_load(Finding, each) for each in about["findings"]]
            self.remarks.departures = [_load(Departure, e) for e in about.get("departures", ())]
            for each, masks in zip(self.works, about.get("masks", ()), strict=False):
                each.masks = [_load(Mask, mask) for mask in masks]
        else:
            holds: list[Hold] = getattr(work, role)
            columns: Json = checkpoint.columns
            holds.append(Hold(polarization=about["polarization"], **columns))


_adapter: Callable[[Any], TypeAdapter[Any]] = functools.cache(TypeAdapter)


def _dump(value: Any, *left_out: str) -> Json:
    return {
        each.name: _adapter(each.type).dump_python(getattr(value, each.name), mode="json")
        for each in dataclasses.fields(value)
        if each.name not in left_out
    }


def _load(kind: type[T], dumped: Json, **given: object) -> T:
    types = {each.name: each.type for each in dataclasses.fields(kind)}  # type: ignore[arg-type]
    return kind(**given, **{k: _adapter(types[k]).validate_python(v) for k, v in dumped.items()})
