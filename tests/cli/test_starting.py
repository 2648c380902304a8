"""What a newcomer starts from: templates, built-in plans and help."""

import re
import tomllib
from importlib.metadata import version

import pytest

from controller.methods.setup_record import SetupRecord
from controller.report.setup_record import ITEMS
from controller.store.runs import Store
from controller.store.standing import write_standing
from controller.web.files import STATIC
from tests.cli.inside import invoke, invoke_json


def dry_run(folder):
    return invoke_json("run", folder / "plan.toml", "--site", folder / "site.toml", "--dry-run")


def test_help_names_each_command_in_a_whole_sentence():
    listed = dict(re.findall(r"(?m)^  ([a-z-]+)  +(.*)", invoke("--help").stdout))
    assert {"demo", "make-safe", "backup", "--version"} <= listed.keys()
    assert [text for text in listed.values() if not re.search(r"[^.]\.$", text)] == []
    assert invoke("--version").stdout == f"emcsite {version('emcsite')}\n"


@pytest.mark.parametrize("driver", ["maturo", "innco", "grbl", "pico"])
def test_the_template_takes_another_make_by_its_name_alone(starter, driver):
    site = starter / "site.toml"
    site.write_text(site.read_text().replace('"ets-emcenter"', f'"{driver}"'))
    assert dry_run(starter)["steps"]


def test_the_field_templates_visit_each_point(tmp_path):
    assert invoke("init", tmp_path, "--in-situ").exit_code == 0
    places = [s["text"].split(",")[0] for s in dry_run(tmp_path)["steps"] if s["stage"] == "set-up"]
    assert places == ["north", "south-east", "west-1", "west-2", "west-3"]


def test_a_printed_plan_can_be_run(starter):
    assert {each["name"]: each["method"] for each in invoke_json("plans")}["far"] == "far"
    assert invoke_json("plans", "far")["method"] == "far"
    (starter / "plan.toml").write_text(invoke("plans", "ambient-survey").stdout)
    assert dry_run(starter)["plan"] == "ambient-survey"
    refused = invoke("plans", "../templates/plan")
    assert (refused.exit_code, refused.stdout) == (2, "")


def test_a_dry_run_warns_of_what_will_withhold_the_pass_or_narrow_the_scope(starter, tmp_path):
    site, plan, data = starter / "site.toml", starter / "plan.toml", tmp_path / "data"
    arguments = "run", plan, "--site", site, "--dry-run", "--data", data
    assert invoke_json(*arguments)["findings"] == []
    assert not data.exists()
    site.write_text(site.read_text().replace("# calibration_due = 2030", "calibration_due = 2019"))
    plan.write_text(plan.read_text().replace('"1 GHz"', '"500 MHz"'))
    check = "site-attenuation"
    fault = {"code": "site-check-failed", "subject": check, "text": "It failed.", "check": check}
    with Store(data) as store:
        write_standing(store, "my-site", {"faults": [fault]})
    told = " ".join(invoke(*arguments).stdout.split())
    assert "This run cannot pass. The calibration of bilog is overdue" in told
    assert "This run cannot pass. It failed." in told
    assert "Nothing was measured from 500 MHz to 1 GHz." in told


@pytest.mark.parametrize(
    ("entry", "words"),
    [("cables", "KEY=TEXT"), ("cabels=LAN", "cables"), ("loop_height=tall", "loop_height")],
)
def test_a_bad_entry_of_the_set_up_record_is_refused(starter, entry, words):
    done = invoke("run", "las", "--site", starter / "site.toml", "--dry-run", "--setup", entry)
    assert (done.exit_code, words in done.stderr, "--setup" in done.stderr) == (2, True, True)


def test_the_template_has_every_key_of_the_set_up_record(starter):
    text = (starter / "plan.toml").read_text().partition("[setup_record]")[2]
    record = tomllib.loads(re.sub(r"(?m)^# (?=\w+ = )", "", text))
    assert set(SetupRecord.model_validate(record).as_written()) == set(record) == set(ITEMS)
    assert len(record) == len(SetupRecord.model_fields)
    assert re.findall(r'\["(\w+)", t\(', (STATIC / "setup-record.js").read_text()) == list(ITEMS)


def test_a_real_site_refuses_the_options_of_a_simulated_one(starter):
    site, data = starter / "site.toml", starter / "data"
    done = invoke("serve", "--site", site, "--eut", "fail", "--http", "off", "--data", data)
    assert (done.exit_code, "are for --demo" in done.stderr) == (2, True)
