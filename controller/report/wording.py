"""The words that every view of a result shares."""

from collections.abc import Callable

from controller.cispr.outcome import Json
from controller.cispr.units import format_range

# The warning itself calls the EUT class A, which a result may not have shown.
WARNING_PREFACE = "The manual of class A equipment must carry this warning (KS X 3141 4.1):"
NO_CLASS = "The scope is partial, so no class is stated."


def headline(result: Json) -> str:
    """The verdict, or why there is none, with what was tested against what."""
    word = result["verdict"] or f"{result['status']}, no verdict"
    setup = result["setup"]
    eut = setup.get("plan", {}).get("eut", {}).get("name")
    limits = ", ".join(each["title"] for each in setup.get("limits", ()))
    standard = result["details"].get("standard", limits)
    if limits and _is_partial(result):
        standard = f"in part, against {standard}"
    return " · ".join(filter(None, (word.upper(), eut, standard)))


def _is_partial(result: Json) -> bool:
    return bool(result["verdict"] and result["scope"] == "partial")


def class_statement(result: Json) -> str | None:
    """For a run of a whole standard, and for a partial one whose limits name a class."""
    details = result["details"]
    whole = "class_met" in details
    if whole and (missing := details.get("not_tested")):
        return f"Not tested: {', '.join(missing)}. No class is given."
    classed = whole or any(
        each.get("equipment_class") for each in result["setup"].get("limits", ())
    )
    if classed and _is_partial(result):
        return NO_CLASS
    if result["verdict"] and (met := details.get("class_met")):
        return "Neither class is met." if met == "none" else f"Class {met} is met."
    return "No class can be given." if whole else None


def masked_rows(result: Json, say: Callable[[str], str] = str) -> list[Json]:
    """Each masked range with its `remedy` in words. Older results have none."""

    def remedy(row: Json) -> str:
        if closer_m := row.get("closer_distance_m"):
            return say(f"measuring at {closer_m:g} m")
        return say("a quiet hour" if row.get("comes_and_goes") else "a shielded room")

    return [row | {"remedy": remedy(row)} for row in result.get("masked", ())]


def masked_statement(result: Json) -> str | None:
    if not result.get("masked"):
        return None
    return f"Ambients mask {100 * result.get('masked_share', 0):.2g} % of the measured range."


def class_a_warning(result: Json, say: Callable[[str], str] = str) -> list[str]:
    """The prescribed wording is never translated. Release 0.1 stored an English remark instead."""
    if not (warning := result["details"].get("class_a_warning")):
        return []
    return [say(warning)] if warning.isascii() else [say(WARNING_PREFACE), warning]


def departures(result: Json) -> list[Json]:
    """None while a run is under way, and none in a result of release 0.1."""
    under_way = result["status"] in ("queued", "running", "waiting")
    return [] if under_way else result.get("departures", [])


def departure_lines(result: Json) -> list[str]:
    return [_departure_line(each) for each in departures(result)]


def _departure_line(departure: Json) -> str:
    return f"Departure ({departure['clause']}): {departure['text']}"


def forecast_lines(forecast: Json) -> list[str]:
    """What a dry run or a submission warns of. A daemon of release 0.1 sends none of it."""
    return [
        *(
            f"This run cannot pass. {f['reason']} {f['advice']}"
            for f in forecast.get("findings", ())
        ),
        *(
            f"Its scope will be partial. {_departure_line(d)}"
            for d in forecast.get("departures", ())
        ),
        *(f"Note: {note}" for note in forecast.get("notes", ())),
        *_operator_lines(forecast.get("operator", [])),
    ]


def _operator_lines(needs: list[Json]) -> list[str]:
    """What is sure to be asked comes first, and is not said again as a possibility."""
    lines: dict[str, str] = {}
    for need in sorted(needs, key=lambda need: need["only_if"] is not None):
        lines.setdefault(need["task"], _operator_line(need))
    return list(lines.values())


def _operator_line(need: Json) -> str:
    first, *later = need["steps"]
    what = f"to {need['task']} ({'from ' if later else ''}step {first})"
    if need["only_if"]:
        return f"A person is needed {what} only if {need['only_if']}."
    return f"A person is needed {what}" + (f", unless {need['unless']}." if need["unless"] else ".")


def band_remarks(band: Json, say: Callable[[str], str] = str) -> list[str]:
    """What went to the mains network and why, and what the bandwidth can't resolve."""
    remarks, reason = [band["resolution"] and say(band["resolution"])], band["fallback_reason"]
    if ranges_hz := band.get("mains_ranges_hz"):
        where = ", ".join(format_range(*each) for each in ranges_hz)
        remarks.append(f"{say(reason or '')} {say(f'The mains network was used from {where}.')}")
    elif band["measured_by"] == "mains" and reason:
        remarks.append(f"{say(reason)} {say('The mains network was used.')}")
    return [each.strip() for each in remarks if each]


def reach_statement(result: Json) -> str | None:
    if not (reach := result.get("reach")):
        return None
    burst, period = _seconds(reach["shortest_burst_s"]), _seconds(reach["longest_period_s"])
    everywhere_s, where = reach["longest_period_at_every_position_s"], ""
    if everywhere_s < reach["longest_period_s"]:
        closer = f" ({_seconds(everywhere_s)} apart at every position)" * (everywhere_s > 0)
        where = closer or ", though not at every position"
    return (
        f"The scans would have caught bursts as short as {burst}, up to {period} apart{where}. "
        "Shorter or rarer ones can escape."
    )


def escape_statement(result: Json) -> str | None:
    """Of a run whose plan declared the EUT's cycle."""
    reach = result.get("reach") or {}
    if (chance := reach.get("escape_chance")) is None:
        return None
    burst = f"A burst of {_seconds(reach['burst_s'])} in every {_seconds(reach['cycle_s'])}"
    if chance > 0.5:
        return f"{burst}, 2 dB over the limit, could well have escaped the scans."
    # Two digits, rounded down.
    runs = str(int(1 / max(chance, 1e-4) + 1e-6))
    runs = runs[:2].ljust(len(runs), "0")
    return f"{burst}, 2 dB over the limit, would escape the scans at most once in {runs} runs."


def _seconds(time_s: float) -> str:
    if time_s < 1e-3:
        return f"{time_s * 1e6:.3g} µs"
    return f"{time_s * 1e3:.3g} ms" if time_s < 1 else f"{round(time_s, 1):g} s"


def caveats(result: Json) -> list[str]:
    """What must be said wherever the result appears."""
    marks = dict.fromkeys(mark["code"].replace("-", " ") for mark in result.get("marks", ()))
    return [
        text
        for text, applies in (
            ("SIMULATED", result["simulated"]),
            ("INDICATIVE: not a CISPR receiver", result["indicative"]),
            (f"SITE IN DOUBT: {', '.join(marks)}", marks),
            ("JUDGED ANEW, not measured again", result.get("judged_anew")),
            ("partial scope", _is_partial(result)),
        )
        if applies
    ]


def format_duration(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min {seconds:02} s" if minutes else f"{seconds} s"
