"""A night of faults on a site with real links: python -m tests.bench.night_campaign [--faults N]

It mixes kills, link outages, stops during both, reboots, a full disk and flipped bits. The
operator does nothing about a queue that has halted until an event has said why.
"""

import argparse
import json
import random
import resource
import shutil
import signal
import sqlite3
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from controller.errors import StationError
from tests.cli.inside import invoke
from tests.cli.sim import NARROW
from tests.daemon import Daemon, wait_for
from tests.notify.receivers import Webhook
from tests.records import rows
from tests.running import PLAN
from tests.wired import WiredSite

ROUND = {
    "outage": 18,
    "reboot": 7,
    "full_disk": 7,
    "flipped_bit": 7,
    "stop_in_outage": 3,
    "outage_in_stop": 2,
    "kill": 2,
    "kill_in_stop": 1,
}
# The event that explains each kind of halt, and the one that ends it.
EVENTS = {
    "fault": ("fault", "reset"),
    "paused": ("paused", "unpaused"),
    "prompt": ("run-interrupted", "run-resumed"),
}
ROLES = ("receiver", "positioner", "eut_power")
SPEED, MOST_LATE_S, PATIENCE_S = 40, 1.0, 120
ENDED = "status IN ('completed', 'aborted', 'error')"


class Night:
    def __init__(self, folder, seed, stack):
        self.random, self.folder = random.Random(seed), folder
        self.webhook = stack.enter_context(Webhook())
        keys = 'resume = "auto"\nnotify = [{ url_file = "hook.url", delay = "0 s" }]'
        # The EUT is over the limit within the plan's range.
        self.site = stack.enter_context(WiredSite(folder / "lab", SPEED, "fail", keys))
        (folder / "lab" / "hook.url").write_text(self.webhook.url)
        self.daemon = stack.enter_context(Daemon(folder / "data", "--site", self.site.file))
        self.faults, self.halts, self.late_s = Counter(), Counter(), []
        self.submitted, self.ended, self.hit = set(), {}, set()

    def run(self, count):
        kinds = []
        while len(kinds) < count:
            kinds += self.random.sample(list(ROUND), sum(ROUND.values()), counts=ROUND.values())
        for number, kind in enumerate(kinds[:count], 1):
            self.operate(submitting=True)
            time.sleep(self.random.uniform(0, 0.3))
            stops = len(self.late_s)
            getattr(self, kind)()
            if max(self.late_s[stops:], default=0) > MOST_LATE_S:
                print(f"{kind}: at rest only after {self.late_s[-1]:.2f} s", flush=True)
            self.faults[kind] += 1
            if number % 100 == 0:
                print(number, "faults,", len(self.submitted), "runs", flush=True)
                # Now and then a run gets to its end, so that there are results to lose.
                self.drain(lambda state: (state["last_result"] or {}).get("verdict"), True)
        self.drain(lambda state: not (state["run"] or state["queued"]), False)
        # Notifications come at one a minute by now, and the last one gives the end.
        wait_for(lambda: "idle, 0 queued" in self.webhook.messages[-1]["message"], PATIENCE_S)
        assert self.daemon.stop() == 0, self.daemon.log[-3000:]

    def outage(self):
        role = self.cut(self.random.choice(ROLES))
        self.site.link(role, "up")

    def reboot(self):
        role = self.random.choices(ROLES, (6, 1, 1))[0]
        self.site.reboot(role)
        time.sleep(self.random.uniform(0, 0.5))
        self.site.link(role, "up")

    def full_disk(self):
        """The kernel refuses the daemon's writes."""
        pid = self.daemon.process.pid
        before = resource.prlimit(pid, resource.RLIMIT_FSIZE, (20_000, -1))
        time.sleep(self.random.uniform(0, 0.4))
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)

    def flipped_bit(self):
        """A run counts as hit if plain SQLite no longer reads its row as it was."""
        self.daemon.process.send_signal(signal.SIGSTOP)
        path, before = self.daemon.data / "emcsite.db", self.readable()
        with path.open("r+b") as file:
            file.seek(at := self.random.randrange(path.stat().st_size))
            byte = file.read(1)[0] ^ 1 << self.random.randrange(8)
            file.seek(at)
            file.write(bytes([byte]))
        after = self.readable()
        self.daemon.process.send_signal(signal.SIGCONT)
        self.hit |= {key for key in before if after.get(key) != before[key]}
        self.ended |= {
            k: text for k, (ended, text) in before.items() if ended and k not in self.hit
        }

    def kill(self):
        self.daemon.kill()
        self.daemon.start()

    def stop_in_outage(self, kill=False):
        self.site.link("positioner", self.random.choice(["refused", "silent"]))
        self.site.start_moving()
        assert self.daemon.ask("abort")["stop_owed"]
        if kill:
            self.kill()
        self.see_stopped()

    def kill_in_stop(self):
        self.stop_in_outage(kill=True)

    def outage_in_stop(self):
        self.site.start_moving()
        stop = threading.Thread(target=self.daemon.ask, args=["abort"])
        since_s = time.monotonic()
        stop.start()
        time.sleep(self.random.uniform(0, 0.006))
        self.cut("positioner")
        self.see_stopped(since_s)
        stop.join()

    def cut(self, role):
        self.site.link(role, self.random.choices(["refused", "silent"], (4, 1))[0])
        time.sleep(self.random.uniform(0, 0.3))
        return role

    def see_stopped(self, since_s=None):
        back_s = time.monotonic()
        self.site.link("positioner", "up")
        wait_for(lambda: self.site.stopped_since(since_s or back_s) and not self.site.moving(), 20)
        self.late_s.append(time.monotonic() - back_s)

    def readable(self):
        """Each run's row, read from a copy so that nothing is recovered or repaired here."""
        found = {}
        with tempfile.TemporaryDirectory() as copy:
            for path in (self.daemon.data / f"emcsite.db{end}" for end in ("", "-wal")):
                with suppress(FileNotFoundError):
                    shutil.copy(path, copy)
            with closing(sqlite3.connect(Path(copy) / "emcsite.db")) as db:
                db.text_factory = lambda text: text.decode(errors="replace")
                # In one pass and by id, as an index or a page may be what is damaged.
                queries = [("WHERE id = ?", [run_id]) for run_id in self.submitted]
                for where, values in [("", []), *queries]:
                    with suppress(sqlite3.Error, UnicodeDecodeError):
                        for row in db.execute(
                            f"SELECT id, {ENDED}, result FROM runs {where}", values
                        ):
                            found[row[0]] = row[1:]
        return found

    def state(self):
        assert self.daemon.process.poll() is None, self.daemon.log[-3000:]
        with suppress(StationError):
            return self.daemon.ask("status").get("state")

    def drain(self, done, submitting):
        wait_for(lambda: (state := self.operate(submitting)) and done(state), PATIENCE_S)

    def operate(self, submitting):
        if not (state := self.state()):
            return None
        halt = next((key for key in ("fault", "paused", "prompt") if state[key]), None)
        if halt and not state["run"]:
            wait_for(lambda: self.is_explained(halt), PATIENCE_S)
            self.halts[halt] += 1
            if halt == "fault":
                self.site.correct_counters()
            self.daemon.ask("reset")
            self.daemon.ask("resume")
        elif submitting and not state["queued"]:
            reply = self.daemon.ask("run", plan=PLAN | NARROW)
            self.submitted |= {reply["run_id"]} if reply["ok"] else set()
        return state

    def is_explained(self, halt):
        """By an event that is later than the last one that ended such a halt."""
        query = """SELECT payload ->> 'event' FROM records WHERE kind = 'event'
            AND json_valid(payload) AND payload ->> 'event' IN (?, ?) ORDER BY seq DESC LIMIT 1"""
        try:
            return rows(self.daemon.data, query, *EVENTS[halt]) == [EVENTS[halt][:1]]
        except sqlite3.Error:
            # A command that meets the damage has the daemon salvage the database.
            invoke("runs", "--data", self.daemon.data)
            return False

    def check(self):
        data = self.daemon.data
        final = self.readable()
        for run_id in self.submitted - self.hit:
            assert final.get(run_id, [False])[0], f"{run_id} is lost, or never ended"
            assert final[run_id][1] == self.ended.get(run_id, final[run_id][1]), run_id
        results = [json.loads(final[run_id][1]) for run_id in self.submitted - self.hit]
        assert "pass" not in {result["verdict"] for result in results}
        twice = "SELECT run_id FROM records WHERE kind = 'result' GROUP BY 1 HAVING count(*) > 1"
        assert not rows(data, twice)
        assert "Traceback" not in self.daemon.log.replace("Logging error ---\nTraceback", "")
        assert max(self.late_s, default=0) <= MOST_LATE_S, sorted(self.late_s)[-5:]
        return {
            "faults": dict(self.faults),
            "runs": dict(Counter(result["verdict"] or result["status"] for result in results)),
            "runs whose own row was hit": len(self.hit),
            "salvages": len(list(data.glob("emcsite.damaged-*.db"))),
            "halts, each of them told": dict(self.halts),
            "notifications": len(self.webhook.messages),
            "stops": len(self.late_s),
            "latest at rest after the link was back, s": round(max(self.late_s, default=0), 2),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--keep", type=Path, help="a new folder for the database and the log")
    options = parser.parse_args()
    print(f"seed {options.seed}", flush=True)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        night = Night((options.keep or Path(folder)).resolve(), options.seed, stack)
        night.run(options.faults)
        for name, value in night.check().items():
            print(f"{name}: {value}")


if __name__ == "__main__":
    main()
