"""A final measurement with all that was learnt about it afterwards, and its emissions."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from controller.cispr.final_reading import UNBOUNDED_DB, Doubt, FinalReading, Search
from controller.cispr.outcome import Emission, Json, rounded
from controller.methods.equipment.meter import Meter
from controller.methods.stages import geometry, tipping
from controller.methods.stages.ambients import ADDED_DB
from controller.methods.stages.final import Final
from controller.methods.stages.reduction import Suspect
from controller.methods.stages.signals import SAME_DB
from controller.methods.stages.watch import Observation, without_spike
from hal.devices import Detector

# What a test has shown of a final over the limit. It "turns" with the table, or "switches" with
# the EUT; or it did not turn, and was "constant" while the EUT was on, is still "open", or did not
# switch and is an "ambient".
Source = Literal["untested", "turns", "switches", "constant", "open", "ambient"]
# A steady ambient may read this much higher a few minutes later.
FADED_DB = 1.0
_PASSING = Doubt(
    "transient",
    "It was not shown to turn with the table or to follow the EUT's power, and may be an ambient "
    "that comes and goes.",
    "Find out whether it was the EUT or a passing ambient, and measure again.",
    lower_db=UNBOUNDED_DB,
)


@dataclass(eq=False)
class Measured:
    suspect: Suspect
    final: Final
    # How far the EUT then stood from its level before the first interruption.
    drift_db: float = 0.0
    # The same readings with the EUT off, where they were taken.
    off_dbuv: dict[Detector, float] = field(default_factory=dict)
    # It had gone before the EUT was switched off.
    left_early: bool = False
    maximized: bool = True
    source: Source = "untested"
    # With the table turned away. No ambient was higher than that during the final.
    turned_dbuv: dict[Detector, float] = field(default_factory=dict)
    # Of an emission that an ambient may have tipped over the limit.
    average_dbuv: float | None = None

    @property
    def correction_db(self) -> float:
        return self.suspect.section.correction_at_db(self.final.frequency_hz)

    @property
    def level_db(self) -> float:
        return self.final.observations[0].level_dbuv + self.correction_db

    @property
    def clearly_eut(self) -> bool:
        return not (self.suspect.like_ambient or self.suspect.on_ambient or self.final.vanished)

    @property
    def surely_eut(self) -> bool:
        """Or surely masked: either way, a last look with the EUT on would add nothing."""
        suspect = self.suspect
        if self.source != "untested":
            return self.source == "turns"
        return suspect.turns_with_eut or suspect.like_ambient

    def _is_ambient_only(self, origin: str, rise_db: float) -> bool:
        """It is a signal of the site's, and neither the EUT's nor the receiver's noise."""
        if self.source != "untested" and self.source != "constant":
            return self.source == "ambient" or (self.source == "open" and origin == "ambient")
        suspect = self.suspect
        if "peak" not in self.off_dbuv:
            return suspect.on_ambient and suspect.like_ambient and not suspect.weighted
        came = self.off_dbuv["peak"] + self.correction_db > suspect.background_db + SAME_DB
        # One that came only after the final is far higher than the reading.
        return rise_db < ADDED_DB and (suspect.on_ambient or (came and rise_db > -SAME_DB))

    @property
    def kind(self) -> str:
        """CISPR 16-2-3 clause 4."""
        if not self.suspect.broadband:
            return "narrowband"
        # 4.1: pulses that repeat at 1 Hz or more are continuous disturbance.
        rare = self.suspect.intermittent and not 0 < self.final.period_s <= 1.0
        return "broadband-discontinuous" if rare else "broadband"

    def emissions(self, meter: Meter) -> list[Emission]:
        return [self._emission(each, meter) for each in self.final.observations]

    def worst(self, meter: Meter) -> tuple[Observation, Emission]:
        both = zip(self.final.observations, self.emissions(meter), strict=True)
        return min(both, key=lambda pair: pair[1].margin_db)

    def margin_db(self, meter: Meter) -> float:
        return self.worst(meter)[1].margin_db

    def _ambient_db(self, detector: Detector) -> float:
        turned_db = self.turned_dbuv.get(detector, np.inf) + self.correction_db
        return min(self._off_db(detector), turned_db)

    def _off_db(self, detector: Detector) -> float:
        """An ambient that has fallen since its scan may still have been there for the reading."""
        if detector not in self.off_dbuv:
            return self.suspect.ambient_db
        fall_db = self.suspect.ambient_db - (self.off_dbuv["peak"] + self.correction_db)
        counted_db = fall_db if self.suspect.on_ambient and fall_db > SAME_DB else 0.0
        return self.off_dbuv[detector] + self.correction_db + counted_db

    @property
    def gone(self) -> str:
        level = f"{self.final.sought_db:.1f} {self.suspect.section.unit.label}"
        return f"A peak of {level} was gone when it came to its final reading."

    def _reading(self, seen: Observation, meter: Meter) -> FinalReading:
        section, final, correction_db = self.suspect.section, self.final, self.correction_db
        level_db, readings_dbuv = seen.level_dbuv + correction_db, list(seen.readings_dbuv)
        peak_db = final.sought_db if seen.peak_dbuv is None else seen.peak_dbuv + correction_db
        search: Search = "maximized" if self.maximized else "skipped"
        focus_db, loss_db = section.focus_db(final.frequency_hz), section.search_loss_db
        if level_db > focus_db:
            loss_db = max(loss_db, section.failed_search_loss_db)
        loss_db = max(loss_db, geometry.unsought_db(self.suspect, final, level_db))
        confirmed = seen.detector in self.off_dbuv
        passing = [_PASSING] if self.source in ("open", "ambient") else []
        # An ambient that is higher than with the table turned away came after the final.
        turned_dbuv = self.turned_dbuv.get(seen.detector, np.inf)
        later = turned_dbuv + FADED_DB < self.off_dbuv.get(seen.detector, -np.inf)
        added = [] if later else tipping.doubts(seen, self.average_dbuv, self.off_dbuv)
        return FinalReading(
            final.frequency_hz,
            level_db,
            seen.detector,
            section.rbw_hz,
            section.band.rbw_hz,
            ambient_db=self._ambient_db(seen.detector),
            overload=seen.overload or section.input.name in meter.compressed,
            peak_db=peak_db,
            watched=len(readings_dbuv) > 1,
            steady=seen.steady,
            unsteady_rule=seen.rule,
            sank_db=max(readings_dbuv) - seen.level_dbuv,
            spike_db=0.0 if seen.rule else seen.level_dbuv - without_spike(readings_dbuv),
            shortfall_db=seen.shortfall_db,
            vanished=final.vanished,
            transient=self.left_early,
            like_ambient=self.suspect.like_ambient,
            unconfirmed_ambient_db=None if confirmed else self.suspect.ambient_db,
            search=search if section.input.moves else "nothing-moves",
            search_focus_db=focus_db,
            search_loss_db=loss_db,
            doubts=(*geometry.doubts(self.suspect, final), *passing, *added),
        )

    def _emission(self, seen: Observation, meter: Meter) -> Emission:
        section, final = self.suspect.section, self.final
        line = next(line for line in section.lines if line.detector == seen.limit_detector)
        level_db, ambient_db = seen.level_dbuv + self.correction_db, self._ambient_db(seen.detector)
        confirmed = seen.detector in self.off_dbuv
        as_off = confirmed and level_db < ambient_db + SAME_DB
        origin = "ambient" if as_off or self.source == "ambient" else "eut"
        details: Json = {
            "input": section.input.name,
            "origin": origin,
            "ambient_only": self._is_ambient_only(origin, level_db - ambient_db),
            "source_test": self.source,
            "reading_db": rounded(seen.level_dbuv),
            "reading_unit": "dBuV",
            "corrections": section.input.chain.terms(final.frequency_hz),
            "readings_dbuv": [rounded(level) for level in seen.readings_dbuv],
            "dwell_s": rounded(seen.dwell_s),
            "spike_left_out": seen.rule == "spike",
            "unsteady_rule": seen.rule,
            "kind": self.kind,
            "drifting": self.suspect.drifting,
            "attenuation_db": final.front.attenuation_db,
            "preamp": final.front.preamp,
            "peak_db": rounded(final.peak_dbuv + self.correction_db),
            "prescan_db": rounded(self.suspect.seen.level_db),
            "sought_db": rounded(final.sought_db),
            "search_loss_db": rounded(section.search_loss_db),
            "period_s": rounded(final.period_s) or None,
            "ambient_confirmed": confirmed,
            "ambient_peak_db": rounded(self._ambient_db("peak")),
            "off_db": {k: rounded(v + self.correction_db) for k, v in self.off_dbuv.items()},
        }
        if duration := final.duration:
            details["duration_s"] = float(f"{duration.time_s:.3g}")
            details["duration_resolution_s"] = float(f"{duration.resolution_s:.3g}")
        if final.drives_off:
            details["drives_off"] = list(final.drives_off)
        pose, span = final.pose, line.at(final.frequency_hz)[1]
        details |= geometry.details(self.suspect, final, span, level_db)
        polarization, orientation_deg = geometry.polarization_of(section, pose)
        return replace(
            Emission.of(self._reading(seen, meter), span),
            azimuth_deg=pose.azimuth_deg,
            height_m=pose.height_m,
            polarization=polarization,
            details=details,
            labels={"line": section.input.line, "orientation_deg": orientation_deg},
            samples=self.suspect.samples,
        )
