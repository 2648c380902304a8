"""From a stop over MQTT to its first byte at the positioner: python -m tests.bench.stop_latency"""

import argparse
import itertools
import json
import tempfile
import time
from pathlib import Path
from statistics import median

from tests.broker import Mosquitto
from tests.daemon import Daemon, wait_for
from tests.remote import Peer
from tests.running import PLAN
from tests.wired import WiredSite

TARGET_S = 0.05
# The submissions ahead of the stop, and whether the positioner's connection is half open.
LOADS = {"no load": (0, False), "200 submissions": (200, False), "half-open link": (0, True)}
LOADS["both"] = (200, True)
_ids = itertools.count()


def send(peer, action, **keys):
    command = {"id": f"bench-{next(_ids)}", "action": action} | keys
    peer.post("my-site/cmd", json.dumps(command))


def latency_s(site, daemon, peer, submissions, half_open):
    wait_for(lambda: not daemon.state()["run"] and not daemon.state()["stop_owed"])
    daemon.ask("reset")
    daemon.ask("run", plan="jog")
    wait_for(lambda: (daemon.state()["run"] or {}).get("status") == "waiting")
    far_deg = 0 if site.call(site.world.table.position) > 180 else 360
    daemon.ask("jog", azimuth_deg=far_deg)
    wait_for(site.moving)
    if half_open:
        site.link("positioner", "silent")
        site.link("positioner", "up")
        time.sleep(0.3)
    peer.heard.clear()
    for _ in range(submissions):
        send(peer, "run", plan=PLAN, start_at="2099-01-01T00:00Z")
    sent_s = time.monotonic()
    send(peer, "abort")
    delivered = site.wires["positioner"].delivered
    time.sleep(1)
    stops_s = wait_for(
        lambda: [at_s for at_s, data in delivered if at_s > sent_s and b"ST" in data]
    )
    wait_for(lambda: len(peer.heard) > submissions)
    for reply in peer.heard:
        if "findings" in reply:
            wait_for(lambda reply=reply: daemon.ask("abort", run_id=reply["run_id"])["ok"])
    return stops_s[0] - sent_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats, worst_s = parser.parse_args().repeats, 0.0
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(Path(name) / "broker") as broker,
        WiredSite(Path(name) / "lab", 1) as site,
        Daemon(Path(name) / "data", "--site", site.file, "--mqtt", broker.url) as daemon,
        Peer(broker, "my-site/reply") as peer,
    ):
        wait_for(lambda: daemon.state()["broker"] == "connected")
        for load, keys in LOADS.items():
            times_s = [latency_s(site, daemon, peer, *keys) for _ in range(repeats)]
            median_ms, worst_ms = median(times_s) * 1e3, max(times_s) * 1e3
            print(f"{load:16} median {median_ms:4.0f} ms, worst {worst_ms:4.0f} ms")
            worst_s = max(worst_s, *times_s)
    raise SystemExit(worst_s > TARGET_S)


if __name__ == "__main__":
    main()
