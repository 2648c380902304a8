import os

import pytest

from controller.errors import InputError
from controller.formats.text import read_text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *[
            ("Frequency 주파수,dBμV\n1,2\n", encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp949")
        ],
        ("Level (dBµV)\n", "cp1252"),
        ("Größe, 23 °C, dBµA\n", "cp1252"),
    ],
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
def test_saved_forms(tmp_path, text, encoding, newline):
    path = tmp_path / "a.txt"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_text(path, 1000) == text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"1,2\n3,\x004\n", "line 2.*binary"),
        (b"PK\x03\x04", "save the table as CSV"),
        (b"\x81\x20\x8d\xff", "not text"),
        (b"x" * 101, "limit of 100 bytes"),
    ],
)
def test_bad_content(tmp_path, data, message):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", 100)


@pytest.mark.parametrize(
    ("name", "message"), [("gone", "does not exist"), (".", "is a folder"), ("fifo", "is a pipe")]
)
def test_what_is_no_file(tmp_path, name, message):
    os.mkfifo(tmp_path / "fifo")
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name, 100)
