"""What a header says of overload, times, filters and modes, and what that does to the verdict."""

import openpyxl
import pytest

from controller.errors import InputError
from controller.formats.traces import read_traces
from controller.station.imports import evaluate_files
from tests.formats.exports import codes, evaluated, export, saved

MAINS = {"start_hz": 1e6, "step_hz": 4.5e3}


@pytest.mark.parametrize(
    ("line", "code"),
    [
        *(
            (line, "overload")
            for line in (
                "% OverRange Flag=1",
                "Overload;YES;",
                "Overload (0/1): 1",
                "Overload check: failed",
                "Overload: over the input limit",
                "IF Overload: detected",
                "# Status: OVLD",
                "*** ADC over range ***",
                "RF_OVERLOAD=true",
                "Übersteuerung;Ja",
                "과부하: 있음",
                "IF overload: no, RF overload: yes",
            )
        ),
        ("Meas Uncal;TRUE;", "uncalibrated"),
        ("! UNCAL", "uncalibrated"),
        ("Trace Math;Trace1-Trace2", "uncalibrated"),
    ],
)
@pytest.mark.parametrize("top_db", [10, 50])
def test_a_warning_allows_neither_a_pass_nor_a_fail(tmp_path, line, code, top_db):
    result = evaluated(tmp_path, export(line, {5: top_db}, detector="QP"))
    assert (result["verdict"], codes(result)) == ("inconclusive", {code})


@pytest.mark.parametrize(
    "line",
    [
        "% OverRange Flag=0",
        "Overload;OFF;",
        "Overload:",
        "Status: no overload",
        "Overload detection;ON;",
        "EUT: overload relay",
        "Uncal;false",
        "Trace Math;Off",
        "Smoothing;OFF",
        "Measurement time: 2024-01-02 10:00",
        "Sweep Time;Auto",
        "VBW;10;Hz\nVBW Enable;false",
        "Impedance;50",
        "RF Coupling;AC",
    ],
)
def test_a_harmless_line_changes_nothing(tmp_path, line):
    assert evaluated(tmp_path, export(line, detector="QP"))["verdict"] == "pass"


@pytest.mark.parametrize(
    ("heading", "quiet", "raised"),
    [
        (";Overload", ";0", ";1"),
        (";OVLD", ";no", ";yes"),
        (";Status", ";OK", ";OVLD"),
        ("", "", ";Overload"),
    ],
)
def test_an_overload_may_be_marked_in_one_row(tmp_path, heading, quiet, raised):
    def table(mark):
        return f"f (MHz);QP (dBuV/m){heading}\n100;9{quiet}\n100.05;9{mark}\n100.1;9{quiet}\n"

    assert evaluated(tmp_path, table(quiet))["verdict"] == "pass"
    assert codes(evaluated(tmp_path, table(raised))) == {"overload"}


@pytest.mark.parametrize("line", ["Overload: yes", "VBW: 10 Hz"])
def test_a_footer_and_a_workbooks_other_sheet_count_too(tmp_path, line):
    assert evaluated(tmp_path, f"{export()}{line}\n")["verdict"] == "inconclusive"
    book = openpyxl.Workbook()
    for row in export().splitlines():
        book.active.append(row.split(";"))
    book.save(tmp_path / "t.xlsx")
    assert evaluate_files([tmp_path / "t.xlsx"], "ks-x-3141-b")[0]["verdict"] == "pass"
    book.create_sheet("Settings").append(line.split(": "))
    book.save(tmp_path / "t.xlsx")
    assert evaluate_files([tmp_path / "t.xlsx"], "ks-x-3141-b")[0]["verdict"] == "inconclusive"


# Table 1 in band C: 40 s of quasi-peak or 2 ms of peak for 2 MHz, so 1 s or 50 µs for 50 kHz.
@pytest.mark.parametrize(
    ("detector", "enough", "too_little"),
    [
        ("QP", "SWT;40;s", "SWT;39;s"),
        ("QP", "Sweep Time (ms): 40000", "Sweep Time (ms): 400"),
        ("QP", "Scan time = 1 min", "Scan time = 600 msec"),
        ("QP", "Meas Time;1,0;s", "Meas Time;0,9;s"),
        ("QP", "% Dwell Time=1000ms", "% Dwell Time=100ms"),
        ("QP", "SWT;40;s\nSpan;2;MHz", "SWT;40;s\nSpan;20;MHz"),
        ("QP", "Trace Mode;MAX HOLD\nSWT;40;s", "Trace Mode;MAX HOLD\nSWT;4;s"),
        ("Peak", "RBW 120 kHz, SWT 2 ms", "RBW 120 kHz, SWT 1.9 ms"),
        ("Peak", "Meas Time: 50 µs", "Meas Time: 40 µs"),
        ("Peak", "Trace Mode;MAX HOLD\nSWT;1;ms", "Trace Mode;CLR/WRITE\nSWT;1;ms"),
        (
            "Peak",
            "Trace Mode;MAX HOLD\nSWT;1;ms\nSweep Count;2",
            "Trace Mode;MAX HOLD\nSWT;1;ms\nSweep Count;1",
        ),
        # Equation 1: 2 MHz / (120 kHz)² is 139 µs, which an FFT need not take.
        (
            "Peak",
            "Trace Mode;MAX HOLD\nSWT;100;us\nSweep Type;FFT",
            "Trace Mode;MAX HOLD\nSWT;100;us",
        ),
        ("Peak", "VBW;100000;Hz", "VBW;30000;Hz"),
        ("QP", "Video BW: 1M", "Video BW: 1k"),
        ("Peak", "RBW: 120 kHz  VBW: 300 kHz", "RBW: 120 kHz  VBW: 300 Hz"),
        ("Peak", "Trace Mode;MAX HOLD", "Trace Mode;MIN HOLD"),
        ("QP", "Trace Type;Clear Write", "Trace Type;Average"),
        ("Peak", "Video Averaging: Off", "Video Averaging: On"),
        ("Peak", "Smoothing;0", "Smoothing;ON"),
        ("Peak", "Gate;OFF", "Gate;ON"),
        ("Peak", "Input Impedance;50;Ohm", "Input Impedance;75;Ohm"),
    ],
)
def test_a_trace_that_may_read_low_proves_nothing(tmp_path, detector, enough, too_little):
    assert evaluated(tmp_path, export(enough, detector=detector))["verdict"] == "pass"
    assert codes(evaluated(tmp_path, export(too_little, detector=detector))) == {"unproven"}


# Band B on steps of 4.5 kHz: Table D.1's 0.9 MHz/s is 5 ms, and Table D.2's 172 s/MHz is 774 ms.
@pytest.mark.parametrize(
    ("detector", "line", "verdict"),
    [
        ("Average", "Meas Time;5;ms\nVBW;100;Hz", "pass"),
        ("Average", "Meas Time;4;ms", "inconclusive"),
        ("CISPR AV", "Meas Time;780;ms", "pass"),
        ("CISPR AV", "Meas Time;700;ms", "inconclusive"),
        # Equation D.1: 180 kHz / (9 kHz · 10 Hz) is 2 s.
        ("Average", "SWT;2;s\nVBW;10;Hz", "pass"),
        ("Average", "SWT;1;s\nVBW;10;Hz", "inconclusive"),
        ("Average", "RF Coupling;AC", "inconclusive"),
    ],
)
def test_an_average_clears_a_peak_only_if_it_was_taken_well(tmp_path, detector, line, verdict):
    peak, average = export(tops={9: 50}, **MAINS), export(line, detector=detector, **MAINS)
    assert evaluated(tmp_path, peak, average, limit="cispr22-b-mains")["verdict"] == verdict


@pytest.mark.parametrize("line", ["SWT;10;ms", "VBW;10;Hz", "Trace Mode;AVERAGE"])
def test_a_low_quasi_peak_cannot_overrule_a_peak_but_can_fail(tmp_path, line):
    low = export(line, detector="QP")
    assert evaluated(tmp_path, export(tops={9: 40}), low)["verdict"] == "inconclusive"
    assert evaluated(tmp_path, export(), low)["verdict"] == "pass"
    assert evaluated(tmp_path, export(line, {9: 31}, detector="QP"))["verdict"] == "fail"


@pytest.mark.parametrize("mode", ["AVERAGE", "MIN HOLD"])
def test_peaks_that_were_averaged_do_not_fail_a_quasi_peak_limit(tmp_path, mode):
    result = evaluated(tmp_path, export(f"Trace Mode;{mode}", {9: 35}))
    assert result["verdict"] == "inconclusive"


@pytest.mark.parametrize("line", ["SWT;1;ms", "VBW;10;Hz", "RBW;100;kHz"])
def test_one_polarization_does_not_make_up_for_the_other(tmp_path, line):
    assert evaluated(tmp_path, export(), export(line))["verdict"] == "inconclusive"


@pytest.mark.parametrize("line", ["Overload;1", "VBW;10;Hz", "Trace Mode;MIN HOLD"])
def test_an_ambient_that_may_read_low_is_refused(tmp_path, line):
    eut, ambient = saved(tmp_path, export(tops={9: 40}, detector="QP"), export(line))
    with pytest.raises(InputError, match=r"overload|same settings"):
        evaluate_files([eut], "ks-x-3141-b", ambient_paths=[ambient])


@pytest.mark.parametrize("unit", ["", " ms"])
@pytest.mark.parametrize(("time_ms", "verdict"), [(1000, "pass"), (100, "inconclusive")])
@pytest.mark.parametrize("side", ["Pol", "Comment"])
def test_each_row_may_state_its_time(tmp_path, side, time_ms, unit, verdict):
    rows = f"100,20,1000{unit},H\n100.05,20,{time_ms}{unit},V\n"
    text = f"Frequency (MHz),QP (dBuV/m),Meas. Time (ms),{side}\n{rows}"
    assert evaluated(tmp_path, text)["verdict"] == verdict


def test_a_columns_unit_may_stand_twice(tmp_path):
    text = "f (MHz),QP (dBuV),Meas. Time (ms),RBW (kHz)\n-,-,ms,-\n1,20,5,1 kHz\n"
    (trace,) = read_traces(*saved(tmp_path, text))
    assert (trace.acquisition.dwell_s, trace.rbw_hz) == (0.005, 1e3)


def test_a_bandwidth_that_no_instrument_has_is_refused(tmp_path):
    with pytest.raises(InputError, match="'1e-300' is not a frequency"):
        evaluated(tmp_path, export("RBW;1e-300"))


def test_each_scan_range_keeps_its_own_time(tmp_path):
    scans = "".join(
        f"Scan {n}:\nStart;{n}000000;Hz\nRBW;9000;Hz\nMeas Time;{time};s\n"
        for n, time in ((1, 0.001), (2, 1))
    )
    text = f"x-Unit;Hz;\ny-Unit;dBuV;\n{scans}Trace 1:\nValues;2;\n1000000;1;\n2000000;1;\n"
    assert [t.acquisition.dwell_s for t in read_traces(*saved(tmp_path, text))] == [0.001, 1]


def test_several_detectors_in_one_setting_name_none(tmp_path):
    with pytest.raises(InputError, match="--detector"):
        evaluated(tmp_path, export(detector="QP + AV"))


def test_an_offset_is_told(tmp_path):
    notes = evaluated(tmp_path, export("Ref Level Offset;-10;dB"))["notes"]
    assert any("level offset of '-10;dB'" in note for note in notes)


@pytest.mark.parametrize(
    ("name", "vbw_hz", "sweep_s", "dwell_s"),
    [
        ("agilent-n9340b-ambient.CSV", 10e3, 1.278503, None),
        ("anritsu-ms2721b.csv", 3, None, None),
        ("keysight-n9038a-all-traces.csv", 91e3, 0.0301333, None),
        ("rs-espi-30m-1g.txt", None, None, 0.05),
        ("rs-esrp-150k-30m-pk-av-qp.DAT", None, None, 0.001),
        ("rs-zvl-autopeak-9k-10m.DAT", 1e3, 110, None),
        ("siglent-ssa3021x.csv", 10e3, 2.352, None),
        ("tek-emc-1m-11m-spot-table.csv", 1e6, None, 0.0101261),
        ("tek-rsa-radiated-30m-300m.csv", None, None, None),
    ],
)
def test_real_headers(shared, name, vbw_hz, sweep_s, dwell_s):
    trace = read_traces(shared / "samples/traces" / name)[0]
    stated = trace.acquisition
    found_s = stated.sweep_s_per_hz and stated.sweep_s_per_hz * (trace.stop_hz - trace.start_hz)
    wanted = [each and pytest.approx(each, rel=1e-5) for each in (vbw_hz, sweep_s, dwell_s)]
    assert [stated.vbw_hz, found_s, stated.dwell_s] == wanted
    assert (stated.overload, trace.calibrated) == (None, True)
