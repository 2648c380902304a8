"""Stored final readings under a new limit line."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from controller.cispr.ambient import ROUNDING_DB
from controller.cispr.detectors import PROVES
from controller.cispr.outcome import LABELS, Emission, Json
from controller.cispr.trace import index_range
from controller.cispr.units import Unit, conversion_db
from controller.cispr.verdict import Evidence, Judgement, judge
from controller.methods.stages.final import CLOSE_DB, NEAR_LIMIT_DB, SETTLED_DB, SLACK_DB
from controller.methods.stages.reduction import SAME_DB
from controller.methods.stages.selection import GUARD_DB
from controller.station.anew.sweep import Sweep

# Doubts about the reading itself, which no limit lifts.
_LASTING = ("transient", "vanished", "unsettled")
# How much higher an ambient may be at the final's height than where it was scanned.
AMBIENT_HEIGHT_DB = 12.0
_LEVELS = ("peak_db", "prescan_db", "sought_db", "ambient_peak_db")
_AGAIN = "Measure again, with this limit in the plan."


@dataclass(frozen=True)
class Finals:
    sweep: Sweep
    # The antenna or the EUT moves, so that a level depends on how well it was maximised.
    searched: bool
    # What the search may have left unfound, once a reading was well over the first limit.
    left_db: float

    def judge(self, stored: list[Json]) -> list[Emission]:
        """One for each final that has a limit, from the detector that tells most."""
        finals: dict[tuple[float, float], list[Json]] = defaultdict(list)
        for each in stored:
            if np.isfinite(self.sweep.section.lowest_limit_at_db(each["frequency_hz"])):
                finals[each["frequency_hz"], each["rbw_hz"]].append(each)
        order = PROVES[self.sweep.line.detector]

        def worth(emission: Emission) -> tuple[bool, int, float]:
            detector = emission.evidence.detector
            rank = order.index(detector) if detector in order else len(order)
            return emission.judgement.verdict != "fail", rank, emission.margin_db

        return [min(map(self._emission, readings), key=worth) for readings in finals.values()]

    def _emission(self, old: Json) -> Emission:
        line = self.sweep.line
        shift_db = conversion_db(Unit(old["unit"]), line.unit)
        limit_db, span = line.at(old["frequency_hz"])
        level_db = old["level_db"] + shift_db
        if old["margin_db"] < 0 and abs(old["limit_db"] + shift_db - limit_db) < 0.001:
            # Rounding for the record must not bring it down to the same limit.
            level_db = max(level_db, limit_db - old["margin_db"])
        evidence = Evidence(
            level_db=level_db,
            detector=old["detector"],
            limit_db=limit_db,
            limit_detector=line.detector,
            rbw_hz=old["rbw_hz"],
            cispr_rbw_hz=self.sweep.section.band.rbw_hz,
            ambient_below_limit_db=span.segment.ambient_below_limit_db,
            ambient_db=old["ambient_db"] + shift_db,
            overload=old["code"] == "overload",
        )
        details = old["details"]
        if shift_db:
            term = {"name": f"to {line.unit.label}", "kind": "correction", "db": round(shift_db, 3)}
            details = details | {"corrections": [*details["corrections"], term], "estimates": []}
            details |= {k: round(details[k] + shift_db, 3) for k in _LEVELS if k in details}
            details["off_db"] = {k: round(v + shift_db, 3) for k, v in details["off_db"].items()}
        return Emission(
            old["frequency_hz"],
            line.unit,
            evidence,
            self._judgement(old, details, evidence),
            span,
            old["azimuth_deg"],
            old["height_m"],
            old["polarization"],
            details,
            {key: old.get(key) for key in (*LABELS, "uncertainty_db")},
        )

    def _judgement(self, old: Json, details: Json, evidence: Evidence) -> Judgement:
        before = Judgement(old["verdict"], old["code"], old["reason"], old["advice"])
        now = judge(evidence)
        if now.verdict == "fail" and before.code != "transient":
            unsure = self.searched and old["margin_db"] >= 0 and not details["ambient_confirmed"]
            if unsure and evidence.level_db < details["ambient_peak_db"] + AMBIENT_HEIGHT_DB:
                reason = "It is near the ambient, and was not read again with the EUT off."
                return Judgement("inconclusive", "unconfirmed", reason, _AGAIN)
            return now
        if before.code in _LASTING:
            return before
        at_hz = np.array([old["frequency_hz"]], dtype=float)
        stricter = self.sweep.eased_db(at_hz)[0] < -ROUNDING_DB
        proving = old["limit_detector"] in PROVES[evidence.limit_detector]
        under = evidence.level_db <= evidence.limit_db + ROUNDING_DB
        was_db = old["limit_db"] + evidence.level_db - old["level_db"]
        if before.verdict == "pass" and proving and under and was_db <= evidence.limit_db + 0.001:
            return before
        if now.verdict != "pass":
            return now
        return self._doubt(old, details, evidence, stricter) or now

    def _doubt(
        self, old: Json, details: Json, evidence: Evidence, stricter: bool
    ) -> Judgement | None:
        """Why a reading under the new limit does not prove it."""
        sweep, at_hz = self.sweep, np.array([old["frequency_hz"]], dtype=float)
        limit_db, peak_db = evidence.limit_db, details["peak_db"]
        margin_db = limit_db - evidence.level_db
        sought_db: float = details["sought_db" if "sought_db" in details else "prescan_db"]
        top_db, narrowband = max(peak_db, sought_db), details["kind"] == "narrowband"

        rbw_hz = sweep.section.rbw_hz
        near = index_range(sweep.prescan.frequency_hz, at_hz[0] - rbw_hz, at_hz[0] + rbw_hz)
        ambient_db = sweep.ambient_db[near].max(initial=details["ambient_peak_db"])
        like_ambient = top_db < ambient_db + SAME_DB
        # Under an ambient over the limit, a run takes one reading and does not search.
        masked = old["code"] == "ambient" or ambient_db > sweep.old_limit_db(at_hz, proving=False)
        guard_db = GUARD_DB if like_ambient else sweep.guard_db
        if self.searched and (masked or like_ambient) and top_db + guard_db >= limit_db:
            reason = "It lay under an ambient and was never maximised; now it is near the limit."
            return Judgement("inconclusive", "not-maximized", reason, _AGAIN)

        short_db = sought_db - peak_db
        if short_db > SAME_DB:
            unrepeated = sought_db + GUARD_DB > limit_db
        else:
            unrepeated = narrowband and margin_db < short_db - SLACK_DB
        if unrepeated or (old["code"] == "not-repeated" and margin_db < SAME_DB):
            reason = f"The search saw it higher than the final, at {sought_db:.1f} dB peak."
            return Judgement("inconclusive", "not-repeated", reason, _AGAIN)
        if details["unsteady_rule"] == "unsettled":
            reason = "Its level was still rising after ten minutes."
            return Judgement("inconclusive", "unsettled", reason, "Give the EUT a longer warm_up.")

        settled = old["margin_db"] < 0 and top_db > sweep.old_limit_db(at_hz)[0] + CLOSE_DB
        loss_db = details.get("search_loss_db", 0.0 if old["orientation_deg"] is None else SAME_DB)
        loss_db = max(loss_db, self.left_db if settled else 0.0)
        if margin_db < loss_db:
            reason = f"At positions that were not tried, it may be {loss_db:.1f} dB higher."
            return Judgement("inconclusive", "coarse-search", reason, _AGAIN)

        steady = narrowband and top_db < evidence.level_db + SETTLED_DB
        near_now = top_db > limit_db - (CLOSE_DB if steady else NEAR_LIMIT_DB)
        if stricter and near_now and top_db <= sweep.old_limit_db(at_hz)[0] - CLOSE_DB:
            reason = (
                "It was far from the first limit, so it was neither searched nor watched as "
                "closely as a level this near the limit must be."
            )
            return Judgement("inconclusive", "not-watched", reason, _AGAIN)
        return None
