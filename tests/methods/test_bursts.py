"""A line that is on for 50 ms in every 2 s."""

import math
from dataclasses import replace

import numpy as np
import pytest

from controller.cispr.outcome import Outcome
from controller.methods.equipment.bench import Eut
from controller.methods.stages.holds import Hold
from controller.methods.stages.reach import meeting_chance, visible_share
from controller.methods.stages.reduction import reduce
from controller.methods.stages.sightings import with_bursts_of
from controller.report.wording import escape_statement
from controller.station.demo.site import Rig, simulated_site
from controller.station.run import Run
from hal.sim.clock import run_virtual
from hal.sim.emitters import Emitter, Pulse
from hal.sim.emulators.rs_esr import EsrEmulator
from hal.sim.fields import Pose, Source, lobed, uniform
from hal.sim.modem_ports import mains_port
from hal.sim.scenarios import lobed_line, open_site
from hal.sim.site import SimulatedSite, Timing
from tests import modems
from tests.running import codes, measure, near, plan
from tests.verdict_path import SECTION, held

CYCLE = {"cycle": "2 s"}
WHOLE = {"start": "150 kHz", "stop": "30 MHz"}


def on_the_mains(*emitters, scan="stepped", eut=CYCLE, **changes):
    """A stepped sweep takes 3.3 s. At 1 MHz the limits are 56 and 46 dBµV."""
    world = SimulatedSite({"mains": mains_port([Emitter(7e6, uniform(40.0)), *emitters])})
    site = modems.table(world, "networks", lines=["L"])
    return modems.run(world, site=site, rig=Rig(scan=scan), eut=eut, **WHOLE | changes)


@pytest.mark.parametrize(
    ("scan", "pulse"),
    [
        ("stepped", Pulse(0.05, 2.0, 0.3)),
        ("stepped", Pulse(0.05, 1.675, 1.2)),
        ("auto", Pulse(0.05, 2.0, 0.9)),
    ],
)
def test_a_declared_burst_is_caught_at_the_mains(scan, pulse):
    # The average meter swings to 11.5 % of it: 48.2 dBµV.
    result = on_the_mains(Emitter(1e6, uniform(67.0), pulse=pulse), scan=scan)
    assert (result["verdict"], codes(result)) == ("fail", [])
    assert result["emissions"][0]["frequency_hz"] == pytest.approx(1e6, abs=1e3)


def test_a_pass_has_sweeps_enough_and_says_so():
    result = on_the_mains()
    assert result["verdict"] == "pass"
    assert (result["reach"]["burst_s"], result["reach"]["cycle_s"]) == (0.05, 2.0)
    assert 0 < result["reach"]["escape_chance"] < 0.01
    # Each sweep meets it once in 40, and 0.975 to the power of 182 is 0.01.
    assert result["stage_time_s"]["prescan"] > 182 * 3.3


@pytest.mark.parametrize(
    ("eut", "advice"),
    [({"cycle": "2 s", "burst": "1 ms"}, "time-domain"), ({"burst": "1 ms"}, "Declare eut.cycle")],
)
def test_bursts_that_cannot_be_sought_withhold_the_pass_and_cost_no_time(eut, advice):
    result = on_the_mains(eut=eut)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["bursts-not-sought"])
    assert advice in result["findings"][0]["advice"]
    assert result["stage_time_s"]["prescan"] < 60


def test_a_cycle_longer_than_a_time_domain_dwell_is_held_in_quick_scans():
    eut = {"cycle": "101 s", "burst": "1 s"}
    result = on_the_mains(scan="auto", eut=eut, start="6.9 MHz", stop="7.1 MHz")
    assert (result["verdict"], result["reach"]["escape_chance"]) == ("pass", 0)


def test_what_the_receiver_turns_out_to_lack_governs_the_run(monkeypatch):
    assert on_the_mains(scan="auto")["reach"]["escape_chance"] == 0
    monkeypatch.setitem(EsrEmulator.__init__.__kwdefaults__, "options", ("B50",))
    result = on_the_mains(scan="auto")
    assert result["verdict"] == "pass"
    assert result["reach"]["shortest_burst_s"] > 3.3
    assert result["stage_time_s"]["prescan"] > 182 * 3.3


def test_a_lobed_burst_is_found_and_maximised():
    """Each sweep takes twenty times as long as its driver expects."""
    bursts = lobed_line(150e6, 34.5, Source(200.0, 4, 1.0, 8.0), pulse=Pulse(0.05, 2.0, 0.7))
    world = open_site([bursts, lobed_line(158e6, 15.0)])
    world.timing = Timing(command_s=0.02, sweep_overhead_s=0.9)
    narrow = {"start": "140 MHz", "stop": "160 MHz", "strategy": "standard"}
    result = measure(world, site={"position_poll": "1 s"}, eut=CYCLE, **narrow)
    found = near(result, 150e6)
    assert (found["verdict"], codes(result)) == ("fail", [])
    assert found["details"]["peak_db"] == pytest.approx(34.5, abs=0.5)


@pytest.mark.parametrize(("stop", "period_s"), [("4 MHz", 2.0), ("4 MHz", 1.3), ("30 MHz", 2.0)])
def test_holds_meet_a_burst_as_often_as_is_claimed(stop, period_s):
    bursts = Emitter(1e6, uniform(70.0), pulse=Pulse(0.2, period_s, 0.4))
    world = SimulatedSite({"mains": mains_port([bursts])}, eut_on=True)
    site = simulated_site(world)
    meter = Run(site, plan(**modems.PLANS["mains"] | WHOLE | {"stop": stop})).bench.meter
    section = meter.fitted[0]
    meter.cycle_s[section], meter.holds[section] = 2.0, 1

    async def share_met():
        await site.receiver.connect()
        met = [(await meter.sweep(section)).level_dbuv.max() > 50 for _ in range(150)]
        await site.receiver.close()
        return np.mean(met)

    met = run_virtual(share_met())
    claimed = meeting_chance(meter, section, Eut(cycle="2 s", burst="0.2 s"))
    assert 0.85 * claimed < met < (1.15 * claimed if period_s == 2.0 else 1)


@pytest.mark.parametrize("at_hz", [40e6, 300e6, 950e6])
@pytest.mark.parametrize("depth_db", [6.0, 12.0, 22.0])
def test_a_lobed_line_shows_at_as_many_positions_as_are_counted(at_hz, depth_db):
    pattern = lobed(at_hz, 0.0, 10.0, Source(90.0, 5, 1.0, -8.0))
    chance = np.random.default_rng(1)
    poses = zip(chance.uniform(0, 360, 2000), chance.uniform(1, 4, 2000), strict=True)
    shows = [pattern(Pose(*at, 90.0 * (n % 2))) > -depth_db for n, at in enumerate(poses)]
    assert np.mean(shows) > visible_share(SECTION, depth_db) > 0


@pytest.mark.parametrize("on_s", [(14.0, 17.4), (29.0, 32.4)], ids=["timing", "prescan"])
def test_one_undeclared_sighting_over_the_limit_withholds_the_pass(on_s):
    result = on_the_mains(Emitter(1e6, uniform(59.0), active_s=on_s), eut={})
    assert result["verdict"] == "inconclusive"
    doubted = [each for each in result["emissions"] if each["verdict"] == "inconclusive"]
    assert {(round(each["frequency_hz"], -4), each["code"]) for each in doubted} == {
        (1e6, "vanished")
    }


def test_a_scan_that_is_dropped_hands_on_its_bursts_over_the_limit():
    """The limit is 30 dBµV/m. A steady line is met again, and may have been an overload's."""
    at_hz, floor_db = np.array([100e6, 110e6, 120e6]), np.full(3, 10.0)
    fields = dict.fromkeys(Hold.__dataclass_fields__, floor_db)
    kept = Hold(**fields | {"frequency_hz": at_hz, "polarization": "vertical"})
    seen = {"max_db": np.array([33.0, 33.0, 25.0]), "steady_db": np.array([10.0, 32.0, 10.0])}
    dropped = replace(kept, azimuth_deg=np.full(3, 200.0), **seen)
    (merged,) = with_bursts_of(SECTION, [kept], [dropped])
    assert (merged.max_db.tolist(), merged.azimuth_deg.tolist()) == ([33, 10, 10], [200, 10, 10])


@pytest.mark.parametrize(
    ("chances", "words"),
    [
        ((0.0, 0.0023), "at most once in 430 runs"),
        ((0.0, 0.0), "at most once in 10000 runs"),
        ((0.9, 0.001), "could well have escaped"),
    ],
)
def test_the_weakest_scans_chance_is_put_in_words(chances, words):
    outcome = Outcome()
    for chance in chances:
        outcome.limit_reach({"burst_s": 0.05, "cycle_s": 2.0, "escape_chance": chance})
    said = escape_statement({"reach": outcome.reach})
    assert said.startswith("A burst of 50 ms in every 2 s")
    assert words in said
    assert escape_statement({"reach": {"shortest_burst_s": math.pi}}) is None


def test_a_faint_line_beside_a_burst_does_not_take_its_place():
    """Their points are 120 kHz apart. The burst is 3 dB over the limit, and its skirt 21 under."""
    prescan = held({49: 27.0, 50: 33.0, 51: 27.0, 52: 9.0}, lows={51: 1.0, 52: 7.0, 53: 1.0})
    worst = reduce(SECTION, [held()], [held()], [prescan])[0]
    assert (worst.seen_hz, worst.margin_db, worst.intermittent) == (103e6, -3, True)
