import json
import signal
import socket
import subprocess
import time
from xml.etree import ElementTree

import pytest

from tests.cli.inside import invoke, invoke_json
from tests.cli.sim import NARROW, narrow, narrow_demos
from tests.running import EMCSITE, emcsite_json


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def run_arguments(folder):
    return "run", folder / "plan.toml", "--site", folder / "site.toml", "--data", folder / "data"


def test_the_demo_ends_with_a_table_a_verdict_a_plot_and_a_report(tmp_path):
    done = invoke("demo", "--data", tmp_path)
    assert done.exit_code == 0
    assert "Margin" in done.stdout
    assert "PASS · Simulated EUT · KS X 3141 class B, radiated · SIMULATED" in done.stdout
    *_, plot_line, report_line = done.stdout.splitlines()
    assert "SIMULATED" in (tmp_path / report_line.removeprefix("Report: ")).read_text("utf-8")
    plot = ElementTree.parse(plot_line.removeprefix("Plot: "))
    assert "SIMULATED" in "".join(plot.getroot().itertext())
    (stored,) = invoke_json("runs", "--data", tmp_path)
    assert invoke_json("show", stored["run_id"], "--data", tmp_path) == stored
    assert (stored["schema"], stored["site"], stored["scope"]) == (1, "demo", "full")
    assert len(stored["emissions"]) >= 6
    path = invoke_json("show", "last", "--path", "--data", tmp_path)["path"]
    assert path[0][1:] == [0, 1, "horizontal"]


def test_a_dead_eut_is_inconclusive(tmp_path, monkeypatch):
    narrow_demos(monkeypatch, {"ks-x-3141-radiated": NARROW})
    result = invoke_json("demo", "--eut", "dead", "--data", tmp_path, status=3)
    assert (result["status"], result["verdict"]) == ("completed", "inconclusive")


def test_a_run_over_tcp_agrees_with_the_demo(starter, start_sim, monkeypatch):
    narrow(starter / "plan.toml")
    narrow_demos(monkeypatch, {"ks-x-3141-radiated": NARROW})
    start_sim("--eut", "fail", "--speed", "50")
    over_tcp = invoke_json(*run_arguments(starter), status=1)
    demo = invoke_json("demo", "--eut", "fail", "--data", starter / "data", status=1)
    assert over_tcp["simulated"]
    assert over_tcp["emissions"][0]["level_db"] == pytest.approx(
        demo["emissions"][0]["level_db"], abs=1
    )


@pytest.mark.parametrize(
    ("stop", "status"), [(signal.SIGINT, "aborted"), (signal.SIGTERM, "interrupted")]
)
def test_a_signal_stops_the_axes_and_the_run_is_stored(starter, start_sim, stop, status):
    port = int(start_sim("--speed", "3")["positioner"].rpartition(":")[2])
    command = [*EMCSITE, *run_arguments(starter), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        next(line for line in process.stderr if b"ambient" in line)
        time.sleep(1)
        process.send_signal(stop)
        printed, told = process.communicate()
    assert process.returncode == 4
    assert (json.loads(printed)["status"], json.loads(printed)["verdict"]) == (status, None)
    assert invoke_json("runs", "--data", starter / "data") == [json.loads(printed)]
    advice = f"emcsite resume {json.loads(printed)['run_id']}"
    assert (advice in told.decode()) == (status == "interrupted")
    # Left alone, the mast would have gone on to 400 cm.
    time.sleep(1)
    with socket.create_connection(("127.0.0.1", port)) as wire:
        wire.sendall(b"1ADIR?\r")
        assert int(wire.recv(99)) == 0
        wire.sendall(b"1ACP?\r")
        assert 100 < float(wire.recv(99).split()[0]) < 390


def test_a_prompt_that_nobody_can_answer_ends_the_run(starter, start_sim):
    link = start_sim()["eut_power"]
    edit(starter / "site.toml", f'"scpi-output"\nlink = "{link}"', '"manual"')
    assert "Nobody answered" in emcsite_json(*run_arguments(starter), status=4)["error"]


def test_an_unreachable_instrument_is_named(starter, dead_links):
    done = invoke(*run_arguments(starter))
    assert done.exit_code == 4
    assert dead_links["receiver"] in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("site.toml", "speed_m_s", "sped_m_s", ["site.toml", "mast.sped_m_s", "'speed_m_s'"]),
        ("plan.toml", "limit =", "limt =", ["plan.toml", "limt", "'limit'"]),
        ("plan.toml", '"30 MHz"', "30 MHz", ["plan.toml", "line 6"]),
        ("simulated-antenna.csv", "1000,23.8\n", "", ["simulated-antenna.csv", "700 MHz", "1 GHz"]),
        ("site.toml", "simulated-cable", "missing", ["missing.csv"]),
    ],
)
def test_bad_files_get_one_message_before_anything_is_stored(starter, name, old, new, words):
    edit(starter / name, old, new)
    done = invoke(*run_arguments(starter))
    assert (done.exit_code, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert all(word in done.stderr for word in words), done.stderr
    assert not (starter / "data").exists()


def test_a_dry_run_lists_the_steps_and_needs_no_instrument(starter):
    estimate = invoke_json(*run_arguments(starter), "--dry-run")
    turns = [step for step in estimate["steps"] if step["stage"] == "prescan"]
    # One in each polarisation, and a turn takes 31 s.
    assert len(turns) == 2
    assert all(31 < step["time_s"] < 45 for step in turns)
    assert not (starter / "data").exists()


def test_init_overwrites_nothing(starter):
    (starter / "plan.toml").write_text("mine")
    assert invoke("init", starter).exit_code == 2
    assert (starter / "plan.toml").read_text() == "mine"
