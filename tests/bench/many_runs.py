"""What start-up, lists and searches cost with many stored runs, in CPU time and peak memory.

python -m tests.bench.many_runs [--runs 50000]    needs 50 kB of disk a run, and frees it again
"""

import argparse
import json
import os
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from sqlite_utils import Database

from controller.store.checking import Position, check_step
from controller.store.runs import Store
from controller.store.schema import migrations
from tests.daemon import Daemon
from tests.records import demo_run, event
from tests.running import EMCSITE
from tests.web.test_api import Client

MAX_PAGE_S, MAX_STREAM_MB, MAX_START_RATIO = 0.2, 150, 2
RECORDS_PER_RUN, EVENT = 23, event("demo", 1).decode()
# A child's peak memory starts at its parent's, so a small process stands between them.
_MEASURED = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(status, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000)
"""


def fill(folder, result, series, runs):
    """In format 1, as the first release leaves it once the large series have been pruned."""
    folder.mkdir()
    small = [(json.dumps(a), data) for a, data in (s.pack() for s in series) if len(data) < 1000]
    with closing(Database(folder / "emcsite.db")) as db:
        migrations.apply(db, stop_before="m002_checksums_and_labels")
        db.execute("PRAGMA synchronous=OFF")
        with db.conn:
            db.conn.execute("INSERT INTO sites (site, stream) VALUES ('demo', 'bench')")
            for n in range(1, runs + 1):
                run_id = f"20260101-{n * 2654435761 % 2**48:012x}"
                result["setup"]["plan"]["eut"] |= {"name": f"Modem {n % 97}", "serial": f"SN{n:06}"}
                text = json.dumps(result | {"run_id": run_id})
                db.conn.execute(
                    "INSERT INTO runs VALUES (?, ?, 'demo', 'completed', ?)", [n, run_id, text]
                )
                rows = [(run_id, position, *packed) for position, packed in enumerate(small)]
                db.conn.executemany("INSERT INTO series VALUES (?, ?, ?, ?)", rows)
                sent = [*[("event", EVENT)] * (RECORDS_PER_RUN - 1), ("result", text)]
                db.conn.executemany(
                    """INSERT INTO records (site, seq, state, run_id, kind, payload)
                    VALUES ('demo', ?, 'sent', ?, ?, ?)""",
                    [
                        (seq, run_id, *each)
                        for seq, each in enumerate(sent, (n - 1) * len(sent) + 1)
                    ],
                )
    return run_id, len(text)


def command(*arguments):
    """Its CPU time in seconds, and its peak memory in MB."""
    line = [sys.executable, "-c", _MEASURED, *EMCSITE, *map(str, arguments)]
    status, cpu_s, peak_mb = map(float, subprocess.check_output(line).split())
    assert status == 0, arguments
    return cpu_s, peak_mb


def median_command_s(*arguments):
    return statistics.median(command(*arguments)[0] for _ in range(5))


def used_s(daemon):
    fields = Path(f"/proc/{daemon.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def start_up_s(folder):
    times_s = []
    for _ in range(3):
        with Daemon(folder, "--demo") as daemon:
            times_s.append(used_s(daemon))
            daemon.stop()
    return statistics.median(times_s)


def request_s(daemon, path, entries):
    before_s, client = used_s(daemon), Client(daemon.url)
    for _ in range(10):
        assert len(client.json(path)) == entries, path
    return (used_s(daemon) - before_s) / 10


def check_s(folder):
    """A whole pass, and its longest step."""
    steps_s, position = [], Position()
    with closing(sqlite3.connect(folder / "emcsite.db")) as connection:
        connection.execute("PRAGMA synchronous=OFF")
        while position:
            before_s = time.process_time()
            with connection:
                found, position = check_step(connection, position, add_checksums=True)
            steps_s.append(time.process_time() - before_s)
            assert not found
    return sum(steps_s), max(steps_s)


def measure(root, runs):
    result, series = demo_run(root / "one")
    many, empty, missed = root / "many", root / "empty", []
    last_id, result_bytes = fill(many, result, series, runs)
    size_mb = (many / "emcsite.db").stat().st_size / 1e6
    print(f"{runs} runs, results of {result_bytes / 1e3:.0f} kB, {size_mb:.0f} MB in all")

    def tell(what, value, unit, limit=None):
        print(f"{what}: {value:.3g} {unit}", flush=True)
        if limit and value > limit:
            missed.append(what)

    tell("Migration", command("prune", "--free", 0, "--data", many)[0], "s")
    tell("Migration's growth", (many / "emcsite.db").stat().st_size / 1e6 - size_mb, "MB")
    for what in ("Check that adds the checksums", "Check"):
        whole_s, step_s = check_s(many)
        tell(what, whole_s, "s")
        tell(f"{what}, longest step", step_s, "s")
    Store(empty).close()
    tell("Start-up, empty", empty_s := start_up_s(empty), "s")
    tell("Start-up", start_up_s(many), "s", MAX_START_RATIO * empty_s)
    with Daemon(many, "--demo", "--http", "127.0.0.1:0") as daemon:
        for query, entries in (
            ("", 50),
            (f"offset={runs - 50}", 50),
            ("q=SN000001", 1),
            ("q=modem+fail+nowhere", 0),
            ("site=another", 0),
        ):
            tell(
                f"/api/runs?{query}",
                request_s(daemon, f"/api/runs?{query}", entries),
                "s",
                MAX_PAGE_S,
            )
        tell("/api/runs?limit=1000", request_s(daemon, "/api/runs?limit=1000", 1000), "s")
    for arguments in (("runs", "--last", 50), ("show", last_id[:-1])):
        alone = arguments if arguments[0] == "runs" else ("show", "last")
        tell(
            f"{arguments[0]}, one run",
            one_s := median_command_s(*alone, "--data", root / "one"),
            "s",
        )
        tell(
            " ".join(map(str, arguments)),
            median_command_s(*arguments, "--data", many),
            "s",
            one_s + MAX_PAGE_S,
        )
    for arguments in (("runs", "--json"), ("runs",)):
        cpu_s, peak_mb = command(*arguments, "--data", many)
        tell(" ".join(arguments), cpu_s, "s")
        tell(f"{' '.join(arguments)}, memory", peak_mb, "MB", MAX_STREAM_MB)
    return missed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50_000)
    runs = parser.parse_args().runs
    with tempfile.TemporaryDirectory() as root:
        missed = measure(Path(root), runs)
    print(f"Missed: {', '.join(missed)}" if missed else "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
