"""A site in doubt withholds the pass of the runs that depend on it, and of no others."""

import asyncio
import json
from datetime import UTC, date, datetime, timedelta

import pytest

from controller import wall
from controller.cispr.outcome import Outcome
from controller.methods.equipment.journal import StartOver
from controller.station.demo.scenes import scene_for
from controller.station.demo.site import Rig, simulated_site
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.results import new_result
from controller.station.run import Run
from controller.station.run_validity import Usage
from controller.station.standing import Standing, empty_state, stored_state
from controller.store.runs import Store
from controller.store.standing import write_standing
from hal.sim.clock import run_virtual
from hal.sim.modem import modem_site
from hal.sim.scenarios import lobed_line, open_site
from tests.running import codes, plan
from tests.station.serving import SHORT, serve
from tests.station.test_standing import COMB, check, events, execute

PAST = date(2019, 1, 1)
YEARLY = {"site_attenuation_days": 365}


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as opened:
        yield opened


def receiver(due=PAST):
    return {"driver": "rs-esr", "link": "memory://receiver", "calibration_due": due}


def radiated(level_db=20.0, distance_m=10.0, **site):
    """Class B allows 30 dBµV/m at 125 MHz and 10 m."""
    world = open_site([lobed_line(125e6, level_db, distance_m=distance_m)], distance_m)
    return simulated_site(world, **site)


def with_overdue(site, name):
    """The site file is frozen, and a simulated site makes its own tables of inputs."""
    file = site.file
    tables = {"receiver": file.receiver, "generator": file.generator}
    tables |= {each.name: each for each in (*file.inputs, *file.sending_antennas)}
    object.__setattr__(tables[name], "calibration_due", PAST)
    return site


def foreseen(site, chosen, state=None):
    forecast = Run(site, chosen).forecast(state or empty_state(), wall.now())
    return [each["code"] for each in forecast["findings"]]


async def until_prescan(run):
    while run.progress.stage != "prescan":  # noqa: ASYNC110
        await asyncio.sleep(0.2)


def beside(run, ledger, meanwhile):
    async def both():
        return await asyncio.gather(run.execute(ledger), meanwhile)

    return run_virtual(both())[0]


def attenuation(distance_m, verdict, **changes):
    """The result of a whole site attenuation."""
    site = radiated(distance_m=distance_m).file.as_measured()
    result = new_result("demo", "site-attenuation", "completed")
    result |= {"verdict": verdict, "scope": "full", "departures": [], "ended_at": wall.label()}
    return result | {"setup": {"plan": {"method": "site-attenuation"}, "site": site}} | changes


def take_in(store, distance_m, verdict):
    file = radiated(distance_m=distance_m).file
    Standing(Ledger(store, "demo"), file).review(attenuation(distance_m, verdict))


def at(store, distance_m, **checks):
    site = radiated(distance_m=distance_m, checks=checks)
    chosen = plan(high_ambient=True, **SHORT)
    return foreseen(site, chosen, stored_state(store, "demo"))


@pytest.mark.parametrize(("level_db", "verdict"), [(20.0, "inconclusive"), (36.0, "fail")])
def test_an_overdue_receiver_withholds_a_pass_and_leaves_a_fail(store, level_db, verdict):
    result = execute(store, radiated(level_db, receiver=receiver()), plan(**SHORT))
    assert (result["verdict"], codes(result)) == (verdict, ["calibration-overdue"])


def test_a_failed_site_attenuation_withholds_the_next_pass(store):
    bad = scene_for("site-attenuation", "fail", 1, Rig()).site()
    frequencies = ["30 MHz", "100 MHz", "200 MHz", "300 MHz", "600 MHz"]
    nsa = execute(store, bad, built_in_plan("site-attenuation", frequencies=frequencies))
    assert nsa["verdict"] == "fail"
    result = execute(store, radiated(), plan(**SHORT))
    assert (result["verdict"], codes(result)) == ("inconclusive", ["site-check-failed"])


def test_a_site_with_no_validation_says_so_in_a_note(store):
    def noted(result):
        return any("No passed site attenuation" in note for note in result["notes"])

    result = execute(store, radiated(), plan(**SHORT))
    assert (result["verdict"], result["marks"], noted(result)) == ("pass", [], True)
    assert not any("attenuation" in each["text"] for each in result["departures"])
    take_in(store, 10.0, "pass")
    assert not noted(execute(store, radiated(), plan(**SHORT)))


def test_a_calibration_that_falls_due_during_the_run_counts(store, monkeypatch):
    start = datetime(2030, 1, 31, 23, 59, 50, tzinfo=UTC)
    run = Run(radiated(receiver=receiver(start.date())), plan(**SHORT))
    assert run.forecast(empty_state(), start - timedelta(hours=5))["findings"] == []
    assert run.forecast(empty_state(), start)["findings"]
    monkeypatch.setattr(wall, "now", lambda: start)

    async def pass_midnight():
        await until_prescan(run)
        assert run.result["marks"] == []
        monkeypatch.setattr(wall, "now", lambda: start + timedelta(minutes=1))

    result = beside(run, Ledger(store, "demo"), pass_midnight())
    assert (result["verdict"], codes(result)) == ("inconclusive", ["calibration-overdue"])


def test_the_procedure_sees_the_findings_also_when_it_starts_over(store, monkeypatch):
    run, seen = Run(radiated(receiver=receiver()), plan(**SHORT)), []

    class Procedure:
        def steps(self):
            return []

        async def run(self, outcome):
            seen.append([each.code for each in outcome.findings])
            if len(seen) == 1:
                raise StartOver("The EUT has changed.")

    monkeypatch.setattr("controller.station.run.procedure_for", lambda *_: Procedure())
    run_virtual(run.execute(Ledger(store, "demo")))
    assert seen == [["calibration-overdue"]] * 2


@pytest.mark.parametrize(("due", "verdict"), [(PAST, "inconclusive"), (date(2999, 1, 1), "pass")])
def test_a_resumed_run_keeps_the_marks_of_the_readings_that_it_keeps(store, due, verdict):
    """A new calibration_due changes the site, so that run starts over."""
    first, ledger = Run(radiated(receiver=receiver()), plan(**SHORT)), Ledger(store, "demo")

    async def interrupt():
        await until_prescan(first)
        first.halt("interrupted", "The power was cut.")

    assert beside(first, ledger, interrupt())["marks"]
    again = Run(radiated(receiver=receiver(due)), plan(**SHORT), stored=first.result)
    assert run_virtual(again.execute(ledger))["verdict"] == verdict


def test_only_what_a_run_uses_counts():
    def site(**changes):
        return simulated_site(modem_site("pass", 1), **changes)

    lisn = next(each.name for each in site().file.networks if each.kind == "mains")
    antenna, conducted, loop = (
        built_in_plan(f"ks-x-3141-{name}") for name in ("radiated", "conducted", "loop")
    )
    for built, code, expected in (
        (with_overdue(site(), lisn), "calibration-overdue", [conducted]),
        (with_overdue(site(), "bilog"), "calibration-overdue", [antenna]),
        (site(receiver=receiver()), "calibration-overdue", [antenna, conducted, loop]),
        (site(checks=YEARLY), "check-overdue", [antenna]),
        (site(checks={"reference_days": 7}, references=[COMB]), "check-overdue", [antenna]),
    ):
        for chosen in (antenna, conducted, loop):
            assert foreseen(built, chosen) == ([code] if chosen in expected else [])


def test_the_generator_counts_only_where_it_sends():
    def site():
        return scene_for("site-attenuation", "pass", 1, Rig()).site()

    for name in ("generator", site().file.sending_antennas[0].name):
        built = with_overdue(site(), name)
        assert foreseen(built, built_in_plan("site-attenuation")) == ["calibration-overdue"]
        assert foreseen(built, plan()) == []


def test_a_part_shows_no_pass_that_is_withheld(store):
    narrow = {"radiated": {"start": "120 MHz", "stop": "130 MHz"}}
    narrow["conducted"] = {"start": "150 kHz", "stop": "1 MHz"}
    chosen = built_in_plan("ks-x-3141", parts=list(narrow), options=narrow)
    site = with_overdue(simulated_site(modem_site("pass", 1)), "bilog")
    result = execute(store, site, chosen)
    verdicts = {row["part"]: row["verdict"] for row in result["details"]["parts"]}
    assert verdicts == {"conducted": "pass", "radiated": "inconclusive"}


@pytest.mark.parametrize(("before", "after"), [("B", None), ("A", None), ("none", "none")])
def test_a_late_mark_takes_back_a_class_that_was_met(before, after):
    usage = Usage(radiated(receiver=receiver()).file, "ks-x-3141", [])
    outcome = Outcome(details={"class_met": before})
    usage.withhold_pass(outcome, usage.marks(empty_state(), wall.now()))
    assert outcome.details["class_met"] == after


def test_a_validation_counts_for_its_own_distance(store):
    take_in(store, 10.0, "pass")
    assert (at(store, 10.0, **YEARLY), at(store, 3.0, **YEARLY)) == ([], ["check-overdue"])
    assert at(store, 3.0, site_attenuation_passed=wall.now().date(), **YEARLY) == []
    take_in(store, 3.0, "fail")
    take_in(store, 10.0, "pass")
    assert at(store, 10.0) == []
    assert at(store, 3.0) == at(store, 3.3) == ["site-check-failed"]
    take_in(store, 3.0, "pass")
    assert at(store, 3.0, **YEARLY) == at(store, 10.0, **YEARLY) == []
    assert events(store) == ["site-check-failed", "mark-lifted"]


def test_the_first_releases_state_gets_its_distances_from_the_stored_runs(store):
    """There, the pass at 10 m lifted the failure at 3 m, and one at 5 m used an overdue antenna."""
    ledger = Ledger(store, "demo")
    overdue = [{"code": "calibration-overdue", "subject": "bilog", "text": "", "check": None}]
    for result in (
        attenuation(3.0, "fail"),
        attenuation(5.0, "pass", marks=overdue),
        attenuation(10.0, "pass"),
    ):
        with store.writing():
            store.save(result)
            ledger.outbox.add_result(result)
    state = {"baselines": {}, "faults": [], "announced": []}
    write_standing(store, "demo", state | {"passed_at": {"site-attenuation": wall.label()}})
    assert at(store, 10.0, **YEARLY) == []
    assert at(store, 5.0, **YEARLY) == ["check-overdue"]
    assert at(store, 3.0) == ["site-check-failed"]


def test_the_first_releases_state_without_its_runs_validates_nothing(store):
    check = "site-attenuation"
    fault = {"code": "site-check-failed", "subject": check, "text": "It failed.", "check": check}
    state = {"baselines": {}, "faults": [fault], "announced": []}
    write_standing(store, "demo", state | {"passed_at": {check: wall.label()}})
    for distance_m in (3.0, 10.0):
        assert at(store, distance_m, **YEARLY) == ["site-check-failed", "check-overdue"]


def test_a_reference_check_on_an_overdue_receiver_lifts_and_records_nothing(store):
    check(store, "fail")
    site = {"receiver": receiver()}
    assert check(store, "pass", site=site)["verdict"] == "inconclusive"
    check(store, "pass", site=site, record_baseline=True)
    state = stored_state(store, "demo")
    assert [fault["code"] for fault in state["faults"]] == ["reference-drift"]
    assert (state["passed_at"], state["baselines"]) == ({}, {})


def test_the_two_checks_do_not_wait_for_each_other():
    checks = YEARLY | {"reference_days": 7}
    site = scene_for("reference-check", "pass", 1, Rig()).site(checks=checks)
    assert foreseen(site, built_in_plan("reference-check")) == []


def test_a_submission_is_warned_for_the_day_of_its_start(tmp_path):
    due = wall.now().date() + timedelta(days=10)

    async def script(rig):
        await rig.ask("pause")
        later = f"{due + timedelta(days=2)}T00:00Z"
        return [await rig.ask("run", plan=SHORT, start_at=start) for start in (None, later)]

    now, later = serve(tmp_path, script, receiver=receiver(due))
    assert (codes(now), codes(later)) == ([], ["calibration-overdue"])
    assert "Nothing was measured from 30 MHz to 120 MHz" in json.dumps(now["departures"])
