import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hal.sim.fields import Pose, magnetic_dipole
from hal.sim.modem import modem_site, true_level_db


def sloped(at_hz, low_hz, high_hz, first_db, last_db):
    share = min(max(math.log(at_hz / low_hz) / math.log(high_hz / low_hz), 0), 1)
    return first_db + (last_db - first_db) * share


# What binds a steady line in class B: the average limit, where there is one.
LIMITS = {
    "loop": lambda hz: 47 - 20 * math.log10(hz / 1e6) if hz <= 450e3 else 54,
    "mains": lambda hz: sloped(hz, 150e3, 500e3, 56, 46),
    "telecom": lambda hz: sloped(hz, 150e3, 500e3, 74, 64),
    "las": lambda hz: sloped(hz, 70e3, 150e3, 88, 58) + sloped(hz, 150e3, 3e6, 0, -36),
}


def received_db(world, at_hz, at_s=10.0):
    """With the port's tables applied, as a controller would."""
    tuned_hz = np.array([at_hz])
    level_dbuv, overload = world.receive(tuned_hz, np.array([at_s]), 1.0, 9e3, "qp", 20, False)
    assert not overload
    return float((level_dbuv - world.ports[world.port_name].transfer_db(tuned_hz))[0])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(list(LIMITS)), st.sampled_from(["pass", "fail"]))
def test_every_seed_is_clearly_on_its_side_of_the_limit(seed, port, eut):
    world = modem_site(eut, seed, ports=[port])
    lines = [e for e in world.ports[port].emitters if e.kind == "line" and not e.ambient]
    excess_db = max(e.pattern.maximum_db - LIMITS[port](e.frequency_hz) for e in lines)
    assert 2 < excess_db < 5 if eut == "fail" else -5 < excess_db < -2


def test_the_receiver_gets_the_true_level_of_each_line_and_no_carriers_in_standby():
    world = modem_site("pass", 1, ports=["mains"])
    world.set_eut_power(True, 0)
    at_hz = world.ports["mains"].emitters[0].frequency_hz
    for at_s, line in enumerate("LN", 1):
        world.select_line("mains", line, 10 * at_s)
        truth_db = true_level_db(world, "mains", at_hz, line=line)
        assert received_db(world, at_hz, 10 * at_s + 1) == pytest.approx(truth_db, abs=0.4)
    assert received_db(world, 12e6, 30) > 80
    world.set_mode("standby", 40)
    assert received_db(world, 12e6, 50) < 10


def test_the_carriers_on_the_mains_are_39_db_over_their_field():
    world = modem_site("pass", 1, ports=["loop", "mains"])
    field_db, mains_db = (true_level_db(world, port, 12e6) for port in ("loop", "mains"))
    assert mains_db - field_db == pytest.approx(39, abs=0.01)


@pytest.mark.parametrize(
    ("port", "option", "less_db"),
    [("loop", {"magnetic": True}, 51.5), ("telecom", {"current_probe": True}, 43.5)],
)
def test_currents_follow_from_the_impedance(port, option, less_db):
    volts, amperes = (
        true_level_db(modem_site("pass", 1, ports=[port], **each), port, 12e6)
        for each in ({}, option)
    )
    assert volts - amperes == pytest.approx(less_db, abs=0.05)


def test_a_near_dipole_is_twice_as_strong_end_on_as_broadside():
    pattern = magnetic_dipole(100e3, 60.0, 3.0, azimuth_deg=0, skew_deg=0)
    assert pattern(Pose(0, 1, 0, loop_deg=90)) == pytest.approx(60)
    assert pattern(Pose(90, 1, 0, loop_deg=0)) == pytest.approx(60 - 6.02, abs=0.01)
    assert pattern(Pose(0, 1, 0, loop_deg=0)) < 60 - 20
