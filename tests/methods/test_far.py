"""The fully anechoic room. CISPR 32 class B is 42 dBµV/m at 3 m above 230 MHz."""

import pytest

from controller.errors import InputError
from controller.station.demo.scenes.far import room
from controller.station.demo.site import Rig
from hal.sim.anechoic import anechoic_room, free_space_line
from tests.running import measure, near

FAR = {"method": "far", "limit": "cispr32-b-far", "start": "235 MHz", "stop": "1 GHz"}


def run(*lines, rig=None, keys=None, **plan):
    scene = room(anechoic_room(list(lines)), rig or Rig())
    return measure(scene.world, rig=scene.rig, site=scene.keys | (keys or {}), **FAR | plan)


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
