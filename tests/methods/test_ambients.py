"""Lines beside and under an FM station, against the simulator's truth. Class B is 30 dBµV/m."""

from dataclasses import replace

import pytest

from hal.sim.fields import Pose
from hal.sim.scenarios import ambient_line, lobed_line, open_site
from tests.hard_sites import HardSite
from tests.running import measure, near

pytestmark = pytest.mark.usefixtures("slow_instruments")

MARKER = lobed_line(125e6, 24.0)
# Its quasi-peak is over the limit in 120 kHz, and its peak under it in 9 kHz.
FM = ambient_line(98e6, 36.0, kind="noise", span_hz=150e3)


def run(*emitters, **plan):
    return measure(open_site([MARKER, *emitters]), start="70 MHz", stop="170 MHz", **plan)


def narrow(result):
    return [each for each in result["emissions"] if each["rbw_hz"] == 9e3]


def test_a_line_beside_a_station_passes_by_a_real_reading():
    result = run(FM, lobed_line(98.12e6, 27.0))
    (line,) = narrow(result)
    assert (result["verdict"], line["code"], line["detector"]) == (
        "pass",
        "narrow-bandwidth",
        "peak",
    )
    assert line["frequency_hz"] == pytest.approx(98.12e6, abs=1e3)
    assert line["level_db"] == pytest.approx(27.0, abs=0.6)
    assert {each["band"] for each in result["details"]["resolved_ambients"]} == {"FM broadcast"}


def test_a_line_under_a_station_fails_by_its_average():
    result = run(FM, lobed_line(98.02e6, 33.0))
    (line,) = narrow(result)
    assert (result["verdict"], line["verdict"], line["detector"]) == ("fail", "fail", "av")
    assert line["level_db"] == pytest.approx(33.0, abs=0.6)


def test_a_line_at_the_very_edge_of_a_station_is_not_taken_for_that_edge():
    """The station is 1.2 dB over the limit, and ends about 10 kHz from a line 1 dB over it."""
    site = HardSite(13440, ["under-fm"], (595, 610))
    station = ambient_line(603.067e6, site.limit_db(603e6) + 1.2, kind="swept", span_hz=100e3)
    site.emitters[:] = [
        replace(station, sweep_rate_hz=1e3),
        *site.product.line(603.129e6, 1.0),
        *site.product.line(598e6, -6),
    ]
    assert site.run()["verdict"] != "pass"


def test_lines_that_are_over_the_limit_only_together_do_not_pass():
    # Each is 4 dB under; in 120 kHz their crests add to 35 dBµV/m.
    lines = [lobed_line(98e6 + offset_hz, 26.0) for offset_hz in (-20e3, 0, 20e3)]
    assert run(FM, *lines)["verdict"] == "inconclusive"
    result = run(FM, *lines, strategy="standard")
    assert result["verdict"] == "inconclusive"
    assert narrow(result) == []
    assert "together may be over the limit" in result["emissions"][0]["reason"]


def test_a_masked_harmonic_is_estimated_three_ways_and_stays_inconclusive():
    truth_db = {75e6: 26.0, 100e6: 25.0, 150e6: 22.0}
    # The room reads 7 dB high.
    pretest = [{"frequency": f"{hz} Hz", "level_db": db + 7} for hz, db in truth_db.items()]
    lines = [lobed_line(hz, db) for hz, db in truth_db.items()]
    result = run(
        ambient_line(100e6, 33.0),
        *lines,
        pretest=pretest,
        resolve_ambients=False,
        strategy="standard",
    )
    masked = near(result, 100e6)
    assert (result["verdict"], masked["code"]) == ("inconclusive", "ambient")
    assert "FM broadcast" in masked["reason"]
    # The limit must rise by 9 dB to clear the ambient by 6.
    assert masked["details"]["closer_distance_m"] == pytest.approx(3.55, abs=0.2)
    found = {each["method"]: each for each in masked["details"]["estimates"]}
    assert found["neighbour"]["level_db"] == pytest.approx(25.0, abs=0.6)
    # 26 − 2 · lg(100/75) / lg(125/75)
    assert found["interpolation"]["level_db"] == pytest.approx(24.87, abs=0.6)
    angle_deg = 90 * (masked["polarization"] == "vertical")
    here_db = lines[1].pattern(Pose(masked["azimuth_deg"], masked["height_m"], angle_deg))
    assert found["superposition"]["low_db"] < here_db < found["superposition"]["high_db"]
    assert sum(note.startswith("Estimate, not a reading") for note in result["notes"]) == 3
    assert "Harmonics of one clock: 25 MHz × 3, 5, 6." in result["notes"]
    assert near(result, 150e6)["details"]["harmonic"]["order"] == 6
    assert {each["details"]["kind"] for each in result["emissions"]} == {"narrowband"}
