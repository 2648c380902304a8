"""The fully anechoic room. CISPR 32 class B is 42 dBµV/m at 3 m above 230 MHz."""

import pytest

from controller.errors import InputError
from controller.formats.limit_files import load_limits
from controller.station.demo.scenes.far import room
from controller.station.demo.site import Rig
from controller.station.run import Run
from hal.sim.anechoic import anechoic_room, free_space_line
from tests.running import measure, near, plan

FAR = {"method": "far", "limit": "cispr32-b-far", "start": "235 MHz", "stop": "1 GHz"}


def run(*lines, rig=None, keys=None, **changes):
    scene = room(anechoic_room(list(lines)), rig or Rig())
    return measure(scene.world, rig=scene.rig, site=scene.keys | (keys or {}), **FAR | changes)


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


VOLUME = {"bottom": "1 m", "top": "2.6 m", "diameter": "1.5 m"}
UNCORRECTED = {"phase_centre": [], "reference_point": None}
TERM = {"name": "Phase centre", "db": 0.5, "distribution": "rectangular"}
BUDGET = {"kind": "antenna", "start": "30 MHz", "stop": "1 GHz", "terms": [TERM]}


def fit(antenna, site=None, **changes):
    scene = room(anechoic_room([]), Rig())
    antennas = [scene.keys["antennas"][0] | antenna]
    keys = plan(**FAR | changes)
    bench = Run(scene.site(**{"antennas": antennas} | (site or {})), keys).bench
    return keys.fit(bench, load_limits(FAR["limit"]))


@pytest.mark.parametrize(
    ("antenna", "site", "changes", "expected"),
    [
        ({}, None, {}, []),
        ({"validated_volume": VOLUME}, None, {}, []),
        ({"validated_volume": VOLUME}, None, {"height": "1.5 m"}, ["antenna-height"]),
        ({}, None, {"eut": {"radius": "0.8 m"}}, ["test-volume"]),
        (UNCORRECTED, None, {}, ["phase-centre"]),
        (UNCORRECTED, {"uncertainty": [BUDGET]}, {}, []),
    ],
)
def test_the_set_up_is_held_to_the_rooms_validation(antenna, site, changes, expected):
    assert [each.code for each in fit(antenna, site, **changes).departures] == expected


def test_the_antenna_goes_to_the_middle_of_the_validated_volume():
    fitted = fit({"validated_volume": VOLUME})
    assert {each.height_m for each in fitted.search.passes(fitted.sections[0])} == {1.8}


def test_an_antenna_that_did_not_validate_the_room_is_a_departure():
    (own,) = room(anechoic_room([]), Rig()).keys["antennas"]
    other = own | {"name": "biconical", "stop": "200 MHz"}
    fitted = fit({}, {"antennas": [own | {"validated_volume": None}, other]})
    assert [each.code for each in fitted.departures] == ["antenna-type"]
