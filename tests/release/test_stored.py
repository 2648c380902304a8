"""What users stored with a release opens, whole, in every later one."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

from controller.cli import app
from controller.station.build import build_site
from controller.station.files.plan_file import load_plan
from controller.station.files.site_file import read_site_file
from tests.release.stored_site import contents, serve
from tests.running import near

RELEASES = sorted((Path(__file__).parent / "stored").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "site")


def emcsite(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def as_far_as(now, then):
    """`now`, without the keys that later releases have added."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: as_far_as(now[key], then[key]) for key in now if key in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(as_far_as, now, then))
    return now


def results(folder):
    runs = json.loads((folder / "contents.json").read_text())["runs"]
    return [each["result"] for each in runs.values()]


def test_every_result_series_photo_and_unsent_record_is_there(folder):
    then = json.loads((folder / "contents.json").read_text())
    assert as_far_as(contents(folder / "data"), then) == then
    statuses = {each["status"] for each in results(folder)}
    assert statuses == {"completed", "queued", "interrupted"}


def test_every_run_has_its_report(folder):
    for result in results(folder):
        path = folder / f"{result['run_id']}.html"
        done = emcsite("report", result["run_id"], "--output", path, "--data", folder / "data")
        assert done.exit_code == 0, done.output
        assert result["run_id"] in path.read_text()


def test_a_run_can_be_judged_anew(folder):
    (run,) = [r for r in results(folder) if (r["plan"], r["verdict"]) == ("narrow", "fail")]
    arguments = ("--limit", "ks-x-3141-a", "--json", "--data", folder / "data")
    found = near(json.loads(emcsite("show", run["run_id"], *arguments).stdout), 225e6)
    # KS X 3141 class A, below 230 MHz.
    assert (found["limit_db"], found["level_db"]) == (40, near(run, 225e6)["level_db"])


def test_the_queue_goes_on(folder):
    by_status = {each["status"]: each["run_id"] for each in results(folder)}

    async def go_on(rig):
        await rig.until(lambda state: state["prompt"])
        assert (await rig.ask("resume", id="after-the-upgrade"))["ok"]
        return await rig.ended(by_status["interrupted"]), rig.state

    result, state = serve(folder, go_on)
    assert (result["verdict"], len(result["interruptions"])) == ("fail", 1)
    assert [each["run_id"] for each in state["queue"]] == [by_status["queued"]]


def test_every_site_and_plan_file_loads(folder):
    sites, plans = [folder / "site.toml", *folder.glob("sites/*.toml")], folder.glob("plans/*")
    for path in sites:
        assert build_site(read_site_file(path), path, None).inputs
    for path in (folder / "plan.toml", *plans):
        assert f'name = "{load_plan(str(path)).name}"' in path.read_text()


@pytest.mark.parametrize("command", ["runs", "serve --demo --http off", "demo"])
def test_a_newer_format_is_refused_untouched(folder, command, monkeypatch):
    monkeypatch.delenv("EMCSITE_DEBUG", raising=False)
    path = folder / "data" / "emcsite.db"
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(
            "INSERT INTO _sqlite_migrations (migration_set, name, applied_at) "
            "VALUES ('emcsite', 'm999_from_the_future', '2999-01-01')"
        )
    before = path.read_bytes()
    done = emcsite(*command.split(), "--data", path.parent)
    assert (done.exit_code, path.read_bytes()) == (2, before)
    assert "newer emcsite" in done.stderr
