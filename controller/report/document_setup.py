"""The report's sections on what was tested, where, with what and against what."""

import re
from collections.abc import Iterable, Iterator

from controller.cispr.outcome import Json
from controller.cispr.units import format_frequency, format_range
from controller.report.document_model import Block, Cell, Facts, Remarks, Section
from controller.report.document_results import span
from controller.report.document_tables import part_name, table
from controller.report.language import Language
from controller.report.source import Source
from controller.report.views import FREQUENCY, Column

SITE_CHECKS = ("site-attenuation", "reference-check", "ambient-survey")
_RANGE = Column("range", "Range")
_ROLES = {role: role for role in ("receiver", "generator", "turntable", "mast")} | {
    "climate": "climate sensor",
    "eut_power": "EUT power",
}
_INPUTS = {"antennas": "antenna", "loops": "loop antenna", "networks": "network", "las": "las"}


def facts(say: Language, rows: Iterable[tuple[str, str | None]]) -> Facts:
    return Facts([(say(label), Cell(value)) for label, value in rows if value])


def eut(say: Language, result: Json) -> Section:
    plan = result["setup"].get("plan", {})
    if not plan or plan.get("method") in SITE_CHECKS:
        return Section("", [])
    given, unknown = plan.get("eut", {}), say("not recorded")
    labelled = (*result["details"].get("parts", ()), *result["emissions"])
    modes = [*plan.get("modes", ()), *(each.get("mode") for each in labelled)]
    rows = (
        ("Name", given.get("name") or unknown),
        ("Serial number", given.get("serial") or unknown),
        ("Notes", given.get("notes")),
        ("Operating modes", ", ".join(dict.fromkeys(filter(None, modes))) or unknown),
        ("Supply voltages", ", ".join(f"{v:g} V" for v in plan.get("supply_voltages", ()))),
        ("Radius, with cables", given.get("radius")),
        ("Height of the base", plan.get("eut_bottom")),
        ("Height of the top", plan.get("eut_top")),
        ("Warm-up", given.get("warm_up")),
        ("Operating cycle", given.get("cycle") if given.get("cycle") != "0 s" else None),
    )
    return Section(say("Equipment under test"), [facts(say, rows)])


def conditions(say: Language, result: Json) -> Section:
    setup = result["setup"]
    site, air = setup.get("site", {}), result.get("climate") or {}

    def reading(key: str, unit: str) -> str:
        return say("not recorded") if air.get(key) is None else f"{air[key]:.1f} {unit}"

    def distinct(key: str) -> list[float]:
        return sorted({each[key] for each in result["emissions"] if each.get(key)})

    rows = (
        ("Site", result["site"]),
        ("Type of site", say(site.get("type", ""))),
        ("Measuring distance", ", ".join(f"{d_m:g} m" for d_m in distinct("distance_m"))),
        ("Bandwidth", ", ".join(map(format_frequency, distinct("rbw_hz")))),
        ("Temperature", reading("temperature_c", "°C")),
        ("Relative humidity", reading("humidity_percent", "%")),
    )
    limits = [
        {
            "title": say(each["title"]),
            "source": each["source"],
            "checked": each.get("checked_against_standard"),
        }
        for each in setup.get("limits", ())
    ]
    about_limits = (
        Column("title", "Limit"),
        Column("source", "Taken from"),
        Column("checked", "Checked against the standard"),
    )
    traces = [each | {"range": span(say, each)} for each in setup.get("traces", ())]
    return Section(
        say("Site and conditions"),
        [
            facts(say, rows),
            *table(say, say("Limits"), about_limits, limits),
            *table(say, say("Imported traces"), (Column("name", "Name"), _RANGE), traces),
        ],
    )


def instruments(say: Language, source: Source) -> Section:
    setup, unknown = source.result["setup"], say("not recorded")
    site, rows = setup.get("site", {}), []
    for role, identity in setup.get("instruments", {}).items():
        # Relays, and people who stand in for them, are no instruments.
        if role in _ROLES and identity["maker"] != "operator":
            due = site.get(role, {}).get("calibration_due")
            rows.append(
                identity
                | {"role": _ROLES[role], "model": f"{identity['maker']} {identity['model']}"}
                | {"due": due or (unknown if role in ("receiver", "generator") else None)}
            )
    inputs = list(_inputs(source))
    for role, each in inputs:
        rows.append(
            {"role": f"{say(role)} ({each['name']})", "due": each.get("calibration_due") or unknown}
            | {key: each.get(key) or unknown for key in ("model", "serial")}
        )
    columns = (
        Column("role", "Instrument"),
        Column("model", "Maker and model"),
        Column("serial", "Serial number"),
        Column("firmware", "Firmware"),
        Column("due", "Calibration due"),
    )
    idle = {each["name"] for _, each in _all_inputs(site)} - {each["name"] for _, each in inputs}
    tables = [
        each.about
        | {"range": say(format_range(*each.columns["frequency_hz"][[0, -1]]))}
        | {"points": len(values_db), "low": float(values_db.min()), "high": float(values_db.max())}
        for each in source.series
        if each.about["role"] == "transducer" and each.about["name"].split(" ")[0] not in idle
        for values_db in [each.columns["value_db"]]
    ]
    about_tables = (
        Column("name", "Name"),
        Column("kind", "Kind"),
        _RANGE,
        Column("points", "Entries", "", 0),
        Column("low", "Lowest", "dB", 2),
        Column("high", "Highest", "dB", 2),
    )
    return Section(
        say("Instruments"),
        table(say, "", columns, rows) + table(say, say("Transducers"), about_tables, tables),
    )


def _all_inputs(site: Json) -> Iterator[tuple[str, Json]]:
    for key, value in site.items():
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, dict) and {"name", "start", "stop"} <= set(each):
                yield _INPUTS.get(key, key.removesuffix("s").replace("_", " ")), each


def _inputs(source: Source) -> Iterator[tuple[str, Json]]:
    """Those that the run used, or all if it names none."""
    result = source.result
    names = {each["details"].get("input") for each in result["emissions"]}
    names |= {s.about["name"].split(" ")[0] for s in source.series if s.about["role"] == "prescan"}
    known = list(_all_inputs(result["setup"].get("site", {})))
    named = any(each["name"].split(" ")[0] in names or each["name"] in names for _, each in known)
    sends = bool({"substitution", "site_attenuation"} & set(result["details"]))
    for role, each in known:
        used = not named or bool({each["name"], each["name"].split(" ")[0]} & names)
        if sends if role == "sending antenna" else used:
            yield role, each


def uncertainty(say: Language, result: Json) -> Section:
    rows = [each | {"range": span(say, each)} for each in result.get("uncertainty", ())]
    columns = (
        Column("kind", "Kind"),
        Column("input", "Name"),
        _RANGE,
        Column("combined_db", "Combined", "dB", 2),
        Column("u_lab_db", "U_lab (k = 2)", "dB", 2),
        Column("u_cispr_db", "U_cispr", "dB", 2),
        Column("added_db", "Added to levels", "dB", 2),
    )
    lines = [] if rows else ["No uncertainty budget is on record for this measurement."]
    plan = result["setup"].get("plan", {})
    if plan.get("decision_rule"):
        lines.append("Decision rule: CISPR 16-4-2. What U_lab exceeds U_cispr by is in each level.")
    elif plan.get("method") not in SITE_CHECKS:
        lines.append("Decision rule: levels are compared with the limits as measured.")
    blocks = table(say, "", columns, rows) + [Remarks(list(map(say, lines)))] * bool(lines)
    return Section(say("Measurement uncertainty"), blocks)


def proof_of_life(say: Language, result: Json) -> list[Block]:
    checks = result["details"].get("proof_of_life", ())
    columns = (
        Column("title", "Part"),
        Column("of", "Proof of"),
        Column("when", "When"),
        Column("by", "Shown by"),
        FREQUENCY,
        Column("level_db", "Level", "dB", 1),
        Column("alive", "Running"),
    )
    rows = [each | {"title": part_name(say, each | _at_point(each))} for each in checks]
    return table(say, say("Proof that the EUT was running"), columns, rows)


def _at_point(check: Json) -> Json:
    return {"part": check["point"]} if "point" in check else {}


def plan_settings(say: Language, result: Json) -> list[Block]:
    """Under the keys of the plan file, so that the run can be repeated."""
    told = {
        "name",
        "description",
        "eut",
        "points",
        "record",
        "setup_record",
        "modes",
        "supply_voltages",
    }
    plan = {k: v for k, v in result["setup"].get("plan", {}).items() if k not in told}
    return [Remarks([_setting(plan)[1:-1]], say("Settings of the plan"))] if plan else []


def _setting(value: object) -> str:
    if isinstance(value, dict):
        pairs = (f"{k} = {_setting(v)}" for k, v in value.items() if v not in (None, "", [], {}))
        return "{" + "; ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_setting, value)) + "]"
    if hertz := re.fullmatch(r"(\d+) Hz", str(value)):
        return format_frequency(float(hertz[1]))
    return str(value).lower() if isinstance(value, bool) else str(value)
