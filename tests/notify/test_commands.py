"""`serve` and `doctor` with targets on loopback. The daemon is a process of its own."""

from pathlib import Path

import pytest

from controller.notify.checkup import url_checks
from controller.station.files.site_file import read_site_file
from tests.cli.inside import invoke, invoke_json
from tests.cli.sim import point_at, running_sim
from tests.daemon import Daemon, wait_for
from tests.notify.receivers import SECRET, Webhook
from tests.station.serving import SURVEY


@pytest.fixture
def site(tmp_path):
    assert invoke("init", tmp_path / "lab").exit_code == 0
    return tmp_path / "lab" / "site.toml"


def add(site, text):
    site.write_text(site.read_text() + text)


def children_of(process):
    tasks = Path(f"/proc/{process.pid}/task")
    return [pid for path in tasks.glob("*/children") for pid in path.read_text().split()]


def test_a_night_with_an_outage_a_hang_a_restart_and_a_reload(site, tmp_path, webhook):
    with running_sim("--speed", "50") as links, Webhook() as hanging:
        point_at(links, site)
        add(site, hanging.table(site.parent, "hanging.url") + webhook.table(site.parent))
        webhook.status, hanging.hangs = 503, True
        with Daemon(tmp_path / "data", "--site", site) as daemon:
            run_id = daemon.ask("run", plan=SURVEY)["run_id"]
            wait_for(lambda: "status 503" in daemon.log and hanging.attempts)
            assert wait_for(lambda: daemon.state()["last_result"])["status"] == "completed"
            senders = children_of(daemon.process)
            assert senders
            assert daemon.stop() == 0
            assert not any(Path(f"/proc/{pid}").exists() for pid in senders)

            webhook.status = 200
            daemon.start()
            wait_for(lambda: "The queue is empty." in webhook.text)
            assert webhook.text.count(run_id) == 1
            assert "SIMULATED" in webhook.titles[0]

            (site.parent / "webhook.url").write_text(f"nosuch://{SECRET}")
            refusal = daemon.ask("reload")["error"]
            assert "webhook.url: Apprise can't use this URL" in refusal
            assert SECRET not in f"{daemon.log}{daemon.state()}{refusal}"
            assert daemon.stop() == 0
    kept = [path.read_bytes() for path in daemon.data.iterdir() if path.is_file()]
    assert any(run_id.encode() in content for content in kept)
    assert not any(SECRET.encode() in content for content in kept)


def test_a_bad_url_stops_the_daemon_s_start_with_one_message(site, tmp_path):
    add(site, '\n[notify]\nurl_file = "bad.url"\n')
    (site.parent / "bad.url").write_text(f"nosuch://{SECRET}@127.0.0.1")
    done = invoke("serve", "--site", site, "--http", "off", "--data", tmp_path / "data")
    assert done.exit_code == 2
    (line,) = done.stderr.splitlines()
    assert "bad.url: Apprise can't use this URL" in line
    assert SECRET not in line
    (check,) = url_checks(read_site_file(site))
    assert (check.state, f"emcsite: {check.text}") == ("fault", line)


def test_doctor_sends_a_test_to_each_target_and_needs_no_instrument(site, webhook):
    assert "no [[notify]]" in invoke("doctor", "--site", site, "--notify").stderr
    with Webhook() as refusing:
        refusing.status = 403
        add(site, webhook.table(site.parent) + refusing.table(site.parent, "refusing.url"))
        assert invoke("doctor", "--site", site, "--notify", "--move").exit_code == 2
        taken, refused = invoke_json("doctor", "--site", site, "--notify", status=4)["checks"]
    assert (taken["state"], refused["state"]) == ("ok", "fault")
    assert refused["text"].endswith("refusing.url: the server answered with the status 403.")
    (message,) = webhook.messages
    assert message["title"].endswith(": Test")
