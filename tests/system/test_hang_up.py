"""The daemon, when its terminal closes."""

import signal

from tests.broker import need
from tests.daemon import Daemon, wait_for
from tests.running import EMCSITE


def test_a_hang_up_winds_the_run_up_as_sigterm_does(tmp_path):
    program = [need("env"), "--default-signal=HUP", *EMCSITE]
    with Daemon(tmp_path / "data", "--demo", program=program) as daemon:
        daemon.ask("run", plan="ks-x-3141-radiated")
        wait_for(lambda: daemon.state()["run"])
        daemon.process.send_signal(signal.SIGHUP)
        assert daemon.process.wait(60) == 0
    assert "interrupted. Stopped by SIGHUP." in daemon.log
