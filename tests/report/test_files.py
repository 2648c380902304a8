"""Reports as files: the command, the lab's table, and what spreadsheets are given."""

import base64
import copy
import csv
import io
import json
import math
import zipfile

import openpyxl
import pytest

from controller.errors import InputError
from controller.report import sheets
from controller.report.files import stored_source, write_report
from controller.report.source import Source
from controller.station.anew import stored_anew
from controller.station.demo.site import simulated_site
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.collected import Collected
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.scenarios import lobed_line, open_site
from tests.oversized import png
from tests.records import records_of
from tests.running import emcsite, emcsite_json, plan

PIXEL = base64.b64decode(
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
)
NAMES = ["=1+1", "<script>alert(1)</script>", '#include "x"', "@SUM(A1)", "#N/A", "전력선 모뎀"]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """One run, with a line 5 dB over class B and 5 dB under class A."""
    folder = tmp_path_factory.mktemp("data")
    (folder / "logo.png").write_bytes(PIXEL)
    lab = {"name": "Daejeon EMC", "logo": str(folder / "logo.png")}
    lab["signatories"] = [{"name": "A. Kim", "role": "Engineer"}]
    site = simulated_site(open_site([lobed_line(125e6, 35.0)]), None, None, lab=lab)
    with Store(folder) as store:
        run_virtual(Run(site, plan(stop="140 MHz")).execute(Ledger(store, "demo")))
    return folder


@pytest.fixture(scope="module")
def source(data):
    with Store(data) as store:
        return stored_source(store, "last")


def named(source, name):
    result = copy.deepcopy(source.result)
    result["setup"]["plan"]["eut"]["name"] = name
    return Source(result, [])


def csv_cells(source, lang="en"):
    data = sheets.render_csv(source, lang)
    assert data.startswith(b"\xef\xbb\xbf")
    return [cell for row in csv.reader(io.StringIO(data.decode("utf-8-sig"))) for cell in row]


def xlsx_cells(data):
    book = openpyxl.load_workbook(io.BytesIO(data))
    return [cell for sheet in book for row in sheet for cell in row if cell.value is not None]


def test_the_lab_and_its_logo_are_kept_with_the_run(source):
    assert (source.logo, source.photos) == (PIXEL, [])
    assert {"Daejeon EMC", "A. Kim", "Engineer"} <= set(csv_cells(source))


def test_a_logo_that_is_no_picture_is_refused(tmp_path):
    (tmp_path / "logo.png").write_text("<svg/>")
    for name, message in (
        ("logo.png", "neither JPEG nor PNG"),
        ("gone.png", "no such file"),
    ):
        with pytest.raises(InputError, match=f"lab.logo.*{message}"):
            simulated_site(
                open_site([]), None, None, lab={"name": "L", "logo": str(tmp_path / name)}
            )


@pytest.mark.parametrize(
    ("logo", "why"),
    [(PIXEL[:-20], "cut off"), (png(40_000, 40_000, depth=1, rows=1), "210 megapixels")],
    ids=["cut off", "too large"],
)
def test_a_site_runs_without_a_logo_that_cannot_be_shown(tmp_path, caplog, logo, why):
    (tmp_path / "logo.png").write_bytes(logo)
    lab = {"name": "L", "logo": str(tmp_path / "logo.png")}
    assert simulated_site(open_site([]), None, None, lab=lab).logo is None
    assert why in caplog.text.partition("left out of the reports")[2]


@pytest.mark.parametrize("name", NAMES)
def test_a_name_stays_text(source, name):
    data = sheets.render_xlsx(named(source, name), "ko")
    assert {cell.data_type for cell in xlsx_cells(data) if cell.value == name} == {"s"}
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        assert not any(b"<f>" in book.read(each) for each in book.namelist())
    assert (f"'{name}" if name[0] in "=@" else name) in csv_cells(named(source, name), "ko")


def test_no_separator_or_space_lets_a_formula_into_a_csv(source):
    assert "' =1;'+2\n'-3" in csv_cells(named(source, " =1;+2\n-3"))


def test_nul_and_nan_are_left_out(source):
    odd = named(source, "a\0b")
    odd.result["emissions"][0]["height_m"] = math.nan
    in_xlsx = [cell.value for cell in xlsx_cells(sheets.render_xlsx(odd, "en"))]
    for cells in (csv_cells(odd), in_xlsx):
        assert "a b" in cells
        assert "nan" not in [str(each).lower() for each in cells]


def test_numbers_stay_numbers_and_every_sheet_says_simulated(source):
    data, margin_db = sheets.render_xlsx(source, "en"), source.result["emissions"][0]["margin_db"]
    assert margin_db == pytest.approx(-5, abs=0.5)
    assert margin_db in [cell.value for cell in xlsx_cells(data)]
    assert str(margin_db) in csv_cells(source)
    for sheet in openpyxl.load_workbook(io.BytesIO(data)):
        assert any("SIMULATED" in str(cell.value) for cell in sheet["A"][:3])


def test_a_failed_write_leaves_nothing_behind(source, tmp_path):
    (tmp_path / "taken.json").mkdir()
    with pytest.raises(InputError, match="could not be written"):
        write_report(source, tmp_path / "taken.json")
    assert [each.name for each in tmp_path.iterdir()] == ["taken.json"]


def test_judging_anew_says_so_and_changes_nothing(data, source, tmp_path):
    anew = ("last", "--data", data, "--limit", "ks-x-3141-a")
    assert emcsite_json("report", *anew, "--output", tmp_path / "r.json")["verdict"] == "pass"
    assert (
        json.loads((tmp_path / "r.json").read_text())["judged_anew"]["original_verdict"] == "fail"
    )
    assert "JUDGED ANEW" in " ".join(emcsite("show", *anew).stdout.split())
    with Store(data) as store:
        assert store.results() == [source.result]


@pytest.mark.parametrize("lost", [None, 3, -1])
def test_a_collector_reports_but_judges_anew_only_with_every_spectrum(source, tmp_path, lost):
    with Store(tmp_path / "site") as site, Store(tmp_path / "all") as store:
        arrivals = records_of(site, "north", source.result, source.series)
        if lost is not None:
            arrivals.remove([each for each in arrivals if each.kind == "trace"][lost])
        Collected(store).add(arrivals)
        write_report(stored_source(store, "last"), tmp_path / "r.html")
        assert source.result["run_id"] in (tmp_path / "r.html").read_text("utf-8")
        if lost is None:
            assert stored_anew(store, "last", "ks-x-3141-a")[0]["verdict"] == "pass"
        else:
            with pytest.raises(InputError, match="Some spectra"):
                stored_anew(store, "last", "ks-x-3141-a")


def test_evaluate_writes_a_report_but_not_over_its_trace(tmp_path):
    trace = tmp_path / "t.csv"
    trace.write_text("Frequency (MHz),Level (dBuV/m)\n100,10\n100.05,35\n100.1,10\n")
    command = ("evaluate", trace, "--limit", "ks-x-3141-b", "--detector", "qp", "--report")
    assert emcsite_json(*command, tmp_path / "r.csv", status=1)["verdict"] == "fail"
    assert "-5.0" in (tmp_path / "r.csv").read_text("utf-8-sig")
    for bad in (trace, tmp_path / "r.doc"):
        assert emcsite(*command, bad).returncode == 2
    assert trace.read_text().startswith("Frequency")
