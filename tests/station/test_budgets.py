"""Uncertainty in results, and the decision rule in verdicts."""

import pytest

from controller.errors import InputError
from controller.station.demo.scenes import scene_for
from controller.station.demo.site import Rig, simulated_site
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.scenarios import lobed_line, open_site
from tests.running import measure, near
from tests.sparse_modem import line, modem

pytestmark = pytest.mark.usefixtures("slow_instruments")

RULE = {"decision_rule": "cispr-16-4-2"}
NARROW = {"start": "120 MHz", "stop": "130 MHz"}


def budget(u_lab_db, kind="antenna", start="30 MHz", stop="1 GHz", **keys):
    terms = [{"name": "all", "db": u_lab_db, "distribution": "normal"}]
    return {"kind": kind, "start": start, "stop": stop, "u_cispr_db": 5.2, "terms": terms} | keys


@pytest.mark.parametrize(
    ("u_lab_db", "rule", "added_db", "verdict"),
    [(7.2, {}, 0, "pass"), (4.2, RULE, 0, "pass"), (7.2, RULE, 2, "fail")],
)
def test_a_line_1_db_under_the_limit(u_lab_db, rule, added_db, verdict):
    site = {"uncertainty": [budget(u_lab_db), budget(9.0, start="200 MHz")]}
    result = measure(open_site([lobed_line(125e6, 29.0)]), site=site, **NARROW, **rule)
    found = near(result, 125e6)
    assert (result["verdict"], found["limit_db"], found["uncertainty_db"]) == (
        verdict,
        30,
        u_lab_db,
    )
    assert found["level_db"] == pytest.approx(29 + added_db, abs=0.5)
    terms_db = sum(term["db"] for term in found["details"]["corrections"])
    assert found["details"]["reading_db"] + terms_db == pytest.approx(found["level_db"], abs=0.01)
    (row,) = result["uncertainty"]
    assert row["added_db"] == (added_db if rule else None)
    assert any(f"U = {u_lab_db:.2f} dB" in note for note in result["notes"])


def test_the_rule_decides_what_gets_a_final():
    """24 dB under the average limit of 50 dBµV, it would get none as measured."""
    world = modem(["mains"], mains=[line(5.5e6, 26.0)])
    site = {"uncertainty": [budget(30.2, "mains", "150 kHz", "30 MHz")]}
    keys = {"method": "conducted", "limit": "cispr22-b-mains", "start": "5.1 MHz", "stop": "6 MHz"}
    result = measure(world, site=site, **keys, **RULE)
    failed = {round(e["frequency_hz"], -4) for e in result["emissions"] if e["verdict"] == "fail"}
    assert failed == {5.5e6}


@pytest.mark.parametrize(
    ("name", "budgets", "keys", "words"),
    [
        ("ks-x-3141-radiated", [], RULE, "bilog has no uncertainty budget"),
        ("ks-x-3141-radiated", [budget(6.0, stop="200 MHz")], RULE, "for 200 MHz to 1 GHz"),
        ("ks-x-3141-radiated", [budget(6.0, u_cispr_db=None)], RULE, "with a u_cispr_db"),
        ("ks-x-3141", [budget(6.0)], RULE, "loop has no uncertainty budget"),
        ("ks-x-3141", [], {"options": {"loop": RULE}}, "holds for the whole run"),
        ("reference-check", [], RULE, "can't be applied"),
        ("las", [budget(6.0, input="horn")], {}, "no input 'horn'"),
        ("las", [budget(6.0, start="2 GHz")], {}, "rising range"),
    ],
)
def test_what_the_rule_cannot_cover_is_refused(name, budgets, keys, words):
    with pytest.raises(InputError, match=words):
        Run(simulated_site(modem(), uncertainty=budgets), built_in_plan(name, **keys))


def execute(folder, site, plan):
    with Store(folder) as store:
        return run_virtual(Run(site, plan).execute(Ledger(store, "demo")))


@pytest.mark.parametrize("name", ["far", "above-1ghz", "apd"])
def test_other_methods_keep_the_rule_in_their_corrections(name):
    site = scene_for(name, "pass", 1, Rig()).site(uncertainty=[])
    with pytest.raises(InputError, match="no uncertainty budget"):
        Run(site, built_in_plan(name, **RULE))


def test_the_rule_reaches_the_class(tmp_path):
    """38.5 dBµV/m meets class A's 40 as measured, and not with 3 dB added."""
    low = [budget(5.0, kind, "9 kHz", "30 MHz") for kind in ("loop", "mains", "telecom")]
    site = simulated_site(modem(bilog=[line(125e6, 38.5)]), uncertainty=[budget(8.2), *low])
    result = execute(tmp_path, site, built_in_plan("ks-x-3141", **RULE))
    assert (result["verdict"], result["details"]["class_met"]) == ("fail", "none")
    assert [row["added_db"] for row in result["uncertainty"]] == [3, 0, 0, 0]
