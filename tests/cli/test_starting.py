"""What a newcomer starts from: templates, built-in plans and help."""

import re
from importlib.metadata import version

import pytest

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


def test_a_real_site_refuses_the_options_of_a_simulated_one(starter):
    site, data = starter / "site.toml", starter / "data"
    done = invoke("serve", "--site", site, "--eut", "fail", "--http", "off", "--data", data)
    assert (done.exit_code, "are for --demo" in done.stderr) == (2, True)
