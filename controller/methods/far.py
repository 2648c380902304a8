"""Radiated emissions in a fully anechoic room, at one height: CISPR 16-2-3 7.2.9.2."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from controller.cispr.bands import BAND_CD
from controller.cispr.distance import phase_centre_db
from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.outcome import Departure
from controller.cispr.transducers import Transducer
from controller.errors import InputError
from controller.methods.equipment.bench import Bench
from controller.methods.equipment.section import Input
from controller.methods.far_field import near_field_departures, with_far_field
from controller.methods.searches.stepped import closing_in
from controller.methods.searches.turn import TurnSearch
from controller.methods.stages.looking import full_turn
from controller.methods.stages.ranged import Fitted, RangedPlan
from controller.schema import Frequency, Length

USUAL_HEIGHT_M = 1.5
# A tape measure's error.
HEIGHT_TOLERANCE_M = 0.02
NO_VOLUME = (
    "The site file gives no validated_volume, so the antenna's type and height and the EUT's size "
    "were not checked against the room's validation."
)


class FarPlan(RangedPlan):
    WIDEST_HZ = (BAND_CD.start_hz, BAND_CD.stop_hz)
    CLAUSE = "CISPR 16-2-3 7.2.9.2"

    start_hz: Frequency = Field(BAND_CD.start_hz, alias="start")
    stop_hz: Frequency = Field(BAND_CD.stop_hz, alias="stop")
    # The middle of the test volume. If not given, that of the volume that was validated.
    height_m: Length | None = Field(None, alias="height")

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
        height_m = self._height_m(bench)
        if not mast.travel.low <= height_m <= mast.travel.high:
            raise InputError(
                f"height: {height_m:g} m is outside the mast's travel, {mast.travel.low:g} m "
                f"to {mast.travel.high:g} m. Give the middle of the test volume."
            )
        full_turn(table, 1.0)
        distance_m = bench.distance_to_eut_m(self.eut, bench.distance_m)
        antennas = [_at_reference_point(each, distance_m) for each in bench.inputs_of("antenna")]
        geometry = Geometry(distance_m, bench.site_type, False)
        sections = bench.sections(self.range_hz, antennas, limit_set, geometry, "antenna")
        sections = with_far_field(sections, self.eut)
        validated = any(each.validated_volume for each in antennas)
        departures = near_field_departures(sections)
        for antenna in {each.input.name: each.input for each in sections}.values():
            departures += self._volume_departures(antenna, height_m) if validated else []
            if not (antenna.phase_centre_m or antenna.phase_centre_budgeted):
                text = (
                    f"The phase centre of {antenna.name} is neither corrected for nor a term of "
                    "the uncertainty budget. Add its phase_centre or such a term to the site file."
                )
                departures.append(Departure("phase-centre", "CISPR 16-2-3 7.2.9.2.1", text))
        notes = (*table.notes, *([] if validated else [NO_VOLUME]))
        fitted = Fitted(sections, TurnSearch(bench, table, height_m), notes, tuple(departures))
        return closing_in(fitted, bench, self.eut, table, lambda _: (height_m, height_m))

    def _height_m(self, bench: Bench) -> float:
        volumes = (each.validated_volume for each in bench.inputs_of("antenna"))
        volume = next(filter(None, volumes), None)
        usual_m = volume.middle_m if volume else USUAL_HEIGHT_M
        return usual_m if self.height_m is None else self.height_m

    def _volume_departures(self, antenna: Input, height_m: float) -> list[Departure]:
        clause = "CISPR 16-2-3 7.2.9.2.1"
        if (volume := antenna.validated_volume) is None:
            text = f"The room was validated with another type of antenna than {antenna.name}."
            return [Departure("antenna-type", clause, text)]
        departures = []
        if abs(height_m - volume.middle_m) > HEIGHT_TOLERANCE_M:
            text = (
                f"{antenna.name} stood at {height_m:g} m, and the middle of the test volume is at "
                f"{volume.middle_m:g} m."
            )
            departures.append(Departure("antenna-height", clause, text))
        if (across_m := 2 * (self.eut.radius_m or 0.0)) > volume.diameter_m:
            text = (
                f"The EUT is {across_m:g} m across, and the test volume only "
                f"{volume.diameter_m:g} m."
            )
            departures.append(Departure("test-volume", "CISPR 16-2-3 7.2.9.2.2", text))
        return departures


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
