"""What is worth telling: events that have happened, and conditions that stand now."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

from controller.cispr.outcome import Json
from controller.cispr.units import format_frequency
from controller.report import wording
from controller.station.files.notify import Kind
from controller.station.ledger import departure_codes, problem_subject


class Urgency(IntEnum):
    """The most urgent comes first."""

    FAULT = 0
    BLOCKED = 1
    FAILED = 2
    DOUBTFUL = 3
    UNJUDGED = 4
    PASSED = 5
    ROUTINE = 6


@dataclass(frozen=True)
class Notice:
    kind: Kind
    urgency: Urgency
    # In emcsite's own words alone, since it may become a mail's subject.
    title: str
    lines: tuple[str, ...]
    time: str = ""
    # The same for a condition and for the event that reports it, so that only one is told.
    subject: str = ""
    # Tells a condition from an earlier one of the same subject.
    occurrence: str = ""
    # Whether someone at the site is given the target's `delay` to see to it.
    delayed: bool = False


_IN_DOUBT: tuple[Kind, str] = ("warning", "Site in doubt")
# Prompts and pauses are absent: they are told from the state, and so only while they last.
_EVENTS: dict[str, tuple[Kind, str]] = {
    "fault": ("fault", "Fault"),
    "stop-unconfirmed": ("fault", "Stop not confirmed"),
    "blocked": ("blocked", "Blocked"),
    "disk-full": ("blocked", "Blocked"),
    "run-interrupted": ("blocked", "Run interrupted"),
    "instrument-silent": ("blocked", "Instrument silent"),
    "warning": ("warning", "Warning"),
    "over-quota": ("warning", "Over quota"),
    "calibration-overdue": _IN_DOUBT,
    "check-overdue": _IN_DOUBT,
    "site-check-failed": _IN_DOUBT,
    "reference-drift": _IN_DOUBT,
    "reference-silent": _IN_DOUBT,
    "queue-empty": ("queue-empty", "Queue empty"),
}
_URGENCIES: dict[Kind, Urgency] = {
    "fault": Urgency.FAULT,
    "blocked": Urgency.BLOCKED,
    "warning": Urgency.DOUBTFUL,
    "queue-empty": Urgency.ROUTINE,
}


def event_notice(event: Json) -> Notice | None:
    """For any event but a run's end."""
    name, text = event["event"], event["text"]
    if name not in _EVENTS:
        return None
    kind, title = _EVENTS[name]
    if name in ("blocked", "disk-full", "stop-unconfirmed"):
        subject = _problem_subject(text)
    else:
        subject = digest(name, text) if name in ("fault", "warning") else ""
    return Notice(kind, _URGENCIES[kind], title, (text,), event["time"], subject)


def run_notice(result: Json, time: str) -> Notice:
    verdict, caveats = result["verdict"], wording.caveats(result)
    word = verdict.upper() if verdict else f"{result['status']}, no verdict"
    title = f"Run ended: {word}" + (f" ({'; '.join(caveats)})" if caveats else "")
    eut = result["setup"].get("plan", {}).get("eut", {}).get("name")
    lines = [f"{result['plan']}, run {result['run_id']}", eut and f"EUT: {eut}", result["error"]]
    if verdict:
        codes = ", ".join(departure_codes(result))
        lines.append(f"Scope: {result['scope']}" + (f" ({codes})." if codes else "."))
        lines += [_worst_margin(result), wording.class_statement(result)]
    if verdict == "inconclusive":
        undecided = [each for each in result["emissions"] if each["verdict"] == "inconclusive"]
        lines += [each["reason"] for each in (*result["findings"], *undecided)][:1]
    if verdict == "fail" or result["status"] == "error":
        urgency = Urgency.FAILED
    elif verdict == "inconclusive" or (verdict and caveats):
        urgency = Urgency.DOUBTFUL
    else:
        urgency = Urgency.PASSED if verdict else Urgency.UNJUDGED
    return Notice("run-ended", urgency, title, tuple(filter(None, lines)), time)


def unreadable_run_notice(event: Json) -> Notice:
    """It gives no verdict, since the caveats that go with one are not known."""
    text = f"The result of run {event.get('run_id')} can't be read here. See `emcsite runs`."
    return Notice(
        "run-ended", Urgency.FAILED, "Run ended: result unreadable", (text,), event["time"]
    )


def standing_notices(state: Json, pause_text: str | None) -> Iterator[Notice]:
    """These need no database, so they are told on a full disk too."""
    if fault := state["fault"]:
        where = " at the site" if fault["local_reset"] else ""
        lines = (fault["reason"], f"Nothing runs until someone gives `emcsite reset`{where}.")
        subject = digest("fault", fault["reason"])
        yield Notice("fault", Urgency.FAULT, "Fault", lines, fault["at"], subject, fault["at"])
    if problem := state["problem"]:
        unstopped = any(role in problem for role in state["stop_owed"])
        kind, title = _EVENTS["stop-unconfirmed" if unstopped else "blocked"]
        yield Notice(kind, _URGENCIES[kind], title, (problem,), subject=_problem_subject(problem))
    yield from _waits(state, pause_text)
    for warning in state["warnings"]:
        lines = (warning["text"], "It stands until someone gives `emcsite acknowledge`.")
        at, subject = warning["at"], digest("warning", warning["text"])
        yield Notice("warning", Urgency.DOUBTFUL, "Warning", lines, at, subject, at)


def _waits(state: Json, pause_text: str | None) -> Iterator[Notice]:
    """What a person has to end."""
    run, prompt, last = state["run"], state["prompt"], state["last_result"] or {}

    def wait(kind: Kind, title: str, which: str, *lines: str, delayed: bool = True) -> Notice:
        return Notice(kind, Urgency.BLOCKED, title, lines, "", digest(title, which), "", delayed)

    if prompt:
        choices = f" with one of: {', '.join(prompt['choices'])}" if prompt["choices"] else ""
        lines = (prompt["text"], f"Answer on the page or by `emcsite answer`{choices}.")
        # Without a run it follows an interruption, when nobody can be taken to be there.
        yield wait("prompt", "Waiting for an answer", prompt["id"], *lines, delayed=bool(run))
    if state["paused"] and (run or state["queued"]):
        broke = not run and last.get("status") == "error"
        lines = (pause_text or "The queue is paused.", "Work is left; `emcsite resume` goes on.")
        yield wait("blocked", "Queue paused", last.get("run_id", ""), *lines, delayed=not broke)
    held = run and run["status"] == "waiting" and not (prompt or run["jog"] or state["paused"])
    if held and state["interlock"] == "open":
        text = f"The run of {run['plan']} waits for a door to close, or for better weather."
        yield wait("blocked", "Interlock open", run["run_id"], text)


def present_state(state: Json) -> str:
    """The close of every message, since an event may be long past."""
    owed = (
        f" No stop is confirmed by: {', '.join(state['stop_owed'])}." if state["stop_owed"] else ""
    )
    return f"State now: {state['activity']}, {state['queued']} queued.{owed}"


def _worst_margin(result: Json) -> str | None:
    if not result["emissions"]:
        return None
    worst = result["emissions"][0]
    at = format_frequency(worst["frequency_hz"])
    return f"Worst margin: {worst['margin_db']:+.1f} dB at {at} ({worst['detector']})."


def _problem_subject(text: str) -> str:
    return digest("problem", problem_subject(text))


def digest(*texts: str) -> str:
    return hashlib.sha256(ascii(texts).encode()).hexdigest()[:10]
