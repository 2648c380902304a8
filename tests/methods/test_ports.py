import math

import pytest

from controller.errors import InputError
from controller.station.demo.site import Rig
from hal.sim.emitters import Emitter, Pulse
from hal.sim.fields import by_line, uniform
from hal.sim.modem_ports import mains_port
from hal.sim.site import SimulatedSite
from tests.modems import assert_fails_at_the_first_line, assert_true_levels, flat, modem, run, table
from tests.running import Person

WHOLE = {"stop": "30 MHz"}


def mains_site(*emitters, seed=0):
    marker = Emitter(0.8e6, uniform(35.0))
    return SimulatedSite({"mains": mains_port([marker, *emitters])}, seed=seed)


def test_each_line_is_read_with_both_detectors():
    world = modem("mains")
    result = run(world)
    assert_fails_at_the_first_line(world, result)
    assert_true_levels(world, result, mode="standby")
    worst_hz = result["emissions"][0]["frequency_hz"]
    rows = [e for e in result["emissions"] if abs(e["frequency_hz"] - worst_hz) < 1e3]
    assert {(e["line"], e["detector"]) for e in rows} == {
        (line, detector) for line in "LN" for detector in ("qp", "av")
    }
    fall_db = 10 * math.log(worst_hz / 150e3) / math.log(500 / 150)
    for each in rows:
        start_db = {"qp": 66, "av": 56}[each["detector"]]
        assert each["limit_db"] == pytest.approx(start_db - fall_db, abs=0.05)


def test_the_modem_passes_in_standby_and_would_not_while_it_transmits():
    world = modem("mains", "pass")
    result = run(world, **WHOLE)
    assert (result["verdict"], result["scope"]) == ("pass", "full")
    assert_true_levels(world, result, mode="standby")
    loud = run(modem("mains", "pass"), start="2 MHz", stop="3 MHz", modes=["transmit"])
    assert loud["verdict"] == "fail"


@pytest.mark.parametrize("port", ["mains", "telecom"])
def test_a_modem_that_dies_does_not_pass(port):
    assert run(modem(port, "dead"))["verdict"] == "inconclusive"


@pytest.mark.parametrize("line", "LN")
def test_one_line_alone_fails_the_run_when_switched_by_hand(line):
    world = mains_site(Emitter(1e6, by_line({"L": 20.0, "N": 20.0, line: 48.0})))
    person = Person(world)
    result = run(world, rig=Rig(relays=False), operator=person, start="700 kHz", stop="1.2 MHz")
    (failed,) = [e for e in result["emissions"] if e["verdict"] == "fail"]
    assert (failed["line"], failed["detector"], failed["limit_db"]) == (line, "av", 46)
    assert failed["level_db"] == pytest.approx(48, abs=0.4)
    assert any("'N'" in prompt.text for prompt in person.prompts)


def test_pulses_can_fail_the_quasi_peak_limit_alone():
    # At 100 Hz, band B's quasi-peak is 6.6 dB under the peak, which is stated in 120 kHz.
    peak_db = 59 + 6.6 + 20 * math.log10(120 / 9)
    pulses = Emitter(1.5e6, uniform(peak_db), "impulses", 400e3, Pulse(0, 0.01))
    result = run(mains_site(pulses), start="700 kHz", stop="2 MHz")
    assert {e["detector"] for e in result["emissions"] if e["verdict"] == "fail"} == {"qp"}
    assert result["emissions"][0]["level_db"] == pytest.approx(59, abs=1)


@pytest.mark.parametrize(
    ("receiver", "settings", "seed"),
    [("rs-esr", {}, 1), ("rs-esr", {"scan": "time-domain"}, 2), ("keysight-x", {}, 3)],
)
def test_a_line_beneath_broadband_peaks_fails_the_average_limit(receiver, settings, seed):
    # Its peaks are 75 dBµV in 9 kHz, 27 dB over the line; their average is far under it.
    pulses = Emitter(1.5e6, uniform(75 + 22.5), "impulses", 400e3, Pulse(0, 0.01))
    at_hz = 1.43e6 + 1700 * seed
    world = mains_site(pulses, Emitter(at_hz, uniform(48.0)), seed=seed)
    site = {"receiver": {"driver": receiver, "link": "memory://receiver", "settings": settings}}
    result = run(world, rig=Rig(receiver), site=site, start="700 kHz", stop="2 MHz")
    average = next(e for e in result["emissions"] if e["limit_db"] == 46)
    assert average["frequency_hz"] == pytest.approx(at_hz, abs=1e3)
    assert average["level_db"] == pytest.approx(48, abs=0.7)
    assert average["verdict"] == "fail"


@pytest.mark.parametrize("eut", ["pass", "fail"])
@pytest.mark.parametrize(("probe", "unit", "start_db"), [(False, "dBuV", 74), (True, "dBuA", 30)])
def test_a_telecom_port_by_voltage_or_current(eut, probe, unit, start_db):
    world = modem("telecom", eut, current_probe=probe)
    result = run(world, stop="3 MHz")
    assert result["verdict"] == eut
    assert_true_levels(world, result)
    worst = result["emissions"][0]
    fall_db = 10 * math.log(worst["frequency_hz"] / 150e3) / math.log(500 / 150)
    assert (worst["unit"], worst["detector"]) == (unit, "av")
    assert worst["limit_db"] == pytest.approx(start_db - fall_db, abs=0.05)


def test_one_mains_line_is_not_the_whole_method():
    world = modem("mains", "pass")
    result = run(world, site=table(world, "networks", lines=["L"]), **WHOLE)
    assert result["scope"] == "partial"
    assert "one-line" in [each["code"] for each in result["departures"]]


def test_a_network_that_is_left_out_is_named():
    world = modem("mains", "pass")
    site = table(world, "networks")
    site["networks"].append(site["networks"][0] | {"name": "three-phase"})
    result = run(world, site=site, networks=["mains"])
    assert "The mains network 'three-phase' was not used." in result["notes"]


@pytest.mark.parametrize(
    ("port", "network", "changes", "message"),
    [
        ("mains", {"lines": ["L", "L"]}, {}, "a name twice"),
        ("mains", {"transfer_impedance": flat(0)}, {}, "either its factor or"),
        ("mains", {"factor": flat(-10)}, {}, "positive numbers"),
        ("mains", {"kind": "telecom"}, {}, "no mains network"),
        ("mains", {"start": "200 kHz"}, {}, "no mains network for 150 kHz"),
        ("mains", {}, {"networks": ["amn"]}, "Choose from: mains"),
        ("mains", {}, {"start": "9 kHz"}, "no limit"),
        ("mains", {"factor": None, "transfer_impedance": flat(0)}, {}, "measures dBµA"),
        ("telecom", {}, {"limit": "cispr15-las-2m"}, "is for a loop antenna system"),
    ],
)
def test_bad_input_is_refused(port, network, changes, message):
    world = modem(port)
    with pytest.raises(InputError, match=message):
        run(world, site=table(world, "networks", **network), **changes)
