"""The report's sections on what was measured."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from controller.cispr.labels import part_title
from controller.cispr.outcome import Json
from controller.cispr.units import Unit, format_frequency, format_range
from controller.report import figures
from controller.report.document_model import Block, Plot, Remarks, Section
from controller.report.document_tables import detectors, part_name, table, title_of_part
from controller.report.language import Language
from controller.report.plot import PANEL_HEIGHT, panels, svg
from controller.report.source import Source
from controller.report.views import (
    BAND_COLUMNS,
    BANDS_LEFT_OUT,
    EMISSION_DETAILS,
    FREQUENCY,
    POLARIZATION,
    VERDICT,
    VIEWS,
    Column,
    has_own_results,
    masked_columns,
)
from controller.report.wording import band_remarks, masked_rows

_PART, _DETECTOR = Column("title", "Part"), Column("detector", "Det.")
MARGIN = Column("margin_db", "Margin", "dB", 2)
_METHOD_SECTIONS = {
    "references": "Reference check",
    **dict.fromkeys(("in_situ_record", "points"), "In-situ record (CISPR 16-2-3 7.5.5)"),
    **dict.fromkeys(("point_readings", "distance_fits"), "In-situ readings"),
    **dict.fromkeys(("strongest_directions", "walk"), "In-situ readings"),
    **dict.fromkeys(("beam", "sensitivity"), "Above 1 GHz"),
    "apd": "Amplitude probability distribution",
    "site_attenuation": "Normalised site attenuation",
    **dict.fromkeys(("substitution", "substitution_site_check", "transition"), "Substitution"),
    **dict.fromkeys(("substitution_range_check", "substitution_path"), "Substitution"),
}
_LACKS_SERIES = "Some stored data are damaged or missing, so the plots may be incomplete."
_LEGEND = (
    "Level = reading + factor + path + other. Factor: the antenna or probe. Path: the losses of "
    "cables and networks, less gains. Other: what the method or the decision rule adds. "
    "Margin = limit − level.",
    "PK: peak. QP: quasi-peak. AV: average. PK/QP: a peak reading held to a quasi-peak limit.",
)


def spectra(say: Language, source: Source) -> Section:
    drawn = panels(source.result, source.series, say)
    blocks: list[Block] = [Remarks([say(_LACKS_SERIES)])] if source.lacks_series else []
    blocks += [
        Plot(title_of_part(say, title), svg(panel, PANEL_HEIGHT, 20)) for title, panel in drawn
    ]
    return Section(say("Spectra"), blocks)


def finals(say: Language, result: Json) -> Section:
    blocks: list[Block] = []
    for (title, unit, reading_unit), rows in _by_part(result).items():
        label = Unit(unit).label
        columns = (
            Column("point", "Point"),
            FREQUENCY,
            _DETECTOR,
            Column("reading_db", "Reading", Unit(reading_unit).label, 2),
            Column("factor_db", "Factor", "dB", 2),
            Column("path_db", "Path", "dB", 2),
            Column("other_db", "Other", "dB", 2),
            *_levels(label),
            Column("normalized_db", "Norm.", label, 2),
            *EMISSION_DETAILS,
            Column("distance_m", "Dist.", "m", 1),
            Column("azimuth_deg", "Az.", "°", 0),
            Column("orientation_deg", "Loop", "°", 0),
            Column("height_m", "Height", "m", 2),
            POLARIZATION,
            Column("line", "Line"),
            Column("attitude", "EUT"),
            Column("origin", "Origin"),
            VERDICT,
        )
        blocks += table(say, title_of_part(say, title), columns, list(map(_final, rows)))
    if blocks:
        blocks.append(Remarks(list(map(say, _LEGEND))))
    elif result["verdict"] == "pass" and not has_own_results(result):
        blocks.append(Remarks([say("No emission came within 20 dB of the limit.")]))
    return Section(say("Final measurements"), blocks)


def _by_part(result: Json) -> dict[tuple[str, str, str], list[Json]]:
    order = {part_title(each): n for n, each in enumerate(result["details"].get("parts", ()))}
    groups: dict[tuple[str, str, str], list[Json]] = defaultdict(list)
    for each in sorted(result["emissions"], key=lambda e: order.get(part_title(e), len(order))):
        reading_unit = each["details"].get("reading_unit", each["unit"])
        groups[part_title(each), each["unit"], reading_unit].append(each)
    return groups


def _levels(label: str) -> tuple[Column, ...]:
    return Column("level_db", "Level", label, 2), Column("limit_db", "Limit", label, 2), MARGIN


def _final(emission: Json) -> Json:
    details = emission["details"]
    terms = details.get("corrections", ())
    path = [term["db"] for term in terms if term["kind"] in ("loss", "gain")]
    factor = [term["db"] for term in terms if term["kind"] not in ("loss", "gain", "uncertainty")]
    reading_db = details.get("reading_db")
    rest_db = 0 if reading_db is None else emission["level_db"] - reading_db - sum(path + factor)
    moved = emission["distance_m"] != emission["limit_distance_m"]
    return emission | {
        **{column.key: details.get(column.key) for column in EMISSION_DETAILS},
        "point": details.get("point"),
        "attitude": details.get("attitude"),
        "detector": detectors(emission),
        "reading_db": reading_db,
        "factor_db": sum(factor) if factor else None,
        "path_db": sum(path) if path else None,
        "other_db": round(rest_db, 3) if abs(rest_db) >= 0.005 else None,
        "normalized_db": emission["normalized_level_db"] if moved else None,
        "origin": details.get("origin") if details.get("origin") != "eut" else None,
    }


def bands(say: Language, result: Json) -> Section:
    groups: dict[tuple[str, str | None, str], list[Json]] = defaultdict(list)
    remarks: dict[str, dict[str, None]] = defaultdict(dict)
    for band in sorted(result["details"].get("bands", ()), key=lambda band: band["start_hz"]):
        row = band | {"detector": detectors(band), "band": band["name"]}
        groups[part_name(say, band), band["measured_by"], band["unit"]].append(row)
        for remark in band_remarks(band, say):
            remarks[remark][span(say, band)] = None
    blocks: list[Block] = []
    for (title, way, unit), rows in groups.items():
        how = say(f"Bands by {way}" if way else "Bands that were not measured")
        columns = (
            Column("band", "Band"),
            *BAND_COLUMNS,
            _DETECTOR,
            *_levels(Unit(unit).label),
            VERDICT,
        )
        blocks += table(say, how + f" ({title})" * bool(title), columns, rows)
    if remarks:
        blocks.append(Remarks([f"{', '.join(spans)}: {why}" for why, spans in remarks.items()]))
    view = BANDS_LEFT_OUT
    left_out = [row | {"name": say(row["name"])} for row in result["details"].get(view.key, ())]
    blocks += table(say, say(view.title), view.columns, left_out)
    return Section(say("Prohibited bands (KS X 3141 10)"), blocks)


def span(say: Language, row: Json) -> str:
    return say(format_range(row["start_hz"], row["stop_hz"]))


def methods(say: Language, result: Json) -> Iterator[Section]:
    sections: dict[str, list[Block]] = defaultdict(list)
    for view in VIEWS:
        if rows := _rows_of(say, result, view.key):
            title = _METHOD_SECTIONS.get(view.key, view.title)
            own = say(view.title) if view.title != title else ""
            # At a point, the part only repeats the point's name.
            rows = [
                _titled(say, r | {"part": None} if "points" in result["details"] else r)
                for r in rows
            ]
            sections[title] += figures.of_view(say, view.key, rows, result["details"])
            sections[title] += table(say, own, (_PART, *view.columns), rows)
    return (Section(say(title), blocks) for title, blocks in sections.items())


def _rows_of(say: Language, result: Json, key: str) -> list[Json]:
    rows: list[Json] = result["details"].get(key, [])
    if key != "in_situ_record" or key not in result["details"]:
        return rows
    # What 7.5.5 asks for is listed even where nobody wrote it down.
    asked = (
        "reason",
        "location",
        "connections",
        "operating conditions",
        "installation",
        "technical documents",
    )
    texts = dict.fromkeys(asked, say("not recorded")) | {r["item"]: r["text"] for r in rows}
    return [{"item": item, "text": text} for item, text in texts.items()]


def _titled(say: Language, row: Json) -> Json:
    return row | {"title": part_name(say, row)}


def parts(say: Language, result: Json) -> list[Block]:
    details = result["details"]
    missing = [{"part": name, "verdict": "not tested"} for name in details.get("not_tested", ())]
    rows = [_titled(say, each) for each in (*details.get("parts", ()), *missing)]
    columns = (_PART, MARGIN, Column("scope", "Scope"), VERDICT)
    return table(say, "", columns, rows) if len(rows) > 1 else []


def ambients(say: Language, source: Source) -> Section:
    details, blocks = source.result["details"], []
    masked = [_titled(say, each) for each in masked_rows(source.result, say)]
    for unit in dict.fromkeys(each["unit"] for each in masked):
        shown = (_PART, Column("input", "Input"), *masked_columns(Unit(unit).label))
        blocks += table(say, say("Masked ranges"), shown, [m for m in masked if m["unit"] == unit])
    for key, title in (
        ("ambient_readings", "Final readings that showed only an ambient"),
        ("high_ambients", "Ambients less than 6 dB under the limit"),
        ("resolved_ambients", "Ambients resolved with a narrower bandwidth"),
    ):
        rows: Sequence[Json] = details.get(key, ())
        for unit in dict.fromkeys(each["unit"] for each in rows):
            columns = (
                _PART,
                FREQUENCY,
                *_levels(Unit(unit).label),
                Column("rbw_hz", "Bandwidth", "kHz", 1, 1e-3),
                Column("band", "Band"),
            )
            alike = [_titled(say, each) for each in rows if each["unit"] == unit]
            blocks += table(say, say(title), columns, alike)
    hiding = [
        f"{span(say, band)}: {say(band['fallback_reason'])}"
        for band in details.get("bands", ())
        if "ambient" in (band["fallback_reason"] or "")
    ] + [
        f"{format_frequency(each['frequency_hz'])}: {say(each['reason'])}"
        for each in source.result["emissions"]
        if each["code"] in ("ambient", "ambient-may-tip")
    ]
    if hiding:
        blocks.append(Remarks(list(dict.fromkeys(hiding))))
    if not blocks and "high_ambients" in details:
        blocks.append(Remarks([say("No ambient less than 6 dB under the limit was recorded.")]))
    elif not blocks and "traces" in source.result["setup"] and not source.lacks_series:
        given = any(each.about["role"] == "ambient" for each in source.series)
        said = "The ambient is drawn with the spectra." if given else "No ambient trace was given."
        blocks.append(Remarks([say(said)]))
    return Section(say("Ambients"), blocks)
