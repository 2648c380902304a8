"""What a result says of its own coverage. Most of it is known before anything moves."""

from dataclasses import replace

import numpy as np
import pytest

from controller.cispr.departures import distance_departures
from controller.cispr.limits import Geometry
from controller.cispr.trace import Trace
from controller.cispr.units import Unit
from controller.formats.limit_files import load_limits
from controller.methods.stages.parts import foreseen_departures, procedure_for
from controller.station.demo.scenes import scene_for
from controller.station.demo.site import Rig, simulated_site
from controller.station.files.plan_file import built_in_plan
from controller.station.results import new_result
from controller.station.run import Run
from hal.sim.scenarios import ambient_line, lobed_line, open_site
from hal.sim.site import SimulatedSite
from tests.running import codes, measure
from tests.sparse_modem import modem

pytestmark = pytest.mark.usefixtures("slow_instruments")


def foreseen(site, name, **keys):
    plan = built_in_plan(name, **keys)
    procedure = procedure_for(plan, Run(site, plan).bench, load_limits)
    return [each.code for each in foreseen_departures(procedure)]


def two_telecom_networks():
    ports = modem().ports
    return simulated_site(SimulatedSite(ports | {"lan2": ports["telecom"]}))


ONE = {"options": {"telecom": {"networks": ["telecom"]}}}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, []),
        (ONE, ["port-left-out"]),
        (ONE | {"eut": {"telecom_ports": 1}}, []),
        ({"eut": {"telecom_ports": 3}}, ["port-left-out"]),
        ({"eut": {"mains_ports": 2}}, ["port-left-out"]),
        ({"parts": ["loop", "prohibited-bands", "conducted", "radiated"]}, ["part-left-out"]),
        ({"eut": {"telecom_ports": 0}}, []),
        ({"options": {"radiated": {"start": "40 MHz", "stop": "900 MHz"}}}, ["range", "range"]),
    ],
)
def test_ports_and_ranges_that_are_left_out(keys, expected):
    assert foreseen(two_telecom_networks(), "ks-x-3141", **keys) == expected


@pytest.mark.parametrize(("limit", "departs"), [("ks-x-3141-a", False), ("ks-x-3141-b", True)])
def test_only_class_a_is_tested_in_situ(limit, departs):
    points = [
        {"name": f"at-{deg}", "bearing_deg": deg, "distance": "10 m"} for deg in (0, 120, 240)
    ]
    site = scene_for("in-situ", "pass", 1, Rig()).site()
    found = foreseen(site, "in-situ", limit=limit, start="30 MHz", points=points)
    assert ("class-b-in-situ" in found) is departs


def test_a_port_whose_limit_begins_at_9_khz_is_not_whole_from_150_khz():
    (segment, *_), site = load_limits("cispr22-b-mains").segments, simulated_site(modem())
    wide = replace(load_limits("cispr22-b-mains"), segments=(replace(segment, start_hz=9e3),))
    plan = built_in_plan("ks-x-3141-conducted")
    assert [each.text for each in plan.range_left_out(wide)] == [
        "Nothing was measured from 9 kHz to 150 kHz."
    ]
    assert foreseen(site, "ks-x-3141-conducted") == []


def test_a_receiver_that_is_not_cisprs_is_a_departure():
    site = simulated_site(modem(), Rig(receiver="tinysa"))
    assert foreseen(site, "ks-x-3141-radiated") == ["receiver"]


def test_a_run_that_has_not_ended_says_why_its_scope_is_partial():
    result = new_result("site", "plan", "queued")
    assert (result["scope"], result["departures"][0]["code"]) == ("partial", "unfinished")


@pytest.mark.parametrize(
    ("limit", "ambient_db", "departs"),
    [("ks-x-3141-a", 34.0, True), ("ks-x-3141-a", 34.1, False), ("ks-x-3141-b", 0.0, False)],
)
def test_class_a_moves_closer_only_from_an_ambient_within_6_db_of_40(limit, ambient_db, departs):
    lines = load_limits(limit).lines(30e6, 1e9, Geometry(3.0, high_ambient=True))
    ambient = Trace("bilog", np.array([98e6]), np.array([ambient_db]), Unit.DBUV_M)
    assert bool(distance_departures(lines, [ambient])) is departs


@pytest.mark.parametrize(("others", "departs"), [([], True), ([ambient_line(145e6, 42)], False)])
def test_the_run_itself_must_find_that_ambient(others, departs):
    world = open_site([lobed_line(150e6, 45, distance_m=3), *others], 3.0)
    result = measure(world, limit="ks-x-3141-a", high_ambient=True, start="140 MHz", stop="160 MHz")
    assert result["verdict"] == "pass"
    assert ("distance" in [each["code"] for each in result["departures"]]) is departs
    assert "A급" in result["details"]["class_a_warning"]


def test_the_telecom_ports_limits_cannot_pass_a_mains_port():
    keys = {"method": "conducted", "limit": "cispr22-b-telecom", "start": "5 MHz", "stop": "6 MHz"}
    result = measure(modem(["mains"]), **keys)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["wrong-port"])
