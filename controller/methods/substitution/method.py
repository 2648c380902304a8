"""Radiated power by substitution: the plan of CISPR 16-2-3 7.4 and 7.5.4."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.cispr import substitution as rules
from controller.cispr.bands import BAND_CD, BAND_E
from controller.cispr.final_reading import GUARD_DB
from controller.cispr.limits import Geometry, LimitSet
from controller.cispr.outcome import Departure
from controller.cispr.ranges import uncovered
from controller.cispr.units import format_range
from controller.errors import InputError
from controller.methods.equipment.bench import Bench, Procedure
from controller.methods.equipment.section import Section
from controller.methods.searches.standard import Space
from controller.methods.searches.stepped import closing_in
from controller.methods.stages import carrier
from controller.methods.stages.looking import full_turn
from controller.methods.stages.ranged import Fitted, RangedPlan, surveys_of
from controller.methods.stages.survey import Survey
from controller.methods.substitution.procedure import Attitude, Substitution
from controller.methods.substitution.search import PolarizedSearch, RunningSurvey
from controller.methods.substitution.setup import SCAN_M, Setup
from controller.schema import Frequency, Length
from hal.devices import POLARIZATIONS, Polarization


class SubstitutionPlan(RangedPlan):
    MASKS_AMBIENTS = False

    WIDEST_HZ = (BAND_CD.start_hz, BAND_E.stop_hz)
    CLAUSE = "CISPR 16-2-3 7.4"

    start_hz: Frequency = Field(BAND_CD.start_hz, alias="start")
    stop_hz: Frequency = Field(BAND_CD.stop_hz, alias="stop")
    window_db: Annotated[float, Field(ge=6, le=26)] | None = 16.0
    tip: bool = True
    # 7.4.1: not under 1 m.
    sender_m: Annotated[Length, Field(ge=1, le=4)] = Field(1.0, alias="sending_height")
    flat_face: bool = False
    distances_m: list[Annotated[Length, Field(gt=0)]] = Field(
        default_factory=list, max_length=20, alias="transition_distances"
    )
    # For an EUT that cannot turn: the operator carries the antenna around it.
    walk_around: bool = False
    eut_stays_on: bool = False

    @model_validator(mode="after")
    def _check_switching(self) -> Self:
        if self.eut_stays_on:
            self.require_no_switching()
        return self

    def fit(
        self, bench: Bench, limit_set: LimitSet, polarization: Polarization = "horizontal"
    ) -> Fitted:
        distance_m = bench.distance_to_eut_m(self.eut, bench.distance_m)
        table, mast = bench.table_and_mast(self.walk_around)
        full_turn(table, 1.0)
        low_m, high_m = SCAN_M
        if mast.travel.low > low_m or mast.travel.high < high_m:
            raise InputError(
                f"This plan scans from {low_m:g} m to {high_m:g} m, beyond the mast's travel. "
                "Check its lowest and highest in the site file."
            )
        # The site's own attenuation cancels, so neither its type nor its distance is prescribed.
        antennas = bench.antennas(self.walk_around)
        sections = bench.sections(self.range_hz, antennas, limit_set, Geometry(), "antenna")
        space = Space(table, mast, low_m, high_m, distance_m)
        rise_db = (self.window_db or GUARD_DB) - GUARD_DB
        sections = [replace(_at(each, distance_m), later_rise_db=rise_db) for each in sections]
        fitted = Fitted(sections, PolarizedSearch(bench, space, polarization))
        return closing_in(fitted, bench, self.eut, table, lambda _: SCAN_M)

    def prepare(self, bench: Bench, limits: Callable[[str], LimitSet]) -> Procedure:
        senders = [(each.start_hz, each.stop_hz) for each in carrier.source_of(bench).antennas]
        if gaps := uncovered(self.range_hz, senders):
            raise InputError(
                f"The site has no sending antenna for {format_range(*gaps[0])}. Add one to the "
                "site file, or narrow the plan's start and stop."
            )
        if self.eut.radius_m is None:
            raise InputError(
                "eut.radius: the far field depends on the EUT's size. Add it to the plan: "
                'radius = "0.3 m".'
            )
        at_m, in_situ = self.distances_m, bench.site_type == "in-situ"
        needed = at_m or (in_situ and self.stop_hz > rules.GROUND_UP_TO_HZ)
        if needed and (len(set(at_m)) < 3 or max(at_m) < 2 * min(at_m)):
            raise InputError(
                "transition_distances: showing the far field takes three or more distances, the "
                'farthest at least twice the nearest, such as ["3 m", "5 m", "10 m", "20 m"].'
            )
        limit_set = limits(self.limit)
        views = [self.fit(bench, limit_set, each) for each in POLARIZATIONS]
        fixed = self.walk_around or self.eut_stays_on
        tipped = self.tip and not fixed
        attitudes: list[Attitude] = ["upright", "tipped"] if tipped else ["upright"]
        surveys = {each: self._surveys(bench, views) for each in attitudes}
        departures = self.range_left_out(limit_set)
        if fixed and not in_situ:
            text = "The EUT was measured as an installed one, with no check of the site."
            departures.append(Departure("as-installed", "CISPR 16-2-3 7.4", text))
        if not (tipped or in_situ):
            text = "The EUT was measured upright only, and not tipped by 90°."
            departures.append(Departure("not-tipped", "CISPR 16-2-3 7.4.4", text))
        setup = self._setup(bench, self.eut.radius_m, installed=fixed or in_situ)
        return Substitution(bench, self, setup, limit_set, views[0].sections, surveys, departures)

    def _surveys(self, bench: Bench, views: list[Fitted]) -> list[Survey]:
        if not self.eut_stays_on:
            return [survey for view in views for survey in surveys_of(bench, self, view)]
        proof = "signal" if self.eut.proof_of_life == "signal" else "operator"
        plan = self.model_copy(update={"eut": self.eut.model_copy(update={"proof_of_life": proof})})
        return [
            RunningSurvey(bench, plan, view.search, list(sections))
            for view in views
            for _, sections in itertools.groupby(view.sections, lambda each: each.input.device)
        ]

    def _setup(self, bench: Bench, radius_m: float, installed: bool) -> Setup:
        return Setup(
            bench.distance_to_eut_m(self.eut, bench.distance_m),
            self.sender_m,
            radius_m,
            self.flat_face,
            installed,
            walked=self.walk_around,
            stays_on=self.eut_stays_on,
            transition_distances_m=tuple(sorted(set(self.distances_m))),
        )


def _at(section: Section, distance_m: float) -> Section:
    lines = [
        replace(line, spans=tuple(replace(span, distance_m=distance_m) for span in line.spans))
        for line in section.lines
    ]
    return replace(section, lines=lines)
