"""Radiated emissions from 1 GHz to 18 GHz: CISPR 16-2-3 7.3."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from controller.cispr import beams
from controller.cispr.ambient import SUITABLE_BELOW_LIMIT_DB
from controller.cispr.bands import BAND_E
from controller.cispr.distance import same_distance
from controller.cispr.heights import GROUND_CLEARANCE_M
from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.outcome import Departure, Finding, Json, Outcome, Role, rounded
from controller.cispr.ranges import Range
from controller.cispr.trace import Trace
from controller.cispr.units import format_frequency
from controller.errors import InputError
from controller.methods.equipment.axes import TrackedAxis
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.section import Section
from controller.methods.equipment.steps import Step
from controller.methods.radiated import WALKED
from controller.methods.searches.beam import MOST_TURN_DEG, BeamSearch, Heights
from controller.methods.searches.stepped import closing_in
from controller.methods.stages.holds import floor_db
from controller.methods.stages.ranged import Fitted, RangedPlan, Surveys, surveys_of
from controller.schema import Frequency, Length, Text

BEAM_TOLERANCE_M = 0.005


class Above1GhzPlan(RangedPlan):
    WIDEST_HZ = (BAND_E.start_hz, BAND_E.stop_hz)
    CLAUSE = "CISPR 16-2-3 7.3"

    start_hz: Frequency = Field(BAND_E.start_hz, alias="start")
    stop_hz: Frequency = Field(6e9, alias="stop")
    # Above the floor, cables included.
    eut_bottom_m: Length = Field(alias="eut_bottom")
    eut_top_m: Length = Field(alias="eut_top")
    # 7.3.2: from 1 m to 10 m, scaled to the limit's distance as in free space.
    other_distance: bool = False
    # 7.3.6.2: then, the run or report in which it was first measured at the limit's distance.
    first_measured_in: Text = ""
    # For an EUT that cannot turn: the operator carries the mast around it.
    walk_around: bool = False
    # 7.3.6.3 g) asks for 10 dB.
    window_db: Annotated[float, Field(ge=10, le=26)] | None = None

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.eut_top_m <= self.eut_bottom_m:
            raise ValueError("eut_top must be above eut_bottom. Both count from the floor.")
        return self

    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> "BeamSurveys":
        limit_set = limits(self.limit)
        fitted = self.fit(bench, limit_set)
        left_out = self.range_left_out(limit_set)
        surveys = Surveys(limit_set, fitted, surveys_of(bench, self, fitted), left_out)
        return BeamSurveys(bench, surveys, bench.distance_to_eut_m(self.eut, bench.distance_m))

    def whole_range_hz(self, limit_set: LimitSet) -> Range:
        top_hz = max(each.stop_hz for each in limit_set.segments)
        return BAND_E.start_hz, min(top_hz, BAND_E.stop_hz)

    def fit(self, bench: Bench, limit_set: LimitSet) -> Fitted:
        table, mast = bench.table_and_mast(self.walk_around)
        if table.device.least_step > MOST_TURN_DEG:
            raise InputError(
                f"The turntable moves in steps of {table.device.least_step:g}°, but above 1 GHz "
                f"they are at most {MOST_TURN_DEG:g}°. Set a finer step in its settings."
            )
        distance_m = bench.distance_to_eut_m(self.eut, bench.distance_m)
        limit_set, notes, departures = self._at_distance(limit_set, distance_m)
        heights = {}
        for section in self._sections(bench, limit_set, distance_m):
            w_m = min(each.w_m for each in _checked_widths(section, distance_m))
            wanted = Heights(*beams.heights_m(self.eut_bottom_m, self.eut_top_m, w_m), w_m)
            used = self._reachable(wanted, section, mast)
            if abs(used.low_m - wanted.low_m) > mast.travel.tolerance:
                text = f"The antenna cannot stand at the EUT's middle, {wanted.low_m:g} m."
                departures.append(Departure("antenna-height", "CISPR 16-2-3 7.3.6.1", text))
            heights[section] = used = self._over_whole_eut(used, section, mast)
            notes.append(f"{section.label}: w is {w_m:.2f} m or more. {self._placing(used)}")
            departures += self._outside_beam(used, section)
        notes += [*table.notes, *mast.notes, *([WALKED] if self.walk_around else [])]
        search = BeamSearch(bench, table, mast, heights)
        fitted = Fitted(list(heights), search, tuple(notes), tuple(departures))
        return closing_in(fitted, bench, self.eut, table, search.range_m)

    def _sections(self, bench: Bench, limit_set: LimitSet, distance_m: float) -> list[Section]:
        """7.3.6.1: w at each frequency decides between one height and a scan."""
        geometry, antennas = Geometry(distance_m, bench.site_type), bench.antennas(self.walk_around)
        tall_m = self.eut_top_m - self.eut_bottom_m
        return [
            section
            for whole in bench.sections(self.range_hz, antennas, limit_set, geometry, "antenna")
            for part in beams.split_by_placing(
                _checked_widths(whole, distance_m), distance_m, tall_m
            )
            for section in bench.sections(part, [whole.input], limit_set, geometry, "antenna")
        ]

    def _over_whole_eut(self, heights: Heights, section: Section, mast: TrackedAxis) -> Heights:
        """Where the mast allows it, a scan goes beyond 1 m to 4 m until the beam holds the EUT."""
        low_m = max(self.eut_bottom_m + heights.w_m / 2, _lowest_m(section, mast))
        high_m = min(self.eut_top_m - heights.w_m / 2, mast.travel.high)
        low_m, high_m = min(heights.low_m, low_m), max(heights.high_m, high_m)
        return replace(heights, low_m=round(low_m, 3), high_m=round(high_m, 3))

    def _outside_beam(self, heights: Heights, section: Section) -> list[Departure]:
        low_m, high_m = heights.low_m - heights.w_m / 2, heights.high_m + heights.w_m / 2
        if max(low_m - self.eut_bottom_m, self.eut_top_m - high_m) <= BEAM_TOLERANCE_M:
            return []
        text = (
            f"{section.label}: at its narrowest, the beam holds only what lies from {low_m:.2f} m "
            f"to {high_m:.2f} m, and not the whole EUT. Raise or lower the EUT, or use an antenna "
            "with a wider beam."
        )
        return [Departure("outside-beam", "CISPR 16-2-3 7.3.6.1", text)]

    def _at_distance(
        self, limit_set: LimitSet, distance_m: float
    ) -> tuple[LimitSet, list[str], list[Departure]]:
        if not beams.CLOSEST_M <= round(distance_m, 2) <= beams.FURTHEST_M:
            raise InputError(
                f"The antenna is {distance_m:g} m from the EUT. Above 1 GHz, use 1 m to 10 m."
            )
        stated_m = {
            each_m
            for each in limit_set.segments
            for each_m in (each.distance_m, *each.other_distances_m)
            if each_m and each.stop_hz > self.start_hz
        }
        if not stated_m or any(same_distance(distance_m, each_m) for each_m in stated_m):
            return limit_set, [], []
        if not self.other_distance:
            raise InputError(
                f"{limit_set.id} is measured at {min(stated_m):g} m, not at {distance_m:g} m. To "
                "scale it as in free space, set other_distance = true in the plan."
            )
        segments = tuple(
            replace(each, other_distances_m=(distance_m,), db_per_decade=20.0)
            for each in limit_set.segments
        )
        note = (
            f"Measured at {distance_m:g} m, with the limit scaled as in free space. A measurement "
            "at the limit's own distance may differ."
        )
        scaled = replace(limit_set, segments=segments)
        if self.first_measured_in:
            first = f"The plan declares that it was first measured there: {self.first_measured_in}"
            return scaled, [note, first], []
        text = (
            f"It was measured at {distance_m:g} m, and nothing shows that it was first measured at "
            "the limit's own distance. Name that run in the plan's first_measured_in."
        )
        return scaled, [note], [Departure("other-distance", "CISPR 16-2-3 7.3.6.2", text)]

    def _reachable(self, wanted: Heights, section: Section, mast: TrackedAxis) -> Heights:
        """A fixed antenna may stand off the middle, if its beam still holds the whole EUT."""
        low_m, high_m = _lowest_m(section, mast), mast.travel.high
        if low_m <= wanted.low_m and wanted.high_m <= high_m:
            return wanted
        at_m = min(max(wanted.low_m, low_m), high_m)
        held = max(self.eut_top_m - at_m, at_m - self.eut_bottom_m) <= wanted.w_m / 2
        if held and low_m <= high_m:
            return replace(wanted, low_m=at_m, high_m=at_m)
        needed = " to ".join(f"{h_m:g} m" for h_m in sorted({wanted.low_m, wanted.high_m}))
        raise InputError(
            f"{section.input.name} can stand from {low_m:g} m to {high_m:g} m, but this EUT needs "
            f"{needed}. Check the mast's lowest and highest and the antenna's length in the site "
            "file, or raise the EUT."
        )

    def _placing(self, heights: Heights) -> str:
        eut = f"The EUT is {self.eut_top_m - self.eut_bottom_m:.2f} m tall"
        if heights.scanned:
            return f"{eut}, so height is scanned from {heights.low_m:g} m to {heights.high_m:g} m."
        return f"{eut}, and the antenna stays at {heights.low_m:g} m."


def _lowest_m(section: Section, mast: TrackedAxis) -> float:
    return max(mast.travel.low, section.input.half_length_m + GROUND_CLEARANCE_M)


def _checked_widths(section: Section, distance_m: float) -> list[beams.Width]:
    antenna = section.input
    if not antenna.beamwidths_deg or antenna.aperture_m is None:
        raise InputError(
            f"Above 1 GHz, the antenna {antenna.name} needs its beamwidth_deg and its aperture. "
            "Add them to the site file, from its data sheet."
        )
    if distance_m < (least_m := beams.least_distance_m(antenna.aperture_m, section.stop_hz)):
        raise InputError(
            f"At {format_frequency(section.stop_hz)}, the far field of {antenna.name} begins at "
            f"{least_m:.2f} m (D²/2λ), but it stands at {distance_m:g} m. Move it back, or use a "
            "smaller antenna."
        )
    rows = beams.widths(antenna.beamwidths_deg, distance_m, section.start_hz, section.stop_hz)
    if short := next((each for each in rows if not each.enough), None):
        raise InputError(
            f"At {format_frequency(short.frequency_hz)}, the beam of {antenna.name} spans "
            f"w = {short.w_m:.2f} m, and Table 2 asks for {short.w_min_m:.2f} m. Move it back, or "
            "use an antenna with a wider beam."
        )
    return rows


def held_in(outcome: Outcome, section: Section, *roles: Role) -> Trace:
    """The highest of a section's sweeps, in either polarisation."""
    middle_hz = (section.start_hz + section.stop_hz) / 2
    traces = [
        trace
        for role in roles
        for trace in outcome.traces(role)
        if trace.name.split()[0] == section.input.name
        and trace.rbw_hz == section.rbw_hz
        and trace.start_hz < middle_hz < trace.stop_hz
    ]
    return replace(traces[0], level_db=np.max([each.level_db for each in traces], axis=0))


@dataclass(frozen=True)
class BeamSurveys:
    """The surveys, and the record of the beam, the sensitivity and the linearity."""

    bench: Bench
    surveys: Surveys
    distance_m: float

    @property
    def departures(self) -> list[Departure]:
        return self.surveys.departures

    def steps(self) -> list[Step]:
        return self.surveys.steps()

    async def run(self, outcome: Outcome) -> None:
        sections = self.surveys.fitted.sections
        outcome.details["beam"] = [row for section in sections for row in self._beam(section)]
        await self.surveys.run(outcome)
        outcome.details["sensitivity"] = [self._sensitivity(outcome, each) for each in sections]

    def _beam(self, section: Section) -> list[Json]:
        aperture_m = section.input.aperture_m or 0.0
        return [
            {
                "input": section.input.name,
                "frequency_hz": round(each.frequency_hz),
                "beamwidth_deg": rounded(each.beamwidth_deg),
                "w_m": rounded(each.w_m),
                "w_min_m": rounded(each.w_min_m),
                "far_field_m": rounded(beams.least_distance_m(aperture_m, each.frequency_hz)),
            }
            for each in _checked_widths(section, self.distance_m)
        ]

    def _sensitivity(self, outcome: Outcome, section: Section) -> Json:
        """7.3.6.2. The survey finds a floor that is over the limit."""
        antenna, meter = section.input, self.bench.meter
        # An overload may have been cured since the ambient scan, at the cost of more noise.
        cured = meter.front(section) != meter.usual
        roles: list[Role] = ["ambient", "prescan"] if cured else ["ambient"]
        ambient = held_in(outcome, section, "ambient")
        frequency_hz, before_db = ambient.frequency_hz, floor_db(ambient.level_db)
        noise_db = floor_db(held_in(outcome, section, *roles).level_db)
        limit_db = section.lowest_limit_db(frequency_hz)
        margin_db = limit_db - noise_db
        worst = int(margin_db.argmin())
        buried = any(each.code == "noise-floor" for each in outcome.findings)
        if margin_db[worst] < SUITABLE_BELOW_LIMIT_DB and not buried:
            outcome.findings.append(
                Finding(
                    "sensitivity",
                    f"{section.label}: the noise floor has a margin of {margin_db[worst]:.1f} dB "
                    "to the limit, and could hide a lobe that a sweep only grazed.",
                    "Use a preamplifier, less attenuation or an antenna of more gain, or measure "
                    "closer.",
                )
            )
        guards = ["overload flag" if meter.receiver.abilities.flags_overload else "10 dB step"]
        guards += ["pad"] * bool(antenna.pad_db)
        guards += ["compression level"] * (antenna.compression_dbuv is not None)
        return {
            "input": antenna.name,
            "frequency_hz": round(frequency_hz[worst]),
            "floor_db": rounded(noise_db[worst]),
            "margin_db": rounded(margin_db[worst]),
            "margin_before_db": rounded((limit_db - before_db).min()),
            "linearity_by": ", ".join(guards),
            "linearity": "overloaded"
            if section in meter.overloaded or antenna.name in meter.compressed
            else "no overload found",
        }
