"""The daemon's memory over many runs, with a page open: python -m tests.bench.soak [RUNS]"""

import json
import re
import sys
import tempfile
import time
from pathlib import Path
from urllib.request import Request, urlopen

from tests.broker import Mosquitto
from tests.daemon import Daemon, wait_for


def memory_mb(daemon, key):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(rf"{key}:\s+(\d+)", status)[1]) * 1024 / 1e6


def get(daemon, path):
    with urlopen(Request(daemon.url + path, headers={"Accept-Encoding": "gzip"})) as response:
        return response.read()


def has_ended(daemon, run_id):
    time.sleep(0.4)
    get(daemon, "/api/live")
    last = json.loads(get(daemon, "/api/state"))["sites"]["demo"]["last_result"]
    return last and last["run_id"] == run_id


def main(runs):
    options = ("--demo", "--speed", 10_000, "--http", "127.0.0.1:0")
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(Path(name)) as broker,
        Daemon(Path(name) / "data", *options, "--mqtt", broker.url) as daemon,
    ):
        get(daemon, "/static/plotly.min.js")
        get(daemon, "/api/plans")
        for number in range(1, runs + 1):
            run_id = daemon.ask("run", plan="ks-x-3141-radiated")["run_id"]
            wait_for(lambda: has_ended(daemon, run_id), 600)  # noqa: B023
            assert daemon.state()["last_result"]["verdict"] == "pass"
            for path in ("", "/last", "/last/spectra", "/last/patterns"):
                get(daemon, f"/api/runs{path}")
            if number in (1, 5, 10) or number % 20 == 0:
                print(f"after {number:3} runs: {memory_mb(daemon, 'VmRSS'):.1f} MB", flush=True)
        print(f"highest: {memory_mb(daemon, 'VmHWM'):.1f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
