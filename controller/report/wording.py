"""The words that every view of a result shares."""

from controller.cispr.outcome import Json


def headline(result: Json) -> str:
    """The verdict, or why there is none, with what was tested against what."""
    word = result["verdict"] or f"{result['status']}, no verdict"
    setup = result["setup"]
    eut = setup.get("plan", {}).get("eut", {}).get("name")
    limits = ", ".join(each["title"] for each in setup.get("limits", ()))
    return " · ".join(filter(None, (word.upper(), eut, limits)))


def caveats(result: Json) -> list[str]:
    """What must be said wherever the result appears."""
    return [
        text
        for text, applies in (
            ("SIMULATED", result["simulated"]),
            ("INDICATIVE: not a CISPR receiver", result["indicative"]),
            ("partial scope", result["verdict"] and result["scope"] == "partial"),
        )
        if applies
    ]


def format_duration(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min {seconds:02} s" if minutes else f"{seconds} s"
