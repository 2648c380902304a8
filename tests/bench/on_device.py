"""What emcsite costs its computer: python -m tests.bench.on_device [traces] [help] [loop]

`traces` needs the `bench` extra, and `loop` needs mosquitto. Exits with 1 if a target is missed.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from controller.cispr.evaluation import evaluate
from controller.cispr.peaks import EXCURSION_DB, RECORD_DEPTH_DB, SEPARATION_RBW
from controller.cispr.scans import Imported
from controller.cispr.trace import Trace
from controller.cispr.transducers import Chain, Transducer
from controller.cispr.units import Unit
from controller.formats.limit_files import load_limits
from tests.broker import Mosquitto
from tests.daemon import Daemon, wait_for
from tests.running import EMCSITE

LEAST_SPEED_UP = 5.0
# Time per point at ten million points, over that at one million, which may still fit a cache.
MOST_GROWTH = 1.5
MOST_HELP_S = 0.3
MOST_CALLBACK_MS = 50.0

RBW_HZ = 120e3
TABLE_HZ = np.geomspace(25e6, 1100e6, 100)
ANTENNA = Transducer("antenna", "antenna-factor", TABLE_HZ, 9 + 7 * np.log(TABLE_HZ / 1e8) ** 2 / 3)
CABLE = Transducer("cable", "loss", TABLE_HZ, np.sqrt(TABLE_HZ / 1e8))
# Lines in each kind of trace. The last has more near the limit than a result lists.
KINDS = {"noise-like": 0, "line-rich": 400, "crowded": 3000}
RUNS = [
    ("ks-x-3141-radiated", "stepped"),
    ("ks-x-3141-radiated", "time-domain"),
    ("ks-x-3141", "stepped"),
]


def readings(points, lines):
    """30-1000 MHz in dBµV: noise that differs at every point, and lines around the limit."""
    random = np.random.default_rng(1)
    frequency_hz = np.linspace(30e6, 1000e6, points)
    level_db = random.normal(-8.0, 2.0, points)
    for line_hz in random.uniform(31e6, 999e6, lines):
        near = slice(*np.searchsorted(frequency_hz, [line_hz - 3 * RBW_HZ, line_hz + 3 * RBW_HZ]))
        top_db = random.uniform(20, 40) - np.interp(line_hz, TABLE_HZ, ANTENNA.value_db)
        shape_db = top_db - 6 * (2 * (frequency_hz[near] - line_hz) / RBW_HZ) ** 2
        level_db[near] = np.maximum(level_db[near], shape_db)
    return frequency_hz, level_db


def ours(frequency_hz, level_db, limits):
    """All that `emcsite evaluate` does between reading its files and printing."""
    trace = Trace("trace", frequency_hz, level_db, Unit.DBUV, "qp", RBW_HZ)
    return evaluate(Imported([trace], limits, Chain((ANTENNA, CABLE))))


def theirs(read, antenna, cable):
    """The worst margin. Peaks are sought as we do: 6 dB deep, 1.5 bandwidths apart."""
    import applyaf
    from scipy.signal import find_peaks

    field = applyaf.apply_antenna_factor(read, antenna, cable)
    frequency_hz = field["frequency"]
    excess_db = field["amplitude_db"] - np.where(frequency_hz <= 230e6, 30.0, 37.0)
    apart = SEPARATION_RBW * RBW_HZ / (frequency_hz[1] - frequency_hz[0])
    peaks, _ = find_peaks(excess_db, -RECORD_DEPTH_DB, distance=apart, prominence=EXCURSION_DB)
    return -excess_db[peaks].max()


def table(frequency_hz, level_db):
    rows = np.empty(len(level_db), [("frequency", "f8"), ("amplitude_db", "f8")])
    rows["frequency"], rows["amplitude_db"] = frequency_hz, level_db
    return rows


def least_cpu_s(work, repeats):
    """The time, and what `work` returns."""
    times_s = []
    for _ in range(repeats):
        start_s = time.process_time()
        value = work()
        times_s.append(time.process_time() - start_s)
    return min(times_s), value


def traces():
    limits = load_limits("ks-x-3141-b")
    tables = [table(part.frequency_hz, part.value_db) for part in (ANTENNA, CABLE)]
    met = True
    print("Correcting, judging and peak-searching, in CPU time")
    for kind, lines in KINDS.items():
        million = readings(10**6, lines)
        their_s, margin_db = least_cpu_s(partial(theirs, table(*million), *tables), 3)
        our_s, outcome = least_cpu_s(partial(ours, *million, limits), 5)
        assert abs(outcome.emissions[0].margin_db - margin_db) < 0.011
        long_s, _ = least_cpu_s(partial(ours, *readings(10**7, lines), limits), 3)
        print(
            f"  {kind:10}  1M points: {our_s * 1e3:.0f} ms, applyaf + scipy {their_s * 1e3:.0f} ms"
            f" ({their_s / our_s:.1f} times); 10M points: {long_s * 1e3:.0f} ms"
            f" ({long_s / our_s:.1f} times 1M); {len(outcome.emissions)} emissions listed"
        )
        met &= their_s / our_s >= LEAST_SPEED_UP and long_s / our_s <= 10 * MOST_GROWTH
    return met


def start_up():
    def children_cpu_s():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    times_s = []
    for _ in range(9):
        wall_s, cpu_s = time.monotonic(), children_cpu_s()
        subprocess.run([*EMCSITE, "--help"], check=True, capture_output=True)
        times_s.append((time.monotonic() - wall_s, children_cpu_s() - cpu_s))
    wall_s, cpu_s = np.median(times_s, axis=0)
    print(f"emcsite --help, median of 9: {wall_s:.2f} s, of which {cpu_s:.2f} s CPU")
    return wall_s < MOST_HELP_S


def in_foreground(watched, folder, plan):
    command = [*watched, "demo", "--plan", plan, "--data", folder, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def in_daemon(watched, folder, plan):
    with Mosquitto(folder / "broker") as broker:
        options = "--demo", "--speed", 10_000, "--mqtt", broker.url
        with Daemon(folder / "data", *options, program=watched) as daemon:
            daemon.ask("run", plan=plan)
            assert wait_for(lambda: daemon.state()["last_result"], 600)["verdict"] == "pass"
            wait_for(lambda: not daemon.state()["outbox"]["depth"])
            daemon.stop()


def event_loop():
    print("Longest callbacks of the event loop, in CPU time of its thread")
    met = True
    for plan, scan in RUNS:
        for way, run in (("foreground", in_foreground), ("daemon with MQTT", in_daemon)):
            with tempfile.TemporaryDirectory() as name:
                report = Path(name) / "report.json"
                run(
                    [sys.executable, "-m", "tests.bench.loop_watch", report, scan], Path(name), plan
                )
                seen = json.loads(report.read_text())
            emulator_ms = max(seen["emulator"].values(), default=0)
            print(
                f"  {plan}, {scan}, {way}: {seen['callbacks']} callbacks; "
                f"the emulators' longest, not counted, {emulator_ms:.0f} ms"
            )
            for place, took_ms in sorted(seen["product"].items(), key=lambda p: -p[1])[:4]:
                print(f"    {took_ms:5.0f} ms  {place}", flush=True)
                met &= took_ms <= MOST_CALLBACK_MS
    return met


if __name__ == "__main__":
    parts = {"traces": traces, "help": start_up, "loop": event_loop}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    if missed := [name for name in sys.argv[1:] or parts if not parts[name]()]:
        sys.exit(f"Missed: {', '.join(missed)}")
