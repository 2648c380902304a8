"""Sites' states in a terminal. A state comes from afar, so any part may be absent or odd."""

from collections.abc import Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.cispr.outcome import Json
from controller.report.terminal import plain, table
from controller.report.wording import format_duration

_MOST_CHARACTERS = 500
_STYLES = {"running": "green", "waiting": "yellow", "blocked": "yellow", "fault": "bold red"}


def print_state(console: Console, state: Json) -> None:
    """One site in full. `availability` is there if the state came through a broker."""
    console.print(plain(f"{_word(state, 'site')}: {_activity(state)}", _style(state)))
    unsynchronized = state.get("clock_synchronized") is False
    rows = {
        "Fault": _fault(state),
        "Problem": _problem(state),
        "Stop": _stop_owed(state),
        "Warning": _warnings(state),
        "Question": _question(state),
        "Run": _join(_word(state, "run", "run_id"), _stage(state), _word(state, "run", "detail")),
        "Part": _word(state, "run", "part"),
        "Progress": _progress(state),
        "Position": _position(state),
        "Interlock": _word(state, "interlock"),
        "Queue": _queue(state),
        "Last result": _join(_word(state, "last_result", "run_id"), _last_result(state)),
        "Broker": _word(state, "broker"),
        "Outbox": _outbox(state),
        "Clock": "not synchronised" if unsynchronized else "",
    }
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for heading, text in rows.items():
        if text:
            grid.add_row(heading, plain(text))
    console.print(grid)


def sites_table(states: Sequence[Json]) -> Table:
    """Sites that need someone come first, since a screen may not hold them all."""
    rows: list[Sequence[str | Text]] = [
        (
            _word(state, "site"),
            plain(_activity(state), _style(state)),
            _join(_stage(state), _progress(state)),
            _number("{:.0f}", state, "queued"),
            _last_result(state),
            _attention(state),
        )
        for state in sorted(states, key=lambda state: not _attention(state))
    ]
    return table(("Site", "State", "Run", ">Queued", "Last result", "Needs attention"), rows)


def site_line(state: Json) -> str:
    """Without the figures that change each second, so that a log holds only what is news."""
    last = _last_result(state)
    parts = _activity(state), _stage(state), _attention(state), last and f"last result: {last}"
    return f"{_word(state, 'site')}: {'; '.join(filter(None, parts))}"


def event_line(event: Json) -> str:
    return f"{_word(event, 'site')}: [{_word(event, 'event')}] {_word(event, 'text')}"


def _at(value: object, *keys: str) -> object:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _word(value: object, *keys: str) -> str:
    """On one line, so that one site's text can't pose as another's."""
    text = _at(value, *keys)
    if not isinstance(text, str):
        return ""
    shown = "".join(c if c.isprintable() else " " for c in text[:_MOST_CHARACTERS])
    return shown + "…" * (len(text) > _MOST_CHARACTERS)


def _figure(value: object, *keys: str) -> float | None:
    number = _at(value, *keys)
    return number if isinstance(number, int | float) and abs(number) < 1e15 else None


def _number(form: str, value: object, *keys: str) -> str:
    number = _figure(value, *keys)
    return "" if number is None else form.format(number)


def _list(value: object, *keys: str) -> list[object]:
    items = _at(value, *keys)
    return items if isinstance(items, list) else []


def _join(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _reachable(state: Json) -> bool:
    return _word(state, "availability") in ("", "online")


def _style(state: Json) -> str:
    return _STYLES.get(_word(state, "activity"), "") if _reachable(state) else "red"


def _activity(state: Json) -> str:
    activity = _word(state, "activity")
    if not _reachable(state):
        activity = _word(state, "availability") + (activity and f" (was {activity})")
    return _join(activity or "no state yet", "SIMULATED" if state.get("simulated") else "")


def _stage(state: Json) -> str:
    status = _word(state, "run", "status")
    stage = _word(state, "run", "stage")
    return _join(_word(state, "run", "plan"), "" if status == "running" else status, stage)


def _progress(state: Json) -> str:
    left_s = _figure(state, "run", "left_s")
    left = "" if left_s is None else f"{format_duration(left_s)} left"
    return _join(_number("{:.0%}", state, "run", "progress"), left)


def _position(state: Json) -> str:
    return _join(
        _number("{:.1f}°", state, "position", "azimuth_deg"),
        _number("{:.2f} m", state, "position", "height_m"),
        _word(state, "position", "polarization"),
    )


def _fault(state: Json) -> str:
    where = " (reset at the site only)" if _at(state, "fault", "local_reset") else ""
    return _word(state, "fault", "reason") + where


def _problem(state: Json) -> str:
    problem = _word(state, "problem")
    return "" if problem == _word(state, "fault", "reason") else problem


def _stop_owed(state: Json) -> str:
    roles = _join(*map(_word, _list(state, "stop_owed")[:20]))
    return roles and f"not yet confirmed by: {roles}"


def _warnings(state: Json) -> str:
    texts = [_word(each, "text") for each in _list(state, "warnings")[:20]]
    return " ".join([*texts, "`emcsite acknowledge` clears this."] if texts else [])


def _question(state: Json) -> str:
    choices = " / ".join(map(_word, _list(state, "prompt", "choices")[:20]))
    return _word(state, "prompt", "text") + (choices and f" [{choices}]")


def _attention(state: Json) -> str:
    return _join(
        _fault(state),
        _problem(state),
        _question(state),
        "standing warning" if _list(state, "warnings") else "",
        "interlock open" if state.get("interlock") == "open" else "",
        _refused(state),
    )


def _queue(state: Json) -> str:
    lines = [
        _join(*(_word(each, key) for key in ("run_id", "plan", "status", "start_at")))
        for each in _list(state, "queue")
    ]
    more = (_figure(state, "queued") or 0) - len(lines)
    return "\n".join([*lines, f"...and {more:.0f} more"] if more > 0 else lines)


def _last_result(state: Json) -> str:
    last = state.get("last_result")
    outcome = _word(last, "verdict") or _word(last, "status")
    doubt = "SITE IN DOUBT" if isinstance(last, dict) and last.get("marks") else ""
    return _join(outcome, _scope(last), _number("margin {:.2f} dB", last, "margin_db"), doubt)


def _scope(last: object) -> str:
    if not _word(last, "verdict") or _word(last, "scope") != "partial":
        return ""
    codes = _join(*map(_word, _list(last, "departures")[:20]))
    return f"partial scope ({codes})" if codes else "partial scope"


def _refused(state: Json) -> str:
    count = _figure(state, "outbox", "refused")
    return f"{count:.0f} refused by the broker" if count else ""


def _outbox(state: Json) -> str:
    return _join(_number("{:.0f} to send", state, "outbox", "depth"), _refused(state))
