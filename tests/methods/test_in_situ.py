"""The in-situ plan, on a site with no motors. Expected levels are those set in the simulator."""

import asyncio
from dataclasses import replace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller.cispr.in_situ import (
    fit_distances,
    fit_loss_db,
    lobe_top_db,
    root_sum_square_db,
    surround,
)
from controller.errors import InputError
from controller.formats.limit_files import load_limits
from controller.methods.in_situ.patterns import Pattern, next_stops_deg, stops_between_deg
from controller.station.demo.scenes import Scene
from controller.station.demo.scenes.in_situ import FieldOperator, installed
from controller.station.demo.site import Rig
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.runs import Store
from hal.devices import NoAnswer
from hal.sim.clock import run_virtual
from hal.sim.emitters import Pulse
from hal.sim.installation import Installation, Leak, Spot, broadcast
from hal.sim.microwave import horn_site
from hal.sim.site import Timing

VHF = {"start": "120 MHz", "stop": "130 MHz", "heights": ["1.5 m", "2 m", "3.5 m"]}
# A run costs by its exchanges, not by its range: slow sweeps make few.
SLOW = Timing(sweep_overhead_s=1.0)
# Only a pass needs the walk around the EUT.
NO_WALK = {"seek_directions": False}


def at(bearing_deg, distance_m, **more):
    name = f"p{bearing_deg}-{distance_m}"
    return {"name": name, "bearing_deg": bearing_deg, "distance": f"{distance_m} m", **more}


def around(*first, distance_m=10, **more):
    return [*first, at(120, distance_m, **more), at(240, distance_m, **more)]


def field(level_db, others=(), life_s=float("inf"), **traits):
    return installed([Leak(125e6, level_db, 10, 0, **traits)], others, Rig(), life_s=life_s)


def measure(folder, scene, points, **keys):
    scene.world.timing = SLOW
    with Store(folder) as store:
        plan = built_in_plan("in-situ", points=points, **VHF | keys)
        site = scene.site()
        site.file._folder = folder
        run = Run(site, plan, stored=next(iter(store.results()), None))
        return run_virtual(run.execute(Ledger(store, "demo")))


class Listening:
    def __init__(self, operator, answer=lambda prompt: None):
        self.operator, self.answer, self.prompts = operator, answer, []

    async def ask(self, prompt):
        self.prompts.append(prompt)
        return self.answer(prompt) or await self.operator.ask(prompt)


def test_three_axes_add_as_powers():
    assert root_sum_square_db([40, 40, 40]) == pytest.approx(44.771, abs=1e-3)


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.floats(-60, 0), st.floats(-3, 3))
def test_a_bump_in_the_middle_lifts_the_line_by_a_third(slope, bump_db):
    fit = fit_distances([1, 10, 100], [50, 50 + slope + bump_db, 50 + 2 * slope])
    assert fit.slope_db_per_decade == pytest.approx(slope, abs=1e-9)
    assert fit.residuals_db == pytest.approx([-bump_db / 3, bump_db / 1.5, -bump_db / 3], abs=1e-9)


@pytest.mark.parametrize(("level_db", "verdict"), [(38, "pass"), (42, "fail")])
def test_a_fit_recovers_the_level_and_the_slope(tmp_path, level_db, verdict):
    points = around(at(0, 4), at(0, 6), at(0, 20))
    result = measure(tmp_path, field(level_db, db_per_decade=30), points)
    worst, fit = result["emissions"][0], result["details"]["distance_fits"][-1]
    assert (result["verdict"], worst["height_m"], worst["polarization"]) == (verdict, 2, "vertical")
    assert worst["normalized_level_db"] == pytest.approx(level_db, abs=0.5)
    assert fit["slope_db_per_decade"] == pytest.approx(-30, abs=2)


@pytest.mark.parametrize(("level_db", "verdict"), [(52, "pass"), (56, "fail")])
def test_the_loop_is_judged_by_the_sum_though_each_axis_is_under(tmp_path, level_db, verdict):
    scene = installed([Leak(7.6e6, level_db, 3, 0)], [], Rig())
    points = around(at(0, 3, sensor="loop"), distance_m=3, sensor="loop")
    result = measure(tmp_path, scene, points, start="7.4 MHz", stop="7.8 MHz")
    worst = result["emissions"][0]
    assert (result["verdict"], worst["level_db"]) == (verdict, pytest.approx(level_db, abs=0.5))
    assert max(worst["details"]["axes_db"].values()) < 54


def test_a_line_beneath_pulses_is_measured_in_its_own_view(tmp_path):
    # At 20 Hz the pulses' quasi-peak is 21 dB under their peak, so 33 against a limit of 40.
    line = Leak(125.4e6, 42, 10, 0, height_m=3.5, db_per_m=6)
    scene = installed(
        [Leak(125e6, 54, 10, 0, height_m=1.5), line, Leak(121e6, 30, 10, 0)], [], Rig()
    )
    port = scene.world.ports["bilog"]
    pulses = replace(port.emitters[0], kind="impulses", span_hz=2e6, pulse=Pulse(0, 1 / 20))
    scene.world.ports["bilog"] = replace(port, emitters=(pulses, *port.emitters[1:]))
    result = measure(tmp_path, scene, around(at(0, 10)), **NO_WALK)
    worst = result["emissions"][0]
    assert worst["verdict"] == "fail"
    assert (worst["frequency_hz"], worst["height_m"]) == (pytest.approx(125.4e6, abs=3e4), 3.5)


def test_equation_5_and_the_boundary_rule(tmp_path):
    points = [at(0, 15, from_wall=True), at(120, 20, boundary="20 m"), at(240, 10, boundary="4 m")]
    result = measure(tmp_path, field(38), points, **NO_WALK)
    limits_db = {e["details"]["point"]: e["limit_db"] for e in result["emissions"]}
    # 40 − 0.8 × 20 lg 1.5
    assert limits_db == pytest.approx({"p0-15": 37.183, "p120-20": 40, "p240-10": 40}, abs=1e-3)


@pytest.mark.parametrize(
    ("level_db", "first", "keys", "verdict"),
    [
        (36, [at(0, 10)], {}, "pass"),
        (44, [at(0, 10)], NO_WALK, "inconclusive"),
        (44, [at(0, 10)], NO_WALK | {"known_frequencies": ["125 MHz"]}, "fail"),
        (44, [at(0, 5), at(0, 7), at(0, 14)], NO_WALK, "fail"),
    ],
)
def test_an_eut_that_stays_on(tmp_path, level_db, first, keys, verdict):
    scene = field(level_db)
    result = measure(tmp_path, scene, around(*first), eut_stays_on=True, **keys)
    assert (result["verdict"], scene.world.eut_on, scene.world.power_cycles) == (verdict, True, 0)


@pytest.mark.parametrize("stays_on", [False, True])
def test_a_broadcast_over_the_limit_is_neither_pass_nor_fail(tmp_path, stays_on):
    scene = field(30, [broadcast(128e6, 50)])
    points = around(at(0, 14), at(0, 20), at(0, 30))
    result = measure(tmp_path, scene, points, eut_stays_on=stays_on, **NO_WALK)
    assert {e["verdict"] for e in result["emissions"] if e["frequency_hz"] > 127e6} == {
        "inconclusive"
    }


@pytest.mark.parametrize(
    ("life_s", "points", "code"),
    [(900, around(at(0, 10)), "no-proof-of-life"), (1e9, [at(0, 10)], "too-few-directions")],
)
def test_what_is_no_pass(tmp_path, life_s, points, code):
    result = measure(tmp_path, field(36, life_s=life_s), points, **NO_WALK)
    assert (result["verdict"], result["findings"][0]["code"]) == ("inconclusive", code)


@pytest.mark.parametrize("gone_home", [False, True])
def test_work_is_broken_off_and_taken_up_again(tmp_path, gone_home):
    def leave(prompt):
        if (prompt.facts or {}).get("name") != "p240-10":
            return None
        if gone_home:
            raise NoAnswer("Nobody answered.")
        return "later"

    points, scene = around(at(0, 10)), field(42)
    first = measure(tmp_path, replace(scene, operator=Listening(scene.operator, leave)), points)
    assert (first["status"], first["verdict"]) == ("interrupted", None)
    scene = field(42)
    heard = Listening(scene.operator)
    result = measure(tmp_path, replace(scene, operator=heard), points)
    assert [each.facts["name"] for each in heard.prompts if each.topic == "point"] == ["p240-10"]
    assert result["verdict"] == "fail"
    assert all(each in result["emissions"] for each in first["emissions"])
    assert len(result["emissions"]) == 6


@pytest.mark.parametrize(
    ("heights_m", "half_length_m", "whole"),
    [
        ([1, 2, 3, 4], 0.5, True),
        ([1, 2, 3], 0.5, False),
        ([2, 3, 4], 0.5, False),
        # Upright and 25 cm clear of the ground, its centre is at 1.15 m.
        ([1.2, 4], 0.9, True),
        ([1.3, 4], 0.9, False),
    ],
)
def test_full_scope_takes_heights_from_1_m_to_4_m(heights_m, half_length_m, whole):
    bench = Run(field(30).site(), built_in_plan("in-situ")).bench
    bench.inputs = [replace(each, half_length_m=half_length_m) for each in bench.inputs]
    plan = built_in_plan("in-situ", heights=[f"{each} m" for each in heights_m])
    codes = [each.code for each in plan.prepare(bench, load_limits).departures]
    assert codes == ([] if whole else ["antenna-height"])


@pytest.mark.parametrize(("sensor", "told"), [("antenna", True), ("loop", False)])
def test_an_antenna_is_to_stand_2_m_clear_of_metal(tmp_path, sensor, told):
    scene = field(30)
    heard = Listening(scene.operator, lambda prompt: "later")
    keys = {"start": "7 MHz", "stop": "8 MHz"} if sensor == "loop" else {}
    point = at(0, 3 if sensor == "loop" else 10, sensor=sensor)
    measure(tmp_path, replace(scene, operator=heard), [point], **keys)
    assert ("over 2 m from any metal" in heard.prompts[0].text) == told


@pytest.mark.parametrize(
    ("points", "keys", "words"),
    [
        ([at(0, 7)], {}, 'give three distances.*method = "substitution"'),
        ([at(0, 2, from_wall=True)], {}, "3 m or more"),
        ([at(0, 6, boundary="6 m")], {}, "measures at 10 m"),
        ([at(0, 10, boundary="6 m")], {"limit": "ks-x-3141-b"}, "boundary rule is for"),
        ([at(0, 5), at(0, 5.1), at(0, 7)], {}, "too close together"),
        ([at(0, 10)], {"start": "1 MHz"}, 'sensor = "loop"'),
    ],
)
def test_what_is_refused(tmp_path, points, keys, words):
    with pytest.raises(InputError, match=words):
        measure(tmp_path, field(30), points, **keys)


def codes(result, key):
    return {each["code"] for each in result[key]}


def lobe(level_db, bearing_deg=50, **traits):
    """At each of the plan's bearings, it is 12 dB down."""
    leak = Leak(125e6, level_db, 10, bearing_deg, lobe_width_deg=20, back_db=12, **traits)
    return installed([leak], [], Rig())


def listened(scene, answer=lambda prompt: None):
    heard = Listening(scene.operator, answer)
    return replace(scene, operator=heard), heard


@pytest.mark.parametrize(
    ("bearings_deg", "surrounds"),
    [
        ((0, 120, 240), True),
        ((350, 100, 200), True),
        ((0, 1, 2, 130, 250), True),
        ((59, 60, 61), False),
        ((0, 90, 180), False),
        ((0, 179, 181), False),
        ((0, 180), False),
    ],
)
def test_three_distinct_bearings_must_have_the_eut_between_them(bearings_deg, surrounds):
    assert surround(bearings_deg) == surrounds


def test_bearings_on_one_side_are_a_departure_and_no_pass(tmp_path):
    result = measure(tmp_path, field(20), [at(59, 10), at(60, 10), at(61, 10)])
    assert result["verdict"] == "inconclusive"
    assert "one-sided-directions" in codes(result, "departures") & codes(result, "findings")


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.floats(3, 60), st.floats(3, 60), st.floats(-1.5, 1.5), st.floats(0.001, 0.1))
def test_the_top_of_a_parabolic_lobe_is_recovered(before_deg, after_deg, top_deg, curvature):
    lost_db = [curvature * (deg - top_deg) ** 2 for deg in (-before_deg, 0, after_deg)]
    before, after = (before_deg, lost_db[0] - lost_db[1]), (after_deg, lost_db[2] - lost_db[1])
    assert lobe_top_db(before, after) == pytest.approx(lost_db[1], abs=1e-9)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.floats(0, 360), st.floats(20, 120), st.floats(6, 30))
@example(314, 20, 8)
def test_halving_the_steps_climbs_any_lobe_of_20_degrees_or_more(top_deg, width_deg, back_db):
    def excess_db(at_deg):
        return -min(back_db, 12 * (((at_deg - top_deg + 180) % 360 - 180) / width_deg) ** 2)

    tried_deg, due_deg = [0, 120, 240], stops_between_deg([0, 120, 240], 30)
    while due_deg:
        tried_deg += due_deg
        pattern = Pattern(1e8, 120e3, False, {each: excess_db(each) for each in tried_deg})
        due_deg = next_stops_deg([pattern], tried_deg, 30)
    assert pattern.highest_db > -0.5
    assert pattern.top_db == pytest.approx(0, abs=0.01)
    assert len(tried_deg) <= 24 + 4


@pytest.mark.parametrize(("level_db", "verdict"), [(38, "pass"), (42, "fail")])
def test_the_final_is_read_in_a_lobe_between_the_plans_bearings(tmp_path, level_db, verdict):
    scene, heard = listened(lobe(level_db))
    result = measure(tmp_path, scene, around(at(0, 10)))
    worst = result["emissions"][0]
    assert (result["verdict"], worst["level_db"]) == (verdict, pytest.approx(level_db, abs=0.7))
    assert worst["azimuth_deg"] == pytest.approx(50, abs=4)
    assert worst["part"] == result["details"]["points"][-1]["point"]
    assert not any(code.startswith("direction") for code in codes(result, "departures"))
    assert sum(each.topic == "bearing" for each in heard.prompts) <= 9 + 8 + 2


def test_the_walk_finds_a_line_that_no_point_of_the_plan_shows(tmp_path):
    hidden = Leak(122e6, 44, 10, 180, lobe_width_deg=25, back_db=60, view="horizontal")
    scene = installed([Leak(125e6, 30, 10, 0), hidden], [], Rig())
    result = measure(tmp_path, scene, around(at(0, 10)))
    worst = result["emissions"][0]
    assert (result["verdict"], round(worst["frequency_hz"], -5)) == ("fail", 122e6)


@pytest.mark.parametrize(
    ("first", "distances_m"),
    [([at(0, 5), at(0, 7), at(0, 14)], [5, 7, 14]), ([at(0, 11, boundary="11 m")], [12])],
)
def test_a_strongest_direction_is_measured_by_its_neighbours_rule(tmp_path, first, distances_m):
    answers = iter(["far", "12 m"])
    scene, _ = listened(lobe(44, 30), lambda p: next(answers) if p.topic == "boundary" else None)
    result = measure(tmp_path, scene, around(*first))
    added = [each for each in result["details"]["points"] if each["bearing_deg"] == 30]
    assert (result["verdict"], [each["distance_m"] for each in added]) == ("fail", distances_m)


def test_no_prompt_is_spent_on_an_emission_far_under_the_limit(tmp_path):
    scene, heard = listened(field(24))
    result = measure(tmp_path, scene, around(at(0, 10)))
    assert (result["verdict"], "bearing" in {p.topic for p in heard.prompts}) == ("pass", False)
    doubts = result["emissions"][0]["final_reading"]["doubts"]
    assert ("direction-not-sought", 15) in [(each["code"], each["higher_db"]) for each in doubts]


def test_without_the_walk_an_emission_near_the_limit_is_no_pass(tmp_path):
    result = measure(tmp_path, lobe(42), around(at(0, 10)), seek_directions=False)
    assert result["verdict"] == "inconclusive"
    assert "direction-not-sought" in codes(result, "departures") & codes(result, "emissions")


@pytest.mark.parametrize(
    ("topic", "verdict", "departure"),
    [
        ("bearing", "pass", "direction-unreachable"),
        ("point", "inconclusive", "direction-not-measured"),
    ],
)
def test_a_place_that_cannot_be_reached(tmp_path, topic, verdict, departure):
    def refuse(prompt):
        blocked = prompt.topic == topic and 0 < prompt.facts["bearing_deg"] < 120
        return "unreachable" if blocked else None

    result = measure(tmp_path, listened(lobe(42), refuse)[0], around(at(0, 10)))
    assert (result["verdict"], departure in codes(result, "departures")) == (verdict, True)


def test_an_eut_that_dies_on_the_walk_is_no_pass(tmp_path):
    scene = lobe(42)

    def crash(prompt):
        if prompt.topic == "bearing" and prompt.facts["bearing_deg"] == 30:
            scene.world.set_eut_power(False, asyncio.get_running_loop().time())

    result = measure(tmp_path, listened(scene, crash)[0], around(at(0, 10)))
    assert (result["verdict"], codes(result, "findings")) == ("inconclusive", {"no-proof-of-life"})


def test_a_finished_walk_is_not_walked_again(tmp_path):
    def leave(prompt):
        return "later" if prompt.topic == "point" and "unreachable" in prompt.choices else None

    first = measure(tmp_path, listened(lobe(42), leave)[0], around(at(0, 10)))
    scene, heard = listened(lobe(42))
    result = measure(tmp_path, scene, around(at(0, 10)))
    assert (first["status"], result["verdict"]) == ("interrupted", "fail")
    assert [p.topic for p in heard.prompts if p.topic in ("point", "bearing")] == ["point"]


def test_heights_are_added_where_a_lobe_between_them_could_decide(tmp_path):
    leak = Leak(900e6, 49, 10, 0, height_m=2.5, db_per_m=8)
    keys = {"start": "895 MHz", "stop": "905 MHz", "heights": ["1 m", "2 m", "3 m", "4 m"]}
    scene = installed([leak], [], Rig())
    result = measure(tmp_path, scene, [at(0, 10)], seek_directions=False, **keys)
    assert (result["verdict"], result["emissions"][0]["height_m"]) == ("fail", 2.5)


@pytest.mark.parametrize(
    ("level_db", "ambient", "verdict"),
    [
        (43, broadcast(125.06e6, 50), "fail"),
        (33, broadcast(125e6, 42, span_hz=1.5e6), "pass"),
    ],
)
def test_a_line_beside_an_ambient_is_read_in_a_narrower_bandwidth(
    tmp_path, level_db, ambient, verdict
):
    def leave(prompt):
        return "later" if prompt.topic == "point" and prompt.facts["bearing_deg"] else None

    # The first point's narrow readings come from its checkpoint.
    points, keys = around(at(0, 10)), {"heights": ["1 m", "2 m", "3 m", "4 m"]}
    measure(tmp_path, listened(field(level_db, [ambient]), leave)[0], points, **keys)
    result = measure(tmp_path, field(level_db, [ambient]), points, **keys)
    line = next(e for e in result["emissions"] if e["rbw_hz"] == 9e3 and e["verdict"] == verdict)
    assert (result["verdict"], line["part"]) == (verdict, "p0-10")
    assert line["frequency_hz"] == pytest.approx(125e6, abs=5e3)


def test_a_loop_that_is_only_turned_reads_the_upright_field(tmp_path):
    scene = installed([Leak(7.6e6, 57, 3, 0)], [], Rig())
    keys = {"start": "7.4 MHz", "stop": "7.8 MHz", "loop": "turned", "seek_directions": False}
    result = measure(tmp_path, scene, [at(0, 3, sensor="loop")], **keys)
    # The two upright axes have 0.8 of the power.
    assert result["emissions"][0]["level_db"] == pytest.approx(57 - 0.97, abs=0.5)
    assert (result["verdict"], "loop-not-level" in codes(result, "departures")) == ("fail", True)


def test_no_other_line_stands_in_for_a_marker_that_the_sensor_cannot_see(tmp_path):
    scene = installed([Leak(29.9e6, 40, 3, 0), Leak(30.5e6, 24, 10, 0)], [], Rig())
    keys = {"start": "29.8 MHz", "stop": "31 MHz", "eut": {"marker": "29.9 MHz"}}
    points = [at(0, 3, sensor="loop"), at(0, 10)]
    result = measure(tmp_path, scene, points, seek_directions=False, **keys)
    proofs = {(each["point"], each["by"]) for each in result["details"]["proof_of_life"]}
    assert proofs == {("p0-3", "marker"), ("p0-10", "operator")}


def test_a_line_carries_its_readings_losses_further_out_than_they_reach():
    # At 10 m, the readings at 20, 40 and 80 m weigh 4/3, 1/3 and −2/3.
    assert fit_loss_db([20, 40, 80], [3, 3, 3], 10) == pytest.approx(5)
    assert fit_loss_db([20, 40, 80], [3, 0, 0], 40) == pytest.approx(1)


OWN_LIMIT = """
title = "Own"
source = "A test"
checked_against_standard = false
segments = [{ start = "1 GHz", stop = "3 GHz", level_db = 56 }]
defaults = { detector = "av", unit = "dBuV/m", distance = "10 m", ambient_below_limit_db = 6 }
"""


def test_above_1_ghz_with_a_limit_that_holds_there(tmp_path):
    (tmp_path / "limits").mkdir()
    (tmp_path / "limits" / "own.toml").write_text(OWN_LIMIT)
    spot = Spot()
    world = Installation(horn_site([Leak(1.2e9, 58, 10, 0).emitter(spot)]).ports, eut_on=True)
    scene = Scene(world, Rig(relays=False), field(30).keys, FieldOperator(world, spot))
    plan = {"limit": "own", "start": "1.19 GHz", "stop": "1.21 GHz", "seek_directions": False}
    worst = measure(tmp_path, scene, [at(0, 10)], **plan)["emissions"][0]
    assert (worst["verdict"], worst["rbw_hz"]) == ("fail", 1e6)
    assert worst["margin_db"] == pytest.approx(-2, abs=0.5)
