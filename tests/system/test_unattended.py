"""A night with nobody there, with the daemon as a process and its instruments on TCP."""

import json
import sys
from datetime import UTC, datetime, timedelta

import pytest

from tests.cli.sim import NARROW
from tests.daemon import Daemon, wait_for
from tests.records import rows
from tests.running import PLAN
from tests.shifted_clock import ShiftedClock
from tests.system.test_stopping import HALTS, events, serving
from tests.wired import WiredSite

SHORT = PLAN | NARROW
SURVEY = SHORT | {"method": "ambient"}
# The half minute for which an exchange is repeated is real time, at any speed of the site.
IMPATIENT = """
from controller.cli import main
from controller.methods.equipment import retry
retry.WAITS_S = retry.WAITS_S[:2]
main()
"""


@pytest.fixture
def site(tmp_path):
    with WiredSite(tmp_path / "lab", 120, keys='resume = "auto"') as site:
        yield site


def result(daemon, run_id):
    ((stored,),) = rows(daemon.data, f"SELECT result FROM runs WHERE id = '{run_id}'")
    return json.loads(stored)


def wait_for_state(daemon, condition):
    return wait_for(lambda: condition(state := daemon.state()) and state)


def test_one_cable_serves_the_queue_across_a_reboot_of_the_receiver(site):
    with site.file.open("a") as file:
        file.write('[antenna_switch]\ndriver = "manual"\n')
    with serving(site, program=[sys.executable, "-c", IMPATIENT]) as daemon:
        ids = [daemon.ask("run", plan=SHORT)["run_id"] for _ in range(2)]
        asked = wait_for_state(daemon, lambda state: state["prompt"])["prompt"]
        assert asked["text"] == "Connect 'bilog' to the receiver."
        daemon.ask("answer")
        wait_for_state(daemon, lambda s: (s["run"] or {}).get("stage") in ("prescan", "maximize"))
        site.reboot("receiver")
        wait_for(lambda: {"instrument-silent", "fault"} & set(events(daemon)))
        site.link("receiver", "up")
        state = wait_for_state(
            daemon, lambda s: s["activity"] in HALTS or not (s["run"] or s["queued"])
        )
        assert (state["activity"], state["prompt"], state["fault"]) == ("idle", None, None)
        ended = [result(daemon, each) for each in ids]
    assert [each["verdict"] for each in ended] == ["pass", "pass"]
    assert sum(len(each["interruptions"]) for each in ended) == 1
    assert any("taken over" in note for note in ended[1]["notes"])


def test_manual_mode_is_not_resumed_and_no_stop_removes_waiting_work(site):
    with serving(site) as daemon:
        manual = daemon.ask("run", plan="jog")["run_id"]
        wait_for(lambda: site.world.eut_on)
        wait_for(lambda: daemon.ask("jog", eut_on=False)["ok"])
        wait_for(lambda: not site.world.eut_on)
        daemon.kill()
        daemon.start()
        wait_for(lambda: result(daemon, manual)["status"] == "aborted")
        state = daemon.state()
        assert not any((state["run"], state["queued"], site.world.eut_on))

        # Each waits for a person at once, so none ends by itself.
        by_hand = SHORT | {"supply_voltages": [230]}
        first, second, third = (daemon.ask("run", plan=by_hand)["run_id"] for _ in range(3))
        wait_for_state(daemon, lambda state: state["prompt"])
        assert daemon.ask("abort")["run_id"] == first
        wait_for_state(daemon, lambda state: not state["run"])
        assert "run_id" not in daemon.ask("abort")
        daemon.ask("resume")
        wait_for_state(daemon, lambda state: state["prompt"])
        daemon.kill()
        daemon.start()
        assert ["run_id" in daemon.ask("abort") for _ in range(2)] == [False, False]
        waiting = [(each["run_id"], each["status"]) for each in daemon.state()["queue"]]
        assert waiting == [(second, "interrupted"), (third, "queued")]


def test_a_single_run_keeps_its_hour_when_the_clock_goes_back_and_is_corrected(tmp_path):
    clock, evening = ShiftedClock(tmp_path / "clock"), datetime(2027, 3, 10, 17, 5, tzinfo=UTC)
    clock.set(evening)
    options = {"program": clock.program, "env": {"TZ": "UTC"}}
    with Daemon(tmp_path / "data", "--demo", "--speed", 1000, **options) as daemon:

        def start_after_setting(moment):
            before = daemon.state()["queue"]
            clock.set(moment)
            queue = wait_for_state(daemon, lambda state: state["queue"] != before)["queue"]
            return [each["start_at"] for each in queue]

        run_id = daemon.ask("run", plan=SURVEY, start_at="03:00")["run_id"]
        assert start_after_setting(evening - timedelta(days=2)) == ["2027-03-09T03:00:00Z"]
        assert start_after_setting(evening) == ["2027-03-11T03:00:00Z"]
        assert start_after_setting(evening + timedelta(days=2)) == ["2027-03-13T03:00:00Z"]
        clock.set(datetime(2027, 3, 13, 3, tzinfo=UTC))
        wait_for_state(daemon, lambda state: state["last_result"])
        assert result(daemon, run_id)["started_at"].startswith("2027-03-13T03:0")
