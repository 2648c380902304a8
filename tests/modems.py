"""The simulated modem on one port, and the checks that its methods share."""

import pytest

from controller.station.demo.inputs import Inputs
from hal.sim.modem import modem_site, true_level_db
from tests.running import measure

PLANS = {
    "loop": {"method": "loop", "limit": "ks-x-3141-b"},
    "mains": {"method": "conducted", "limit": "cispr22-b-mains", "modes": ["standby"]},
    "telecom": {"method": "telecom", "limit": "cispr22-b-telecom", "modes": ["transmit"]},
    "las": {"method": "las", "limit": "cispr15-las-2m", "eut": {"radius": "0.5 m"}},
}
# It holds the switching supply's third and fifth harmonics, which are the ones that can fail.
NARROW = {"start": "150 kHz", "stop": "400 kHz"}


def modem(port, eut="fail", seed=1, **options):
    return modem_site(eut, seed, ports=[port], **options)


def run(world, **changes):
    return measure(world, **PLANS[world.port_name] | NARROW | changes)


def table(world, key, **changes):
    """The site file's table for the one port, switched by hand, with changes."""
    described = Inputs(world, None, None).describe()[key]
    return {key: described | changes if key == "las" else [described[0] | changes]}


def flat(level_db):
    return {"points": [["9 kHz", level_db], ["30 MHz", level_db]]}


def assert_true_levels(world, result, *, offset_db=0.0, mode="transmit", under_db=0.6):
    """Every emission of the EUT reads what was set in the simulator."""
    own = [each for each in result["emissions"] if each["details"]["origin"] == "eut"]
    assert own
    for each in own:
        at = (each["frequency_hz"], each["detector"], each.get("line"), mode)
        error_db = each["level_db"] - true_level_db(world, world.port_name, *at) - offset_db
        assert -under_db < error_db < 0.5, each


def assert_fails_at_the_first_line(world, result):
    worst = result["emissions"][0]
    assert (result["verdict"], worst["verdict"]) == ("fail", "fail")
    first_hz = world.ports[world.port_name].emitters[0].frequency_hz
    assert worst["frequency_hz"] == pytest.approx(first_hz, abs=500)
