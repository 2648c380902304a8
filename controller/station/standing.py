"""Whether the site can be trusted: its checks and calibrations, and the marks that they set."""

from collections.abc import Iterator
from datetime import UTC, datetime, time, timedelta

from controller import wall
from controller.cispr.outcome import Json
from controller.cispr.units import format_frequency
from controller.station.files.site_file import SiteFile
from controller.station.ledger import Event, Ledger
from controller.store.standing import read_standing, write_standing

REFERENCE, ATTENUATION = "reference-check", "site-attenuation"


class Standing:
    """Its methods block, and belong on the store's thread. A demo neither reads nor leaves any."""

    def __init__(self, ledger: Ledger, file: SiteFile) -> None:
        self._ledger, self._file = ledger, file

    def read(self) -> Json:
        empty: Json = {"baselines": {}, "faults": [], "passed_at": {}, "announced": []}
        ledger = self._ledger
        return empty | (read_standing(ledger.store, self._file.name) if ledger.durable else {})

    def review(self, ended: Json | None = None) -> None:
        """Take in a run that has ended, and raise an event for each mark that came or went."""
        before = self.read()
        state, run_id, events = dict(before), ended["run_id"] if ended else None, []
        if ended and ended["status"] == "completed":
            state |= _after(before, ended)
            for name, baseline in ended["details"].get("baselines", {}).items():
                state["baselines"] = state["baselines"] | {name: baseline | {"run_id": run_id}}
                text = f"{name} has a new baseline."
                events.append(Event("baseline-recorded", text, {"subject": name}))
        standing = marks(self._file, state)
        state["announced"] = [[mark["code"], mark["subject"]] for mark in standing]
        for mark, key in zip(standing, state["announced"], strict=True):
            if key not in before["announced"]:
                events.append(Event(mark["code"], mark["text"], {"subject": mark["subject"]}))
        for code, subject in before["announced"]:
            if [code, subject] not in state["announced"]:
                text = f"{subject}: the mark {code} is lifted."
                events.append(Event("mark-lifted", text, {"code": code, "subject": subject}))
        if self._ledger.durable and state != before:
            with self._ledger.store.writing():
                write_standing(self._ledger.store, self._file.name, state)
                for event in events:
                    self._ledger.announce(event, run_id)


def marks(file: SiteFile, state: Json) -> list[Json]:
    return [*state["faults"], *_overdue(file, state["passed_at"], wall.now())]


def _mark(code: str, subject: str, text: str, check: str | None = None) -> Json:
    """`check` is the method whose pass lifts it."""
    return {"code": code, "subject": subject, "text": text, "check": check}


def _overdue(file: SiteFile, passed_at: Json, now: datetime) -> Iterator[Json]:
    for name, due in file.calibrations_due().items():
        if due and due < now.date():
            text = f"The calibration of {name} is overdue, since {due}."
            yield _mark("calibration-overdue", name, text)
    checks = file.checks
    for method, days, elsewhere in (
        (REFERENCE, checks.reference_days, None),
        (ATTENUATION, checks.site_attenuation_days, checks.site_attenuation_passed),
    ):
        passes = [datetime.combine(elsewhere, time(), UTC)] if elsewhere else []
        passes += [datetime.fromisoformat(passed_at[method])] if method in passed_at else []
        # A pass that lies ahead was dated by a wrong clock, and would never run out.
        last = max((at for at in passes if at <= now + timedelta(days=1)), default=None)
        if days and (last is None or now - last > timedelta(days=days)):
            when = f"it last passed on {last.date()}" if last else "no pass is on record"
            text = f"The {method} is overdue: {when}, and its interval is {days:g} d."
            yield _mark("check-overdue", method, text, method)


def _after(state: Json, result: Json) -> Json:
    method, faults = result["setup"]["plan"]["method"], state["faults"]
    if method not in (REFERENCE, ATTENUATION):
        return {}
    if result["verdict"] == "pass" and result["scope"] == "full":
        return {
            "faults": [fault for fault in faults if fault["check"] != method],
            "passed_at": state["passed_at"] | {method: result["ended_at"]},
        }
    found = {(fault["check"], fault["subject"]): fault for fault in faults}
    since = f"in run {result['run_id']}"
    if method == ATTENUATION and result["verdict"] == "fail":
        text = f"The site failed its site attenuation {since}."
        found[method, method] = _mark("site-check-failed", method, text, method)
    rows = [row for row in result["details"].get("references", ()) if row["verdict"]]
    unread = any(finding["code"] == "no-baseline" for finding in result["findings"])
    for name in dict.fromkeys(row["reference"] for row in rows):
        own = [row for row in rows if row["reference"] == name]
        if drifted := [row for row in own if row["verdict"] == "fail"]:
            worst = max(drifted, key=lambda row: abs(row["drift_db"]))
            at = format_frequency(worst["frequency_hz"])
            text = (
                f"The reference {name} had drifted by {worst['drift_db']:+.1f} dB at {at} {since}."
            )
            found[method, name] = _mark("reference-drift", name, text, method)
        elif any(row["code"] == "silent" for row in own):
            # A flat battery, or a broken cable.
            text = f"The reference {name} was not heard {since}."
            found.setdefault((method, name), _mark("reference-silent", name, text, method))
        elif not unread and all(row["verdict"] == "pass" for row in own):
            found.pop((method, name), None)
    return {"faults": list(found.values())}
