"""STOP and silent instruments, with the daemon as a process and its instruments on TCP."""

import re
import subprocess
import time
from signal import SIGINT

import pytest

from tests.cli.inside import invoke
from tests.cli.sim import NARROW, narrow
from tests.daemon import Daemon, wait_for
from tests.records import rows
from tests.running import EMCSITE, PLAN
from tests.wired import WiredSite

BOTH, HALTS = ["turntable", "mast"], ("fault", "waiting")


def events(daemon):
    query = "SELECT payload ->> 'event' FROM records WHERE kind = 'event' ORDER BY seq"
    return [name for (name,) in rows(daemon.data, query)]


def at_rest(site):
    wait_for(lambda: not site.moving(), 20)


@pytest.fixture
def site(tmp_path):
    with WiredSite(tmp_path / "lab", 5, keys='resume = "auto"') as site:
        yield site


def serving(site, **options):
    return Daemon(site.file.parent / "data", "--site", site.file, **options)


def make_safe(site, *more):
    return invoke("make-safe", "--site", site.file, "--data", site.file.parent / "data", *more)


def test_a_stop_is_owed_across_outages_and_a_restart(site):
    with serving(site) as daemon:
        daemon.ask("run", plan="jog")
        wait_for(lambda: (daemon.state()["run"] or {}).get("status") == "waiting")
        daemon.ask("jog", azimuth_deg=360, height_m=4)
        wait_for(site.moving)
        site.link("positioner", "refused")
        site.start_moving()
        assert daemon.ask("abort")["stop_owed"] == BOTH
        wait_for(lambda: "stop-unconfirmed" in events(daemon))
        assert "may still be moving" in daemon.state()["fault"]["reason"]
        refused = make_safe(site)
        assert (refused.exit_code, "not confirmed" in refused.stderr) == (4, True)
        assert site.moving()
        site.link("positioner", "up")
        at_rest(site)
        wait_for(lambda: "stop-confirmed" in events(daemon))

        # Latched, and then behind a link that swallows all.
        site.start_moving()
        assert make_safe(site).exit_code in (0, 4)
        at_rest(site)
        site.link("positioner", "silent")
        site.start_moving()
        assert daemon.ask("abort")["stop_owed"] == BOTH
        daemon.kill()
        assert daemon.start().state()["stop_owed"] == BOTH
        site.link("positioner", "up")
        at_rest(site)
        wait_for(lambda: not daemon.state()["stop_owed"])


def test_make_safe_keeps_trying_until_the_lan_is_up(site):
    site.start_moving()
    site.link("positioner", "refused")
    site.link("eut_power", "refused")
    site.call(lambda now_s: site.world.set_eut_power(True, now_s))
    assert make_safe(site).exit_code == 4
    assert make_safe(site, "--keep-trying", "soon").exit_code == 2
    command = "make-safe", "--site", site.file, "--data", site.file.parent, "--keep-trying", "1min"
    with subprocess.Popen([*EMCSITE, *command], stderr=subprocess.PIPE) as trying:
        assert b"sent again" in trying.stderr.readline()
        site.link("positioner", "up")
        at_rest(site)
        site.link("eut_power", "up")
        assert trying.wait(60) == 0
    assert not site.world.eut_on


def test_ctrl_c_in_the_foreground_waits_for_the_link(site):
    plan = site.file.with_name("plan.toml")
    narrow(plan)
    command = "run", plan, "--site", site.file, "--data", site.file.parent / "data"
    with subprocess.Popen([*EMCSITE, *command], stderr=subprocess.PIPE) as running:
        wait_for(site.moving)
        site.link("positioner", "refused")
        site.start_moving()
        running.send_signal(SIGINT)
        wait_for(lambda: b"Ctrl-C gives up" in running.stderr.readline())
        site.link("positioner", "up")
        at_rest(site)
        running.communicate(timeout=60)
        assert running.returncode == 4


def test_a_controller_that_rebooted_latches_and_is_not_in_doubt_for_ever(site):
    """The mast alone reports it, and the turntable is connected first."""
    site._emulators["positioner"].drives["1A"].reboot(0.0)
    with serving(site) as daemon:
        daemon.ask("run", plan="jog")
        assert "in doubt" in wait_for(lambda: daemon.state()["fault"])["reason"]
        for _ in range(2):
            wait_for(lambda: daemon.ask("reset")["ok"])
            daemon.ask("run", plan="jog")
            state = wait_for(lambda: (s := daemon.state())["activity"] in HALTS and s)
        assert state["activity"] == "waiting"


def test_no_reload_drops_a_stop_that_is_owed(site):
    good = site.file.read_text()
    with serving(site) as daemon:
        site.link("positioner", "refused")
        site.start_moving()
        daemon.ask("abort")
        site.file.write_text(re.sub('"ets-emcenter"\nlink = .*', '"manual"', good))
        assert "No stop is confirmed by: mast, turntable" in daemon.ask("reload")["error"]
        site.file.write_text(good)
        assert daemon.ask("reload")["ok"]
        site.link("positioner", "up")
        at_rest(site)


def test_a_changed_site_file_is_reloaded_and_a_bad_one_refused(site):
    good = site.file.read_text()
    with serving(site) as daemon:
        site.file.write_text(good.replace('"10 m"', '"ten"'))
        refused = invoke("reload", "--data", daemon.data)
        assert (refused.exit_code, "distance" in refused.stderr) == (2, True)
        site.file.write_text(good.replace("my-site", "other"))
        assert "name has changed" in daemon.ask("reload")["error"]
        site.file.write_text(good.replace('"10 m"', '"3 m"'))
        assert invoke("reload", "--data", daemon.data).exit_code == 0
        run_id = daemon.ask("run", plan=PLAN | NARROW)["run_id"]
        wait_for(site.moving)
        assert "under way" in daemon.ask("reload")["error"]
        since_s = time.monotonic()
        daemon.ask("abort")
        wait_for(lambda: site.stopped_since(since_s))
    query = f"SELECT result ->> '$.setup.site.distance' FROM runs WHERE id = '{run_id}'"
    assert rows(daemon.data, query) == [("3 m",)]
