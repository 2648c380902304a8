"""A real `emcsite serve`, in a process of its own."""

import itertools
import os
import re
import subprocess
import time
from pathlib import Path

from controller.errors import StationError
from controller.station.service import local_client
from tests.running import EMCSITE

_ids = itertools.count()


def wait_for(condition, timeout_s=60.0):
    """Returns the condition's first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"{condition} did not come true in {timeout_s} s"
        time.sleep(0.03)
    return value


class Daemon:
    def __init__(self, data, *arguments, env=None, program=EMCSITE, plain=True):
        self.data, self.process = Path(data), None
        self.data.mkdir(parents=True, exist_ok=True)
        self._command = [*program, "serve", "--data", str(data), *map(str, arguments)]
        if "--http" not in arguments:
            self._command += ["--http", "off"]
        if plain and "--demo" in arguments:
            self._command.append("--plain")
        self._env = os.environ | (env or {})
        self._log_path = self.data.parent / f"{self.data.name}.log"

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return self._log_path.read_text()

    @property
    def url(self):
        """The page's, since the last start, without the closing slash."""
        return re.findall(r"The page is at (\S+)/", self.log)[-1]

    def start(self, wait=True):
        with self._log_path.open("a") as log:
            self.process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=self._env
            )
        if wait:
            try:
                wait_for(self._answers)
            except BaseException:
                self.kill()
                raise
        return self

    def stop(self):
        """SIGTERM. Returns the exit status."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def ask(self, action, **keys):
        command = {"id": f"test-{os.getpid()}-{next(_ids)}", "action": action} | keys
        return local_client.send(self.data, local_client.site_in(self.data), command)

    def state(self):
        return self.ask("status")["state"]

    def _answers(self):
        assert self.process.poll() is None, self.log
        try:
            return self.state()
        except StationError:
            return None
