"""Judging anew the methods that have several limits, move their limit, or have one of their own."""

import tempfile
from functools import cache
from pathlib import Path

import pytest

from controller.errors import InputError
from controller.formats.limit_files import BUILT_IN
from controller.station.anew import judged_anew
from controller.station.demo.scenes import scene_for
from controller.station.demo.scenes.in_situ import installed
from controller.station.demo.site import Rig, simulated_site
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.installation import Leak
from hal.sim.scenarios import ambient_line, open_site
from tests.running import codes, near
from tests.sparse_modem import line, modem

pytestmark = pytest.mark.usefixtures("slow_instruments")

A, B = "ks-x-3141-a", "ks-x-3141-b"


def stored(site, name, **keys):
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder)) as store:
        run_virtual(Run(site, built_in_plan(name, **keys)).execute(Ledger(store, "demo")))
        result = store.result("last")
        return result, store.series(result["run_id"])


def verdicts(result):
    return {each["part"]: each["verdict"] for each in result["details"]["parts"]}


@cache
def whole_standard():
    """Class B fails at the mains and at 275 MHz. An amateur band is 5 dB under its limit."""
    loop = [line(711e3, 40.0, ambient=True), line(7.1e6, 19.0)]
    world = modem(
        loop=loop, mains=[line(5.5e6, 53.0), line(711e3, 40.0)], bilog=[line(275e6, 40.0)]
    )
    below = {"start": "5 MHz", "stop": "6 MHz"}
    options = dict.fromkeys(("loop", "conducted", "telecom"), below)
    options["radiated"] = {"start": "270 MHz", "stop": "290 MHz"}
    return stored(simulated_site(world), "ks-x-3141", options=options)


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        (A, {"loop": "pass", "radiated": "pass"}),
        (B, {"loop": "pass", "radiated": "fail"}),
        ("cispr22-a-radiated", {"radiated": "pass"}),
        ("cispr22-a-mains", {"conducted": "pass"}),
        ("cispr22-b-mains", {"conducted": "fail"}),
        ("cispr22-a-telecom", {"telecom": "pass"}),
        ("kr-plc-prohibited", {"prohibited-bands": "pass"}),
    ],
)
def test_a_limit_set_judges_the_tests_of_a_whole_standard_that_it_is_for(limit, expected):
    anew, _ = judged_anew(*whole_standard(), limit)
    assert verdicts(anew) == expected
    assert anew["verdict"] == ("fail" if "fail" in expected.values() else "pass")
    assert "part-left-out" in [each["code"] for each in anew["departures"]]
    assert "class_met" not in anew["details"]


@pytest.mark.parametrize(
    ("before", "after", "start_hz", "verdict"),
    [
        ("level_db = 24.08", "level_db = 17", 7000e3, "fail"),
        ("level_db = 24.08", "level_db = 30", 7000e3, "pass"),
        # On the mains that is 39 dBµV, and the line under the station has 40.
        ("level_db = 15.986", "level_db = 0", 526.5e3, "fail"),
    ],
)
def test_the_bands_are_judged_by_another_list(tmp_path, before, after, start_hz, verdict):
    own = tmp_path / "own.toml"
    own.write_text((BUILT_IN / "kr-plc-prohibited.toml").read_text().replace(before, after))
    anew, _ = judged_anew(*whole_standard(), str(own))
    (row,) = [each for each in anew["details"]["bands"] if each["start_hz"] == start_hz]
    assert (anew["verdict"], row["verdict"]) == (verdict, verdict)


def test_a_voltage_limit_must_name_its_port_for_a_whole_standard(tmp_path):
    own = tmp_path / "own.toml"
    own.write_text((BUILT_IN / "cispr22-a-mains.toml").read_text().replace('port = "mains"', ""))
    with pytest.raises(InputError, match="which port"):
        judged_anew(*whole_standard(), str(own))


def test_in_situ_the_new_limit_moves_to_each_point_as_the_first_did():
    """32 dBµV/m at 10 m and 0°, seen from walls at 20 m: equation 5 adds 4.8 of the 6 dB lost."""
    points = [
        {"name": f"at-{deg}", "bearing_deg": deg, "distance": "20 m", "from_wall": True}
        for deg in (0, 120, 240)
    ]
    site = installed([Leak(125e6, 32.0, 10.0, 0.0)], [], Rig()).site()
    run = stored(site, "in-situ", start="120 MHz", stop="130 MHz", points=points)
    anew, _ = judged_anew(*run, B)
    assert (run[0]["verdict"], anew["verdict"]) == ("pass", "fail")
    worst = anew["emissions"][0]
    assert (worst["part"], worst["margin_db"]) == ("at-0", pytest.approx(30 - 30.8, abs=0.3))
    assert "no-final" in codes(anew)
    assert "class-b-in-situ" in [each["code"] for each in anew["departures"]]
    assert judged_anew(*run, A)[0]["verdict"] == "pass"
    assert "set-up" in codes(judged_anew(*run, "cispr11-a-in-situ")[0])


def test_a_substituted_power_that_fails_class_b_meets_class_a(tmp_path):
    site = scene_for("substitution", "fail", 1, Rig()).site()
    run = stored(site, "substitution", start="90 MHz", stop="300 MHz")
    anew, _ = judged_anew(*run, A)
    assert (run[0]["verdict"], anew["verdict"]) == ("fail", "pass")
    first, now = run[0]["emissions"][0], anew["emissions"][0]
    assert now["margin_db"] == pytest.approx(first["margin_db"] + 10, abs=0.01)
    assert judged_anew(*run, B)[0]["verdict"] == "fail"
    erp = tmp_path / "erp.toml"
    erp.write_text(
        'title = "ERP"\nsource = "Ours"\n[[segments]]\nstart = "30 MHz"\nstop = "1 GHz"\n'
        'level_db = 60\ndetector = "qp"\nunit = "dBpW"\nambient_below_limit_db = 4\n'
    )
    for other in ("cispr32-b-far", str(erp)):
        assert "set-up" in codes(judged_anew(*run, other)[0])


def test_an_ambient_survey_lists_what_is_high_for_the_new_limit():
    site = simulated_site(open_site([ambient_line(105e6, 28.0)]))
    run = stored(site, "ambient-survey", start="100 MHz", stop="110 MHz")
    found = [judged_anew(*run, limit)[0] for limit in (B, A)]
    assert [each["verdict"] for each in found] == [None, None]
    assert near({"emissions": found[0]["details"]["high_ambients"]}, 105e6)
    assert found[1]["details"]["high_ambients"] == []
