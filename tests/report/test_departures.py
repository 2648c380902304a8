"""What every view says beside the verdict: departures, the class, its warning and the set-up."""

import copy
import io
import json

import openpyxl
import pytest
from rich.console import Console

from controller.report import html, pdf, sheets
from controller.report.plot import spectrum_svg
from controller.report.source import Source
from controller.report.terminal import print_result, print_runs
from controller.store.collected import Arrival, Collected
from controller.store.runs import Store
from hal.sim.scenarios import lobed_line, open_site
from tests.records import records_of
from tests.report.test_document import Page, pages, table_with
from tests.running import measure_whole

# KS X 3141 4.1.
WARNING = (
    "이 기기는 A급 제품입니다. 주거 환경에서 본 기기는 전파 간섭을 일으킬 수가 있으며, "
    "이러한 경우 사용자는 적절한 조치를 취할 필요가 있습니다."
)
DEPARTURE = {"code": "odd", "clause": "KS X 3141 9.9", "text": "The <b>EUT</b> lay on its side."}


@pytest.fixture(scope="module")
def measured():
    keys = {"limit": "ks-x-3141-a", "start": "120 MHz", "stop": "130 MHz"}
    record = {"cables": "=LAN, 3 m", "loop_height": "1.2 m"}
    return measure_whole(open_site([lobed_line(125e6, 30.0)]), setup_record=record, **keys)


@pytest.fixture
def source(measured):
    result, series = measured
    return Source(copy.deepcopy(result) | {"departures": [DEPARTURE]}, series)


def printed(show, value):
    console = Console(file=io.StringIO(), width=200)
    show(console, value)
    return console.file.getvalue()


def workbook_text(data):
    book = openpyxl.load_workbook(io.BytesIO(data))
    return " ".join(str(value) for sheet in book for row in sheet.values for value in row)


VIEWS = {
    "terminal": lambda source, _: printed(print_result, source.result),
    "plot": lambda source, _: " ".join(
        Page(spectrum_svg(source.result, source.series).encode()).texts
    ),
    "html": lambda source, lang: " ".join(Page(html.render(source, lang)).texts),
    "pdf": lambda source, lang: " ".join(pages(pdf.render(source, lang))),
    "csv": lambda source, lang: sheets.render_csv(source, lang).decode(),
    "xlsx": lambda source, lang: workbook_text(sheets.render_xlsx(source, lang)),
}


@pytest.mark.parametrize("lang", ["en", "ko"])
@pytest.mark.parametrize("view", VIEWS)
def test_each_view_has_the_departures_and_the_prescribed_warning(source, view, lang):
    text = "".join(VIEWS[view](source, lang).split())
    for wanted in (DEPARTURE["clause"], DEPARTURE["text"], WARNING):
        assert "".join(wanted.split()) in text


def test_a_partial_result_states_no_class_whatever_it_stored(source):
    source.result["details"] |= {"class_met": "A", "standard": "KS X 3141 class A"}
    drawn = spectrum_svg(source.result, source.series)
    for text in (drawn, VIEWS["terminal"](source, "en"), VIEWS["csv"](source, "en")):
        assert "no class is stated" in text
        assert "is met" not in text
    assert "in part, against KS X 3141 class A" in drawn
    assert "partial scope (odd)" in printed(print_runs, [source.result])


@pytest.mark.parametrize("scope", ["full", "partial"])
def test_a_result_without_departures_keeps_its_scope(source, scope):
    del source.result["departures"], source.result["setup"]["plan"]["setup_record"]
    source.result["scope"] = scope
    for text in (printed(print_runs, [source.result]), VIEWS["csv"](source, "en")):
        assert ("partial scope" in text) == (scope == "partial")
        assert "Departure" not in text


def test_the_set_up_record_shows_what_the_method_calls_for_and_nobody_gave(source):
    def entries():
        return {row["Item"].text: row["Entry"].text for row in table_with(source, "Entry")}

    assert (entries()["Cables"], entries()["Supply used"]) == ("=LAN, 3 m", "not recorded")
    assert entries()["Height of the loop's lower edge"] == "1.2 m"
    assert not {"Absorbers", "Height of the power line"} & set(entries())
    source.result["setup"]["plan"]["method"] = "above-1ghz"
    assert entries()["Absorbers"] == "not recorded"


def test_a_collector_keeps_departures_and_drops_a_result_with_broken_ones(source, tmp_path):
    with Store(tmp_path / "site") as site, Store(tmp_path / "all") as store:
        record = records_of(site, "demo", source.result, [])[-1]
        broken = json.loads(record.payload) | {"departures": [{"code": "odd"}]}
        tally = Collected(store).add([Arrival("demo", "result", json.dumps(broken).encode())])
        assert "departures.0.clause" in tally.dropped[0]
        Collected(store).add([record])
        assert store.result("last")["departures"] == [DEPARTURE]
