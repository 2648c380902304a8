"""The HTML and PDF reports of a real run, with a lab, photos and awkward names."""

import copy
import functools
import io
import sys
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
import typst
from pypdf import PdfReader

from controller.cispr.limits import CLASS_A_WARNING
from controller.errors import InputError
from controller.report import html, pdf
from controller.report.document import build
from controller.report.document_model import Table
from controller.report.language import CATALOGUE, Language
from controller.report.source import Photo, Source
from controller.station.results import new_result
from controller.store.runs import Store
from controller.store.series import Series
from tests.oversized import png
from tests.sparse_modem import attempt, line, modem

NAMES = ["<script>alert(1)</script>", "=1+1", '#include "x"', "*b* $x$ @r \\ </svg> &lt;", "pass"]


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    result = attempt(folder, modem(mains=[line(12e6, 70.0)]), "ks-x-3141-conducted")
    with Store(folder) as store:
        return Source(result, store.series(result["run_id"]))


@pytest.fixture
def source(measured):
    return replace(measured, result=copy.deepcopy(measured.result))


def named(source, name):
    """The name in nine places."""
    setup = source.result["setup"]
    setup["plan"]["eut"] |= {"name": name, "notes": name}
    setup["site"]["lab"] = {"name": name, "address": name, "signatories": [{"name": name}]}
    source.result["details"]["points"] = [
        {"point": name, "distance_m": 10.0, "east_m": 0.0, "north_m": 10.0}
    ]
    return replace(source, photos=[Photo(png(), "image/png", name)], logo=png())


class Page(HTMLParser):
    def __init__(self, data):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(data.decode())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts += text.splitlines()


def pages(data):
    return [page.extract_text() for page in PdfReader(io.BytesIO(data)).pages]


def tables(source):
    blocks = (block for section in build(source).sections for block in section.blocks)
    return [
        [dict(zip((h.text for h in block.headings), row, strict=True)) for row in block.rows]
        for block in blocks
        if isinstance(block, Table)
    ]


def table_with(source, heading):
    return next(rows for rows in tables(source) if heading in rows[0])


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_plain_text(source, name):
    harmless = [tag for tag, _ in Page(html.render(named(source, "modem"), "ko")).tags]
    page = Page(html.render(source := named(source, name), "ko"))
    assert [tag for tag, _ in page.tags] == harmless
    assert sum(text.endswith(name) for text in page.texts) == 9
    printed = "".join(pages(pdf.render(source, "ko")))
    assert "".join(printed.split()).count(name.replace(" ", "")) >= 9


def test_the_html_needs_no_other_file(source):
    page = Page(html.render(named(source, "modem")))
    links = [v for _, each in page.tags for k, v in each.items() if k in ("src", "href")]
    assert [link[:22] for link in links] == ["data:image/png;base64,"] * 2


def test_only_a_simulated_run_is_marked_and_on_every_page(source):
    printed = pages(pdf.render(source))
    assert len(printed) > 1
    assert all("SIMULATED" in page for page in printed)
    source.result["simulated"] = False
    source.result["setup"]["instruments"] = {}
    assert not any("SIMULATED" in page for page in pages(pdf.render(source)))
    assert b"SIMULATED" not in html.render(source)


def test_the_final_table_adds_up_to_what_the_simulator_emits(source):
    row = table_with(source, "Reading")[0]
    level_db = row["Level"].number
    assert level_db == pytest.approx(70, abs=1)
    assert row["Reading"].number + row["Path"].number == pytest.approx(level_db, abs=0.005)
    # CISPR 22 class B allows an average of 50 dBµV above 5 MHz.
    assert [row[key].text for key in ("Det.", "Limit", "Verdict")] == ["AV", "50.00", "fail"]
    assert row["Margin"].number == pytest.approx(50 - level_db)


def test_rounding_does_not_hide_that_a_level_is_over(source):
    source.result["emissions"][0]["margin_db"] = -0.001
    assert table_with(source, "Reading")[0]["Margin"].text == "-0.01"


def test_climate_calibration_estimates_and_interruptions_are_told(source):
    result = source.result
    result["climate"] = {"temperature_c": 21.5, "humidity_percent": 48.0}
    result["setup"]["site"]["receiver"]["calibration_due"] = "2031-04-05"
    result["interruptions"] = [{"at": None, "reason": "Power cut", "resumed_at": None}]
    result["emissions"][0]["details"]["estimates"] = [{"method": "neighbour", "level_db": 12.34}]
    result["details"]["high_ambients"] = [
        {"frequency_hz": 711e3, "level_db": 44.44, "limit_db": 46.0, "unit": "dBuV"}
    ]
    texts = Page(html.render(source)).texts
    assert {"21.5 °C", "48.0 %", "2031-04-05", "Power cut", "12.3", "44.44"} <= set(texts)


def test_an_aborted_run_has_no_verdict(source):
    source.result.update(status="aborted", verdict=None)
    assert build(source).verdict.text == "ABORTED, NO VERDICT"
    assert build(source, "ko").verdict.text == "중단, 판정 없음"


def test_a_run_that_never_began_has_a_report():
    queued = Source(new_result("roof", "far", "queued"), [])
    assert "QUEUED, NO VERDICT" in pages(pdf.render(queued))[0]


def test_a_million_points_stay_small(source):
    about = next(each.about for each in source.series if each.about["role"] == "prescan")
    level_db = np.random.default_rng(1).normal(20, 5, 10**6)
    columns = {"frequency_hz": np.linspace(150e3, 30e6, 10**6), "level_db": level_db}
    big = replace(source, series=[*source.series, Series(about, columns)])
    assert len(html.render(big)) < 2e6
    assert len(pdf.render(big)) < 2e6


def test_a_damaged_photo_and_an_unprintable_character_are_named(source):
    source.result["setup"]["plan"]["eut"]["name"] = "modem \U00013000\x00"
    cut_short = replace(source, photos=[Photo(png()[:40], "image/png", "front", "north")])
    printed = " ".join(" ".join(pages(pdf.render(cut_short))).split())
    assert "north: front (The picture is damaged" in printed
    assert "modem [U+13000]" in printed or "modem \U00013000" in printed


def test_a_missing_korean_font_is_a_message(source, monkeypatch):
    monkeypatch.setattr(typst, "Fonts", functools.partial(typst.Fonts, include_system_fonts=False))
    assert "EMC test report" in pages(pdf.render(source))[0]
    source.result["details"]["class_a_warning"] = CLASS_A_WARNING
    assert "Korean wording is missing" in " ".join(pages(pdf.render(source))[0].split())
    with pytest.raises(InputError, match="fonts-nanum"):
        pdf.render(source, "ko")
    with pytest.raises(InputError, match="fonts-nanum"):
        pdf.render(named(source, "모뎀"), "en")


def test_a_missing_extra_is_a_message(source, monkeypatch):
    monkeypatch.setitem(sys.modules, "typst", None)
    with pytest.raises(InputError, match=r"emcsite\[pdf\]"):
        pdf.render(source)


def test_every_sentence_keeps_its_figures_in_korean():
    for english, korean in CATALOGUE.items():
        figures = [f"{n}7.5" for n in range(english.count("{}"))]
        given, wanted = (each.format(*figures) if figures else each for each in (english, korean))
        assert Language("ko")(given) == wanted
        assert all(figure in wanted for figure in figures)
