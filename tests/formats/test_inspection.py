import json

import pytest
from typer.testing import CliRunner

from controller.cli import app
from controller.formats.inspection import inspect_file

# The samples whose notes in the manifest say that the file states no unit.
UNSTATED = {
    "keysight-emi-signal-list.csv": ("Hz", "dBuV"),
    "af-rs-hl562.txt": ("Hz", "dB/m"),
    "cable-lmk11-decimal-comma.TXT": ("Hz", "dB"),
    "pulse-limiter-10db.CSV": ("Hz", "dB"),
    "mil-std-461-ce102.csv": ("Hz", None),
}


@pytest.mark.parametrize("number", range(26))
def test_a_sample_reads_as_the_manifest_says(shared, number):
    wanted = json.loads((shared / "samples/manifest.json").read_text())[number]
    path = shared / "samples" / wanted["file"]
    found = inspect_file(path, *UNSTATED.get(path.name, ()))
    for key in ("kind", "points", "unit"):
        assert found[key] == wanted[key], path.name
    for key in ("f_first_hz", "f_last_hz", "f_at_max_hz"):
        assert found[key] == pytest.approx(wanted[key], abs=0.01), path.name
    assert found["max_value"] == pytest.approx(wanted["max_value"], abs=1e-5)


def test_inspect_shows_the_first_column_and_lists_the_others(tmp_path):
    path = tmp_path / "scan.csv"
    path.write_text("Frequency (MHz),Left (dBuV),Right (dBuV)\n1,10,30\n2,20,5\n")
    found = json.loads(CliRunner().invoke(app, ["inspect", str(path), "--json"]).stdout)
    assert (found["max_value"], found["f_at_max_hz"]) == (20, 2e6)
    assert [other["max_value"] for other in found["others"]] == [30]
    shown = CliRunner().invoke(app, ["inspect", str(path)]).stdout
    assert "20.00 dBuV at 2 MHz" in shown
    assert "Right" in shown
