"""The reference check, and the marks that checks and calibrations put on later results."""

import json
import math
from datetime import date, timedelta

import pytest

from controller import wall
from controller.errors import InputError
from controller.report.wording import caveats
from controller.station.demo.scenes import scene_for
from controller.station.demo.site import Rig, SimulatedOperator, simulated_site
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.station.standing import Standing, marks
from controller.store.outbox import Outbox
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from hal.sim.scenarios import open_site
from tests.running import codes, plan
from tests.sparse_modem import line, modem
from tests.station.serving import SURVEY, serve

COMB = {"name": "comb", "input": "bilog", "frequencies": ["100 MHz", "900 MHz"]}


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as opened:
        yield opened


def execute(store, site, chosen):
    return run_virtual(Run(site, chosen).execute(Ledger(store, "demo")))


def check(store, eut, rig=None, site=None, **keys):
    built = scene_for("reference-check", eut, 1, rig or Rig()).site(**site or {})
    return execute(store, built, built_in_plan("reference-check", **keys))


def later(store, **site):
    return execute(store, simulated_site(open_site([]), **site), plan(**SURVEY))


def marked(result):
    return [mark["code"] for mark in result["marks"]]


def events(store):
    records = Outbox(store, "demo").pending(10**6, 10**9)
    names = [json.loads(each.payload)["event"] for each in records if each.kind == "event"]
    return [name for name in names if not name.startswith("run-")]


@pytest.mark.parametrize("rig", [Rig(), Rig("siglent-ssa", "manual")])
def test_it_recovers_the_cables_extra_loss(store, rig):
    result = check(store, "fail", rig)
    rows = result["details"]["references"]
    assert (result["verdict"], len(rows)) == ("fail", 19)
    for row in rows:
        assert row["drift_db"] == pytest.approx(-4 * math.sqrt(row["frequency_hz"] / 1e9), abs=0.5)


def test_a_drift_marks_results_until_a_check_passes(store):
    assert marked(later(store)) == []
    check(store, "fail")
    assert check(store, "dead")["verdict"] == "inconclusive"
    result = later(store)
    assert marked(result) == ["reference-drift"]
    assert "SITE IN DOUBT: reference drift" in caveats(result)
    assert check(store, "pass")["verdict"] == "pass"
    assert marked(later(store)) == []
    assert events(store) == ["reference-drift", "mark-lifted"]


def test_a_silent_source_marks_results_and_leaves_no_baseline(store):
    assert check(store, "dead", record_baseline=True)["verdict"] == "inconclusive"
    assert codes(check(store, "dead")) == ["silent"]
    assert marked(later(store)) == events(store) == ["reference-silent"]


def test_a_baseline_is_recorded_replaced_and_tied_to_its_set_up(store):
    site = {"references": [COMB]}
    assert codes(check(store, "pass", site=site)) == ["no-baseline"]
    assert check(store, "pass", site=site, record_baseline=True)["verdict"] is None
    assert check(store, "fail", site=site)["verdict"] == "fail"
    check(store, "fail", site=site, record_baseline=True)
    assert marked(later(store)) == ["reference-drift"]
    assert check(store, "fail", site=site)["verdict"] == "pass"
    moved = {"references": [COMB | {"height": "2 m"}]}
    assert codes(check(store, "fail", site=moved)) == ["no-baseline"]


def test_each_loop_of_a_las_is_checked_and_an_ambient_is_no_drift(store):
    world, asked = modem(["las"], las=[line(2e6, 60.0), line(9e6, 60.0, ambient=True)]), []

    class Person(SimulatedOperator):
        async def ask(self, prompt):
            asked.append(prompt.facts["view"])
            return "done"

    baseline = [{"frequency": at, "level_db": 57.0} for at in ("2 MHz", "9 MHz")]
    baseline.append({"frequency": "2 MHz", "view": "y", "level_db": 60.0})
    source = {"name": "dipole", "input": "las", "frequencies": ["2 MHz", "9 MHz"]}
    source |= {"moved_by_hand": True, "baseline": baseline}
    site = simulated_site(world, None, Person(world), references=[source])
    rows = execute(store, site, built_in_plan("reference-check"))["details"]["references"]
    assert asked == ["x", "y", "z"]
    assert [row["verdict"] for row in rows[::2]] == ["fail", "pass", "fail"]
    assert {row["code"] for row in rows[1::2]} == {"masked"}


def test_a_check_falls_due(store, monkeypatch):
    site, now = {"checks": {"reference_days": 7}}, wall.now()
    assert marked(later(store, **site)) == ["check-overdue"]
    check(store, "pass", site=site)
    for days, expected in ((6, []), (8, ["check-overdue"]), (-30, ["check-overdue"])):
        monkeypatch.setattr(wall, "now", lambda days=days: now + timedelta(days))
        assert marked(later(store, **site)) == expected


def test_only_a_whole_pass_lifts_a_failed_site_attenuation(store):
    checks = {"site_attenuation_days": 365, "site_attenuation_passed": wall.now().date()}
    file = simulated_site(open_site([]), checks=checks).file
    standing = Standing(Ledger(store, "demo"), file)
    ended = {"run_id": "r", "status": "completed", "details": {}, "findings": []}
    ended |= {"setup": {"plan": {"method": "site-attenuation"}, "site": file.as_measured()}}
    ended |= {"ended_at": wall.label(), "marks": []}
    for verdict, scope, expected in (
        ("fail", "partial", ["site-check-failed"]),
        ("inconclusive", "full", ["site-check-failed"]),
        ("pass", "partial", ["site-check-failed"]),
        ("pass", "full", []),
    ):
        standing.review(ended | {"verdict": verdict, "scope": scope})
        assert [mark["code"] for mark in marks(file, standing.read(), wall.now())] == expected


def test_the_daemon_announces_an_overdue_calibration_once(tmp_path):
    receiver = {"driver": "rs-esr", "link": "memory://receiver"}
    receiver["calibration_due"] = date(2020, 1, 1)

    async def script(rig):
        return await rig.ended(await rig.submit(SURVEY)), await rig.events()

    serve(tmp_path, script, receiver=receiver)
    result, names = serve(tmp_path, script, receiver=receiver)
    assert (marked(result), names.count("calibration-overdue")) == (["calibration-overdue"], 1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"input": "horn"}, "no input 'horn'"),
        ({"spacing": "5 MHz"}, "either spacing"),
        ({"frequencies": [], "spacing": "1 Hz", "start": "1 Hz", "stop": "1 GHz"}, "1 to 200"),
        ({"frequencies": ["5 MHz"]}, "does not cover"),
        ({"height": "9 m"}, "the mast travels"),
        ({"baseline": [{"frequency": "1 GHz", "level_db": 1.0}]}, "none of the source's"),
        ({"baseline": [{"frequency": "100 MHz", "view": "x", "level_db": 1.0}]}, "view 'x'"),
    ],
)
def test_a_bad_reference_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        Run(
            simulated_site(open_site([]), references=[COMB | changes]),
            built_in_plan("reference-check"),
        )
