"""A stored run, taken apart into the pieces that were each judged by one limit set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from controller.cispr.labels import joined_title, part_title
from controller.cispr.limits import LimitSet, Segment
from controller.cispr.outcome import Json
from controller.cispr.units import Unit
from controller.errors import InputError
from controller.methods.apd.plan import ApdKeys
from controller.methods.equipment.bench import Plan
from controller.methods.ks_x_3141 import KsX3141Plan
from controller.station.anew import release_0_1
from controller.station.files.plan_file import parse_plan
from controller.store.series import Series


@dataclass(frozen=True)
class StoredPart:
    """One method in one mode at one supply voltage or, in situ, at one group of points."""

    # Its row in details.parts, which is empty for a run of one piece.
    row: Json
    title: str
    plan: Plan
    limits: LimitSet
    series: list[Series]
    emissions: list[Json]
    # Of the whole run.
    details: Json
    masked: Sequence[Json] = ()

    @property
    def labels(self) -> Json:
        return {key: self.row.get(key) for key in ("part", "mode", "supply_v")}

    def by_point(self) -> list[tuple[str, "StoredPart"]]:
        """In situ, by the name of each group of points."""
        suffix = f", {self.title}" if self.title else ""
        titles = dict.fromkeys(each.about["part"] for each in self.series)
        groups = []
        for name in (title.removesuffix(suffix) for title in titles):
            series = [s for s in self.series if s.about["part"] == joined_title(name, self.title)]
            emissions = [each for each in self.emissions if each["part"] == name]
            groups.append((name, replace(self, series=series, emissions=emissions)))
        return groups


def limit_set(stored: Json) -> LimitSet:
    def segment(keys: Json) -> Segment:
        typed: Json = {k: tuple(v) if isinstance(v, list) else v for k, v in keys.items()}
        typed["unit"] = Unit(keys["unit"])
        return Segment(**typed)

    fields: Json = stored | {"segments": tuple(map(segment, stored["segments"]))}
    return LimitSet(**fields)


def stored_parts(result: Json, series: Sequence[Series]) -> list[StoredPart]:
    whole = parse_plan(result["setup"]["plan"], f"run {result['run_id']}")
    spectra = [each for each in series if each.about["role"] in ("prescan", "ambient", "limit")]
    rows, emissions = result["details"].get("parts") or [{}], _finals(result, whole)
    parts = []
    for row in rows:
        title = part_title(row) if len(rows) > 1 else ""
        plan = whole.part_plan(row["part"]) if isinstance(whole, KsX3141Plan) else whole
        keys = [key for key in ("part", "mode", "supply_v") if row.get(key) is not None]
        own = [each for each in emissions if all(each[key] == row[key] for key in keys)]
        titled = [each for each in spectra if _lies_in(each.about.get("part") or "", title, plan)]
        masked = [m for m in result.get("masked", ()) if all(m[key] == row[key] for key in keys)]
        limits = _limits_of(result, plan)
        parts.append(StoredPart(row, title, plan, limits, titled, own, result["details"], masked))
    return parts


def _lies_in(own_title: str, title: str, plan: Plan) -> bool:
    if plan.method == "in-situ":
        return not title or own_title.partition(", ")[2] == title
    return own_title == title


def _limits_of(result: Json, plan: Plan) -> LimitSet:
    if isinstance(plan, ApdKeys):
        return plan.screen()
    stored = result["setup"]["limits"]
    return limit_set(next((e for e in stored if e["id"] == getattr(plan, "limit", "")), stored[0]))


def _finals(result: Json, plan: Plan) -> list[Json]:
    emissions: list[Json] = result["emissions"] + result["details"].get("ambient_readings", [])
    if "departures" not in result:
        if plan.method not in release_0_1.METHODS:
            raise InputError(
                f"Run {result['run_id']} was stored by release 0.1, which kept too little of a "
                f"{plan.method} run to judge it by another limit. Measure it again."
            )
        return [release_0_1.with_final_reading(each, result["setup"]["plan"]) for each in emissions]
    # An APD run lists its highest peaks apart, as no peak limit need have judged them.
    peaks: list[Json] = result["details"].get("peak_finals", [])
    listed = {(part_title(each), each["frequency_hz"]) for each in peaks}
    return [*peaks, *(e for e in emissions if (part_title(e), e["frequency_hz"]) not in listed)]
