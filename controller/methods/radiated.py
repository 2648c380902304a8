"""Radiated emissions from 30 MHz to 1 GHz over a ground plane: KS X 3141 9.2."""

from dataclasses import replace
from typing import Literal

from pydantic import Field

from controller.cispr.bands import BAND_CD
from controller.cispr.heights import GROUND_CLEARANCE_M, LOWEST_M, scan_range_m
from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.outcome import Departure
from controller.errors import InputError
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.section import Section
from controller.methods.far_field import near_field_departures, with_far_field
from controller.methods.searches.fast.line import LARGE_DB
from controller.methods.searches.fast.search import FastSearch
from controller.methods.searches.standard import Space, StandardSearch
from controller.methods.searches.stepped import closing_in
from controller.methods.stages.looking import full_turn
from controller.methods.stages.ranged import Fitted, RangedPlan
from controller.methods.stages.search import Search
from controller.schema import Frequency

CLOSER = "The plan declares a high ambient, to allow a closer distance."
WALKED = "The antenna was carried around the EUT, which stood still: azimuths are the antenna's."


class RadiatedPlan(RangedPlan):
    WIDEST_HZ = (BAND_CD.start_hz, BAND_CD.stop_hz)
    CLAUSE = "KS X 3141 9.2"

    start_hz: Frequency = Field(BAND_CD.start_hz, alias="start")
    stop_hz: Frequency = Field(BAND_CD.stop_hz, alias="stop")
    strategy: Literal["fast", "standard"] = "fast"
    high_ambient: bool = False
    # For an EUT that cannot turn: the operator carries the mast around it.
    walk_around: bool = False

    def fit(self, bench: Bench, limit_set: LimitSet) -> Fitted:
        distance_m = bench.distance_to_eut_m(self.eut, bench.distance_m)
        geometry = Geometry(distance_m, bench.site_type, self.high_ambient)
        antennas = bench.antennas(self.walk_around)
        sections = bench.sections(self.range_hz, antennas, limit_set, geometry, "antenna")
        sections = [replace(each, over_ground=True) for each in with_far_field(sections, self.eut)]
        space = _space(bench, sections, self.walk_around)
        notes = [*space.table.notes, *space.mast.notes]
        notes += [CLOSER] if self.high_ambient else []
        notes += [WALKED] if self.walk_around else []
        departures = near_field_departures(sections)
        if space.low_m > LOWEST_M + space.mast.travel.tolerance:
            text = (
                f"The mast goes no lower than {space.low_m:g} m, and the maximum may lie as low as "
                f"{LOWEST_M:g} m, above all in vertical polarisation."
            )
            departures.append(Departure("antenna-height", "CISPR 16-2-3 7.2.4", text))
        search: Search = StandardSearch(bench, space)
        if self.strategy == "fast":
            sections = [replace(each, failed_search_loss_db=LARGE_DB) for each in sections]
            search = FastSearch(bench, space, self.eut.radius_m)
        fitted = Fitted(sections, search, tuple(notes), tuple(departures))
        return closing_in(
            fitted, bench, self.eut, space.table, lambda _: (space.low_m, space.high_m)
        )


def _space(bench: Bench, sections: list[Section], walk_around: bool) -> Space:
    table, mast = bench.table_and_mast(walk_around)
    distance_m = max(span.distance_m or 0 for s in sections for span in s.lines[0].spans)
    low_m, high_m = scan_range_m(distance_m)
    if mast.travel.low > low_m or mast.travel.high < high_m:
        raise InputError(
            f"The mast travels from {mast.travel.low:g} m to {mast.travel.high:g} m, but at "
            f"{distance_m:g} m the standard scans from {low_m:g} m to {high_m:g} m. A shorter scan "
            "could miss the maximum: check the mast's lowest and highest in the site file."
        )
    full_turn(table, 1.0)
    for section in sections:
        if section.input.half_length_m + GROUND_CLEARANCE_M >= high_m:
            raise InputError(f"{section.input.name} is too long to stand upright on this mast.")
    # 7.2.4: beyond 10 m too, the maximum may lie as low as 1 m.
    return Space(table, mast, max(LOWEST_M, mast.travel.low), high_m, distance_m)
