"""Lines that pulses hide, and bursts that sweeps miss. Class B is 30 dBµV/m at 150 MHz."""

from dataclasses import replace

import numpy as np
import pytest

from controller.station.demo.site import Rig
from hal.receivers.rs_esr import Esr
from hal.sim.emitters import Emitter, Pulse
from hal.sim.fields import Pose, Source, magnetic_dipole, uniform
from hal.sim.modem_ports import loop_port, mains_port
from hal.sim.scenarios import lobed_line, open_site
from hal.sim.site import SimulatedSite, Timing
from tests import modems
from tests.running import codes, measure, near

pytestmark = pytest.mark.usefixtures("slow_instruments")

MARKER = Emitter(146e6, uniform(20.0))
RANGE = {"start": "145 MHz", "stop": "156 MHz"}
LINE_HZ = 150.33e6
TIME_DOMAIN = {
    "receiver": {
        "driver": "rs-esr",
        "link": "memory://receiver",
        "settings": {"scan": "time-domain"},
    }
}


def impulses(peak_db, period_s=1 / 120, span_hz=1e6):
    """At 120 Hz, band C/D's quasi-peak is 11 dB under the peak."""
    source = Source(azimuth_deg=60, lobes=1, vertical_db=-12)
    return lobed_line(
        150e6, peak_db, source, kind="impulses", span_hz=span_hz, pulse=Pulse(0, period_s)
    )


def line(level_db, at_hz=LINE_HZ, **traits):
    return lobed_line(at_hz, level_db, Source(azimuth_deg=240, lobes=1, vertical_db=12), **traits)


def true_db(*emitters):
    """The highest quasi-peak at the line's frequency. Crests add."""
    poses = [
        (az, h, p) for az in range(0, 360, 6) for h in np.arange(1, 4.01, 0.1) for p in (0, 90)
    ]
    return 20 * np.log10(
        max(
            sum(
                e.weight(LINE_HZ, 120e3, "qp") * 10 ** (e.pattern(Pose(*at)) / 20) for e in emitters
            )
            for at in poses
        )
    )


@pytest.mark.parametrize(("strategy", "site"), [("fast", TIME_DOMAIN), ("standard", {})])
def test_a_line_under_impulses_with_another_pattern_fails_at_its_own_lobe(strategy, site):
    emitters = [impulses(37.0), line(32.0)]
    result = measure(open_site([*emitters, MARKER]), site=site, strategy=strategy, **RANGE)
    found = near(result, LINE_HZ)
    assert (found["verdict"], found["polarization"]) == ("fail", "vertical")
    assert found["level_db"] == pytest.approx(true_db(*emitters), abs=0.6)


def test_impulses_whose_peak_alone_is_over_the_limit_pass():
    result = measure(open_site([impulses(37.0), MARKER]), site=TIME_DOMAIN, **RANGE)
    assert result["verdict"] == "pass"
    assert result["emissions"][0]["level_db"] == pytest.approx(26.0, abs=1.0)


def test_quick_pulses_beneath_slow_ones_are_maximised_by_quasi_peak():
    # At 1 kHz the quasi-peak is 4 dB under the peak, and at 20 Hz 21 dB.
    quick = line(36.0, 150e6, kind="impulses", span_hz=1e6, pulse=Pulse(0, 1e-3))
    result = measure(open_site([impulses(43.0, 0.05), quick, MARKER]), site=TIME_DOMAIN, **RANGE)
    assert (result["verdict"], result["emissions"][0]["polarization"]) == ("fail", "vertical")


def test_the_loop_finds_a_line_beneath_pulses_in_another_orientation():
    # The limit is 54 dBµV/m. The pulses read 58 in peak, and 51.4 in quasi-peak.
    pulses = magnetic_dipole(1e6, 58 + 20 * np.log10(60 / 9), 3.0, 0.0, 0.0)
    emitters = [
        Emitter(1e6, pulses, "impulses", 60e3, Pulse(0, 0.01)),
        Emitter(1.01e6, magnetic_dipole(1.01e6, 55.0, 3.0, 0.0, 0.0, 90.0)),
        Emitter(0.93e6, uniform(45.0)),
    ]
    world = SimulatedSite({"loop": loop_port(emitters)})
    found = near(modems.run(world, site=TIME_DOMAIN, start="900 kHz", stop="1.1 MHz"), 1.01e6, 2e3)
    assert (found["verdict"], found["polarization"]) == ("fail", "horizontal")
    assert found["level_db"] == pytest.approx(55.3, abs=0.5)


def test_a_receiver_without_the_average_detector_cannot_pass_broad_peaks(monkeypatch):
    async def connect(self, connected=Esr.connect):
        identity = await connected(self)
        self.abilities = replace(self.abilities, detectors=("peak", "qp"))
        return identity

    monkeypatch.setattr(Esr, "connect", connect)
    result = measure(open_site([impulses(29.0), MARKER]), site=TIME_DOMAIN, **RANGE)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["lines-not-sought"])


def test_an_analyser_too_slow_for_the_average_scan_cannot_pass_broad_peaks():
    noise = Emitter(150e6, uniform(28.5), "noise", 6e6)
    result = measure(open_site([noise]), rig=Rig("keysight-x"), **RANGE)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["lines-not-sought"])


def test_an_analyser_too_slow_to_seek_gated_lines_passes_pulses_only_in_part():
    """Their peaks are 5 dB over the limit, and their quasi-peak 6 dB under it."""
    world = open_site([impulses(35.0, span_hz=8e6), MARKER])
    result = measure(world, rig=Rig("keysight-x"), **RANGE)
    assert result["verdict"] == "pass"
    assert "gated-lines" in [each["code"] for each in result["departures"]]


def test_bursts_cannot_hide_by_keeping_step_with_the_sweeps():
    """A sweep takes 1 s, and the line is on for 50 ms in every 2 s."""
    whole = {"start": "30 MHz", "stop": "1 GHz", "eut": {"cycle": "2 s"}}
    # Its quasi-peak is 2 dB under its peak.
    bursts = line(41.5, 460e6, pulse=Pulse(0.05, 2.0, 0.5))
    world = open_site([bursts, lobed_line(280e6, 26.0)])
    world.timing = Timing()
    found = near(measure(world, **whole), 460e6)
    assert found["verdict"] == "fail"
    assert found["level_db"] == pytest.approx(
        41.5 + 20 * np.log10(bursts.weight(460e6, 120e3, "qp")), abs=0.5
    )


def port_with_bursts(phase_s, span_hz):
    """The limits are 56 and 46 dBµV. The pulses read 58 in peak and 51.4 in quasi-peak."""
    pulses = Emitter(1.5e6, uniform(58 + 22.5), "impulses", span_hz, Pulse(0, 0.0101))
    # On for 0.4 s, it brings the meter to 71 % of its level: 47 dBµV.
    bursts = Emitter(1.47e6, uniform(50.0), pulse=Pulse(0.4, 3.0, phase_s))
    return SimulatedSite({"mains": mains_port([Emitter(1e6, uniform(35.0)), pulses, bursts])})


@pytest.mark.parametrize(("phase_s", "eut"), [(1.1, {}), (2.2, {"cycle": "3 s"})])
def test_an_intermittent_line_beneath_pulses_fails_the_average_limit(phase_s, eut):
    result = modems.run(port_with_bursts(phase_s, 200e3), start="900 kHz", stop="6 MHz", eut=eut)
    worst = result["emissions"][0]
    assert (result["verdict"], worst["detector"]) == ("fail", "av")
    assert worst["frequency_hz"] == pytest.approx(1.47e6, abs=1e3)
    assert worst["level_db"] == pytest.approx(47.0, abs=0.7)


def test_an_average_scan_that_would_take_hours_withholds_the_pass():
    # 130 steps of 4.5 kHz, each for a cycle of 40 s, take 1.5 h.
    pulses = Emitter(1.5e6, uniform(58 + 22.5), "impulses", 600e3, Pulse(0, 0.0101))
    world = SimulatedSite({"mains": mains_port([Emitter(1e6, uniform(35.0)), pulses])})
    site = modems.table(world, "networks", lines=["L"])
    eut = {"cycle": "40 s", "burst": "10 s"}
    result = modems.run(world, site=site, start="900 kHz", stop="25 MHz", eut=eut)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["lines-not-sought"])


def test_the_longest_period_that_matters_paces_the_prescan():
    # The limit is 46 dBµV. The slowest signal is 23 dB under it.
    quick = Emitter(1.0e6, uniform(41.0), pulse=Pulse(0.02, 0.1))
    slow = Emitter(1.05e6, uniform(36.0), pulse=Pulse(0.5, 3.0))
    faint = Emitter(1.2e6, uniform(23.0), pulse=Pulse(1.0, 7.0))
    world = SimulatedSite({"mains": mains_port([quick, slow, faint, Emitter(9e5, uniform(35.0))])})
    site = modems.table(world, "networks", lines=["L"])
    reach = modems.run(world, site=site, start="800 kHz", stop="1.5 MHz")["reach"]
    assert reach["longest_period_at_every_position_s"] == pytest.approx(2.5, abs=0.1)
