"""What the engine tells of its runs and its queue."""

import logging

from controller.cispr.outcome import Json
from controller.station.ledger import Event, departure_codes

log = logging.getLogger(__name__)


def fault_event(reason: str, local_reset: bool) -> Event:
    return Event("fault", reason, {"local_reset": local_reset})


def queue_empty_event(later: int) -> Event:
    text = f"No run is due. Runs that wait for later: {later}." if later else "The queue is empty."
    return Event("queue-empty", text, {"waiting": later})


def log_ending(result: Json) -> None:
    ending = result["verdict"] or result["status"]
    log.info("Run %s: %s. %s", result["run_id"], ending, result["error"] or "")


def summary(result: Json | None) -> Json | None:
    if result is None:
        return None
    margin_db = next((emission["margin_db"] for emission in result["emissions"]), None)
    keys = ("run_id", "plan", "status", "verdict", "scope", "simulated", "indicative")
    marks = sorted({mark["code"] for mark in result.get("marks", ())})
    told = {"margin_db": margin_db, "marks": marks, "departures": departure_codes(result)}
    return {key: result[key] for key in keys} | told
