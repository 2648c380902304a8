"""Final readings as release 0.1 stored them. What it did not record is taken at its worst."""

import re

from controller.cispr.bands import split_by_band
from controller.cispr.final_reading import (
    CLOSE_DB,
    HEIGHT_GAIN_DB,
    SLACK_DB,
    Doubt,
    FinalReading,
    Search,
)
from controller.cispr.outcome import Departure, Json
from controller.methods.loop import NOT_FLAT
from controller.methods.searches.fast.line import LARGE_DB
from controller.methods.stages.signals import SAME_DB
from controller.methods.stages.watch import SETTLED_DB

_MOVING = ("radiated", "far", "above-1ghz", "loop")
METHODS = (*_MOVING, "conducted", "telecom", "las", "ambient")


def unstated_departures(result: Json) -> list[Departure]:
    """Gaps that it only noted, while it called its scope full."""
    departures = [
        Departure("port-left-out", "KS X 3141 5", note)
        for note in result["notes"]
        if re.search(r"network '[^']+' was not used\.$", note)
    ]
    if result["setup"]["plan"]["method"] == "loop":
        departures.append(NOT_FLAT)
    return departures


def with_final_reading(emission: Json, plan: Json) -> Json:
    return emission | {"final_reading": _final_reading(emission, plan).as_json()}


def _final_reading(old: Json, plan: Json) -> FinalReading:
    details, code, at_hz = old["details"], old["code"], old["frequency_hz"]
    # Rounding for the record must not bring a level that was over its limit down to it.
    level_db = old["level_db"]
    if old["margin_db"] < 0:
        level_db = max(level_db, old["limit_db"] - old["margin_db"])
    sought_db = details.get("sought_db", details["prescan_db"])
    peak_db, short_db = max(details["peak_db"], sought_db), sought_db - details["peak_db"]
    narrowband, vanished = details["kind"] == "narrowband", short_db > SAME_DB
    shortfall_db = max(0.0, short_db - SLACK_DB) if narrowband and not vanished else 0.0
    if code == "not-repeated":
        shortfall_db = max(shortfall_db, peak_db - level_db, old["margin_db"] + SLACK_DB)
    masked = code == "ambient" or details["ambient_peak_db"] > old["limit_db"]
    search: Search = "skipped" if masked and old["verdict"] != "pass" else "maximized"
    bands = [band for band, *_ in split_by_band(at_hz, at_hz)]
    band = next((each for each in bands if each.rbw_hz == old["rbw_hz"]), bands[-1])
    reading = FinalReading(
        at_hz,
        level_db,
        old["detector"],
        old["rbw_hz"],
        band.rbw_hz,
        ambient_db=old["ambient_db"],
        overload=code == "overload",
        beside_ambient=code == "narrow-bandwidth",
        peak_db=peak_db,
        watched=len(details["readings_dbuv"]) > 1,
        steady=narrowband and peak_db < level_db + SETTLED_DB,
        unsteady_rule=details["unsteady_rule"],
        sank_db=max(details["readings_dbuv"]) - details["reading_db"],
        shortfall_db=shortfall_db,
        vanished=vanished or code == "vanished",
        transient=code == "transient",
        like_ambient=details["prescan_db"] < details["ambient_peak_db"] + SAME_DB,
        unconfirmed_ambient_db=None if details["ambient_confirmed"] else details["ambient_peak_db"],
        search=search if plan["method"] in _MOVING else "nothing-moves",
        search_focus_db=old["limit_db"],
        search_loss_db=_search_loss_db(old, plan, peak_db),
    )
    if reading.beside_ambient:
        reason = (
            "It was read beside an ambient, in a way that proves no lower limit than its run's."
        )
        advice = "Measure again, with this limit."
        return reading.doubted(Doubt("bandwidth", reason, advice, old["margin_db"] - 0.001))
    return reading


def _search_loss_db(old: Json, plan: Json, peak_db: float) -> float:
    loss_db: float = old["details"].get("search_loss_db", 0.0)
    if old["margin_db"] >= 0:
        return loss_db
    if plan.get("strategy") == "standard" and peak_db > old["limit_db"] + CLOSE_DB:
        # It left the weaker polarisation unsearched once a peak was well over the limit.
        return HEIGHT_GAIN_DB - CLOSE_DB
    return LARGE_DB if plan.get("strategy") == "fast" else loss_db
