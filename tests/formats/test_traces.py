import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.formats.traces import read_traces

HEAD = "Frequency (MHz),Level (dBuV)\n"
RS = (
    "Type;ESR;\nx-Unit;Hz;\ny-Unit;dBµV;\nScan 1:\nStart;9000;Hz\nRBW;200;Hz\n{scan}"
    "TRACE 1:\nTrace Mode;{mode};\nDetector;{detector};\nValues;3;\n"
    "9000;1,5;\n150000;2,5;\n200000;3,5;\nTRACE 2:\nTrace Mode;BLANK;\n"
)
TEK = (
    "Spectrum,1/2/2025\n[Parameters]\nResolution Bandwidth,120000,Hz\n[Trace Parameters]\nTrace 1\n"
    "Function,MaxHold,\nDetection,CISPRQPk,\n[Traces]\n[Trace]\nTrace 1,,dBuVPerMeter,-1,-1\n"
    "NumberPoints,2\nXStart,30000000,Hz\nXStop,40000000,Hz\n20.5,30000000\n21.5,40000000\n"
)


def rs(mode="CLR/WRITE", detector="MAX PEAK", scan=""):
    return RS.format(mode=mode, detector=detector, scan=scan)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "scan.csv"

    def read(text, **options):
        path.write_text(text, encoding="utf-8")
        return read_traces(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "0.45,40.5\n1200,-3",
        HEAD + "1200,-3\n\n,\n0.45,40.5\nEnd of data\n",
        HEAD + '"0,45","40,5"\n"1.200,0",-3\n',
        "sep=;\n3 m site\n21-Nov-13;\nFrequenz [kHz];Pegel [dB(µV)]\n450;40,5;\n1.200.000;-3;\n",
        "주파수\t레벨\n㎒\tDBΜV\n\n0,45\t40,5\n1200\t−3\n",
        "# Freq in MHz Level in dBuV\n 0.45   40.5\n 1200   -3\n",
        "Freq Level\n[Hz] [dBuV]\n----\n4,5E+05 40,5\n1,2E+09 -3\n",
        "450 kHz,40.5 dBuV\n1.2 GHz,-3 dBµV\n",
        "No.,Limit (dBuV),Level (dBuV),Freq (MHz),Margin (dB)\n1,56,40.5,0.45,15.5\n2,,-3,1200,\n",
        ",Freq (MHz),Level (dBuV),Note\n0,0.45,40.5,clock\n1,1200,-3\n",
        "Frequency Unit,MHz\nY Axis Unit,dBuV\n0.45,40.5\n1200,-3\n",
    ],
)
def test_forms_of_one_table(read, text):
    (trace,) = read(text)
    assert trace.frequency_hz.tolist() == [450e3, 1.2e9]
    assert trace.level_db.tolist() == [40.5, -3]
    assert (trace.name, trace.unit) == ("scan.csv", "dBuV")
    assert (trace.detector, trace.rbw_hz) == (None, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n", "line 1.*--freq-unit.*--unit"),
        ("f (MHz),Level (dB)\n1,2\n", "line 2.*--unit"),
        *[
            (f"f (MHz),Level ({unit})\n1,2\n", "not a level that can be judged")
            for unit in ("dBm/Hz", "dBmV", "dBuV/MHz", "mV", "dB/m", "dB(mV)")
        ],
        *[
            (HEAD + "".join([*["1,2\n", "2,3\n"][:at], f"{row}\n", *["5,2\n"] * (2 - at)]), line)
            for row in (
                "3,x",
                "3,nan",
                "3,inf",
                "3,1e999",
                "3,",
                "3",
                "NaN,4",
                "nan,nan",
                ",4",
                "3,4,5",
            )
            for at, line in enumerate(("line 2", "line 3", "line 4"))
        ],
        (HEAD + "about 1,2\n3,4\n", "line 2.*about 1"),
        (HEAD + "1,2\nthree,4\n", "line 3.*three"),
        (HEAD + "30 000,45\n", "line 2.*columns or thousands"),
        (HEAD + "1,2\noverload\n3,4\n4,5\n", "line 3.*overload"),
        (HEAD + "1,2\n3,4\n2,5\n4,5\n", "line 4.*out of order"),
        (HEAD + "1,2\n3,9.91e37\n", "line 3.*no measured level"),
        (HEAD + "1,5,2,5\n3,5,4,5\n", "columns, decimals or thousands"),
        ("f (MHz);Level (dBuV)\n1,000;2\n2,000;3\n", "line 2.*'1,000' could be 1 or 1000"),
        ("f (MHz),A (dBuV),B (dBuV)\n1,2,3\n", "could each be the level"),
        ("f (MHz),QP limit (dBuV)\n1,2\n", "no column holds levels"),
        (
            "f (MHz),Level (dBuV),Detector\n1,2,AV\n2,2,AV\n3,2,AV\n4,2,AV\n",
            "a detector for each row",
        ),
        ("# MHz S DB R 50\n1 2 3\n", "Touchstone"),
        ("", "holds no table"),
        (rs().replace("200000;3,5;\n", ""), "line 10: 3 points are declared, but 2.*cut off"),
        (rs().replace("BLANK", "VIEW"), "line 14.*cut off"),
        (rs().replace("150000;", "oops;"), "line 12"),
        (TEK.removesuffix("21.5,40000000\n"), "line 11.*cut off"),
        pytest.param(HEAD + "1," * 2001, "line 2 is longer", id="long line"),
        pytest.param("\n" * 2_000_001, "2,000,000 lines", id="many lines"),
        pytest.param("x\n" * 5001, "5,000 lines", id="much text"),
        pytest.param("1,2\nx\n" * 101, "100 tables", id="many tables"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=f"scan.csv.*{message}"):
        read(text)


def test_options_fill_in_but_never_overrule(read):
    (trace,) = read("1,2\n3,4\n", freq_unit="mhz", unit="dBµV/m")
    assert (trace.stop_hz, trace.unit) == (3e6, "dBuV/m")
    for options in ({"unit": "dBm"}, {"freq_unit": "Hz"}, {"unit": "x"}, {"freq_unit": "x"}):
        with pytest.raises(InputError, match=r"--(freq-)?unit (says|'x' is unknown)"):
            read(HEAD + "1,2\n", **options)


def test_a_column_for_each_detector(read):
    peak, qp, average = read(
        "Freq,Peak,Quasi-Peak,Avg,QP Limit\nMHz,dBuV,dBuV,dBuV,dBuV\n1,9,8,7,6"
    )
    assert [(t.detector, *t.level_db) for t in (peak, qp)] == [("peak", 9), ("qp", 8)]
    assert (average.name, average.detector) == ("scan.csv (Avg)", "av")
    assert "taken as CISPR's" in average.notes[0]


@pytest.mark.parametrize(
    ("mode", "detector", "expected"),
    [
        ("MAX HOLD", "MAX PEAK", "peak"),
        ("MIN HOLD", "AVERAGE", "min"),
        ("VIEW", "MIN PEAK", "min"),
        ("VIEW", "QUASIPEAK", "qp"),
        ("VIEW", "CISPR AVERAGE", "av"),
        ("VIEW", "RMS AVERAGE", "rms"),
        ("AVERAGE", "SAMPLE", "sample"),
        ("AVERAGE;\nAverage Type;Log", "AVERAGE", "log-av"),
        ("VIEW", "NORMAL", "sample"),
    ],
)
def test_stated_detectors(read, mode, detector, expected):
    (trace,) = read(rs(mode, detector))
    assert (trace.detector, trace.rbw_hz, *trace.level_db) == (expected, 200, 1.5, 2.5, 3.5)


def test_scan_ranges_keep_their_own_bandwidths(read):
    traces = read(rs(scan="Scan 2:\nStart;150000;Hz\nRBW;9000;Hz\n"))
    assert [(t.rbw_hz, *t.frequency_hz) for t in traces] == [(200, 9e3), (9e3, 150e3, 200e3)]


def test_tektronix_puts_the_level_first(read):
    (trace,) = read(TEK)
    assert (*trace.frequency_hz, *trace.level_db) == (30e6, 40e6, 20.5, 21.5)
    assert (trace.unit, trace.detector, trace.rbw_hz) == ("dBuV/m", "qp", 120e3)


def test_a_bad_cell_deep_in_a_long_file_is_named(read):
    rows = [f"{n},1.5" for n in range(12_000)]
    rows[11_111] = "11111,l.5"
    with pytest.raises(InputError, match=r"line 11113: 'l\.5'"):
        read(HEAD + "\n".join(rows))


@given(
    st.dictionaries(st.integers(1, 10**10), st.integers(-15000, 15000), min_size=1, max_size=20),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    st.booleans(),
)
def test_round_trip(read, points, marks, falling):
    rows = [
        f"{hz / 1e6:.6f}:{level / 100:.2f}" for hz, level in sorted(points.items(), reverse=falling)
    ]
    text = "\n".join(["f[MHz]:Level[dBm]", *rows])
    (trace,) = read(text.translate(str.maketrans(":.", marks)))
    assert trace.frequency_hz.tolist() == sorted(points)
    assert trace.level_db.tolist() == [points[hz] / 100 for hz in sorted(points)]


@given(st.sampled_from([rs(), TEK, HEAD + "1,2\n3,4\n"]), st.integers(0, 300), st.text(max_size=4))
def test_damage_gives_a_trace_or_a_message(read, text, at, junk):
    at %= len(text)
    try:
        outcome = read(text[:at] + junk + text[at + 2 :])[0].name
    except InputError as error:
        outcome = str(error)
    assert "scan.csv" in outcome
