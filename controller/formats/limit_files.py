"""Limit sets from their data files."""

import itertools
import math
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from controller.cispr.detectors import LimitDetector
from controller.cispr.erp import with_erp
from controller.cispr.limits import (
    AppliesTo,
    EdgeRule,
    EquipmentClass,
    LimitSet,
    Port,
    Segment,
    SiteType,
)
from controller.cispr.units import Unit, format_range
from controller.errors import InputError
from controller.formats.limit_tables import read_limit_table
from controller.formats.toml_files import did_you_mean, read_toml, validate
from controller.schema import Decibels, Frequency, Length, Table, Text

BUILT_IN = Path(__file__).parents[1] / "data" / "limits"
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc", ".lim", ".xlsx")

Distance = Annotated[Length, Field(gt=0)]
_SPELLINGS = {unit.lower(): unit for unit in Unit} | {
    **dict.fromkeys(("peak", "pk"), "peak"),
    **dict.fromkeys(("qp", "quasi-peak"), "qp"),
    **dict.fromkeys(("av", "average"), "av"),
}


class _Slope(Table):
    at_1_mhz: Decibels
    per_decade: Decibels


class _Segment(Table):
    name: Text = ""
    applies_to: AppliesTo = "all"
    start_hz: Frequency = Field(alias="start")
    stop_hz: Frequency = Field(alias="stop")
    level_db: Decibels | Annotated[list[Decibels], Field(min_length=2, max_length=2)] | _Slope
    detector: LimitDetector
    unit: Unit = Field(strict=False)
    ambient_below_limit_db: Annotated[Decibels, Field(ge=0)]
    site_types: list[SiteType] = Field(default_factory=list)
    distance_m: Distance | None = Field(None, alias="distance")
    other_distances_m: list[Distance] = Field(default_factory=list, alias="other_distances")
    high_ambient_closest_m: Distance | None = Field(None, alias="high_ambient_closest")
    db_per_decade: Annotated[Decibels, Field(ge=0)] = 20

    @field_validator("unit", "detector", mode="before")
    @classmethod
    def _as_printed(cls, value: object) -> object:
        """Standards print QP and dB(µV/m), and so do results."""
        spelt = re.sub(r"[\s()]", "", re.sub("[µμ]", "u", str(value))).lower()
        return _SPELLINGS.get(spelt, value)

    @field_validator("level_db", mode="wrap")
    @classmethod
    def _one_message(cls, value: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(
                f"{repr(value)[:60]} won't do: write a number within ±200, the two ends as "
                "[66, 56], or a slope as { at_1_mhz = 47, per_decade = -20 }."
            ) from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start_hz >= self.stop_hz:
            raise ValueError("stop must be above start.")
        if self.unit in (Unit.DBUV_M, Unit.DBUA_M) and self.distance_m is None:
            raise ValueError("a field strength limit needs its distance. Add it.")
        return self

    def segment(self) -> Segment:
        level = self.level_db
        if isinstance(level, _Slope):
            level = [
                level.at_1_mhz + level.per_decade * math.log10(frequency_hz / 1e6)
                for frequency_hz in (self.start_hz, self.stop_hz)
            ]
        start_db, stop_db = level if isinstance(level, list) else (level, level)
        return Segment(
            self.start_hz,
            self.stop_hz,
            float(start_db),
            float(stop_db),
            self.detector,
            self.unit,
            self.ambient_below_limit_db,
            tuple(self.site_types),
            self.distance_m,
            tuple(self.other_distances_m),
            self.high_ambient_closest_m,
            self.db_per_decade,
            self.name,
            self.applies_to,
        )


class _LimitFile(Table):
    title: Text
    source: Text
    checked_against_standard: bool = False
    based_on: str | None = None
    caveat: Text = ""
    standard: Text = ""
    equipment_class: EquipmentClass | None = Field(None, alias="class")
    port: Port | None = None
    # False where dBpW is no radiated power, such as the power on a cable.
    erp: bool = True
    edge: EdgeRule = "lower"
    loop_diameter_m: Distance | None = Field(None, alias="loop_diameter")
    # Keys that hold for every segment that doesn't set them itself.
    defaults: dict[str, Any] = Field(default_factory=dict)
    segments: list[dict[str, Any]] = Field(min_length=1, max_length=1000)


def built_in_limit_ids() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_limits(limit_id: str, folder: Path | None = None) -> LimitSet:
    """Built in, or in a site's `folder`. An ID is only looked up, so it can't lead elsewhere."""
    own = {path.stem: path for path in folder.glob("*.toml")} if folder else {}
    if limit_id in own:
        return _read_own(own[limit_id])
    known = built_in_limit_ids()
    if limit_id not in known:
        remedy = did_you_mean(limit_id[:70], [*known, *sorted(own)])
        if limit_id.lower().endswith(".toml"):
            remedy = "Put the file in the site's limits folder, and give its name without .toml."
        raise InputError(f"There is no limit set {limit_id[:70]!r}. {remedy}")
    return read_limit_file(BUILT_IN / f"{limit_id}.toml")


def load_limits_or_file(
    id_or_path: str, *, needed_hz: tuple[float, float] | None = None, freq_unit: str | None = None
) -> LimitSet:
    """For the command line alone: a plan or a remote command must not name a path."""
    path = Path(id_or_path)
    if path.suffix.lower() in _TABLE_SUFFIXES:
        return _named_apart(read_limit_table(path, needed_hz, freq_unit), path)
    is_path = path.suffix.lower() == ".toml" or path.name != id_or_path
    return _read_own(path) if is_path else load_limits(id_or_path)


def _read_own(path: Path) -> LimitSet:
    return _named_apart(read_limit_file(path), path)


def _named_apart(limits: LimitSet, path: Path) -> LimitSet:
    if limits.id.lower() in built_in_limit_ids():
        raise InputError(
            f"{path} has the name of a built-in limit set, and a result could not tell the two "
            "apart. Rename the file."
        )
    return limits


def _with_base(keys: dict[str, Any], path: Path) -> dict[str, Any]:
    """A file that is `based_on` a built-in set has that set's keys, but for those it gives."""
    if (base_id := keys.get("based_on")) is None:
        return keys
    if base_id not in (known := built_in_limit_ids()):
        remedy = did_you_mean(str(base_id)[:70], known)
        raise InputError(f"{path}: based_on: {repr(base_id)[:70]} is not built in. {remedy}")
    base_path = BUILT_IN / f"{base_id}.toml"
    base, defaults = _with_base(read_toml(base_path), base_path), keys.get("defaults", {})
    if isinstance(defaults, dict):
        defaults = base.get("defaults", {}) | defaults
    # The name and the origin of a set that differs from its base are never inherited.
    inherited = {
        key: base[key] for key in base.keys() - {"title", "source", "checked_against_standard"}
    }
    return inherited | keys | {"defaults": defaults}


def read_limit_file(path: Path) -> LimitSet:
    file = validate(_LimitFile, _with_base(read_toml(path), path), str(path))
    segments = tuple(
        validate(_Segment, file.defaults | row, str(path), at=f"segments[{number}]").segment()
        for number, row in enumerate(file.segments, 1)
    )
    ordered = sorted(
        (s for s in segments if not s.name), key=lambda s: (s.unit, s.detector, s.start_hz)
    )
    for below, above in itertools.pairwise(ordered):
        if (below.unit, below.detector) == (
            above.unit,
            above.detector,
        ) and above.start_hz < below.stop_hz:
            shared = format_range(above.start_hz, min(below.stop_hz, above.stop_hz))
            raise InputError(
                f"{path}: two {below.detector} segments overlap from "
                f"{shared}. Let one end where the next starts."
            )
    limits = LimitSet(
        path.stem,
        file.title,
        file.source,
        file.checked_against_standard,
        file.edge,
        segments,
        file.loop_diameter_m,
        file.caveat,
        file.standard,
        file.equipment_class,
        file.port,
    )
    return with_erp(limits) if file.erp else limits
