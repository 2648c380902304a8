"""Radiated emissions in a fully anechoic room, at one height: CISPR 16-2-3 7.2.9.2."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from controller.cispr.bands import BAND_CD
from controller.cispr.distance import phase_centre_db
from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.transducers import Transducer
from controller.errors import InputError
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.section import Input
from controller.methods.searches.turn import TurnSearch
from controller.methods.stages.looking import full_turn
from controller.methods.stages.ranged import Fitted, RangedPlan
from controller.schema import Frequency, Length


class FarPlan(RangedPlan):
    WIDEST_HZ = (BAND_CD.start_hz, BAND_CD.stop_hz)
    CLAUSE = "CISPR 16-2-3 7.2.9.2"

    start_hz: Frequency = Field(BAND_CD.start_hz, alias="start")
    stop_hz: Frequency = Field(BAND_CD.stop_hz, alias="stop")
    # The middle of the test volume.
    height_m: Length = Field(1.5, alias="height")

    def fit(self, bench: Bench, limit_set: LimitSet) -> Fitted:
        table, mast = bench.motion.table, bench.motion.mast
        if bench.site_type != "fully-anechoic":
            raise InputError(
                f"The site's type is {bench.site_type}, where one height would miss the maximum. "
                'Use method = "radiated" there.'
            )
        if table is None or mast is None:
            raise InputError(
                "This plan needs a turntable and a mast. For a fixed stand, add [mast] with "
                'driver = "manual" to the site file.'
            )
        if not mast.travel.low <= self.height_m <= mast.travel.high:
            raise InputError(
                f"height: {self.height_m:g} m is outside the mast's travel, {mast.travel.low:g} m "
                f"to {mast.travel.high:g} m. Give the middle of the test volume."
            )
        full_turn(table, 1.0)
        distance_m = bench.distance_to_eut_m(self.eut, bench.distance_m)
        antennas = [_at_reference_point(each, distance_m) for each in bench.inputs_of("antenna")]
        geometry = Geometry(distance_m, bench.site_type, False)
        sections = bench.sections(self.range_hz, antennas, limit_set, geometry, "antenna")
        notes = [
            f"{name} has no phase_centre in the site file, so none was corrected for, and the "
            "uncertainty budget needs a term for it."
            for name in dict.fromkeys(s.input.name for s in sections if not s.input.phase_centre_m)
        ]
        return Fitted(sections, TurnSearch(bench, table, self.height_m), (*table.notes, *notes))


def _at_reference_point(antenna: Input, distance_m: float) -> Input:
    """There is no ground plane to keep clear of, either."""
    antenna = replace(antenna, half_length_m=0.0)
    if not antenna.phase_centre_m:
        return antenna
    frequency_hz, behind_m = np.array(antenna.phase_centre_m).T
    if behind_m.min() <= -distance_m / 2:
        raise InputError(
            f"{antenna.name}: its phase centre would lie {-behind_m.min():g} m nearer than its "
            "reference point. Check phase_centre and reference_point in the site file."
        )
    correction = Transducer(
        f"{antenna.name} phase centre",
        "correction",
        frequency_hz,
        phase_centre_db(distance_m, behind_m),
    )
    chain = replace(antenna.chain, parts=(*antenna.chain.parts, correction))
    return replace(antenna, chain=chain)
