import pytest

from controller.errors import InputError
from controller.formats.traces import read_traces
from controller.station.imports import evaluate_files

X_SERIES = (
    "AllTrace\nNumber of Points,2\nRBW,9000\nTrace Type,Maxhold,Minhold,Clearwrite\n"
    "Detector,QuasiPeak,Peak,Normal\nTrace Name,Trace1,Trace2,Trace3\nX Axis Units,Hz\n"
    "Y Axis Units,dBm\nDATA\n1000000,-50,-70,-1000\n2000000,-40,-71,-1000\n"
)
N9340 = (
    "Start Freq\0,1000000\0,Stop Freq\0,2000000\0\nVBW\0,30\0,AUTO\0,RBW\0,9000\0,MAN\0\n"
    "Trace Data:(Unit:dBm)\0\nFrequency(Hz)\0,Trace1(VIEW)\0,\0\n1000000\0,-50\0,\0\n"
    "2000000\0,-40\0,\0\n"
)
FIELDFOX = (
    "! DATA Freq,SA Blank,SA Max Hold\n! FREQ UNIT Hz\n! DATA UNIT dBm\nBEGIN\n"
    "1000000,0,-50\n2000000,0,-40\nEND\n"
)
SIGLENT = (
    "Y Axis Unit,dBm\nNumber of Points,2\nTrace Name,Trace A\nTrace Type,Blank\n"
    "Trace Name,Trace B\nTrace Type,Max Hold\nTrace Detector,Pos Peak\nTrace Data\n"
    "1000000,-50\n2000000,-40\n"
)
RIGOL = (
    "Trace1,,,,Trace2,\nFreq,,Amp,,Freq,,Amp,,\n1000000,Hz,-50,dBm,1000000,Hz,-9,dBm,\n"
    "2000000,Hz,-40,dBm,2000000,Hz,-8,dBm,\n"
)
ANRITSU = (
    "<ANRITSU>\n# Begin TRACE A Setup\nUNITS=0.000000\nRBW=0.009\n# Begin TRACE A Data\n"
    "P_0=-50.0 , 1.000000 MHz\nP_1=-40.0 , 2.000000 MHz\n# Data Done\n"
)
SDR = (
    "2024-01-02, 10:00:00, 1000000, 3000000, 1000000.00, 8, -50, -40, -40\n"
    "2024-01-02, 10:00:01, 1000000, 3000000, 1000000.00, 8, -45, -60, -60\n"
)
FINALS = "Frequency (MHz),Peak (dBuV/m),QP (dBuV/m),Height (cm),Pol\n"


@pytest.fixture
def write(tmp_path):
    def save(text, name="scan.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "count"),
    [(X_SERIES, 2), (N9340, 1), (FIELDFOX, 1), (SIGLENT, 1), (RIGOL, 2), (ANRITSU, 1), (SDR, 2)],
)
def test_each_layout_gives_its_traces_without_the_blank_ones(write, text, count, encoding):
    traces = read_traces(write(text, encoding=encoding))
    assert len(traces) == count
    assert list(traces[0].frequency_hz) == [1e6, 2e6]
    assert (list(traces[0].level_db), traces[0].unit) == ([-50, -40], "dBm")


@pytest.mark.parametrize("text", [X_SERIES, N9340, FIELDFOX, SIGLENT, ANRITSU])
def test_a_file_that_lost_its_last_line_is_refused(write, text):
    with pytest.raises(InputError, match=r"line \d+.*cut off"):
        read_traces(write("".join(text.splitlines(keepends=True)[:-1])))


@pytest.mark.parametrize("text", [X_SERIES, N9340, ANRITSU])
def test_the_bandwidth_is_read(write, text):
    assert read_traces(write(text))[0].rbw_hz == pytest.approx(9e3)


def test_each_x_series_trace_has_its_own_detector(write):
    found = [(t.detector, t.acquisition.lowering) for t in read_traces(write(X_SERIES))]
    assert found == [("qp", ()), ("peak", ("the trace mode 'Minhold'",))]


def test_a_tinysa_table_needs_its_units_and_a_column(write):
    path = write("1000000,-50.5,-70.5\n2000000,-40.5,-71.5\n2000000,-41.5,-72.5\n")
    with pytest.raises(InputError, match="--column"):
        read_traces(path, freq_unit="Hz", unit="dBm")
    (trace,) = read_traces(path, freq_unit="Hz", unit="dBm", column="3")
    assert list(trace.level_db) == [-70.5, -71.5, -72.5]


@pytest.mark.parametrize("text", [SDR, SDR.replace("-", "").replace("20240102", "2024-01-02")])
def test_uncalibrated_levels_neither_pass_nor_fail(write, text):
    result, _ = evaluate_files([write(text)], "cispr22-b-mains", unit="dBuV", gapless=True)
    assert result["verdict"] == "inconclusive"
    assert {emission["code"] for emission in result["emissions"]} == {"uncalibrated"}


# Class B at 10 m is 30 dBuV/m up to 230 MHz, and 37 above.
@pytest.mark.parametrize(
    ("rows", "verdict"),
    [
        ("400,41,36,100,H\n50,35,29,150,V\n120,20,---,100,V\n", "pass"),
        ("400,41,36,100,H\n50,35,30.1,150,V\n", "fail"),
        ("400,41,36,100,H\n120,31,---,100,V\n50,35,29,150,V\n", "inconclusive"),
        ("50,35,---,100,H\n50,35,29,150,V\n", "inconclusive"),
    ],
)
def test_finals_are_judged_row_by_row(write, rows, verdict):
    result, _ = evaluate_files([write(FINALS + rows)], "ks-x-3141-b")
    assert result["verdict"] == verdict


@pytest.mark.parametrize(("row", "verdict"), [("", "pass"), ("3.3,20,AV,26\n", "inconclusive")])
def test_a_row_may_name_its_detector(write, row, verdict):
    text = "Frequency (MHz),Level (dBuV),Detector,Margin\n1,50,QP,6\n1,40,AV,6\n7,30,QP,30\n"
    result, _ = evaluate_files([write(text + row)], "cispr22-b-mains")
    assert result["verdict"] == verdict


def test_finals_do_not_excuse_a_coarse_sweep(write):
    sweep = write("Frequency (MHz),Peak (dBuV/m)\n50,29\n51,29\n52,29\n", "sweep.csv")
    result, _ = evaluate_files(
        [sweep, write(FINALS + "50,29,20,1,V\n52,29,20,1,V\n")], "ks-x-3141-b"
    )
    assert result["verdict"] == "inconclusive"


def test_column_and_polarization_reach_their_files(write):
    scan = write("Frequency (MHz),Raw (dBuV),Net (dBuV)\n50,1,15\n50.05,1,15\n")
    factors = write("Frequency (MHz),H_AF (dB/m),V_AF (dB/m)\n30,10,12\n90,10,12\n", "af.csv")

    def level_db(*columns, **options):
        tables = [("antenna-factor", factors)]
        result, _ = evaluate_files(
            [scan], "ks-x-3141-b", transducers=tables, detector="qp", columns=columns, **options
        )
        return result["emissions"][0]["level_db"]

    assert level_db("net", polarization="vertical") == 27
    assert level_db("scan.csv=2", "af.csv=H_AF") == 11
    with pytest.raises(InputError, match="chooses nothing"):
        level_db("net", "gross", polarization="vertical")


@pytest.mark.parametrize(("side", "finals"), [("Margin (dB)", False), ("Height (m)", True)])
def test_even_steps_are_a_sweep_unless_each_row_has_a_position(write, side, finals):
    rows = "".join(f"{50 * n},20,2\n" for n in range(1, 6))
    (trace,) = read_traces(write(f"Frequency (MHz),QP (dBuV/m),{side}\n{rows}"))
    assert trace.finals == finals
