import json

import pytest
from typer.testing import CliRunner

from controller.cli import app


def limits(*arguments):
    return CliRunner().invoke(app, ["limits", *arguments])


@pytest.mark.parametrize(
    ("limit_id", "at", "rows"),
    [
        ("ks-x-3141-b", "230MHz", [("qp", 30, "dBuV/m", 10)]),
        ("ks-x-3141-a", "30 MHz", [("qp", 54, "dBuV/m", 3), ("qp", 40, "dBuV/m", 10)]),
        ("cispr22-b-mains", "5MHz", [("qp", 56, "dBuV", None), ("av", 46, "dBuV", None)]),
        ("ks-x-3141-b", "2GHz", []),
    ],
)
def test_values_as_json(limit_id, at, rows):
    keys = ("detector", "limit_db", "unit", "distance_m")
    expected = [dict(zip(keys, row, strict=True)) for row in rows]
    assert json.loads(limits(limit_id, "--at", at, "--json").stdout) == expected


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        ([], 0, "cispr22-a-mains"),
        (["cispr22-b-mains"], 0, "66 to 56"),
        (["ks-x-3141-b", "--at", "450kHz"], 0, "53.94 dBµV/m at 3 m, quasi-peak"),
        (["--at", "300GHz"], 0, "No limit applies"),
        (["cispr22-b-main"], 2, "Did you mean 'cispr22-b-mains'?"),
        (["--at", "230"], 2, "is not a frequency"),
        (["--at", "0Hz"], 2, "above zero"),
    ],
)
def test_text(arguments, status, text):
    result = limits(*arguments)
    assert result.exit_code == status
    assert text in result.output
