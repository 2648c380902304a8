"""Does one collector keep up with 100 sites?

python -m tests.bench.hundred_sites [--sites 100] [--seconds 30] [--run-every 60]

Each site sends its state every second, and a real run's records once in `--run-every` seconds.
Then they all send two runs at once, which gives the highest rate. Lag is from publishing a
record to seeing it committed.
"""

import argparse
import json
import re
import statistics
import sys
import tempfile
import threading
import time
from collections import deque
from pathlib import Path

if not __package__:
    sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from controller.store.runs import Store
from tests.broker import Mosquitto
from tests.daemon import wait_for
from tests.records import demo_run, event, records_of, rows, state
from tests.remote import Peer, Program

EVENTS_PER_RUN = 4
# paho numbers its messages in 16 bits, so it cannot hold a whole flood.
MOST_UNSTORED = 10_000


class Sites:
    def __init__(self, peer, count, run, central):
        self.peer, self.central = peer, central
        self.names = [f"site-{number}" for number in range(count)]
        self.seqs = dict.fromkeys(self.names, 0)
        self.run = [(each.kind, json.loads(each.payload)) for each in run]
        self.run = self.run[:1] * (EVENTS_PER_RUN - 1) + self.run
        self.runs = self.bytes = self.stored = 0
        self.sent_s, self.lags_s = {}, []
        self.done = threading.Event()

    def record(self, site, kind, make):
        self.seqs[site] += 1
        payload = make(self.seqs[site])
        self.sent_s[site, self.seqs[site]] = time.monotonic()
        self.bytes += len(payload)
        self.peer.post(f"{site}/{kind}", payload)

    def send_run(self, site):
        self.runs += 1
        own = {"site": site, "stream": "s1", "run_id": f"20260101-{self.runs:08x}"}
        for kind, body in self.run:
            self.record(site, kind, lambda seq, b=body: json.dumps(b | own | {"seq": seq}))

    def send_state(self, site):
        run = {"run_id": "20260101-00000000", "plan": "ks-x-3141-radiated", "status": "running"}
        run |= {"stage": "prescan", "detail": "vertical", "progress": 0.4, "left_s": 900}
        position = {"azimuth_deg": time.monotonic() % 360, "height_m": 1.5}
        payload = state(site, self.seqs[site], activity="running", run=run, position=position)
        self.peer.post(f"{site}/state", payload)

    def time_commits(self):
        while not self.done.wait(0.02):
            query = "SELECT rowid, site, seq FROM collected WHERE rowid > ? ORDER BY 1"
            for self.stored, site, seq in rows(self.central, query, self.stored):  # noqa: B020
                self.lags_s.append(time.monotonic() - self.sent_s.pop((site, seq)))

    def measure(self, name, send):
        self.lags_s, self.bytes, runs, began_s = [], 0, self.runs, time.monotonic()
        send()
        wait_for(lambda: not self.sent_s, 120)
        took_s = time.monotonic() - began_s
        print(
            f"{name}: {len(self.lags_s) / took_s:.0f} records/s, "
            f"{self.bytes / took_s / 1e6:.1f} MB/s, {(self.runs - runs) / took_s:.1f} runs/s; lag "
            f"{statistics.median(self.lags_s):.2f} s median, {max(self.lags_s):.2f} s at most"
        )

    def steady(self, seconds, run_every_s):
        turns, began_s, count = deque(self.names), time.monotonic(), len(self.names)
        for tick in range(seconds * count):
            time.sleep(max(0, began_s + tick / count - time.monotonic()))
            self.send_state(self.names[tick % count])
            if tick % run_every_s == 0:
                turns.rotate()
                self.send_run(turns[0])

    def flood_of_runs(self):
        for site in self.names * 2:
            self.send_run(site)

    def flood_of_events(self):
        for site in self.names * 300:
            wait_for(lambda: len(self.sent_s) < MOST_UNSTORED)
            self.record(site, "event", lambda seq, site=site: event(site, seq))


def peak_mb(program):
    status = Path(f"/proc/{program.process.pid}/status").read_text()
    return (
        int((re.search(r"VmHWM:\s*(\d+)", status) or re.search(r"VmRSS:\s*(\d+)", status))[1]) / 1e3
    )


def measure(folder, options):
    result, series = demo_run(folder / "site")
    with Store(folder / "site") as store:
        run = records_of(store, "demo", result, series)
    central = folder / "central"
    with (
        Mosquitto(folder / "broker") as broker,
        Program(folder / "log", "collect", "--mqtt", broker.url, "--data", central) as collector,
        Peer(broker) as peer,
    ):
        sites = Sites(peer, options.sites, run, central)
        for site in sites.names:
            peer.publish(f"{site}/availability", b"online")
        timing = threading.Thread(target=sites.time_commits, daemon=True)
        timing.start()
        for name, send in (
            ("offered", lambda: sites.steady(options.seconds, options.run_every)),
            ("highest, of runs", sites.flood_of_runs),
            ("highest, of events", sites.flood_of_events),
        ):
            sites.measure(name, send)
            print(f"  the collector's peak RSS so far: {peak_mb(collector):.0f} MB")
        sites.done.set()
        timing.join()
        assert collector.stop() == 0, collector.log
    counts = [
        rows(central, f"SELECT count(*) FROM {t}")[0][0] for t in ("collected", "runs", "series")
    ]
    assert counts == [sum(sites.seqs.values()), sites.runs, sites.runs * len(series)]
    print(f"{counts[0]} records of {sites.runs} runs stored once; {len(peer.heard)} replays asked")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=100)
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--run-every", type=int, default=60)
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), parser.parse_args())


if __name__ == "__main__":
    main()
