"""Radiated emissions from 30 MHz to 1 GHz over a ground plane: KS X 3141 9.2."""

from dataclasses import replace
from typing import Literal

from pydantic import Field

from controller.cispr.bands import BAND_CD
from controller.cispr.heights import GROUND_CLEARANCE_M, scan_range_m
from controller.cispr.limits import Geometry, LimitSet
from controller.errors import InputError
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.section import Section
from controller.methods.searches.fast.line import LARGE_DB
from controller.methods.searches.fast.search import FastSearch
from controller.methods.searches.standard import Space, StandardSearch
from controller.methods.stages.looking import full_turn
from controller.methods.stages.ranged import Fitted, RangedPlan
from controller.schema import Frequency

CLOSER = "The plan declares a high ambient, to allow a closer distance."


class RadiatedPlan(RangedPlan):
    WIDEST_HZ = (BAND_CD.start_hz, BAND_CD.stop_hz)
    CLAUSE = "KS X 3141 9.2"

    start_hz: Frequency = Field(BAND_CD.start_hz, alias="start")
    stop_hz: Frequency = Field(BAND_CD.stop_hz, alias="stop")
    strategy: Literal["fast", "standard"] = "fast"
    high_ambient: bool = False

    def fit(self, bench: Bench, limit_set: LimitSet) -> Fitted:
        distance_m = bench.distance_to_eut_m(self.eut, bench.distance_m)
        geometry = Geometry(distance_m, bench.site_type, self.high_ambient)
        antennas = bench.inputs_of("antenna")
        sections = bench.sections(self.range_hz, antennas, limit_set, geometry, "antenna")
        space = _space(bench, sections)
        notes = (*space.table.notes, *space.mast.notes, *[CLOSER] * self.high_ambient)
        if self.strategy == "fast":
            sections = [replace(each, failed_search_loss_db=LARGE_DB) for each in sections]
            return Fitted(sections, FastSearch(bench, space, self.eut.radius_m), notes)
        return Fitted(sections, StandardSearch(bench, space), notes)


def _space(bench: Bench, sections: list[Section]) -> Space:
    table, mast = bench.motion.table, bench.motion.mast
    if table is None or mast is None:
        raise InputError("This plan needs a turntable and a mast. Add them to the site file.")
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
    return Space(table, mast, low_m, high_m, distance_m)
