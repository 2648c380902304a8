"""No column of levels is dropped unseen. In every table, 50 dB fails and 20 dB passes."""

import openpyxl
import pytest

from controller.errors import InputError
from controller.formats.traces import read_traces
from tests.formats.exports import evaluated, saved

OPTIONS = {"detector": "qp", "unit": "dBuV/m"}
SPOTS = (
    "EMC-EMI 1\n[Parameters]\nRBW,,120000,Hz,\n[Trace Parameters]\nScan1\n"
    "Trace Description,Scan1 CISPR +Pk,\nSpot Dwell Time,2,s\nspotdetector1 Enabled,true,\n"
    "Detector Type,QuasiPeak,\n[Results]\n"
    ",Range,Freq Abs,,Scan Detector 1 Ampl,,Spot Detector 1 Ampl,,\n"
    "1,C,100000000,Hz,20,dBuV/m,{spot},dBuV/m,\n2,C,100050000,Hz,20,dBuV/m,--,dBuV/m,\n"
    "[Traces]\n[Trace]\nScan1 ,,dBuV/m\nNumberPoints,2\nXUnits,Hz\n100000000,20\n100050000,20\n"
)


def table(headings, cells="20;50"):
    return f"Frequency (MHz);{headings}\n100;{cells}\n100.05;{cells}\n"


@pytest.mark.parametrize(
    ("raw", "corrected"),
    [
        ("Magnitude original", "Magnitude with Transducer"),
        ("Raw (dBuV)", "Corrected (dBuV/m)"),
        ("Level", "Level incl. AF"),
        ("Uncorrected level", "Corrected level"),
        ("Reading (dBuV)", "Result (dBuV/m)"),
        ("QP without correction", "QP after correction"),
        ("보정 전", "보정 후"),
    ],
)
def test_the_corrected_column_is_judged_and_the_raw_one_named(tmp_path, raw, corrected):
    for text in (table(f"{raw};{corrected}"), table(f"{corrected};{raw}", "50;20")):
        result = evaluated(tmp_path, text, **OPTIONS)
        assert (result["verdict"], result["emissions"][0]["level_db"]) == ("fail", 50)
        assert any("Not judged" in note and raw in note for note in result["notes"])


@pytest.mark.parametrize("choice", ["2", "Raw", "scan0.csv=2"])
def test_the_raw_column_can_be_asked_for(tmp_path, choice):
    result = evaluated(tmp_path, table("Raw;Corrected"), columns=[choice], **OPTIONS)
    assert result["emissions"][0]["level_db"] == 20


def test_each_detector_has_its_corrected_column(tmp_path):
    text = table("Peak raw;QP raw;Peak corrected;QP corrected", "1;2;3;4")
    found = read_traces(*saved(tmp_path, text), unit="dBuV/m")
    assert [(t.detector, t.level_db[0]) for t in found] == [("peak", 3), ("qp", 4)]


@pytest.mark.parametrize(
    "headings",
    [
        "L;N",
        "Neutral;Phase",
        "Common mode;Differential mode",
        "Level;Level with limiter",
        "Level;Level (limit B)",
        "Level;Max over time",
        "Level;Pol V",
        "Level;Height 2 m",
        "Level;RBW 120k",
        "QP;QP",
        "Level without cable;Level with cable",
        "Corrected H;Raw V",
        "L1 with transducer;N",
        "Level with transducer H;Level V",
        "QP raw;Peak corrected",
        "Reading;Correction (dB)",
    ],
)
def test_a_column_in_doubt_is_asked_about(tmp_path, headings):
    with pytest.raises(InputError, match=r"column 2.*column 3.*--column"):
        evaluated(tmp_path, table(headings), **OPTIONS)


@pytest.mark.parametrize(
    "side",
    ["Limit (dBuV/m)", "Corr. (dB)", "Antenna height (cm)", "Azimuth (deg)", "Phase (deg)", "No."],
)
def test_a_column_of_something_else_is_only_named(tmp_path, side):
    result = evaluated(tmp_path, table(f"Level;{side}"), **OPTIONS)
    assert result["verdict"] == "pass"
    assert any(f"column 3 ({side!r})" in note for note in result["notes"])


def test_a_column_that_repeats_another_counts_once(tmp_path):
    assert len(read_traces(*saved(tmp_path, table("QP;QP", "20;20")), unit="dBuV")) == 1


def test_levels_that_cannot_be_read_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"'50\*' in column 3"):
        evaluated(tmp_path, table("Peak;QP", "20;50*"), **OPTIONS)


def test_a_table_whose_rows_start_with_text_is_no_footer(tmp_path):
    labelled = "\n\nEnd\n{};Frequency (MHz);QP\nL1;100;50\n"
    with pytest.raises(InputError, match="start with text"):
        evaluated(tmp_path, table("Level", "20") + labelled.format("Line"), **OPTIONS)
    markers = evaluated(tmp_path, table("Level", "20") + labelled.format("Marker"), **OPTIONS)
    assert markers["verdict"] == "pass"


def test_nor_is_it_a_sheet_of_remarks(tmp_path):
    book = openpyxl.Workbook()
    for row in (("Frequency (MHz)", "QP (dBuV/m)"), (100, 20), (100.05, 20)):
        book.active.append(row)
    finals = book.create_sheet("Finals")
    for row in (("Pol", "Frequency (MHz)", "QP (dBuV/m)"), ("V", 100, 50)):
        finals.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=r"sheet 'Finals', row 2.*start with text"):
        read_traces(tmp_path / "t.xlsx")


@pytest.mark.parametrize(("spot", "verdict"), [("50", "fail"), ("19", "pass"), ("--", "pass")])
def test_tektronix_spots_are_final_readings(tmp_path, spot, verdict):
    assert evaluated(tmp_path, SPOTS.format(spot=spot))["verdict"] == verdict


def test_a_table_behind_a_blank_trace_is_not_blank(tmp_path):
    text = (
        "x-Unit;Hz;\ny-Unit;dBuV;\nTrace 1:\nValues;1;\n1000000;20;\nTrace 2:\nTrace Mode;BLANK;\n"
        "Trace 1 FINAL:\nTrace Mode;CLR/WRITE;\nValues;1;\n1000000;50;\n"
    )
    assert [t.level_db[0] for t in read_traces(*saved(tmp_path, text))] == [20, 50]


def test_every_trace_of_an_emi_scan_is_read(tmp_path):
    text = (
        "Trace\nY Axis Unit,dBuV\n\nStart Frequency, Stop Frequency, RBW, Scan Points\n"
        "1000000,1004500,9000,2\n\nDATA\nTrace,1\nDetector,Peak\n1000000,20\n1004500,20\n"
        "Trace,2\nDetector,Quasi Peak\n1000000,50\n1004500,50\n"
    )
    found = [(t.detector, t.rbw_hz, t.level_db[0]) for t in read_traces(*saved(tmp_path, text))]
    assert found == [("peak", 9e3, 20), ("qp", 9e3, 50)]
    with pytest.raises(InputError, match="cut off"):
        read_traces(*saved(tmp_path, text.removesuffix("1004500,50\n")))
