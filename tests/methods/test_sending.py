"""The two methods that radiate, on a site whose attenuation and powers are known."""

import asyncio
from dataclasses import replace

import pytest

from controller.errors import InputError
from controller.station.demo.scenes import scene_for
from controller.station.demo.scenes._sending import Carrying, sending_scene
from controller.station.demo.site import Rig
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.emitters import Emitter
from hal.sim.fields import uniform
from hal.sim.ports import Port
from hal.sim.sending import Scatterer, SendingSite, Wall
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
    assert (288, -70.0) in sent
    assert not [(mhz, dbm) for mhz, dbm in sent if 295 <= mhz <= 297 or dbm > -70]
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
    keys = {"start": "1495 MHz", "stop": "1515 MHz", "limit": "cispr32-b-above-1ghz", "tip": False}
    keys["transition_distances"] = ["2 m", "3 m", "6 m"]
    scene = sending_scene(world, Rig(positioner="manual"))
    keys |= {"flat_face": True, "eut": {"radius": "0.1 m"}}
    result = attempt(tmp_path, scene, "substitution", {"type": "fully-anechoic"}, **keys)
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


def departures(result):
    return [each["code"] for each in result["departures"]]


def chamber(ground=1.0):
    world = SendingSite(distance_m=3.0)
    world.ground = ground
    return sending_scene(world, Rig())


def test_a_chamber_that_is_good_at_its_centre_fails_over_its_volume(tmp_path):
    keys, room = {"frequencies": ["100 MHz"]}, {"type": "semi-anechoic"}
    results = []
    for number, volume in enumerate(({}, {"test_volume": {"diameter": "2 m"}})):
        scene = chamber()
        scene.world.scatterer = Scatterer((0.0, 1.15, 1.0), 0.18)
        folder = tmp_path / str(number)
        results.append(attempt(folder, scene, "site-attenuation", room, **keys, **volume))
    centre, whole = results
    assert (centre["verdict"], departures(centre)) == ("pass", ["range", "test-volume"])
    assert (whole["verdict"], departures(whole)) == ("fail", ["range"])
    rows = whole["details"]["site_attenuation"]
    assert {row["position"] for row in rows if row["verdict"] == "fail"} == {"left"}


@pytest.mark.parametrize(
    ("kind", "ground", "height", "tabled_db"),
    [
        # 100 MHz at 3 m: horizontal from 1 m and 2 m, then vertical from 1 m and 1.5 m.
        ("semi-anechoic", 1.0, {}, [-2.0, -2.8, -0.7, 1.9]),
        # 32.0 + 20 lg 3 − 20 lg 100, and 0.1 dB for the near field.
        ("fully-anechoic", 0.0, {"height": "1 m"}, [1.65] * 6),
    ],
)
def test_a_good_chamber_has_the_tabled_attenuation_everywhere(
    tmp_path, kind, ground, height, tabled_db
):
    keys = {"frequencies": ["100 MHz"], "test_volume": {"diameter": "2 m"} | height}
    result = attempt(tmp_path, chamber(ground), "site-attenuation", {"type": kind}, **keys)
    everywhere_db = [db for db in tabled_db for _ in range(5)]
    assert column(result, "site_attenuation", "measured_db") == pytest.approx(
        everywhere_db, abs=0.5
    )
    assert (result["verdict"], result["details"]["distance_m"]) == ("pass", 3.0)


@pytest.mark.parametrize(
    ("kind", "volume", "words"),
    [
        ("fully-anechoic", {"diameter": "1 m"}, "needs one"),
        ("semi-anechoic", {"diameter": "1 m", "height": "1 m"}, "prescribed"),
        ("semi-anechoic", {"diameter": "6 m"}, "reaches the receiving antenna"),
    ],
)
def test_a_test_volume_must_fit_its_room(tmp_path, kind, volume, words):
    with pytest.raises(InputError, match=words):
        attempt(tmp_path, chamber(), "site-attenuation", {"type": kind}, test_volume=volume)


def test_the_site_is_checked_where_the_eut_is_quiet(tmp_path):
    """A reflector λ/4 behind the sender helps at 250 MHz, and cancels at 500 MHz."""
    world = SendingSite()
    world.timing, world.wall = SLOW, Wall(0.3, 0.3, behind=True)
    world.add_radiator(252e6, 20.0, vertical=True)
    world.add_radiator(256e6, 20.0, vertical=False)
    keys = NARROW | {"start": "250 MHz", "stop": "380 MHz"}
    result = attempt(
        tmp_path, sending_scene(world, Rig(positioner="manual")), "substitution", **keys
    )
    assert {each["verdict"] for each in result["emissions"]} == {"pass"}
    assert (result["verdict"], codes(result)) == ("inconclusive", ["site-check"])


class Vouching(Carrying):
    async def ask(self, prompt):
        return "yes" if prompt.topic == "proof-of-life" else await super().ask(prompt)


def installed(folder, world, site=None, **keys):
    world.timing = SLOW
    scene = replace(sending_scene(world, Rig(positioner="manual")), operator=Vouching(world))
    site = {"type": "in-situ"} | (site or {})
    return attempt(folder, scene, "substitution", site, **NARROW | keys)


def test_a_walk_substitutes_along_each_emissions_own_path(tmp_path):
    """Each is strongest at the azimuth of its megahertz, and one of them lies behind a wall."""
    world = SendingSite()
    world.obstacle_db = lambda azimuth_deg, _: 0.0 if 60 < azimuth_deg < 180 else 3.0
    world.add_radiator(300e6, 36.0, vertical=True)
    world.add_radiator(480e6, 32.5, vertical=True)
    keys = {"walk_around": True, "start": "295 MHz", "stop": "485 MHz", "window_db": 10}
    result = installed(tmp_path, world, {"turntable": None}, **keys)
    walled, clear = result["emissions"]
    powers_dbpw = [each["details"]["erp_dbpw"] for each in (walled, clear)]
    assert powers_dbpw == pytest.approx([36, 32.5], abs=0.6)
    # 32.5 dBpW gives 35.4 dBµV/m against 37, and the wall could hide 3 dB more.
    assert (walled["verdict"], clear["code"]) == ("fail", "obstructed")


def test_an_obstacle_that_hides_a_strong_emission_gives_no_pass(tmp_path):
    world = SendingSite()
    world.obstacle_db = lambda _, at_hz: 40.0 if at_hz > 292e6 else 0.0
    world.add_radiator(284e6, 28.0, vertical=True)
    world.add_radiator(298e6, 36.0, vertical=True)
    result = installed(tmp_path, world)
    assert {each["verdict"] for each in result["emissions"]} == {"pass"}
    assert (result["verdict"], codes(result)) == ("inconclusive", ["window"])


def test_a_sending_antenna_that_was_badly_placed_is_moved(tmp_path):
    """A wall half a wavelength behind it takes 4.4 dB. A quarter more or less, it gives 2.9 dB."""
    world = SendingSite()
    world.add_radiator(288e6, 30.0, vertical=True)
    handle = world.handle

    def beside_a_wall(topic, facts):
        world.wall = Wall(0.52, 0.4, behind=True) if topic == "place-sender" else world.wall
        return handle(topic, facts)

    world.handle = beside_a_wall
    (row,) = installed(tmp_path, world)["details"]["substitution"]
    assert abs(row["sender_offset"]["x_m"]) == pytest.approx(0.26, abs=0.01)
    assert row["erp_dbpw"] == pytest.approx(30 - 2.9, abs=0.7)


def test_an_eut_that_stays_on_is_substituted_beside_its_line(tmp_path):
    world = SendingSite()
    world.add_radiator(288e6, 30.0, vertical=True)
    port = world.ports["bilog"]
    broadcast = Emitter(296e6, uniform(45.0), ambient=True)
    world.ports["bilog"] = replace(port, emitters=(*port.emitters, broadcast))
    world.set_eut_power(True, 0.0)
    result = installed(tmp_path, world, eut_stays_on=True)
    own = next(row for row in result["details"]["substitution"] if row["frequency_hz"] < 290e6)
    assert 120e3 <= abs(own["sent_hz"] - own["frequency_hz"]) <= 240e3
    assert (own["erp_dbpw"], own["verdict"]) == (pytest.approx(30, abs=0.5), "pass")
    assert (result["verdict"], result["emissions"][0]["code"]) == ("inconclusive", "unattributed")
    assert set(column(result, "proof_of_life", "by")) == {"operator"}
    assert (world.eut_on, world.power_cycles) == (True, 0)


def test_a_shorter_distance_serves_once_the_field_falls_as_1_over_d(tmp_path):
    """For 3 m of EUT at 288 MHz, 2D²/λ is 17 m."""
    world = SendingSite()
    world.ground = 0.0
    world.add_radiator(288e6, 28.0, vertical=True)
    keys = {"eut": {"radius": "1.5 m"}, "transition_distances": ["10 m", "15 m", "22 m"]}
    result = installed(tmp_path, world, **keys)
    assert set(column(result, "transition", "transition_m")) == {10.0}
    assert result["emissions"][0]["code"] != "near-field"
    assert "near-field" not in departures(result)
