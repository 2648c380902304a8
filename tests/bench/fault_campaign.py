"""Kill the daemon, the broker and the collector at random, then check that nothing was lost.

python -m tests.bench.fault_campaign [--kills 200] [--seed N] [--keep DIR]
"""

import argparse
import json
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

if not __package__:
    sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from controller.errors import StationError
from tests.broker import Mosquitto
from tests.daemon import Daemon
from tests.records import rows
from tests.remote import Peer, Program
from tests.running import PLAN

# Who is killed, and the moment that is aimed at. Each round is shuffled anew.
FIRST_ROUND = [
    ("daemon", "start-up"),
    ("daemon", "prescan"),
    ("daemon", "final"),
    ("daemon", "saving"),
    ("broker", "publishing"),
    ("collector", "publishing"),
]
ROUND = [
    *FIRST_ROUND,
    *[("daemon", moment) for moment in ("publishing", "maximize", "saving", "any", "any")],
    *[("broker", moment) for moment in ("publishing", "any", "any")],
]
# The simulated EUT is over the limit within the plan's range, at 225 MHz.
VERDICT = "fail"
PATIENCE_S = 180
_RESEND_S = 0.5


class Campaign:
    def __init__(self, folder, seed, stack):
        self.random = random.Random(seed)
        self.site, self.central = folder / "site", folder / "central"
        self.broker = stack.enter_context(Mosquitto(folder / "broker"))
        self.operator = stack.enter_context(Peer(self.broker, "demo/reply"))
        self.listener = stack.enter_context(Peer(self.broker, "demo/trace"))
        mqtt = "--mqtt", self.broker.url
        self.daemon = Daemon(self.site, "--demo", "--speed", 1000, "--eut", VERDICT, *mqtt)
        self.collector = Program(folder / "collector.log", "collect", "--data", self.central, *mqtt)
        stack.callback(self.daemon.kill)
        stack.callback(self.collector.kill)
        self.kills = Counter()
        # By the command's id.
        self.unanswered, self.run_ids = {}, {}
        self.sent_s = self.boot_s = 0.0
        self.submitting = True
        self.asked = set()

    def run(self, kills):
        began_s = time.monotonic()
        self.daemon.start(wait=False)
        self.collector.start()
        self.wait(bool)
        self.boot_s = time.monotonic() - began_s
        aims = self.random.sample(FIRST_ROUND, len(FIRST_ROUND))
        while len(aims) < kills:
            aims += self.random.sample(ROUND, len(ROUND))
        for victim, moment in aims[:kills]:
            self.kill(victim, moment)
        self.submitting = False
        self.wait(lambda state: not (self.unanswered or state["run"] or state["queued"]))
        self.wait(lambda _: not set(self.site_records()) - set(self.central_records()))
        assert self.daemon.stop() == 0, self.daemon.log
        assert self.collector.stop() == 0, self.collector.log

    def kill(self, victim, moment):
        if moment == "start-up":
            if self.state():
                assert self.daemon.stop() == 0, self.daemon.log
                self.daemon.start(wait=False)
            self.wait_for_start_up()
        else:
            self.wait_for_moment(moment)
        process = getattr(self, victim)
        assert victim == "broker" or process.process.poll() is None, process.log
        process.kill()
        self.kills[f"{victim}, {moment}"] += 1
        if victim == "broker":
            time.sleep(self.random.uniform(0, 0.5))
            process.start()
        else:
            process.start(wait=False)

    def wait_for_start_up(self):
        """Half the time among the imports; else as it opens, checks and recovers its database."""
        if self.random.random() < 0.5:
            time.sleep(self.random.uniform(0, self.boot_s))
        else:
            self.wait_for_change(self.site / "emcsite.db-shm", self.boot_s)
            time.sleep(self.random.uniform(0, 0.03))

    def wait_for_moment(self, moment):
        if moment == "any":
            end_s = time.monotonic() + self.random.uniform(0, self.boot_s + 2)
            self.wait(lambda _: time.monotonic() > end_s)
        elif moment == "publishing":
            self.wait(bool)
            self.listener.heard.clear()
            self.wait(lambda _: self.listener.heard, nap_s=0.002)
        elif moment == "saving":
            # After the last stage comes the result; after the others, a checkpoint.
            self.wait_for_stage(self.random.choice(["confirm", "confirm", "prescan", "final"]))
            self.wait_for_change(self.site / "emcsite.db-wal", 2)
        else:
            self.wait_for_stage(moment)

    def wait_for_stage(self, stage):
        looks = iter(range(self.random.randrange(3), -1, -1))
        self.wait(
            lambda state: (state["run"] or {}).get("stage") == stage and not next(looks), 0.002
        )

    @staticmethod
    def wait_for_change(path, most_s):
        def stamp():
            try:
                return path.stat().st_mtime_ns
            except FileNotFoundError:
                return None

        before, end_s = stamp(), time.monotonic() + most_s
        while stamp() == before and time.monotonic() < end_s:
            time.sleep(0.0001)

    def state(self):
        assert self.daemon.process.poll() is None, self.daemon.log
        try:
            reply = self.daemon.ask("status")
        except StationError:
            return None
        return reply.get("state")

    def wait(self, condition, nap_s=0.03):
        """Until it holds of the daemon's state. Meanwhile, keep the site at work."""
        end_s = time.monotonic() + PATIENCE_S
        while True:
            if state := self.state():
                self.operate(state)
                if condition(state):
                    return
            assert time.monotonic() < end_s, f"stuck in {state}\n{self.daemon.log[-3000:]}"
            time.sleep(nap_s if state else 0.03)

    def operate(self, state):
        while self.operator.heard:
            reply = self.operator.heard.pop(0)
            if reply["id"].startswith("run-") and reply["ok"]:
                self.unanswered.pop(reply["id"], None)
                first = self.run_ids.setdefault(reply["id"], reply["run_id"])
                assert first == reply["run_id"], f"{reply['id']} was obeyed twice"
        if time.monotonic() < self.sent_s + _RESEND_S:
            return
        self.sent_s = time.monotonic()
        if self.submitting and not (self.unanswered or state["queued"]):
            name = f"run-{len(self.run_ids)}"
            self.unanswered[name] = {"id": name, "action": "run", "plan": PLAN}
        for command in self.unanswered.values():
            self.operator.post("demo/cmd", json.dumps(command), qos=0)
        # A run that is cut off again and again, with no progress between, asks before going on.
        if (prompt := state["prompt"]) and prompt["topic"] == "resume":
            self.asked.add(prompt["run_id"])
            self.daemon.ask("resume", run_id=prompt["run_id"])

    def site_records(self):
        query = """SELECT seq, payload ->> 'stream', payload ->> 'uid', kind, run_id
            FROM records ORDER BY seq"""
        return rows(self.site, query)

    def central_records(self):
        assert self.collector.process.poll() in (None, 0), self.collector.log
        return rows(self.central, "SELECT seq, stream, uid, kind, run_id FROM collected ORDER BY 1")

    def check(self):
        for folder in (self.site, self.central):
            assert rows(folder, "PRAGMA integrity_check") == [("ok",)], folder
        own, collected = (
            [json.loads(text) for (text,) in rows(folder, "SELECT result FROM runs ORDER BY id")]
            for folder in (self.site, self.central)
        )
        assert [result["run_id"] for result in own] == sorted(self.run_ids.values())
        for result in own:
            assert (result["status"], result["verdict"]) == ("completed", VERDICT), result
            assert abs(result["emissions"][0]["frequency_hz"] - 225e6) < 60e3, result
        assert collected == own
        records = self.site_records()
        assert [record[0] for record in records] == list(range(1, len(records) + 1))
        assert self.central_records() == records
        assert sorted(run for *_, kind, run in records if kind == "result") == sorted(
            self.run_ids.values()
        )
        for query in (
            "SELECT * FROM series ORDER BY run_id, position",
            "SELECT seq, json(payload) FROM {} WHERE kind = 'event' ORDER BY seq",
        ):
            at_site = rows(self.site, query.format("records"))
            assert at_site
            assert rows(self.central, query.format("collected")) == at_site, query
        for log in (self.daemon.log, self.collector.log):
            assert "Traceback" not in log, log
        breaks = [each for result in own for each in result["interruptions"]]
        return {
            "kills": dict(sorted(self.kills.items())),
            "runs": len(own),
            "resumes": sum(each["resumed_at"] is not None for each in breaks),
            "started over": sum(bool(each["started_over"]) for each in breaks),
            "runs that asked before resuming": len(self.asked),
            "records": len(records),
            "requests for a replay": self.collector.log.count("asking for"),
        }


def campaign(folder, kills, seed):
    """The summary, if every check holds."""
    with ExitStack() as stack:
        under_way = Campaign(folder.resolve(), seed, stack)
        under_way.run(kills)
        return under_way.check()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--keep", type=Path, help="a new folder for the databases and the logs")
    options = parser.parse_args()
    print(f"seed {options.seed}", flush=True)
    began_s = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        summary = campaign(options.keep or Path(folder), options.kills, options.seed)
    for kind, count in summary.pop("kills").items():
        print(f"{count:6} kills: {kind}")
    for name, count in summary.items():
        print(f"{count:6} {name}")
    print(f"Every check held, in {time.monotonic() - began_s:.0f} s.")


if __name__ == "__main__":
    main()
