"""The words that every view of a result shares."""

from controller.cispr.outcome import Json


def headline(result: Json) -> str:
    """The verdict, or why there is none, with what was tested against what."""
    word = result["verdict"] or f"{result['status']}, no verdict"
    setup = result["setup"]
    eut = setup.get("plan", {}).get("eut", {}).get("name")
    limits = ", ".join(each["title"] for each in setup.get("limits", ()))
    return " · ".join(filter(None, (word.upper(), eut, result["details"].get("standard", limits))))


def class_statement(result: Json) -> str | None:
    """For a run of a whole standard."""
    details = result["details"]
    if "class_met" not in details:
        return None
    if met := details["class_met"]:
        return "Neither class is met." if met == "none" else f"Class {met} is met."
    if missing := details.get("not_tested"):
        return f"Not tested: {', '.join(missing)}. No class is given."
    if result["verdict"] and result["scope"] == "partial":
        return "Not all of each part was measured. No class is given."
    return "No class can be given."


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
            ("partial scope", result["verdict"] and result["scope"] == "partial"),
        )
        if applies
    ]


def format_duration(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min {seconds:02} s" if minutes else f"{seconds} s"
