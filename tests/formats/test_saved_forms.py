"""One table, saved in every way that people save it."""

import re
import zipfile
from importlib.resources import files

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.formats.toml_files import read_toml
from controller.formats.traces import read_traces
from controller.formats.transducers import read_transducer

HEAD = "Frequency (MHz),Level (dBuV)\n"
ROWS = [(30, 18.5), (200.125, 11.25), (1200, 24)]
HERTZ, DECIBELS = [30e6, 200.125e6, 1200e6], [18.5, 11.25, 24]
BODY = "30;18,5\n200,125;11,25\n1.200;24\n"


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")

    def save(text, encoding="utf-8"):
        (folder / "a.csv").write_bytes(text.encode(encoding))
        return folder / "a.csv"

    return save


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def points(path):
    (trace,) = read_traces(path)
    return trace.frequency_hz.tolist(), trace.level_db.tolist(), trace.unit


def factors(path):
    return read_transducer(path, "antenna-factor", (30e6, 1200e6))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("주파수 (MHz);레벨 (dBμV)\n" + BODY, "cp949"),
        ("시험 성적서\n\n주파수[㎒];측정값[㏈㎶]\n" + BODY + "\n이상\n", "cp949"),
        ("Meßprotokoll\nFrequenz in MHz;Störspannung in dBµV\n" + BODY + "Geprüft\n", "cp1252"),
        ("sep=;\r\nFREQUENCY;LEVEL\r\nMHZ;DBUV\r\n" + BODY, "utf-8-sig"),
        ("Frequenz/MHz\tPegel/dB(µV)\n" + BODY.replace(";", "\t"), "utf-16"),
        ('"Frequency\n(MHz)";"Level\n(dBuV)"\n' + BODY, "utf-8"),
        (";;\n;f (MHz);Level (dBuV)\n;1200;24\n;;\n;200,125;11,25\n;30;18,5\n", "utf-8"),
        ('f (Hz),Level (dBuV)\n"30,000,000",18.5\n"200,125,000",11.25\n1.2e9,24\n', "utf-8"),
        ("f (kHz);Level (dBuV)\n30 000;18,5\n200\u202f125;11,25\n1'200'000;24\n", "utf-8"),
        ("30MHz 18.5dBuV\n200125 kHz 11.25 dBμV\n1.2 GHz 24 dbuv\n", "utf-8"),
        (HEAD + "30 ,18.5\n200.125 ,11.25\n1200 ,24\n", "utf-8"),
    ],
)
def test_traces(save, text, encoding):
    assert points(save(text, encoding)) == (HERTZ, DECIBELS, "dBuV")


@pytest.mark.parametrize(
    "heading",
    ["AF (dB/m)", "af [DB(1/M)]", "Antennenfaktor in dB/m", "안테나 인자 (㏈/m)", "k (dB m-1)"],
)
def test_antenna_factors(save, heading):
    clean = factors(save("f (MHz),AF (dB/m)\n30,18.5\n200.125,11.25\n1200,24\n"))
    saved = factors(save(f"Frequenz (MHz);{heading}\n{BODY}", "cp949"))
    assert saved.frequency_hz.tolist() == clean.frequency_hz.tolist() == HERTZ
    assert saved.value_db.tolist() == DECIBELS


@pytest.mark.parametrize("rows", ["30,5,12,3\n1200,5,14,1\n", "1,000,12.3\n2,000,14.1\n"])
def test_commas_that_do_two_jobs(save, rows):
    with pytest.raises(InputError, match=r"line 2.*decimals or thousands.*semicolons"):
        factors(save("f (MHz),AF (dB/m)\n" + rows))


@pytest.mark.parametrize(
    "row",
    ["{},45.25", "{},-4.525E+01", '"{}","45.25"', "{};45,25;", "{} MHz,45.25 dBuV", "{}\t45"],
)
def test_a_cut_anywhere_in_the_last_row_is_named(save, row):
    head = HEAD.replace(",", re.search("[,;\t]", row)[0])
    text = head + "".join(row.format(mhz) + "\n" for mhz in (100, 110, 120))
    last = row.format(130)
    assert points(save(text + last))[0][-1] == 130e6
    for length in range(1, len(last)):
        with pytest.raises(InputError, match="line 5"):
            points(save(text + last[:length]))


def test_a_short_last_row_with_its_line_end_is_whole(save):
    assert points(save(HEAD + "1,45.25\n2,45.25\n3,45.25\n4,4\n"))[1][-1] == 4


def test_utf_16_cut_amid_a_character(save):
    path = save(HEAD + "1,45.25\n", "utf-16")
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(InputError, match=r"line 2.*cut off"):
        points(path)


@pytest.mark.parametrize(
    "rows",
    [
        [("Frequency\n(MHz)", "Level (dBµV)"), *ROWS],
        [("Scan",), (), (None, "주파수", "레벨"), (None, "MHz", "dBuV")]
        + [(None, *row) for row in reversed(ROWS)],
        [("f (MHz)", "Level (dBuV)"), *[map(str, row) for row in ROWS]],
        [(line,) for line in ("f (MHz);Level (dBuV)\n" + BODY).splitlines()],
    ],
)
def test_workbooks(tmp_path, rows):
    path = workbook(tmp_path, Cover=[("Report",)], Data=[list(row) for row in rows])
    assert points(path) == (HERTZ, DECIBELS, "dBuV")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((40, "#DIV/0!"), "sheet 'Data', row 3"),
        ((40, None), "sheet 'Data', row 3"),
        (("=A2+1", "=B2"), "cell A3 has no stored result"),
    ],
)
def test_bad_cells_in_a_workbook(tmp_path, row, message):
    path = workbook(tmp_path, Data=[("f (MHz)", "Level (dBuV)"), ROWS[0], row, *ROWS[1:]])
    with pytest.raises(InputError, match=message):
        points(path)


def test_a_stored_number_is_never_taken_for_thousands(tmp_path):
    path = workbook(tmp_path, Data=[("f (MHz)", "Level (dBuV)"), (1, "4,5"), (1.234, "5,5")])
    with pytest.raises(InputError, match="row 3"):
        points(path)


def test_damaged_and_oversized_workbooks(tmp_path):
    path = workbook(tmp_path, Data=ROWS)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut off"):
        points(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(32_000_001))
    with pytest.raises(InputError, match="unpacks to more than"):
        points(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp949"])
@pytest.mark.parametrize("name", ["site.toml", "plan.toml"])
def test_site_and_plan_files_from_notepad(save, name, encoding):
    template = (files("controller") / "data/templates" / name).read_text("utf-8")
    text = 'remark = "시험장"\n' + template.encode("ascii", "ignore").decode()
    clean = read_toml(save(text))
    assert clean["remark"] == "시험장"
    assert read_toml(save(text.replace("\n", "\r\n"), encoding)) == clean


def test_notepad_s_ending_and_windows_paths(tmp_path):
    (tmp_path / "site.toml.txt").write_text('file = "C:\\Users\\af.csv"')
    with pytest.raises(InputError, match=r"site\.toml\.txt does"):
        read_toml(tmp_path / "site.toml")
    with pytest.raises(InputError, match=r"line 1.*forward slashes"):
        read_toml(tmp_path / "site.toml.txt")


@given(
    st.dictionaries(st.integers(1, 10**10), st.integers(-15000, 15000), min_size=1, max_size=12),
    st.sampled_from([",.,", ";,.", ";.'", "\t, ", "\t.,", "|,."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp949"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.booleans(),
)
def test_round_trip_with_grouped_digits(save, table, marks, encoding, newline, falling):
    delimiter = marks[0]
    local = str.maketrans(".,", marks[1:])
    rows = [("주파수 (Hz)", "레벨 (dBμV)")] + [
        (f"{hz:,}".translate(local), f"{level / 100:.2f}".translate(local))
        for hz, level in sorted(table.items(), reverse=falling)
    ]
    lines = [delimiter.join(f'"{c}"' if delimiter in c else c for c in row) for row in rows]
    path = save(newline.join([f"sep={delimiter}", "3 m site", *lines, "End"]), encoding)
    assert points(path) == (sorted(table), [table[hz] / 100 for hz in sorted(table)], "dBuV")
