"""Runs that are cut off and taken up again, on a site that has been switched off in between."""

import asyncio

import pytest

from controller.station.demo.site import simulated_site
from controller.station.ledger import Ledger
from controller.station.results import path_rows
from controller.station.run import Run
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.emitters import Emitter
from hal.sim.fields import uniform
from hal.sim.scenarios import ambient_line, antenna_port, lobed_line, open_site
from hal.sim.site import SimulatedSite
from tests.running import codes, near, plan

pytestmark = pytest.mark.usefixtures("slow_instruments")


def world(change_db=0.0, **options):
    """Class B is 30 dBµV/m here: margins of 0.6, 5 and 8 dB."""
    levels = {125e6: 29.4, 150e6: 25.0, 200e6: 22.0}
    lines = [lobed_line(line_hz, level + change_db) for line_hz, level in levels.items()]
    return SimulatedSite({"bilog": antenna_port(lines)}, **options)


def attempt(folder, site, until=None, changes=None, strategy="standard", **plan_changes):
    """One attempt, cut off as the stage `until` (its name and its detail's end) begins."""
    stages = []
    # Fewer polls make a quicker test.
    changes = {"position_poll": "0.5 s"} | (changes or {})

    def listen(progress):
        stages.append((progress.stage, progress.detail))
        if until and progress.stage == until[0] and progress.detail.endswith(until[1]):
            run.halt("interrupted", "The power was cut.")

    with Store(folder) as store:
        stored = next(iter(store.results()), None)
        run = Run(
            simulated_site(site, **changes),
            plan(strategy=strategy, **plan_changes),
            listen,
            stored,
        )
        run_virtual(run.execute(Ledger(store, "demo")))
        result = store.result("last")
        checkpoints = store.db["checkpoints"].count
        path = path_rows(store.series(result["run_id"]))
    return result | {"stages": stages, "checkpoints": checkpoints, "path": path}


def details(result, stage):
    return list(dict.fromkeys(detail for name, detail in result["stages"] if name == stage))


def finals_mhz(result):
    return [round(float(detail.split()[0])) for detail in details(result, "final")]


def test_a_prescan_goes_on_after_its_last_pass_with_the_ambient_and_warm_up_repeated(tmp_path):
    eut = {"warm_up": "100 s"}
    first = attempt(tmp_path, world(), ("prescan", "3 of 5"), eut=eut)
    assert (first["status"], first["verdict"]) == ("interrupted", None)
    second = attempt(tmp_path, world(), eut=eut)
    assert details(second, "prescan") == ["pass 3 of 5", "pass 4 of 5", "pass 5 of 5"]
    assert second["stage_time_s"]["warm-up"] == pytest.approx(200, abs=1)
    assert details(second, "ambient")
    assert (second["run_id"], second["verdict"]) == (first["run_id"], "pass")
    assert near(second, 125e6)["level_db"] == pytest.approx(29.4, abs=0.4)
    assert second["checkpoints"] == 0
    times_s = [row[0] for row in second["path"]]
    assert times_s == sorted(times_s)
    assert times_s[0] < 2 < second["site_time_s"] - 60 < times_s[-1]


def test_finals_that_were_taken_are_kept(tmp_path):
    attempt(tmp_path, world(), ("maximize", "3 of 3"))
    second = attempt(tmp_path, world())
    assert (details(second, "prescan"), finals_mhz(second)) == ([], [200])
    assert len(second["emissions"]) == 3
    (interruption,) = second["interruptions"]
    assert interruption["drift_frequency_hz"] == pytest.approx(125e6, abs=60e3)
    assert abs(interruption["drift_db"]) < 0.4
    assert interruption["started_over"] is None


def test_a_line_with_less_margin_than_the_drift_is_measured_anew(tmp_path):
    attempt(tmp_path, world(), ("maximize", "3 of 3"))
    second = attempt(tmp_path, world(+1.4))
    assert finals_mhz(second) == [125, 200]
    assert second["verdict"] == "fail"
    assert near(second, 125e6)["level_db"] == pytest.approx(30.8, abs=0.4)
    assert near(second, 150e6)["level_db"] == pytest.approx(25.0, abs=0.4)


@pytest.mark.parametrize(
    ("until", "change_db"), [(("prescan", "4 of 5"), -2.6), (("maximize", "2 of 3"), 2.6)]
)
def test_over_2_db_of_drift_starts_over_and_says_why(tmp_path, until, change_db):
    attempt(tmp_path, world(), until)
    second = attempt(tmp_path, world(change_db))
    assert "not in the same state" in second["interruptions"][0]["started_over"]
    assert len(details(second, "prescan")) == 5
    assert near(second, 150e6)["level_db"] == pytest.approx(25.0 + change_db, abs=0.4)


def test_drift_adds_up_over_interruptions(tmp_path):
    attempt(tmp_path, world(), ("maximize", "2 of 3"))
    attempt(tmp_path, world(1.4), ("final", "MHz"))
    attempt(tmp_path, world(1.4), ("maximize", "3 of 3"))
    last = attempt(tmp_path, world(2.8))
    assert [bool(each["started_over"]) for each in last["interruptions"]] == [False, False, True]


def test_passes_over_a_crashed_eut_are_not_trusted_when_the_power_cut_revives_it(tmp_path):
    # The timing check takes 33 s and a pass 35 s or so: it dies in the third.
    attempt(tmp_path, world(eut_life_s=125), ("prescan", "5 of 5"))
    assert details(attempt(tmp_path, world()), "prescan")[0] == "pass 3 of 5"


def test_passes_over_an_idling_eut_are_not_trusted_either(tmp_path):
    def site(idle_s, *others):
        fading = Emitter(125e6, uniform(28.0), variation_db=lambda t_s: -5.0 * (t_s > idle_s))
        return open_site([fading, *others])

    attempt(tmp_path, site(idle_s=110), ("prescan", "5 of 5"))
    second = attempt(tmp_path, site(1e9, lobed_line(150e6, 33.0)))
    assert "grown quiet" in second["interruptions"][0]["started_over"]
    assert second["verdict"] == "fail"


def test_an_eut_that_stays_dead_does_not_pass(tmp_path):
    attempt(tmp_path, world(), ("maximize", "3 of 3"))
    second = attempt(tmp_path, open_site([]))
    assert (second["verdict"], codes(second)) == ("inconclusive", ["no-proof-of-life"])


def test_another_calibration_starts_over(tmp_path):
    attempt(tmp_path, world(), ("maximize", "3 of 3"))
    antenna = simulated_site(world()).file.antennas[0].as_written() | {"losses": []}
    second = attempt(tmp_path, world(), changes={"antennas": [antenna]})
    assert "changed" in second["interruptions"][0]["started_over"]
    assert len(details(second, "prescan")) == 5


def test_an_antenna_that_was_finished_is_not_put_up_again(tmp_path):
    def two():
        lines = [lobed_line(125e6, 31.5), lobed_line(250e6, 30.0)]
        return SimulatedSite({n: antenna_port(lines, n) for n in ("biconical", "log-periodic")})

    attempt(tmp_path, two(), ("ambient", "300 MHz"))
    second = attempt(tmp_path, two())
    assert [detail.split(",")[0] for detail in details(second, "ambient")] == ["log-periodic"]
    assert near(second, 125e6)["details"]["ambient_confirmed"]
    assert [each["verdict"] for each in second["emissions"]] == ["fail", "pass"]


def test_a_compressed_preamplifier_is_not_forgotten(tmp_path):
    def amplified(*ambients):
        preamp = {"gain_table": [(30e6, 20.0), (1e9, 20.0)], "compression_dbuv": 95.0}
        return open_site([lobed_line(125e6, 25.0), *ambients], **preamp)

    attempt(tmp_path, amplified(ambient_line(280e6, 85.0)), ("prescan", "4 of 5"))
    second = attempt(tmp_path, amplified())
    assert (second["interruptions"][0]["started_over"], second["verdict"]) == (None, "inconclusive")
    assert "compression" in codes(second)


@pytest.mark.parametrize(
    "until", [("prescan", "2 of 2"), ("maximize", "suspects"), ("final", "MHz"), ("confirm", "")]
)
def test_the_fast_search_is_taken_up_at_any_stage(tmp_path, until):
    assert attempt(tmp_path, world(), until, strategy="fast")["status"] == "interrupted"
    second = attempt(tmp_path, world(), strategy="fast")
    assert (second["verdict"], second["interruptions"][0]["started_over"]) == ("pass", None)
    assert until[0] == "prescan" or details(second, "prescan") == []
    levels_db = [each["level_db"] for each in second["emissions"]]
    assert levels_db == pytest.approx([29.4, 25.0, 22.0], abs=0.5)
    assert until[0] != "confirm" or finals_mhz(second) == []


def test_a_pause_waits_at_rest(tmp_path):
    site = world()
    run = Run(simulated_site(site), plan())

    async def pause():
        await asyncio.sleep(100)
        run.holding.paused = True
        await asyncio.sleep(40)
        assert run.result["status"] == "waiting"
        still = site.pose(140)
        await asyncio.sleep(60)
        assert site.pose(200) == still
        run.holding.paused = False

    async def both(store):
        await asyncio.gather(run.execute(Ledger(store, "demo")), pause())

    with Store(tmp_path) as store:
        run_virtual(both(store))
    assert run.result["verdict"] == "pass"
