"""The daemon as a process, with the commands that talk to it."""

import resource
import socket
import sqlite3
from contextlib import closing

import pytest

from tests.cli.inside import invoke, invoke_json
from tests.cli.sim import NARROW, narrow_demos
from tests.daemon import Daemon, wait_for
from tests.running import emcsite
from tests.station.serving import SHORT, SURVEY

DEMO = ("--demo", "--speed", 300)
VHF = SHORT | {"start": "200 MHz", "stop": "250 MHz"}


def finished(daemon, run_id):
    last = wait_for(lambda: (s := daemon.state()["last_result"]) and s["run_id"] == run_id and s)
    return last["status"], last["verdict"]


def at_stage(daemon, stage):
    wait_for(lambda: (daemon.state()["run"] or {}).get("stage") == stage)


def test_the_local_commands_need_no_broker_even_in_a_deep_folder(tmp_path):
    data = tmp_path / ("deep" * 30)
    with Daemon(data, "--demo") as daemon:
        given = "--eut", "A", "--setup", "supply=221 V, f=60 Hz", "--data", data
        run_id = invoke_json("submit", "ks-x-3141-radiated", *given)["run_id"]
        plan = invoke_json("show", run_id, "--data", data)["setup"]["plan"]
        assert plan["setup_record"]["supply"] == "221 V, f=60 Hz"
        wait_for(lambda: daemon.state()["run"])
        assert invoke_json("status", "--data", data)["run"]["run_id"] == run_id
        refused = invoke("answer", "yes", "--data", data)
        assert (refused.exit_code, refused.stderr) == (2, "emcsite: No prompt is open.\n")
        second = emcsite("serve", "--demo", "--http", "off", "--data", data)
        assert (second.returncode, "owns the site" in second.stderr) == (4, True)
        named, short = (invoke("resume", each, "--data", data) for each in (run_id, "last"))
        assert (short.output, "no run" in short.output) == (named.output, False)
        assert run_id in invoke("abort", "--data", data).stdout
        assert finished(daemon, run_id) == ("aborted", None)
        assert daemon.stop() == 0
    gone = invoke("status", "--data", data)
    assert (gone.exit_code, "not running" in gone.stderr) == (4, True)


def test_a_run_outlives_sigkill_and_sigterm(tmp_path):
    with Daemon(tmp_path / "data", *DEMO) as daemon:
        run_id = daemon.ask("run", plan=VHF)["run_id"]
        at_stage(daemon, "prescan")
        daemon.kill()
        at_stage(daemon.start(), "maximize")
        assert daemon.stop() == 0
        assert invoke_json("show", run_id, "--data", daemon.data)["status"] == "interrupted"
        assert finished(daemon.start(), run_id) == ("completed", "pass")
    breaks = invoke_json("show", run_id, "--data", daemon.data)["interruptions"]
    assert ["crashed" in breaks[0]["reason"], breaks[1]["reason"]] == [True, "Stopped by SIGTERM."]


@pytest.mark.parametrize("offset", [0, 3 * 4096])
def test_a_corrupt_database_is_kept_aside_and_named(tmp_path, monkeypatch, offset):
    narrow_demos(monkeypatch, {"ambient-survey": NARROW})
    assert invoke("demo", "--plan", "ambient-survey", "--data", tmp_path / "data").exit_code == 0
    with (tmp_path / "data" / "emcsite.db").open("r+b") as file:
        file.seek(offset)
        file.write(b"\xa5" * 20_000)
    damaged = (tmp_path / "data" / "emcsite.db").read_bytes()
    with Daemon(tmp_path / "data", *DEMO) as daemon:
        assert finished(daemon, daemon.ask("run", plan=SURVEY)["run_id"]) == ("completed", None)
    (aside,) = daemon.data.glob("emcsite.damaged-*.db")
    assert aside.read_bytes() == damaged
    assert str(aside) in daemon.log
    with closing(sqlite3.connect(daemon.data / "emcsite.db")) as db:
        assert aside.name in db.execute("SELECT payload FROM records WHERE seq = 1").fetchone()[0]


def test_writes_that_the_kernel_refuses_stop_the_run_and_lose_nothing(tmp_path):
    with Daemon(tmp_path / "data", *DEMO) as daemon:
        run_id = daemon.ask("run", plan=VHF)["run_id"]
        at_stage(daemon, "prescan")
        before = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (20_000, -1))
        assert "disk" in wait_for(lambda: daemon.state()["problem"])
        assert daemon.ask("run", plan=SURVEY)["ok"] is False
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, before)
        assert finished(daemon, run_id) == ("completed", "pass")


def test_systemd_hears_ready_and_the_watchdog(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{tmp_path}"[:100])
        systemd.settimeout(30)
        env = {"NOTIFY_SOCKET": f"@{tmp_path}"[:100], "WATCHDOG_USEC": "400000"}
        with Daemon(tmp_path / "data", "--demo", env=env):
            heard = [systemd.recv(999) for _ in range(3)]
    assert b"READY=1" in heard
    assert heard.count(b"WATCHDOG=1\nSTATUS=idle, 0 queued.") == 2


def test_a_real_site_waits_for_its_instruments_after_a_restart(starter, start_sim):
    site, data = starter / "site.toml", starter / "data"
    with Daemon(data, "--site", site) as daemon:
        daemon.ask("pause")
        run_id = daemon.ask("run", plan=SURVEY)["run_id"]
        taken = invoke("run", starter / "plan.toml", "--site", site, "--data", starter / "other")
        assert (taken.exit_code, "owns the site" in taken.stderr) == (4, True)
        daemon.kill()
        daemon.start().ask("resume")
        assert "cannot connect" in wait_for(lambda: daemon.state()["problem"])
        daemon.kill()
        start_sim("--speed", "50")
        assert finished(daemon.start(), run_id) == ("completed", None)


def test_a_latched_fault_refuses_a_foreground_run_until_reset(starter):
    data = starter / "data"
    data.mkdir()
    (data / "my-site.latch").write_text("torn in a power cut")
    done = invoke("run", starter / "plan.toml", "--site", starter / "site.toml", "--data", data)
    assert (done.exit_code, "fault is latched" in done.stderr) == (4, True)
    assert invoke("reset", "--data", data).exit_code == 0
    assert not (data / "my-site.latch").read_text().strip()
