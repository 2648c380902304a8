"""Twelve EUTs solved with NEC-2: an independent truth for the search."""

import json

import numpy as np
import pytest

from hal.sim.scenarios import reference_site
from tests.running import measure


def table_db(table, emission):
    line = np.argmin(np.abs(table["frequency_hz"] - emission["frequency_hz"]))
    assert abs(table["frequency_hz"][line] - emission["frequency_hz"]) < 30e3
    grid = table["field_dbuv_m"][line, int(emission["polarization"] == "vertical")].astype(float)
    by_azimuth = [np.interp(emission["height_m"], table["height_m"], row) for row in grid]
    return np.interp(emission["azimuth_deg"], table["azimuth_deg"], by_azimuth, period=360)


@pytest.mark.parametrize("number", range(1, 13))
def test_the_standard_search_gives_the_true_verdict(shared, number):
    path = shared / "fields" / f"eut-{number:02}.npz"
    truth = json.loads((shared / "fields" / "baseline.json").read_text())[path.name]
    result = measure(reference_site(path, 1), start="30 MHz", stop="1 GHz", strategy="standard")
    assert result["verdict"] == truth["true_verdict"]
    assert len(result["emissions"]) >= 6
    with np.load(path) as table:
        for emission in result["emissions"]:
            assert emission["level_db"] == pytest.approx(table_db(table, emission), abs=0.5)
