"""The daemon's memory over many runs: python -m tests.bench.soak [RUNS]"""

import re
import sys
import tempfile
from pathlib import Path

from tests.broker import Mosquitto
from tests.daemon import Daemon, wait_for


def memory_mb(daemon, key):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(rf"{key}:\s+(\d+)", status)[1]) * 1024 / 1e6


def main(runs):
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(Path(name)) as broker,
        Daemon(Path(name) / "data", "--demo", "--speed", 10_000, "--mqtt", broker.url) as daemon,
    ):
        for number in range(1, runs + 1):
            run_id = daemon.ask("run", plan="ks-x-3141-radiated")["run_id"]
            wait_for(lambda: (daemon.state()["last_result"] or {}).get("run_id") == run_id, 600)  # noqa: B023
            assert daemon.state()["last_result"]["verdict"] == "pass"
            if number in (1, 5, 10) or number % 20 == 0:
                print(f"after {number:3} runs: {memory_mb(daemon, 'VmRSS'):.1f} MB", flush=True)
        print(f"highest: {memory_mb(daemon, 'VmHWM'):.1f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
