"""The two methods that radiate, on a site whose attenuation and powers are known."""

import asyncio

import pytest

from controller.errors import InputError
from controller.station.demo.scenes import scene_for
from controller.station.demo.scenes._sending import sending_scene
from controller.station.demo.site import Rig
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.ports import Port
from hal.sim.sending import SendingSite, Wall
from hal.sim.site import Timing
from tests.running import codes

FEW = {"frequencies": ["30 MHz", "100 MHz", "1 GHz"]}
NARROW = {"start": "280 MHz", "stop": "300 MHz", "tip": False}
# A run costs by its exchanges, not by its range: slow sweeps and a hand-turned table make few.
SLOW = Timing(command_s=0.02, sweep_overhead_s=0.3)


def attempt(folder, scene, name, site=None, cut=None, **changes):
    """Goes on with the folder's run if it has one. `cut()` says how to end it, once it is time."""

    async def execute(store):
        work = asyncio.create_task(run.execute(Ledger(store, "demo")))
        while cut and not work.done():
            # Often enough to catch the generator on, but only once its antenna stands.
            await asyncio.sleep(0.02 if scene.world.sender_m else 0.5)
            if status := cut():
                run.halt(status, "Cut short.")
        await work

    with Store(folder) as store:
        stored = next(iter(store.results()), None)
        run = Run(scene.site(**site or {}), built_in_plan(name, **changes), stored=stored)
        run_virtual(execute(store))
        assert not scene.world.generator.on
        return store.result("last")


def generator(**keys):
    return {"generator": {"driver": "rs-smb", "link": "memory://generator", "max_dbm": 0.0} | keys}


def radiating(erp_dbpw=30.0, positioner="manual"):
    world = SendingSite()
    world.timing = SLOW
    world.add_radiator(288e6, erp_dbpw, vertical=True)
    world.add_radiator(296e6, 25.0, vertical=False)
    return sending_scene(world, Rig(positioner=positioner))


def column(result, table, key):
    return [row.get(key) for row in result["details"][table]]


@pytest.mark.parametrize("positioner", ["ets-emcenter", "manual"])
def test_a_good_site_has_the_tabled_attenuation(tmp_path, positioner):
    scene = scene_for("site-attenuation", "pass", 1, Rig(positioner=positioner))
    result = attempt(tmp_path, scene, "site-attenuation", **FEW)
    tabled_db = [29.8, 9.7, -13.8, 16.7, 6.4, -13.6]
    assert column(result, "site_attenuation", "measured_db") == pytest.approx(tabled_db, abs=0.5)
    assert (result["verdict"], result["scope"]) == ("pass", "partial")
    assert result["setup"]["plan"]["method"] == "site-attenuation"
    assert not scene.world.joined


def test_a_reflector_fails_the_site(tmp_path):
    scene = scene_for("site-attenuation", "fail", 1, Rig())
    frequencies = ["30 MHz", "60 MHz", "90 MHz", "180 MHz"]
    assert (
        attempt(tmp_path, scene, "site-attenuation", frequencies=frequencies)["verdict"] == "fail"
    )


def test_free_space(tmp_path):
    world = SendingSite(distance_m=3.0)
    world.ground = 0.0
    scene, room = sending_scene(world, Rig()), {"type": "fully-anechoic"}
    result = attempt(tmp_path, scene, "site-attenuation", room, frequencies=["300 MHz"])
    assert column(result, "site_attenuation", "measured_db") == pytest.approx([-8, -8], abs=0.5)
    assert result["verdict"] == "pass"


def test_a_cable_that_comes_off_gives_no_verdict_on_the_site(tmp_path):
    world = SendingSite()
    world.break_after_readings(12)
    result = attempt(tmp_path, sending_scene(world, Rig()), "site-attenuation", **FEW)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["no-carrier"])


def test_a_resumed_site_check_keeps_the_finished_polarisation(tmp_path):
    first = sending_scene(SendingSite(), Rig())
    attempt(
        tmp_path,
        first,
        "site-attenuation",
        cut=lambda: first.world.vertical and "interrupted",
        **FEW,
    )
    result = attempt(tmp_path, sending_scene(SendingSite(), Rig()), "site-attenuation", **FEW)
    assert column(result, "site_attenuation", "verdict") == ["pass"] * 6


@pytest.mark.parametrize(
    ("site", "changes", "words"),
    [
        (generator(barred=[["99 MHz", "101 MHz"]]), FEW, "generator.barred"),
        (generator(max_dbm=-30.0), {"level_dbm": -29.0}, "generator.max_dbm"),
        ({"sending_antennas": []}, {}, "sending_antennas"),
        ({"type": "shielded-room"}, {}, "no theoretical attenuation"),
    ],
)
def test_what_may_not_be_sent_is_refused_beforehand(tmp_path, site, changes, words):
    with pytest.raises(InputError, match=words):
        attempt(tmp_path, radiating(), "site-attenuation", site, **changes)


@pytest.mark.parametrize(("name", "keys"), [("site-attenuation", FEW), ("substitution", NARROW)])
@pytest.mark.parametrize("ending", ["aborted", "error"])
def test_the_generator_ends_off(tmp_path, name, keys, ending):
    scene = radiating()
    world, receive = scene.world, scene.world.receive

    def spoilt(*arguments):
        level_dbuv, overload = receive(*arguments)
        return level_dbuv * (float("nan") if world.generator.on else 1), overload

    if ending == "error":
        world.receive = spoilt
    cut = (lambda: world.generator.on and ending) if ending == "aborted" else None
    result = attempt(tmp_path, scene, name, cut=cut, **keys)
    assert (result["status"], result["verdict"]) == (ending, None)


@pytest.mark.parametrize(
    ("erp_dbpw", "positioner", "verdict"),
    [(30.0, "manual", "pass"), (36.0, "ets-emcenter", "fail")],
)
def test_substitution_recovers_the_radiated_power(tmp_path, erp_dbpw, positioner, verdict):
    result = attempt(tmp_path, radiating(erp_dbpw, positioner=positioner), "substitution", **NARROW)
    assert column(result, "substitution", "erp_dbpw") == pytest.approx([25, erp_dbpw], abs=0.5)
    assert result["emissions"][0]["level_db"] == pytest.approx(erp_dbpw - 20 + 22.9, abs=0.5)
    assert result["verdict"] == verdict


def test_the_ceiling_and_barred_bands_hold_and_give_no_pass(tmp_path):
    scene = radiating()
    world, receive, sent = scene.world, scene.world.receive, []

    def watched(*arguments):
        if world.generator.on:
            sent.append((round(world.generator.frequency_hz / 1e6), world.generator.level_dbm))
        return receive(*arguments)

    world.receive = watched
    site = generator(max_dbm=-70.0, barred=[["295 MHz", "297 MHz"]])
    result = attempt(tmp_path, scene, "substitution", site, **NARROW)
    assert set(sent) == {(288, -70.0)}
    assert {each["code"] for each in result["emissions"]} == {"ceiling", "barred"}
    assert result["verdict"] == "inconclusive"


def test_a_site_that_is_sensitive_to_100_mm_gives_no_pass(tmp_path):
    scene = radiating(20.0)
    scene.world.wall = Wall(0.6, 0.7, behind=True)
    result = attempt(tmp_path, scene, "substitution", **NARROW)
    assert "fail" in column(result, "substitution_site_check", "verdict")
    assert result["verdict"] == "inconclusive"


def test_above_1_ghz_the_far_field_is_shown_by_the_transition_distance(tmp_path):
    flat = [[(1e9, db), (2e9, db)] for db in (-8.0, 25.0, 2.0)]
    world = SendingSite(Port((), 1e9, 2e9, *flat), distance_m=3.0)
    world.ground, world.timing = 0.0, SLOW
    world.add_radiator(1.5e9, 36.0, vertical=True)
    world.add_radiator(1.51e9, 36.0, vertical=False)
    keys = {"start": "1490 MHz", "stop": "1520 MHz", "limit": "cispr32-b-above-1ghz", "tip": False}
    keys["transition_distances"] = ["2 m", "3 m", "6 m"]
    scene = sending_scene(world, Rig(positioner="manual"))
    result = attempt(tmp_path, scene, "substitution", flat_face=True, **keys)
    assert set(column(result, "transition", "transition_m")) == {2.0}
    # 36 dBpW + 20 lg(7 / 3 m). 7.5.4.3.2 adds nothing for a flat face.
    assert result["emissions"][0]["level_db"] == pytest.approx(43.4, abs=0.5)
    assert result["verdict"] == "pass"


def test_site_attenuation_refuses_a_factor_by_polarization(tmp_path):
    (tmp_path / "af.csv").write_text("f (MHz),AF H,AF V\n30,10,13\n1000,24,22\n")
    scene = sending_scene(SendingSite(), Rig())
    sender = {"name": "s", "start": "30 MHz", "stop": "1 GHz", "factor": str(tmp_path / "af.csv")}
    site = scene.site(sending_antennas=[sender])
    assert site.senders[0].chain.sensor.value_db.tolist() == [10, 22]
    with pytest.raises(InputError, match="a factor for each polarization"):
        Run(site, built_in_plan("site-attenuation", **FEW))
