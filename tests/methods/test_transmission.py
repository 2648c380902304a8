"""KS X 3141 7.2.1: the modem sends at full power, and something must show that it did."""

import math
from dataclasses import replace

import pytest

from controller.station.demo.site import Rig, SimulatedOperator
from hal.devices import NoAnswer
from hal.sim.fields import uniform
from hal.sim.modem import noise_band
from hal.sim.pins import SimulatedPins
from hal.sim.scenarios import lobed_line, open_site
from tests.running import Person, codes, measure
from tests.sparse_modem import modem

pytestmark = pytest.mark.usefixtures("slow_instruments")

LOOP = {"start": "4 MHz", "stop": "6 MHz"}
OPTIONS = {"loop": LOOP, "radiated": {"start": "270 MHz", "stop": "290 MHz"}}


class Nobody(SimulatedOperator):
    """Works the switches that the simulated site lacks, and answers no question."""

    async def ask(self, prompt):
        if prompt.topic.startswith("proof-of"):
            raise NoAnswer("nobody is there")
        return await super().ask(prompt)


def linked(until_s=math.inf, **changes):
    """Its supply's line at 5.2 MHz goes on for ever, and stands clearer than its signal."""
    signal = replace(noise_band(4.4e6, 4.8e6, uniform(40.0)), active_s=(0, until_s), **changes)
    world = modem(["loop", "bilog", "mains"], loop=[signal], mains=[signal])
    lines = world.ports["loop"].emitters
    world.ports["loop"] = replace(
        world.ports["loop"], emitters=(replace(lines[0], pattern=uniform(45.0)), signal)
    )
    return world


def unattended(world, **keys):
    """With relays for the inputs."""
    pins, states = SimulatedPins(clock_speed=1.0), {"loop": [9], "bilog": [10], "mains": [11]}
    for name, (pin,) in states.items():
        pins.watch(pin, lambda edge, name=name: edge.level and world.select_port(name, edge.time_s))
    switch = {"driver": "gpio", "settings": {"states": states}}
    site = {"antenna_switch": switch, "shared": {"pins": pins}}
    plan = {"method": "ks-x-3141", "limit": None, "start": None, "stop": None, "options": OPTIONS}
    return measure(world, site=site, operator=Nobody(world), **plan | keys)


def verdicts(result):
    return [each["verdict"] for each in result["details"]["parts"]]


@pytest.fixture(scope="module")
def loop_s():
    return unattended(linked(), parts=["loop"])["site_time_s"]


def test_a_later_part_reads_the_signal_where_the_loop_found_it():
    result = unattended(linked(), parts=["loop", "radiated"])
    assert verdicts(result) == ["pass", "pass"]
    proofs = [row for row in result["details"]["proof_of_life"] if row.get("of")]
    assert [(row["part"], row["when"]) for row in proofs] == [
        ("radiated", "start"),
        ("radiated", "end"),
    ]
    assert all(4.4e6 < row["frequency_hz"] < 4.8e6 for row in proofs)


@pytest.mark.parametrize("later_s", [5, 100])
def test_clocks_do_not_prove_a_modem_that_lost_its_link_in_a_later_part(loop_s, later_s):
    result = unattended(linked(loop_s + later_s), parts=["loop", "radiated"])
    assert (verdicts(result), codes(result)) == (["pass", "inconclusive"], ["no-proof-of-life"])


def test_nor_does_a_clock_that_the_plan_names(loop_s):
    result = unattended(linked(loop_s + 5), parts=["loop", "radiated"], eut={"marker": "280 MHz"})
    assert (verdicts(result), codes(result)) == (["pass", "inconclusive"], ["no-proof-of-life"])


@pytest.mark.parametrize("eut", [{}, {"marker": "4.6 MHz"}])
def test_nor_do_supply_harmonics_in_the_prohibited_bands(loop_s, eut):
    result = unattended(linked(loop_s + 5), parts=["loop", "prohibited-bands"], eut=eut)
    assert verdicts(result) == ["pass", "inconclusive"]


@pytest.mark.parametrize("until_s", [0, 70])
def test_nor_in_the_loop_test_itself(until_s):
    assert verdicts(unattended(linked(until_s), parts=["loop"])) == ["inconclusive"]


def test_a_band_of_noise_that_goes_on_in_standby_is_not_the_modems_signal():
    result = unattended(linked(modes=("transmit", "standby")), parts=["loop"])
    assert result["verdict"] == "inconclusive"
    assert "standby" in result["findings"][0]["reason"]


def booting_into_standby():
    world = open_site([lobed_line(150e6, 24), lobed_line(164e6, 38, modes=("transmit",))])
    world.boot_mode = "standby"
    world.set_mode("standby", 0.0)
    return world


NEAR = {"start": "140 MHz", "stop": "170 MHz"}


def test_the_site_sets_the_mode_that_a_radiated_plan_leaves_open():
    result = measure(booting_into_standby(), **NEAR)
    assert (result["verdict"], result["emissions"][0]["mode"]) == ("fail", "transmit")


@pytest.mark.parametrize(
    ("keys", "departs"),
    [
        ({}, True),
        ({"eut": {"transmitting": True}}, False),
        ({"limit": "cispr22-b-radiated"}, False),
    ],
)
def test_a_site_that_cannot_asks_nobody_and_says_so(keys, departs):
    world = booting_into_standby()
    person = Person(world)
    result = measure(world, rig=Rig(relays=False), operator=person, **NEAR | keys)
    assert ("transmission" in [each["code"] for each in result["departures"]]) is departs
    assert person.prompts == []
