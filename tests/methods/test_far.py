"""The fully anechoic room. CISPR 32 class B is 42 dBµV/m at 3 m above 230 MHz."""

import numpy as np
import pytest

from controller.cispr.distance import phase_centre_db
from controller.cispr.immunity import forward_power_dbm, one_plane_is_enough
from controller.errors import InputError
from controller.station.demo.scenes.far import room
from controller.station.demo.site import Rig
from hal.sim.anechoic import anechoic_room, free_space_line
from tests.running import measure, near

FAR = {"method": "far", "limit": "cispr32-b-far", "start": "235 MHz", "stop": "1 GHz"}


def run(*lines, rig=None, keys=None, **plan):
    scene = room(anechoic_room(list(lines)), rig or Rig())
    return measure(scene.world, rig=scene.rig, site=scene.keys | (keys or {}), **FAR | plan)


def test_equation_4a():
    # 20 lg(3.45 / 3) and 20 lg(2.7 / 3)
    assert phase_centre_db(3.0, np.array([0.45, 0.0, -0.3])) == pytest.approx(
        [1.214, 0.0, -0.915], abs=0.001
    )


@pytest.mark.parametrize("positioner", ["ets-emcenter", "manual"])
def test_levels_are_those_at_the_reference_point(positioner):
    # Uncorrected, the first would read 0.8 dB low and pass, and the second 0.9 dB high and fail.
    result = run(
        free_space_line(250e6, 42.5, 105, 2, vertical=True),
        free_space_line(950e6, 41.4, 300, 3, vertical=False),
        rig=Rig(positioner=positioner),
    )
    low, high = near(result, 250e6), near(result, 950e6)
    assert (low["level_db"], high["level_db"]) == pytest.approx((42.5, 41.4), abs=0.4)
    assert (low["verdict"], low["polarization"]) == ("fail", "vertical")
    assert (high["verdict"], high["polarization"]) == ("pass", "horizontal")
    assert {low["height_m"], high["height_m"]} == {1.5}


def test_a_ground_plane_is_refused():
    with pytest.raises(InputError, match="one height would miss"):
        run(keys={"type": "semi-anechoic"})


def test_forward_power_is_straight_against_lg_distance():
    # Powers that follow the inverse square law exactly: 20 lg(3.75 / 3) = 1.938 dB apart.
    assert forward_power_dbm(41.938, 40.0, 3.75, 3.4) == pytest.approx(41.087, abs=0.002)
    with pytest.raises(ValueError, match="calibrated planes"):
        forward_power_dbm(41.938, 40.0, 3.75, 2.9)
    assert (one_plane_is_enough(1.1, 0.5), one_plane_is_enough(1.2, 0.5)) == (True, False)
