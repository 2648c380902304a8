import math
from pathlib import Path

import pytest

from controller.errors import InputError
from controller.station.build import build_site
from controller.station.files.plan_file import built_in_plan
from controller.station.files.site_file import read_site_file
from controller.station.run import Run
from hal.sim.emitters import Emitter
from hal.sim.fields import by_line
from hal.sim.modem_ports import las_port
from hal.sim.site import SimulatedSite
from tests.modems import assert_fails_at_the_first_line, assert_true_levels, flat, modem, run, table
from tests.running import Person


def limit_2m_db(frequency_hz):
    return 58 - 36 * math.log(frequency_hz / 150e3) / math.log(3e6 / 150e3)


@pytest.mark.parametrize("eut", ["pass", "fail"])
def test_the_loops_are_read_through_relays_while_nothing_moves(eut):
    world = modem("las", eut)
    person = Person(world)
    result = run(world, operator=person, start="58 kHz")
    assert result["verdict"] == eut
    assert_true_levels(world, result)
    assert {each["line"] for each in result["emissions"]} == set("xyz")
    worst = result["emissions"][0]
    assert worst["unit"] == "dBuA"
    assert worst["limit_db"] == pytest.approx(limit_2m_db(worst["frequency_hz"]), abs=0.05)
    assert not person.prompts
    assert all(row[1:] == [None] * 3 for row in map(list, result["path"]))


def test_an_eut_that_dies_does_not_pass():
    assert run(modem("las", "dead"), start="9 kHz")["verdict"] == "inconclusive"


@pytest.mark.parametrize("over", [None, *"xyz"])
def test_each_loop_must_meet_the_limit_and_their_sum_need_not(over):
    levels_db = {line: 23.5 if line == over else 20.5 for line in "xyz"}
    world = SimulatedSite({"las": las_port([Emitter(5e6, by_line(levels_db))])})
    result = run(world, start="4.9 MHz", stop="5.1 MHz")
    assert result["verdict"] == ("fail" if over else "pass")
    assert {e["line"] for e in result["emissions"] if e["verdict"] == "fail"} == set(over or "")


@pytest.mark.parametrize(("diameter_m", "less_db"), [(3, 7), (4, 13)])
def test_a_larger_loop_with_the_limits_for_its_size(diameter_m, less_db):
    world = modem("las", las_diameter_m=diameter_m)
    result = run(world, limit=f"cispr15-las-{diameter_m}m")
    assert_fails_at_the_first_line(world, result)
    assert_true_levels(world, result)
    worst = result["emissions"][0]
    assert worst["limit_db"] == pytest.approx(limit_2m_db(worst["frequency_hz"]) - less_db, abs=0.1)


def test_a_larger_loop_with_the_users_correction_file(tmp_path):
    path = tmp_path / "size.csv"
    path.write_text("Frequency (MHz),Correction (dB)\n0.009,7\n30,7\n")
    world = modem("las", las_diameter_m=3)
    result = run(world, site=table(world, "las", size_correction=str(path)))
    assert_fails_at_the_first_line(world, result)
    assert_true_levels(world, result, offset_db=7)
    assert any("corrected to 2 m" in note for note in result["notes"])


@pytest.mark.parametrize(
    ("las", "changes", "message"),
    [
        ({"diameter": "3 m"}, {}, "limits made for this size"),
        (
            {"diameter": "3 m", "size_correction": flat(7)},
            {"limit": "cispr15-las-3m"},
            "never both",
        ),
        ({}, {"limit": "cispr15-las-4m"}, "is for loops of 4 m"),
        ({"diameter": "3 m", "size_correction": flat(-7)}, {}, "positive numbers"),
        ({"size_correction": flat(7)}, {}, "need no size_correction"),
        ({"diameter": "5 m"}, {}, "diameter"),
        ({"wall_clearance": "0.49 m"}, {}, "under the 0.5 m"),
        ({}, {"eut": {"radius": "0.81 m"}}, "0.8 m at most"),
        ({"diameter": "4 m"}, {"eut": {"radius": "1.61 m"}}, "1.6 m at most"),
        ({}, {"eut": {}}, "eut.radius"),
        ({}, {"limit": "cispr22-b-mains"}, "measures dBµA"),
    ],
)
def test_bad_input_is_refused(las, changes, message):
    world = modem("las")
    with pytest.raises(InputError, match=message):
        run(world, site=table(world, "las", **las), **changes)


def test_the_least_clearances_are_allowed():
    world = modem("las", "pass")
    site = table(world, "las", wall_clearance="0.5 m")
    assert run(world, site=site, eut={"radius": "0.8 m"})["verdict"] == "pass"


@pytest.mark.parametrize(
    "name", ["las", "ks-x-3141-loop", "ks-x-3141-conducted", "ks-x-3141-telecom"]
)
def test_the_example_site_takes_the_built_in_plans(name):
    path = Path(__file__).parents[2] / "config" / "sites" / "below-30mhz.toml"
    site = build_site(read_site_file(path), path, Person(None))
    assert Run(site, built_in_plan(name)).steps
