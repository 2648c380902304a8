import pytest

from controller.errors import InputError
from controller.formats.toml_files import read_toml, validate
from controller.schema import Decibels, Frequency, Name, Table


class Part(Table):
    start: Frequency
    gain: Decibels = 0


class File(Table):
    name: Name = "site"
    parts: list[Part]


def test_a_table_reads_back_as_written():
    file = validate(File, {"parts": [{"start": "0.45 MHz"}]}, "f.toml")
    assert file.parts[0].start == 450e3
    assert validate(File, file.as_written(), "f.toml") == file


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"parts": [{"strat": "1 MHz"}]}, "parts[1].strat: unknown key. Did you mean 'start'?"),
        ({}, "parts: this key is needed"),
        ({"parts": [3]}, "parts[1]: 3 won't do: it should be a table"),
        ({"parts": [{"start": 30}]}, "parts[1].start: '30' is not a frequency"),
        ({"parts": [{"start": "0 Hz"}]}, "parts[1].start: "),
        ({"parts": [{"start": "1 Hz", "gain": True}]}, "parts[1].gain: True won't do"),
        ({"parts": [{"start": "1 Hz", "gain": "3"}]}, "parts[1].gain: '3' won't do"),
        ({"name": "a/#", "parts": []}, "name: 'a/#' won't do: use up to 64"),
        ({"name": "a\n", "parts": []}, "name: 'a\\n' won't do"),
    ],
)
def test_one_problem_gets_one_line(data, message):
    with pytest.raises(InputError) as refusal:
        validate(File, data, "f.toml")
    (line,) = str(refusal.value).splitlines()
    assert line.startswith(f"f.toml: {message}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1\nstart = 30 MHz", "not valid TOML.*line 2"),
        ("a = " + "[\n" * 5000, "too deeply"),
        ("#\n" * 600_000, "1,000,000 bytes"),
    ],
    ids=["syntax", "nesting", "size"],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "f.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_toml(tmp_path / "f.toml")
