"""The in-situ plan, on a site with no motors. Expected levels are those set in the simulator."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.cispr.in_situ import fit_distances, root_sum_square_db
from controller.errors import InputError
from controller.formats.limit_files import load_limits
from controller.station.demo.scenes.in_situ import installed
from controller.station.demo.site import Rig
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.runs import Store
from hal.devices import NoAnswer
from hal.sim.clock import run_virtual
from hal.sim.emitters import Emitter
from hal.sim.fields import uniform
from hal.sim.installation import Leak
from hal.sim.site import Timing

VHF = {"start": "120 MHz", "stop": "130 MHz", "heights": ["1.5 m", "2 m", "3.5 m"]}
# A run costs by its exchanges, not by its range: slow sweeps make few.
SLOW = Timing(sweep_overhead_s=1.0)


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
        run = Run(scene.site(), plan, stored=next(iter(store.results()), None))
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


def test_equation_5_and_the_boundary_rule(tmp_path):
    points = [at(0, 15, from_wall=True), at(120, 20, boundary="20 m"), at(240, 10, boundary="4 m")]
    result = measure(tmp_path, field(38), points)
    limits_db = {e["details"]["point"]: e["limit_db"] for e in result["emissions"]}
    # 40 − 0.8 × 20 lg 1.5
    assert limits_db == pytest.approx({"p0-15": 37.183, "p120-20": 40, "p240-10": 40}, abs=1e-3)


@pytest.mark.parametrize(
    ("level_db", "first", "keys", "verdict"),
    [
        (36, [at(0, 10)], {}, "pass"),
        (44, [at(0, 10)], {}, "inconclusive"),
        (44, [at(0, 10)], {"known_frequencies": ["125 MHz"]}, "fail"),
        (44, [at(0, 5), at(0, 7), at(0, 14)], {}, "fail"),
    ],
)
def test_an_eut_that_stays_on(tmp_path, level_db, first, keys, verdict):
    scene = field(level_db)
    result = measure(tmp_path, scene, around(*first), eut_stays_on=True, **keys)
    assert (result["verdict"], scene.world.eut_on, scene.world.power_cycles) == (verdict, True, 0)


@pytest.mark.parametrize("stays_on", [False, True])
def test_a_broadcast_over_the_limit_is_neither_pass_nor_fail(tmp_path, stays_on):
    scene = field(30, [Emitter(128e6, uniform(50), ambient=True)])
    points = around(at(0, 14), at(0, 20), at(0, 30))
    result = measure(tmp_path, scene, points, eut_stays_on=stays_on)
    assert {e["verdict"] for e in result["emissions"] if e["frequency_hz"] > 127e6} == {
        "inconclusive"
    }


@pytest.mark.parametrize(
    ("life_s", "points", "code"),
    [(900, around(at(0, 10)), "no-proof-of-life"), (1e9, [at(0, 10)], "too-few-directions")],
)
def test_what_is_no_pass(tmp_path, life_s, points, code):
    result = measure(tmp_path, field(36, life_s=life_s), points)
    assert (result["verdict"], result["findings"][0]["code"]) == ("inconclusive", code)


@pytest.mark.parametrize("gone_home", [False, True])
def test_work_is_broken_off_and_taken_up_again(tmp_path, gone_home):
    def leave(prompt):
        if prompt.facts.get("name") != "p240-10":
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
    assert plan.prepare(bench, load_limits).whole == whole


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
        ([at(0, 7)], {}, "give three distances"),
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
