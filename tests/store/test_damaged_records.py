"""What users meet when a stored record is damaged: the commands, the API and the daemon."""

import json
import shutil

import pytest

from controller.station.damaged_runs import end_damaged_runs
from controller.station.ledger import Ledger
from controller.store.checking import damaged_records
from controller.store.collected import Collected
from controller.store.outbox import Outbox
from controller.store.runs import Store
from controller.store.standing import read_standing, write_standing
from tests.cli.inside import invoke, invoke_json
from tests.daemon import Daemon
from tests.records import records_of
from tests.running import codes
from tests.station.test_resume import attempt, details, world
from tests.station.test_standing import COMB, check, later, marked
from tests.store.flipping import flip
from tests.store.test_migration import RELEASE, RESULTS
from tests.web.test_api import Client

INTERRUPTED, QUEUED, MEASURED, COLLECTED, IMPORTED = (each["run_id"] for each in RESULTS)


@pytest.fixture
def data(tmp_path):
    folder = shutil.copytree(RELEASE / "data", tmp_path / "data")
    Store(folder).close()
    return folder


def flip_result(data, run_id):
    """It still parses, with another time in it."""
    flip(data, "runs", "result", f"id = '{run_id}'", b'"created_at": "202')


def flip_series(data, role):
    where = f"run_id = '{MEASURED}' AND json_extract(about, '$.role') = '{role}'"
    flip(data, "series", "data", where, at=12)


def test_runs_lists_the_others_and_names_it(data):
    assert invoke("runs", "--json", "--data", data).stdout == f"{json.dumps(RESULTS)}\n"
    flip_result(data, MEASURED)
    listed, as_json = invoke("runs", "--data", data), invoke("runs", "--json", "--data", data)
    assert json.loads(as_json.stdout) == [r for r in RESULTS if r["run_id"] != MEASURED]
    assert [r["run_id"] in listed.stdout for r in RESULTS] == [True, True, False, True, True]
    for done in (listed, as_json):
        told = f"emcsite: The result of run {MEASURED} is damaged. It is left out.\n"
        assert (done.exit_code, done.stderr) == (0, told)


def test_a_long_list_has_every_run_once(data, monkeypatch):
    monkeypatch.setattr("controller.cli.stored._RUNS_PER_TABLE", 2)
    listed = invoke("runs", "--data", data).stdout
    assert [listed.count(each["run_id"]) for each in RESULTS] == [1] * 5


def test_a_damaged_result_is_neither_shown_nor_reported(data):
    flip_result(data, MEASURED)
    for command in (["show"], ["show", "--json"], ["report", "-o", data / "r.html"]):
        done = invoke(*command, MEASURED, "--data", data)
        assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (4, "", 1)
        assert f"The result of run {MEASURED} is damaged. Read it from a backup" in done.stderr
    assert not (data / "r.html").exists()


@pytest.mark.parametrize("role", ["prescan", "ambient", "limit", "transducer", "pattern", "path"])
def test_a_run_is_shown_without_its_damaged_series_but_not_judged(data, role):
    flip_series(data, role)
    flip(data, "attachments", "data", at=40)
    shown = invoke("show", MEASURED, "--plot", data / "p.svg", "--data", data)
    assert (shown.exit_code, "FAIL" in shown.stdout) == (0, True)
    reported = invoke("report", MEASURED, "-o", data / "r.html", "--data", data)
    assert reported.exit_code == 0
    for text in (shown.stderr, reported.stderr, (data / "r.html").read_text()):
        assert text.count(f"of run {MEASURED} is damaged. It is left out.") == 2
    anew = invoke("show", MEASURED, "--limit", "ks-x-3141-a", "--data", data)
    assert (anew.exit_code, anew.stdout, "is damaged" in anew.stderr) == (4, "", True)


def test_the_daemon_starts_and_its_api_names_what_is_damaged(data):
    (data / "my-site.latch").unlink()
    with Store(data) as store, store.writing():
        for result in RESULTS[:3]:
            store.save(result | {"site": "demo"})
        store.save(RESULTS[2] | {"site": "demo", "run_id": "20261225-0123abcd"})
        write_standing(store, "demo", {"faults": []})
    flip_result(data, "20261225-0123abcd")
    flip_result(data, INTERRUPTED)
    flip(data, "queue", "entry", f"run_id = '{QUEUED}'", bit=7)
    flip(data, "standing", "state", "site = 'demo'", bit=7)
    flip(data, "attachments", "data", at=40)
    flip_series(data, "prescan")
    with Daemon(data, "--demo", "--http", "127.0.0.1:0") as daemon:
        site, run = Client(daemon.url), f"/api/runs/{MEASURED}"
        last, *others = site.json("/api/runs")
        assert (last["status"], last["verdict"], len(others)) == ("damaged", None, 5)
        assert last.keys() == others[-1].keys()
        for path in ("", "/spectra", "/patterns", "/photos", "/report"):
            assert "is damaged" in site.json(f"/api/runs/last{path}", status=409)["error"]
        *intact, named = site.json(f"{run}/spectra")
        assert {"ambient", "limit"} <= {each["role"] for each in intact}
        assert (named["role"], named["level_db"], MEASURED in named["name"]) == (
            "damaged",
            [],
            True,
        )
        assert site.json(f"{run}/patterns")
        assert site.json(f"{run}/photos")[0]["damaged"]
        assert "Picture 1" in site.json(f"{run}/photos/1", status=409)["error"]
        assert (daemon.state()["queue"], daemon.stop()) == ([], 0)
        assert "Traceback" not in daemon.log


def test_unfinished_runs_that_are_damaged_end_as_errors_and_are_published(data, tmp_path):
    flip_result(data, INTERRUPTED)
    flip(data, "queue", "entry", f"run_id = '{QUEUED}'", b'"more": ')
    with Store(data) as store, Store(tmp_path / "central") as central:
        end_damaged_runs(Ledger(store, "my-site"))
        assert (store.db["queue"].count, list(damaged_records(store.db.conn))) == (0, [])
        records = [json.loads(r.payload) for r in Outbox(store, "my-site").pending(10**6, 10**9)]
        ends = {r["run_id"]: r["text"] for r in records if r.get("event") == "run-ended"}
        assert f"The result of run {INTERRUPTED} is damaged" in ends[INTERRUPTED]
        assert f"The queue entry of run {QUEUED} is damaged" in ends[QUEUED]
        arrivals = records_of(store, "my-site", store.result(INTERRUPTED), [])
        assert Collected(central).add(arrivals).dropped == []
    assert [each["status"] for each in invoke_json("runs", "--data", data)[:2]] == ["error"] * 2
    assert invoke("report", INTERRUPTED, "-o", data / "r.html", "--data", data).exit_code == 0


@pytest.mark.usefixtures("slow_instruments")
def test_a_run_with_a_damaged_checkpoint_measures_everything_again(tmp_path):
    narrow = {"start": "120 MHz", "stop": "130 MHz"}
    first = attempt(tmp_path, world(1.6), ("final", ""), **narrow)
    flip(tmp_path, "checkpoints", "about", "key LIKE '1/%'")
    second = attempt(tmp_path, world(1.6), **narrow)
    assert (first["status"], second["verdict"]) == ("interrupted", "fail")
    assert details(second, "prescan") == details(first, "prescan") != []


def test_damage_to_a_sites_checks_leaves_it_in_doubt_until_they_pass_again(tmp_path):
    with Store(tmp_path) as store:
        check(store, "fail")
        assert marked(later(store, references=[COMB])) == ["reference-drift"]
        # "faults" becomes "gaults", which would read as a site that has none.
        flip(tmp_path, "standing", "state", after=b'}, "faults', at=-6)
        doubted = later(store, references=[COMB])
        assert set(marked(doubted)) == {"check-record-damaged"} <= set(codes(doubted))
        assert list(damaged_records(store.db.conn)) == []
        assert check(store, "pass")["verdict"] == "pass"
        # With no sending antenna, this site cannot have failed a site attenuation.
        assert later(store, references=[COMB])["marks"] == []


def test_a_damaged_name_does_not_hide_a_sites_checks(tmp_path):
    with Store(tmp_path) as store:
        check(store, "fail")
    file = store.path.read_bytes()
    assert file.count(b'demo{"baselines"') >= 1
    store.path.write_bytes(file.replace(b'demo{"baselines"', b'eemo{"baselines"'))
    with Store(tmp_path) as store:
        assert read_standing(store, "demo")["faults"][0]["code"] == "check-record-damaged"


def test_an_entry_that_was_read_before_its_damage_is_written_again(data):
    with Store(data) as store:
        ledger = Ledger(store, "my-site")
        flip(data, "queue", "entry", f"run_id = '{QUEUED}'", b'"more": ')
        end_damaged_runs(ledger)
        assert Ledger(store, "my-site").entries[QUEUED].timing.more == 2
