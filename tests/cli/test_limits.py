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


@pytest.fixture
def house(starter):
    (starter / "limits").mkdir(exist_ok=True)
    path = starter / "limits" / "house.toml"
    path.write_text(
        'title = "House"\nsource = "Rule 12"\ncaveat = "A draft."\n[[segments]]\n'
        'start = "30 MHz"\nstop = "1 GHz"\nlevel_db = 24\ndetector = "qp"\nunit = "dBuV/m"\n'
        'distance = "10 m"\nambient_below_limit_db = 4\n'
    )
    return path


def test_own_limits_judge_a_trace_and_the_result_says_what_they_rest_on(house, tmp_path):
    assert "24.00 dBµV/m at 10 m" in limits(str(house), "--at", "100MHz").output
    trace = tmp_path / "scan.csv"
    trace.write_text("Frequency (MHz),Level (dBuV/m)\n100,10\n100.05,25\n100.1,10\n")
    arguments = ["evaluate", str(trace), "--limit", str(house), "--detector", "qp", "--json"]
    result = json.loads(CliRunner().invoke(app, arguments).stdout)
    assert (result["verdict"], result["emissions"][0]["margin_db"]) == ("fail", -1)
    assert result["setup"]["limits"][0]["checked_against_standard"] is False
    assert "house: A draft." in result["notes"]
    assert any("house were not checked" in note for note in result["notes"])


def test_a_plan_names_a_set_of_its_site_but_no_path(starter, house):
    plan = starter / "own.toml"
    for limit, status in (("house", 0), (house, 2), ("limits/house.toml", 2)):
        plan.write_text(f'name = "own"\nmethod = "radiated"\nlimit = "{limit}"\n')
        arguments = ["run", str(plan), "--site", str(starter / "site.toml"), "--dry-run"]
        result = CliRunner().invoke(app, arguments)
        assert result.exit_code == status, result.output
        assert ("no limit set" in result.output) == bool(status)
