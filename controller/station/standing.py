"""Whether the site can be trusted: its checks and calibrations, and the marks that they set."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, time, timedelta

from controller import wall
from controller.cispr.outcome import Json
from controller.cispr.units import format_frequency, parse_length_m
from controller.station.files.site_file import SiteFile
from controller.station.known_ambients import with_heard
from controller.station.ledger import Event, Ledger
from controller.store.runs import Store
from controller.store.standing import (
    RECORD_DAMAGED,
    published_results,
    read_standing,
    write_standing,
)

REFERENCE, ATTENUATION = "reference-check", "site-attenuation"
CALIBRATION_OVERDUE = "calibration-overdue"
# KS X 3141 9.2.3.1 validates a site at the distance of the test.
_SAME_DISTANCE = 0.01


class Standing:
    """Its methods block, and belong on the store's thread. A demo neither reads nor leaves any."""

    def __init__(self, ledger: Ledger, file: SiteFile) -> None:
        self._ledger, self._file = ledger, file

    def read(self) -> Json:
        ledger = self._ledger
        return stored_state(ledger.store, self._file.name) if ledger.durable else empty_state()

    def review(self, ended: Json | None = None) -> None:
        """Take in a run that has ended, and raise an event for each mark that came or went."""
        ledger, site = self._ledger, self._file.name
        if not ledger.durable:
            return
        before = self.read()
        state, run_id, events = dict(before), ended["run_id"] if ended else None, []
        if ended and ended["status"] == "completed":
            state |= _after(before, ended)
            if heard := ended["details"].get("heard_ambients"):
                state["ambients"] = with_heard(before.get("ambients", ()), heard, ended["ended_at"])
            for name, baseline in ended["details"].get("baselines", {}).items():
                state["baselines"] = state["baselines"] | {name: baseline | {"run_id": run_id}}
                text = f"{name} has a new baseline."
                events.append(Event("baseline-recorded", text, {"subject": name}))
        standing = marks(self._file, state, wall.now())
        state["announced"] = list(map(mark_key, standing))
        for mark in standing:
            if mark_key(mark) not in before["announced"]:
                events.append(Event(mark["code"], mark["text"], {"subject": mark["subject"]}))
        for code, subject, *distance in before["announced"]:
            if [code, subject, *distance] not in state["announced"]:
                text = f"{subject}{_at(*distance)}: the mark {code} is lifted."
                events.append(Event("mark-lifted", text, {"code": code, "subject": subject}))
        if state != (read_standing(ledger.store, site) or empty_state()):
            with ledger.store.writing():
                write_standing(ledger.store, site, state)
                for event in events:
                    ledger.announce(event, run_id)


def empty_state() -> Json:
    """`validations` holds the last pass of the site attenuation at each distance."""
    return {"baselines": {}, "faults": [], "passed_at": {}, "validations": [], "announced": []}


def stored_state(store: Store, site: str) -> Json:
    stored = read_standing(store, site)
    state = empty_state() | stored
    if stored and "validations" not in stored:
        return _with_distances(state, published_results(store, site, ATTENUATION))
    return state


def _with_distances(state: Json, results: list[Json]) -> Json:
    """Release 0.1 kept one state for all distances, so its runs are taken in again."""
    # A failure whose run is not here has no known distance, and holds at all of them.
    faults = [
        fault
        for fault in state["faults"]
        if fault["check"] != ATTENUATION or all(r["run_id"] not in fault["text"] for r in results)
    ]
    passed_at = {check: at for check, at in state["passed_at"].items() if check != ATTENUATION}
    replayed = empty_state()
    for result in results:
        replayed |= _after(replayed, result)
    announced = state["announced"]
    old_key: list[object] = ["site-check-failed", ATTENUATION]
    if old_key in announced and old_key not in map(mark_key, faults):
        announced = [key for key in announced if key != old_key]
        announced += map(mark_key, replayed["faults"])
    return state | {
        "faults": [*faults, *replayed["faults"]],
        "passed_at": passed_at,
        "validations": replayed["validations"],
        "announced": announced,
    }


def possible_checks(file: SiteFile) -> list[str]:
    """Those that the site has the equipment for."""
    equipment = {REFERENCE: file.references, ATTENUATION: file.sending_antennas}
    return [check for check, listed in equipment.items() if listed]


def marks(file: SiteFile, state: Json, now: datetime) -> list[Json]:
    """Of the whole site, whichever inputs and distance a run may use."""
    possible = possible_checks(file)
    # A check that the site cannot make has not failed, and could never lift its mark.
    faults = [m for m in state["faults"] if m["code"] != RECORD_DAMAGED or m["check"] in possible]
    return [*faults, *_overdue(file, state, now)]


def mark_key(mark: Json) -> list[object]:
    """What tells a mark from the others."""
    distance = [mark["distance_m"]] if mark.get("distance_m") else []
    return [mark["code"], mark["subject"], *distance]


def last_pass(file: SiteFile, state: Json, check: str, now: datetime) -> datetime | None:
    """For the site attenuation, at the site file's distance."""
    if check == ATTENUATION:
        labels = [v["at"] for v in state["validations"] if _same(v["distance_m"], file.distance_m)]
    else:
        labels = [state["passed_at"][check]] if check in state["passed_at"] else []
    passes = list(map(datetime.fromisoformat, labels))
    if check == ATTENUATION and (elsewhere := file.checks.site_attenuation_passed):
        passes.append(datetime.combine(elsewhere, time(), UTC))
    # A pass that lies ahead was dated by a wrong clock, and would never run out.
    return max((at for at in passes if at <= now + timedelta(days=1)), default=None)


def _same(one_m: float | None, other_m: float | None) -> bool:
    return bool(one_m and other_m and math.isclose(one_m, other_m, rel_tol=_SAME_DISTANCE))


def _at(distance_m: float | None = None) -> str:
    return f" at {distance_m:g} m" if distance_m else ""


def _mark(code: str, subject: str, text: str, check: str | None = None) -> Json:
    """`check` is the method whose pass lifts it."""
    return {"code": code, "subject": subject, "text": text, "check": check}


def _overdue(file: SiteFile, state: Json, now: datetime) -> Iterator[Json]:
    for name, due in file.calibrations_due().items():
        if due and due < now.date():
            text = f"The calibration of {name} is overdue, since {due}."
            yield _mark(CALIBRATION_OVERDUE, name, text)
    for check, days, where in (
        (REFERENCE, file.checks.reference_days, ""),
        (ATTENUATION, file.checks.site_attenuation_days, _at(file.distance_m)),
    ):
        last = last_pass(file, state, check, now)
        if days and (last is None or now - last > timedelta(days=days)):
            when = f"it last passed on {last.date()}" if last else "no pass is on record"
            text = f"The {check}{where} is overdue: {when}, and its interval is {days:g} d."
            yield _mark("check-overdue", check, text, check)


def _after(state: Json, result: Json) -> Json:
    """What a completed run changes in the state."""
    method = result["setup"]["plan"]["method"]
    if method == ATTENUATION:
        return _after_attenuation(state, result)
    return _after_reference(state, result) if method == REFERENCE else {}


def _whole_pass(result: Json) -> bool:
    return bool(result["verdict"] == "pass" and result["scope"] == "full")


def _after_attenuation(state: Json, result: Json) -> Json:
    site = result["setup"]["site"]
    distance_m = parse_length_m(site["distance"])
    others = [f for f in state["faults"] if not _same(f.get("distance_m"), distance_m)]
    if result["verdict"] == "fail":
        text = f"The site failed its site attenuation{_at(distance_m)} in run {result['run_id']}."
        mark = _mark("site-check-failed", ATTENUATION, text, ATTENUATION)
        return {"faults": [*others, mark | {"distance_m": distance_m}]}
    # Release 0.1 gave a pass on overdue instruments.
    antennas = [each["name"] for key in ("antennas", "sending_antennas") for each in site[key]]
    overdue = {m["subject"] for m in result["marks"] if m["code"] == CALIBRATION_OVERDUE}
    if not _whole_pass(result) or overdue & {"receiver", "generator", *antennas}:
        return {}
    kept = [v for v in state["validations"] if not _same(v["distance_m"], distance_m)]
    return {
        "faults": [f for f in others if f["check"] != ATTENUATION or f.get("distance_m")],
        "validations": [*kept, {"distance_m": distance_m, "at": result["ended_at"]}],
    }


def _after_reference(state: Json, result: Json) -> Json:
    if _whole_pass(result):
        return {
            "faults": [fault for fault in state["faults"] if fault["check"] != REFERENCE],
            "passed_at": state["passed_at"] | {REFERENCE: result["ended_at"]},
        }
    others = [fault for fault in state["faults"] if fault["check"] != REFERENCE]
    found = {fault["subject"]: fault for fault in state["faults"] if fault["check"] == REFERENCE}
    since = f"in run {result['run_id']}"
    rows = [row for row in result["details"].get("references", ()) if row["verdict"]]
    unproven = any(f["code"] in ("no-baseline", CALIBRATION_OVERDUE) for f in result["findings"])
    for name in dict.fromkeys(row["reference"] for row in rows):
        own = [row for row in rows if row["reference"] == name]
        if drifted := [row for row in own if row["verdict"] == "fail"]:
            worst = max(drifted, key=lambda row: abs(row["drift_db"]))
            at = format_frequency(worst["frequency_hz"])
            text = (
                f"The reference {name} had drifted by {worst['drift_db']:+.1f} dB at {at} {since}."
            )
            found[name] = _mark("reference-drift", name, text, REFERENCE)
        elif any(row["code"] == "silent" for row in own):
            # A flat battery, or a broken cable.
            text = f"The reference {name} was not heard {since}."
            found.setdefault(name, _mark("reference-silent", name, text, REFERENCE))
        elif not unproven and all(row["verdict"] == "pass" for row in own):
            found.pop(name, None)
    return {"faults": [*others, *found.values()]}
