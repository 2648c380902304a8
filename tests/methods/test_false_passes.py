"""Emissions over the limit that a shortcut could lose. Class B is 30 dBµV/m at 150 MHz."""

import asyncio

import pytest

from controller.errors import InputError
from controller.methods.stages import finalists
from controller.station.demo.site import simulated_site
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.emitters import Emitter, Pulse
from hal.sim.fields import uniform
from hal.sim.modem_ports import mains_port
from hal.sim.scenarios import open_site
from hal.sim.site import FrontEnd, SimulatedSite
from tests import modems, sparse_modem
from tests.running import Person, codes, measure, near

pytestmark = pytest.mark.usefixtures("slow_instruments")


def varied_in_the_final(monkeypatch, variation_db):
    """A line of 36 dBµV/m that is steady in the search, and varies from its final reading on."""
    began_s, measure_final = [], finalists.measure_final

    async def spy(*arguments):
        began_s.append(asyncio.get_running_loop().time())
        return await measure_final(*arguments)

    def varied_db(t_s):
        return variation_db(t_s - began_s[0]) if began_s else 0.0

    monkeypatch.setattr(finalists, "measure_final", spy)
    world = open_site([Emitter(150e6, uniform(36.0), variation_db=varied_db)])
    keys = {"operator": Person(world, "yes", "yes"), "eut": {"proof_of_life": "operator"}}
    return near(measure(world, **keys), 150e6)


def bursts_at(*times_s):
    return lambda t_s: 0.0 if any(abs(t_s - at_s) < 0.3 for at_s in times_s) else -20.0


def test_a_burst_that_the_first_dwell_misses_is_timed_and_waited_for(monkeypatch):
    found = varied_in_the_final(monkeypatch, bursts_at(*range(14, 300, 20)))
    assert found["verdict"] == "fail"
    assert found["details"]["dwell_s"] > 19


def test_a_burst_that_only_the_peak_detector_met_does_not_pass(monkeypatch):
    found = varied_in_the_final(monkeypatch, bursts_at(5))
    assert (found["verdict"], found["code"]) == ("inconclusive", "not-repeated")


def test_a_spike_that_was_seen_before_is_not_isolated(monkeypatch):
    found = varied_in_the_final(monkeypatch, lambda t_s: -20.0 * (t_s > 0.6))
    assert (found["verdict"], found["code"]) == ("inconclusive", "not-repeated")


def test_a_level_that_sinks_under_the_limit_does_not_pass(monkeypatch):
    found = varied_in_the_final(monkeypatch, lambda t_s: -min(8.0, 0.4 * t_s))
    assert found["level_db"] == pytest.approx(28.0, abs=0.6)
    assert (found["verdict"], found["code"]) == ("inconclusive", "unsettled")


def test_a_line_beside_higher_bursts_keeps_its_own_final():
    # The limits are 56 and 46 dBµV. The bursts read higher in quasi-peak, the line on average.
    bursts = Emitter(1e6, uniform(54.0), pulse=Pulse(0.001, 0.01))
    world = SimulatedSite({"mains": mains_port([bursts, Emitter(1.011e6, uniform(48.0))])})
    result = modems.run(world, start="950 kHz", stop="1050 kHz")
    assert result["verdict"] == "fail"
    assert (result["emissions"][0]["detector"], result["emissions"][0]["limit_db"]) == ("av", 46)
    assert result["emissions"][0]["frequency_hz"] == pytest.approx(1.011e6, abs=1e3)


def test_one_mains_line_does_not_clear_the_prohibited_bands_in_full(tmp_path):
    world = sparse_modem.modem(["mains"])
    site = modems.table(world, "networks", lines=["L"])
    run = Run(simulated_site(world, **site), built_in_plan("ks-x-3141-prohibited-bands"))
    with Store(tmp_path) as store:
        run_virtual(run.execute(Ledger(store, "demo")))
        result = store.result("last")
    assert (result["verdict"], result["scope"]) == ("pass", "partial")
    assert "one-line" in [each["code"] for each in result["departures"]]


def test_the_noise_that_rises_without_the_preamplifier_is_noticed():
    # The floor is 23 dBµV/m with it and 33 without, and the EUT overloads it.
    floor = [(30e6, 20.7), (1e9, 20.7)]
    world = open_site([Emitter(150e6, uniform(28.0))], floor_table=floor)
    world.front_end = FrontEnd(overload_dbuv=22.0)
    receiver = {"driver": "rs-esr", "link": "memory://receiver", "preamp": True}
    assert "noise-floor" in codes(measure(world, site={"receiver": receiver}, max_suspects=8))


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"modes": ["standby"]}, "modes: KS X 3141 7.2.1"),
        ({"options": {"radiated": {"modes": []}}}, "options.radiated.modes: KS X 3141 7.2.1"),
    ],
)
def test_the_standard_is_not_run_without_transmitting(tmp_path, keys, why):
    with pytest.raises(InputError, match=why):
        sparse_modem.attempt(tmp_path, sparse_modem.modem(), "ks-x-3141", **keys)


def test_class_b_is_not_tested_in_situ():
    with pytest.raises(InputError, match="only class A"):
        Run(simulated_site(sparse_modem.modem(), type="in-situ"), built_in_plan("ks-x-3141"))
