"""What a run says beforehand that it will ask of a person, against what it then asks."""

import asyncio
from dataclasses import replace

import pytest

from controller import wall
from controller.report.wording import forecast_lines
from controller.station.demo.scenes import scene_for
from controller.station.demo.site import Rig, SimulatedOperator, simulated_site
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.station.standing import empty_state
from controller.store.runs import Store
from hal.devices import Identity
from hal.sim.clock import run_virtual
from hal.sim.scenarios import lobed_line, open_site
from hal.sim.site import Timing
from tests.cli.inside import invoke, invoke_json
from tests.running import plan

VHF = {"start": "120 MHz", "stop": "130 MHz"}
HF = {"start": "11.9 MHz", "stop": "12.1 MHz"}
POINTS = [{"name": f"p{deg}", "bearing_deg": deg, "distance": "10 m"} for deg in (0, 120, 240)]
NARROWED = {
    "above-1ghz": {"start": "1.87 GHz", "stop": "1.88 GHz"},
    "ambient-survey": VHF,
    "apd": {"start": "1.24 GHz", "stop": "1.26 GHz"},
    "far": VHF,
    "in-situ": VHF | {"points": POINTS, "heights": ["2 m"]},
    "ks-x-3141": {
        "parts": ["conducted", "radiated"],
        "options": {"conducted": HF, "radiated": VHF},
    },
    "ks-x-3141-conducted": HF | {"supply_voltages": [198, 242]},
    "ks-x-3141-loop": HF,
    "ks-x-3141-prohibited-bands": {},
    "ks-x-3141-radiated": VHF,
    "ks-x-3141-telecom": HF,
    "las": HF,
    "reference-check": {},
    "site-attenuation": {"frequencies": ["30 MHz"]},
    "substitution": {"start": "124 MHz", "stop": "126 MHz", "tip": False},
}


class Listening:
    def __init__(self, operator):
        self.operator, self.asked = operator, set()

    async def ask(self, prompt):
        facts = prompt.facts or {}
        self.asked.add((prompt.topic, facts.get("switch") or facts.get("axis")))
        if prompt.topic == "climate":
            return "21"
        return "yes" if prompt.topic == "proof-of-life" else await self.operator.ask(prompt)


class InputRelays:
    def __init__(self, world):
        self.world = world

    async def connect(self):
        return Identity("test", "relays", simulated=True)

    async def close(self):
        pass

    async def select(self, state):
        self.world.select_port(state, asyncio.get_running_loop().time())


def needs_of(run):
    return run.forecast(empty_state(), wall.now())["operator"]


def test_every_built_in_plan_is_checked():
    assert {each["name"] for each in invoke_json("plans")} == {*NARROWED, "jog"}


@pytest.mark.parametrize("relays", [True, False], ids=["motors and relays", "all by hand"])
@pytest.mark.parametrize("name", NARROWED)
def test_a_run_asks_all_that_was_certain_and_nothing_unforeseen(tmp_path, name, relays):
    chosen = built_in_plan(name, **NARROWED[name])
    scene = scene_for(
        chosen.method, "pass", 1, Rig() if relays else Rig("rs-esr", "manual", relays=False)
    )
    scene.world.timing = Timing(command_s=0.1, sweep_overhead_s=2.0)
    person = Listening(scene.operator or SimulatedOperator(scene.world))
    keys = {"eut_power": {"driver": "manual"}, "climate": {"driver": "manual"}}
    if name not in ("in-situ", "above-1ghz", "apd"):
        # Coarse steps make few prompts, where the method allows them.
        keys["turntable"] = {"driver": "manual", "settings": {"least_step_deg": 90.0}}
        keys["mast"] = {"driver": "manual", "settings": {"least_step_m": 1.0}}
    if relays:
        keys = {"shared": {"devices": {"antenna_switch": InputRelays(scene.world)}}}
    run = Run(replace(scene, operator=person).site(position_poll="1 s", **keys), chosen)
    needs = needs_of(run)
    with Store(tmp_path) as store:
        result = run_virtual(run.execute(Ledger(store, "demo", durable=False)))
    assert result["status"] == "completed", result["error"]
    certain = {(each["topic"], each["device"]) for each in needs if not each["only_if"]}
    assert certain <= person.asked <= {(each["topic"], each["device"]) for each in needs}


def lines_for(site_keys=None, rig=None, **plan_keys):
    site = simulated_site(open_site([lobed_line(125e6, 25.0)]), rig, **site_keys or {})
    return forecast_lines({"operator": needs_of(Run(site, plan(**plan_keys)))})


def test_proof_of_life_needs_a_person_always_or_without_a_marker_or_never():
    task = "A person is needed to confirm that the EUT is working (from step 3)"
    assert lines_for(eut={"proof_of_life": "operator"}) == [f"{task}."]
    assert lines_for() == [f"{task} only if no marker is found."]
    assert lines_for(eut={"marker": "125 MHz"}) == []


def test_a_cable_may_be_taken_over_but_not_if_the_eut_is_switched_by_hand():
    keys, named = {"antenna_switch": {"driver": "manual"}}, {"marker": "125 MHz"}
    connect = "A person is needed to connect 'bilog' (step 1)"
    assert lines_for(keys, eut=named) == [
        f"{connect}, unless that is taken over from a run that ends at most 60 s before."
    ]
    assert f"{connect}." in lines_for(keys | {"eut_power": {"driver": "manual"}}, eut=named)


def test_a_pico_may_lack_a_polariser():
    (line,) = lines_for(rig=Rig(positioner="pico"), eut={"marker": "125 MHz"})
    assert line.endswith("polarisation (from step 1) only if the Pico has no polariser.")


def test_a_dry_run_marks_the_steps_and_says_it_in_words():
    arguments = "demo", "--plan", "ks-x-3141-conducted", "--dry-run"
    marks = [(step["stage"], step["operator"]) for step in invoke_json(*arguments)["steps"]]
    assert marks[:4] == [
        ("ambient", "yes"),
        ("ambient", "no"),
        ("warm-up", "no"),
        ("timing", "maybe"),
    ]
    assert "A person is needed to connect 'mains' (step 1)" in invoke(*arguments).stdout
