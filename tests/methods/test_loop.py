import math

import pytest

from controller.errors import InputError
from controller.formats.limit_files import load_limits
from controller.station.demo.inputs import Inputs
from controller.station.demo.site import Rig, simulated_site
from controller.station.run import Run
from hal.sim.emitters import Emitter
from hal.sim.fields import Pose, magnetic_dipole
from hal.sim.modem_ports import loop_port
from hal.sim.pins import SimulatedPins
from hal.sim.site import SimulatedSite
from tests.modems import assert_fails_at_the_first_line, assert_true_levels, flat, modem, run, table
from tests.running import Person, codes, plan

pytestmark = pytest.mark.usefixtures("slow_instruments")

# The third harmonic alone.
ONE_LINE = {"stop": "240 kHz"}


def dipole_site(level_db, azimuth_deg, skew_deg, at_hz=1e6, elevation_deg=0.0):
    pattern = magnetic_dipole(at_hz, level_db, 3.0, azimuth_deg, skew_deg, elevation_deg)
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
    moves = [each for each in person.prompts if each.topic != "proof-of-transmission"]
    assert len(moves) < 32 if asked else not moves


def test_walking_around_takes_one_round_for_all_suspects():
    world = modem("loop", seed=3)
    person = Person(world)
    result = run(world, operator=person, walk_around=True, site={"turntable": None})
    assert_fails_at_the_first_line(world, result)
    assert_true_levels(world, result, under_db=0.8)
    assert len(result["emissions"]) >= 2
    carried = [each for each in person.prompts if each.text.startswith("Carry the antenna")]
    assert all(
        each.topic == "proof-of-transmission" for each in person.prompts if each not in carried
    )
    # Twelve places in each of three prescans, sixteen in six orientations, a few for each suspect.
    assert 96 < len(carried) < 3 * 13 + 6 * 17 + 15


def test_a_magnetic_factor_gives_the_electric_field():
    world = modem("loop", magnetic=True)
    result = run(world, **ONE_LINE)
    assert_fails_at_the_first_line(world, result)
    assert result["emissions"][0]["unit"] == "dBuV/m"
    assert_true_levels(world, result, offset_db=51.5)


@pytest.mark.parametrize(
    ("at_hz", "azimuth_deg", "skew_deg"), [(1e6, 200, 45), (25e6, 77, 135), (1e6, 281, 30)]
)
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
        ({"flat_state": "z"}, "tilt or a flat_state, not both"),
        ({"flat_state": "z", "tilt": None}, "Add its switch"),
        ({"flat_state": "90", "tilt": None, "switch": {"driver": "gpio"}}, "Name another"),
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


def departures(result):
    return {each["code"] for each in result["departures"]}


def tilts(person):
    return [each.text for each in person.prompts if each.text.startswith(("Lay", "Stand"))]


@pytest.mark.parametrize("rig", [Rig(), Rig(relays=False)], ids=["relays", "hand"])
def test_a_vertical_magnetic_dipole_fails_with_the_loop_flat(rig):
    world = dipole_site(57.0, 0, 0, elevation_deg=90)
    person = Person(world)
    result = run(world, rig=rig, operator=person, **around(1e6))
    worst = result["emissions"][0]
    assert (result["verdict"], worst["level_db"]) == ("fail", pytest.approx(57.0, abs=0.4))
    assert (worst["polarization"], worst["orientation_deg"]) == ("horizontal", None)
    assert "loop-not-flat" not in departures(result)
    assert len(tilts(person)) == 0 if rig.relays else 0 < len(tilts(person)) <= 8


@pytest.mark.parametrize(("level_db", "code"), [(55.0, "tilted-field"), (52.0, None)])
def test_a_tilted_field_passes_only_if_all_of_it_is_under_the_limit(level_db, code):
    # End on, a dipole gives twice its broadside field, so tan 63.4° = 2 shares it out evenly.
    result = run(dipole_site(level_db, 40, 0, elevation_deg=63.4), **around(1e6))
    worst = result["emissions"][0]
    assert worst["level_db"] == pytest.approx(level_db - 3, abs=0.5)
    assert (worst["code"], result["verdict"]) == (code, "inconclusive" if code else "pass")


def motorised_loop(world, pins, **changes):
    (loop,) = Inputs(world, pins, None).describe()["loops"]
    return {"loops": [loop | {"tilt": None} | changes]}


def test_an_unattended_site_that_cannot_tilt_gets_a_departure_and_no_prompt():
    world = dipole_site(50.0, 0, 0)
    person, site = Person(world), motorised_loop(world, SimulatedPins())
    result = run(world, site=site, operator=person, **around(1e6))
    assert (result["status"], result["emissions"][0]["polarization"]) == ("completed", "vertical")
    assert ("loop-not-flat" in departures(result), tilts(person)) == (True, [])


def test_whoever_walks_around_lays_the_loop_flat_unasked_by_the_site_file():
    world = dipole_site(57.0, 0, 0, elevation_deg=90)
    site = motorised_loop(world, SimulatedPins())
    assert run(world, site=site, walk_around=True, **around(1e6))["verdict"] == "fail"


def test_a_state_of_the_orientation_switch_can_be_the_flat_loop():
    world, pins = dipole_site(57.0, 0, 0, elevation_deg=90), SimulatedPins(clock_speed=1.0)
    pins.watch(10, lambda edge: world.loop_flat.set(bool(edge.level), edge.time_s))
    switch = {"driver": "gpio", "settings": {"states": {"0": [12], "90": [11], "z": [10]}}}
    site = motorised_loop(world, None, switch=switch, flat_state="z", orientations_deg=[0, 90])
    result = run(world, site=site | {"shared": {"pins": pins}}, **around(1e6))
    assert (result["verdict"], result["emissions"][0]["polarization"]) == ("fail", "horizontal")


@pytest.mark.parametrize(
    ("distance", "start", "near"),
    [("3 m", "1 MHz", False), ("2 m", "24 MHz", True), ("2 m", "26 MHz", False)],
)
def test_the_near_field_is_a_departure_off_the_limits_own_distance(distance, start, near):
    # λ/6 is 2 m at 25 MHz.
    world = modem("loop")
    site = simulated_site(world, **table(world, "loops", distance=distance))
    keys = plan(method="loop", start=start, stop="30 MHz", high_ambient=True)
    fitted = keys.fit(Run(site, keys).bench, load_limits("ks-x-3141-b"))
    assert [each.code for each in fitted.departures] == (["near-field"] if near else [])
