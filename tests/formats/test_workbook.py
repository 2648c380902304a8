import datetime

import openpyxl
import pytest

from controller.errors import InputError
from controller.formats.workbook import read_sheets
from tests.oversized import MAIN, SHEET, STYLES, TEXTS, archive, xlsx


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "a.xlsx").write_bytes(data)
        return read_sheets(tmp_path / "a.xlsx")

    return read


def test_every_kind_of_cell(read):
    rich = "<r><t>Level </t></r><r><rPr><b/></rPr><t>(dBµV)</t></r><rPh><t>reading</t></rPh>"
    rows = f"""<row r="2"><c r="B2" t="s"><v>1</v></c><c t="inlineStr"><is>{rich}</is></c></row>
        <row><c><v>3E7</v></c><c s="1"/><c><f>A3/2</f><v>1.125</v></c><c><v>12</v></c></row>
        <row r="5.0"><c t="b"><v>1</v></c><c t="e"><v>#N/A</v></c><c t="str"><f>""</f><v/></c>
        <c t="str"><f>A1</f><v>a &amp;\n b</v></c><c t="s"><v>0</v></c></row>"""
    texts = f"<sst><si>{rich}</si><si><t>주파수</t></si></sst>"
    assert read(xlsx(rows, {TEXTS: texts}))["S0"] == [
        "",
        "\t주파수\tLevel (dBµV)",
        "30000000.0\t\t1.1250\t12",
        "",
        "True\t#N/A\t\ta & b\tLevel (dBµV)",
    ]


def test_a_sheet_in_utf_16_whose_names_have_a_prefix(read):
    sheet = f"""<x:worksheet {MAIN.replace("xmlns", "xmlns:x")}><x:sheetData><x:row>
        <x:c><x:v>30</x:v></x:c></x:row></x:sheetData>
        <x:anchor><x:row>7</x:row></x:anchor></x:worksheet>"""
    assert read(xlsx("", {SHEET: sheet.encode("utf-16")})) == {"S0": ["30"]}


@pytest.mark.parametrize("epoch", [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)])  # noqa: DTZ001
def test_a_date_or_a_time_is_no_number(tmp_path, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append([datetime.date(2024, 3, 1), datetime.time(10, 30), 30.5, 1e10])
    book.active["C1"].number_format = '0.0 "MHz"'
    book.active["D1"].number_format = "d.m"
    book.save(tmp_path / "a.xlsx")
    assert read_sheets(tmp_path / "a.xlsx") == {
        "Sheet": ["2024-03-01 00:00:00\t10:30:00\t30.5\t#VALUE!"]
    }


def row(number, column, value):
    return f'<row r="{number}"><c r="{column}{number}"><v>{value}</v></c></row>'


def test_each_row_stands_where_its_number_says(read):
    rows = row(3, "A", 50) + row(1, "B", 7) + "<row><c><v>40</v></c></row>" + '<row r="1"/>'
    rows += row(1, "A", 30) + row(3, "A", 50)
    assert read(xlsx(rows))["S0"] == ["30\t7", "40", "50"]


def test_the_last_row_and_column_that_excel_has(read):
    (lines,) = read(xlsx('<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>')).values()
    assert (len(lines), lines[-1]) == (1_048_576, "\t" * 16_383 + "1")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xlsx(f"<row>{'<c/>' * 7_000_000}</row>"), "limit of 3,500,000 cells"),
        (lambda: xlsx(f"<row>{'<c/>' * 16_385}</row>"), "limit of 16,384 cells in row 1"),
        (lambda: xlsx('<row><c r="ZZZZZZ1"/></row>'), "limit of 16,384 cells in row 1"),
        (lambda: xlsx('<row r="1048577"/>'), "limit of 1,048,576 rows"),
        (lambda: xlsx("<row/>" * 1_048_577), "limit of 1,048,576 rows"),
        (lambda: xlsx('<row><c r="XFD1"><v>1</v></c></row>' * 2000), "32,000,000 characters"),
        (lambda: xlsx("", {STYLES: f"<a>{'<xf/>' * 500_000}</a>"}), "500,000 XML elements in"),
        (lambda: xlsx("<a>" * 100), "limit of 100 levels"),
        (lambda: xlsx(f'<row a="{"a" * 1_100_000}"/>'), "1,000,000 bytes in one XML tag"),
        (lambda: xlsx("".join(f"<a{n}/>" for n in range(10_000))), "10,000 different XML names"),
        (lambda: archive(dict.fromkeys(map(str, range(1001)), "")), "limit of 1,000 parts"),
        (lambda: xlsx("", {SHEET: '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'}), "XML entities"),
        (lambda: xlsx("", sheets=2), "used twice"),
        (lambda: xlsx(row(1, "A", 30) + row(1, "A", 31)), "cell 1 of row 1 has two values"),
        (lambda: xlsx(row(1, "A", 30) + row(0, "A", 31)), "has a row 0"),
        (lambda: xlsx(row(1, "XFD", 1) + row(1, "A", 1) * 2000), "32,000,000 characters"),
        (lambda: xlsx('<row><c t="s"><v>0</v></c></row>'), "damaged"),
        (lambda: xlsx("<row><c><v>1</v></c>"), "damaged"),
        (lambda: xlsx("<row><c><f>1+1</f></c></row>"), "cell 1 of row 1 has no stored result"),
        (lambda: archive({"content.xml": "<a/>"}), "no xlsx workbook"),
    ],
)
def test_what_is_refused(read, make, message):
    with pytest.raises(InputError, match=message):
        read(make())
