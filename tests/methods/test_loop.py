import math

import pytest

from controller.errors import InputError
from controller.station.demo.site import Rig
from hal.sim.emitters import Emitter
from hal.sim.fields import Pose, magnetic_dipole
from hal.sim.modem_ports import loop_port
from hal.sim.site import SimulatedSite
from tests.modems import assert_fails_at_the_first_line, assert_true_levels, flat, modem, run, table
from tests.running import Person, codes

pytestmark = pytest.mark.usefixtures("slow_instruments")

# The third harmonic alone.
ONE_LINE = {"stop": "240 kHz"}


def dipole_site(level_db, azimuth_deg, skew_deg, at_hz=1e6):
    pattern = magnetic_dipole(at_hz, level_db, 3.0, azimuth_deg, skew_deg)
    return SimulatedSite({"loop": loop_port([Emitter(at_hz, pattern)])})


def around(at_hz):
    return {"start": f"{at_hz - 1e5} Hz", "stop": f"{at_hz + 1e5} Hz"}


def test_both_bands_are_read_in_their_own_bandwidths():
    world = modem("loop")
    result = run(world, start="58 kHz", stop="240 kHz")
    assert_fails_at_the_first_line(world, result)
    assert_true_levels(world, result)
    assert {e["rbw_hz"] for e in result["emissions"] if e["frequency_hz"] < 150e3} == {200}
    assert {e["rbw_hz"] for e in result["emissions"] if e["frequency_hz"] > 150e3} == {9e3}
    for each in result["emissions"]:
        limit_db = 47 - 20 * math.log10(each["frequency_hz"] / 1e6)
        assert each["limit_db"] == pytest.approx(limit_db, abs=0.05)
        assert (each["detector"], each["unit"], each["height_m"]) == ("qp", "dBuV/m", None)
    assert result["scope"] == "partial"


def test_a_good_modem_passes_with_every_block_of_carriers_at_its_true_level():
    world = modem("loop", "pass")
    result = run(world, start="2 MHz", stop="8 MHz")
    assert result["verdict"] == "pass"
    assert_true_levels(world, result)
    assert 6 <= len(result["emissions"]) <= 15


def test_a_modem_that_dies_does_not_pass():
    assert run(modem("loop", "dead"), **ONE_LINE)["verdict"] == "inconclusive"


@pytest.mark.parametrize(
    ("rig", "asked"),
    [(Rig(), False), (Rig(rotator="ets-2090"), False), (Rig(relays=False), True)],
    ids=["relays", "motor", "hand"],
)
def test_the_loop_is_turned_to_the_maximum(rig, asked):
    world = modem("loop", seed=2)
    person = Person(world)
    result = run(world, rig=rig, operator=person, **ONE_LINE)
    assert_fails_at_the_first_line(world, result)
    assert_true_levels(world, result)
    worst, pattern = result["emissions"][0], world.ports["loop"].emitters[0].pattern
    reported = Pose(worst["azimuth_deg"], 1, 0, worst["orientation_deg"])
    assert pattern(reported) > pattern.maximum_db - 0.7
    assert any("Turn the loop to 30°" in prompt.text for prompt in person.prompts) == asked
    assert len(person.prompts) < 20 if asked else not person.prompts


def test_walking_around_takes_one_round_for_all_suspects():
    world = modem("loop", seed=3)
    person = Person(world)
    result = run(world, operator=person, walk_around=True, site={"turntable": None})
    assert_fails_at_the_first_line(world, result)
    assert_true_levels(world, result, under_db=0.8)
    assert len(result["emissions"]) >= 2
    assert all(prompt.text.startswith("Carry the antenna") for prompt in person.prompts)
    # Sixteen places, in two prescans and six orientations, and a few for each suspect.
    assert 96 < len(person.prompts) < 8 * 17 + 15


def test_a_magnetic_factor_gives_the_electric_field():
    world = modem("loop", magnetic=True)
    result = run(world, **ONE_LINE)
    assert_fails_at_the_first_line(world, result)
    assert result["emissions"][0]["unit"] == "dBuV/m"
    assert_true_levels(world, result, offset_db=51.5)


@pytest.mark.parametrize(("at_hz", "azimuth_deg", "skew_deg"), [(1e6, 200, 45), (25e6, 77, 135)])
def test_a_maximum_between_the_prescan_orientations_is_found(at_hz, azimuth_deg, skew_deg):
    result = run(dipole_site(55.0, azimuth_deg, skew_deg, at_hz), **around(at_hz))
    assert result["verdict"] == "fail"
    assert result["emissions"][0]["level_db"] == pytest.approx(55.0, abs=0.6)


def test_two_orientations_cannot_pass_what_may_lie_between_them():
    world = dipole_site(55.0, 0, 45)
    site = table(world, "loops", orientations_deg=[0, 90])
    result = run(world, site=site, **around(1e6))
    assert result["emissions"][0]["level_db"] < 54
    assert (result["verdict"], codes(result)) == ("inconclusive", [])
    assert result["emissions"][0]["code"] == "coarse-search"


@pytest.mark.parametrize(
    ("loop", "message"),
    [
        ({"orientations_deg": [0, 30]}, "right angles"),
        ({"orientations_deg": [0, 90, 180]}, "has one twice"),
        ({"rotator": {"driver": "manual"}}, "needs no rotator"),
        ({"rotator": {"driver": "ets-2090"}, "switch": {"driver": "gpio"}}, "not both"),
        ({"rotator": {"driver": "ets-2090", "max_deg": 90}}, "beyond the rotator's travel"),
        ({"factor": flat(-40)}, "set magnetic = true"),
        ({"factor": flat(120)}, "implausible"),
        ({"distance": "10 m"}, "10 m"),
        ({"start": "1 MHz"}, "no loop for 150 kHz"),
    ],
)
def test_a_bad_loop_is_refused(loop, message):
    world = modem("loop")
    with pytest.raises(InputError, match=message):
        run(world, site=table(world, "loops", **loop))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stop": "40 MHz"}, "rising range within"),
        ({"limit": "cispr22-b-mains"}, "cispr22-b-mains"),
        ({"site": {"turntable": None}}, "walk_around = true"),
        ({"site": {"loops": []}}, "no loop"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        run(modem("loop"), **changes)
