"""Every built-in plan's result, from the site through a collector to the views."""

import json
import xml.etree.ElementTree as ET

import pytest

from controller.report import pdf
from controller.report.document import build
from controller.report.document_model import Table
from controller.report.plot import spectrum_svg
from controller.report.source import Source
from controller.report.views import VIEWS
from controller.report.wording import reach_statement
from controller.station.demo.scenes import has_own_site
from controller.station.files.plan_file import built_in_plan_names
from controller.store.collected import Arrival, Collected
from controller.store.outbox import Outbox
from controller.store.runs import Store
from tests.mqtt.test_schemas import validator
from tests.sparse_modem import attempt, line, modem, shown

SVG = "{http://www.w3.org/2000/svg}"
# These plans repeat their work for each line, and fewer lines give the same kinds of row.
CHANGES = {"substitution": {"stop": "150 MHz"}, "in-situ": {"stop": "150 MHz"}}


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """A plan's result, series and records."""
    runs = {}

    def of(name):
        if name not in runs:
            loop = [line(711e3, 40.0, ambient=True), line(7.1e6, 30.0)]
            world, folder = modem(loop=loop, mains=[line(12e6, 45.0)]), tmp_path_factory.mktemp("s")
            result = attempt(
                folder, None if has_own_site(name) else world, name, **CHANGES.get(name, {})
            )
            with Store(folder) as store:
                records = Outbox(store, "demo").pending(10**6, 10**9)
                runs[name] = result, store.series(result["run_id"]), records
        return runs[name]

    return of


# One test, so that only one of pytest's workers measures each plan.
@pytest.mark.parametrize("name", built_in_plan_names())
def test_a_plans_result_is_collected_and_reported_whole(measured, name, tmp_path):
    result, series, records = measured(name)
    check_records_fit_their_schemas_and_are_collected(result, series, records, tmp_path)
    check_the_report_has_every_row_under_korean_headings(result, series)


def check_records_fit_their_schemas_and_are_collected(result, series, records, tmp_path):
    assert result["status"] == "completed"
    checks = {kind: validator(kind) for kind in ("event", "trace", "result")}
    assert {record.kind for record in records} == set(checks)
    for record in records:
        checks[record.kind].validate(json.loads(record.payload))
    assert set(result) <= set(checks["result"].schema["properties"])
    with Store(tmp_path) as store:
        tally = Collected(store).add(Arrival("demo", r.kind, r.payload) for r in records)
        assert (list(tally.dropped), store.results()) == ([], [result])
        assert spectrum_svg(result, store.series(result["run_id"])) == spectrum_svg(result, series)
    assert any("SIMULATED" in text for text in shown(result))


def check_the_report_has_every_row_under_korean_headings(result, series):
    source = Source(result, series)
    sections = build(source, "ko").sections
    tables = [block for each in sections for block in each.blocks if isinstance(block, Table)]
    words = {each.title for each in sections} | {h.text for t in tables for h in t.headings}
    symbols = {"X", "Y", "Z", "w", "P", "NSA", "ERP", "U_lab (k = 2)", "U_cispr"}
    assert {each for each in words if each.isascii()} <= symbols
    lists = [result["details"].get(key, ()) for key in ("bands", *(view.key for view in VIEWS))]
    judged = [row for rows in (result["emissions"], *lists) for row in rows if row.get("verdict")]
    results = [block for each in sections[1:] for block in each.blocks if block in tables]
    tones = [cell.tone for table in results for row in table.rows for cell in row if cell.tone]
    assert sorted(tones) == sorted(row["verdict"] for row in judged)
    assert pdf.render(source, "ko").startswith(b"%PDF")


def test_the_terminal_shows_each_part_band_and_label(measured):
    result, *_ = measured("ks-x-3141")
    rows = [text.split() for text in shown(result)]

    def row(*start):
        return next(each for each in rows if each[: len(start)] == list(start))

    assert row("Amateur", "7000-7300")[2::2] == ["QP", "24.08", "fail"]
    # 6.3 µV/m at the loop, which judges all that the broadcast station leaves of the band.
    assert row("AM", "broadcast", "526.5-1605.5")[-3::2] == ["15.99", "pass"]
    assert row("Maritime", "service")[2:4] == ["450.0", "30000.0"]
    assert "The mains network was used from" in " ".join(" ".join(shown(result)).split())
    assert row("7.1000")[1:3] == ["NB", "QP"]
    assert {each[-2] for each in rows if each and each[0] in ("11.9999", "12.0000", "12.0001")} == {
        "L",
        "N",
    }
    assert {"Loop", "Line", "Pol"} <= {word for each in rows for word in each}
    assert {"conducted, standby", "Neither class is met."} <= set(shown(result))
    assert f"- {reach_statement(result)}" in shown(result)


def test_the_plot_has_a_panel_for_each_part_with_its_own_finals_and_bands(measured):
    result, series, _ = measured("ks-x-3141")
    panels = ET.fromstring(spectrum_svg(result, series)).findall(f"{SVG}g")
    titles = [panel.find(f"{SVG}text").text.split(",")[0] for panel in panels]
    assert titles == ["loop", *["prohibited-bands"] * 2, "conducted", "telecom", "radiated"]
    bands = [len(panel.findall(f"{SVG}rect[@opacity]")) for panel in panels]
    assert bands == [0, 21, 0, 0, 0, 0]
    failed = [bool(panel.findall(f"{SVG}path[@fill='#cf222e']")) for panel in panels]
    assert failed == [False, True, False, False, False, False]


@pytest.mark.parametrize(
    ("times_s", "words"),
    [
        ((8.3e-6, 2.0, 2.0), "as short as 8.3 µs, up to 2 s apart."),
        ((0.97, 15.0, 0.0), "as short as 970 ms, up to 15 s apart, though not at every position."),
        ((3.0, 15.0, 4.0), "up to 15 s apart (4 s apart at every position)."),
    ],
)
def test_the_reach_in_words(times_s, words):
    keys = ("shortest_burst_s", "longest_period_s", "longest_period_at_every_position_s")
    assert words in reach_statement({"reach": dict(zip(keys, times_s, strict=True))})
