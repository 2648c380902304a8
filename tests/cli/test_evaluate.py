import json

import pytest
from typer.testing import CliRunner

from controller.cli import app
from tests.formats.exports import export

CLASS_B = "--limit ks-x-3141-b"


def evaluate(options, *more):
    return CliRunner().invoke(app, ["evaluate", *options.split(), *map(str, more)])


def judged(options, *more):
    run = evaluate(f"{options} --json", *more)
    result = json.loads(run.stdout)
    assert run.exit_code == {"pass": 0, "fail": 1, "inconclusive": 3}[result["verdict"]]
    assert result["scope"] == "partial"
    return result


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, unit in {"field": "dBuV/m", "volts": "dBuV"}.items():
        rows = f"Frequency (MHz),Level ({unit})\n100,10\n100.05,35\n100.1,10\n100.15,10\n"
        (tmp_path / f"{name}.csv").write_text(rows)
    for name, start_mhz in {"af": 30, "short": 200}.items():
        rows = f"Frequency (MHz),Antenna factor (dB/m)\n{start_mhz},12\n1000,12\n"
        (tmp_path / f"{name}.csv").write_text(rows)


@pytest.mark.parametrize(
    ("options", "verdict", "margin_db"),
    [
        ("field.csv --detector qp", "fail", -5),
        ("field.csv --detector peak", "inconclusive", -5),
        ("field.csv --detector peak --distance 3m", "pass", 5.458),
        ("field.csv --detector qp --ambient field.csv", "inconclusive", -5),
        ("volts.csv --detector qp --antenna af.csv", "fail", -17),
    ],
)
def test_verdicts(options, verdict, margin_db):
    result = judged(f"{options} {CLASS_B}")
    assert (result["verdict"], result["emissions"][0]["margin_db"]) == (verdict, margin_db)


def test_a_narrowed_range_is_told():
    result = judged(f"field.csv --detector qp --start 100.1MHz {CLASS_B}")
    assert result["verdict"] == "pass"
    assert any("outside 100.1 MHz to 100.15 MHz" in note for note in result["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("volts.csv --detector qp", "--antenna"),
        ("field.csv --detector qp --antenna af.csv", "counted twice"),
        ("volts.csv --detector qp --antenna short.csv", "200 MHz"),
        ("volts.csv --detector qp --antenna af.csv --antenna af.csv", "give one"),
        ("field.csv", "--detector"),
        ("absent.csv", "absent.csv"),
        ("field.csv --detector qp --distance 3", "--distance: '3' is not a length"),
        ("field.csv --detector qp --distance 30m", "not at 30 m"),
        ("field.csv --detector qp --start 1GHz", "No trace has a point"),
        ("field.csv --detector qp --ambient volts.csv", "same corrections"),
        ("field.csv --detector qp --limit ks-x-3141-a --distance 3m", "--high-ambient"),
        ("field.csv --limit ks-3141-b", "Did you mean 'ks-x-3141-b'"),
    ],
)
def test_refusals(options, message):
    run = evaluate(f"{CLASS_B} {options} --json")
    assert (run.exit_code, run.stdout) == (2, "")
    (line,) = run.stderr.splitlines()
    assert message in line


def test_a_real_conducted_scan(shared):
    scan = shared / "samples/traces/pmm-conducted-150k-30m-pk-av.TXT"
    result = judged("--limit cispr22-b-mains", scan)
    worst = result["emissions"][0]
    assert (result["verdict"], worst["detector"], worst["frequency_hz"]) == ("pass", "av", 172_500)
    assert worst["margin_db"] == pytest.approx(2.03, abs=0.005)


def test_real_peak_scans_at_3_m(shared):
    scans = sorted(shared.glob("samples/traces/tek-rsa-radiated-*"))
    result = judged(f"{CLASS_B} --distance 3m", *scans)
    worst = result["emissions"][0]
    assert result["verdict"] == "inconclusive"
    assert worst["margin_db"] == pytest.approx(-25.03, abs=0.005)
    assert worst["frequency_hz"] == pytest.approx(134.96e6, abs=5e3)
    wanted = {"frequency_hz": worst["frequency_hz"], "detector": "qp"}
    assert wanted in result["details"]["remeasure"]


def test_a_real_scan_with_antenna_and_cable(shared):
    result = judged(
        "--limit ks-x-3141-a",
        shared / "samples/traces/rs-espi-30m-1g.txt",
        *("--antenna", shared / "samples/transducers/af-rs-hl562.txt"),
        *("--loss", shared / "samples/transducers/cable-lmk11-decimal-comma.TXT"),
    )
    worst = result["emissions"][0]
    assert (result["verdict"], worst["frequency_hz"]) == ("inconclusive", 843_480_000)
    assert worst["level_db"] == pytest.approx(47.49, abs=0.005)
    assert any("read in Hz" in note for note in result["notes"])


def test_points_that_are_cut_off_are_a_departure():
    whole, cut = (judged(f"field.csv --detector qp {CLASS_B} {o}") for o in ("", "--stop 100MHz"))
    assert "cut-off" not in [each["code"] for each in whole["departures"]]
    assert "over 100 MHz" in next(d["text"] for d in cut["departures"] if d["code"] == "cut-off")


def test_a_file_that_is_named_twice_clears_one_line_only(tmp_path):
    for name, (detector, top_db) in {"h": ("Peak", 35), "v": ("Peak", 35), "qp": ("QP", 9)}.items():
        (tmp_path / f"{name}.csv").write_text(export(tops={9: top_db}, detector=detector))
    assert judged(f"h.csv qp.csv {CLASS_B}")["verdict"] == "pass"
    assert judged(f"h.csv v.csv qp.csv ./qp.csv {CLASS_B}")["verdict"] == "inconclusive"


def test_the_shared_cases(shared, monkeypatch):
    monkeypatch.chdir(shared / "cases")
    cases = json.loads((shared / "cases/cases.json").read_text())
    evaluations = [case for case in cases if case["run"][0] == "evaluate"]
    assert evaluations
    for case in evaluations:
        assert CliRunner().invoke(app, case["run"]).exit_code in case["exit"], case["why"]
