"""What a measurement or an evaluation yields: emissions, findings and the spectra behind them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from controller.cispr.final_reading import FinalReading, judge_final
from controller.cispr.limits import CLASS_A_WARNING, LimitSet, Span
from controller.cispr.masking import masked_share
from controller.cispr.trace import Trace
from controller.cispr.units import Floats, Unit
from controller.cispr.verdict import Evidence, Judgement, Verdict, combine, margin_db

Json = dict[str, Any]
Role = Literal["prescan", "ambient", "imported", "limit"]
LABELS = ("part", "line", "orientation_deg", "mode", "supply_v")


@dataclass(frozen=True, eq=False)
class Samples:
    """The peak readings that a search took of one emission. `vertical` holds 0 or 1."""

    azimuth_deg: Floats
    height_m: Floats
    vertical: Floats
    level_db: Floats

    @classmethod
    def of(cls, azimuth_deg: Floats, height_m: Floats, vertical: bool, level_db: Floats) -> Self:
        return cls(azimuth_deg, height_m, np.full(len(level_db), float(vertical)), level_db)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))


@dataclass(frozen=True)
class Emission:
    """One judged reading. Level and limit refer to the distance measured."""

    frequency_hz: float
    unit: Unit
    evidence: Evidence
    judgement: Judgement
    span: Span
    azimuth_deg: float | None = None
    height_m: float | None = None
    polarization: str | None = None
    # How the level came about: the raw reading, each correction, the receiver's settings.
    details: Json = field(default_factory=dict)
    # Any of `LABELS`: what else tells this reading from others at its frequency.
    labels: Json = field(default_factory=dict)
    samples: Samples | None = None
    # None for a point of an imported trace.
    reading: FinalReading | None = None

    @classmethod
    def of(cls, reading: FinalReading, limit: Span) -> Self:
        """A final reading, judged."""
        evidence, judgement = reading.evidence(limit), judge_final(reading, limit)
        unit = limit.segment.unit
        return cls(reading.frequency_hz, unit, evidence, judgement, limit, reading=reading)

    @property
    def final(self) -> FinalReading:
        if self.reading is None:
            raise ValueError("a point of an imported trace has no final reading")
        return self.reading

    def rejudged(self, reading: FinalReading | None = None, limit: Span | None = None) -> Self:
        """The same emission with another reading, another limit or both."""
        new = self.of(reading or self.final, limit or self.span)
        judged = ("unit", "evidence", "judgement", "span", "reading")
        return replace(self, **{name: getattr(new, name) for name in judged})

    @property
    def margin_db(self) -> float:
        return margin_db(self.evidence.limit_db, self.evidence.level_db)

    def as_json(self) -> Json:
        evidence, margin = self.evidence, self.margin_db
        return {
            "frequency_hz": round(self.frequency_hz),
            "detector": evidence.detector,
            "level_db": rounded(evidence.level_db),
            "unit": self.unit.value,
            "limit_db": rounded(evidence.limit_db),
            # Rounding must not show a reading over the limit as a margin of zero.
            "margin_db": min(round(margin, 3), -0.001) if margin < 0 else rounded(margin),
            "verdict": self.judgement.verdict,
            "azimuth_deg": rounded(self.azimuth_deg),
            "height_m": rounded(self.height_m),
            "polarization": self.polarization,
            **dict.fromkeys(LABELS),
            **self.labels,
            "limit_detector": evidence.limit_detector,
            "rbw_hz": evidence.rbw_hz,
            "distance_m": self.span.distance_m,
            "limit_distance_m": self.span.segment.distance_m,
            "normalized_level_db": rounded(evidence.level_db - self.span.offset_db),
            "ambient_db": rounded(evidence.ambient_db),
            "code": self.judgement.code,
            "reason": self.judgement.reason,
            "advice": self.judgement.advice,
            "details": self.details,
            "final_reading": self.reading and self.reading.as_json(),
        }


@dataclass(frozen=True)
class Finding:
    """Something other than one emission that stands in the way of a pass."""

    code: str
    reason: str
    advice: str


@dataclass(frozen=True)
class Departure:
    """One way in which a run fell short of its standard. It narrows the scope, not the verdict."""

    code: str
    clause: str
    text: str


UNFINISHED = Departure("unfinished", "CISPR 16-2-3 8.2", "The run was not carried out to its end.")


@dataclass(frozen=True)
class Spectrum:
    role: Role
    trace: Trace
    # In a run of several parts, which one it belongs to.
    part: str | None = None


@dataclass
class Outcome:
    emissions: list[Emission] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    # Of what is judged but is no emission, such as a site's attenuation. `details` has the rows.
    checks: list[Verdict] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    spectra: list[Spectrum] = field(default_factory=list)
    # The ranges that were measured against a limit. Without one, silence is not a pass.
    judged_hz: list[tuple[float, float]] = field(default_factory=list)
    departures: list[Departure] = field(default_factory=list)
    # The shortest burst and the longest period that the scans would have caught.
    reach: Json | None = None
    # The ranges that ambients kept from being judged. A finding goes with them.
    masked: list[Json] = field(default_factory=list)
    # False for a survey of the site, which has no EUT to judge.
    judges: bool = True
    # What only this method has to tell.
    details: Json = field(default_factory=dict)

    @property
    def verdict(self) -> Verdict:
        verdicts = [emission.judgement.verdict for emission in self.emissions] + self.checks
        verdicts.append("pass" if self.judged_hz and not self.findings else "inconclusive")
        return combine(verdicts)

    @property
    def scope(self) -> Literal["full", "partial"]:
        return "partial" if self.departures else "full"

    @property
    def own_emissions(self) -> list[Emission]:
        """Worst first, and without the readings that showed only an ambient."""
        own = (each for each in self.emissions if not self._is_ambient(each))
        return sorted(own, key=lambda emission: emission.margin_db)

    @property
    def margin_db(self) -> float | None:
        return next((each.margin_db for each in self.own_emissions), None)

    def _is_ambient(self, emission: Emission) -> bool:
        """One that withholds the pass is listed apart only if a masked range speaks for it."""
        verdict, at_hz = emission.judgement.verdict, emission.frequency_hz
        if not emission.details.get("ambient_only") or verdict == "fail":
            return False
        return verdict == "pass" or any(m["start_hz"] <= at_hz <= m["stop_hz"] for m in self.masked)

    def traces(self, role: Role) -> list[Trace]:
        return [each.trace for each in self.spectra if each.role == role]

    def note_limits(self, limits: LimitSet) -> None:
        """Add what every result that is judged by these limits must say."""
        self.notes += limits.notes
        if limits.is_ks_x_3141 and limits.equipment_class == "A":
            self.details["class_a_warning"] = CLASS_A_WARNING

    def limit_reach(self, reach: Json) -> None:
        """A run reaches as far as its weakest scan."""
        before = reach | (self.reach or {})
        self.reach = before | {
            key: (min if key.startswith("longest") else max)(before[key], value)
            for key, value in reach.items()
        }

    def as_json(self) -> Json:
        details, masked_hz = self.details, [(m["start_hz"], m["stop_hz"]) for m in self.masked]
        if foreign := [each.as_json() for each in self.emissions if self._is_ambient(each)]:
            details = details | {"ambient_readings": foreign}
        met = details.get("class_met")
        # Either may have come after the class was decided, as when a relay drops at the very end.
        if met and (self.departures or (self.findings and met != "none")):
            details = details | {"class_met": None}
        return {
            "verdict": self.verdict if self.judges else None,
            "scope": self.scope,
            "departures": [vars(departure) for departure in dict.fromkeys(self.departures)],
            "emissions": [emission.as_json() for emission in self.own_emissions],
            "masked": self.masked,
            "masked_share": masked_share(masked_hz, [*self.judged_hz, *masked_hz]),
            "findings": [vars(finding) for finding in dict.fromkeys(self.findings)],
            "notes": list(dict.fromkeys(self.notes)),
            "reach": self.reach,
            "details": details,
        }


def rounded(value: float | None) -> float | None:
    return None if value is None else round(float(value), 3) + 0.0
