"""Each limit refuses what is past it by name, and admits what is just within it."""

import os
import tomllib
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.formats import text
from controller.formats.inspection import inspect_file
from controller.formats.lines import split_lines, whole_lines
from controller.formats.toml_files import read_toml
from hal.sim.field_file import read_field_file
from tests.oversized import archive

HEADING = "Frequency (MHz),Level (dBuV)\n"
SDR = "2024-01-01, 10:00:00, {}, {}, 1.0, 8, "


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("a.csv", lambda: HEADING + "1,2\n" + "3" * 4001, "line 3 .* limit of 4,000 characters"),
        ("a.csv", lambda: "1\n" * 2_000_001, "limit of 2,000,000 lines"),
        ("a.csv", lambda: "remark\n" * 5001, "limit of 5,000 lines"),
        ("a.csv", lambda: ("w" * 3000 + "\n") * 170, "500,000 characters"),
        ("a.csv", lambda: ("2024-01-01" * 300 + "\n") * 170, "500,000 characters"),
        ("a.csv", lambda: HEADING + ("1," * 500 + "1\n") * 50, "limit of 64 columns"),
        ("a.s2p", lambda: "# MHz S DB R 50\n" + "1 " * 2001, "line 2 .* limit of 4,000"),
        ("a.s2p", lambda: "!\n" * 250_001, "limit of 250,000 lines"),
        ("a.csv", lambda: SDR.format(0, 2e6) + "1," * 2_000_000, "4,000,000 characters"),
        (
            "a.csv",
            lambda: "".join(SDR.format(n, n + 1) + "-20\n" for n in range(20_001)),
            "limit of 20,000 hops",
        ),
        (
            "a.csv",
            lambda: "".join(SDR.format(n, 2e6) + "1," * 1_400_000 + "1\n" for n in range(3)),
            "4,000,000 bins",
        ),
    ],
)
def test_text_past_a_limit(tmp_path, name, make, message):
    (tmp_path / name).write_text(make())
    with pytest.raises(InputError, match=message):
        inspect_file(tmp_path / name)


def test_an_sdr_row_may_be_longer_than_a_table_s(tmp_path):
    (tmp_path / "a.csv").write_text(SDR.format(1000, 3048) + "-20.25, " * 2047 + "-3.5\n")
    found = inspect_file(tmp_path / "a.csv")
    assert (found["points"], found["max_value"], found["f_at_max_hz"]) == (2048, -3.5, 3047)


@pytest.mark.parametrize("name", ["a.csv", "a.s2p", "a.xlsx", "a.toml", "a.npz"])
def test_a_pipe_is_never_opened(tmp_path, name):
    os.mkfifo(tmp_path / name)
    read = {"a.toml": read_toml, "a.npz": read_field_file}.get(name, inspect_file)
    with pytest.raises((InputError, ValueError), match="a pipe or a device"):
        read(tmp_path / name)


@given(st.lists(st.text("ab\n", max_size=6), max_size=6))
def test_lines_do_not_depend_on_where_pieces_end(pieces):
    lines = "".join(pieces).split("\n")
    too_long = [number for number, line in enumerate(lines, 1) if len(line) > 4]
    if too_long:
        with pytest.raises(InputError, match=f"line {too_long[0]} is longer"):
            list(whole_lines("a", pieces, max_length=4))
    else:
        runs = list(whole_lines("a", pieces, max_length=4))
        assert split_lines(runs) == lines
        assert all(lines[index] == run.split("\n")[0] for index, run in runs)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp949"])
@pytest.mark.parametrize("newline", ["\r\n", "\r", "\r\r\n"])
def test_a_piece_may_end_amid_a_character_or_a_line_end(tmp_path, monkeypatch, encoding, newline):
    wanted = "Frequency 주파수\n\n1,2\n끝\n"
    (tmp_path / "a").write_bytes(f"{wanted}\x1a\x1a".replace("\n", newline).encode(encoding))
    for size in range(3, 12):
        monkeypatch.setattr(text, "_CHUNK_BYTES", size)
        assert text.read_text(tmp_path / "a", 1000) == wanted


def test_a_late_byte_decides_the_encoding_and_is_named_by_its_line(tmp_path):
    rows = b"1,2\n" * 300_000
    (tmp_path / "a").write_bytes(rows + b"23 \xb0C\n")
    assert text.read_text(tmp_path / "a", 2_000_000).endswith("1,2\n23 °C\n")
    (tmp_path / "a").write_bytes(rows + b"\1")
    with pytest.raises(InputError, match="line 300001: the byte 0x01"):
        text.read_text(tmp_path / "a", 2_000_000)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n" + "a." * 30_000 + "a = 1", "line 2: .* limit of 16 dotted parts"),
        ("a = '''\n'''\n[" + "\"a\" . 'b'." * 8 + "a]", "line 3: .* limit of 16 dotted parts"),
        ("a = {" + "b." * 16 + "b = 1}", "limit of 16 dotted parts"),
        ("a = " + "{a=" * 33, "limit of 32 levels"),
        ("a = [" + "1," * 50_000 + "]", "limit of 50,000 keys, values and tables"),
        ("[[a]]\n" * 30_000, "limit of 50,000 keys, values and tables"),
        ("a = 0x" + "f" * 5000, "limit of 200 characters"),
        ("a = 0." + "1_1" * 5000, "limit of 200 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_toml_past_a_limit(tmp_path, content, message):
    (tmp_path / "a.toml").write_text(content)
    with pytest.raises(InputError, match=message):
        read_toml(tmp_path / "a.toml")


@pytest.mark.parametrize(
    "form",
    [
        'a = "\\\\" # "{}',
        'a = "\\"{}"',
        "a = ['\\', '{}']",
        'a = ["""\n""{}\\\n\\"""""", "{}"]',
        "a = ['''''{}\n'''', '{}']",
        '"{}" = 1',
        "a." * 15 + "a = " + "[" * 32 + "]" * 32,
    ],
)
def test_no_limit_counts_what_is_in_a_string_or_a_comment(tmp_path, form):
    content = form.replace("{}", "a." * 20 + "[" * 40 + "w" * 300)
    (tmp_path / "a.toml").write_text(content)
    assert read_toml(tmp_path / "a.toml") == tomllib.loads(content)


def test_field_files_past_a_limit(tmp_path):
    path = tmp_path / "a.npz"
    np.savez_compressed(path, frequency_hz=[1e8], azimuth_deg=np.zeros(10_001))
    with pytest.raises(ValueError, match=r"azimuth_deg .* limit is 10000 values"):
        read_field_file(path)
    path.write_bytes(archive(dict.fromkeys(map(str, range(1001)), "")))
    with pytest.raises(ValueError, match="too many arrays; the limit is 1000"):
        read_field_file(path)
    path.write_bytes(archive({"frequency_hz.npy": bytes(100)}, zipfile.ZIP_BZIP2))
    with pytest.raises(ValueError, match="not a readable"):
        read_field_file(path)


def test_a_field_files_number_that_no_double_holds_is_refused(tmp_path):
    if np.finfo(np.longdouble).maxexp <= 1024:
        pytest.skip("a long double is a double here")
    np.savez(tmp_path / "a.npz", frequency_hz=np.array([1e308], np.longdouble) * 1000)
    with pytest.raises(ValueError, match="frequency_hz holds a value that is not a finite"):
        read_field_file(tmp_path / "a.npz")
