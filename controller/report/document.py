"""What a test report says, in the order that it says it."""

from collections import defaultdict
from dataclasses import replace

from controller.cispr.detectors import DETECTOR_NAMES
from controller.cispr.outcome import Json
from controller.cispr.units import Unit, format_frequency
from controller.pictures import sniff_media_type
from controller.report import document_results as measured
from controller.report import document_setup as setup
from controller.report.document_model import (
    Block,
    Cell,
    Document,
    Facts,
    Photos,
    Remarks,
    Section,
    Signature,
)
from controller.report.document_tables import part_name, table
from controller.report.language import Language
from controller.report.setup_record import setup_record
from controller.report.source import Photo, Source
from controller.report.views import FREQUENCY, Column
from controller.report.wording import (
    caveats,
    class_a_warning,
    class_statement,
    departures,
    escape_statement,
    format_duration,
    masked_statement,
    reach_statement,
)

_SIMULATION = "These results come from a simulation. They prove nothing about any real equipment."


def build(source: Source, lang: str = "en") -> Document:
    say, result = Language(lang), source.result
    sections = [
        _summary(say, result),
        setup.eut(say, result),
        setup_record(say, result),
        setup.conditions(say, result),
        measured.spectra(say, source),
        measured.finals(say, result),
        measured.bands(say, result),
        *measured.methods(say, result),
        measured.ambients(say, source),
        _deviations(say, result),
        setup.uncertainty(say, result),
        setup.instruments(say, source),
        Section(
            say("Record of the run"),
            setup.proof_of_life(say, result) + setup.plan_settings(say, result),
        ),
        _photographs(say, source.photos),
    ]
    lab = result["setup"].get("site", {}).get("lab") or {}
    is_check = result["setup"].get("plan", {}).get("method") in setup.SITE_CHECKS
    verdict = say(result["verdict"] or f"{result['status']}, no verdict")
    return Document(
        lang=lang,
        title=say("Site check report" if is_check else "EMC test report"),
        run_id=result["run_id"],
        verdict=Cell(verdict.upper(), tone=result["verdict"] or ""),
        caveats=list(map(say, caveats(result))),
        lab=list(filter(None, [lab.get("name"), *(lab.get("address") or "").splitlines()])),
        logo=Photo(source.logo, sniff_media_type(source.logo), "") if source.logo else None,
        signatures=_signatures(say, lab),
        sections=[each for each in sections if each.blocks],
    )


def _photographs(say: Language, photos: list[Photo]) -> Section:
    told = [replace(photo, left_out=say(photo.left_out)) for photo in photos]
    return Section(say("Photographs"), [Photos(told)] if told else [])


def _signatures(say: Language, lab: Json) -> list[Signature]:
    named = [
        Signature(each.get("role", ""), each.get("name", "")) for each in lab.get("signatories", ())
    ]
    return named or [Signature(say("Tested by"), ""), Signature(say("Approved by"), "")]


def _summary(say: Language, result: Json) -> Section:
    details, plan = result["details"], result["setup"].get("plan", {})
    limits = "\n".join(say(each["title"]) for each in result["setup"].get("limits", ()))
    time_s, deviation_db = result["site_time_s"], details.get("worst_deviation_db")
    rows = (
        ("EUT", plan.get("eut", {}).get("name")),
        ("Judged against", say(details.get("standard", "")) or limits),
        ("Judged anew", _anew(say, result)),
        ("Class", say(class_statement(result) or "")),
        ("Worst margin", _worst(say, result)),
        ("Not judged", say(masked_statement(result) or "")),
        ("Largest deviation", None if deviation_db is None else f"{deviation_db:+.2f} dB"),
        ("Scope", say(result["scope"])),
        ("Error", result["error"]),
        ("Plan", result["plan"] or say("Imported traces")),
        ("Description", plan.get("description")),
        ("Started", _when(result["started_at"])),
        ("Ended", _when(result["ended_at"])),
        ("Time on site", say(format_duration(time_s)) if time_s else None),
        ("Software", result["setup"].get("software")),
    )
    warning = class_a_warning(result, say)
    lines = [" ".join(warning)] if warning else []
    if result["simulated"]:
        lines.append(say(_SIMULATION))
    blocks, facts = _departures(say, result), setup.facts(say, rows)
    # Without a title of their own, they would read as further departures.
    blocks += [
        replace(facts, title=say("Result")) if blocks else facts,
        *measured.parts(say, result),
    ]
    blocks += _remarks(lines)
    blocks += _remarks(_reasons(say, result), say("Reasons, and what to do next"))
    return Section(say("Summary"), blocks)


def _departures(say: Language, result: Json) -> list[Block]:
    rows = [(each["clause"], Cell(say(each["text"]))) for each in departures(result)]
    return [Facts(rows, say("Departures from the standard"))] if rows else []


def _anew(say: Language, result: Json) -> str | None:
    if not (anew := result.get("judged_anew")):
        return None
    before = f"It was measured against {anew['original_limit']} ({anew['original_verdict']})."
    return f"{_when(anew['at'])}. {say(before)}"


def _remarks(lines: list[str], title: str = "") -> list[Block]:
    return [Remarks(lines, title)] if lines else []


def _when(label: str | None) -> str | None:
    return label and label.replace("T", " ").replace("Z", " UTC")


def _worst(say: Language, result: Json) -> str | None:
    distributions = [
        row | {"unit": Unit.DBUV_M.value, "detector": None}
        for row in result["details"].get("apd", ())
        if None not in (row.get("margin_db"), row.get("level_db"))
    ]
    emissions = sorted([*result["emissions"], *distributions], key=lambda e: e["margin_db"])
    # Where a check failed the run, an emission's margin would mislead.
    if not emissions or (result["verdict"] == "fail" and emissions[0]["margin_db"] >= 0):
        return None
    worst = emissions[0]
    margin_db = min(worst["margin_db"], -0.01) if worst["margin_db"] < 0 else worst["margin_db"]
    level = f"{worst['level_db']:.2f} {Unit(worst['unit']).label}"
    about = (
        format_frequency(worst["frequency_hz"]),
        level,
        say(DETECTOR_NAMES.get(worst["detector"], "APD")),
    )
    doubt = [say("inconclusive")] * (worst["verdict"] == "inconclusive")
    return f"{margin_db:.2f} dB ({', '.join([*about, *doubt])})"


def _reasons(say: Language, result: Json) -> list[str]:
    def both(each: Json) -> str:
        return f"{say(each['reason'])} {say(each['advice'] or '')}".strip()

    alike: dict[str, set[float]] = defaultdict(set)
    for each in result["emissions"]:
        if each["reason"]:
            alike[both(each)].add(each["frequency_hz"])
    # In a result of release 0.1, a mark has no finding.
    found = {each["reason"] for each in result["findings"]}
    return [
        *(say(mark["text"]) for mark in result.get("marks", ()) if mark["text"] not in found),
        *map(both, result["findings"]),
        *(
            f"{', '.join(f'{at_hz / 1e6:.7g}' for at_hz in sorted(frequencies_hz))} MHz: {why}"
            for why, frequencies_hz in alike.items()
        ),
    ]


def _deviations(say: Language, result: Json) -> Section:
    # Uncertainty has its own section.
    stored = [note for note in result["notes"] if not note.startswith("Uncertainty (")]
    notes = [
        say(note) for note in (*stored, reach_statement(result), escape_statement(result)) if note
    ]
    estimates = [
        estimate
        | {"frequency_hz": each["frequency_hz"], "title": part_name(say, each)}
        | {"unit": Unit(each["unit"]).label}
        for each in result["emissions"]
        for estimate in each["details"].get("estimates", ())
    ]
    about_estimates = (
        Column("title", "Part"),
        FREQUENCY,
        Column("method", "Method"),
        Column("clause", "Clause"),
        Column("detector", "Det."),
        Column("level_db", "Estimate", "dB", 1),
        Column("low_db", "Lowest", "dB", 1),
        Column("high_db", "Highest", "dB", 1),
        Column("unit", "Unit"),
    )
    breaks = [
        each | {key: _when(each[key]) or say("not recorded") for key in ("at", "resumed_at")}
        for each in result.get("interruptions", ())
    ]
    about_breaks = (
        Column("at", "Interrupted"),
        Column("reason", "Why"),
        Column("resumed_at", "Resumed"),
        Column("started_over", "Started over"),
        Column("drift_db", "Drift", "dB", 2),
        Column("drift_frequency_hz", "Freq.", "MHz", 4, 1e-6),
    )
    blocks = [
        *_remarks(notes),
        *table(say, say("Estimates, which bear on no verdict"), about_estimates, estimates),
        *table(say, say("Interruptions"), about_breaks, breaks),
    ]
    none = Facts([(say("Deviations"), Cell(say("none recorded")))])
    if departures(result):
        blocks.insert(0, Remarks([say("The summary lists the departures from the standard.")]))
    return Section(say("Deviations, estimates and notes"), blocks or [none])
