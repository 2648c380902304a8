"""A level that swings slowly, and whose top is 1.5 dB over the mains' average limit of 46 dBµV."""

import math

import pytest

from hal.sim.emitters import Emitter
from hal.sim.fields import by_line
from hal.sim.modem_ports import mains_port
from hal.sim.site import SimulatedSite
from tests.running import measure

pytestmark = pytest.mark.usefixtures("slow_instruments")


@pytest.mark.parametrize("period_s", [20, 30, 40])
@pytest.mark.parametrize("phase", [0, 0.2, 0.4, 0.6, 0.8])
def test_it_fails_wherever_in_its_swing_the_watch_begins(period_s, phase):
    def variation_db(time_s):
        return -2 + 2 * math.sin(math.tau * (time_s / period_s + phase))

    swinging = Emitter(1.002e6, by_line({"L": 47.5, "N": 40}), variation_db=variation_db)
    world = SimulatedSite({"mains": mains_port([swinging])}, seed=period_s)
    keys = {
        "method": "conducted",
        "limit": "cispr22-b-mains",
        "start": "0.9 MHz",
        "stop": "1.1 MHz",
    }
    result = measure(world, **keys)
    assert result["verdict"] == "fail"
    assert result["emissions"][0]["level_db"] == pytest.approx(47.5, abs=0.5)
